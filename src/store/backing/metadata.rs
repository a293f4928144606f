//! Carries owner, mode, times and extended attributes from one entry to another.

use std::os::fd::AsFd;

use rustix::buffer::spare_capacity;
use rustix::fs::{
    AtFlags, CWD, Gid, Mode, Stat, Timespec, Timestamps, UTIME_OMIT, Uid, XattrFlags,
};
use rustix::io::Errno;

use crate::error::Result;
use crate::format::Attributes;
use crate::system::path_of;

pub const ACCESS_ACL: &str = "system.posix_acl_access";
pub const DEFAULT_ACL: &str = "system.posix_acl_default";
/// The most that the kernel takes for a value or a list of names.
const XATTR_MAX: usize = 64 << 10;

pub fn times(stat: &Stat) -> Timestamps {
    Attributes::of(stat).times()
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

/// What [`apply`] carries, to tell whether it has changed since. Any reader may move the access time.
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

/// The attributes of the entry `held`, whose `stat` this is.
pub fn read(held: impl AsFd, stat: &Stat) -> Result<Attributes> {
    let mut attributes = Attributes::of(stat);
    if attributes.kind().is_symlink() {
        return Ok(attributes);
    }
    for name in xattr_names(&held)?.split(|&byte| byte == 0).filter(|name| !name.is_empty()) {
        let mut value = match xattr(&held, name) {
            Err(Errno::NODATA) => continue,
            value => value?,
        };
        value.shrink_to_fit();
        attributes.xattrs.push((name.to_vec(), value));
    }
    Ok(attributes)
}

/// Gives `to` the owner and group of `attributes`. Tells whether that was allowed.
pub fn set_owner(attributes: &Attributes, to: impl AsFd) -> Result<bool> {
    // To `chown` this number means no change, which must not pass for a change.
    if attributes.uid == u32::MAX || attributes.gid == u32::MAX {
        return Ok(false);
    }
    let owner = Some(Uid::from_raw(attributes.uid));
    let group = Some(Gid::from_raw(attributes.gid));
    match rustix::fs::chownat(to, "", owner, group, AtFlags::EMPTY_PATH) {
        Err(Errno::PERM | Errno::INVAL) => Ok(false),
        changed => Ok(changed.map(|()| true)?),
    }
}

pub fn copy_owner(stat: &Stat, to: impl AsFd) -> Result<bool> {
    set_owner(&Attributes::of(stat), to)
}

/// Gives `to` these `attributes`, but with these `times`. As `cp -a` does, it leaves out an owner or
/// an attribute that the caller may not set or that the filesystem cannot hold.
pub fn apply(attributes: &Attributes, times: &Timestamps, to: impl AsFd) -> Result<()> {
    let has_owner = set_owner(attributes, &to)?;
    let path = path_of(&to);
    if !attributes.kind().is_symlink() {
        // One may have been inherited from the directory.
        match rustix::fs::removexattr(&path, ACCESS_ACL) {
            Ok(()) | Err(Errno::PERM | Errno::OPNOTSUPP | Errno::NODATA) => {}
            Err(errno) => return Err(errno.into()),
        }
        for (name, value) in &attributes.xattrs {
            match rustix::fs::setxattr(&path, &name[..], value, XattrFlags::empty()) {
                Err(errno @ (Errno::PERM | Errno::OPNOTSUPP)) => warn_once(name, errno),
                set => set?,
            }
        }
        let mode = Mode::from_raw_mode(attributes.mode);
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
pub fn only_access_time(accessed: Timespec) -> Timestamps {
    Timestamps {
        last_access: accessed,
        last_modification: Timespec { tv_sec: 0, tv_nsec: UTIME_OMIT },
    }
}

pub fn access_time(stat: &Stat) -> Timestamps {
    only_access_time(times(stat).last_access)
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
