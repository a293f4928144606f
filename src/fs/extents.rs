//! A file's size and its holes.

use rustix::fs::{FallocateFlags, OFlags};
use rustix::io::Errno;

use super::attributes::drop_privileges;
use super::filesystem::Filesystem;
use super::handles::HandleId;
use super::nodes::NodeId;
use crate::error::Result;

impl Filesystem {
    pub(super) fn resize(&self, id: NodeId, size: u64, through_handle: bool) -> Result<()> {
        if through_handle && let Some(file) = self.handles.file_of(id) {
            return file.truncate(size);
        }
        if size > 0 {
            return self.with_file(id, |file| file.truncate(size));
        }
        // This way empties a damaged file too.
        self.release(self.open(id, OFlags::RDWR | OFlags::TRUNC, false)?.0)
    }

    /// Compressed text cannot have space set aside, so this only sets the size and makes holes.
    pub fn allocate(
        &self,
        id: HandleId,
        offset: u64,
        length: u64,
        mode: FallocateFlags,
        drops_privileges: bool,
    ) -> Result<()> {
        let file = &self.handles.get(id)?.file;
        let zeroing = FallocateFlags::PUNCH_HOLE | FallocateFlags::ZERO_RANGE;
        if !(zeroing | FallocateFlags::KEEP_SIZE).contains(mode) {
            return Err(Errno::OPNOTSUPP.into());
        }
        if drops_privileges {
            drop_privileges(file.disk().file())?;
        }
        if mode.intersects(zeroing) {
            file.zero(offset, length)?;
        }
        let end = offset.saturating_add(length);
        if !mode.contains(FallocateFlags::KEEP_SIZE) && end > file.size() {
            file.truncate(end)
        } else {
            Ok(())
        }
    }

    /// `SEEK_HOLE` or `SEEK_DATA`. The kernel does not write mapped pages back before it asks, so
    /// while someone else may have such pages, all of the file counts as data.
    pub fn seek(&self, id: HandleId, offset: u64, wants_hole: bool) -> Result<u64> {
        let handle = self.handles.get(id)?;
        let file = &handle.file;
        let is_all_data = self.handles.has_other_mappers(&handle);
        let found = match wants_hole {
            _ if offset >= file.size() => None,
            true if is_all_data => Some(file.size()),
            false if is_all_data => Some(offset),
            true => Some(file.next_hole(offset)?),
            false => file.next_data(offset)?,
        };
        Ok(found.ok_or(Errno::NXIO)?)
    }
}
