//! What the users of a shared mount can ask of its daemon, and cannot take from each other.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::{SocketAddr, UnixListener, UnixStream};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;

use rustix::fs::{Mode, OFlags};
use rustix::io::Errno;
use serde_json::Value;

use crate::support::{TestStore, Workplace, binary, eventually, require_root, succeed, text};
use crate::tools::{ALICE, BOB, as_user, relatives, set_mode, shared_mount, stat};

#[test]
#[ignore = "needs root"]
fn stats_counts_for_any_user_what_that_user_can_read() {
    require_root();
    let store = shared_mount(&[]);
    let [first, second] = relatives();
    as_user(ALICE, || {
        store.write("private", &first);
        set_mode(&store.path("private"), 0o600);
        fs::create_dir(store.path("closed")).unwrap();
        store.write("closed/inner", b"text");
        set_mode(&store.path("closed"), 0o700);
    });
    as_user(BOB, || {
        fs::create_dir(store.path("own")).unwrap();
        store.write("own/genome", &second);
        fs::hard_link(store.path("own/genome"), store.path("own/link")).unwrap();
    });
    fs::copy(binary(), store.at("folcafs")).unwrap();
    let stored_bytes = stat(&store.backing.join("own/genome.folca")).len();
    for path in ["", "own", "own/genome"] {
        let mut command = Command::new(store.at("folcafs"));
        command.uid(BOB).gid(BOB).args(["stats", "--json"]).arg(store.path(path));
        let stats: Value = serde_json::from_slice(&succeed(&mut command).stdout).unwrap();
        assert_eq!(stats["files"], 1, "{stats}");
        assert_eq!(stats["logical_bytes"], second.len());
        assert_eq!(stats["stored_bytes"], stored_bytes);
        assert_eq!(stats["largest"][0]["path"], "own/genome");
    }
}

#[test]
fn stats_keeps_apart_names_that_are_not_utf_8() {
    let store = TestStore::mounted(&[]);
    let names: [&[u8]; 3] = [b"a\xfe", b"a\xff", "a\u{fffd}".as_bytes()];
    for (index, name) in names.iter().enumerate() {
        store.write(OsStr::from_bytes(name), &b"GATTACA, and more text"[..20 - 5 * index]);
    }
    let stats: Value = serde_json::from_slice(&store.ok("stats mount --json")).unwrap();
    let mut files = stats["largest"].as_array().unwrap().clone();
    files.sort_by_key(|file| std::cmp::Reverse(file["logical_bytes"].as_u64()));
    let column = |key| files.iter().map(|file| file[key].as_str()).collect::<Vec<_>>();
    assert_eq!(column("path"), [Some("a\u{fffd}fe"), Some("a\u{fffd}ff"), Some("a\u{fffd}")]);
    assert_eq!(column("path_hex"), [Some("61fe"), Some("61ff"), None]);
}

/// Each leaves the daemon with one more descriptor for as long as its result lives.
const WAYS_TO_HOLD: [fn(&Path) -> std::io::Result<OwnedFd>; 5] = [
    |path| Ok(File::create(path)?.into()),
    |path| Ok(File::open(path.parent().unwrap())?.into()),
    |path| {
        let held = make_and_hold(path)?;
        fs::remove_file(path).map(|()| held)
    },
    |path| {
        let held = make_and_hold(path)?;
        let other = path.with_extension("new");
        make_and_hold(&other)?;
        fs::rename(other, path).map(|()| held)
    },
    |path| {
        let flags = OFlags::TMPFILE | OFlags::RDWR | OFlags::CLOEXEC;
        let file = rustix::fs::open(path.parent().unwrap(), flags, Mode::RUSR)?;
        hold(format!("/proc/self/fd/{}", file.as_raw_fd()).as_ref())
    },
];

fn hold(path: &Path) -> std::io::Result<OwnedFd> {
    Ok(rustix::fs::open(path, OFlags::PATH | OFlags::CLOEXEC, Mode::empty())?)
}

fn make_and_hold(path: &Path) -> std::io::Result<OwnedFd> {
    File::create(path)?;
    hold(path)
}

#[test]
#[ignore = "needs root"]
fn one_user_cannot_use_up_the_daemons_descriptors() {
    require_root();
    let mut store = TestStore::new();
    let script = "ulimit -n 400; exec folcafs mount -f -o allow_other \"$0\" mount";
    let mut command = store.shell(script);
    command.arg(&store.backing);
    store.start(command);
    set_mode(&store.mountpoint, 0o1777);
    let [first, second] = relatives();
    for (way, hold_one) in WAYS_TO_HOLD.into_iter().enumerate() {
        let take = |index: usize| hold_one(&store.path(format!("{way}-{index}")));
        let mut held = Vec::new();
        let refusal = as_user(ALICE, || {
            (0..500).find_map(|index| take(index).map(|one| held.push(one)).err())
        });
        assert_eq!(refusal.as_ref().and_then(Errno::from_io_error), Some(Errno::MFILE), "{way}");
        assert!(held.len() >= 40, "{way}: {}", held.len());
        as_user(BOB, || {
            let open: Vec<_> = (500..510).map(|index| take(index).unwrap()).collect();
            store.write("first", &first);
            store.write("second", &second);
            store.assert_holds("second", &second);
            drop(open);
        });
        drop(held);
        let mut indices = 600..;
        as_user(ALICE, || {
            eventually("all is given back", || take(indices.next().unwrap()).is_ok());
        });
    }
}

/// A listener whose queue has no room for another caller.
#[allow(unsafe_code)]
fn full_socket(name: &str) -> (UnixListener, UnixStream) {
    let address = SocketAddr::from_abstract_name(name).unwrap();
    let listener = UnixListener::bind_addr(&address).unwrap();
    // SAFETY: this takes plain numbers.
    assert_eq!(unsafe { libc::listen(listener.as_raw_fd(), 0) }, 0);
    (listener, UnixStream::connect_addr(&address).unwrap())
}

#[test]
fn a_socket_that_takes_the_daemons_name_and_never_answers_stops_no_command() {
    let mut store = TestStore::mounted(&[]);
    let device = stat(&store.mountpoint).dev();
    let prefix = format!("folcafs/{}:{}/", rustix::fs::major(device), rustix::fs::minor(device));
    // The kernel lists sockets in no known order, so some of these come before the daemon's.
    let sockets: Vec<_> = (0..40).map(|index| full_socket(&format!("{prefix}{index}"))).collect();
    let output = store.shell("timeout -s KILL 60 folcafs gc mount").output().unwrap();
    assert!(output.status.success(), "{}", text(&output.stderr));
    drop(sockets);
    store.unmount();
}
