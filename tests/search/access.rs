//! A search sees what a read of the mount would, changes nothing, and works beside a writer.

use std::fs::{self, File, Permissions};
use std::io::{Read, Write};
use std::os::unix::fs::{FileExt, PermissionsExt};
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::locate;
use crate::support::{
    MIB, TestStore, Workplace, assert_refusal, binary, fasta, random_bases, require_root, snapshot,
    succeed, text,
};

const NOBODY: u32 = 65534;

fn with_copies(store: &TestStore, names: &[&str]) -> String {
    let bases = random_bases(1, 400_000);
    for name in names {
        fs::create_dir_all(store.path(name).parent().unwrap()).unwrap();
        store.write(name, &fasta("g", &bases));
    }
    text(&bases[300_000..300_024])
}

#[test]
#[ignore = "needs root"]
fn another_user_finds_just_what_the_mount_lets_them_read() {
    require_root();
    let mut store = TestStore::mounted(&["-o", "allow_other"]);
    let pattern = with_copies(&store, &["a-secret", "b-public", "closed/inside", "open/inside"]);
    for (name, mode) in
        [("a-secret", 0o600), ("b-public", 0o644), ("closed", 0o700), ("open", 0o755)]
    {
        fs::set_permissions(store.path(name), Permissions::from_mode(mode)).unwrap();
    }
    // The build directory may be closed to that user.
    succeed(Command::new("cp").arg(binary()).arg(store.at("folcafs")));
    let search = |store: &TestStore| {
        let mut command = Command::new(store.at("folcafs"));
        command.args(["locate", "-l", "-p", &pattern, "mount"]).current_dir(store.top.path());
        let output = command.uid(NOBODY).gid(NOBODY).output().unwrap();
        (output.status.code(), text(&output.stdout), text(&output.stderr))
    };
    let denied = |name| format!("folcafs: {name}: Permission denied\n");
    let expected = (
        Some(1),
        "mount/b-public\nmount/open/inside\n".into(),
        denied("mount/a-secret") + &denied("mount/closed"),
    );
    assert_eq!(search(&store), expected);

    // A backing directory that the user cannot reach at all.
    store.unmount();
    fs::create_dir(store.at("private")).unwrap();
    fs::set_permissions(store.at("private"), Permissions::from_mode(0o700)).unwrap();
    let hidden = store.at("private/backing");
    succeed(Command::new("mv").arg(&store.backing).arg(&hidden));
    store.backing = hidden;
    store.mount(&["-o", "allow_other"]);
    assert_eq!(search(&store), expected);

    store.remount(&[]);
    assert_eq!(search(&store), (Some(1), String::new(), denied("mount")));
}

#[test]
fn a_mount_is_searched_in_its_backing_directory_but_for_text_that_is_not_stored_yet() {
    let store = TestStore::mounted(&[]);
    let pattern = with_copies(&store, &["a", "deep.folca/b", "open"]);
    let mut writer = File::options().append(true).open(store.path("open")).unwrap();
    // A child's exec would close its copy of the descriptor, and so store the text.
    let mut child = store
        .shell(&format!("read; FOLCAFS_LOG=debug exec folcafs locate --count -p {pattern} mount"));
    let mut child =
        child.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    writeln!(writer, ">new\n{pattern}").unwrap();
    writeln!(child.stdin.take().unwrap()).unwrap();
    let output = child.wait_with_output().unwrap();
    assert_eq!(text(&output.stdout), "mount/a\t1\nmount/deep.folca/b\t1\nmount/open\t2\n");
    let log = text(&output.stderr);
    assert!(log.matches("following the spans").count() >= 2, "{log}");
}

#[test]
fn a_search_writes_nothing() {
    let mut store = TestStore::mounted(&[]);
    let pattern = with_copies(&store, &["a", "b"]);
    store.unmount();
    let before = [&store.backing, &store.cache].map(|directory| snapshot(directory));
    assert_eq!(
        locate(&store, &format!("-l -p {pattern} backing")),
        ["backing/a.folca", "backing/b.folca"]
    );
    assert_eq!([&store.backing, &store.cache].map(|directory| snapshot(directory)), before);
}

#[test]
fn a_file_that_is_overwritten_after_its_first_rows_is_said_to_have_changed() {
    let store = TestStore::mounted(&["--share", "none"]);
    store.write("busy", &fasta("g", &random_bases(1, 7 * MIB)));
    let overwrite = |seed| {
        let file = File::options().write(true).open(store.path("busy")).unwrap();
        file.write_all_at(&random_bases(seed, MIB), 6 * MIB as u64).unwrap();
        file.sync_all().unwrap();
    };
    for (side, seed) in [("backing", 10), ("mount", 20)] {
        // Only a record that has replaced another gives up its place in turn.
        overwrite(seed);
        let mut command = store.folcafs(&format!("locate -p ACG {side}"));
        let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        // The full pipe now holds the search in the first segments.
        child.stdout.as_mut().unwrap().read_exact(&mut [0; 1000]).unwrap();
        (seed + 1..seed + 5).for_each(overwrite);
        assert_refusal(
            &child.wait_with_output().unwrap(),
            1,
            &["busy", "changed while it was searched"],
        );
    }
}

#[test]
fn a_writer_never_makes_a_file_look_damaged() {
    let store = TestStore::mounted(&["--share", "none"]);
    let (pattern, is_done) = (with_copies(&store, &["busy", "quiet"]), AtomicBool::new(false));
    let outputs: Vec<_> = std::thread::scope(|scope| {
        scope.spawn(|| {
            for round in (0..).take_while(|_| !is_done.load(Relaxed)) {
                let file = File::options().write(true).open(store.path("busy")).unwrap();
                file.write_all_at(&random_bases(round, 50), 5).unwrap();
                store.write("brief", b">b\nACGT\n");
                fs::remove_file(store.path("brief")).unwrap();
            }
        });
        let search = |side| store.folcafs(&format!("locate -l -p {pattern} {side}")).output();
        let outputs = ["backing", "mount"].repeat(20).into_iter().map(search).collect();
        is_done.store(true, Relaxed);
        outputs
    });
    for output in outputs.into_iter().map(Result::unwrap) {
        let (listed, said) = (text(&output.stdout), text(&output.stderr));
        let mut problems = said.lines().filter(|line| !line.contains("skipped"));
        assert!(problems.all(|line| line.ends_with("changed while it was searched")), "{said}");
        assert!(listed.contains("quiet") && (listed + &said).contains("busy"), "{said}");
    }
}
