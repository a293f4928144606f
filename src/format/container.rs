//! One `.folca` file as a whole: records go in, and a commit makes them its state.
//!
//! Nothing that the last durable commit names, or that is shared, is ever overwritten.

use std::sync::Arc;

use rustix::fs::Timespec;

use super::index::Index;
use super::space::Space;
use super::{Commit, DEFAULT_SEGMENT_SIZE, Disk, Entry, Extent, HEADER_BYTES, MAX_SIZE, VERSION};
use crate::error::{Error, Result};
use crate::ids::{FileNumber, RecordOffset, SegmentNumber};
use crate::wire::{Put, Take, checksum, passes};

const MAX_ROOT_BYTES: u64 = 64 << 10;

/// An open `.folca` file.
pub struct Container {
    disk: Arc<Disk>,
    commit: Commit,
    segment_size: u64,
    index: Index,
    space: Space,
    /// Why a truncation stopped halfway. The index then shows holes that the file never had.
    torn: Option<Error>,
}

impl Container {
    /// Makes `disk` an empty `.folca` file. Any bytes that it has past the header stay untouched.
    pub fn create(disk: Arc<Disk>) -> Result<Self> {
        let commit = Commit::new();
        commit.write(&disk)?;
        Self::at(disk, commit)
    }

    pub fn open(disk: Arc<Disk>) -> Result<Self> {
        let commit = Commit::read(&disk)?;
        Self::at(disk, commit)
    }

    /// The file in the state that `commit` names.
    pub fn at(disk: Arc<Disk>, commit: Commit) -> Result<Self> {
        let length = disk.length()?;
        let mut segment_size = DEFAULT_SEGMENT_SIZE;
        let mut index = Index::default();
        let mut space = Space::unknown(length);
        if commit.root.length > 0 {
            let Extent { offset, length: stored } = commit.root;
            let check = |root: Vec<u8>| {
                let fails =
                    || Error::damaged(format!("the index at byte {offset} fails its checksum"));
                passes(&root, commit.root_checksum).then_some(root).ok_or_else(fails)
            };
            let count = stored.min(MAX_ROOT_BYTES) as usize;
            let root = disk.mending(|| disk.read_checked(offset, count, check))?;
            let mut root = &root[..];
            space = Space::load(&mut root, commit.root, length)?;
            segment_size = match root.take_number()? {
                0 => DEFAULT_SEGMENT_SIZE,
                size => size,
            };
            index = Index::load(root)?;
        }
        Ok(Self { disk, commit, segment_size, index, space, torn: None })
    }

    /// A view, to be read only, of a file as if it had these entries with these lengths of text.
    pub fn imagined(
        disk: Arc<Disk>,
        segment_size: u64,
        size: u64,
        entries: impl Iterator<Item = (SegmentNumber, Entry, u64)>,
    ) -> Result<Self> {
        let mut view = Self {
            segment_size,
            ..Self::at(disk, Commit { size: size.min(MAX_SIZE), ..Commit::new() })?
        };
        view.index.stays_in_memory = true;
        for (segment, entry, text_length) in entries {
            view.enter(segment, entry, text_length)?;
        }
        Ok(view)
    }

    pub fn disk(&self) -> &Arc<Disk> {
        &self.disk
    }

    /// The last commit that was written.
    pub fn committed(&self) -> Commit {
        self.commit
    }

    pub fn segment_size(&self) -> u64 {
        self.segment_size
    }

    /// Chooses the segment size of a file that has no records.
    pub fn propose_segment_size(&mut self, segment_size: u64) {
        if self.index.is_empty() {
            self.segment_size = segment_size;
        }
    }

    /// The segment that holds a byte of the text, and where in it that byte lies.
    pub fn locate(&self, offset: u64) -> (SegmentNumber, u64) {
        (SegmentNumber(offset / self.segment_size), offset % self.segment_size)
    }

    /// How much of its record's text an entry stands for.
    pub fn text_length(&self, entry: Entry) -> u64 {
        // Without a record, nothing would bound the work of going through its zeros.
        let most = if entry.extent.length == 0 { DEFAULT_SEGMENT_SIZE } else { MAX_SIZE };
        entry.short.unwrap_or(most).min(most).min(self.segment_size)
    }

    fn require_whole(&self) -> Result<()> {
        self.torn.clone().map_or(Ok(()), Err)
    }

    pub fn entry(&mut self, segment: SegmentNumber) -> Result<Option<Entry>> {
        self.require_whole()?;
        Ok(self.index.find(segment, segment, &self.disk)?.map(|(_, entry)| entry))
    }

    /// The first segment from `from` on that is not a hole.
    pub fn next_entry(&mut self, from: SegmentNumber) -> Result<Option<(SegmentNumber, Entry)>> {
        self.require_whole()?;
        self.index.find(from, SegmentNumber(MAX_SIZE / self.segment_size), &self.disk)
    }

    /// Whether new records may be shared.
    pub fn may_share(&self) -> bool {
        self.space.may_share()
    }

    pub fn has_retired_records(&self) -> bool {
        self.space.has_retired()
    }

    /// The segments under the index node that last failed to load.
    pub fn unreadable_segments(&self) -> std::ops::Range<u64> {
        self.index.unreadable.clone()
    }

    /// Writes a record of `text_length` bytes of text, and returns its offset.
    pub fn put(
        &mut self,
        segment: SegmentNumber,
        record: &[u8],
        checksum: u32,
        text_length: u64,
        shared: bool,
    ) -> Result<RecordOffset> {
        // After a crash a free list may name a record that no commit did, but a dependent does.
        // So shared records go where no list has ever pointed.
        let length = record.len() as u64;
        let extent = if shared {
            self.space.append(length)
        } else {
            self.space.allocate(length, &self.disk)?
        };
        self.space.write(extent, record, &self.disk)?;
        self.enter(
            segment,
            Entry { extent, checksum, shared, uncommitted: true, ..Entry::default() },
            text_length,
        )?;
        Ok(RecordOffset(extent.offset))
    }

    /// Where a record of unknown length may be written, for [`Self::put_streamed`].
    pub fn end(&self) -> u64 {
        self.space.end()
    }

    /// Takes in a record of `length` bytes that was written at [`Self::end`].
    pub fn put_streamed(
        &mut self,
        segment: SegmentNumber,
        length: u64,
        checksum: u32,
        text_length: u64,
    ) -> Result<()> {
        let extent = self.space.append(length);
        self.enter(
            segment,
            Entry { extent, checksum, uncommitted: true, ..Entry::default() },
            text_length,
        )
    }

    /// Makes `entry` stand for the first `text_length` bytes of a segment.
    pub fn enter(&mut self, segment: SegmentNumber, entry: Entry, text_length: u64) -> Result<()> {
        let short = (text_length < self.segment_size).then_some(text_length);
        self.index.set(segment, Some(Entry { short, ..entry }), &self.disk, &mut self.space)
    }

    /// Makes a segment a hole.
    pub fn remove(&mut self, segment: SegmentNumber) -> Result<()> {
        match self.entry(segment)? {
            Some(_) => self.index.set(segment, None, &self.disk, &mut self.space),
            None => Ok(()),
        }
    }

    /// Drops the text from `size` on. After a failure the file must be emptied or opened again.
    pub fn truncate(&mut self, size: u64) -> Result<()> {
        self.drop_from(size).inspect_err(|error| self.torn = Some(error.clone()))
    }

    fn drop_from(&mut self, size: u64) -> Result<()> {
        let (mut from, kept) = self.locate(size);
        if kept > 0 {
            if let Some(entry) = self.entry(from)?
                && self.text_length(entry) > kept
            {
                self.enter(from, entry, kept)?;
            }
            from = from.next();
        }
        while let Some((segment, _)) = self.next_entry(from)? {
            self.remove(segment)?;
            from = segment.next();
        }
        Ok(())
    }

    /// Drops all text, for it to be written again in segments of another size.
    pub fn resegment(&mut self, segment_size: u64) -> Result<()> {
        self.truncate(0)?;
        self.index.store(&self.disk, &mut self.space, &mut Vec::new())?;
        self.index = Index::default();
        self.segment_size = segment_size;
        Ok(())
    }

    /// Goes back to the last commit, less the text from `size` on.
    pub fn revert(&mut self, size: u64) {
        let reverted = Self::at(self.disk.clone(), self.commit).and_then(|reverted| {
            *self = reverted;
            self.drop_from(size)
        });
        self.torn = reverted.err();
    }

    /// Makes what was put the file's state. If `ordered`, the records are durable before the commit
    /// that names them is written, so that a power failure leaves this state or the last.
    pub fn commit(&mut self, size: u64, modified: Timespec, ordered: bool) -> Result<()> {
        self.require_whole()?;
        // Steps 1 and 2 write only to free space. A crash leaves the last commit whole.
        let index = self.write_index_nodes()?;
        let (root, root_checksum) = self.write_root(&index)?;
        // Step 3. A crash leaves the same. No header can now reach the disk before what it names.
        if ordered {
            self.space.sync(&self.disk).inspect_err(|_| self.space.release(root))?;
        }
        // Step 4 is one write within one sector, so a crash leaves the last commit or this one.
        // A write that fails may still have landed, so this root is never given back.
        self.write_commit(Commit { size, root, root_checksum, modified, ..self.commit })?;
        // Step 5. What only the last commit named is reused once no crash can bring that one back.
        self.space.committed();
        self.space.give_back(&self.disk)
    }

    /// Writes the nodes that have changed, and gives the index's part of the root.
    fn write_index_nodes(&mut self) -> Result<Vec<u8>> {
        let is_default = self.segment_size == DEFAULT_SEGMENT_SIZE;
        let mut index = Vec::new();
        index.put_number(if is_default { 0 } else { self.segment_size });
        self.index.store(&self.disk, &mut self.space, &mut index)?;
        Ok(index)
    }

    /// Writes the list of free space and `index`, and gives their place and their checksum.
    fn write_root(&mut self, index: &[u8]) -> Result<(Extent, u32)> {
        self.space.release(self.commit.root);
        let list = self.space.list();
        let (extent, mut root) = self.space.allocate_list((list.len() + index.len()) as u64);
        root.extend(list);
        root.extend(index);
        self.space.write(extent, &root, &self.disk)?;
        Ok((extent, checksum(&root)))
    }

    fn write_commit(&mut self, commit: Commit) -> Result<()> {
        let commit = Commit { version: VERSION, ..commit };
        commit.write(&self.disk)?;
        self.commit = commit;
        Ok(())
    }

    /// Gives the last commit another number.
    pub fn set_number(&mut self, number: FileNumber) -> Result<()> {
        self.write_commit(Commit { number: Some(number), ..self.commit })
    }

    /// Gives the last commit another modification time.
    pub fn set_modified(&mut self, modified: Timespec) -> Result<()> {
        self.write_commit(Commit { modified, ..self.commit })
    }

    /// Commits an empty text without needing any space. What the file held waits for `gc`.
    pub fn abandon(&mut self, modified: Timespec) -> Result<()> {
        // Even if the write fails, the old text must not show through what is written next.
        self.index = Index::default();
        self.space = Space::unknown(self.space.end());
        self.torn = None;
        self.write_commit(Commit {
            size: 0,
            root: Extent::default(),
            root_checksum: 0,
            modified,
            ..self.commit
        })
    }

    /// Empties the file down to its header, unless a backup may be reading it. Nothing may draw on it.
    pub fn clear(&mut self, modified: Timespec) -> Result<()> {
        let has_text = self.space.end() > HEADER_BYTES || self.commit.size > 0;
        self.abandon(modified)?;
        if has_text && self.disk.is_being_copied() {
            return Ok(());
        }
        if has_text {
            // First, or a power loss could leave the last commit without its records.
            self.disk.sync()?;
            self.disk.cut(HEADER_BYTES)?;
        }
        self.index = Index::default();
        self.space = Space::unknown(0);
        Ok(())
    }

    pub fn sync(&mut self) -> Result<()> {
        self.space.sync(&self.disk)
    }
}
