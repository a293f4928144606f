//! Backing filesystems that fill up, lose power or differ from ext4.

use std::path::PathBuf;
use std::process::Command;

use super::{TestStore, eventually, succeed};

/// A store on a filesystem of its own, which goes when this is dropped.
pub struct StoreOnDisk {
    pub store: TestStore,
    pub disk: PathBuf,
}

impl StoreOnDisk {
    /// `script` mounts something on `$1`, and may keep its files in the empty directory `$2`.
    pub fn new(script: &str) -> Self {
        let store = TestStore::within(&std::env::temp_dir());
        let mut made = Self { disk: store.backing.clone(), store };
        std::fs::create_dir(made.below()).unwrap();
        succeed(Command::new("sh").args(["-ec", script, "sh"]).args([&made.disk, &made.below()]));
        made.store.backing.push("store");
        std::fs::create_dir_all(&made.store.backing).unwrap();
        rustix::fs::syncfs(std::fs::File::open(&made.disk).unwrap()).unwrap();
        made
    }

    pub fn below(&self) -> PathBuf {
        self.disk.with_file_name("below")
    }

    pub fn tmpfs(bytes: usize) -> Self {
        Self::new(&format!(r#"mount -t tmpfs -o size={bytes} tmpfs "$1""#))
    }

    /// The loop device goes with the mount.
    pub fn ext4(mkfs_flags: &str) -> Self {
        Self::new(&format!(
            r#"mkfs.ext4 -qb4096 {mkfs_flags} "$2/image" 128M; mount -o loop "$2/image" "$1""#
        ))
    }

    /// A FUSE filesystem, so `syncfs` does nothing and a removed open file gets another name.
    pub fn bindfs() -> Self {
        Self::new(r#"bindfs "$2" "$1""#)
    }

    /// It talks to a local `sftp-server` through pipes.
    pub fn sshfs(options: &str) -> Self {
        Self::new(&format!(
            r#"printf '#!/bin/sh\nexec /usr/lib/openssh/sftp-server\n' >"$2.sh"
            sshfs -o "ssh_command=sh $2.sh" {options} "local:$2" "$1""#
        ))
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
        let image = self.below().join("image");
        succeed(Command::new("mount").args(["-o", "loop"]).arg(image).arg(&self.disk));
    }
}

impl Drop for StoreOnDisk {
    fn drop(&mut self) {
        self.store.kill();
        for path in [&self.disk, &self.below()] {
            let _ = rustix::mount::unmount(path, rustix::mount::UnmountFlags::DETACH);
        }
    }
}
