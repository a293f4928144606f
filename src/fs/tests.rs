//! The filesystem without a kernel: calls go straight in.

use std::ffi::OsStr;

use rustix::fs::{OFlags, RenameFlags, Timespec};
use tempfile::TempDir;

use super::*;
use crate::store::{Backing, Settings};

const ROOT: NodeId = NodeId::ROOT;

fn filesystem() -> (Filesystem, TempDir) {
    let directory = tempfile::tempdir().unwrap();
    let settings = Settings { memory: 64 << 20, cache_directory: None, ..Settings::default() };
    (
        Filesystem::new(Backing::open_to_write(directory.path()).unwrap(), settings).unwrap(),
        directory,
    )
}

fn write(fs: &Filesystem, name: &str, bytes: &[u8]) -> NodeId {
    let (user, group) = (rustix::process::geteuid().as_raw(), rustix::process::getegid().as_raw());
    let caller = Caller { user, group, umask: 0 };
    let (made, handle, _) =
        fs.create(ROOT, Some(name.as_ref()), 0o644, OFlags::RDWR, caller).unwrap();
    fs.write(handle, 0, bytes, false).and_then(|()| fs.release(handle)).unwrap();
    made.id
}

fn noise(length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    fastrand::Rng::with_seed(1).fill(&mut bytes);
    bytes
}

#[test]
fn files_of_one_length_and_time_never_look_alike_to_a_backup() {
    let ((fs, backing), time) = (filesystem(), Timespec { tv_sec: 1_000_000, tv_nsec: 7 });
    let mut seen = std::collections::HashSet::new();
    for index in 0..20u8 {
        let id = write(&fs, "new", &[index + 1]);
        let shown =
            fs.change(id, &Changes { modified: Some(time), ..Changes::default() }).unwrap().stat;
        assert_eq!((shown.st_mtime, shown.st_mtime_nsec), (1_000_000, 7));
        fs.rename((ROOT, "new".as_ref()), (ROOT, "a".as_ref()), RenameFlags::empty()).unwrap();
        let stored = rustix::fs::stat(backing.path().join("a.folca")).unwrap();
        assert!(seen.insert((stored.st_size, stored.st_mtime)), "round {index}");
    }
}

#[test]
fn a_header_that_was_unreadable_for_a_moment_never_passes_for_an_empty_file() {
    let (fs, backing) = filesystem();
    let (id, path) = (write(&fs, "a", b"GATTACA"), backing.path().join("a.folca"));
    let sound = std::fs::read(&path).unwrap();
    std::fs::write(&path, b"").unwrap();
    let shown = fs.attributes(id).unwrap();
    assert!(shown.stat.st_size > 0 && shown.stability == super::Stability::Volatile);
    std::fs::write(&path, sound).unwrap();
    let append = || {
        fs.open(id, OFlags::WRONLY | OFlags::APPEND, false).map(drop).map_err(|error| error.errno())
    };
    assert_eq!(append(), Err(libc::ESTALE));
    assert_eq!(fs.attributes(id).unwrap().stat.st_size, 7);
    assert_eq!(append(), Ok(()));
}

#[test]
fn a_removed_file_gives_up_its_blocks_with_its_last_handle() {
    let ((fs, _backing), text) = (filesystem(), noise(1 << 20));
    let blocks = |id| fs.attributes(id).unwrap().stat.st_blocks;
    let closed = write(&fs, "closed", &text);
    fs.remove(ROOT, "closed".as_ref(), false).unwrap();
    assert!(blocks(closed) <= 16);

    let open = write(&fs, "open", &text);
    let (handle, _) = fs.open(open, OFlags::RDWR, false).unwrap();
    fs.remove(ROOT, "open".as_ref(), false).unwrap();
    assert!(*fs.read(handle, 0, text.len()).unwrap() == *text);
    assert_eq!(fs.attributes(open).unwrap().stat.st_nlink, 0);
    fs.release(handle).unwrap();
    assert!(blocks(open) <= 16);
}

#[test]
fn a_source_keeps_its_blocks_when_it_is_removed() {
    let ((fs, _backing), text) = (filesystem(), noise(100_000));
    write(&fs, "source", &text);
    let dependent = write(&fs, "dependent", &text);
    assert!(fs.attributes(dependent).unwrap().stat.st_blocks <= 16);
    fs.remove(ROOT, "source".as_ref(), false).unwrap();
    fs.engine().records.clear();
    let (handle, _) = fs.open(dependent, OFlags::RDONLY, false).unwrap();
    assert!(*fs.read(handle, 0, text.len()).unwrap() == *text);
}

#[test]
fn a_listing_taken_in_parts_shows_each_name_once_while_they_are_removed() {
    let (fs, _backing) = filesystem();
    let mut expected: Vec<String> = (0..50).map(|index| "x".repeat(206 + index)).collect();
    for name in &expected {
        write(&fs, name, b"");
    }
    let (listing, mut position, mut found) = (fs.open_listing(ROOT).unwrap(), 0, Vec::new());
    loop {
        let mut next = None;
        let take_one = |name: &OsStr, entry: &crate::store::backing::names::Listed| {
            (next, position) = (Some(name.to_str().unwrap().to_owned()), entry.next);
            false
        };
        let from = found.last().map_or(0, |(_, position)| *position);
        fs.list(listing, from, take_one).unwrap();
        let Some(name) = next else { break };
        if !name.starts_with('.') {
            fs.remove(ROOT, name.as_ref(), false).unwrap();
        }
        found.push((name, position));
    }
    let mut found: Vec<String> = found.into_iter().map(|(name, _)| name).collect();
    expected.extend([".".into(), "..".into()]);
    found.sort();
    expected.sort();
    assert_eq!(found, expected);
}
