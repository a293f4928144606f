//! Lists a backing directory as it lies on the disk, its home included.
//!
//! Unlike a `Walk`, which shows the mount's entries, it takes all that a copy must hold.

use std::cell::RefCell;
use std::fs::File;
use std::ops::Deref;
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use rustix::fs::{AtFlags, FileType, OFlags, Stat, Timespec};
use twox_hash::XxHash3_64;

use super::tree::{self, Content, Entry, FileState, INCOMING, StateKey, Tree};
use crate::compact::{Compact, CompactMap, compact_fields};
use crate::error::{At, Error, IfPresent, IfSound, Result};
use crate::format::{Attributes, Commit, Disk, HEADER_BYTES};
use crate::ops::Observer;
use crate::ops::set_aside::DAMAGED;
use crate::ops::tree::link_target;
use crate::store::backing::backups::{BACKUP_LOCK, COPY_LOCK};
use crate::store::backing::marker::MARKER_COPY;
use crate::store::backing::names::{self, Listed, Listing, Meaning};
use crate::store::backing::own_files::{HISTORY, HOME, LOCK, MARKER};
use crate::store::backing::{Backing, metadata, temporary};
use crate::store::pins::Standing;
use crate::system;

/// What each store and each copy has of its own.
pub const UNCOPIED: [&str; 7] =
    [LOCK, BACKUP_LOCK, COPY_LOCK, MARKER, MARKER_COPY, HISTORY, INCOMING];
/// The store's own files of one line change without a stamp, so so much of each is read.
const SHORT_FILE: usize = 256;
/// A ctime proves that nothing has changed only if it was this old, in seconds, when it was first
/// seen: some filesystems count in whole ones.
const CTIME_STEP: i64 = 2;
/// Of one copy of a commit record. Another number would cost only memory.
const COMMIT_BYTES: usize = 44;

/// What a scan learned of one inode.
#[derive(Clone)]
pub struct Seen {
    content: Content,
    attributes: Attributes,
    /// `None` if a change might not have moved it.
    changed: Option<(i64, u64)>,
    /// Whether it should be a `.folca` file.
    pub is_stored: bool,
    /// As it was then, and mended. With the file's length, it fixes the state of a `.folca` file.
    pub header: Option<Header>,
}

compact_fields!(Seen { is_stored, attributes, changed, header, content });

/// By inode.
pub type AllSeen = CompactMap<(u64, u64), Seen>;

#[derive(Clone)]
pub struct Header(Vec<u8>);

impl Deref for Header {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.0
    }
}

/// A header ends with the same record twice, as a rule.
impl Compact for Header {
    fn put(&self, bytes: &mut Vec<u8>) {
        let (first, second) = self.split_at(self.len().saturating_sub(COMMIT_BYTES));
        let is_repeated = second.len() == COMMIT_BYTES && first.ends_with(second);
        (is_repeated, if is_repeated { first } else { self }.to_vec()).put(bytes);
    }

    fn take(bytes: &mut &[u8]) -> Self {
        let (is_repeated, mut header): (bool, Vec<u8>) = Compact::take(bytes);
        if is_repeated {
            header.extend_from_within(header.len() - COMMIT_BYTES..);
        }
        Self(header)
    }
}

#[derive(Default)]
pub struct Scan {
    pub tree: Tree,
    pub seen: AllSeen,
    /// The entries that could not be looked at, or into.
    pub failures: Vec<(PathBuf, Error)>,
    /// Those that folcafs did not put there.
    pub foreign: Vec<PathBuf>,
}

/// How to scan.
#[derive(Clone, Copy)]
pub struct Scanner<'a> {
    pub backing: &'a Backing,
    /// Opens a `.folca` file, under parity if there is any.
    pub disk: &'a dyn Fn(File) -> Disk,
    pub observer: &'a dyn Observer,
    /// What has not changed since then is not read again. The scan uses it up, to save memory.
    pub earlier: Option<&'a RefCell<AllSeen>>,
    /// Later reads of each file are to come from the disk.
    pub drops_cache: bool,
}

fn is_copied(path: &Path, meaning: &Meaning) -> bool {
    let name = path.file_name().unwrap_or_default();
    let is_own = path.parent() == Some(HOME.as_ref()) && UNCOPIED.iter().any(|own| name == *own);
    let is_passing = temporary::is_temporary(name.as_bytes()) || names::is_removed_file(name);
    // A user's own entry may have such a name too.
    let is_shown = matches!(meaning, Meaning::Shown(_));
    !is_own && (is_shown || !is_passing)
}

/// A filesystem's own, and none of a store's, unless a user has filled it through the mount.
fn is_lost_and_found(path: &Path, directory: &OwnedFd) -> bool {
    let is_shown = |entry: Listed| matches!(entry.meaning, Meaning::Shown(_));
    let holds_entries = || {
        let listing = system::open_directory(directory, path).map_err(Error::from);
        listing.and_then(Listing::of).is_ok_and(|listing| listing.flatten().any(is_shown))
    };
    path == Path::new("lost+found") && !holds_entries()
}

impl Scanner<'_> {
    pub fn scan(self) -> Result<Scan> {
        let mut scan = self.scan_below(Path::new(""))?;
        // An offer that became a pin during the scan was seen twice.
        let pinned: Vec<_> = tree::pins(&scan.tree).collect();
        for number in pinned {
            scan.tree.remove(&tree::link_path(Standing::Offered, number));
        }
        Ok(scan)
    }

    /// The directory at `top`, and all below it.
    pub fn scan_below(self, top: &Path) -> Result<Scan> {
        let mut scan = Scan::default();
        let mut waiting = vec![top.to_owned()];
        while let Some(path) = waiting.pop() {
            self.observer.advance(0)?;
            match self.scan_directory(&path, &mut scan).if_present() {
                Ok(directories) => waiting.extend(directories.into_iter().flatten().rev()),
                Err(error) if path == top => return Err(error.at(self.backing.path.join(path))),
                Err(error) => scan.failures.push((path, error)),
            }
        }
        Ok(scan)
    }

    /// Gives the directories in it, in the order in which they must be scanned: the home after the
    /// files that draw on it, `offers` before `sources`, which is the way that a link moves, and both
    /// before any other name that their files have there.
    fn scan_directory(self, path: &Path, scan: &mut Scan) -> Result<Vec<PathBuf>> {
        let directory = self.backing.open_directory(path)?;
        let stat = rustix::fs::fstat(&directory)?;
        let mut attributes = attributes_of(&directory, &stat)?;
        if path == Path::new(HOME) {
            // It moves with each temporary file, which is no change to the store.
            attributes.modified = Timespec::default();
        }
        let inode = system::inode(&stat);
        scan.tree.insert(path, &Entry { content: Content::Directory, attributes, inode });
        let mut directories = Vec::new();
        for listed in Listing::of(&directory)? {
            let listed = listed?;
            if listed.stored == "." || listed.stored == ".." {
                continue;
            }
            let path = path.join(&listed.stored);
            if !is_copied(&path, &listed.meaning) || is_lost_and_found(&path, &directory) {
                continue;
            }
            if listed.meaning == Meaning::Foreign && tree::is_named(&path) {
                scan.foreign.push(path.clone());
            }
            if listed.kind.is_dir() {
                directories.push(path);
            } else if let Err(error) = self.add(&directory, &listed, &path, scan).if_present() {
                scan.failures.push((path, error));
            }
        }
        directories.sort_by_cached_key(|path| {
            (path == Path::new(HOME), !tree::holds_links(path), path.clone())
        });
        Ok(directories)
    }

    fn add(self, directory: &OwnedFd, listed: &Listed, path: &Path, scan: &mut Scan) -> Result<()> {
        let stat = rustix::fs::statat(directory, &listed.stored, AtFlags::SYMLINK_NOFOLLOW)?;
        let mut inode = system::inode(&stat);
        let changed = (stat.st_ctime, stat.st_ctime_nsec as _);
        let has_length = |seen: &Seen| match seen.content {
            Content::File(state) => state.length == stat.st_size as u64,
            _ => true,
        };
        let earlier = self.earlier.and_then(|earlier| earlier.borrow_mut().remove(&inode));
        let unchanged = earlier.filter(|seen| seen.changed == Some(changed) && has_length(seen));
        // A second name of a file stands for the state that was seen under the first.
        let under_first_name = (stat.st_nlink > 1).then(|| scan.seen.get(&inode)).flatten();
        let seen = if let Some(seen) = under_first_name.or(unchanged) {
            seen
        } else {
            let is_shown = matches!(listed.meaning, Meaning::Shown(_) | Meaning::Nameless);
            let is_stored = (is_shown && !path.starts_with(tree::in_home(DAMAGED)))
                || path.parent().is_some_and(tree::holds_links);
            let held = system::open_entry(directory, &listed.stored)?;
            let stat = rustix::fs::fstat(&held)?;
            inode = system::inode(&stat);
            self.look_at(&held, &stat, is_stored)?
        };
        scan.seen.insert(&inode, &seen);
        let Seen { content, attributes, .. } = seen;
        scan.tree.insert(path, &Entry { content, attributes, inode });
        Ok(())
    }

    fn look_at(self, held: &OwnedFd, stat: &Stat, is_stored: bool) -> Result<Seen> {
        let is_settled =
            self.backing.durability.is_local() && stat.st_ctime + CTIME_STEP < system::now().tv_sec;
        let mut seen = Seen {
            content: Content::Special,
            attributes: attributes_of(held, stat)?,
            changed: is_settled.then_some((stat.st_ctime, stat.st_ctime_nsec as _)),
            is_stored: is_stored && system::kind(stat).is_file(),
            header: None,
        };
        match system::kind(stat) {
            FileType::RegularFile => self.read_state(held, &mut seen)?,
            FileType::Symlink => seen.content = Content::Symlink(link_target(held)?),
            _ => {}
        }
        Ok(seen)
    }

    fn read_state(self, held: &OwnedFd, seen: &mut Seen) -> Result<()> {
        let file = system::reopen(held, OFlags::RDONLY)?;
        if self.drops_cache {
            system::drop_cached_pages(&file)?;
        }
        let disk = if seen.is_stored { (self.disk)(file) } else { Disk::new(file) };
        let mut commit = None;
        if seen.is_stored {
            // A writer may be in the middle of the header.
            commit = Commit::read_if_known(&disk)?;
            if commit.is_none() {
                commit = Commit::read_if_known(&disk)?;
            }
        }
        let mut identity = match commit {
            Some(commit) if commit.is_stamped() => commit.header()?,
            _ => disk.read_up_to(0, SHORT_FILE).if_sound()?.unwrap_or_default(),
        };
        if commit.is_some() {
            identity.truncate(HEADER_BYTES as usize);
            seen.header = Some(Header(identity.clone()));
        }
        // After the header, so that it reaches over all that this names.
        let length = disk.length()?;
        identity.extend(length.to_le_bytes());
        // Of a short file that is no container, all was read.
        if commit.is_none() && (seen.is_stored || length > SHORT_FILE as u64) {
            identity.extend(seen.attributes.modified.tv_sec.to_le_bytes());
        }
        let key = StateKey(XxHash3_64::oneshot(&identity).max(1));
        seen.content = Content::File(FileState { key, length, id: commit.map(Commit::stable_id) });
        Ok(())
    }
}

fn attributes_of(held: &OwnedFd, stat: &Stat) -> Result<Attributes> {
    let mut attributes = metadata::read(held, stat)?;
    attributes.accessed = Timespec::default();
    attributes.xattrs.sort();
    Ok(attributes)
}

/// Opens the file that an entry stood for. Gives `None` if its path no longer leads to it.
pub fn open(backing: &Backing, path: &Path, entry: &Entry) -> Result<Option<File>> {
    let Some(file) = backing.open_file(path).at(path)? else { return Ok(None) };
    let is_same = system::inode(&rustix::fs::fstat(&file)?) == entry.inode;
    Ok(is_same.then_some(file))
}
