//! Renaming, replacing and exchanging names.

use std::ffi::OsStr;
use std::os::fd::OwnedFd;
use std::sync::Arc;

use rustix::fs::RenameFlags;
use rustix::io::Errno;

use super::filesystem::Filesystem;
use super::nodes::{Identity, Naming, NodeId};
use crate::error::{IfPresent, Result};
use crate::store::Removal;
use crate::store::backing::names::{self, Found};
use crate::store::backing::temporary::rename_to_free;
use crate::system;

fn is_directory(stat: &rustix::fs::Stat) -> bool {
    system::kind(stat).is_dir()
}

impl Filesystem {
    /// Gives the node that had the new name before, if there is one.
    pub fn rename(
        &self,
        from: (NodeId, &OsStr),
        to: (NodeId, &OsStr),
        flags: RenameFlags,
    ) -> Result<Option<NodeId>> {
        self.require_writable()?;
        if !(RenameFlags::NOREPLACE | RenameFlags::EXCHANGE).contains(flags) {
            return Err(Errno::INVAL.into());
        }
        let _moving = self.moving.read();
        let is_exchange = flags.contains(RenameFlags::EXCHANGE);
        let moving: &[_] = if is_exchange { &[from, to] } else { &[from] };
        for &(parent, name) in moving {
            let stat = {
                let _namespace = self.namespace.read();
                names::find(self.directory(parent)?, name)?.stat
            };
            let id = self.nodes.lock().find(Identity::new(&stat, 0));
            if let Some(id) = id {
                self.update_header(id)?;
            }
        }
        let namespace = self.namespace.write();
        let old_parent = self.directory(from.0)?;
        let new_parent = self.directory(to.0)?;
        let moved = names::find(&old_parent, from.1)?;
        let replaced = names::find(&new_parent, to.1).if_present()?;
        let removal = match &replaced {
            Some(other) if !is_exchange => self.engine.begin_removal(&other.held, &other.stat)?,
            _ => Removal::Name,
        };
        let last_name = removal.last_name();
        let roster = self.engine.roster()?;
        roster.begin_move()?;
        let old_path = roster.path_of(&moved.held);
        let target = names::prepare(&new_parent, to.1, is_directory(&moved.stat))?;
        let rename = || match &replaced {
            Some(other)
                if is_exchange && is_directory(&other.stat) != is_directory(&moved.stat) =>
            {
                exchange_unlike((&old_parent, from.1, &moved), (&new_parent, &target, other))
            }
            Some(other) if is_directory(&other.stat) && flags.is_empty() => {
                // If that fails and a note stays, the rename says so.
                let _ = self.clear_hidden_entries(&other.held);
                Ok(rustix::fs::renameat(&old_parent, &moved.stored, &new_parent, &target)?)
            }
            _ if is_exchange => exchange((&old_parent, &moved.stored), (&new_parent, &target)),
            // The kernel has made sure of NOREPLACE, which not every backing filesystem knows.
            _ => Ok(rustix::fs::renameat(&old_parent, &moved.stored, &new_parent, &target)?),
        };
        let stats = match &replaced {
            Some(other) if is_exchange => vec![other.stat, moved.stat],
            _ => vec![moved.stat],
        };
        let renamed = self.engine.parity()?.renaming(&stats, rename);
        self.note_moved(to.0, to.1);
        if is_exchange {
            self.note_moved(from.0, from.1);
        }
        names::tidy(&old_parent, &moved.stored);
        names::tidy(&new_parent, &target);
        renamed?;
        self.engine.note_removed(removal);
        let new_path = roster.path_in(&new_parent, &target);
        let exchanged = replaced.as_ref().filter(|_| is_exchange).map(|other| {
            let back = names::stored(from.1, is_directory(&other.stat));
            (roster.path_in(&new_parent, &other.stored), roster.path_in(&old_parent, &back))
        });
        roster.note_moved((old_path, new_path), exchanged);

        let mut nodes = self.nodes.lock();
        let replaced = replaced.map(|Found { held, stat, .. }| (Arc::new(held), stat));
        let other = replaced
            .as_ref()
            .and_then(|(held, stat)| nodes.remove_name(Identity::new(stat, 0), to.0, to.1, held));
        let held = Arc::new(moved.held);
        let id = nodes.remove_name(Identity::new(&moved.stat, 0), from.0, from.1, &held);
        if let Some(id) = id {
            nodes.add_name(id, to.0, to.1);
        }
        match other {
            Some(other) if is_exchange => {
                nodes.add_name(other, from.0, from.1);
            }
            Some(other) if last_name.is_some() => nodes.get_mut(other)?.naming = Naming::Unnamed,
            _ => {}
        }
        drop(nodes);
        // The rename is done. A node that cannot follow its file is looked up afresh.
        if let Some(id) = id {
            let _ = self.follow(id, held);
        }
        drop(namespace);
        if let Some(commit) = last_name {
            self.engine.withdraw_or_warn(commit);
        }
        self.note_changed(old_parent).and(self.note_changed(new_parent))?;
        Ok(other)
    }
}

fn exchange(one: (&OwnedFd, &OsStr), other: (&OwnedFd, &OsStr)) -> Result<()> {
    match rustix::fs::renameat_with(one.0, one.1, other.0, other.1, RenameFlags::EXCHANGE) {
        // Passed on, this would make the kernel refuse all flags from now on.
        Err(Errno::NOSYS) => Err(Errno::INVAL.into()),
        exchanged => Ok(exchanged?),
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
    rename_to_free((parent, &one.stored), (other_parent, target))?;
    let undo = |_: &_| _ = rustix::fs::renameat(other_parent, target, parent, &one.stored);
    rename_to_free((other_parent, &other.stored), (parent, &back)).inspect_err(undo)?;
    names::tidy(other_parent, &other.stored);
    Ok(())
}
