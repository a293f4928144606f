//! `folcafs backup` beside restic, which backs up the plain files, and what it makes writers wait.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::measure::{copy_in, grouped, medians, name_of, read_all, seconds, table, timed};
use crate::support::{TestStore, Workplace, files_under, process_figure, succeed};

/// The seconds that a command takes from a cold cache, and the bytes that it has the disk write.
fn cold(command: &mut Command) -> [f64; 2] {
    drop_caches();
    let written = || process_figure(std::process::id(), "io", "write_bytes").unwrap();
    let before = written();
    let seconds = timed(command);
    [seconds, (written() - before) as f64]
}

fn drop_caches() {
    rustix::fs::sync();
    fs::write("/proc/sys/vm/drop_caches", "3").expect("root is needed");
}

fn fill(store: &mut TestStore, files: &[PathBuf]) {
    store.mount(&[]);
    for some in files.chunks(1000) {
        copy_in(store, some);
    }
    store.unmount();
}

/// At its strongest compression.
fn restic(store: &TestStore, arguments: &str) -> Command {
    let options = "--no-cache --quiet --compression max --repo repository";
    store.shell(&format!("RESTIC_PASSWORD=none exec restic {options} {arguments}"))
}

/// The last file is the new one of the refresh.
pub fn run(directory: &Path) {
    let files = files_under(directory);
    let (new, old) = files.split_last().unwrap();
    let figures = medians(|| {
        let mut store = TestStore::new();
        fill(&mut store, old);
        fs::create_dir(store.at("plain")).unwrap();
        let add = |file: &PathBuf, store: &TestStore| {
            succeed(Command::new("cp").arg("--reflink=auto").arg(file).arg(store.at("plain")));
        };
        for file in old {
            add(file, &store);
        }
        succeed(&mut restic(&store, "init"));
        let first = cold(&mut store.folcafs("backup backing copy"));
        let peer_first = cold(&mut restic(&store, "backup plain"));

        fill(&mut store, std::slice::from_ref(new));
        add(new, &store);
        let refresh = cold(&mut store.folcafs("backup backing copy"));
        let peer_refresh = cold(&mut restic(&store, "backup plain"));
        let both = [files_under(&store.backing), files_under(&store.at("copy"))].concat();
        drop_caches();
        let cat = read_all(&both);
        let all = [first, peer_first, refresh, peer_refresh, [cat, 0.0]];
        <[f64; 10]>::try_from(all.as_flattened()).unwrap()
    });
    table(&[&name_of(directory), "Seconds", "Bytes written"]);
    let rows =
        ["First backup", "restic's", "Refresh", "restic's", "`cat` of the store and its copy"];
    for (row, [seconds, bytes]) in rows.iter().zip(figures.as_chunks().0) {
        println!("| {row} | {seconds:.2} | {} |", grouped(*bytes as u64));
    }
    println!("\nA refresh takes {:.2}× as long as that `cat`.", figures[4] / figures[8]);
}

/// A program writes and renames small files all the while.
pub fn longest_wait(directory: &Path) {
    let files = files_under(directory);
    let mut store = TestStore::new();
    fill(&mut store, &files);
    store.mount(&[]);
    table(&[&format!("Backup of {} files", files.len()), "Seconds", "A writer's longest wait"]);
    for run in ["First", "Second", "Third"] {
        let mut backup = store.folcafs("backup mount copy");
        std::thread::scope(|scope| {
            let backup = scope.spawn(move || timed(&mut backup));
            let mut longest = 0.0_f64;
            while !backup.is_finished() {
                longest = longest.max(seconds(|| {
                    store.write("new", b">one\nACGT\n");
                    fs::rename(store.path("new"), store.path("old")).unwrap();
                }));
                std::thread::sleep(std::time::Duration::from_millis(5));
            }
            println!("| {run} | {:.2} | {longest:.2} |", backup.join().unwrap());
        });
    }
    store.unmount();
}
