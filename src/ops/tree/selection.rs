//! What a command is to copy: a first look at it, and then its entries, unpacked if that is wanted.

use std::collections::{HashMap, HashSet};
use std::hash::{BuildHasher, DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};

use rustix::io::Errno;

use super::archive::{Archive, ArchiveLimits};
use super::entry::{Entry, Take, stays_inside};
use super::listing::{Foreign, Listed, Listing, Readers};
use super::text::Text;
use crate::error::{At, Error, ErrorKind, Result};
use crate::format::Attributes;
use crate::ops::observer::Observer;
use crate::ops::unpack::{self, Limits, Packing, Unpacking};
use crate::store::Settings;
use crate::store::budget::Budget;
use crate::system::inode;

/// The window of `zstd -19`. It fits in the memory that a mount has for the kernel's requests.
const FREE_WINDOW: u64 = 8 << 20;
/// The lists of an archive may take this much, however little memory there is.
const FREE_LIST_BYTES: u64 = 4 << 20;
/// About what it takes to keep a name or an inode in a list or a table, beside the name's bytes.
const BYTES_PER_KEPT: u64 = 48;

#[derive(Clone, Copy, Default)]
pub struct Selection<'a> {
    pub sources: &'a [PathBuf],
    /// A file that is unpacked loses its suffix, and an archive gives way to its members.
    pub unpacking: Unpacking,
    /// These three are as in [`Listing`].
    pub takes_contents: bool,
    pub destination: Option<&'a Path>,
    pub left_out: &'a [(u64, u64)],
}

/// What is learned of the sources before the work starts.
#[derive(Default)]
pub struct Overview {
    pub entries: u64,
    /// The first source or entry that could not be listed.
    pub failure: Option<Error>,
    /// An entry whose path an earlier one has. Only the first entries are compared.
    pub clash: Option<PathBuf>,
    /// What progress adds up to.
    pub bytes: u64,
    /// It changes with the name, size or time of any file.
    pub fingerprint: u64,
    /// The memory to leave for the lists of the destination's parity.
    pub parity_bytes: u64,
    has_stored_sources: bool,
    /// The most memory that unpacking one file takes.
    window: u64,
    has_archives: bool,
    /// The memory for the window of an archive's member. Its lists get as much again.
    archive_share: u64,
    /// The memory that lists of names and of hard links take.
    list_bytes: u64,
    /// The inodes of the ordinary files that lose their suffix.
    unpacked: HashSet<(u64, u64)>,
}

impl Overview {
    /// Takes what reading the sources needs out of the memory of `settings`. Gives a budget that the
    /// writer and the readers may each have.
    pub fn divide_memory(&mut self, settings: &mut Settings) -> Result<Budget> {
        let extra_window =
            self.window.saturating_sub(FREE_WINDOW).min(Budget::spare_memory(settings));
        self.window = FREE_WINDOW + extra_window;
        settings.memory -= extra_window;
        if self.has_archives {
            // What an archive needs shows only as it is read.
            self.archive_share = Budget::spare_memory(settings) / 12;
            settings.memory -= 2 * self.archive_share;
        }
        settings.memory -= self.list_bytes.min(Budget::spare_memory(settings));
        let mut budget = Budget::beside_lists(settings, self.parity_bytes)?;
        if self.has_stored_sources {
            budget.sources /= 2;
            budget.paper_decoders /= 2;
            budget.blocks /= 2;
            budget.inodes /= 2;
        }
        Ok(budget)
    }
}

/// The memory that a walk takes at most for the names of the directories that it is in.
#[derive(Default)]
struct NameCount {
    levels: Vec<u64>,
    most: u64,
}

impl NameCount {
    fn add(&mut self, path: &Path) {
        self.levels.resize(path.iter().count(), 0);
        if let Some(level) = self.levels.last_mut() {
            *level += BYTES_PER_KEPT + path.file_name().unwrap_or_default().len() as u64;
        }
        self.most = self.most.max(self.levels.iter().sum());
    }
}

/// Hashes of the paths so far, and whether each is that of a directory.
#[derive(Default)]
struct TakenPaths(HashMap<u64, bool>);

impl TakenPaths {
    /// So many take under 10 MB.
    const MOST: usize = 200_000;

    /// Gives `false` if the path is taken. Directories may share one.
    fn take(&mut self, path: &Path, is_directory: bool) -> bool {
        if self.0.len() == Self::MOST {
            return true;
        }
        let hash = self.0.hasher().hash_one(path);
        self.0.insert(hash, is_directory).is_none_or(|was_directory| was_directory && is_directory)
    }
}

impl<'a> Selection<'a> {
    pub fn list(&self, readers: Readers) -> Listing<'a> {
        let mut listing = Listing::new(self.sources, readers);
        listing.takes_contents = self.takes_contents;
        listing.destination = self.destination;
        listing.left_out = self.left_out;
        listing
    }

    /// What kind of archive `listed` is, if it is to be extracted.
    fn archive(&self, listed: &Listed) -> Option<Archive> {
        let extracts = matches!(self.unpacking, Unpacking::Extract { .. });
        if extracts && listed.kind().is_file() { Archive::of(&listed.path) } else { None }
    }

    /// Only an interruption is an error. What else fails will fail again in its turn.
    pub fn look(&self, budget: Budget, observer: &dyn Observer) -> Result<Overview> {
        let mut overview = Overview::default();
        let mut names = NameCount::default();
        let mut taken = TakenPaths::default();
        for listed in self.list(Readers::within(budget)) {
            observer.advance(0)?;
            overview.entries += u64::from(listed.is_ok());
            let noted = listed.and_then(|listed| {
                if listed.plain_stat().is_some() {
                    names.add(&listed.path);
                }
                let mut path = listed.path.clone();
                if listed.kind().is_file() && self.unpacking.packing(&path).is_some() {
                    path.set_extension("");
                }
                if self.archive(&listed).is_none() && !taken.take(&path, listed.kind().is_dir()) {
                    overview.clash.get_or_insert_with(|| listed.origin.clone());
                }
                self.note(&listed, &mut overview)
            });
            if let Err(error) = noted {
                overview.failure.get_or_insert(error);
            }
        }
        let given = self.sources.iter().map(|path| BYTES_PER_KEPT + path.as_os_str().len() as u64);
        overview.list_bytes += names.most + given.sum::<u64>();
        Ok(overview)
    }

    fn note(&self, listed: &Listed, overview: &mut Overview) -> Result<()> {
        overview.has_stored_sources |= listed.plain_stat().is_none();
        let mut hasher = DefaultHasher::new();
        (overview.fingerprint, &listed.path).hash(&mut hasher);
        overview.fingerprint = hasher.finish();
        if !listed.kind().is_file() {
            return Ok(());
        }
        let (size, modified, is_linked) = if let Some(stat) = listed.plain_stat() {
            (stat.st_size as u64, Attributes::of(stat).modified, stat.st_nlink > 1)
        } else {
            let Entry { text, attributes, id, .. } = listed.open()?;
            (text.map_or(0, |text| text.source_size()), attributes.modified, id.is_some())
        };
        (size, modified.tv_sec, modified.tv_nsec).hash(&mut hasher);
        overview.fingerprint = hasher.finish();
        overview.bytes = overview.bytes.saturating_add(size);
        if is_linked {
            overview.list_bytes += 3 * BYTES_PER_KEPT;
        }
        if let Some(archive) = self.archive(listed) {
            overview.has_archives = true;
            return archive.packing.map_or(Ok(()), |it| Self::note_window(listed, it, overview));
        }
        if let Some(packing) = self.unpacking.packing(&listed.path) {
            if let Some(stat) = listed.plain_stat() {
                overview.unpacked.insert(inode(stat));
                overview.list_bytes += BYTES_PER_KEPT;
            }
            return Self::note_window(listed, packing, overview);
        }
        Ok(())
    }

    fn note_window(listed: &Listed, packing: Packing, overview: &mut Overview) -> Result<()> {
        let window = match listed.open()?.text {
            Some(Text::Plain(file, _)) => unpack::window_bytes(&file, packing),
            Some(Text::Stored(text)) => unpack::stream_window_bytes(text.reader(), packing),
            _ => Ok(0),
        };
        overview.window = overview.window.max(window.at(&listed.origin)?);
        Ok(())
    }

    /// Hands each entry to `take`, or the failure to list or open it. An error of `take` stops it.
    pub fn visit(
        &self,
        overview: &Overview,
        budget: Budget,
        observer: &dyn Observer,
        take: Take,
    ) -> Result<Foreign> {
        let mut listing = self.list(Readers::within(budget));
        for listed in &mut listing {
            match listed {
                Ok(listed) => self.visit_listed(&listed, overview, observer, take)?,
                Err(error) => take(Err(error))?,
            }
        }
        Ok(listing.foreign)
    }

    fn visit_listed(
        &self,
        listed: &Listed,
        overview: &Overview,
        observer: &dyn Observer,
        take: Take,
    ) -> Result<()> {
        let (Some(archive), Some(max_ratio)) = (self.archive(listed), self.unpacking.max_ratio())
        else {
            return take(self.open(listed, overview));
        };
        let limits = ArchiveLimits {
            max_ratio,
            window: overview.window,
            member_window: overview.archive_share.max(FREE_WINDOW),
            list_bytes: overview.archive_share.max(FREE_LIST_BYTES),
        };
        // An error of `take` comes back to it here, and stops it again.
        match listed.open().and_then(|file| archive.extract(file, limits, observer, take)) {
            Err(error) if error.kind() != ErrorKind::Interrupted => {
                take(Err(error.at(&listed.origin)))
            }
            other => other,
        }
    }

    fn open(&self, listed: &Listed, overview: &Overview) -> Result<Entry<'static>> {
        let mut entry = listed.open()?;
        let packing = self.unpacking.packing(&entry.path);
        if let Some(packing) = packing
            && let Some(text) = entry.text.take()
        {
            // The format itself holds a gzip file to about 1,000 times its size.
            let max_ratio = self.unpacking.max_ratio().filter(|_| packing != Packing::Gzip);
            let limits = Limits { window: overview.window, max_ratio };
            entry.text = Some(Text::Unpacked(Box::new(text), packing, limits));
            if let Some(id) = &mut entry.id {
                id.packing = Some(packing);
            }
            entry.path.set_extension("");
        } else if self.leads_to_unpacked(listed, &entry.target, overview).at(&entry.origin)? {
            if self.unpacking.packing(&entry.target).is_some() {
                entry.target.set_extension("");
            }
            if packing.is_some() {
                entry.path.set_extension("");
            }
        }
        Ok(entry)
    }

    /// A link follows its file when that loses its suffix.
    fn leads_to_unpacked(&self, link: &Listed, target: &Path, overview: &Overview) -> Result<bool> {
        if self.unpacking == Unpacking::Nothing
            || !link.kind().is_symlink()
            || !target.is_relative()
        {
            return Ok(false);
        }
        if link.plain_stat().is_none() {
            // The kernel cannot follow this link, so its words decide.
            return Ok(self.unpacking.packing(target).is_some() && stays_inside(&link.path, target));
        }
        match rustix::fs::stat(&link.origin) {
            Err(Errno::NOENT | Errno::NOTDIR | Errno::LOOP | Errno::NAMETOOLONG) => Ok(false),
            file => Ok(overview.unpacked.contains(&inode(&file?))),
        }
    }
}
