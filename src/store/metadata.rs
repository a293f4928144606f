//! Carries owner, mode, times and extended attributes from one entry to another.

use std::os::fd::AsFd;

use rustix::buffer::spare_capacity;
use rustix::fs::{AtFlags, CWD, FileType, Gid, Mode, Stat, Timespec, Timestamps, Uid, XattrFlags};
use rustix::io::Errno;

use crate::error::Result;
use crate::system::path_of;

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

/// Makes `to` like `from`, whose `stat` this is. As `cp -a` does, it leaves out an owner or an
/// attribute that the caller may not set or that the filesystem cannot hold.
pub fn copy(from: impl AsFd, stat: &Stat, to: impl AsFd) -> Result<()> {
    let has_owner = copy_owner(stat, &to)?;
    let skip_refusal = |result| {
        if matches!(result, Err(Errno::PERM | Errno::OPNOTSUPP | Errno::NODATA)) {
            Ok(())
        } else {
            result
        }
    };
    if !FileType::from_raw_mode(stat.st_mode).is_symlink() {
        // One may have been inherited from the directory.
        skip_refusal(rustix::fs::removexattr(path_of(&to), "system.posix_acl_access"))?;
        for name in xattr_names(&from)?.split(|&byte| byte == 0).filter(|name| !name.is_empty()) {
            skip_refusal(xattr(&from, name).and_then(|value| {
                rustix::fs::setxattr(path_of(&to), name, &value, XattrFlags::empty())
            }))?;
        }
        let mode = Mode::from_raw_mode(stat.st_mode);
        rustix::fs::chmod(
            path_of(&to),
            if has_owner { mode } else { mode - Mode::SUID - Mode::SGID },
        )?;
    }
    Ok(rustix::fs::utimensat(CWD, path_of(&to), &times(stat), AtFlags::empty())?)
}
