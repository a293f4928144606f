//! Keeps track of the sources and pins that must be synced before a dependent is.

use rustc_hash::FxHashSet;
use rustix::fs::OFlags;

use super::{Pins, REMEMBERED, SOURCES};
use crate::error::{Error, Result};
use crate::format::Disk;
use crate::system;

const UNSYNCED_SOURCE: &str = "a source could not be synced, so the store must be mounted again";

#[derive(Default)]
pub struct Unsynced {
    /// Files with shared records that are not known to be durable.
    written: FxHashSet<u32>,
    /// Those of them that something draws on.
    needed: FxHashSet<u32>,
    pins_changed: bool,
    /// Any file may be among them.
    unknown: bool,
}

impl Unsynced {
    pub fn at_start(was_interrupted: bool) -> Self {
        Self { unknown: was_interrupted, ..Self::default() }
    }

    pub fn note_pin(&mut self, number: u32, is_news: bool, is_copy: bool) {
        self.pins_changed |= is_news;
        if is_copy || self.written.contains(&number) {
            self.needed.insert(number);
        }
    }
}

impl Pins {
    /// A shared record was written to the file with this number.
    pub fn note_written(&self, number: u32) {
        let mut unsynced = self.unsynced.lock();
        if unsynced.written.len() == REMEMBERED {
            *unsynced = Unsynced { unknown: true, ..Unsynced::default() };
        }
        unsynced.written.insert(number);
    }

    /// The kernel reports a failed sync once, so a dependent's own sync would not learn of it.
    pub fn note_sync_failure(&self, number: u32, error: &Error) {
        self.lapsed.lock().insert(number);
        let mut failure = self.sync_failure.lock();
        if self.unsynced.lock().needed.contains(&number) {
            *failure = Some(error.clone().during(UNSYNCED_SOURCE));
        }
    }

    /// Makes every pin durable, and all that anything draws on.
    pub fn sync_sources(&self) -> Result<()> {
        let mut failure = self.sync_failure.lock();
        if let Some(error) = &*failure {
            return Err(error.clone());
        }
        let (needed, pins_changed, unknown) = {
            let unsynced = &mut *self.unsynced.lock();
            unsynced.written.retain(|number| !unsynced.needed.contains(number));
            (
                std::mem::take(&mut unsynced.needed),
                std::mem::take(&mut unsynced.pins_changed),
                std::mem::take(&mut unsynced.unknown),
            )
        };
        let mut remember = |error: Error| failure.insert(error.during(UNSYNCED_SOURCE)).clone();
        let mut sync = || {
            let sources = self.directory(SOURCES)?;
            if unknown {
                rustix::fs::syncfs(sources).map_err(|errno| remember(errno.into()))?;
            }
            for number in &needed {
                let source = system::open_regular(sources, number.to_string(), OFlags::RDONLY)?;
                Disk::new(source).sync().map_err(&mut remember)?;
            }
            if pins_changed {
                rustix::fs::fsync(sources)?;
            }
            Ok(())
        };
        sync().inspect_err(|_: &Error| self.unsynced.lock().unknown = true)
    }
}
