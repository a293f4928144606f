//! Patches for reads that have met damage. Finding them takes a walk through the store, so what was
//! found is kept for a moment, also if it is nothing.

use std::fs::File;
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use rustc_hash::FxHashMap;

use super::changes::Changes;
use super::compare::Comparison;
use super::directory::Directory;
use super::inventory::{Inode, Inventory};
use super::table::{GROUP, PIECE};
use crate::error::Result;
use crate::format::{Patches, Proposal};
use crate::system;

/// Damage does not move a file's times, so what is known of it ends with time too.
const KEPT_FOR: Duration = Duration::from_secs(5);
/// A list of the store is used for this many times as long as it took to make.
const INVENTORY_USES: u32 = 20;
const ENTRY_BYTES: usize = 256;

/// Pieces of one state of a file.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Key {
    inode: Inode,
    changed: (i64, u64),
    pieces: Range<u64>,
}

impl Key {
    fn of(file: &File, range: &Range<u64>) -> Result<Self> {
        let stat = rustix::fs::fstat(file)?;
        let pieces = range.start / PIECE..range.end.div_ceil(PIECE);
        let changed = (stat.st_ctime, stat.st_ctime_nsec as _);
        Ok(Self { inode: system::inode(&stat), changed, pieces })
    }
}

#[derive(Default)]
pub struct Proposals {
    /// Each with the end of its use.
    inventory: Option<(Inventory, Instant)>,
    found: FxHashMap<Key, (Option<Arc<Proposal>>, Instant)>,
    bytes: usize,
}

impl Proposals {
    pub fn get(
        &mut self,
        (directory, changes): (&Directory, &Changes),
        file: &File,
        range: &Range<u64>,
    ) -> Result<Option<Arc<Proposal>>> {
        let key = Key::of(file, range)?;
        if let Some((found, _)) = self.found.get(&key).filter(|(_, end)| Instant::now() < *end) {
            return Ok(found.clone());
        }
        let range = key.pieces.start * PIECE..key.pieces.end.saturating_mul(PIECE);
        let mut find = |is_fresh| self.find((directory, changes), (file, &range), is_fresh);
        // The writer may replace a group at any moment.
        let found = find(false).or_else(|_| find(true))?;
        if self.bytes > GROUP {
            (self.found, self.bytes) = Default::default();
        }
        self.bytes += found.as_ref().map_or(0, |found| found.patches.bytes()) + ENTRY_BYTES;
        self.found.insert(key, (found.clone(), Instant::now() + KEPT_FOR));
        Ok(found)
    }

    fn find(
        &mut self,
        (directory, changes): (&Directory, &Changes),
        (file, range): (&File, &Range<u64>),
        must_be_fresh: bool,
    ) -> Result<Option<Arc<Proposal>>> {
        let start = Instant::now();
        let kept = self.inventory.take().filter(|(_, end)| !must_be_fresh && start < *end);
        let (inventory, _) = self.inventory.insert(match kept {
            Some(kept) => kept,
            None if directory.groups()?.is_empty() => return Ok(None),
            None => {
                (Inventory::take(directory)?, Instant::now() + start.elapsed() * INVENTORY_USES)
            }
        });
        let mut comparison = Comparison::new(directory, changes, inventory);
        let mut patches = Patches::default();
        if let Some(member) = inventory.member_like(file)?
            && comparison.is_member(file, member)?
        {
            patches = comparison.patches(file, member, range)?;
        }
        let inode = system::inode(&rustix::fs::fstat(file)?);
        let stored_path = match inventory.file(inode) {
            _ if patches.is_empty() => return Ok(None),
            Some(present) => present.path.to_path_buf(),
            None => system::path_of(file).read_link()?,
        };
        Ok(Some(Arc::new(Proposal { inode, stored_path, patches })))
    }
}
