//! `.folcafs/format`, which has a store's format version and its id, and `.folcafs/id`, which has
//! the same line again. Backups know their store by the id, so damage must not change it.

use std::fs::File;

use super::own_files;
use crate::error::{Error, IfSound, Result};
use crate::format::{Disk, VERSION};

/// The second copy of the marker. Stores before format 3 have none.
pub const MARKER_COPY: &str = "id";
const ID_DIGITS: usize = 16;

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Marker {
    pub version: u8,
    pub id: u64,
}

impl Marker {
    pub fn current(id: u64) -> Self {
        Self { version: VERSION, id }
    }

    /// What the file holds.
    pub fn line(self) -> String {
        own_files::with_checksum(&format!("folcafs {} {:016x}", self.version, self.id))
    }

    /// Gives `None` if it is damaged. Each file has its own version, so that stops nobody from reading.
    pub fn read(file: &File) -> Result<Option<Self>> {
        Self::parse(&bytes_of(file)?)
    }

    pub fn parse(bytes: &[u8]) -> Result<Option<Self>> {
        let Some(line) = own_files::parse_line(bytes) else { return Ok(None) };
        let mut words = line.split(' ').skip(1);
        let Some(version) = words.next().and_then(|word| word.parse::<u64>().ok()) else {
            return Ok(None);
        };
        if version > u64::from(VERSION) {
            return Err(Error::unsupported(format!(
                "the store has format version {version}, newer than this folcafs reads; upgrade folcafs"
            )));
        }
        let id = words.next().and_then(|word| u64::from_str_radix(word, 16).ok());
        Ok(id.map(|id| Self { version: version as u8, id }))
    }

    /// The marker from whichever of its two files tells it. Both may be damaged or empty.
    pub fn recover(first: &[u8], second: &[u8]) -> Result<Option<Self>> {
        if let Some(marker) = Self::parse(first)? {
            return Ok(Some(marker));
        }
        if let Some(marker) = Self::parse(second)? {
            return Ok(Some(marker));
        }
        Ok(Self::nearest(first).or_else(|| Self::nearest(second)))
    }

    /// The marker whose line differs from `damaged` in one byte of the id, or else in any bytes
    /// outside the id.
    fn nearest(damaged: &[u8]) -> Option<Self> {
        let start = "folcafs 2 ".len();
        let digits: [u8; ID_DIGITS] = damaged.get(start..start + ID_DIGITS)?.try_into().ok()?;
        let id_of = |digits: &[u8]| u64::from_str_radix(str::from_utf8(digits).ok()?, 16).ok();
        for at in 0..ID_DIGITS {
            for &digit in b"0123456789abcdef" {
                let mut line = damaged.to_vec();
                line[start + at] = digit;
                if let Ok(Some(marker)) = Self::parse(&line) {
                    return Some(marker);
                }
            }
        }
        // The oldest version claims nothing that an upgrade would have added.
        id_of(&digits).map(|id| Self { version: 1, id })
    }
}

/// What the disk cannot read counts as empty, which is damage like any other.
pub fn bytes_of(file: &File) -> Result<Vec<u8>> {
    let bytes = Disk::new(file.try_clone()?).read_up_to(0, own_files::LONGEST_LINE);
    Ok(bytes.if_sound()?.unwrap_or_default())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_id_outlives_any_one_wrong_byte_without_a_second_copy() {
        let marker = Marker { version: 2, id: 0x0123_4567_89ab_cdef };
        let line = marker.line().into_bytes();
        for at in 0..line.len() {
            for wrong in [0, b'7', b'F'] {
                let mut damaged = line.clone();
                damaged[at] = wrong;
                let found = Marker::recover(&damaged, b"").unwrap().map(|found| found.id);
                assert_eq!(found, Some(marker.id), "{wrong} at {at}");
            }
        }
    }
}
