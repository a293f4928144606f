//! Programs that run from the mount.

use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use rustix::fs::{Mode, OFlags};

use crate::support::{TestStore, eventually};

#[test]
fn a_refused_truncation_leaves_a_running_program_whole() {
    let (store, program) = (TestStore::mounted(&[]), std::fs::read("/bin/sleep").unwrap());
    let path = store.path("sleep");
    store.write("sleep", &program);
    std::fs::set_permissions(&path, std::fs::Permissions::from_mode(0o755)).unwrap();
    // Another test's child may hold the descriptor that wrote it for a moment.
    let mut running = None;
    eventually("the program starts", || {
        running = Command::new(&path).arg("60").spawn().ok();
        running.is_some()
    });
    let opened = rustix::fs::open(&path, OFlags::RDONLY | OFlags::TRUNC, Mode::empty());
    running.map(|mut child| child.kill().and_then(|()| child.wait())).transpose().unwrap();
    assert_eq!(opened.err(), Some(rustix::io::Errno::TXTBSY));
    store.assert_holds("sleep", &program);
}
