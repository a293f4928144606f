//! The first bytes of a pack. With parity, its last sector starts with a copy of them.

use super::sectors::{Layout, SECTOR};
use crate::error::{Error, IfSound, Result};
use crate::format::{Commit, Disk, Extent, HEADER_BYTES, MAX_SIZE, ReadAt, VERSION};
use crate::wire::{Put, Take, checksum, passes};

const MAGIC: [u8; 6] = [0x89, b'F', b'O', b'L', b'C', b'P'];
/// The first version of the format that has packs.
const FIRST_VERSION: u8 = 3;
/// The header takes the place of the container's own.
const LENGTH: usize = HEADER_BYTES as usize;
/// Far more than any file holds, and little enough for sums with the parity not to overflow.
const MAX_DATA_BYTES: u64 = 1 << 48;

/// Where a structure lies, and its checksum.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Checked {
    pub extent: Extent,
    pub checksum: u32,
}

impl Checked {
    /// Its bytes, mended if need be. An error calls it `name`.
    pub(super) fn read(self, disk: &Disk, name: &str, limit: usize) -> Result<Vec<u8>> {
        let Extent { offset, length } = self.extent;
        if length > limit as u64 {
            return Err(Error::damaged(format!("{name} is longer than its limit")));
        }
        let check = |bytes: Vec<u8>| {
            if !passes(&bytes, self.checksum) {
                return Err(Error::damaged(format!("{name} at byte {offset} fails its checksum")));
            }
            Ok(bytes)
        };
        disk.mending(|| disk.read_checked(offset, length as usize, check))
    }

    fn store(self, out: &mut Vec<u8>) {
        out.extend(self.extent.offset.to_le_bytes());
        out.put_u32(self.extent.length as u32);
        out.put_u32(self.checksum);
    }

    fn parse(fields: &mut &[u8]) -> Result<Self> {
        let extent = Extent { offset: take_u64(fields)?, length: fields.take_u32()?.into() };
        Ok(Self { extent, checksum: fields.take_u32()? })
    }
}

fn take_u64(fields: &mut &[u8]) -> Result<u64> {
    fields.take_array().map(u64::from_le_bytes)
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Header {
    /// Random, and the same in every copy of the pack.
    pub id: u64,
    /// The length of the container's text, with the holes between members.
    pub text_length: u64,
    /// The root of the container's index.
    pub index: Checked,
    /// The root of the catalogue.
    pub catalogue: Checked,
    /// Members of all kinds, the top included.
    pub count: u32,
    /// Regular files. One with several names counts once, here and in `file_bytes`.
    pub files: u32,
    pub file_bytes: u64,
    /// The length of the pack without its parity.
    pub data_bytes: u64,
    pub parity_percent: u8,
}

impl Header {
    pub(super) fn layout(&self) -> Layout {
        Layout::new(self.data_bytes, self.parity_percent)
    }

    /// The length of the whole pack.
    pub fn length(&self) -> u64 {
        self.layout().length()
    }

    pub fn parity_bytes(&self) -> u64 {
        self.length() - self.data_bytes
    }

    pub fn unprotected_bytes(&self) -> u64 {
        if self.parity_percent == 0 { self.data_bytes } else { 0 }
    }

    /// What the container's own header would say.
    pub fn commit(&self) -> Commit {
        Commit {
            id: self.id,
            size: self.text_length,
            root: self.index.extent,
            root_checksum: self.index.checksum,
            ..Commit::new()
        }
    }

    pub fn to_bytes(self) -> Vec<u8> {
        let mut bytes = MAGIC.to_vec();
        bytes.extend([VERSION, 0]);
        bytes.extend(self.id.to_le_bytes());
        bytes.extend(self.text_length.to_le_bytes());
        self.index.store(&mut bytes);
        self.catalogue.store(&mut bytes);
        bytes.put_u32(self.count);
        bytes.put_u32(self.files);
        bytes.extend(self.file_bytes.to_le_bytes());
        bytes.extend(self.data_bytes.to_le_bytes());
        bytes.push(self.parity_percent);
        bytes.resize(LENGTH - 4, 0);
        bytes.put_u32(checksum(&bytes));
        bytes
    }

    /// Whether these bytes are meant to be a pack, sound or not.
    pub fn is_in(bytes: &dyn ReadAt) -> Result<bool> {
        let start = bytes.read_up_to(0, MAGIC.len()).if_sound()?;
        Ok(start.is_some_and(|start| start == MAGIC) || Self::read_copy(bytes)?.is_some())
    }

    /// The header, or its copy if that is damaged. It does not look at the pack's length.
    pub fn read(bytes: &dyn ReadAt) -> Result<Self> {
        match bytes.read_up_to(0, LENGTH).and_then(|header| Self::parse(&header)) {
            Err(error) if error.is_damage() => Self::read_copy(bytes)?.ok_or(error),
            header => header,
        }
    }

    fn read_copy(bytes: &dyn ReadAt) -> Result<Option<Self>> {
        let length = bytes.length()?;
        if length == 0 || !length.is_multiple_of(SECTOR as u64) {
            return Ok(None);
        }
        let copy = bytes.read_up_to(length - SECTOR as u64, LENGTH);
        let copy = copy.and_then(|copy| Self::parse(&copy)).if_sound()?;
        // Another file may merely end with a pack.
        Ok(copy.filter(|copy| copy.length() == length))
    }

    /// Fails if a pack of `length` bytes is cut short, or is followed by something that a reader
    /// would pass over.
    pub fn require_length(&self, length: u64) -> Result<()> {
        let whole = self.length();
        if length == whole {
            return Ok(());
        }
        if length > whole {
            return Err(Error::damaged(format!(
                "the pack ends after {whole} of these {length} bytes; head -c {whole} gives it alone"
            )));
        }
        let advice = if length < self.data_bytes { "" } else { "; folcafs scrub can mend it" };
        Err(Error::damaged(format!(
            "the pack is cut short: it has {length} of {whole} bytes{advice}"
        )))
    }

    fn parse(header: &[u8]) -> Result<Self> {
        let Some(mut fields) = header.strip_prefix(&MAGIC) else {
            return Err(Error::damaged("not a pack"));
        };
        let Some(mut sum) = header.get(LENGTH - 4..LENGTH) else {
            return Err(Error::damaged("the pack is cut short within its header"));
        };
        let is_sound = passes(&header[..LENGTH - 4], sum.take_u32()?);
        let [version, features] = fields.take_array()?;
        if version > VERSION || features != 0 {
            let cause = format!(
                "the pack (version {version}, features {features:#04x}) is newer than this folcafs reads; upgrade folcafs"
            );
            // Without its checksum it may be either, and the copy tells which.
            return Err(if is_sound { Error::unsupported(cause) } else { Error::damaged(cause) });
        }
        if !is_sound {
            return Err(Error::damaged("the pack's header fails its checksum"));
        }
        let header = Self {
            id: take_u64(&mut fields)?,
            text_length: take_u64(&mut fields)?,
            index: Checked::parse(&mut fields)?,
            catalogue: Checked::parse(&mut fields)?,
            count: fields.take_u32()?,
            files: fields.take_u32()?,
            file_bytes: take_u64(&mut fields)?,
            data_bytes: take_u64(&mut fields)?,
            parity_percent: fields.take_u8()?,
        };
        if version < FIRST_VERSION || !header.is_possible() {
            return Err(Error::damaged("the pack's header holds an impossible value"));
        }
        Ok(header)
    }

    fn is_possible(&self) -> bool {
        let lies_within = |root: Checked| {
            root.extent.offset.saturating_add(root.extent.length) <= self.data_bytes
        };
        (HEADER_BYTES..=MAX_DATA_BYTES).contains(&self.data_bytes)
            && self.text_length <= MAX_SIZE
            && self.parity_percent <= 100
            && lies_within(self.index)
            && lies_within(self.catalogue)
    }
}
