//! The paper's experiment at a thousandth of its scale, on one core, with `plain`, `span` and xz added.

use std::fs::{self, File};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use crate::measure::{join, length, megabytes, seconds, table};
use crate::plot::{Chart, Series, draw};
use crate::support::{binary, files_under, process_figure, succeed};

const METHODS: [(&str, &str); 8] = [
    ("plain", "--method plain"),
    ("freq, k = 1 million", "--method freq --rules 1000000"),
    ("freq, k = 2 million", "--method freq --rules 2000000"),
    ("lossy, ℓ = 5 MB", "--method lossy --interval 5000000"),
    ("lossy, ℓ = 10 MB", "--method lossy --interval 10000000"),
    ("block, ℓ = 5 MB", "--method block --interval 5000000"),
    ("block, ℓ = 10 MB", "--method block --interval 10000000"),
    ("span", "--method span"),
];

/// One run of a program.
#[derive(Default)]
struct Run {
    seconds: f64,
    /// In MB.
    peak: f64,
    /// Resident MB against the MB of text so far.
    curve: Vec<(f64, f64)>,
}

/// Runs a command on one core. `progress` is the field of `/proc/PID/io` that counts its text.
fn watch(words: &[&str], input: &Path, output: &Path, progress: &str) -> Run {
    let mut command = Command::new("taskset");
    command
        .args(["-c", "0"])
        .args(words)
        .stdin(File::open(input).unwrap())
        .stdout(File::create(output).unwrap())
        .stderr(Stdio::inherit());
    let mut run = Run::default();
    run.seconds = seconds(|| {
        let mut child = command.spawn().unwrap();
        let (id, mut last) = (child.id(), -1.0);
        let resident =
            |field| process_figure(id, "status", field).map(|kibibytes| megabytes(kibibytes << 10));
        while child.try_wait().unwrap().is_none() {
            if let (Some(text), Some(now), Some(peak)) = (
                process_figure(id, "io", progress).map(megabytes),
                resident("VmRSS"),
                resident("VmHWM"),
            ) {
                run.peak = peak;
                if text >= last + 2.0 {
                    run.curve.push((text, now));
                    last = text;
                }
            }
            std::thread::sleep(Duration::from_millis(2));
        }
        assert!(child.wait().unwrap().success(), "{words:?} failed");
    });
    run
}

/// The size in percent, and the runs in both directions.
fn round_trip(compress: &[&str], decompress: &[&str], input: &Path) -> (f64, [Run; 2]) {
    let (packed, unpacked) = (input.with_extension("packed"), input.with_extension("unpacked"));
    let mut runs =
        [watch(compress, input, &packed, "rchar"), watch(decompress, &packed, &unpacked, "wchar")];
    // After its text, `compress` reads its own output to send it on.
    let text = megabytes(length(input));
    runs[0].curve.retain(|point| point.0 <= text);
    succeed(Command::new("cmp").arg(input).arg(&unpacked));
    fs::remove_file(unpacked).unwrap();
    (100.0 * length(&packed) as f64 / length(input) as f64, runs)
}

fn with_method(flags: &str, input: &Path) -> (f64, [Run; 2]) {
    round_trip(
        &[binary(), "compress", "-"].into_iter().chain(flags.split(' ')).collect::<Vec<_>>(),
        &[binary(), "decompress", "-"],
        input,
    )
}

pub fn run(directory: &Path) {
    let (files, scratch) = (files_under(directory), tempfile::tempdir().unwrap());
    let [whole, tenth] = ["whole", "tenth"].map(|name| scratch.path().join(name));
    join(&files[..files.len().min(100)], &whole);
    let mut text = fs::read(&whole).unwrap();
    if std::env::var_os("BENCH_NO_LINE_BREAKS").is_some() {
        text.retain(|&byte| byte != b'\n');
        fs::write(&whole, &text).unwrap();
    }
    fs::write(&tenth, &text[..text.len() / 10]).unwrap();
    drop(text);

    table(&[
        &format!("On {:.0} MB", megabytes(length(&whole))),
        "Size, %",
        "Compress, s",
        "Decompress, s",
        "Peak MB, compress",
        "Peak MB, decompress",
    ]);
    let mut results = Vec::new();
    for (name, flags) in METHODS {
        let (size, [there, back]) = with_method(flags, &whole);
        println!(
            "| {name} | {size:.2} | {:.1} | {:.1} | {:.0} | {:.0} |",
            there.seconds, back.seconds, there.peak, back.peak
        );
        results.push([there, back]);
    }

    draw_working_space(&results);

    let columns = [
        "Size, %",
        "Compress, MB/s",
        "Against xz",
        "Decompress, against compress",
        "Peak at ten times the input, compress",
        "Decompress",
    ];
    table(
        &[&[format!("On the first {:.1} MB", megabytes(length(&tenth))).as_str()], &columns[..]]
            .concat(),
    );
    let (xz_size, [xz, xz_back]) = round_trip(&["xz", "-6", "-T1"], &["xz", "-d"], &tenth);
    let speed = |run: &Run| megabytes(length(&tenth)) / run.seconds;
    for ((name, flags), at_whole) in METHODS.iter().zip(&results) {
        let (size, [there, back]) = with_method(flags, &tenth);
        let ratios = [
            xz.seconds / there.seconds,
            there.seconds / back.seconds,
            at_whole[0].peak / there.peak,
            at_whole[1].peak / back.peak,
        ];
        println!(
            "| {name} | {size:.2} | {:.1} | {:.0}× | {:.1}× | {:.2}× | {:.2}× |",
            speed(&there),
            ratios[0],
            ratios[1],
            ratios[2],
            ratios[3]
        );
    }
    println!(
        "| `xz -6 -T1`, with a peak of {:.0} MB | {xz_size:.2} | {:.2} | 1× | {:.0}× | | |",
        xz.peak,
        speed(&xz),
        xz.seconds / xz_back.seconds
    );
}

fn draw_working_space(results: &[[Run; 2]]) {
    let chart = |title, direction: usize| {
        let series = METHODS.iter().zip(results).map(|((name, _), runs)| Series {
            name: (*name).into(),
            points: runs[direction].curve.clone(),
            labels: Vec::new(),
        });
        Chart {
            title,
            x: "MB of text",
            y: "resident MB",
            is_scatter: false,
            series: series.collect(),
        }
    };
    draw("working-space.svg", &[chart("Compression", 0), chart("Decompression", 1)]);
}
