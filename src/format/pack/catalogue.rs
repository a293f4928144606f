//! The list of a pack's members: blocks in order of path, and a root that says where each starts.

use std::path::{Path, PathBuf};

use super::block::{MAX_BLOCK_BYTES, decode_block, encode_block};
use super::columns::{ColumnReader, ColumnWriter};
use super::header::{Checked, Header};
use super::member::{Member, bytes_of, compare_paths};
use crate::error::{Error, Escaped, Result};
use crate::format::{Disk, Extent};
use crate::wire::{Put, Take, checksum};

pub const MAX_MEMBERS: u64 = 1 << 26;
/// A lookup decodes one block, in about a fifth of a millisecond.
const MAX_BLOCK_MEMBERS: usize = 2048;
const MAX_BLOCKS: usize = 1 << 16;
/// The first paths of all blocks together. A reader keeps them in memory.
const MAX_ROOT_PATH_BYTES: usize = 4 << 20;
/// What the limits above leave room for, if nothing can be compressed.
const MAX_STORED_BLOCK: usize = 2 * MAX_BLOCK_BYTES;
const MAX_STORED_ROOT: usize = 2 * MAX_ROOT_PATH_BYTES;
const ZSTD_LEVEL: i32 = 15;

/// What the root says of a block.
struct BlockHead {
    first_number: u64,
    first_path: PathBuf,
    count: usize,
    place: Checked,
}

/// The root of a catalogue.
pub struct Catalogue {
    blocks: Vec<BlockHead>,
    text_length: u64,
}

fn is_ascending<'a>(paths: impl Iterator<Item = &'a PathBuf>) -> bool {
    paths.is_sorted_by(|one, next| compare_paths(one, next).is_lt())
}

impl Catalogue {
    pub fn weight(&self) -> usize {
        let paths: usize = self.blocks.iter().map(|block| block.first_path.capacity()).sum();
        size_of_val(&self.blocks[..]) + paths
    }

    pub fn read(disk: &Disk, header: &Header) -> Result<Self> {
        let root = header.catalogue.read(disk, "the catalogue", MAX_STORED_ROOT)?;
        Self::parse(&root, header).map_err(|error| error.during("the catalogue"))
    }

    fn parse(mut root: &[u8], header: &Header) -> Result<Self> {
        let count = root.take_at_most(MAX_BLOCKS)?;
        let mut offset = root.take_number()?;
        let mut columns = ColumnReader::new(root, count);
        let paths = columns.paths(MAX_ROOT_PATH_BYTES)?;
        let counts = columns.small_numbers()?;
        let lengths = columns.small_numbers()?;
        let checksums = columns.small_numbers()?;
        if !is_ascending(paths.iter()) {
            return Err(Error::damaged("its blocks are out of order"));
        }
        let mut blocks = Vec::with_capacity(count);
        let mut first_number = 0;
        for (row, first_path) in paths.into_iter().enumerate() {
            let count = counts[row] as usize;
            if !(1..=MAX_BLOCK_MEMBERS).contains(&count) {
                return Err(Error::damaged("a block has an impossible count of members"));
            }
            let extent = Extent { offset, length: lengths[row].into() };
            let place = Checked { extent, checksum: checksums[row] };
            blocks.push(BlockHead { first_number, first_path, count, place });
            first_number += count as u64;
            offset = extent.end();
        }
        if first_number != u64::from(header.count) || !(1..=MAX_MEMBERS).contains(&first_number) {
            return Err(Error::damaged("it has the wrong count of members"));
        }
        if offset != header.catalogue.extent.offset || !bytes_of(&blocks[0].first_path).is_empty() {
            return Err(Error::damaged("its blocks do not start where they must"));
        }
        Ok(Self { blocks, text_length: header.text_length })
    }

    /// The block of the member with this number, if there is one.
    pub fn block_of_number(&self, number: u64) -> usize {
        self.blocks.partition_point(|block| block.first_number <= number) - 1
    }

    /// The block of the member with this path, if there is one.
    pub fn block_of_path(&self, path: &Path) -> usize {
        self.blocks.partition_point(|block| compare_paths(&block.first_path, path).is_le()) - 1
    }

    /// The members of a block. Each is one that a pack can hold, and they are in order.
    pub fn read_block(&self, disk: &Disk, block: usize) -> Result<Vec<Member>> {
        let head = &self.blocks[block];
        let stored = head.place.read(disk, "the catalogue", MAX_STORED_BLOCK)?;
        decode_block(&stored, head.first_number, head.count)
            .and_then(|members| self.check(block, &members).map(|()| members))
            .map_err(|error| error.during("the catalogue"))
    }

    fn check(&self, block: usize, members: &[Member]) -> Result<()> {
        let next = self.blocks.get(block + 1).map(|next| &next.first_path);
        let is_in_order = is_ascending(members.iter().map(|member| &member.path).chain(next));
        if !is_in_order || compare_paths(&members[0].path, &self.blocks[block].first_path).is_ne() {
            return Err(Error::damaged("its members are out of order"));
        }
        for member in members {
            if let Some(fault) = member.fault().or_else(|| self.fault_in_place(member)) {
                return Err(Error::damaged(format!("member {}: {fault}", Escaped(&member.path))));
            }
        }
        Ok(())
    }

    fn fault_in_place(&self, member: &Member) -> Option<&'static str> {
        if member.number == 0 && !member.kind().is_dir() {
            return Some("the top is no directory");
        }
        if member.start.saturating_add(member.size) > self.text_length && member.kind().is_file() {
            return Some("it lies past the end of the text");
        }
        let is_linked = member.inode != member.number || member.names != 1;
        if is_linked
            && (member.inode > member.number || member.names < 2 || !member.kind().is_file())
        {
            return Some("it is an impossible hard link");
        }
        None
    }
}

/// Writes a catalogue. It trusts its caller with the members and their order.
pub struct CatalogueWriter<'a> {
    disk: &'a Disk,
    start: u64,
    end: u64,
    blocks: Vec<BlockHead>,
    members: Vec<Member>,
    block_bytes: usize,
}

impl<'a> CatalogueWriter<'a> {
    pub fn new(disk: &'a Disk, start: u64) -> Self {
        Self { disk, start, end: start, blocks: Vec::new(), members: Vec::new(), block_bytes: 0 }
    }

    pub fn push(&mut self, member: Member) -> Result<()> {
        let is_full = self.members.len() == MAX_BLOCK_MEMBERS;
        if is_full || self.block_bytes + member.block_bytes() > MAX_BLOCK_BYTES {
            self.write_block()?;
        }
        self.block_bytes += member.block_bytes();
        self.members.push(member);
        Ok(())
    }

    fn append(&mut self, bytes: &[u8]) -> Result<Checked> {
        let extent = Extent { offset: self.end, length: bytes.len() as u64 };
        self.disk.write(extent.offset, bytes)?;
        self.end = extent.end();
        Ok(Checked { extent, checksum: checksum(bytes) })
    }

    fn write_block(&mut self) -> Result<()> {
        let members = std::mem::take(&mut self.members);
        let Some(first) = members.first() else { return Ok(()) };
        let place = self.append(&encode_block(&members, ZSTD_LEVEL))?;
        self.blocks.push(BlockHead {
            first_number: first.number,
            first_path: first.path.clone(),
            count: members.len(),
            place,
        });
        self.block_bytes = 0;
        Ok(())
    }

    /// Writes the root, last of all, and tells where.
    pub fn finish(mut self) -> Result<Checked> {
        self.write_block()?;
        let paths = self.blocks.iter().map(|block| &*block.first_path);
        let path_bytes: usize = paths.clone().map(|path| bytes_of(path).len()).sum();
        if self.blocks.len() > MAX_BLOCKS || path_bytes > MAX_ROOT_PATH_BYTES {
            return Err(Error::unsupported(
                "these paths are too many for their length; make several packs",
            ));
        }
        let mut columns = ColumnWriter::new(ZSTD_LEVEL);
        columns.stored.put_number(self.blocks.len() as u64);
        columns.stored.put_number(self.start);
        columns.paths(paths);
        columns.numbers(self.blocks.iter().map(|block| block.count as u64));
        columns.numbers(self.blocks.iter().map(|block| block.place.extent.length));
        columns.numbers(self.blocks.iter().map(|block| block.place.checksum.into()));
        self.append(&columns.stored)
    }
}
