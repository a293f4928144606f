//! Size and speed on sets of files, beside zstd, bgzip and gzip.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::measure::{
    Comparison, compare, copies, copy_in, grouped, join, length, medians, megabytes, name_of,
    on_fresh_mount, read_all, store_of, table, timed, total_length, verify,
};
use crate::plot::{Chart, Series, draw};
use crate::support::{TestStore, binary, files_under, succeed, text};

/// Of a set with more files than this, only the last hundred are read: they have the most sources.
const READ_WHOLE: usize = 500;
const ZSTD: [&str; 4] = ["zstd", "-3", "-T2", "-c"];

/// Sizes in bytes, and speeds in MB/s.
struct Row {
    name: String,
    raw: u64,
    /// With `--parity 0`.
    data: u64,
    /// With default options: parity, disk blocks and cache.
    whole_cost: [u64; 3],
    /// Where the bytes of the `.folca` files go.
    costs: Vec<(String, u64)>,
    zstd: u64,
    bgzip: u64,
    write: Comparison,
    read: Comparison,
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

/// The bytes of the data alone, once all has been read back.
fn data_bytes(files: &[PathBuf]) -> u64 {
    let mut store = TestStore::mounted(&["--parity", "0"]);
    copy_in(&store, files);
    store.remount(&["--parity", "0"]);
    verify(&store, files);
    store.unmount();
    store.stored_bytes()
}

fn whole_cost(store: &TestStore) -> [u64; 3] {
    let stats: serde_json::Value = serde_json::from_slice(
        &succeed(store.command("stats").arg(&store.backing).arg("--json")).stdout,
    )
    .unwrap();
    ["parity_bytes", "disk_bytes", "cache_bytes"].map(|key| stats[key].as_u64().unwrap())
}

fn measure(directory: &Path) -> Row {
    let (files, scratch) = (files_under(directory), tempfile::tempdir().unwrap());
    let ([joined, packed], to_read) =
        (["joined", "packed.gz"].map(|name| scratch.path().join(name)), part_to_read(&files));
    // Downloads are compressed already, and all that one does with them is to unpack them.
    let is_gzip = files.iter().all(|file| file.extension().is_some_and(|suffix| suffix == "gz"));
    let peer = |program: &[&str], input: &Path| {
        let (program, input) =
            if is_gzip { (&["gzip", "-dc"][..], &*joined) } else { (program, input) };
        timed(Command::new(program[0]).args(&program[1..]).arg(input))
    };
    join(&files, &joined);
    let (raw, zstd, mut stores) =
        (length(&joined), compress(&ZSTD, &joined, &packed), Vec::<TestStore>::new());
    let write = |program: &str| {
        stores.retain(|store| store.program != program);
        let mut store = store_of(program);
        let seconds = on_fresh_mount(&mut store, |store| copy_in(store, &files));
        stores.push(store);
        seconds
    };
    let write = compare(megabytes(raw), write, || peer(&ZSTD, &joined));

    join(to_read, &joined);
    // Where only a part is read, its size stands for the whole: bgzip sees 64 KiB at a time.
    let bgzip = (compress(&["bgzip", "-@2"], &joined, &packed) as f64 * raw as f64
        / length(&joined) as f64) as u64;
    let read = |program: &str| {
        let store = stores.iter_mut().find(|store| store.program == program).unwrap();
        on_fresh_mount(store, |store| read_all(&copies(store, to_read)))
    };
    let read =
        compare(megabytes(length(&joined)), read, || peer(&["bgzip", "-d", "-@2", "-c"], &packed));
    let store = stores.iter().find(|store| store.program == binary()).unwrap();
    let (data, whole_cost, costs) = (data_bytes(&files), whole_cost(store), costs(store, &files));
    Row { name: name_of(directory), raw, data, whole_cost, costs, zstd, bgzip, write, read }
}

pub fn run(directories: &[PathBuf]) {
    let rows: Vec<Row> = directories.iter().map(|directory| measure(directory)).collect();
    table(&["Set", "Raw", "bgzip", "zstd -3", "Data", "Parity", "Disk blocks", "Cache"]);
    for row in &rows {
        let sizes = [row.raw, row.bgzip, row.zstd, row.data].into_iter().chain(row.whole_cost);
        println!("| {} | {} |", row.name, sizes.map(grouped).collect::<Vec<_>>().join(" | "));
    }
    let purposes = rows[0].costs.iter().map(|(name, _)| name.as_str());
    table(&std::iter::once("Set").chain(purposes).collect::<Vec<_>>());
    for row in &rows {
        let costs: Vec<String> = row.costs.iter().map(|(_, bytes)| grouped(*bytes)).collect();
        println!("| {} | {} |", row.name, costs.join(" | "));
    }
    table(&["Set", "Write, MB/s", "Peer", "Ratio", "Read, MB/s", "Peer", "Ratio"]);
    for row in &rows {
        println!("| {} | {} | {} |", row.name, row.write, row.read);
    }
    plot(&rows);
}

fn plot(rows: &[Row]) {
    // The peer of a set that is compressed already is another.
    let is_shown = |row: &&Row| row.zstd < row.raw * 9 / 10;
    let series = |name: &str, point: &dyn Fn(&Row) -> (f64, u64)| {
        let points = rows
            .iter()
            .filter(is_shown)
            .map(|row| (point(row).0, row.raw as f64 / point(row).1 as f64));
        Series {
            name: name.into(),
            points: points.collect(),
            labels: rows
                .iter()
                .filter(is_shown)
                .map(|row| row.name.clone())
                .filter(|_| name == "folcafs")
                .collect(),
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
                    series("folcafs", &|row| (row.write.ours, row.data + row.whole_cost[0])),
                    series("zstd -3 -T2", &|row| (row.write.peer, row.zstd)),
                ],
            ),
            chart(
                "Reading",
                vec![
                    series("folcafs", &|row| (row.read.ours, row.data + row.whole_cost[0])),
                    series("bgzip -d -@2", &|row| (row.read.peer, row.bgzip)),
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
