//! Opening, reading, writing and closing files.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use rustix::fs::OFlags;
use rustix::io::Errno;

use super::attributes::drop_privileges;
use super::filesystem::Filesystem;
use super::handles::{Caching, HandleId, writes};
use super::header::{commit_of, version};
use super::nodes::{Naming, NodeId};
use crate::error::{ErrorKind, Result};
use crate::format::Commit;
use crate::store::backing::metadata;
use crate::store::{Bytes, StoredFile};
use crate::system;

impl Filesystem {
    /// The kernel can map files whose handles bypass its cache.
    pub fn allow_bypass(&self) {
        self.handles.may_bypass.store(true, Relaxed);
    }

    pub fn open(
        &self,
        id: NodeId,
        flags: OFlags,
        drops_privileges: bool,
    ) -> Result<(HandleId, Caching)> {
        if writes(flags) {
            self.require_writable()?;
        }
        // The kernel refuses this one too, but only after the file has been emptied.
        let only_truncates = writes(flags) && !writes(flags - OFlags::TRUNC);
        if only_truncates && self.handles.is_running(id) {
            return Err(Errno::TXTBSY.into());
        }
        let opening = self.handles.lock_opening(id);
        let file = match self.handles.file_of(id) {
            Some(file) => file,
            None => self.open_stored(id, flags)?,
        };
        if writes(flags) {
            file.make_writable()?;
            self.follow(id, file.disk().file())?;
        }
        let (handle, caching) = self.add_handle(id, &file, flags)?;
        drop(opening);
        if flags.contains(OFlags::TRUNC) {
            let truncated = file.truncate(0).and_then(|()| {
                if drops_privileges { drop_privileges(file.disk().file()) } else { Ok(()) }
            });
            truncated.inspect_err(|_| drop(self.release(handle)))?;
        }
        Ok((handle, caching))
    }

    fn open_stored(&self, id: NodeId, flags: OFlags) -> Result<Arc<StoredFile>> {
        let (naming, is_size_unknown) =
            self.nodes.lock().get(id).map(|node| (node.naming, node.is_size_unknown))?;
        if naming == Naming::Freed {
            return Err(Errno::STALE.into());
        }
        let (held, _) = self.hold(id)?;
        let reopen =
            || system::reopen(&held, if writes(flags) { OFlags::RDWR } else { OFlags::RDONLY });
        match StoredFile::open(&self.engine, reopen()?) {
            // A damaged file can be replaced like any other.
            Err(error) if error.kind() == ErrorKind::Damaged && flags.contains(OFlags::TRUNC) => {
                StoredFile::create(&self.engine, reopen()?)
            }
            // The writer may have committed between the reads of the header and of the index.
            Err(_) if !self.is_writable && self.attributes(id).is_err() => Err(Errno::STALE.into()),
            // The kernel would append at the size that it has. This makes it ask again.
            Ok(_) if is_size_unknown => Err(Errno::STALE.into()),
            opened => opened
                .and_then(|file| self.require_version(id, Some(file.next_commit())).map(|()| file)),
        }
    }

    pub(super) fn add_handle(
        &self,
        node: NodeId,
        file: &Arc<StoredFile>,
        flags: OFlags,
    ) -> Result<(HandleId, Caching)> {
        let (commit, is_changing) = file.status();
        let version = if is_changing { 0 } else { version(commit) };
        let is_cached = version != 0 && self.nodes.lock().get(node)?.cached_version == version;
        let (handle, caching) = self.handles.add(node, file, flags, is_cached);
        if let Ok(node) = self.nodes.lock().get_mut(node) {
            node.cached_version =
                if writes(flags) || caching == Caching::Bypass { 0 } else { version };
        }
        Ok((handle, caching))
    }

    /// Runs `change` on a file that need not be open, and commits it.
    pub(super) fn with_file(
        &self,
        id: NodeId,
        change: impl FnOnce(&Arc<StoredFile>) -> Result<()>,
    ) -> Result<()> {
        let (handle, _) = self.open(id, OFlags::WRONLY, false)?;
        let changed = change(&self.handles.get(handle)?.file);
        changed.and(self.release(handle))
    }

    /// A file of version 1 has no stamp, so under a new name a backup could take it for the file that
    /// had that name before.
    pub(super) fn update_header(&self, id: NodeId) -> Result<()> {
        let (held, stat) = self.hold(id)?;
        let Some(old) = commit_of(&self.engine, held, &stat)?.filter(|commit| !commit.is_stamped())
        else {
            return Ok(());
        };
        let updated = self.with_file(id, |file| {
            metadata::keeping_privileges(file.disk().file(), || {
                file.set_modified(file.next_commit().modified)
            })
        });
        match updated {
            // A damaged file, or another user's, can be renamed all the same.
            Err(error) if error.is_damage() || error.errno() == libc::EACCES => {
                log::debug!("a file stays at version {}: {error}", old.version);
                Ok(())
            }
            updated => updated,
        }
    }

    /// Closes a handle for good. The kernel has already told the program whether its data was stored.
    pub fn release(&self, id: HandleId) -> Result<()> {
        let handle = self.handles.get(id)?;
        self.handles.end_mapping(&handle);
        let mut flushed = if handle.writes { handle.file.flush() } else { Ok(()) };
        let _opening = self.handles.lock_opening(handle.node);
        if !self.handles.remove(id)? {
            return flushed;
        }
        if handle.file.status().1 {
            flushed = flushed.and(handle.file.abandon_changes());
        }
        if self.nodes.lock().get(handle.node).is_ok_and(|node| node.naming != Naming::Named) {
            self.engine.withdraw_or_warn(handle.file.next_commit());
            self.free_if_removed(handle.node);
        }
        self.handles.close(handle.node);
        flushed
    }

    pub fn read(&self, id: HandleId, offset: u64, count: usize) -> Result<Bytes> {
        let handle = self.handles.get(id)?;
        handle.file.read_ahead(&mut handle.ahead.lock(), offset, count);
        handle.file.read(offset, count).or_else(|error| {
            if self.is_writable {
                return Err(error);
            }
            // What is cached may be from before the writer's `gc`, or from a write in progress.
            self.engine.records.clear();
            let is_outdated = |_: &_| {
                Commit::read(&handle.file.disk())
                    .is_ok_and(|now| version(now) != version(handle.file.next_commit()))
            };
            handle
                .file
                .read(offset, count)
                .map_err(|error| if is_outdated(&error) { Errno::STALE.into() } else { error })
        })
    }

    pub fn write(
        &self,
        id: HandleId,
        offset: u64,
        bytes: &[u8],
        drops_privileges: bool,
    ) -> Result<()> {
        let handle = self.handles.get(id)?;
        if drops_privileges {
            drop_privileges(handle.file.disk().file())?;
        }
        handle.is_unflushed.store(true, Relaxed);
        handle.file.write(Some(offset), bytes)
    }

    /// Called at each `close`. More writes may follow through another descriptor.
    pub fn flush(&self, id: HandleId) -> Result<()> {
        let handle = self.handles.get(id)?;
        handle.is_unflushed.store(false, Relaxed);
        if handle.writes { handle.file.flush() } else { Ok(()) }
    }

    /// The files that may have been changed through a mapping, which the kernel has yet to write back.
    pub fn mapped_files(&self) -> Vec<NodeId> {
        self.handles.mapped()
    }

    /// Commits every open file, and lets go of the store. That counts as a stop in order only if
    /// `earlier` is no error either.
    pub fn stop(&self, earlier: Result<()>) -> Result<()> {
        let flush = |(id, file): (NodeId, Arc<StoredFile>)| {
            let flushed = file.flush().map_err(|error| error.at(self.path(id)));
            self.free_if_removed(id);
            flushed
        };
        let flushed = self.handles.open_files().into_iter().map(flush).fold(earlier, Result::and);
        self.engine.stop(flushed.is_ok()).and(flushed)
    }

    /// Makes a file durable, with its sources and its name.
    pub fn sync(&self, id: HandleId) -> Result<()> {
        let handle = self.handles.get(id)?;
        if !self.is_writable {
            return Ok(());
        }
        handle.file.sync()?;

        let parent = self.nodes.lock().get(handle.node)?.names.last().map(|name| name.parent);
        if let Some(parent) = parent.filter(|_| !handle.has_synced_name.load(Relaxed)) {
            self.sync_directory(parent)?;
            handle.has_synced_name.store(true, Relaxed);
        }
        Ok(())
    }
}
