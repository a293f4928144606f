//! Finds one moment of a store that is in use, and stages what the copy lacks of it.
//!
//! Files are copied while the writer goes on, until little is left. Then the writer pauses for one
//! scan, in which the files that are still wanted are opened. From there on no rename or removal
//! matters, and the backup's lock keeps their bytes in place.

use std::cell::RefCell;
use std::collections::HashSet;
use std::fs::File;
use std::time::{Duration, Instant};

use super::check::Checker;
use super::holdings::Holdings;
use super::inodes::{Inode, Inodes};
use super::scan::{self, AllSeen, Scan, Scanner};
use super::staging::{Original, Staging};
use super::tree::{self, StateKey, Tree};
use super::{Refresh, bytes};
use crate::compact::CompactList;
use crate::error::{ErrorKind, Result};

/// After so many rounds the last scan has to do.
const MOST_ROUNDS: usize = 8;
/// The most files that are held open. Any process may have twice as many.
const MOST_HELD: usize = 512;
/// With the time that a writer may take to come to rest, this is under a second.
const PAUSE: Duration = Duration::from_millis(550);

/// The process that writes the store.
pub trait Writer {
    /// Runs `work` while no name, attribute or commit changes, but keeps the writer waiting no
    /// longer than `limit`. Gives `None` if it cannot be asked, and else whether the pause lasted.
    fn pause(&self, limit: Duration, work: &mut dyn FnMut()) -> Result<Option<bool>>;
}

pub struct Moment {
    pub scan: Scan,
    /// No name that stayed in the store can have been missed.
    pub is_complete: bool,
    /// The writer has brought its list of files up to it.
    pub was_paused: bool,
}

/// Whether nothing but new files came between two scans. A writer that cannot be paused, such as
/// `import`, may add those all the time.
fn has_only_grown(before: &Tree, after: &Tree) -> bool {
    before.iter().filter(|(path, _)| tree::is_named(path)).all(|(path, old)| {
        after
            .get(&path)
            .is_some_and(|new| new == old || (new.is_directory() && new.inode == old.inode))
    })
}

/// A scan, and those of the wanted files that could be opened with it.
struct Attempt {
    scan: Scan,
    held: Vec<Option<File>>,
}

pub struct MomentFinder<'a> {
    pub refresh: Refresh<'a>,
    pub scanner: Scanner<'a>,
    pub holdings: &'a Holdings,
    /// The states whose bytes in the store are no longer those that were copied.
    pub suspects: HashSet<StateKey>,
}

impl MomentFinder<'_> {
    /// Reads each file that the copy has already, so that damage in the store is met.
    pub fn find_suspects(&mut self, scan: &Scan) -> Result<()> {
        for inode in Inodes::of(&scan.tree).iter() {
            let Some(state) = inode.entry.file() else { continue };
            if self.holdings.reusable(&inode, self.refresh.copy).is_none() {
                continue;
            }
            let Some(file) = self.open(&inode)? else { continue };
            let disk = bytes::as_seen(&file, scan.seen.at(&inode.entry.inode).header.as_deref())?;
            let hash = bytes::hash(&disk, state.length, self.refresh.observer)?;
            if self.holdings.checked(state.key).is_some_and(|checked| checked.hash != hash) {
                self.suspects.insert(state.key);
            }
        }
        Ok(())
    }

    fn wanted(&self, tree: &Tree, staging: &Staging) -> CompactList<Inode> {
        let inodes = Inodes::of(tree);
        let wanted = inodes.iter().filter(|inode| {
            let Some(key) = inode.entry.key() else { return false };
            let is_in_copy = self.holdings.reusable(inode, self.refresh.copy).is_some();
            staging.find(&inode.entry).is_none() && (!is_in_copy || self.suspects.contains(&key))
        });
        wanted.enumerate().collect()
    }

    /// Gives `None` if none of its paths leads to it any more, or it cannot be opened. A file
    /// that is still missing at the end is reported then.
    fn open(&self, inode: &Inode) -> Result<Option<File>> {
        for path in &inode.paths {
            match scan::open(self.scanner.backing, path, &inode.entry) {
                Ok(None) => {}
                Err(error) if error.kind() == ErrorKind::Io => log::info!("{error}"),
                opened => return opened,
            }
        }
        Ok(None)
    }

    /// A file that is not among those `held` is opened by its path.
    fn stage(&self, scan: &Scan, held: Vec<Option<File>>, staging: &mut Staging) -> Result<()> {
        let wanted = self.wanted(&scan.tree, staging);
        let mut held = held.into_iter();
        let originals = wanted.into_entries().filter_map(|(_, inode)| {
            let file = match held.next().flatten() {
                Some(file) => Ok(Some(file)),
                None => self.open(&inode),
            };
            let seen = scan.seen.at(&inode.entry.inode);
            file.transpose().map(|file| Ok(Original { inode, seen, file: file? }))
        });
        let checker = Checker::new(self.refresh.engine, self.refresh.observer);
        staging.add_files(originals, &checker, self.holdings)
    }

    fn scan_after(&self, earlier: AllSeen) -> Result<Scan> {
        Scanner { earlier: Some(&RefCell::new(earlier)), ..self.scanner }.scan()
    }

    fn attempt(&self, earlier: AllSeen, staging: &Staging) -> Result<Attempt> {
        let scan = self.scan_after(earlier)?;
        let wanted = self.wanted(&scan.tree, staging);
        let held = wanted.values().take(MOST_HELD).map(|inode| self.open(&inode));
        let held = held.collect::<Result<_>>()?;
        Ok(Attempt { scan, held })
    }

    /// Whether each file of the mount that was wanted is in `staging` by now.
    fn has_all(&self, scan: &Scan, staging: &Staging) -> bool {
        let is_needed = |inode: Inode| scan.seen.at(&inode.entry.inode).is_stored;
        !self.wanted(&scan.tree, staging).values().any(is_needed)
    }

    pub fn run(&self, first: Scan, writer: &dyn Writer, staging: &mut Staging) -> Result<Moment> {
        self.stage(&first, Vec::new(), staging)?;
        let mut last = first;
        let mut round = 0;
        loop {
            round += 1;
            // This one brings all into memory that the next needs, and tells how long that takes.
            let start = Instant::now();
            drop(last.tree);
            let Scan { tree: before, mut seen, .. } = self.scan_after(last.seen)?;
            let limit = PAUSE.max(start.elapsed() * round as u32 / 2);

            let mut paused = None;
            let mut attempt = || self.attempt(std::mem::take(&mut seen), staging);
            let lasted = writer.pause(limit, &mut || paused = Some(attempt()))?;
            let Attempt { scan, held } = match paused {
                Some(attempt) => attempt?,
                None => attempt()?,
            };
            self.stage(&scan, held, staging)?;

            let is_one_moment = match lasted {
                Some(true) => true,
                Some(false) => before == scan.tree,
                None => has_only_grown(&before, &scan.tree),
            };
            if (is_one_moment && self.has_all(&scan, staging)) || round == MOST_ROUNDS {
                return Ok(Moment {
                    scan,
                    is_complete: is_one_moment,
                    was_paused: lasted.is_some(),
                });
            }
            last = scan;
        }
    }
}
