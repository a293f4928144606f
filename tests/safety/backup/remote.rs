//! `HOST:PATH`. A script stands in for ssh, and runs its command on this machine.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::{Command, Output};

use super::{assert_has, backups, mounted, spoil_body, store_of};
use crate::support::{
    TestStore, Workplace, assert_refusal, assert_same_tree, family, overwrite, require_root,
    snapshot, succeed, text,
};

/// Before 3.1.3, rsync has neither a negative window for times nor its short form.
const OLD_RSYNC: &str = r#"#!/bin/sh
case "$*" in *--modify-window* | *-@* | *--delete*) echo "rsync: unknown option" >&2; exit 1 ;; esac
PATH=${PATH#*:} exec rsync "$@"
"#;

fn with_far_end(texts: &[Vec<u8>]) -> TestStore {
    let store = store_of(texts);
    let ssh =
        "#!/bin/sh\nwhile [ \"$1\" != far.invalid ]; do shift; done; shift; exec sh -c \"$*\"\n";
    for (name, script) in [("ssh", ssh), ("bin/rsync", OLD_RSYNC)] {
        // Through a child, so that no other test's child inherits the script open for writing.
        store.put("script", script.as_bytes());
        succeed(&mut store.shell(&format!("install -D script {name}")));
    }
    store
}

fn command(store: &TestStore, directory: &str) -> Command {
    let mut command = store.folcafs("backup backing");
    let path = format!("{}:{}", store.at("bin").display(), std::env::var("PATH").unwrap());
    command.arg(format!("user@far.invalid:{}", store.at(directory).display()));
    command.env("PATH", path).env("RSYNC_RSH", store.at("ssh"));
    command
}

fn back_up(store: &TestStore, directory: &str) -> Output {
    command(store, directory).output().unwrap()
}

#[test]
#[ignore = "needs rsync"]
fn a_remote_copy_follows_changes_that_keep_sizes_and_has_a_history() {
    let mut texts = family(1, 4, super::BASES);
    let mut store = with_far_end(&texts);
    succeed(&mut command(&store, "copy"));
    let original = texts[0].clone();
    mounted(&mut store, |store| {
        overwrite(&store.path("0"), 1, b"G");
        store.write("odd \\#101 'name'\n\u{e9}", b"text");
        store.ok("gc mount");
    });
    texts[0][1] = b'G';
    succeed(&mut command(&store, "copy"));
    assert_has(&store, "copy", &texts, 0);
    let first = &backups(&store)[0];
    assert_eq!(store.ok(&format!("restore copy --at {first} --file 0 -")), original);
    assert!(text(&back_up(&store, "copy").stdout).contains(" 0 copied (0 B)"));

    mounted(&mut store, |store| _ = succeed(&mut store.shell("touch mount/0")));
    spoil_body(&store.at("backing/0.folca"));
    assert_eq!(
        command(&store, "copy").args(["--keep", "0"]).output().unwrap().status.code(),
        Some(1)
    );
    assert_has(&store, "copy", &texts, 0);
    store.ok("scrub backing --from copy");
    succeed(command(&store, "copy").args(["--keep", "0"]));
    assert_eq!(backups(&store).len(), 1);
    store.ok("fsck copy");
}

#[test]
#[ignore = "needs root, rsync and setfacl"]
fn a_remote_copy_keeps_all_that_the_mount_shows() {
    require_root();
    let mut store = with_far_end(&[b"text".to_vec()]);
    let mut copy = TestStore::within(&std::env::temp_dir());
    copy.backing = store.at("a copy's *");
    let changes = [
        "mkdir d; echo secret >d/a; ln d/a b; ln -s d c; mkfifo e; chown 61001:61002 b
        setfacl -m u:61003:rw b; setfacl -dm g:61004:rx d; setfattr -n user.note -v one b d; chmod 750 .",
        "setfattr -x user.note b d; chmod 640 0; rm c; ln -s b c; touch -d @5.000000001 d",
    ];
    for change in changes {
        store.mount(&[]);
        succeed(store.shell(change).current_dir(&store.mountpoint));
        store.remount(&[]);
        let expected = snapshot(&store.mountpoint);
        succeed(&mut command(&store, "a copy's *"));
        store.unmount();
        copy.mount(&["--read-only"]);
        assert_same_tree(&snapshot(&copy.mountpoint), &expected, "the copy");
        copy.unmount();
    }
}

#[test]
#[ignore = "needs rsync"]
fn other_files_and_a_newer_store_at_the_far_end_are_refused() {
    let store = with_far_end(&[b"text".to_vec()]);
    store.put("theirs/plate.tif", b"only copy");
    succeed(&mut command(&store, "copy"));
    succeed(&mut store.shell("cp -a copy newer; folcafs import script newer; echo >copy/notes"));
    for (directory, cause) in [("theirs", "no store"), ("newer", "newer"), ("copy", "notes")] {
        fs::set_permissions(store.at(directory), fs::Permissions::from_mode(0o751)).unwrap();
        let before = snapshot(&store.at(directory));
        assert_refusal(&back_up(&store, directory), 1, &[cause]);
        assert_same_tree(&snapshot(&store.at(directory)), &before, directory);
    }
}

#[test]
#[ignore = "needs rsync"]
fn a_far_end_that_is_the_store_or_cannot_sync_is_no_backup() {
    let store = with_far_end(&[b"text".to_vec()]);
    for inside in ["backing", "backing/new"] {
        assert_refusal(&back_up(&store, inside), 2, &["the store itself"]);
    }
    store.put("script", b"#!/bin/sh\ncase $1 in --help) echo -f ;; -f) exit 1 ;; esac\n");
    succeed(&mut store.shell("install script bin/sync"));
    assert_eq!(back_up(&store, "copy").status.code(), Some(1));
}

#[test]
#[ignore = "needs rsync"]
fn a_far_file_whose_time_has_moved_stays_when_the_stores_vanishes() {
    let texts = [b"text".to_vec()];
    let store = with_far_end(&texts);
    succeed(&mut command(&store, "copy"));
    succeed(&mut store.shell("touch -d @5 copy/0.folca; rm backing/0.folca"));
    assert_eq!(back_up(&store, "copy").status.code(), Some(1));
    assert_has(&store, "copy", &texts, 0);
}
