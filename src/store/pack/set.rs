//! Packs by name, each opened when it is first wanted, and closed again when room is short.

use std::ffi::{OsStr, OsString};
use std::sync::{Arc, OnceLock};

use super::path::PackPath;
use super::reader::{Pack, Packs};
use crate::error::{Error, ErrorKind, Escaped, Result};
use crate::format::pack::Header;
use crate::store::backing::names::NAME_MAX;
use crate::store::cache::Cache;
use crate::system::locks::{Mutex, rank};

/// Each takes a descriptor, of which a process may have as few as 1,024.
const MOST_OPEN: usize = 512;
/// The most that the nodes of a container's index take.
const INDEX_BYTES: usize = 512 << 10;

struct Named {
    name: OsString,
    path: PackPath,
    /// Held while the pack is opened.
    opening: Mutex<(), rank::OpeningPack>,
    /// As it was first read. Numbers of members mean nothing in another pack.
    header: OnceLock<Header>,
}

/// Its packs are numbered in the order of their names.
pub struct PackSet {
    packs: Arc<Packs>,
    named: Vec<Named>,
    open: Cache<usize, Arc<Pack>>,
}

impl PackSet {
    /// No pack is looked at.
    pub fn new(packs: Arc<Packs>, paths: Vec<(OsString, PackPath)>) -> Result<Self> {
        let mut named = Vec::with_capacity(paths.len());
        for (name, path) in paths {
            if name.is_empty() || name.len() > NAME_MAX || name == "." || name == ".." {
                return Err(Error::usage("its name cannot be that of a folder").at(&path.pack));
            }
            named.push(Named { name, path, opening: Mutex::default(), header: OnceLock::new() });
        }
        named.sort_by(|one, other| one.name.cmp(&other.name));
        if let Some(pair) = named.windows(2).find(|pair| pair[0].name == pair[1].name) {
            let cause = format!("{} has the same name", Escaped(&pair[0].path.pack));
            return Err(Error::usage(cause).at(&pair[1].path.pack));
        }
        Ok(Self { open: Cache::new(room(&packs)), packs, named })
    }

    pub fn names(&self) -> impl ExactSizeIterator<Item = &OsStr> {
        self.named.iter().map(|named| named.name.as_os_str())
    }

    pub fn name(&self, number: usize) -> Option<&OsStr> {
        Some(&self.named.get(number)?.name)
    }

    pub fn number_of(&self, name: &OsStr) -> Option<usize> {
        self.named.binary_search_by(|named| named.name.as_os_str().cmp(name)).ok()
    }

    pub fn if_open(&self, number: usize) -> Option<Arc<Pack>> {
        self.open.get(&number)
    }

    /// The headers of those that have ever been opened.
    pub fn headers(&self) -> impl Iterator<Item = &Header> {
        self.named.iter().filter_map(|named| named.header.get())
    }

    pub fn open(&self, number: usize) -> Result<Arc<Pack>> {
        let named = self.named.get(number).ok_or(rustix::io::Errno::STALE)?;
        let _opening = named.opening.lock();
        if let Some(pack) = self.if_open(number) {
            return Ok(pack);
        }
        let failure = |cause: String| Error::new(ErrorKind::Io, cause);
        // A pack that is missing must not pass for a missing file in it.
        let pack = self.packs.open_path(&named.path).map_err(|error| failure(error.to_string()))?;
        if named.header.get_or_init(|| *pack.header()) != pack.header() {
            let path = Escaped(&named.path.pack);
            return Err(failure(format!("{path}: the pack was replaced during use; mount again")));
        }
        let room = room(&self.packs);
        let weight = (INDEX_BYTES + pack.catalogue_weight()).clamp(room / MOST_OPEN, room);
        self.open.put(number, pack.clone(), weight);
        Ok(pack)
    }
}

/// Nothing is written, so open packs have the memory of the dictionary.
fn room(packs: &Packs) -> usize {
    packs.engine.budget.dictionary
}
