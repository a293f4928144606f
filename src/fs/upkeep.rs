//! Lets `gc`, `fsck` and `scrub` work on a store while programs use its mount.

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use rustix::fs::Mode;

use super::filesystem::Filesystem;
use super::nodes::{Identity, NodeId};
use crate::error::Result;
use crate::ops::upkeep::{Exclusive, Users};
use crate::store::StoredFile;

/// How often a walk catches up with the moves before it holds them back for the last few.
const CATCH_UPS: usize = 4;

impl Filesystem {
    /// An entry has got this name. The caller holds `moving` and `namespace`.
    pub(super) fn note_moved(&self, parent: NodeId, name: &OsStr) {
        if let Some(moved) = &mut *self.moved.lock() {
            moved.insert(self.path(parent).join(name).components().skip(1).collect::<PathBuf>());
        }
    }
}

impl Users for Filesystem {
    fn open_files(&self) -> Vec<Arc<StoredFile>> {
        self.handles.open_files().into_iter().map(|(_, file)| file).collect()
    }

    fn visit_all(&self, visit: &mut dyn FnMut(&Path) -> Result<()>) -> Result<()> {
        let take_moved = || self.moved.lock().replace(BTreeSet::new()).unwrap_or_default();
        let mut visit_all = || {
            take_moved();
            visit(Path::new(""))?;
            for _ in 0..CATCH_UPS {
                take_moved().iter().try_for_each(|path| visit(path))?;
            }
            let _moving = self.moving.write();
            take_moved().iter().try_for_each(|path| visit(path))
        };
        let visited = visit_all();
        *self.moved.lock() = None;
        visited
    }

    fn links_made(&self) -> u64 {
        self.links_made.load(SeqCst)
    }

    fn await_name_changes(&self) {
        drop(self.namespace.write());
    }

    fn exclusively(
        &self,
        file: &File,
        work: &mut dyn FnMut(&dyn Exclusive) -> Result<()>,
    ) -> Result<()> {
        let identity = Identity::new(&rustix::fs::fstat(file)?, 0);
        let id = {
            // A file that is being made has its header by the time that this lock is had.
            let _namespace = self.namespace.write();
            self.nodes.lock().remember(identity)
        };
        let opening = self.handles.lock_opening(id);
        let held = HeldFile { filesystem: self, id, open: self.handles.file_of(id) };
        let done = match &held.open {
            Some(open) => open.while_unchanged(|| work(&held)),
            None => work(&held),
        };
        drop(opening);
        self.forget(id, 1);
        done
    }
}

struct HeldFile<'a> {
    filesystem: &'a Filesystem,
    id: NodeId,
    open: Option<Arc<StoredFile>>,
}

impl Exclusive for HeldFile<'_> {
    fn open_file(&self) -> Option<&StoredFile> {
        self.open.as_deref()
    }

    fn is_changing(&self) -> bool {
        // A writer clears the set-id bits before it takes the file's lock.
        let may_drop_privileges = |open: &StoredFile| {
            let mode =
                rustix::fs::fstat(open.disk().file()).map(|stat| Mode::from_raw_mode(stat.st_mode));
            !mode.is_ok_and(|mode| !mode.intersects(Mode::SUID | Mode::SGID))
                && self.filesystem.handles.has_writer(self.id)
        };
        self.open.as_ref().is_some_and(|open| open.status().1 || may_drop_privileges(open))
    }

    fn change_names(
        &self,
        new: Option<&File>,
        change: &mut dyn FnMut() -> Result<bool>,
    ) -> Result<bool> {
        let Filesystem { engine, attributes, namespace, nodes, .. } = self.filesystem;
        // All that can fail comes first, since the open file must follow its names.
        let prepare = |new: &File| {
            let held = Arc::new(new.try_clone()?.into());
            Ok::<_, crate::Error>((
                StoredFile::open(engine, new.try_clone()?)?,
                rustix::fs::fstat(new)?,
                held,
            ))
        };
        let new = new.map(prepare).transpose()?;
        let _attributes = attributes.write();
        let _namespace = namespace.write();
        let is_replaced = change()?;
        if is_replaced && let Some((new, stat, held)) = new {
            if let Some(open) = &self.open {
                open.continue_as(&new);
            }
            nodes.lock().replace(self.id, &stat, held)?;
        }
        Ok(is_replaced)
    }
}
