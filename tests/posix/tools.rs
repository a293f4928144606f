//! System calls that the standard library lacks, and acting as other users.

#![allow(unsafe_code)]

use std::ffi::OsString;
use std::fs::{self, File, Metadata};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{PermissionsExt, chown};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use rustix::fs::{AtFlags, CWD, FileType, Mode, StatxFlags};
use rustix::io::Errno;

pub use crate::support::map;
use crate::support::{TestStore, binary, eventually, family, succeed, text};

pub const ALICE: u32 = 61_001;
pub const BOB: u32 = 61_002;

pub fn test_name() -> String {
    std::thread::current().name().unwrap().into()
}

/// Runs `work` as `user`, whose only group has the same number.
pub fn as_user<T: Send>(user: u32, work: impl FnOnce() -> T + Send) -> T {
    let become_user = || {
        // SAFETY: these take plain numbers and an empty list. Unlike libc's wrappers, they change
        // only the calling thread.
        unsafe {
            assert_eq!(libc::syscall(libc::SYS_setgroups, 0, std::ptr::null::<u32>()), 0);
            assert_eq!(libc::syscall(libc::SYS_setresgid, user, user, user), 0);
            assert_eq!(libc::syscall(libc::SYS_setresuid, user, user, user), 0);
        }
        work()
    };
    std::thread::scope(|scope| scope.spawn(become_user).join().unwrap())
}

/// Runs the calling test again in a mount namespace of its own, and gives `true` only in there.
pub fn has_own_mounts() -> bool {
    const MARK: &str = "FOLCAFS_TEST_HAS_OWN_MOUNTS";
    if std::env::var_os(MARK).is_none() {
        let mut again = Command::new("unshare");
        again.args(["--mount", "--propagation=private"]).arg(std::env::current_exe().unwrap());
        let output =
            succeed(again.args(["--include-ignored", "--exact", &test_name()]).env(MARK, "1"));
        assert!(text(&output.stdout).contains("1 passed"));
        return false;
    }
    // The copies of other tests' mounts would keep their daemons from ending.
    for row in text(&fs::read("/proc/self/mounts").unwrap()).lines() {
        if let Some(path) = row.split(' ').nth(1).filter(|path| path.contains("/folcafs-test-")) {
            let _ = rustix::mount::unmount(path, rustix::mount::UnmountFlags::DETACH);
        }
    }
    true
}

pub fn mount_memory(kind: &str, path: impl AsRef<Path>) {
    succeed(Command::new("mount").args(["-t", kind, kind]).arg(path.as_ref()));
}

/// `fusermount3` wants a user with a name.
pub const NOBODY: u32 = 65_534;

/// A store of [`NOBODY`]'s, in a namespace from [`has_own_mounts`] that lets users mount for all.
pub fn store_of_nobody() -> TestStore {
    let device = rustix::fs::stat("/dev/fuse").unwrap().st_rdev;
    mount_memory("tmpfs", "/dev");
    for (path, device) in [("/dev/fuse", device), ("/dev/null", rustix::fs::makedev(1, 3))] {
        rustix::fs::mknodat(CWD, path, FileType::CharacterDevice, Mode::empty(), device).unwrap();
        set_mode(path.as_ref(), 0o666);
    }
    fs::write("/dev/fuse.conf", "user_allow_other\n").unwrap();
    rustix::mount::mount_bind("/dev/fuse.conf", "/etc/fuse.conf").unwrap();
    let store = TestStore::new();
    fs::copy(binary(), store.top.path().join("folcafs")).unwrap();
    for directory in [&store.backing, &store.mountpoint, &store.cache] {
        chown(directory, Some(NOBODY), Some(NOBODY)).unwrap();
    }
    store
}

pub fn mount_as_nobody(store: &mut TestStore, flags: &[&str]) {
    let mut command = Command::new(store.top.path().join("folcafs"));
    command.uid(NOBODY).gid(NOBODY).args(["mount", "--foreground", "--cache-dir"]);
    command.args([&store.cache, &store.backing, &store.mountpoint]).args(flags);
    store.start(command);
}

/// A mount that every user may write to, as `/tmp`.
pub fn shared_mount(flags: &[&str]) -> TestStore {
    let store = TestStore::mounted(&[&["-o", "allow_other"], flags].concat());
    set_mode(&store.mountpoint, 0o1777);
    store
}

/// Ends a mount in the background, which no [`TestStore`] knows of.
pub struct Background(pub PathBuf);

impl Drop for Background {
    fn drop(&mut self) {
        // Another test's child may hold a descriptor in it for a moment.
        eventually("the mount is not in use", || {
            let output = Command::new(binary()).arg("unmount").arg(&self.0).output().unwrap();
            let is_busy = text(&output.stderr).contains("in use");
            assert!(output.status.success() || is_busy || std::thread::panicking(), "{output:?}");
            !is_busy
        });
    }
}

/// Two genomes, of which the second draws on the first.
pub fn relatives() -> [Vec<u8>; 2] {
    family(7, 2, 200_000).try_into().unwrap()
}

pub fn pins(store: &TestStore) -> usize {
    listing(&store.backing.join(".folcafs/sources")).len()
}

pub fn open_to_change(path: &Path) -> File {
    File::options().read(true).write(true).create(true).truncate(false).open(path).unwrap()
}

pub fn open_to_append(path: &Path) -> File {
    File::options().append(true).create(true).open(path).unwrap()
}

pub fn set_mode(path: &Path, mode: u32) {
    fs::set_permissions(path, fs::Permissions::from_mode(mode)).unwrap();
}

pub fn mode(path: &Path) -> u32 {
    stat(path).permissions().mode() & 0o7777
}

/// What the daemon says, and not what the kernel has cached.
pub fn stat(path: &Path) -> Metadata {
    let flags = AtFlags::STATX_FORCE_SYNC | AtFlags::SYMLINK_NOFOLLOW;
    rustix::fs::statx(CWD, path, flags, StatxFlags::BASIC_STATS).unwrap();
    path.symlink_metadata().unwrap()
}

pub fn listing(directory: &Path) -> Vec<OsString> {
    let mut names: Vec<_> =
        fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().file_name()).collect();
    names.sort();
    names
}

pub fn xattr(path: &Path, name: &str) -> Result<Vec<u8>, Errno> {
    let mut value = [0; 4096];
    rustix::fs::getxattr(path, name, &mut value).map(|length| value[..length].to_vec())
}

#[track_caller]
pub fn assert_fails<T>(result: Result<T, impl Into<std::io::Error>>, expected: Errno) {
    assert_eq!(result.err().and_then(|error| Errno::from_io_error(&error.into())), Some(expected));
}

/// Takes a write lock that belongs to the open file, so that two of one process can conflict.
pub fn lock_range(file: &File, start: i64, length: i64) -> std::io::Result<()> {
    let lock = libc::flock {
        l_type: libc::F_WRLCK as _,
        l_whence: libc::SEEK_SET as _,
        l_start: start,
        l_len: length,
        l_pid: 0,
    };
    // SAFETY: the descriptor is open, and `lock` outlives the call.
    let result = unsafe { libc::fcntl(file.as_raw_fd(), libc::F_OFD_SETLK, &raw const lock) };
    if result == 0 { Ok(()) } else { Err(std::io::Error::last_os_error()) }
}
