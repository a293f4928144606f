//! `-o` writes through links, descriptors, devices and pipes, and reports late errors.

use std::io::Read;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::process::Stdio;

use crate::support::{
    Kind, TestStore, Workplace, assert_refusal, require_root, succeed, supervise,
};

/// `./stdout` stands in for `/dev/stdout`, which a faulty command would replace.
fn workplace() -> TestStore {
    let store = TestStore::new();
    succeed(&mut store.shell("echo text >a; folcafs compress a; ln -s /proc/self/fd/1 stdout"));
    store
}

#[test]
fn a_link_stays_and_its_target_is_made_or_replaced_whole() {
    let store = workplace();
    succeed(
        &mut store.shell("mkdir d; ln -s d/middle link; ln -s target d/middle; ln -s loop loop"),
    );
    store.ok("decompress a.folca -o link");
    assert_eq!(store.get("d/target"), b"text\n");
    store.put("d/target", b"older");
    store.refuses("compress a -o link", 1, &["link", "--force"]);
    let old = std::fs::File::open(store.at("d/target")).unwrap();
    store.ok("compress a -o link --force");
    assert_eq!(store.ok("cat d/target"), b"text\n");
    assert_eq!(std::io::read_to_string(old).unwrap(), "older");
    assert!(store.at("link").is_symlink() && store.at("d/middle").is_symlink());
    store.refuses("compress d/target -fo link", 2, &["the output is the input"]);
    store.refuses("compress a -fo loop", 1, &["loop", "symbolic links"]);
    store.refuses("compress a -o missing/", 1, &["missing/", "No such file"]);
}

#[test]
fn a_descriptor_is_written_where_it_stands() {
    let store = workplace();
    for script in [
        "{ echo one; folcafs decompress a.folca -o stdout; echo two; } >out",
        "echo one >out; folcafs decompress a.folca -fo /proc/self/fd/7 7>>out; echo two >>out",
        "{ echo one >&5; folcafs decompress a.folca -o /dev/fd/5; echo two >&5; } 5>out",
        "exec 5>out; echo one >&5; folcafs decompress a.folca -o /proc/$$/fd/5; echo two >>out",
        "{ echo one; folcafs compress a -o stdout | folcafs cat -; echo two; } >out",
    ] {
        succeed(&mut store.shell(script));
        assert_eq!(store.get("out"), b"one\ntext\ntwo\n", "{script}");
    }
    succeed(&mut store.shell("folcafs compress a -o stdout >out"));
    assert_eq!(store.ok("cat out"), b"text\n");
    assert!(store.at("stdout").is_symlink());

    let (mut ours, theirs) = UnixStream::pair().unwrap();
    succeed(store.folcafs("decompress a.folca -o stdout").stdout(OwnedFd::from(theirs)));
    let mut received = [0; 5];
    ours.read_exact(&mut received).unwrap();
    assert_eq!(&received, b"text\n");
}

#[test]
fn a_descriptor_that_is_the_input_or_was_not_passed_is_refused() {
    let store = workplace();
    let before = store.get("a.folca");
    for (script, code) in [
        ("folcafs decompress a.folca -o stdout >>a.folca", 2),
        ("folcafs cat a.folca >>a.folca", 2),
        ("folcafs decompress a.folca -o /dev/fd/6 6<a", 1),
        ("folcafs decompress a.folca -o /dev/fd/99", 1),
    ] {
        assert_refusal(&store.shell(script).output().unwrap(), code, &[]);
    }
    assert_eq!(store.get("a.folca"), before);
}

#[test]
fn a_pipe_or_a_device_is_written_through_a_link() {
    let script = "mkfifo pipe; ln -s pipe link; ln -s /dev/null null; folcafs compress a -fo null
        folcafs compress a -fo link & folcafs cat pipe; wait $!; test -p pipe -a -L link -a -L null";
    assert_eq!(succeed(&mut workplace().shell(script)).stdout, b"text\n");
}

#[test]
#[ignore = "needs root"]
fn an_error_that_comes_only_at_close_or_sync_is_reported() {
    require_root();
    let store = workplace();
    std::fs::create_dir(store.at("late")).unwrap();
    for (kind, command) in [
        (Kind::Close, "cat a.folca >late/out"),
        (Kind::Close, "inspect a.folca >late/out"),
        (Kind::Close, "compress a -o - >late/out"),
        (Kind::Close, "decompress a.folca -o late/new"),
        (Kind::Sync, "decompress a.folca -o late/new"),
        (Kind::Sync, "decompress a.folca -o stdout >late/out"),
    ] {
        let mut script = store.shell(&format!("exec folcafs {command}"));
        let child = supervise(script.stderr(Stdio::piped()), &store.at("late"), move |call| {
            if call.kind == kind && call.file().is_ok_and(|file| file.is_file() && file.len() > 0) {
                call.fail(libc::EDQUOT);
            }
        });
        assert_refusal(&child.wait_with_output().unwrap(), 1, &["quota"]);
        assert!(!store.at("late/new").exists());
        let _ = std::fs::remove_file(store.at("late/out"));
    }
}
