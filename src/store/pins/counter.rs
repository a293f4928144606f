//! Gives out the numbers of sources, and never one twice: a number that came twice would find the
//! cached segments of its last file, even one that was deleted since.

use std::fs::File;

use super::links::Links;
use crate::error::{Error, IfPresent, Result};
use crate::ids::FileNumber;
use crate::store::backing::Backing;
use crate::store::backing::own_files::{HOME, read_line, write_line};
use crate::system;
use crate::system::locks::{Mutex, rank};

pub const COUNTER: &str = "counter";

/// If the counter is lost, nothing tells of the numbers whose files have been freed since. A backup
/// may still hold those, so many are left out.
pub const NUMBERS_SKIPPED: u32 = 1 << 16;

pub struct Counter(Mutex<State, rank::Counter>);

#[derive(Default)]
struct State {
    /// A power failure or a backup can leave the file behind the links. They are listed when first
    /// needed, so that a large store mounts at once.
    highest_at_start: Option<u32>,
    /// The next number, and the file that keeps it.
    next: Option<(u32, File)>,
    was_written: bool,
}

impl State {
    fn load(&mut self, links: &Links) -> Result<&mut (u32, File)> {
        if let Some(next) = self.next.take() {
            return Ok(self.next.insert(next));
        }
        let highest = match self.highest_at_start {
            Some(highest) => highest,
            None => {
                *self.highest_at_start.insert(links.all_numbers()?.pop().map_or(0, |last| last.0))
            }
        };
        let file = links.backing.make_own_file(COUNTER)?;
        let saved = read_line(&file)?.and_then(|line| line.parse::<u32>().ok());
        let is_lost = saved.is_none() && file.metadata()?.len() > 0;
        let step = if is_lost { NUMBERS_SKIPPED } else { 1 };
        let next = saved.unwrap_or(0).max(highest.saturating_add(step));
        if saved != Some(next) {
            self.was_written = true;
            if saved.is_none() {
                file.set_len(0)?;
            }
            write_line(&file, &format!("{next:010}"))?;
            file.sync_data()?;
        }
        Ok(self.next.insert((next, file)))
    }
}

impl Counter {
    pub fn new(backing: &Backing) -> Result<Self> {
        // Otherwise each write would fail later, with no word of why.
        if backing.is_writer()
            && let Some(held) = system::open_entry(backing.home()?, COUNTER).if_present()?
            && !system::kind(&rustix::fs::fstat(held)?).is_file()
        {
            let path = backing.path.join(HOME).join(COUNTER);
            return Err(Error::damaged("not a regular file; remove it").at(path));
        }
        Ok(Self(Mutex::default()))
    }

    pub fn next(&self, links: &Links) -> Result<FileNumber> {
        Ok(FileNumber(self.0.lock().load(links)?.0))
    }

    /// Brings the file up to the links. A full disk must not stop a removal, and then only this
    /// process remembers the highest number.
    pub fn secure(&self, links: &Links) -> Result<()> {
        let mut state = self.0.lock();
        let loaded = state.load(links).map(drop);
        if state.highest_at_start.is_some() {
            system::unless_full(loaded).map(drop)
        } else {
            loaded
        }
    }

    /// Writes the file anew if it is damaged, and tells whether it was.
    pub fn mend(&self, links: &Links) -> Result<bool> {
        let mut state = self.0.lock();
        let Some(file) = links.backing.open_own_file(COUNTER)? else { return Ok(false) };
        if read_line(&file)?.is_some() {
            return Ok(false);
        }
        let (next, file) = state.load(links)?;
        file.set_len(0)?;
        write_line(file, &format!("{next:010}"))?;
        links.backing.stamp(&*file)?;
        Ok(file.sync_all().map(|()| true)?)
    }

    pub fn take(&self, links: &Links) -> Result<FileNumber> {
        let mut state = self.0.lock();
        state.was_written = true;
        let (next, file) = state.load(links)?;
        loop {
            let number = FileNumber(*next);
            *next = next
                .checked_add(1)
                .ok_or_else(|| Error::unsupported("the store has run out of source numbers"))?;
            if links.stat(number)?.is_none() {
                write_line(file, &format!("{next:010}"))?;
                return Ok(number);
            }
        }
    }

    /// Stamps the file and makes it durable. Until then a backup may miss a change, which its links
    /// make up for.
    pub fn finish(&self, backing: &Backing) -> Result<()> {
        let state = self.0.lock();
        if state.was_written
            && let Some((_, file)) = &state.next
        {
            backing.stamp(file)?;
            if !backing.durability.is_local() {
                system::unless_full(file.sync_all().map_err(Error::from))?;
            }
        }
        Ok(())
    }
}
