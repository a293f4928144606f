//! The few system calls that need more than a line, and all `unsafe` outside the kernels.

#![allow(unsafe_code)]

use std::fs::File;
use std::hash::{BuildHasher, RandomState};
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::path::PathBuf;

use parking_lot::{Mutex, MutexGuard};
use rustix::fs::{Mode, OFlags, Timespec};
use rustix::io::Errno;
use rustix::process::{Resource, Rlimit};

/// 64 bits that no other call is likely to give.
pub fn random() -> u64 {
    RandomState::new().hash_one(std::time::SystemTime::now())
}

pub fn now() -> Timespec {
    rustix::time::clock_gettime(rustix::time::ClockId::Realtime)
}

pub fn is_root() -> bool {
    static IS_ROOT: std::sync::LazyLock<bool> =
        std::sync::LazyLock::new(|| rustix::process::geteuid().is_root());
    *IS_ROOT
}

/// A path that leads to exactly this open file, whatever has become of its names.
pub fn path_of(file: impl AsFd) -> PathBuf {
    format!("/proc/self/fd/{}", file.as_fd().as_raw_fd()).into()
}

/// Opens an entry of a directory without reading it or following it.
pub fn open_entry(directory: impl AsFd, name: impl rustix::path::Arg) -> Result<OwnedFd, Errno> {
    rustix::fs::openat(
        directory,
        name,
        OFlags::PATH | OFlags::NOFOLLOW | OFlags::CLOEXEC,
        Mode::empty(),
    )
}

/// Opens a subdirectory for listing, and never through a symbolic link.
pub fn open_directory(parent: impl AsFd, name: impl rustix::path::Arg) -> Result<OwnedFd, Errno> {
    rustix::fs::openat(
        parent,
        name,
        OFlags::DIRECTORY | OFlags::NOFOLLOW | OFlags::CLOEXEC,
        Mode::empty(),
    )
}

/// Held while a mode is read or set, so that nobody sees what [`reopen`] does to it. Root needs none.
pub fn lock_modes() -> Option<MutexGuard<'static, ()>> {
    static MODES: Mutex<()> = Mutex::new(());
    (!is_root()).then(|| MODES.lock())
}

/// Opens a regular file that is already held, without moving its access time.
///
/// A backing file has the mode of its file in the mount, which may shut out a daemon that is not
/// root. As the owner, it then lets itself in for the moment of the open.
pub fn reopen(held: impl AsFd, access: OFlags) -> Result<File, Errno> {
    let path = path_of(&held);
    let open = |extra| {
        rustix::fs::open(&path, access | extra | OFlags::CLOEXEC, Mode::empty()).map(File::from)
    };
    match open(OFlags::NOATIME) {
        Err(Errno::PERM) => open(OFlags::empty()),
        Err(Errno::ACCESS) => {
            let _modes = lock_modes();
            let mode = Mode::from_raw_mode(rustix::fs::fstat(&held)?.st_mode);
            rustix::fs::chmod(&path, mode | Mode::RUSR | Mode::WUSR).map_err(|_| Errno::ACCESS)?;
            let file = open(OFlags::empty());
            rustix::fs::chmod(&path, mode)?;
            file
        }
        other => other,
    }
}

/// Opens a regular file of a directory. A link, a device or a pipe in its place is never opened.
pub fn open_regular(
    directory: impl AsFd,
    name: impl rustix::path::Arg,
    access: OFlags,
) -> Result<File, Errno> {
    let held = open_entry(directory, name)?;
    if !rustix::fs::FileType::from_raw_mode(rustix::fs::fstat(&held)?.st_mode).is_file() {
        return Err(Errno::INVAL);
    }
    reopen(held, access)
}

/// The signals that ask this process to stop. Under `nohup` it outlives its terminal.
pub fn stop_signals() -> impl Iterator<Item = i32> {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    let ignored = mask.and_then(|mask| u128::from_str_radix(mask.trim(), 16).ok()).unwrap_or(0);
    let hangup = (ignored >> (libc::SIGHUP - 1) & 1 == 0).then_some(libc::SIGHUP);
    [libc::SIGINT, libc::SIGTERM].into_iter().chain(hangup)
}

/// Allows as many open files as the system does.
pub fn raise_file_limit() {
    let maximum = rustix::process::getrlimit(Resource::Nofile).maximum;
    let _ = rustix::process::setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
}

/// Keeps freed segment buffers for the next segment, which saves a page fault for each 4 KiB, and
/// keeps threads from holding a heap each.
pub fn tune_allocator() {
    #[cfg(target_env = "gnu")]
    // SAFETY: `mallopt` takes plain numbers and locks what it changes.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 4 << 20);
        libc::mallopt(libc::M_TRIM_THRESHOLD, 16 << 20);
        libc::mallopt(libc::M_ARENA_MAX, 1);
    }
}

/// Returns freed memory to the system.
pub fn trim_heap() {
    #[cfg(target_env = "gnu")]
    // SAFETY: `malloc_trim` touches only memory that is free, under the allocator's locks.
    unsafe {
        libc::malloc_trim(0);
    }
}
