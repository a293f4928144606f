//! Size and speed on sets of files, beside zstd, bgzip and samtools.

use std::collections::HashMap;
use std::fs::File;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::measure::{
    REGIONS, Regions, copies, copy_in, grouped, join, length, medians, megabytes, read_all, table,
    timed, total_length, verify,
};
use crate::plot::{Chart, Series, draw};
use crate::support::{TestStore, files_under, succeed, text};

/// Of a set with more files than this, only the last hundred are read: they have the most sources.
const READ_WHOLE: usize = 500;

/// Sizes in bytes, and speeds in MB/s.
struct Row {
    name: String,
    raw: u64,
    stored: u64,
    on_disk: u64,
    /// Where the bytes of the `.folca` files go.
    costs: Vec<(String, u64)>,
    zstd: u64,
    bgzip: u64,
    write: [f64; 2],
    read: [f64; 2],
    /// Regions a second.
    regions: Option<[f64; 2]>,
}

fn name_of(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into()
}

fn part_to_read(files: &[PathBuf]) -> &[PathBuf] {
    if files.len() > READ_WHOLE { &files[files.len() - 100..] } else { files }
}

fn compress(program: &[&str], input: &Path, output: &Path) -> u64 {
    succeed(
        Command::new(program[0])
            .args(&program[1..])
            .stdin(File::open(input).unwrap())
            .stdout(File::create(output).unwrap()),
    );
    File::open(output).unwrap().sync_all().unwrap();
    length(output)
}

/// Sums what `inspect` says of each file.
fn costs(store: &TestStore, files: &[PathBuf]) -> Vec<(String, u64)> {
    let mut sums = Vec::new();
    for file in files {
        let stored = store.backing.join(format!("{}.folca", name_of(file)));
        let report = text(&succeed(store.command("inspect").arg(stored)).stdout);
        let line = report.lines().find_map(|line| line.strip_prefix("spent on: "));
        for (index, part) in line.into_iter().flat_map(|line| line.split(", ")).enumerate() {
            let (name, bytes) = part.split_once(' ').unwrap();
            if index == sums.len() {
                sums.push((name.to_owned(), 0));
            }
            sums[index].1 += bytes.parse::<u64>().unwrap();
        }
    }
    sums
}

fn measure(directory: &Path) -> Row {
    const ZSTD: [&str; 3] = ["zstd", "-3", "-T2"];
    let (files, scratch) = (files_under(directory), tempfile::tempdir().unwrap());
    let ([joined, packed], to_read) =
        (["joined", "packed.gz"].map(|name| scratch.path().join(name)), part_to_read(&files));
    join(&files, &joined);
    let (raw, zstd) = (length(&joined), compress(&ZSTD, &joined, &packed));
    let mut store = TestStore::new();
    let write = medians(|| {
        store = TestStore::mounted(&[]);
        let ours = copy_in(&store, &files);
        store.unmount();
        [ours, timed(Command::new(ZSTD[0]).args(&ZSTD[1..]).arg("-c").arg(&joined))]
            .map(|seconds| megabytes(raw) / seconds)
    });

    join(to_read, &joined);
    // Where only a part is read, its size stands for the whole: bgzip sees 64 KiB at a time.
    let bgzip = (compress(&["bgzip", "-@2"], &joined, &packed) as f64 * raw as f64
        / length(&joined) as f64) as u64;
    let mut on_fresh_mount = |work: &dyn Fn(&TestStore) -> f64| {
        store.mount(&[]);
        let seconds = work(&store);
        store.unmount();
        seconds
    };
    let read = medians(|| {
        let ours = on_fresh_mount(&|store| read_all(&copies(store, to_read)));
        [ours, timed(Command::new("bgzip").args(["-d", "-@2", "-c"]).arg(&packed))]
            .map(|seconds| megabytes(length(&joined)) / seconds)
    });
    let regions = Some(&packed)
        .filter(|_| files.len() == 1)
        .and_then(|packed| Regions::of(packed))
        .map(|regions| {
            medians(|| {
                [
                    on_fresh_mount(&|store| regions.fetch(&copies(store, &files)[0])),
                    regions.fetch(&packed),
                ]
                .map(|seconds| REGIONS as f64 / seconds)
            })
        });
    store.mount(&[]);
    verify(&store, &files);
    store.unmount();
    let blocks: HashMap<u64, u64> = files_under(&store.backing)
        .iter()
        .map(|file| file.metadata().unwrap())
        .map(|file| (file.ino(), file.blocks()))
        .collect();
    Row {
        name: name_of(directory),
        raw,
        stored: store.stored_bytes(),
        on_disk: blocks.values().sum::<u64>() * 512,
        costs: costs(&store, &files),
        zstd,
        bgzip,
        write,
        read,
        regions,
    }
}

pub fn run(directories: &[PathBuf]) {
    let rows: Vec<Row> = directories.iter().map(|directory| measure(directory)).collect();
    table(&["Set", "Raw", "bgzip", "zstd -3", "folcafs", "folcafs, disk blocks"]);
    for row in &rows {
        println!(
            "| {} | {} |",
            row.name,
            [row.raw, row.bgzip, row.zstd, row.stored, row.on_disk].map(grouped).join(" | ")
        );
    }
    let purposes = rows[0].costs.iter().map(|(name, _)| name.as_str());
    table(&std::iter::once("Set").chain(purposes).collect::<Vec<_>>());
    for row in &rows {
        let costs: Vec<String> = row.costs.iter().map(|(_, bytes)| grouped(*bytes)).collect();
        println!("| {} | {} |", row.name, costs.join(" | "));
    }
    let compared = |[ours, peer]: [f64; 2]| {
        format!("{} | {} | {:.2}×", grouped(ours as u64), grouped(peer as u64), ours / peer)
    };
    table(&[
        "Set",
        "Write, MB/s",
        "`zstd -3 -T2`",
        "Ratio",
        "Read, MB/s",
        "`bgzip -d -@2`",
        "Ratio",
    ]);
    for row in &rows {
        println!("| {} | {} | {} |", row.name, compared(row.write), compared(row.read));
    }
    table(&["`samtools faidx`", "Regions a second", "On a bgzip file", "Ratio"]);
    for (name, regions) in rows.iter().filter_map(|row| Some((&row.name, row.regions?))) {
        println!("| {name} | {} |", compared(regions));
    }
    plot(&rows);
}

fn plot(rows: &[Row]) {
    let series = |name: &str, point: &dyn Fn(&Row) -> (f64, u64)| {
        let points = rows.iter().map(|row| (point(row).0, row.raw as f64 / point(row).1 as f64));
        Series {
            name: name.into(),
            points: points.collect(),
            labels: rows.iter().map(|row| row.name.clone()).filter(|_| name == "folcafs").collect(),
        }
    };
    let chart =
        |title, series| Chart { title, x: "MB/s", y: "times smaller", is_scatter: true, series };
    draw(
        "size-and-speed.svg",
        &[
            chart(
                "Writing",
                vec![
                    series("folcafs", &|row| (row.write[0], row.stored)),
                    series("zstd -3 -T2", &|row| (row.write[1], row.zstd)),
                ],
            ),
            chart(
                "Reading",
                vec![
                    series("folcafs", &|row| (row.read[0], row.stored)),
                    series("bgzip -d -@2", &|row| (row.read[1], row.bgzip)),
                ],
            ),
        ],
    );
}

/// The speeds of writing and reading a set, in MB/s.
fn speeds(files: &[PathBuf], threads: &str, is_portable: bool) -> [f64; 2] {
    let mut store = TestStore::new();
    let mut mounted = |work: &dyn Fn(&TestStore) -> f64, files| {
        let mut command = store.command("mount");
        command.args([&store.backing, &store.mountpoint]).args([
            "--foreground",
            "--threads",
            threads,
        ]);
        command.envs(is_portable.then_some(("FOLCAFS_PORTABLE", "1")));
        store.start(command);
        let seconds = work(&store);
        store.unmount();
        megabytes(total_length(files)) / seconds
    };
    [
        mounted(&|store| copy_in(store, files), files),
        mounted(&|store| read_all(&copies(store, part_to_read(files))), part_to_read(files)),
    ]
}

pub fn threads(directories: &[PathBuf]) {
    table(&["Write / read, MB/s", "Two threads", "One thread", "Two threads, portable kernels"]);
    for directory in directories {
        let files = files_under(directory);
        let figures: [f64; 6] = medians(|| {
            [("2", false), ("1", false), ("2", true)]
                .map(|(threads, is_portable)| speeds(&files, threads, is_portable))
                .as_flattened()
                .try_into()
                .unwrap()
        });
        let pairs: Vec<String> =
            figures.chunks(2).map(|pair| format!("{:.0} / {:.0}", pair[0], pair[1])).collect();
        println!("| {} | {} |", name_of(directory), pairs.join(" | "));
    }
}
