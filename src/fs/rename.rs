//! Renaming, replacing and exchanging names.

use std::ffi::OsStr;
use std::os::fd::OwnedFd;
use std::sync::Arc;

use rustix::fs::RenameFlags;
use rustix::io::Errno;

use super::namespace::{is_directory, remove_orphan_notes};
use super::nodes::Identity;
use super::{Filesystem, NodeId};
use crate::error::Result;
use crate::store::names::{self, Found};

impl Filesystem {
    pub fn rename(
        &self,
        from: (NodeId, &OsStr),
        to: (NodeId, &OsStr),
        flags: RenameFlags,
    ) -> Result<()> {
        self.require_writable()?;
        if !(RenameFlags::NOREPLACE | RenameFlags::EXCHANGE).contains(flags) {
            return Err(Errno::INVAL.into());
        }
        let namespace = self.namespace.write();
        let (old_parent, new_parent) = (self.directory(from.0)?, self.directory(to.0)?);
        let moved = names::find(&old_parent, from.1)?;
        let replaced = match names::find(&new_parent, to.1) {
            Err(Errno::NOENT) => None,
            found => Some(found?),
        };
        let target = names::prepare(&new_parent, to.1, is_directory(&moved.stat))?;
        let renamed = match &replaced {
            Some(other)
                if flags.contains(RenameFlags::EXCHANGE)
                    && is_directory(&other.stat) != is_directory(&moved.stat) =>
            {
                exchange_unlike((&old_parent, from.1, &moved), (&new_parent, &target, other))
            }
            Some(other) if is_directory(&other.stat) && flags.is_empty() => {
                let _ = remove_orphan_notes(&other.held);
                Ok(rustix::fs::renameat(&old_parent, &moved.stored, &new_parent, &target)?)
            }
            // The kernel has made sure of NOREPLACE, which not every backing filesystem knows.
            _ => rustix::fs::renameat_with(
                &old_parent,
                &moved.stored,
                &new_parent,
                &target,
                flags - RenameFlags::NOREPLACE,
            )
            .map_err(Into::into),
        };
        names::tidy(&old_parent, &moved.stored);
        names::tidy(&new_parent, &target);
        renamed?;

        let mut nodes = self.nodes.lock();
        let replaced = replaced.map(|Found { held, stat, .. }| (Arc::new(held), stat));
        let other = replaced
            .as_ref()
            .and_then(|(held, stat)| nodes.remove_name(Identity::new(stat, 0), to.0, to.1, held));
        if let Some(id) =
            nodes.remove_name(Identity::new(&moved.stat, 0), from.0, from.1, &Arc::new(moved.held))
        {
            nodes.add_name(id, to.0, to.1);
        }
        if flags.contains(RenameFlags::EXCHANGE) {
            other.inspect(|&id| nodes.add_name(id, from.0, from.1));
        } else if let Some((held, _)) = replaced {
            drop((nodes, namespace));
            self.withdraw_if_nameless(held);
        }
        Ok(())
    }
}

/// Exchanges a directory and a file, whose backing names differ. Between its two steps one name
/// stands for both, and nothing is lost.
fn exchange_unlike(
    (parent, name, one): (&OwnedFd, &OsStr, &Found),
    (other_parent, target, other): (&OwnedFd, &OsStr, &Found),
) -> Result<()> {
    let back = names::prepare(parent, name, is_directory(&other.stat))?;
    if back == one.stored || target == other.stored {
        // A long name is the same for both kinds, so the two steps would collide.
        names::tidy(parent, &back);
        return Err(Errno::INVAL.into());
    }
    rustix::fs::renameat_with(parent, &one.stored, other_parent, target, RenameFlags::NOREPLACE)?;
    let undo = |_: &_| _ = rustix::fs::renameat(other_parent, target, parent, &one.stored);
    rustix::fs::renameat_with(other_parent, &other.stored, parent, &back, RenameFlags::NOREPLACE)
        .inspect_err(undo)?;
    names::tidy(other_parent, &other.stored);
    Ok(())
}
