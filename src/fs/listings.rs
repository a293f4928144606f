//! Open directories. Each has a backing listing of its own, since a position may mean nothing to any
//! other. Positions are the backing directory's, so they stay right while it changes.

use std::ffi::OsStr;

use super::filesystem::Filesystem;
use super::handles::HandleId;
use super::nodes::NodeId;
use crate::error::Result;
use crate::store::backing::durability::sync_directory;
use crate::store::backing::names::{Listed, Listing, Meaning};

impl Filesystem {
    pub fn open_listing(&self, id: NodeId) -> Result<HandleId> {
        Ok(self.handles.add_listing(Listing::of(self.hold(id)?.0)?))
    }

    pub fn close_listing(&self, handle: HandleId) {
        self.handles.remove_listing(handle);
    }

    /// Calls `add` with each entry from the position `from` on, until it gives `false`.
    pub fn list(
        &self,
        handle: HandleId,
        from: i64,
        mut add: impl FnMut(&OsStr, &Listed) -> bool,
    ) -> Result<()> {
        let listing = self.handles.listing(handle)?;
        let mut listing = listing.lock();
        listing.seek(from)?;
        while let Some(mut entry) = listing.next().transpose()? {
            self.engine.parity()?.name(listing.directory()?, &mut entry)?;
            entry.inode = self.nodes.lock().listed_number(entry.inode);
            let name = match &entry.meaning {
                Meaning::Shown(name) => name,
                _ if entry.stored == "." || entry.stored == ".." => &entry.stored,
                _ => continue,
            };
            if !add(name, &entry) {
                break;
            }
        }
        Ok(())
    }

    pub fn sync_directory(&self, id: NodeId) -> Result<()> {
        Ok(sync_directory(self.hold(id)?.0)?)
    }
}
