//! A closed store: only its owner may enter the backing directory, whoever may use the mount.
//!
//! The mode, owner, group and access ACL of the mount's root are then those of the empty directory
//! `.folcafs/root`. Its times and other attributes stay with the backing directory, so that they
//! move, and new entries inherit, as in any other directory.

use std::os::fd::{AsFd, OwnedFd};

use rustix::fs::{AtFlags, Gid, Mode, Stat, Uid, XattrFlags};
use rustix::io::Errno;

use super::metadata::{self, ACCESS_ACL};
use super::names::Listing;
use super::own_files::HOME;
use crate::error::{IfPresent, Result};
use crate::system;

const ROOT: &str = "root";
const UNFINISHED: &str = "root.new";
const OTHERS: Mode = Mode::RWXG.union(Mode::RWXO);

/// The entry that holds the permissions of the mount's root, if the store has one.
pub fn permissions(top: impl AsFd) -> Result<Option<OwnedFd>> {
    let held = system::open_entry(top, HOME).and_then(|home| system::open_entry(home, ROOT));
    let Some(held) = held.if_present()? else { return Ok(None) };
    let is_directory = system::kind(&rustix::fs::fstat(&held)?).is_dir();
    Ok(is_directory.then_some(held))
}

/// Makes the `stat` of the backing directory `top` into that of the mount's root.
pub fn describe(top: impl AsFd, stat: &mut Stat) -> Result<()> {
    let Some(held) = permissions(top)? else { return Ok(()) };
    let kept = rustix::fs::fstat(held)?;
    stat.st_mode = kept.st_mode;
    stat.st_uid = kept.st_uid;
    stat.st_gid = kept.st_gid;
    if (kept.st_ctime, kept.st_ctime_nsec) > (stat.st_ctime, stat.st_ctime_nsec) {
        stat.st_ctime = kept.st_ctime;
        stat.st_ctime_nsec = kept.st_ctime_nsec;
    }
    Ok(())
}

/// Has new entries of `top` inherit their group as the root's `permissions` say.
pub fn pass_on_group(top: impl AsFd, permissions: impl AsFd) -> Result<()> {
    let wanted = rustix::fs::fstat(permissions)?;
    let inherits = mode_of(&wanted).contains(Mode::SGID);
    let present = rustix::fs::fstat(&top)?;
    if inherits && present.st_gid != wanted.st_gid {
        rustix::fs::fchown(&top, None, Some(Gid::from_raw(wanted.st_gid)))?;
    }
    let mut mode = mode_of(&present);
    if mode.contains(Mode::SGID) != inherits {
        mode.toggle(Mode::SGID);
        rustix::fs::fchmod(&top, mode)?;
    }
    Ok(())
}

fn mode_of(stat: &Stat) -> Mode {
    Mode::from_raw_mode(stat.st_mode)
}

/// Whether any but its owner may enter or list the backing directory. No ACL gives more than the
/// group's bits show.
pub fn is_open(top: impl AsFd) -> Result<bool> {
    Ok(mode_of(&rustix::fs::fstat(top)?).intersects(OTHERS))
}

/// Closes a store that has just been made. A directory that holds other things may have other
/// uses, and stays open. So does one whose mode this user cannot set.
pub(super) fn close_if_unused(top: &OwnedFd, home: &OwnedFd) -> Result<()> {
    for entry in Listing::of(top)? {
        let name = entry?.stored;
        if ![".", "..", HOME, "lost+found"].iter().any(|own| name == *own) {
            return Ok(());
        }
    }
    let owner = rustix::fs::fstat(top)?.st_uid;
    if !system::is_root() && owner != rustix::process::geteuid().as_raw() {
        return Ok(());
    }
    match close(top, home) {
        Err(error) if system::is_refusal(Errno::from_raw_os_error(error.errno())) => {
            log::info!("the store stays open: {error}");
            Ok(())
        }
        closed => closed,
    }
}

/// Shuts others out of the backing directory, and leaves the mount's root as it is. It needs no
/// lock: a mount looks for the root's permissions each time.
pub fn close(top: &OwnedFd, home: &OwnedFd) -> Result<()> {
    // A crash after this leaves an open store with the same root.
    if permissions(top)?.is_none() {
        keep_permissions(top, home)?;
    }
    take_back_from_root_owner(top, home)?;
    shut_out_others(top)
}

fn keep_permissions(top: &OwnedFd, home: &OwnedFd) -> Result<()> {
    rustix::fs::unlinkat(home, UNFINISHED, AtFlags::REMOVEDIR).if_present()?;
    rustix::fs::mkdirat(home, UNFINISHED, Mode::RWXU)?;
    let entry = system::open_directory(home, UNFINISHED)?;
    let stat = rustix::fs::fstat(top)?;
    let made = rustix::fs::fstat(&entry)?;
    if (made.st_uid, made.st_gid) != (stat.st_uid, stat.st_gid) {
        let owner = Uid::from_raw(stat.st_uid);
        rustix::fs::fchown(&entry, Some(owner), Some(Gid::from_raw(stat.st_gid)))?;
    }
    match metadata::xattr(top, ACCESS_ACL) {
        Ok(acl) => rustix::fs::fsetxattr(&entry, ACCESS_ACL, &acl, XattrFlags::empty())?,
        // It may have inherited one.
        Err(Errno::NODATA) => remove_acl(&entry)?,
        Err(Errno::OPNOTSUPP) => {}
        Err(errno) => return Err(errno.into()),
    }
    rustix::fs::fchmod(&entry, mode_of(&stat))?;
    rustix::fs::fsync(&entry)?;
    rustix::fs::renameat(home, UNFINISHED, home, ROOT)?;
    Ok(rustix::fs::fsync(home)?)
}

/// In an open store of root's, a `chown` of the mount's root gave away the backing directory too.
fn take_back_from_root_owner(top: &OwnedFd, home: &OwnedFd) -> Result<()> {
    let is_roots_store = rustix::fs::fstat(home)?.st_uid == 0;
    if system::is_root() && is_roots_store && rustix::fs::fstat(top)?.st_uid != 0 {
        rustix::fs::fchown(top, Some(Uid::ROOT), None)?;
    }
    Ok(())
}

fn shut_out_others(top: &OwnedFd) -> Result<()> {
    let inheritance = mode_of(&rustix::fs::fstat(top)?) & Mode::SGID;
    rustix::fs::fchmod(top, Mode::RWXU | inheritance)?;
    remove_acl(top)?;
    // Some filesystems take any mode and keep none.
    if is_open(top)? {
        return Err(Errno::OPNOTSUPP.into());
    }
    Ok(rustix::fs::fsync(top)?)
}

fn remove_acl(directory: &OwnedFd) -> Result<()> {
    match rustix::fs::fremovexattr(directory, ACCESS_ACL) {
        Ok(()) | Err(Errno::NODATA | Errno::OPNOTSUPP) => Ok(()),
        Err(errno) => Err(errno.into()),
    }
}
