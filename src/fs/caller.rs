//! The mode and owner of a new entry, which the daemon makes on behalf of its caller.

use std::os::fd::{AsFd, OwnedFd};

use rustix::fs::{AtFlags, Gid, Mode, Uid};
use rustix::io::Errno;

use crate::error::Result;
use crate::store::backing::metadata::DEFAULT_ACL;
use crate::system;

/// Who makes an entry.
#[derive(Clone, Copy)]
pub struct Caller {
    pub user: u32,
    pub group: u32,
    pub umask: u32,
}

impl Caller {
    /// A default ACL takes the place of the umask.
    pub(super) fn mode(self, directory: &OwnedFd, mode: u32) -> Result<Mode> {
        let has_acl =
            || match rustix::fs::getxattr(system::path_of(directory), DEFAULT_ACL, &mut [0u8; 0]) {
                Err(Errno::NODATA | Errno::OPNOTSUPP) => Ok(false),
                found => found.map(|_| true),
            };
        Ok(Mode::from_raw_mode(if mode & self.umask == 0 || has_acl()? {
            mode
        } else {
            mode & !self.umask
        }))
    }

    /// Gives a new entry to the caller. It was made without its set-id bits, which follow now.
    pub(super) fn adopt(self, directory: &OwnedFd, made: impl AsFd, set_id: Mode) -> Result<()> {
        let stat = rustix::fs::fstat(&made)?;
        if (stat.st_uid, stat.st_gid) != (self.user, self.group) {
            let inherits_group =
                Mode::from_raw_mode(rustix::fs::fstat(directory)?.st_mode).contains(Mode::SGID);
            let group = (!inherits_group).then(|| Gid::from_raw(self.group));
            match rustix::fs::chownat(
                &made,
                "",
                Some(Uid::from_raw(self.user)),
                group,
                AtFlags::EMPTY_PATH,
            ) {
                // A daemon that is not root keeps what it makes, but not with a stranger's set-id bits.
                Err(Errno::PERM) if stat.st_uid != self.user => return Ok(()),
                Err(Errno::PERM) => {}
                changed => changed?,
            }
        }
        if !set_id.is_empty() {
            rustix::fs::chmod(system::path_of(&made), Mode::from_raw_mode(stat.st_mode) | set_id)?;
        }
        Ok(())
    }
}
