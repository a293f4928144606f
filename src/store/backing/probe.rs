//! Finds out what a backing filesystem can do, by trying it on a few files in the store's home.

use std::fs::File;
use std::os::fd::OwnedFd;
use std::os::unix::fs::FileExt;

use rustix::fs::{AtFlags, FileType, Mode, OFlags, RenameFlags, Timespec, Timestamps, XattrFlags};
use rustix::io::Errno;

use super::{metadata, names, temporary};
use crate::error::{Error, IfPresent, Result};
use crate::system;

/// A file to try things on. It goes when this is dropped, with the other names that were tried.
struct Probe<'a> {
    home: &'a OwnedFd,
    name: String,

    others: Vec<String>,
}

impl<'a> Probe<'a> {
    fn new(home: &'a OwnedFd) -> Result<(Self, File)> {
        let probe = Self { home, name: temporary::name(), others: Vec::new() };
        let file = probe.create(&probe.name)?;
        Ok((probe, file))
    }

    fn create(&self, name: &str) -> Result<File, Errno> {
        let flags = OFlags::RDWR | OFlags::CREATE | OFlags::EXCL | OFlags::CLOEXEC;
        rustix::fs::openat(self.home, name, flags, Mode::RUSR | Mode::WUSR).map(File::from)
    }

    fn other(&mut self, suffix: &str) -> String {
        self.others.push(format!("{}{suffix}", self.name));
        format!("{}{suffix}", self.name)
    }
}

impl Drop for Probe<'_> {
    /// What cannot be removed is left to `gc`.
    fn drop(&mut self) {
        for name in self.others.iter().chain([&self.name]) {
            let _ = rustix::fs::unlinkat(self.home, name, AtFlags::empty());
        }
    }
}

/// Whether a call is one that the filesystem can do.
fn works<T>(result: Result<T, Errno>) -> Result<bool> {
    match result {
        Err(errno) if system::is_refusal(errno) => Ok(false),
        result => Ok(result.map(|_| true)?),
    }
}

/// Whether the filesystem has hard links that behave as such. On sshfs each shows as a file of its
/// own, so a source would pass for a file that nothing draws on, and be emptied.
pub fn has_links(home: &OwnedFd) -> Result<bool> {
    let (mut probe, file) = Probe::new(home)?;
    if system::inode(&rustix::fs::fstat(&file)?) == system::inode(&rustix::fs::fstat(home)?) {
        return Err(Error::unsupported("the backing filesystem gives all files one inode number"));
    }
    let second = probe.other("-link");
    if !works(system::link(&file, home, &second))? {
        return Ok(false);
    }
    let linked = system::open_regular(home, &second, OFlags::RDONLY)?;
    let one = rustix::fs::fstat(&file)?;
    let other = rustix::fs::fstat(&linked)?;
    if (one.st_nlink, other.st_nlink, system::inode(&one)) != (2, 2, system::inode(&other)) {
        return Ok(false);
    }
    file.write_all_at(b"x", 0)?;
    Ok(linked.read_at(&mut [0], 0)? == 1)
}

/// Whether the owner and times of a symbolic link in `directory`'s filesystem can be set. SFTP sets
/// those of its target instead, which may be anybody's file.
pub fn can_change_symlinks(directory: &OwnedFd) -> Result<bool> {
    if system::is_local(directory)? {
        return Ok(true);
    }
    let mut probe = Probe { home: directory, name: temporary::name(), others: Vec::new() };
    let link = probe.other("-symlink");
    let now = system::now();
    if !works(rustix::fs::symlinkat(&probe.name, directory, &link))? {
        return Ok(false);
    }
    let times = Timestamps { last_access: now, last_modification: now };
    match rustix::fs::utimensat(directory, link, &times, AtFlags::SYMLINK_NOFOLLOW) {
        Err(Errno::NOENT) => Ok(false),
        set => works(set),
    }
}

/// What the filesystem lacks, and the mount therefore too.
pub fn missing_features(home: &OwnedFd) -> Result<Vec<&'static str>> {
    const TIME: Timespec = Timespec { tv_sec: 1_000_000_000, tv_nsec: 123_456_789 };
    // No other user need exist in a container.
    let user = rustix::process::geteuid().as_raw();
    // Version 2, and then the owner, that user, the group, the mask and others, with their rights.
    let acl = [2, 0x6_0001, !0, 0x4_0002, user, 0x4, !0, 0x4_0010, !0, 0x20, !0];
    let (mut probe, file) = Probe::new(home)?;
    let name = probe.name.clone();
    let stat = || rustix::fs::fstat(&file);
    let set_xattr =
        |name, value| works(rustix::fs::fsetxattr(&file, name, value, XattrFlags::empty()));
    let times = Timestamps { last_access: TIME, last_modification: TIME };
    let has_times = works(rustix::fs::futimens(&file, &times))? && stat()?.st_mtime == TIME.tv_sec;
    let has_nanoseconds = stat()?.st_mtime_nsec as i64 == TIME.tv_nsec;
    let earlier = Timespec { tv_sec: TIME.tv_sec - 1, ..TIME };
    let only_access = Timestamps { last_access: earlier, ..metadata::access_time(&stat()?) };
    let has_single_times =
        works(rustix::fs::futimens(&file, &only_access))? && stat()?.st_atime == earlier.tv_sec;
    let has_modes = works(rustix::fs::fchmod(&file, Mode::from_raw_mode(0o750)))?
        && stat()?.st_mode & 0o777 == 0o750;
    let long = probe.other(&"x".repeat(names::NAME_MAX - name.len()));
    let second = probe.other("-second");
    let symlink = probe.other("-symlink");
    probe.create(&second)?;
    let unnamed = OFlags::TMPFILE | OFlags::RDWR | OFlags::CLOEXEC;
    let owner = rustix::fs::Uid::from_raw(stat()?.st_uid ^ 1);
    let features = [
        ("hard links (so sources are kept as copies)", has_links(home)?),
        (
            "symbolic links to any target",
            works(rustix::fs::symlinkat("../../target", home, &symlink))?
                && works(rustix::fs::readlinkat(home, &symlink, Vec::new()))?,
        ),
        ("owners and times of symbolic links", can_change_symlinks(home)?),
        (
            "special files",
            works(rustix::fs::mknodat(home, probe.other("-pipe"), FileType::Fifo, Mode::RUSR, 0))?,
        ),
        ("names of 255 bytes", works(probe.create(&long))?),
        (
            "case-sensitive names",
            system::open_entry(home, name.to_uppercase()).if_present()?.is_none(),
        ),
        ("modes", has_modes),
        ("times that can be set (so a backup must compare contents)", has_times),
        ("exact times, but for a file's mtime", has_nanoseconds && has_single_times),
        ("extended attributes", set_xattr("user.folcafs", b"1")?),
        ("ACLs", set_xattr(metadata::ACCESS_ACL, acl.map(u32::to_le_bytes).as_flattened())?),
        ("O_TMPFILE", works(rustix::fs::openat(home, ".", unnamed, Mode::RUSR))?),
        (
            "RENAME_EXCHANGE",
            works(rustix::fs::renameat_with(home, &name, home, &second, RenameFlags::EXCHANGE))?,
        ),
        (
            "owners that root can set (so all files belong to one user)",
            !system::is_root()
                || works(rustix::fs::fchown(&file, Some(owner), None))?
                    && stat()?.st_uid == owner.as_raw(),
        ),
    ];
    Ok(features.into_iter().filter(|(_, is_there)| !is_there).map(|(name, _)| name).collect())
}
