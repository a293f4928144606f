//! `.folcafs/lineage`, which tells a store from an older copy of it, and from a copy that has gone
//! its own way.
//!
//! A writer adds a random token before its first change, and again before the first change that
//! follows a backup. It adds one after its changes too. So a copy's tokens are the first of the store's, until the copy is written to.

use std::os::unix::fs::FileExt;

use super::directory::Backing;
use crate::error::Result;
use crate::format::Disk;
use crate::system;
use crate::wire::{Put, checksum};

pub const LINEAGE: &str = "lineage";
/// A token and its checksum.
const RECORD_BYTES: usize = 12;

/// The tokens, the oldest first. One that is damaged is `None`.
#[derive(Default)]
pub struct Lineage(Vec<Option<[u8; 8]>>);

impl Lineage {
    pub fn parse(bytes: &[u8]) -> Self {
        let token = |record: &[u8; RECORD_BYTES]| {
            let (token, sum) = record.split_first_chunk()?;
            (*sum == checksum(token).to_le_bytes()).then_some(*token)
        };
        Self(bytes.as_chunks().0.iter().map(token).collect())
    }

    /// A store has none before its first change in format 3.
    pub fn read(backing: &Backing) -> Result<Self> {
        let Some(file) = backing.open_own_file(LINEAGE)? else { return Ok(Self::default()) };
        let disk = Disk::new(file);
        Ok(Self::parse(&disk.read_up_to(0, disk.length()? as usize)?))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether neither has a token that contradicts the other. Damage contradicts nothing.
    pub fn agrees_with(&self, other: &Self) -> bool {
        let mut pairs = self.0.iter().zip(&other.0);
        pairs.all(|(ours, theirs)| ours.is_none() || theirs.is_none() || ours == theirs)
    }

    /// Whether it has been written to more often than `other`.
    pub fn is_longer_than(&self, other: &Self) -> bool {
        self.0.len() > other.0.len()
    }

    /// Adds a token, durably. It takes the place of one that a crash has left unfinished.
    pub fn extend(backing: &Backing) -> Result<()> {
        let file = backing.make_own_file(LINEAGE)?;
        let length = file.metadata()?.len();
        let mut record = system::random().to_le_bytes().to_vec();
        record.put_u32(checksum(&record));
        file.write_all_at(&record, length - length % RECORD_BYTES as u64)?;
        backing.stamp(&file)?;
        Ok(file.sync_all()?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn stored(tokens: &[u8]) -> Vec<u8> {
        let record = |&token| [&[token; 8][..], &checksum(&[token; 8]).to_le_bytes()].concat();
        tokens.iter().flat_map(record).collect()
    }

    #[test]
    fn a_copy_agrees_until_both_are_written_to_and_damage_contradicts_nothing() {
        let store = Lineage::parse(&stored(&[1, 2, 3]));
        assert!(store.agrees_with(&Lineage::parse(&stored(&[1, 2]))));
        assert!(!store.agrees_with(&Lineage::parse(&stored(&[1, 9]))));
        let mut damaged = stored(&[1, 2, 3]);
        damaged[RECORD_BYTES] ^= 1;
        assert!(store.agrees_with(&Lineage::parse(&damaged)));
    }
}
