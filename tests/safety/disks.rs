//! Backing filesystems that can fill up or lose power.

use std::path::{Path, PathBuf};
use std::process::Command;

use crate::support::{TestStore, eventually, succeed};

/// Says so if the calling test cannot run.
pub fn is_root() -> bool {
    let is_root = rustix::process::geteuid().is_root();
    if !is_root {
        eprintln!("skipped: this test needs root to mount a backing filesystem");
    }
    is_root
}

/// A store on a filesystem of its own, which goes when this is dropped.
pub struct StoreOnDisk {
    pub store: TestStore,
    disk: PathBuf,
}

impl StoreOnDisk {
    fn new(mount: impl FnOnce(&Path)) -> Self {
        let store = TestStore::new();
        let mut made = Self { disk: store.backing.clone(), store };
        mount(&made.disk);
        made.store.backing.push("store");
        std::fs::create_dir(&made.store.backing).unwrap();
        rustix::fs::syncfs(std::fs::File::open(&made.disk).unwrap()).unwrap();
        made
    }

    pub fn tmpfs(bytes: usize) -> Self {
        Self::new(|disk| {
            let size = format!("size={bytes}");
            succeed(Command::new("mount").args(["-t", "tmpfs", "-o", &size, "tmpfs"]).arg(disk));
        })
    }

    pub fn ext4() -> Self {
        Self::new(|disk| {
            succeed(Command::new("mkfs.ext4").arg("-qb4096").arg(image(disk)).arg("128M"));
            mount_image(disk);
        })
    }

    /// Drops all that was not synced. With `journal`, names and lengths are saved first.
    pub fn cut_power(&self, journal: bool) {
        let command = if journal { "shutdown -f" } else { "shutdown" };
        succeed(Command::new("xfs_io").args(["-x", "-c", command]).arg(&self.disk));
    }

    pub fn restore_power(&self) {
        eventually("the disk is not in use", || {
            Command::new("umount").arg(&self.disk).output().unwrap().status.success()
        });
        mount_image(&self.disk);
    }
}

fn image(disk: &Path) -> PathBuf {
    disk.with_extension("image")
}

/// The loop device goes with the mount.
fn mount_image(disk: &Path) {
    succeed(Command::new("mount").args(["-o", "loop"]).arg(image(disk)).arg(disk));
}

impl Drop for StoreOnDisk {
    fn drop(&mut self) {
        self.store.kill();
        let _ = rustix::mount::unmount(&self.disk, rustix::mount::UnmountFlags::DETACH);
    }
}
