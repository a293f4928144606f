//! `folcafs locate` on a store, beside `seqkit locate` on the plain files. Each starts afresh, with
//! its files in the page cache.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::measure::{grouped, medians, table, timed, total_length};
use crate::support::{TestStore, Workplace, fasta, files_under, succeed, text};

/// With mismatches seqkit indexes each record, so it gets only the first files and its time is
/// scaled by their share of the bytes.
const SAMPLE_FILES: usize = 30;
const MANY: usize = 1000;

/// [`MANY`] evenly spaced 31-mers of a file, but for those that are not all upper-case bases.
fn words(file: &Path) -> Vec<String> {
    let lines = succeed(Command::new("seqkit").args(["seq", "-s", "-w0"]).arg(file)).stdout;
    let words =
        lines.chunks_exact(31).filter(|word| word.iter().all(|base| b"ACGT".contains(base)));
    let words: Vec<&[u8]> = words.collect();
    words.iter().step_by((words.len() / MANY).max(1)).take(MANY).map(|word| text(word)).collect()
}

fn seqkit(flags: &[&str], files: &[PathBuf]) -> Command {
    let mut command = Command::new("seqkit");
    command.args(["locate", "-j2"]).args(flags).args(files);
    command
}

fn locate(store: &TestStore, flags: &[&str], paths: &[PathBuf]) -> Command {
    let mut command = store.command("locate");
    command.args(["--threads", "2"]).args(flags).args(paths);
    command
}

/// The first seven columns, in no order.
fn rows(mut command: Command) -> Vec<String> {
    let output = text(&succeed(&mut command).stdout);
    let seven = |row: &str| row.split('\t').take(7).collect::<Vec<_>>().join("\t");
    let mut rows: Vec<String> = output.lines().skip(1).map(seven).collect();
    rows.sort_unstable();
    rows
}

fn measure(directory: &Path) {
    let (mut store, files) = (TestStore::new(), files_under(directory));
    let name = directory.file_name().unwrap().display();
    succeed(store.command("import").arg(directory.join(".")).arg(&store.backing));
    store.mount(&[]);
    let (backing, mount) = ([store.backing.clone()], [store.mountpoint.clone()]);
    let words = words(&files[files.len() / 2]);
    let (word, many) = (&words[words.len() / 2], store.at("many.fa"));
    let numbered = words
        .iter()
        .enumerate()
        .flat_map(|(number, word)| fasta(&number.to_string(), word.as_bytes()));
    fs::write(&many, numbered.collect::<Vec<u8>>()).unwrap();

    let sample = &files[..files.len().min(SAMPLE_FILES)];
    let (exact, near) = (["-p", &word[..24]], ["-p", &word[..24], "-m", "2"]);
    for (work, flags, given) in
        [("one 24-mer", &exact[..], &files[..]), ("with `-m 2`", &near, sample)]
    {
        let copy = |file: &PathBuf| store.path(file.strip_prefix(directory).unwrap());
        let copies: Vec<PathBuf> = given.iter().map(copy).collect();
        assert!(
            rows(locate(&store, flags, &copies)) == rows(seqkit(flags, given)),
            "{name}: the rows differ"
        );
        let scale = total_length(&files) as f64 / total_length(given) as f64;
        let [peer, own, mounted, decoded] = medians(|| {
            [
                timed(&mut seqkit(flags, given)) * scale,
                timed(&mut locate(&store, flags, &backing)),
                timed(&mut locate(&store, flags, &mount)),
                timed(locate(&store, flags, &backing).arg("--verify")),
            ]
        });
        println!(
            "| {name}, {work} | {} | {own:.3} | {peer:.1} | {:.0}× | {:.0}× | {:.1}× | |",
            grouped(rows(locate(&store, flags, &backing)).len() as u64),
            peer / own,
            peer / mounted,
            decoded / own
        );
    }
    let flags = ["-f", many.to_str().unwrap()];
    let count = rows(locate(&store, &flags, &backing)).len() as u64;
    let [one, all] = medians(|| {
        [&["-p", word], &flags].map(|flags| timed(&mut locate(&store, flags, &backing)))
    });
    let (words, count) = (grouped(words.len() as u64), grouped(count));
    println!("| {name}, {words} 31-mers | {count} | {all:.3} | | | | | {:.1}× |", all / one);
    store.unmount();
}

pub fn run(directories: &[PathBuf]) {
    table(&[
        "Work",
        "Rows",
        "Seconds",
        "seqkit's",
        "Speed against seqkit",
        "Given the mount",
        "Against `--verify`",
        "Time against one 31-mer",
    ]);
    for directory in directories {
        measure(directory);
    }
}
