//! A backing directory as a list of its entries, each with all that a copy must keep of it.

use std::ops::Range;
use std::path::{Path, PathBuf};

use crate::compact::{Compact, CompactMap, compact_fields};
use crate::format::Attributes;
use crate::ids::{FileNumber, StableId};
use crate::store::backing::own_files::{HOME, OFFERS, SOURCES};
use crate::store::pins::Standing;

pub const INCOMING: &str = "incoming";

/// By backing path. The top is `""`, and a directory comes before what it holds.
pub type Tree = CompactMap<PathBuf, Entry>;

#[derive(Clone, PartialEq, Eq)]
pub struct Entry {
    pub content: Content,
    /// Without the access time, which any reader may move.
    pub attributes: Attributes,
    /// The same for all names of one file.
    pub inode: (u64, u64),
}

#[derive(Clone, PartialEq, Eq)]
pub enum Content {
    Directory,
    File(FileState),
    Symlink(PathBuf),
    /// A pipe, a socket or a device.
    Special,
}

/// One state of a regular file.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct FileState {
    pub key: StateKey,
    pub length: u64,
    /// `None` for anything but a `.folca` file with a sound header.
    pub id: Option<StableId>,
}

/// Tells the states of all files apart, wherever they lie: a hash of the length, and of the header
/// or else the time.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct StateKey(pub u64);

impl StateKey {
    /// Of a file at the far end that no manifest describes.
    pub const UNKNOWN: Self = Self(0);
}

/// How much of a file's text could be read when it was copied. The better is the greater.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Quality {
    Damaged = 0,
    /// It is sound, but a repair has given up parts of it.
    WithLosses = 1,
    Whole = 2,
}

/// What the check of a file found when it was copied.
#[derive(Clone, PartialEq, Eq)]
pub struct Checked {
    pub quality: Quality,
    /// Of its text.
    pub lost_bytes: u64,
    /// Of all its bytes.
    pub hash: u64,
    /// Its shared records so far, which every later state with its number must have too.
    pub shared: Vec<Range<u64>>,
    pub shared_hash: u32,
}

/// A file of a copy that is no longer as its last backup lists it.
pub struct Altered {
    pub path: PathBuf,
    pub listed: Entry,
    /// That which it had.
    pub hash: u64,
}

compact_fields!(Entry { attributes, content, inode });
compact_fields!(Attributes { mode, uid, gid, device, accessed, xattrs, modified });
compact_fields!(FileState { length, id, key });
compact_fields!(StateKey { 0 });
compact_fields!(Checked { quality, lost_bytes, shared, shared_hash, hash });

impl Compact for Content {
    fn put(&self, bytes: &mut Vec<u8>) {
        match self {
            Self::Directory => bytes.push(b'd'),
            Self::Special => bytes.push(b's'),
            Self::File(state) => (b'f', *state).put(bytes),
            Self::Symlink(target) => (b'l', target.clone()).put(bytes),
        }
    }

    fn take(bytes: &mut &[u8]) -> Self {
        match u8::take(bytes) {
            b'd' => Self::Directory,
            b's' => Self::Special,
            b'f' => Self::File(FileState::take(bytes)),
            _ => Self::Symlink(PathBuf::take(bytes)),
        }
    }
}

impl Compact for Quality {
    fn put(&self, bytes: &mut Vec<u8>) {
        bytes.push(*self as u8);
    }

    fn take(bytes: &mut &[u8]) -> Self {
        [Self::Damaged, Self::WithLosses, Self::Whole][usize::take(bytes)]
    }
}

/// What the names of one file have in common.
pub type Identity = ((u64, u64), Option<StateKey>);

impl Entry {
    pub fn identity(&self) -> Identity {
        (self.inode, self.key())
    }

    pub fn file(&self) -> Option<FileState> {
        match self.content {
            Content::File(state) => Some(state),
            _ => None,
        }
    }

    pub fn key(&self) -> Option<StateKey> {
        Some(self.file()?.key)
    }

    pub fn is_directory(&self) -> bool {
        self.content == Content::Directory
    }
}

pub fn in_home(name: &str) -> PathBuf {
    Path::new(HOME).join(name)
}

/// Whether it is an entry that the mount shows, or one that lies among those.
pub fn is_named(path: &Path) -> bool {
    !path.starts_with(HOME)
}

pub fn link_path(standing: Standing, number: FileNumber) -> PathBuf {
    in_home(standing.directory_name()).join(number.to_string())
}

/// Whether it is `offers` or `sources`, in the home or in its history.
pub fn holds_links(directory: &Path) -> bool {
    !is_named(directory) && (directory.ends_with(OFFERS) || directory.ends_with(SOURCES))
}

/// The offer or pin that a path is.
pub fn link_at(path: &Path) -> Option<(Standing, FileNumber)> {
    let standing = match path.parent()?.strip_prefix(HOME).ok()?.to_str()? {
        SOURCES => Standing::Pinned,
        OFFERS => Standing::Offered,
        _ => return None,
    };
    Some((standing, FileNumber(path.file_name()?.to_str()?.parse().ok()?)))
}

/// The numbers of a tree's pins.
pub fn pins(tree: &Tree) -> impl Iterator<Item = FileNumber> {
    let links = tree.iter_from(&in_home(SOURCES)).take_while(|(path, _)| !is_named(path));
    let links = links.filter_map(|(path, _)| link_at(&path));
    links.filter(|(standing, _)| *standing == Standing::Pinned).map(|(_, number)| number)
}

/// The entry at `top`, and all below it.
pub fn below(tree: &Tree, top: &Path) -> impl Iterator<Item = (PathBuf, Entry)> {
    tree.iter_from(&top.to_owned()).take_while(move |(path, _)| path.starts_with(top))
}
