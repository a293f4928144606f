//! The header: the commit record, twice, within the file's first sector.
//!
//! One write replaces both copies. So either copy alone tells the present state, and damage to one
//! never brings an earlier state back.

use super::{Disk, Extent, MAX_SIZE, VERSION};
use crate::error::{Error, Result};
use crate::wire::{Put, Take, checksum, passes};

const MAGIC: [u8; 6] = *b"\x89FOLCA";
const RECORD_BYTES: usize = 48;
/// Where a file's first extent starts.
pub const HEADER_BYTES: u64 = 2 * RECORD_BYTES as u64;

/// One state of a file.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Commit {
    /// Random, and the same in every copy of the file.
    pub id: u64,
    /// The length of the text.
    pub size: u64,
    /// The root of the index. A file of nothing but holes may have none.
    pub root: Extent,
    pub root_checksum: u32,
    /// The number that other files know this one by, or zero.
    pub number: u32,
}

impl Commit {
    /// The state of a new, empty file.
    pub fn new() -> Self {
        Self { id: crate::system::random(), ..Self::default() }
    }

    pub fn write(&self, disk: &Disk) -> Result<()> {
        let mut record = Vec::with_capacity(2 * RECORD_BYTES);
        record.extend(MAGIC);
        record.extend([VERSION, 0]);
        for wide in [self.id, self.size, self.root.offset] {
            record.extend(wide.to_le_bytes());
        }
        for narrow in [self.root.length as u32, self.root_checksum, self.number] {
            record.put_u32(narrow);
        }
        record.put_u32(checksum(&record));
        record.extend_from_within(..);
        Ok(disk.write(0, &record)?)
    }

    pub fn read(disk: &Disk) -> Result<Self> {
        Self::read_both(disk).map(|(commit, _)| commit)
    }

    /// The commit, and whether both its copies are sound.
    pub fn read_both(disk: &Disk) -> Result<(Self, bool)> {
        let header = disk.read_up_to(0, 2 * RECORD_BYTES)?;
        let (first, second) = header.split_at(header.len().min(RECORD_BYTES));
        match (Self::parse(first), Self::parse(second)) {
            (Ok(one), Ok(other)) if one == other => Ok((one, true)),
            (Ok(_), Ok(_)) => Err(Error::damaged("the two copies of the commit record disagree")),
            (Ok(commit), Err(_)) | (Err(_), Ok(commit)) => Ok((commit, false)),
            (Err(error), Err(_)) => Err(error),
        }
    }

    fn parse(record: &[u8]) -> Result<Self> {
        if !record.starts_with(&MAGIC[..MAGIC.len().min(record.len())]) {
            return Err(Error::damaged("not a .folca file"));
        }
        // A newer version may lay the rest out otherwise, so its checksum cannot be tested.
        if let Some(&version) = record.get(MAGIC.len()).filter(|&&version| version > VERSION) {
            return Err(Error::unsupported(format!(
                "format version {version} is newer than this folcafs reads; upgrade folcafs"
            )));
        }
        if record.len() < RECORD_BYTES {
            return Err(Error::damaged("the file is cut short within its header"));
        }
        let (content, mut stored) = record.split_at(RECORD_BYTES - 4);
        if !passes(content, stored.take_u32()?) {
            return Err(Error::damaged("the commit record fails its checksum"));
        }
        let mut fields = &content[MAGIC.len() + 1..];
        let features = fields.take_u8()?;
        if features != 0 {
            return Err(Error::unsupported(format!(
                "the file needs features {features:#04x} of a newer folcafs; upgrade folcafs"
            )));
        }
        let mut wide = || fields.take_array().map(u64::from_le_bytes);
        let (id, size, offset) = (wide()?, wide()?, wide()?);
        if size > MAX_SIZE || offset > MAX_SIZE {
            return Err(Error::damaged("the commit record holds an impossible size"));
        }
        let root = Extent { offset, length: fields.take_u32()?.into() };
        Ok(Self { id, size, root, root_checksum: fields.take_u32()?, number: fields.take_u32()? })
    }
}
