//! The system's table of mounts: finding a folcafs mount in it, and taking one out.

use std::ffi::OsString;
use std::fmt::Write;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use rustix::io::Errno;
use rustix::mount::UnmountFlags;

use crate::error::{At, Error, ErrorKind, Escaped, Result};

/// The device number of a mounted filesystem. All its bind mounts have the same, and no other has.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Device(u32, u32);

impl Device {
    /// That of the mount that holds `path`, which is absolute and free of links.
    pub fn at(path: &Path) -> Result<Self> {
        let unlisted = || Error::new(ErrorKind::Io, "it is not in the table of mounts").at(path);
        Ok(holder_of(&rows()?, path).ok_or_else(unlisted)?.device)
    }
}

impl std::fmt::Display for Device {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}:{}", self.0, self.1)
    }
}

/// One row of the table.
#[derive(Clone)]
pub struct Mounted {
    id: u64,
    parent: u64,
    is_ours: bool,
    pub device: Device,
    pub mountpoint: PathBuf,
    /// The directory of the filesystem that is seen at the mountpoint.
    pub root: PathBuf,
    pub backing: PathBuf,
    pub is_read_only: bool,
    /// The user whose daemon serves it.
    pub owner: u32,
}

impl Mounted {
    /// Whether it shows packs. `backing` is then a file, a URL or a mere word.
    pub fn has_packs(&self) -> bool {
        self.is_read_only && (self.backing.is_relative() || self.backing.is_file())
    }

    /// Fails for a mount of packs, which has no backing directory.
    pub fn require_store(&self) -> Result<()> {
        if self.has_packs() {
            let cause = "this is a mount of packs; give a pack's own path";
            return Err(Error::usage(cause).at(&self.mountpoint));
        }
        Ok(())
    }

    /// `proc_pid_mountinfo(5)` has the fields.
    fn parse(line: &[u8]) -> Option<Self> {
        fn number<T: std::str::FromStr>(digits: &[u8]) -> Option<T> {
            str::from_utf8(digits).ok()?.parse().ok()
        }
        let fields: Vec<&[u8]> = line.split(|&byte| byte == b' ').collect();
        let [id, parent, device, root, mountpoint, .., kind, source, options] = fields[..] else {
            return None;
        };
        let mut device = device.split(|&byte| byte == b':');
        let mut options = options.split(|&byte| byte == b',');
        Some(Self {
            id: number(id)?,
            parent: number(parent)?,
            is_ours: kind == b"fuse.folcafs",
            device: Device(number(device.next()?)?, number(device.next()?)?),
            mountpoint: unescape(mountpoint),
            root: unescape(root),
            backing: unescape(unescape(source).as_os_str().as_bytes()),
            is_read_only: options.next() == Some(b"ro"),
            owner: options
                .find_map(|option| number(option.strip_prefix(b"user_id=")?))
                .unwrap_or(0),
        })
    }
}

fn rows_of(process: &Path) -> Result<Vec<Mounted>> {
    let path = process.join("mountinfo");
    Ok(std::fs::read(&path)
        .at(path)?
        .split(|&byte| byte == b'\n')
        .filter_map(Mounted::parse)
        .collect())
}

fn rows() -> Result<Vec<Mounted>> {
    rows_of("/proc/self".as_ref())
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

/// Goes from mount to mount as the kernel does on its way to `path`. A `stat` would wait for the
/// daemon, which may be dead or not yet serving, and before Linux 4.16 so would a `statx`.
fn holder_of<'a>(rows: &'a [Mounted], path: &Path) -> Option<&'a Mounted> {
    let mut on_the_way: Vec<_> =
        rows.iter().rev().filter(|row| path.starts_with(&row.mountpoint)).collect();
    on_the_way.sort_by_key(|row| row.mountpoint.as_os_str().len());
    let has_parent =
        |row: &Mounted| on_the_way.iter().any(|other| other.id == row.parent && other.id != row.id);
    let first = on_the_way.iter().position(|row| !has_parent(row))?;
    let mut holder = on_the_way.remove(first);
    while let Some(next) = on_the_way.iter().position(|row| row.parent == holder.id) {
        holder = on_the_way.remove(next);
    }
    Some(holder)
}

/// The folcafs mount that holds `path`, which is absolute and free of links.
pub fn mount_of(path: &Path) -> Result<Option<Mounted>> {
    Ok(holder_of(&rows()?, path).filter(|row| row.is_ours).cloned())
}

/// The folcafs mount that is on top at just this path.
pub fn mount_at(mountpoint: &Path) -> Result<Option<Mounted>> {
    Ok(mount_of(mountpoint)?.filter(|mounted| mounted.mountpoint == mountpoint))
}

/// Every place where a filesystem is mounted, the latest first.
pub fn mounts_of(device: Device) -> Result<Vec<Mounted>> {
    Ok(rows()?.into_iter().rev().filter(|row| row.device == device).collect())
}

/// The mounts of the backing directory at `backing`, which is absolute and free of links.
pub fn mounts_of_store(backing: &Path) -> Result<Vec<Mounted>> {
    Ok(rows()?.into_iter().filter(|row| row.is_ours && row.backing == backing).collect())
}

/// For a message: a process that has a filesystem mounted, in any namespace that can be seen, and where.
pub fn find_anywhere(device: Device) -> Option<(u32, PathBuf)> {
    std::fs::read_dir("/proc").ok()?.flatten().find_map(|entry| {
        let process = entry.file_name().to_str()?.parse().ok()?;
        let row = rows_of(&entry.path()).ok()?.into_iter().find(|row| row.device == device)?;
        Some((process, row.mountpoint))
    })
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

/// Takes a mount away, and never another with it. A `lazy` one goes even while programs use it.
pub fn detach(mounted: &Mounted, lazy: bool) -> Result<()> {
    let mountpoint = &mounted.mountpoint;
    let other =
        rows()?.into_iter().find(|row| row.parent == mounted.id).map(|inner| inner.mountpoint);
    if other.is_some() || Device::at(mountpoint)? != mounted.device {
        let other = Escaped(other.as_ref().unwrap_or(mountpoint));
        let cause = format!(
            "the mount is in use: another filesystem is mounted at {other}; unmount that first"
        );
        return Err(Error::new(ErrorKind::Busy, cause).at(mountpoint));
    }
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
    let output = run_helper(if lazy { "-uz" } else { "-u" }, mountpoint)?;
    if output.status.success() {
        return Ok(());
    }
    Err(Error::new(ErrorKind::Io, output.stderr.trim_ascii().escape_ascii().to_string())
        .at(mountpoint))
}

/// Runs the first helper that there is, among those with which fuser mounts.
fn run_helper(flags: &str, mountpoint: &Path) -> Result<Output> {
    let usual = ["", "/sbin/", "/bin/"].into_iter().flat_map(|directory| {
        ["fusermount3", "fusermount"].map(|name| OsString::from(format!("{directory}{name}")))
    });
    for helper in std::env::var_os("FUSERMOUNT_PATH").into_iter().chain(usual) {
        match Command::new(&helper).args([flags, "--"]).arg(mountpoint).output() {
            Err(error) if matches!(error.raw_os_error(), Some(libc::ENOENT | libc::EACCES)) => {}
            output => return output.at(helper),
        }
    }
    let cause = "to unmount, a user needs fusermount3 or fusermount, and neither was found";
    Err(Error::new(ErrorKind::Io, cause).at(mountpoint))
}
