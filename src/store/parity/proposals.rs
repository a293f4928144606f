//! Corrections for reads that have met damage. Finding them takes a walk through the store, so what was
//! found is kept for a moment, also if it is nothing.

use std::fs::File;
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use rustc_hash::FxHashMap;

use super::changes::Changes;
use super::compare::Comparison;
use super::directory::Directory;
use super::files::Inode;
use super::inventory::Inventory;
use super::table::{GROUP, STRIP};
use crate::error::Result;
use crate::format::Proposal;
use crate::system;

/// Damage does not move a file's times, so what is known of it ends with time too.
const KEPT_FOR: Duration = Duration::from_secs(5);
/// A list of the store is used for this many times as long as it took to make.
const INVENTORY_USES: u32 = 20;
const ENTRY_BYTES: usize = 256;

/// Strips of one state of a file.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Key {
    inode: Inode,
    changed: (i64, u64),
    strips: Range<u64>,
}

impl Key {
    fn of(file: &File, range: &Range<u64>) -> Result<Self> {
        let stat = rustix::fs::fstat(file)?;
        let strips = range.start / STRIP..range.end.div_ceil(STRIP);
        let changed = (stat.st_ctime, stat.st_ctime_nsec as _);
        Ok(Self { inode: system::inode(&stat), changed, strips })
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
        directory: &Directory,
        changes: &Changes,
        file: &File,
        range: &Range<u64>,
    ) -> Result<Option<Arc<Proposal>>> {
        let key = Key::of(file, range)?;
        if let Some((found, end)) = self.found.get(&key)
            && Instant::now() < *end
        {
            return Ok(found.clone());
        }
        let range = key.strips.start * STRIP..key.strips.end.saturating_mul(STRIP);
        let found = self.find(directory, changes, file, &range).or_else(|_| {
            // The writer may replace a group at any moment.
            self.inventory = None;
            self.find(directory, changes, file, &range)
        })?;
        if self.bytes > GROUP {
            self.found = FxHashMap::default();
            self.bytes = 0;
        }
        self.bytes += found.as_ref().map_or(0, |found| found.corrections.bytes()) + ENTRY_BYTES;
        self.found.insert(key, (found.clone(), Instant::now() + KEPT_FOR));
        Ok(found)
    }

    /// Gives `None` if the store has no parity.
    fn inventory(&mut self, directory: &Directory) -> Result<Option<&Inventory>> {
        let start = Instant::now();
        if self.inventory.as_ref().is_none_or(|(_, end)| *end <= start) {
            self.inventory = None;
            if !directory.groups()?.is_empty() {
                let inventory = Inventory::of_all(directory)?;
                let end = Instant::now() + start.elapsed() * INVENTORY_USES;
                self.inventory = Some((inventory, end));
            }
        }
        Ok(self.inventory.as_ref().map(|(inventory, _)| inventory))
    }

    fn find(
        &mut self,
        directory: &Directory,
        changes: &Changes,
        file: &File,
        range: &Range<u64>,
    ) -> Result<Option<Arc<Proposal>>> {
        let Some(inventory) = self.inventory(directory)? else { return Ok(None) };
        let Some(member) = inventory.member_like(file)? else { return Ok(None) };
        let mut comparison = Comparison::new(directory, changes, inventory);
        if !comparison.is_member(file, &member)? {
            return Ok(None);
        }
        let corrections = comparison.corrections(file, &member, range)?;
        if corrections.is_empty() {
            return Ok(None);
        }
        let inode = system::inode(&rustix::fs::fstat(file)?);
        let stored_path = match inventory.file(inode) {
            Some(present) => present.path.to_path_buf(),
            None => system::path_of(file).read_link()?,
        };
        Ok(Some(Arc::new(Proposal { inode, stored_path, corrections })))
    }
}
