//! The backing directory is its own backup format, even where a copy loses hard links.

use std::fs::{self, File};
use std::io::Write;
use std::process::Command;

use crate::support::{MIB, TestStore, close, family, random_bases, succeed};

/// `script` copies the directory `$1` into `$2`.
fn assert_backs_up(script: &str) {
    let (mut original, genomes) = (TestStore::mounted(&[]), family(1, 5, MIB / 2));
    for (index, genome) in genomes[..4].iter().enumerate() {
        original.write(index.to_string(), genome);
    }
    fs::remove_file(original.path("0")).unwrap();
    original.unmount();
    let mut copy = TestStore::new();
    succeed(
        Command::new("sh").args(["-ec", script, "sh"]).args([&original.backing, &copy.backing]),
    );
    drop(original);
    copy.assert_sound();

    copy.mount(&[]);
    (1..4).for_each(|index| copy.assert_holds(index.to_string(), &genomes[index]));
    let tail = random_bases(2, MIB);
    let mut file = File::options().append(true).open(copy.path("2")).unwrap();
    file.write_all(&tail).and_then(|()| close(file)).unwrap();
    copy.write("1", b"overwritten");
    copy.write("4", &genomes[4]);
    copy.write("tail", &tail);
    copy.unmount();
    assert!(copy.backing.join("4.folca").metadata().unwrap().len() < MIB as u64 / 50);
    for _ in 0..2 {
        copy.assert_sound();
        copy.mount(&[]);
        copy.assert_holds("2", &[&genomes[2][..], &tail].concat());
        (3..5).for_each(|index| copy.assert_holds(index.to_string(), &genomes[index]));
        copy.assert_holds("tail", &tail);
        copy.unmount();
        succeed(copy.command("gc").arg(&copy.backing));
    }
    let copies = if copy.has_hard_links() { 1 } else { 2 };
    assert!(copy.stored_bytes() < copies * (MIB / 2 + MIB) as u64 / 4 * 5 / 4);
}

#[test]
fn a_copy_by_cp_reads_whole_and_takes_writes() {
    assert_backs_up(r#"cp -r "$1/." "$2""#);
}

#[test]
fn a_copy_by_tar_reads_whole_and_takes_writes() {
    assert_backs_up(r#"tar -C "$1" -c . | tar -C "$2" -x"#);
}

#[test]
fn a_copy_by_rsync_reads_whole_and_takes_writes() {
    assert_backs_up(r#"rsync -a "$1/" "$2""#);
}
