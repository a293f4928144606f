//! Removing names, and freeing the space of a file that has lost its last.

use std::ffi::OsStr;
use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::time::Duration;

use rustix::fs::{AtFlags, OFlags};
use rustix::io::Errno;

use super::filesystem::Filesystem;
use super::nodes::{Identity, Naming, NodeId};
use crate::error::{IfPresent, Result};
use crate::format::HEADER_BYTES;
use crate::store::backing::names::{self, Found, Listing, Meaning};
use crate::store::backing::{backups, temporary};
use crate::system;

/// A file no longer than this has one block, which it keeps until the kernel forgets it.
const ONE_BLOCK: i64 = 4096;
/// The kernel's word that a file is closed may be overtaken by its removal. Waiting for it delays
/// the removal of a file that really is open, so this is just above a busy scheduler's delays.
const RELEASE_DELAY: Duration = Duration::from_millis(100);

impl Filesystem {
    /// Clears what the mount does not show out of a directory that is otherwise empty: the note of a
    /// long name whose entry a crash has lost, and a replaced file that is still open.
    pub(super) fn clear_hidden_entries(&self, directory: &OwnedFd) -> Result<()> {
        for entry in Listing::of(directory)? {
            let entry = entry?;
            match names::entry_of_note(&entry.stored) {
                Some(noted) => names::tidy(directory, &noted),
                None if entry.meaning != Meaning::Internal => break,
                None if names::is_removed_file(&entry.stored) => {
                    // NFS refuses, and the directory then stays until the file is closed.
                    let home = self.engine.backing()?.home()?;
                    let _ = rustix::fs::renameat(directory, &entry.stored, home, temporary::name());
                }
                None => {}
            }
        }
        Ok(())
    }

    /// Removes a file, or an empty directory. Gives its node, if it has one.
    pub fn remove(
        &self,
        parent: NodeId,
        name: &OsStr,
        wants_directory: bool,
    ) -> Result<Option<NodeId>> {
        self.require_writable()?;
        let namespace = self.namespace.write();
        let directory = self.directory(parent)?;
        let Found { stored, held, stat } = names::find(&directory, name)?;
        let identity = Identity::new(&stat, 0);
        let removal = self.engine.begin_removal(&held, &stat)?;
        let last_name = removal.last_name();
        if wants_directory {
            let remove = || rustix::fs::unlinkat(&directory, &stored, AtFlags::REMOVEDIR);
            match remove() {
                Err(Errno::NOTEMPTY) => {
                    self.clear_hidden_entries(&held).and_then(|()| Ok(remove()?))?;
                }
                removed => removed?,
            }
        } else {
            let id = self.nodes.lock().find(identity);
            let open = id.filter(|&id| self.handles.file_of(id).is_some());
            self.unlink(&directory, &stored, open, last_name.is_some())?;
        }
        self.engine.note_removed(removal);
        names::tidy(&directory, &stored);
        let id = {
            let mut nodes = self.nodes.lock();
            let id = nodes.remove_name(identity, parent, name, &Arc::new(held));
            if let (Some(id), Some(_)) = (id, last_name) {
                nodes.get_mut(id)?.naming = Naming::Removed;
            }
            id
        };
        drop(namespace);
        if let Some(commit) = last_name {
            self.engine.withdraw_or_warn(commit);
            if let Some(id) = id {
                if stat.st_size > ONE_BLOCK {
                    self.handles.await_release(id, RELEASE_DELAY);
                }
                let _opening = self.handles.lock_opening(id);
                if self.handles.file_of(id).is_none() {
                    self.free_if_removed(id);
                }
            }
        }
        self.note_names_changed(directory)?;
        Ok(id)
    }

    /// A network filesystem keeps a file that is in use under another name in its directory, which
    /// could then not be removed. So such a file goes by way of the store's home. For NFS it is in
    /// use as long as it is held, and for FUSE only while it is open. An open file keeps its last
    /// name there until it is closed, since some servers change no attribute of a file without one.
    fn unlink(
        &self,
        directory: &OwnedFd,
        stored: &OsStr,
        open: Option<NodeId>,
        is_last: bool,
    ) -> Result<()> {
        let backing = self.engine.backing()?;
        if !backing.durability.is_local() && (open.is_some() || !system::is_fuse(directory)?) {
            let kept = if is_last { open } else { None };
            let name = kept.map_or_else(temporary::name, |id| temporary::name_of(id.0));
            // It may lie on another filesystem, or the disk may be too full for a new name.
            if rustix::fs::renameat(directory, stored, backing.home()?, &name).is_ok() {
                if kept.is_none() {
                    self.remove_from_home(&name);
                }
                return Ok(());
            }
        }
        Ok(rustix::fs::unlinkat(directory, stored, AtFlags::empty())?)
    }

    fn remove_from_home(&self, name: &str) {
        let remove = || {
            rustix::fs::unlinkat(self.engine.backing()?.home()?, name, AtFlags::empty())
                .if_present()
        };
        if let Err(error) = remove() {
            log::warn!("a removed file keeps its space until a gc after the next mount: {error}");
        }
    }

    /// The inode is held until the kernel forgets it, so that its number is not used again. Its
    /// blocks must go now, unless a backup may be reading them.
    /// The caller holds `opening`, and no handle is in use.
    pub(super) fn free_if_removed(&self, id: NodeId) {
        let held = self
            .nodes
            .lock()
            .get(id)
            .ok()
            .filter(|node| node.naming == Naming::Removed)
            .and_then(|node| node.held.clone());
        if held.is_some()
            && self.engine.backing().is_ok_and(|backing| !backing.durability.is_local())
        {
            self.remove_from_home(&temporary::name_of(id.0));
        }
        let cut = |held| {
            let stat = rustix::fs::fstat(&held)?;
            if stat.st_nlink == 0
                && stat.st_size > ONE_BLOCK
                && system::is_local(&held)?
                && !backups::is_copying(self.engine.backing()?)
            {
                self.nodes.lock().get_mut(id)?.naming = Naming::Freed;
                system::reopen(held, OFlags::WRONLY)?.set_len(HEADER_BYTES)?;
            }
            Ok::<_, crate::Error>(())
        };
        if let Some(Err(error)) = held.map(cut) {
            log::debug!("a removed file keeps its space until the kernel forgets it: {error}");
        }
    }
}
