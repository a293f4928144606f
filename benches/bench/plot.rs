//! Charts side by side in an SVG file.

use std::path::Path;

use plotters::prelude::*;

const SIDE: u32 = 520;
/// Okabe and Ito's colours, which the colour-blind can tell apart.
const COLOURS: [RGBColor; 8] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(230, 159, 0),
    RGBColor(0, 158, 115),
    RGBColor(86, 180, 233),
    RGBColor(204, 121, 167),
    RGBColor(150, 150, 150),
    RGBColor(0, 0, 0),
];

pub struct Series {
    pub name: String,
    pub points: Vec<(f64, f64)>,
    /// One for each point, or none.
    pub labels: Vec<String>,
}

/// Its vertical axis is logarithmic.
pub struct Chart {
    pub title: &'static str,
    pub x: &'static str,
    pub y: &'static str,
    pub is_scatter: bool,
    pub series: Vec<Series>,
}

/// A line from each point to where its label can start without covering another.
fn spread(points: Vec<(i32, i32)>) -> Vec<[(i32, i32); 2]> {
    let mut lines: Vec<[(i32, i32); 2]> = Vec::new();
    for point in points {
        let (x, mut y) = (point.0 + 10, point.1 - 10);
        while lines.iter().any(|[_, label]| (label.0 - x).abs() < 70 && (label.1 - y).abs() < 12) {
            y -= 3;
        }
        lines.push([point, (x, y)]);
    }
    lines
}

pub fn draw(name: &str, charts: &[Chart]) {
    let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
    let page = SVGBackend::new(&path, (SIDE * charts.len() as u32, SIDE)).into_drawing_area();
    page.fill(&WHITE).unwrap();
    for (area, chart) in page.split_evenly((1, charts.len())).iter().zip(charts) {
        let points = chart.series.iter().flat_map(|series| &series.points);
        let (width, height) = points
            .fold((1.0_f64, 1.0_f64), |(width, height), &(x, y)| (width.max(x), height.max(y)));
        let mut builder = ChartBuilder::on(area);
        builder
            .caption(chart.title, ("sans-serif", 20))
            .margin(12)
            .x_label_area_size(40)
            .y_label_area_size(55);
        let mut plot = builder
            .build_cartesian_2d(
                0.0..width * if chart.is_scatter { 1.25 } else { 1.0 },
                (1.0..height * 1.5).log_scale(),
            )
            .unwrap();
        let whole = |value: &f64| format!("{value:.0}");
        plot.configure_mesh()
            .max_light_lines(0)
            .x_desc(chart.x)
            .y_desc(chart.y)
            .x_label_formatter(&whole)
            .y_label_formatter(&whole)
            .draw()
            .unwrap();
        for (series, colour) in chart.series.iter().zip(COLOURS) {
            let points = series.points.iter().map(|&(x, y)| (x, y.max(1.0)));
            let spots = points.clone().map(|point| plot.backend_coord(&point));
            for (spot, label) in spread(spots.collect()).into_iter().zip(&series.labels) {
                page.draw(&PathElement::new(spot, colour.mix(0.4))).unwrap();
                let (x, y) = spot[1];
                page.draw(&Text::new(label.as_str(), (x + 2, y - 5), ("sans-serif", 12))).unwrap();
            }
            let drawn = if chart.is_scatter {
                plot.draw_series(points.map(|point| Circle::new(point, 4, colour.filled())))
            } else {
                plot.draw_series(LineSeries::new(points, colour.stroke_width(2)))
            };
            drawn
                .unwrap()
                .label(&series.name)
                .legend(move |point| Circle::new(point, 4, colour.filled()));
        }
        let corner = if chart.is_scatter {
            SeriesLabelPosition::MiddleRight
        } else {
            SeriesLabelPosition::LowerRight
        };
        plot.configure_series_labels()
            .position(corner)
            .background_style(WHITE.mix(0.8))
            .border_style(BLACK)
            .draw()
            .unwrap();
    }
    page.present().unwrap();
    eprintln!("drew {}", path.display());
}
