//! The system's table of mounts: finding a folcafs mount in it, and taking one out.

use std::ffi::OsString;
use std::fmt::Write;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};
use std::process::Command;

use rustix::io::Errno;
use rustix::mount::UnmountFlags;

use crate::error::{At, Error, ErrorKind, Result};

/// A folcafs mount.
pub struct Mounted {
    pub mountpoint: PathBuf,
    pub backing: PathBuf,
    pub is_read_only: bool,
}

/// The kernel writes space, tab, newline and backslash as three octal digits.
fn unescape(mut field: &[u8]) -> PathBuf {
    let mut bytes = Vec::new();
    while let Some(&byte) = field.split_off_first() {
        let escaped = field
            .get(..3)
            .filter(|_| byte == b'\\')
            .and_then(|digits| u8::from_str_radix(str::from_utf8(digits).ok()?, 8).ok());
        field = &field[if escaped.is_some() { 3 } else { 0 }..];
        bytes.push(escaped.unwrap_or(byte));
    }
    OsString::from_vec(bytes).into()
}

/// What the table shows as the source of a mount. fuser takes only text, so other bytes are spelled
/// as the kernel spells a space.
pub fn source_name(backing: &Path) -> String {
    let mut name = String::new();
    for chunk in backing.as_os_str().as_bytes().utf8_chunks() {
        name += &chunk.valid().replace('\\', "\\134");
        for byte in chunk.invalid() {
            let _ = write!(name, "\\{byte:03o}");
        }
    }
    name
}

/// The folcafs mount that holds `path`, which is absolute and free of links.
pub fn mount_of(path: &Path) -> Result<Option<Mounted>> {
    const TABLE: &str = "/proc/self/mounts";
    let table = std::fs::read(TABLE).at(TABLE)?;
    let rows = table.split(|&byte| byte == b'\n').filter_map(|line| {
        let [source, target, kind, options, ..] =
            line.split(|&byte| byte == b' ').collect::<Vec<_>>()[..]
        else {
            return None;
        };
        let mounted = Mounted {
            mountpoint: unescape(target),
            backing: unescape(unescape(source).as_os_str().as_bytes()),
            is_read_only: options.starts_with(b"ro,"),
        };
        path.starts_with(&mounted.mountpoint).then_some((kind == b"fuse.folcafs", mounted))
    });
    Ok(rows
        .max_by_key(|(_, mounted)| mounted.mountpoint.as_os_str().len())
        .and_then(|(is_ours, mounted)| is_ours.then_some(mounted)))
}

/// As `canonicalize`, but also for a mountpoint whose daemon is gone or that shuts the caller out.
pub fn resolve(mountpoint: &Path) -> Result<PathBuf> {
    let through_parent = |error: std::io::Error| {
        let absolute = std::path::absolute(mountpoint)?;
        match (absolute.parent(), absolute.file_name(), error.raw_os_error()) {
            (
                Some(parent),
                Some(name),
                Some(libc::ENOTCONN | libc::ECONNABORTED | libc::EACCES),
            ) => Ok(parent.canonicalize()?.join(name)),
            _ => Err(error),
        }
    };
    mountpoint.canonicalize().or_else(through_parent).at(mountpoint)
}

/// Whether the daemon of a mount is gone. `statfs` is never answered from a cache.
pub fn is_dead(mountpoint: &Path) -> bool {
    matches!(rustix::fs::statfs(mountpoint), Err(Errno::NOTCONN | Errno::CONNABORTED))
}

/// Takes a mount away. A `lazy` one goes even while programs use it.
pub fn detach(mountpoint: &Path, lazy: bool) -> Result<()> {
    match rustix::mount::unmount(
        mountpoint,
        if lazy { UnmountFlags::DETACH } else { UnmountFlags::empty() },
    ) {
        Err(Errno::PERM) => {}
        Err(Errno::BUSY) => {
            return Err(Error::new(
                ErrorKind::Busy,
                "the mount is in use; close its files and leave its directories",
            )
            .at(mountpoint));
        }
        done => return done.at(mountpoint),
    }
    let output = Command::new("fusermount3")
        .arg(if lazy { "-uz" } else { "-u" })
        .arg("--")
        .arg(mountpoint)
        .output()
        .at("fusermount3")?;
    if output.status.success() {
        return Ok(());
    }
    Err(Error::new(ErrorKind::Io, output.stderr.trim_ascii().escape_ascii().to_string())
        .at(mountpoint))
}
