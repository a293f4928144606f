//! Carries owner, mode, times and extended attributes from one entry to another.

use std::os::fd::AsFd;

use rustix::buffer::spare_capacity;
use rustix::fs::{
    AtFlags, CWD, FileType, Gid, Mode, Stat, Timespec, Timestamps, UTIME_OMIT, Uid, XattrFlags,
};
use rustix::io::Errno;

use crate::error::Result;
use crate::system::path_of;

pub const ACCESS_ACL: &str = "system.posix_acl_access";
pub const DEFAULT_ACL: &str = "system.posix_acl_default";
/// The most that the kernel takes for a value or a list of names.
const XATTR_MAX: usize = 64 << 10;

pub fn times(stat: &Stat) -> Timestamps {
    Timestamps {
        last_access: Timespec { tv_sec: stat.st_atime as _, tv_nsec: stat.st_atime_nsec as _ },
        last_modification: Timespec {
            tv_sec: stat.st_mtime as _,
            tv_nsec: stat.st_mtime_nsec as _,
        },
    }
}

/// The names of an entry's extended attributes, each ended by a zero byte.
pub fn xattr_names(held: impl AsFd) -> Result<Vec<u8>, Errno> {
    let mut names = Vec::with_capacity(XATTR_MAX);
    match rustix::fs::listxattr(path_of(&held), spare_capacity(&mut names)) {
        Ok(_) | Err(Errno::OPNOTSUPP) => Ok(names),
        Err(errno) => Err(errno),
    }
}

pub fn xattr(held: impl AsFd, name: impl rustix::path::Arg) -> Result<Vec<u8>, Errno> {
    let mut value = Vec::with_capacity(XATTR_MAX);
    rustix::fs::getxattr(path_of(&held), name, spare_capacity(&mut value)).map(|_| value)
}

/// What [`copy`] carries, to tell whether it has changed since. Any reader may move the access time.
#[derive(PartialEq, Eq)]
pub struct Snapshot {
    mode_and_owner: [u32; 3],
    xattrs: Vec<(Vec<u8>, Option<Vec<u8>>)>,
}

impl Snapshot {
    pub fn of(held: impl AsFd) -> Result<(Self, Stat)> {
        let stat = {
            let _modes = crate::system::lock_modes();
            rustix::fs::fstat(&held)?
        };
        let value = |name: &[u8]| match xattr(&held, name) {
            Err(Errno::NODATA) => Ok((name.to_vec(), None)),
            value => value.map(|value| (name.to_vec(), Some(value.clone()))),
        };
        let names = xattr_names(&held)?;
        let names = names.split(|&byte| byte == 0).filter(|name| !name.is_empty());
        let xattrs = names.map(value).collect::<Result<_, _>>()?;
        let mode_and_owner = [stat.st_mode, stat.st_uid, stat.st_gid];
        Ok((Self { mode_and_owner, xattrs }, stat))
    }
}

/// Gives `to` the owner and group of `stat`. Tells whether that was allowed.
pub fn copy_owner(stat: &Stat, to: impl AsFd) -> Result<bool> {
    match rustix::fs::chownat(
        to,
        "",
        Some(Uid::from_raw(stat.st_uid)),
        Some(Gid::from_raw(stat.st_gid)),
        AtFlags::EMPTY_PATH,
    ) {
        Err(Errno::PERM | Errno::INVAL) => Ok(false),
        changed => Ok(changed.map(|()| true)?),
    }
}

/// Makes `to` like `from`, whose `stat` this is, and gives it these `times`. As `cp -a` does, it
/// leaves out an owner or an attribute that the caller may not set or that the filesystem cannot hold.
pub fn copy(from: impl AsFd, stat: &Stat, times: &Timestamps, to: impl AsFd) -> Result<()> {
    let (has_owner, path) = (copy_owner(stat, &to)?, path_of(&to));
    if !FileType::from_raw_mode(stat.st_mode).is_symlink() {
        // One may have been inherited from the directory.
        match rustix::fs::removexattr(&path, ACCESS_ACL) {
            Ok(()) | Err(Errno::PERM | Errno::OPNOTSUPP | Errno::NODATA) => {}
            Err(errno) => return Err(errno.into()),
        }
        for name in xattr_names(&from)?.split(|&byte| byte == 0).filter(|name| !name.is_empty()) {
            let value = match xattr(&from, name) {
                Err(Errno::NODATA) => continue,
                value => value?,
            };
            match rustix::fs::setxattr(&path, name, &value, XattrFlags::empty()) {
                Err(errno @ (Errno::PERM | Errno::OPNOTSUPP)) => warn_once(name, errno),
                set => set?,
            }
        }
        let mode = Mode::from_raw_mode(stat.st_mode);
        rustix::fs::chmod(&path, if has_owner { mode } else { mode - Mode::SUID - Mode::SGID })?;
    }
    Ok(rustix::fs::utimensat(CWD, path, times, AtFlags::empty())?)
}

fn warn_once(name: &[u8], errno: Errno) {
    static WARNED: std::sync::Once = std::sync::Once::new();
    WARNED.call_once(|| {
        log::warn!(
            "some extended attributes cannot be kept, such as {}: {errno}",
            name.escape_ascii()
        );
    });
}

/// The times for a stored file: its modification time is in its header, and the backing file's is a stamp.
pub fn access_time(stat: &Stat) -> Timestamps {
    Timestamps { last_modification: Timespec { tv_sec: 0, tv_nsec: UTIME_OMIT }, ..times(stat) }
}

/// Runs `write`, which changes nothing that a user sees, and puts back the set-id bits and the
/// capabilities that any write clears.
pub fn keeping_privileges(file: impl AsFd, write: impl FnOnce() -> Result<()>) -> Result<()> {
    const CAPABILITIES: &str = "security.capability";
    let mode = || {
        let _modes = crate::system::lock_modes();
        rustix::fs::fstat(&file).map(|stat| Mode::from_raw_mode(stat.st_mode))
    };
    let before = mode()?;
    let is_program = before.intersects(Mode::XUSR | Mode::XGRP | Mode::XOTH);
    let capabilities = match is_program.then(|| xattr(&file, CAPABILITIES)) {
        Some(Err(Errno::NODATA | Errno::OPNOTSUPP)) => None,
        value => value.transpose()?,
    };
    write()?;
    if let Some(value) = capabilities {
        rustix::fs::fsetxattr(&file, CAPABILITIES, &value, XattrFlags::empty())?;
    }
    if before.intersects(Mode::SUID | Mode::SGID) && mode()? != before {
        rustix::fs::fchmod(&file, before)?;
    }
    Ok(())
}
