//! The few system calls that need more than a line, and all `unsafe` outside the kernels.

#![allow(unsafe_code)]

pub mod locks;

use std::fs::File;
use std::hash::{BuildHasher, RandomState};
use std::os::fd::{AsFd, AsRawFd, FromRawFd, IntoRawFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::time::Duration;

use rustix::fs::{AtFlags, FileType, Mode, OFlags, Stat, Timespec};
use rustix::io::Errno;
use rustix::process::{Resource, Rlimit};

use self::locks::{RwLock, RwLockReadGuard, rank};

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

/// Opens a directory that is already held. Unlike opening its `.`, this needs no right to search it.
pub fn open_listing(directory: impl AsFd) -> Result<OwnedFd, Errno> {
    rustix::fs::open(path_of(&directory), OFlags::DIRECTORY | OFlags::CLOEXEC, Mode::empty())
}

/// Gives another name to a file that is held.
pub fn link(
    held: impl AsFd,
    directory: impl AsFd,
    name: impl rustix::path::Arg,
) -> Result<(), Errno> {
    rustix::fs::linkat(rustix::fs::CWD, path_of(&held), directory, name, AtFlags::SYMLINK_FOLLOW)
}

/// What makes two entries the same inode.
pub fn inode(stat: &Stat) -> (u64, u64) {
    (stat.st_dev, stat.st_ino)
}

pub fn kind(stat: &Stat) -> FileType {
    FileType::from_raw_mode(stat.st_mode)
}

/// Whether a filesystem says that it cannot do such a thing, or not for this user.
pub fn is_refusal(errno: Errno) -> bool {
    use Errno as E;
    [E::PERM, E::OPNOTSUPP, E::NOSYS, E::INVAL, E::ISDIR, E::XDEV, E::MLINK, E::NAMETOOLONG]
        .contains(&errno)
}

/// For work that a full disk must not make fail. Gives `None` if the disk is full.
pub fn unless_full<T>(result: crate::error::Result<T>) -> crate::error::Result<Option<T>> {
    match result {
        Err(error) if matches!(error.errno(), libc::ENOSPC | libc::EDQUOT) => Ok(None),
        other => other.map(Some),
    }
}

/// Learns what a `close` would report, and keeps the file open. A network filesystem may tell of a
/// failed write only then.
pub fn check_close(file: &File) -> std::io::Result<()> {
    let copy = file.try_clone()?.into_raw_fd();
    // SAFETY: the descriptor was taken out of its owner, so nothing else closes it.
    if unsafe { libc::close(copy) } == 0 { Ok(()) } else { Err(std::io::Error::last_os_error()) }
}

/// Makes the next read of a file come from the disk, but for pages that have yet to be written there.
pub fn drop_cached_pages(file: &File) -> Result<(), Errno> {
    rustix::fs::fadvise(file, 0, None, rustix::fs::Advice::DontNeed)
}

const EXT: u32 = 0xef53;
const XFS: u32 = 0x5846_5342;

/// Whether it is certain that a file's first block has never been written to the disk. ext4 and XFS
/// give a block its place only then, and keep it there.
pub fn is_only_in_memory(file: &File) -> bool {
    /// `struct fiemap` of `linux/fiemap.h`, with one `struct fiemap_extent`.
    #[derive(Default)]
    #[repr(C)]
    struct Map {
        range: [u64; 2],
        flags: u32,
        found: u32,
        room: u32,
        reserved: u32,
        extent_places: [u64; 5],
        extent_flags: [u32; 4],
    }
    const FS_IOC_FIEMAP: libc::c_ulong = 0xc020_660b;
    const FIEMAP_EXTENT_DELALLOC: u32 = 4;
    if !rustix::fs::fstatfs(file).is_ok_and(|space| [EXT, XFS].contains(&(space.f_type as u32))) {
        return false;
    }
    let mut map = Map { range: [0, 1], room: 1, ..Map::default() };
    // SAFETY: the kernel writes the head of `map`, and the one extent that it has room for.
    let result = unsafe { libc::ioctl(file.as_raw_fd(), FS_IOC_FIEMAP as _, &raw mut map) };
    result == 0 && map.found == 1 && map.extent_flags[0] & FIEMAP_EXTENT_DELALLOC != 0
}

/// Whether this is one of the kernel's own filesystems on a local disk. Of these, `syncfs` makes all
/// durable, `write` reports a full disk, and links are counted. No other is trusted to.
pub fn is_local(held: impl AsFd) -> Result<bool, Errno> {
    const BTRFS: u32 = 0x9123_683e;
    const F2FS: u32 = 0xf2f5_2010;
    const ZFS: u32 = 0x2fc1_2fc1;
    const TMPFS: u32 = 0x0102_1994;
    const RAMFS: u32 = 0x8584_58f6;
    const OVERLAY: u32 = 0x794c_7630;
    let kind = filesystem_type(held)?;
    Ok([EXT, XFS, BTRFS, F2FS, ZFS, TMPFS, RAMFS, OVERLAY].contains(&kind))
}

pub fn is_fuse(held: impl AsFd) -> Result<bool, Errno> {
    Ok(filesystem_type(held)? == libc::FUSE_SUPER_MAGIC as u32)
}

fn filesystem_type(held: impl AsFd) -> Result<u32, Errno> {
    let space = match rustix::fs::fstatfs(&held) {
        // Before Linux 3.12 the file must be open, and not only held.
        Err(Errno::BADF) => rustix::fs::statfs(path_of(&held)),
        space => space,
    };
    Ok(space?.f_type as u32)
}

/// Waits for input, an error or a hangup, and gives what `poll` reports: nothing after the `timeout`.
pub fn poll(held: impl AsFd, timeout: Option<Duration>) -> std::io::Result<i16> {
    let mut entry = libc::pollfd { fd: held.as_fd().as_raw_fd(), events: libc::POLLIN, revents: 0 };
    let milliseconds = timeout.map_or(-1, |timeout| timeout.as_millis() as i32);
    // SAFETY: the pointer is to one entry, which outlives the call.
    while unsafe { libc::poll(&raw mut entry, 1, milliseconds) } < 0 {
        let error = std::io::Error::last_os_error();
        if error.kind() != std::io::ErrorKind::Interrupted {
            return Err(error);
        }
    }
    Ok(entry.revents)
}

/// Connects to an abstract socket, and fails where `connect` would wait for its listener.
pub fn connect_at_once(name: &[u8]) -> std::io::Result<UnixStream> {
    let mut address = libc::sockaddr_un { sun_family: libc::AF_UNIX as _, sun_path: [0; 108] };
    let path = address.sun_path.get_mut(1..=name.len()).ok_or(Errno::NAMETOOLONG)?;
    path.copy_from_slice(bytemuck::cast_slice(name));
    let length = std::mem::offset_of!(libc::sockaddr_un, sun_path) + 1 + name.len();
    let kind = libc::SOCK_STREAM | libc::SOCK_CLOEXEC | libc::SOCK_NONBLOCK;
    // SAFETY: this takes plain numbers.
    let number = unsafe { libc::socket(libc::AF_UNIX, kind, 0) };
    if number < 0 {
        return Err(std::io::Error::last_os_error());
    }
    // SAFETY: it was just opened, and has no other owner.
    let socket = unsafe { UnixStream::from_raw_fd(number) };
    // SAFETY: the kernel reads `length` bytes of `address`, which has at least that many.
    if unsafe { libc::connect(number, (&raw const address).cast(), length as _) } != 0 {
        return Err(std::io::Error::last_os_error());
    }
    socket.set_nonblocking(false)?;
    Ok(socket)
}

/// The process and the user at the other end of a socket, as the kernel vouches for them.
pub fn peer(socket: &UnixStream) -> std::io::Result<libc::ucred> {
    let mut peer = libc::ucred { pid: 0, uid: u32::MAX, gid: u32::MAX };
    let mut length = size_of_val(&peer) as libc::socklen_t;
    // SAFETY: the kernel writes at most `length` bytes to `peer`, which has that many.
    let result = unsafe {
        libc::getsockopt(
            socket.as_raw_fd(),
            libc::SOL_SOCKET,
            libc::SO_PEERCRED,
            (&raw mut peer).cast(),
            &raw mut length,
        )
    };
    if result == 0 { Ok(peer) } else { Err(std::io::Error::last_os_error()) }
}

static MODES: RwLock<(), rank::Modes> = RwLock::new(());

/// Held while a mode is read or set, so that nobody sees what [`reopen`] does to it.
pub fn lock_modes() -> RwLockReadGuard<'static, ()> {
    MODES.read_recursive()
}

/// Opens a regular file that is already held, without moving its access time.
///
/// A backing file has the mode of its file in the mount, which may shut out a daemon that is not
/// root, or whose server squashes root. As the owner, it then lets itself in for the moment of the open.
pub fn reopen(held: impl AsFd, access: OFlags) -> Result<File, Errno> {
    let path = path_of(&held);
    let open = |extra| {
        rustix::fs::open(&path, access | extra | OFlags::CLOEXEC, Mode::empty()).map(File::from)
    };
    match open(OFlags::NOATIME) {
        Err(Errno::PERM) => open(OFlags::empty()),
        Err(Errno::ACCESS) => {
            let _modes = MODES.write();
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
    if !kind(&rustix::fs::fstat(&held)?).is_file() {
        return Err(Errno::INVAL);
    }
    reopen(held, access)
}

/// Dropping a file hides the error of `close`.
pub fn close(file: File) -> std::io::Result<()> {
    // SAFETY: the descriptor is taken out of its owner, so nothing closes it again.
    let result = unsafe { libc::close(std::os::fd::IntoRawFd::into_raw_fd(file)) };
    if result == 0 { Ok(()) } else { Err(std::io::Error::last_os_error()) }
}

/// Duplicates a descriptor that this process was started with.
pub fn inherited(number: std::os::fd::RawFd) -> std::io::Result<OwnedFd> {
    // SAFETY: this only asks for flags, and fails if the number is not open.
    let flags = unsafe { libc::fcntl(number, libc::F_GETFD) };
    // All that this process opens is closed on exec, and so nothing that it inherited is.
    if flags < 0 || flags & libc::FD_CLOEXEC != 0 {
        return Err(Errno::BADF.into());
    }
    // SAFETY: it is open, and nothing in this process owns it or closes it.
    unsafe { std::os::fd::BorrowedFd::borrow_raw(number) }.try_clone_to_owned()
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
