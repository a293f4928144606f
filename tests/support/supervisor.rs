//! Runs a command while a test sees, fails or holds the system calls that it makes on the files
//! under one directory. A seccomp filter reports them, so raw calls and all threads count.

#![allow(unsafe_code)]

use std::ffi::{CStr, OsStr};
use std::fs::{self, File};
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command};
use std::sync::{Arc, Mutex, mpsc};

use libc::c_long;

/// What a call does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Kind {
    Open,
    Stat,
    List,
    Read,
    Write,
    Sync,
    SyncAll,
    Lock,
    Attribute,
    Link,
    Rename,
    Unlink,
    Close,
}

/// Which of a call's arguments name its file.
#[derive(Clone, Copy)]
enum Naming {
    Descriptor,
    Path,
    /// A directory's descriptor at this place, and then a path.
    At(usize),
}

#[rustfmt::skip]
const CALLS: &[(Kind, Naming, &[c_long])] = {
    #[allow(clippy::wildcard_imports)]
    use libc::*;
    use Naming::{At, Descriptor, Path};
    &[
        (Kind::Open, At(0), &[SYS_openat, SYS_openat2]),
        (Kind::Stat, Descriptor, &[SYS_fstat, SYS_fstatfs, SYS_fgetxattr, SYS_flistxattr]),
        (Kind::Stat, At(0), &[SYS_newfstatat, SYS_statx, SYS_readlinkat, SYS_faccessat]),
        (Kind::Stat, Path, &[SYS_statfs, SYS_getxattr, SYS_lgetxattr, SYS_listxattr, SYS_llistxattr]),
        (Kind::List, Descriptor, &[SYS_getdents64]),
        (Kind::Read, Descriptor, &[SYS_read, SYS_pread64, SYS_readv, SYS_preadv]),
        (Kind::Write, Descriptor, &[SYS_write, SYS_pwrite64, SYS_writev, SYS_pwritev]),
        (Kind::Write, Descriptor, &[SYS_ftruncate, SYS_fallocate]),
        (Kind::Sync, Descriptor, &[SYS_fsync, SYS_fdatasync]),
        (Kind::SyncAll, Descriptor, &[SYS_syncfs]),
        (Kind::Lock, Descriptor, &[SYS_flock]),
        (Kind::Attribute, Descriptor, &[SYS_fchmod, SYS_fchown, SYS_fsetxattr, SYS_fremovexattr]),
        (Kind::Attribute, At(0), &[SYS_fchmodat, SYS_fchownat, SYS_utimensat]),
        (Kind::Attribute, Path, &[SYS_setxattr, SYS_lsetxattr, SYS_removexattr, SYS_lremovexattr]),
        (Kind::Link, At(0), &[SYS_mkdirat, SYS_mknodat]),
        (Kind::Link, At(1), &[SYS_symlinkat]),
        (Kind::Link, At(2), &[SYS_linkat]),
        (Kind::Rename, At(2), &[SYS_renameat2]),
        (Kind::Unlink, At(0), &[SYS_unlinkat]),
        (Kind::Close, Descriptor, &[SYS_close]),
        #[cfg(target_arch = "x86_64")] (Kind::Open, Path, &[SYS_open]),
        #[cfg(target_arch = "x86_64")] (Kind::Stat, Path, &[SYS_stat, SYS_lstat, SYS_readlink]),
        #[cfg(target_arch = "x86_64")] (Kind::Attribute, Path, &[SYS_chmod, SYS_chown, SYS_lchown]),
        #[cfg(target_arch = "x86_64")] (Kind::Link, Path, &[SYS_mkdir, SYS_link]),
        #[cfg(target_arch = "x86_64")] (Kind::Rename, Path, &[SYS_rename]),
        #[cfg(target_arch = "x86_64")] (Kind::Rename, At(2), &[SYS_renameat]),
        #[cfg(target_arch = "x86_64")] (Kind::Unlink, Path, &[SYS_unlink, SYS_rmdir]),
    ]
};

/// A call that waits for its answer. Dropping it lets it go ahead.
pub struct Call {
    pub kind: Kind,
    pub number: c_long,
    /// Within the watched directory. A link or a rename gives the new name.
    pub path: PathBuf,
    pub arguments: [u64; 6],
    thread: u32,
    reply: Reply,
}

struct Reply {
    listener: Arc<OwnedFd>,
    response: libc::seccomp_notif_resp,
}

impl Drop for Reply {
    fn drop(&mut self) {
        let (listener, request) = (self.listener.as_raw_fd(), libc::SECCOMP_IOCTL_NOTIF_SEND);
        // SAFETY: the response is of the type that the request takes. It fails if the caller died.
        unsafe { libc::ioctl(listener, request, &raw mut self.response) };
    }
}

impl Call {
    /// The call does nothing, and fails.
    pub fn fail(mut self, errno: i32) {
        (self.reply.response.flags, self.reply.response.error) = (0, -errno);
    }

    /// The call does nothing, and returns `value`.
    pub fn pretend(mut self, value: u64) {
        (self.reply.response.flags, self.reply.response.val) = (0, value as i64);
    }

    /// The file behind the first argument, whatever has become of its name.
    pub fn file(&self) -> std::io::Result<fs::Metadata> {
        fs::metadata(format!("/proc/{}/fd/{}", self.thread, self.arguments[0]))
    }

    /// Whether the first argument is open for writing.
    pub fn is_writable(&self) -> bool {
        let link = format!("/proc/{}/fd/{}", self.thread, self.arguments[0]);
        fs::symlink_metadata(link).is_ok_and(|link| !link.permissions().readonly())
    }
}

impl std::fmt::Display for Call {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{:?} (call {}) of /{}", self.kind, self.number, self.path.display())
    }
}

/// Holds back the calls that a test picks, until it releases them or this is dropped.
#[derive(Default)]
pub struct Gate(Arc<Mutex<Option<Vec<Call>>>>);

impl Gate {
    /// A judge for [`supervise`]. It holds nothing before [`Gate::shut`].
    pub fn judge(
        &self,
        picks: impl Fn(&Call) -> bool + Send + 'static,
    ) -> impl FnMut(Call) + Send + 'static {
        let held = self.0.clone();
        move |call| {
            if let Some(held) = held.lock().unwrap().as_mut().filter(|_| picks(&call)) {
                held.push(call);
            }
        }
    }

    pub fn shut(&self) {
        self.0.lock().unwrap().get_or_insert_default();
    }

    pub fn held(&self) -> usize {
        self.0.lock().unwrap().as_ref().map_or(0, Vec::len)
    }

    pub fn release(&self) {
        self.0.lock().unwrap().take();
    }
}

impl Drop for Gate {
    fn drop(&mut self) {
        self.release();
    }
}

/// Starts `command`, and gives `judge` each of its calls on what lies under `top`. Needs root.
pub fn supervise(
    command: &mut Command,
    top: &Path,
    judge: impl FnMut(Call) + Send + 'static,
) -> Child {
    let (top, (send, receive)) = (top.canonicalize().unwrap(), mpsc::channel());
    std::thread::spawn(move || serve(&Arc::new(receive.recv().unwrap()), &top, judge));
    // A filter stays with its thread and passes to children, so a thread is spent on it.
    let spawn = || {
        send.send(install_filter()).unwrap();
        command.spawn().unwrap()
    };
    std::thread::scope(|scope| scope.spawn(spawn).join().unwrap())
}

fn install_filter() -> OwnedFd {
    let step = |code: u32, k, jf| libc::sock_filter { code: code as u16, jt: 0, jf, k };
    let mut steps = vec![step(libc::BPF_LD | libc::BPF_W | libc::BPF_ABS, 0, 0)];
    for &number in CALLS.iter().flat_map(|row| row.2) {
        steps.push(step(libc::BPF_JMP | libc::BPF_JEQ, number as u32, 1));
        steps.push(step(libc::BPF_RET, libc::SECCOMP_RET_USER_NOTIF, 0));
    }
    steps.push(step(libc::BPF_RET, libc::SECCOMP_RET_ALLOW, 0));
    let program = libc::sock_fprog { len: steps.len() as u16, filter: steps.as_mut_ptr() };
    let (mode, flags) = (libc::SECCOMP_SET_MODE_FILTER, libc::SECCOMP_FILTER_FLAG_NEW_LISTENER);
    // SAFETY: the program outlives the call, which copies it.
    let listener = unsafe { libc::syscall(libc::SYS_seccomp, mode, flags, &raw const program) };
    assert!(listener >= 0, "this test needs seccomp: {}", std::io::Error::last_os_error());
    // SAFETY: the descriptor is new, and nothing else owns it.
    unsafe { OwnedFd::from_raw_fd(listener as i32) }
}

/// Returns once no process has the filter any more.
fn serve(listener: &Arc<OwnedFd>, top: &Path, mut judge: impl FnMut(Call)) {
    // SAFETY: the request takes a number. Where the kernel knows it, a caller and this thread hand
    // one processor back and forth, which is much faster.
    unsafe { libc::ioctl(listener.as_raw_fd(), libc::SECCOMP_IOCTL_NOTIF_SET_FLAGS, 1_u64) };
    let mut waiting = libc::pollfd { fd: listener.as_raw_fd(), events: libc::POLLIN, revents: 0 };
    loop {
        // SAFETY: all zeros is a value of this plain struct, and the one that the kernel wants.
        let mut notice: libc::seccomp_notif = unsafe { std::mem::zeroed() };
        // SAFETY: it gets one `pollfd`, and a count of one.
        unsafe { libc::poll(&raw mut waiting, 1, -1) };
        if waiting.revents & libc::POLLHUP != 0 {
            return;
        }
        // SAFETY: the notice is of the type that the request fills.
        if unsafe { libc::ioctl(waiting.fd, libc::SECCOMP_IOCTL_NOTIF_RECV, &raw mut notice) } < 0 {
            continue;
        }
        let flags = libc::SECCOMP_USER_NOTIF_FLAG_CONTINUE as u32;
        let response = libc::seccomp_notif_resp { id: notice.id, val: 0, error: 0, flags };
        let reply = Reply { listener: listener.clone(), response };
        let (thread, number, arguments) = (notice.pid, notice.data.nr.into(), notice.data.args);
        let &(kind, naming, _) = CALLS.iter().find(|row| row.2.contains(&number)).unwrap();
        if let Some(path) = named_path(thread, naming, arguments)
            && let Ok(path) = path.strip_prefix(top)
        {
            judge(Call { kind, number, path: path.into(), arguments, thread, reply });
        }
    }
}

fn named_path(thread: u32, naming: Naming, arguments: [u64; 6]) -> Option<PathBuf> {
    let (mut directory, address) = match naming {
        Naming::Descriptor => (arguments[0] as i32, 0),
        Naming::Path => (libc::AT_FDCWD, arguments[0]),
        Naming::At(place) => (arguments[place] as i32, arguments[place + 1]),
    };
    let mut bytes = [0; 4096];
    if address != 0 {
        File::open(format!("/proc/{thread}/mem")).ok()?.read_at(&mut bytes, address).ok()?;
    }
    let mut path =
        Path::new(OsStr::from_bytes(CStr::from_bytes_until_nul(&bytes).ok()?.to_bytes()));
    if let Ok(rest) = path.strip_prefix("/proc/self/fd") {
        let mut parts = rest.iter();
        directory = parts.next()?.to_str()?.parse().ok()?;
        path = parts.as_path();
    }
    let link = if directory == libc::AT_FDCWD { "cwd".into() } else { format!("fd/{directory}") };
    Some(fs::read_link(format!("/proc/{thread}/{link}")).ok()?.join(path))
}
