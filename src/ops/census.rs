//! Counts a store's entries before a command starts, to see whether its lists fit in `--memory`.

use std::path::{Path, PathBuf};

use super::observer::Observer;
use crate::error::{At, Error, Result};
use crate::store::backing::own_files::{HISTORY, HOME};
use crate::store::backing::walk::Walk;
use crate::store::budget::Budget;
use crate::store::{Backing, Settings};

/// About what the lists of a command take. The `files` benchmark shows whether that is enough.
pub struct Cost {
    /// For each name in the mount.
    pub name: u64,
    /// For each entry of the store's home, most of which are offers and pins.
    pub link: u64,
    /// How often they hold each byte of a path.
    pub paths: u64,
}

/// Of `gc`, `fsck` and `scrub`.
pub const UPKEEP: Cost = Cost { name: 100, link: 50, paths: 2 };
/// Of the updates of parity during an import.
pub const IMPORT: Cost = Cost { name: 110, link: 0, paths: 0 };
/// A refresh holds the store twice, the copy, and its last manifest.
pub const BACKUP: Cost = Cost { name: 450, link: 250, paths: 3 };

#[derive(Default)]
pub struct Census {
    names: u64,
    links: u64,
    path_bytes: u64,
}

impl Census {
    /// It opens no file, and leaves what cannot be listed for the command to report.
    pub fn of(store: &Path, observer: &dyn Observer) -> Result<Self> {
        let history = Path::new(HOME).join(HISTORY);
        let mut census = Self::default();
        let mut walk = Walk::everything(Backing::open_to_read(store)?.root, PathBuf::new());
        while let Some(item) = walk.next() {
            observer.advance(0)?;
            let Ok(item) = item else { continue };
            if item.stored_path == history {
                walk.skip_contents();
            } else if item.stored_path.starts_with(HOME) {
                census.links += 1;
            } else {
                census.names += 1;
                census.path_bytes += item.stored_path.as_os_str().len() as u64;
            }
        }
        Ok(census)
    }

    /// With this many more names, whose paths are not known.
    pub fn with_names(self, names: u64) -> Self {
        Self { names: self.names + names, ..self }
    }

    /// The bytes of a command's lists. Fails if they do not fit, unless the memory is the default: no
    /// store is refused for that.
    pub fn lists(&self, cost: &Cost, settings: &Settings, observer: &dyn Observer) -> Result<u64> {
        let lists = self.names * cost.name + self.links * cost.link + self.path_bytes * cost.paths;
        let needed = Budget::memory_for_lists(settings, lists);
        if needed > settings.memory {
            let cause = format!("its {} entries need a --memory of {}M", self.names, needed >> 20);
            if settings.memory != Settings::default().memory {
                return Err(Error::usage(format!("the store is too large: {cause}")));
            }
            observer.report(&Error::usage(format!("going on, but past the default: {cause}")));
        }
        Ok(lists)
    }
}

/// What is left for the engine of a command over `store`.
pub fn budget(
    store: &Path,
    cost: &Cost,
    settings: &Settings,
    observer: &dyn Observer,
) -> Result<Budget> {
    let lists = Census::of(store, observer)?.lists(cost, settings, observer).at(store)?;
    Budget::beside_lists(settings, lists)
}
