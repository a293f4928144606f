//! Timing, and the steps that several benchmarks share.

use std::collections::HashMap;
use std::fmt::{self, Write as _};
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Instant;

use crate::support::{TestStore, binary, succeed, text};

pub const REGIONS: usize = 5000;
/// So few regions that each is a first touch of its segment.
pub const TOUCHES: usize = 60;

pub fn seconds(work: impl FnOnce()) -> f64 {
    let start = Instant::now();
    work();
    start.elapsed().as_secs_f64()
}

/// The seconds that a command takes, with its output thrown away.
pub fn timed(command: &mut Command) -> f64 {
    seconds(|| drop(succeed(command.stdout(Stdio::null()))))
}

/// Runs `round` several times, and gives the median of each figure. What one round times is timed
/// in turn, so a slow spell of the machine falls on all of it.
pub fn medians<const N: usize>(mut round: impl FnMut() -> [f64; N]) -> [f64; N] {
    let count = std::env::var("BENCH_ROUNDS")
        .map_or(5, |count| count.parse().expect("BENCH_ROUNDS is a number"));
    let rounds: Vec<[f64; N]> = (0..count).map(|_| round()).collect();
    std::array::from_fn(|figure| {
        let mut values: Vec<f64> = rounds.iter().map(|round| round[figure]).collect();
        values.sort_by(f64::total_cmp);
        values[values.len() / 2]
    })
}

pub fn length(path: &Path) -> u64 {
    path.metadata().unwrap().len()
}

pub fn total_length(files: &[PathBuf]) -> u64 {
    files.iter().map(|file| length(file)).sum()
}

pub fn megabytes(bytes: u64) -> f64 {
    bytes as f64 / 1e6
}

/// With commas between the thousands.
pub fn grouped(value: u64) -> String {
    let digits = value.to_string();
    digits.as_bytes().rchunks(3).rev().map(text).collect::<Vec<_>>().join(",")
}

/// Starts a table whose first column is text.
pub fn table(columns: &[&str]) {
    println!("\n| {} |\n|---|{}", columns.join(" | "), "--:|".repeat(columns.len() - 1));
}

pub fn join(files: &[PathBuf], joined: &Path) {
    let mut out = File::create(joined).unwrap();
    for file in files {
        std::io::copy(&mut File::open(file).unwrap(), &mut out).unwrap();
    }
    // Or the kernel would write it out during a timing.
    out.sync_all().unwrap();
}

/// The seconds that `cp` takes, from its first byte to its last `close`.
pub fn copy_in(store: &TestStore, files: &[PathBuf]) -> f64 {
    timed(Command::new("cp").args(files).arg(&store.mountpoint))
}

/// Where `files` are in the mount.
pub fn copies(store: &TestStore, files: &[PathBuf]) -> Vec<PathBuf> {
    files.iter().map(|file| store.path(file.file_name().unwrap())).collect()
}

pub fn read_all(files: &[PathBuf]) -> f64 {
    timed(Command::new("cat").args(files))
}

pub fn verify(store: &TestStore, files: &[PathBuf]) {
    for (file, copy) in files.iter().zip(copies(store, files)) {
        succeed(Command::new("cmp").arg(file).arg(copy));
    }
}

/// An index of a FASTA file and a list of random 1 kb regions, both outside the mount.
pub struct Regions {
    index: PathBuf,
    pub list: PathBuf,
    _directory: tempfile::TempDir,
}

impl Regions {
    /// Gives `None` if the file is not FASTA, or has no record that is long enough.
    pub fn of(fasta: &Path) -> Option<Self> {
        Self::some_of(fasta, REGIONS)
    }

    pub fn some_of(fasta: &Path, count: usize) -> Option<Self> {
        let directory = tempfile::tempdir().unwrap();
        let [index, list] = ["index.fai", "regions"].map(|name| directory.path().join(name));
        let indexed = Command::new("samtools")
            .arg("faidx")
            .arg(fasta)
            .arg("--fai-idx")
            .arg(&index)
            .output()
            .expect("samtools is needed");
        let lines = fs::read_to_string(&index).ok().filter(|_| indexed.status.success())?;
        let records = lines
            .lines()
            .filter_map(|line| line.split_once('\t'))
            .map(|(name, rest)| (name, rest.split('\t').next().unwrap().parse().unwrap()));
        let records: Vec<(&str, u64)> = records.filter(|record| record.1 > 1000).collect();
        let (mut random, mut regions) = (fastrand::Rng::with_seed(1), String::new());
        for _ in 0..count {
            let (name, length) = random.choice(&records)?;
            let start = random.u64(1..=length - 999);
            writeln!(regions, "{name}:{start}-{}", start + 999).unwrap();
        }
        fs::write(&list, regions).unwrap();
        Some(Self { index, list, _directory: directory })
    }

    /// The seconds that `samtools faidx` takes to print them from `fasta`.
    pub fn fetch(&self, fasta: &Path) -> f64 {
        timed(&mut self.samtools(fasta))
    }

    pub fn samtools(&self, fasta: &Path) -> Command {
        let mut command = Command::new("samtools");
        command.arg("faidx").arg(fasta).arg("--fai-idx").arg(&self.index);
        command.arg("-r").arg(&self.list);
        command
    }
}

pub fn name_of(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into()
}

/// An empty store that `program` mounts.
pub fn store_of(program: &str) -> TestStore {
    let mut store = TestStore::new();
    program.clone_into(&mut store.program);
    store
}

/// A store of the same files from each binary, made when it is first wanted.
pub struct Stores<'a> {
    files: &'a [PathBuf],
    by_program: HashMap<String, TestStore>,
}

impl<'a> Stores<'a> {
    pub fn of(files: &'a [PathBuf]) -> Self {
        Self { files, by_program: HashMap::new() }
    }

    pub fn written_by(&mut self, program: &str) -> &mut TestStore {
        self.by_program.entry(program.to_owned()).or_insert_with(|| {
            let mut store = store_of(program);
            on_fresh_mount(&mut store, |store| copy_in(store, self.files));
            store
        })
    }
}

pub fn bgzip(file: &Path, packed: &Path) {
    let out = File::create(packed).unwrap();
    succeed(Command::new("bgzip").args(["-@2", "-c"]).arg(file).stdout(out));
    File::open(packed).unwrap().sync_all().unwrap();
}

pub fn on_fresh_mount(store: &mut TestStore, work: impl FnOnce(&TestStore) -> f64) -> f64 {
    store.mount(&[]);
    let figure = work(store);
    store.unmount();
    figure
}

/// Runs `work` on a FUSE mount of the backing directory that compresses nothing.
pub fn on_bindfs(plain: &TestStore, work: impl FnOnce(&TestStore) -> f64) -> f64 {
    succeed(
        Command::new("bindfs").args(["-o", "big_writes"]).args([&plain.backing, &plain.mountpoint]),
    );
    let figure = work(plain);
    succeed(Command::new("fusermount3").arg("-u").arg(&plain.mountpoint));
    figure
}

/// Rates of the same work.
pub struct Comparison {
    pub ours: f64,
    pub peer: f64,
    /// Of the folcafs that `BENCH_BASELINE` names.
    baseline: Option<f64>,
}

/// Times `ours`, which is given the binary, in turn with its `peer`.
pub fn compare(
    amount: f64,
    mut ours: impl FnMut(&str) -> f64,
    mut peer: impl FnMut() -> f64,
) -> Comparison {
    let other = std::env::var("BENCH_BASELINE").ok();
    let [ours, peer, baseline] = medians(|| {
        [ours(binary()), peer(), other.as_deref().map_or(f64::NAN, &mut ours)]
            .map(|seconds| amount / seconds)
    });
    Comparison { ours, peer, baseline: other.map(|_| baseline) }
}

impl fmt::Display for Comparison {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { ours, peer, baseline } = *self;
        write!(f, "{} | {} | {:.2}×", grouped(ours as u64), grouped(peer as u64), ours / peer)?;
        baseline.map_or(Ok(()), |baseline| write!(f, " ({:.2}× the baseline)", ours / baseline))
    }
}

/// The processor seconds of all children that have ended.
pub fn children_seconds() -> f64 {
    let stat = std::fs::read_to_string("/proc/self/stat").unwrap();
    // `cutime` and `cstime` are fields 16 and 17, and the name in brackets is field 2.
    let fields = stat.rsplit_once(") ").unwrap().1.split(' ').skip(13).take(2);
    fields.map(|ticks| ticks.parse::<f64>().unwrap()).sum::<f64>() / 100.0
}
