//! Gives out the numbers of sources, and never one twice.

use std::fs::File;
use std::sync::OnceLock;

use parking_lot::Mutex;
use rustix::io::Errno;

use super::{COUNTER, Pins};
use crate::error::{Error, Result};
use crate::store::backing::{read_line, write_line};

#[derive(Default)]
pub struct Counter {
    /// The next number, and the file that keeps it.
    next: Mutex<Option<(u32, File)>>,
    /// A power failure or a backup can leave the counter behind the links. A number that came twice
    /// would find the cached segments of its last file, even one that was deleted since.
    highest_at_start: OnceLock<u32>,
}

impl Pins {
    /// Listed when first needed, so that a large store mounts at once.
    fn highest_at_start(&self) -> Result<u32> {
        if let Some(&highest) = self.counter.highest_at_start.get() {
            return Ok(highest);
        }
        let highest = self.all_numbers()?.pop().unwrap_or(0);
        Ok(*self.counter.highest_at_start.get_or_init(|| highest))
    }

    /// Comes before any link is removed. A counter that fell behind in a power failure would
    /// otherwise give that link's number out again. A full disk must not stop the removal.
    pub fn catch_up(&self) {
        let _ = self.next_number();
    }

    fn with_counter<T>(&self, action: impl FnOnce(&mut u32, &File) -> Result<T>) -> Result<T> {
        let mut counter = self.counter.next.lock();
        let (next, file) = match &mut *counter {
            Some(counter) => counter,
            unread => {
                let highest = self.highest_at_start()?;
                let file = self.backing.own_file(COUNTER)?;
                let next = Self::recount(&file, highest)?;
                unread.insert((next, file))
            }
        };
        action(next, file)
    }

    fn recount(file: &File, highest: u32) -> Result<u32> {
        let saved = read_line(file).and_then(|line| line.parse::<u32>().ok());
        match saved {
            Some(next) if next > highest => return Ok(next),
            Some(_) => {}
            None => file.set_len(0)?,
        }
        let next = highest.saturating_add(1);
        write_line(file, &format!("{next:010}"))?;
        file.sync_data()?;
        Ok(next)
    }

    /// The lowest number that was never given out.
    pub fn next_number(&self) -> Result<u32> {
        self.with_counter(|next, _| Ok(*next))
    }

    pub fn take_number(&self) -> Result<u32> {
        self.with_counter(|next, file| {
            loop {
                let number = *next;
                *next = number
                    .checked_add(1)
                    .ok_or_else(|| Error::unsupported("the store has run out of source numbers"))?;
                if self.stat(number).err() == Some(Errno::NOENT) {
                    write_line(file, &format!("{next:010}"))?;
                    return Ok(number);
                }
            }
        })
    }
}
