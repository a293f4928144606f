//! Reading past damage, with what parity makes of the damaged bytes.
//!
//! Nothing is written here, so a crash at any step leaves the file as it was. Parity hears that its
//! corrections are right only once a read has passed its own checksums with them.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::{Corrections, Disk, Proposal, Protection};
use crate::error::{Error, Result};
use crate::system::locks::{RwLock, RwLockWriteGuard, rank};

/// The most damaged places that one reading gets past. Each costs another try of all of it.
const MOST_MENDINGS: usize = 64;
/// Corrections beyond this many bytes make a file drop its earlier ones, which can be had again.
const MOST_CORRECTED: usize = 4 << 20;

impl Disk {
    /// Runs `read`, which reads this file and checks what it gets. If its error names damaged bytes
    /// of this file, it runs again with what parity makes of them.
    pub fn mending<T>(&self, mut read: impl FnMut() -> Result<T>) -> Result<T> {
        match (read(), &self.protection) {
            (Err(error), Some(protection)) if error.is_damage() => {
                Mending::new(self, &**protection).run(read)
            }
            (Err(error), None) if self.as_file().is_none() => {
                self.mend_from_own_parity(error, read)
            }
            (result, _) => result,
        }
    }

    /// The bytes never change, and their corrections are certain. So none is ever taken back.
    fn mend_from_own_parity<T>(
        &self,
        mut error: Error,
        mut read: impl FnMut() -> Result<T>,
    ) -> Result<T> {
        let mut asked = None;
        for _ in 0..MOST_MENDINGS {
            let range = self.damaged_range(&error);
            let Some(range) = range.filter(|range| asked.as_ref() != Some(range)) else { break };
            let found = self.bytes().mend(&range)?;
            if found.is_empty() {
                break;
            }
            self.room_for_corrections().extend(&found);
            asked = Some(range);
            match read() {
                Err(next) => error = next,
                value => return value,
            }
        }
        Err(error)
    }

    fn room_for_corrections(&self) -> RwLockWriteGuard<'_, Corrections> {
        let mut corrections = self.corrections.get_or_init(RwLock::default).write();
        if corrections.bytes() > MOST_CORRECTED {
            *corrections = Corrections::default();
        }
        corrections
    }
}

/// One reading that has met damage.
struct Mending<'a> {
    disk: &'a Disk,
    protection: &'a dyn Protection,
    /// The ranges that parity was asked about, in order.
    asked: Vec<Range<u64>>,
    /// Its answers, whose corrections the disk now reads.
    proposals: Vec<Arc<Proposal>>,
}

impl<'a> Mending<'a> {
    fn new(disk: &'a Disk, protection: &'a dyn Protection) -> Self {
        Self { disk, protection, asked: Vec::new(), proposals: Vec::new() }
    }

    /// The first try is without corrections: the failure may have been another thread's, or a race with
    /// a writer.
    fn run<T>(mut self, mut read: impl FnMut() -> Result<T>) -> Result<T> {
        loop {
            let error = match read() {
                Ok(value) => {
                    self.confirm();
                    return Ok(value);
                }
                Err(error) => error,
            };
            if !error.is_damage() {
                self.withdraw();
                return Err(error);
            }
            let Some(range) = self.disk.damaged_range(&error) else { return Err(error) };
            if self.is_stuck_at(&range) {
                // Parity that is out of date must not hide bytes that are sound.
                self.corrections().write().remove(&range);
                return read();
            }
            self.correct(range);
        }
    }

    fn corrections(&self) -> &'a RwLock<Corrections, rank::Corrections> {
        self.disk.corrections.get_or_init(RwLock::default)
    }

    /// Whether parity's answer for `range` has not helped, or there were too many others.
    fn is_stuck_at(&self, range: &Range<u64>) -> bool {
        self.asked.last() == Some(range) || self.asked.len() == MOST_MENDINGS
    }

    /// Asks parity about `range`, and has the disk read the answer in the place of its own bytes.
    fn correct(&mut self, range: Range<u64>) {
        let changes_before = self.disk.changes.load(Relaxed);
        let proposal = self.protection.propose(self.disk.file(), &range);
        let mut corrections = self.disk.room_for_corrections();
        // An answer from before a write could hide what was written.
        if self.disk.changes.load(Relaxed) != changes_before {
            return;
        }
        self.asked.push(range);
        if let Some(proposal) = proposal {
            corrections.extend(&proposal.corrections);
            self.proposals.push(proposal);
        }
    }

    /// Tells parity that its corrections are right.
    fn confirm(&self) {
        for proposal in &self.proposals {
            self.protection.confirm(proposal);
        }
    }

    /// Takes back corrections that no checksum has judged. The next read would pass with them, and nobody
    /// would learn of the damage.
    fn withdraw(&self) {
        for proposal in &self.proposals {
            let mut corrections = self.corrections().write();
            for (offset, bytes) in proposal.corrections.iter() {
                corrections.remove(&(offset..offset + bytes.len() as u64));
            }
        }
    }
}
