//! How a name in the mount is spelled in the backing directory, so that every legal name works.
//!
//! | In the mount | In the backing directory |
//! |---|---|
//! | any entry but a directory | `NAME.folca` |
//! | a directory | `NAME`, or `NAME.folca-dir` if the name holds `.folca` |
//! | a name too long for that | `HASH.folca-long`, with the name in `HASH.folca-name` |

use std::ffi::{OsStr, OsString};
use std::io::Write;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::ffi::{OsStrExt, OsStringExt};

use std::path::{Path, PathBuf};

use rustix::fs::{AtFlags, FileType, Mode, OFlags, Stat};
use rustix::io::Errno;

use crate::error::{IfPresent, IfSound, Result};
use crate::format::Disk;
use crate::system;

pub const NAME_MAX: usize = 255;
pub const SUFFIX: &str = ".folca";
const DIRECTORY_SUFFIX: &str = ".folca-dir";
const LONG_SUFFIX: &str = ".folca-long";
const NOTE_SUFFIX: &str = ".folca-name";
/// What libfuse lists for an entry whose number it has not given out yet.
const UNKNOWN_INODE: u64 = 0xffff_ffff;

fn hash(name: &OsStr) -> String {
    format!("{:032x}", twox_hash::XxHash3_128::oneshot(name.as_bytes()))
}

/// The backing name of an entry.
pub fn stored(name: &OsStr, is_directory: bool) -> OsString {
    let holds_suffix = memchr::memmem::find(name.as_bytes(), SUFFIX.as_bytes()).is_some();
    let mut stored = name.to_owned();
    stored.push(match (is_directory, holds_suffix) {
        (false, _) => SUFFIX,
        (true, true) => DIRECTORY_SUFFIX,
        (true, false) => "",
    });
    if stored.len() > NAME_MAX { (hash(name) + LONG_SUFFIX).into() } else { stored }
}

/// Swaps the suffix of a hashed name. A user's own file that merely ends like one is not ours to
/// hide or remove.
fn with_other_suffix(hashed: &OsStr, from: &str, to: &str) -> Option<OsString> {
    let hash = hashed.to_str()?.strip_suffix(from)?;
    let is_hash = hash.len() == 32 && hash.bytes().all(|byte| byte.is_ascii_hexdigit());
    is_hash.then(|| [hash, to].concat().into())
}

/// The file that holds the real name of the entry `stored`, if it needs one.
pub fn note_of(stored: &OsStr) -> Option<OsString> {
    with_other_suffix(stored, LONG_SUFFIX, NOTE_SUFFIX)
}

/// The entry that `note` would hold the name of.
pub fn entry_of_note(note: &OsStr) -> Option<OsString> {
    with_other_suffix(note, NOTE_SUFFIX, LONG_SUFFIX)
}

/// Whether `name` is what the note called `note` should hold.
pub fn is_noted_by(name: &[u8], note: &OsStr) -> bool {
    *note == *(hash(OsStr::from_bytes(name)) + NOTE_SUFFIX)
}

/// Gives `None` if the note is missing or damaged.
fn read_note(directory: impl AsFd, note: &OsStr) -> Result<Option<OsString>> {
    match system::open_regular(directory, note, OFlags::RDONLY) {
        Err(Errno::NOENT | Errno::INVAL) => Ok(None),
        file => Ok(Disk::new(file?).read_up_to(0, NAME_MAX).if_sound()?.map(OsString::from_vec)),
    }
}

/// Gets `directory` ready for an entry called `name`, and gives its backing name.
pub fn prepare(directory: impl AsFd, name: &OsStr, is_directory: bool) -> Result<OsString> {
    if name.len() > NAME_MAX {
        return Err(Errno::NAMETOOLONG.into());
    }
    let stored = stored(name, is_directory);
    if let Some(note) = note_of(&stored)
        && read_note(&directory, &note)?.as_deref() != Some(name)
    {
        rustix::fs::unlinkat(&directory, &note, AtFlags::empty()).if_present()?;
        let flags = OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL | OFlags::CLOEXEC;
        let mut file = std::fs::File::from(rustix::fs::openat(
            &directory,
            &note,
            flags,
            Mode::from_raw_mode(0o644),
        )?);
        file.write_all(name.as_bytes())?;
        file.sync_data()?;
    }
    Ok(stored)
}

/// Removes the note of the entry `stored`, if that entry is gone. One that stays does no harm.
pub fn tidy(directory: impl AsFd, stored: &OsStr) {
    if let Some(note) = note_of(stored)
        && rustix::fs::statat(&directory, stored, AtFlags::SYMLINK_NOFOLLOW).err()
            == Some(Errno::NOENT)
    {
        let _ = rustix::fs::unlinkat(&directory, note, AtFlags::empty());
    }
}

/// A backing entry, held but not opened.
pub struct Found {
    pub stored: OsString,
    pub held: OwnedFd,
    pub stat: Stat,
}

/// Finds the entry that has `name` in the mount.
pub fn find(directory: impl AsFd, name: &OsStr) -> Result<Found, Errno> {
    if name.len() > NAME_MAX {
        return Err(Errno::NAMETOOLONG);
    }
    for is_directory in [false, true] {
        let stored = stored(name, is_directory);
        match system::open_entry(&directory, &stored) {
            Err(Errno::NOENT) => {}
            held => {
                let held = held?;
                let stat = rustix::fs::fstat(&held)?;
                if FileType::from_raw_mode(stat.st_mode).is_dir() == is_directory {
                    return Ok(Found { stored, held, stat });
                }
            }
        }
    }
    Err(Errno::NOENT)
}

/// What an entry of a backing directory is.
#[derive(Debug, PartialEq, Eq)]
pub enum Meaning {
    /// An entry of the mount, by this name.
    Shown(OsString),
    /// An entry with a long name, whose note is missing or damaged.
    Nameless,
    /// A part of the store's own workings.
    Internal,
    /// Something that folcafs did not put there.
    Foreign,
}

/// Whether a filesystem has given this name to a file that was removed while it was open.
pub fn is_removed_file(entry: &OsStr) -> bool {
    [".nfs", ".fuse_hidden", ".__smb", ".smbdelete"].iter().any(|prefix| {
        let rest = entry.as_bytes().strip_prefix(prefix.as_bytes());
        rest.is_some_and(|rest| rest.len() >= 4 && rest.iter().all(u8::is_ascii_hexdigit))
    })
}

/// Tells what `entry` of `directory` is.
fn meaning(directory: impl AsFd, entry: &OsStr, is_directory: bool) -> Result<Meaning> {
    if let Some(meaning) = meaning_by_name(entry, is_directory) {
        return Ok(meaning);
    }
    let name = read_note(directory, &note_of(entry).unwrap_or_default())?.unwrap_or_default();
    Ok(meaning_of(name, entry, is_directory))
}

/// What `entry` is, unless only its note can tell.
pub fn meaning_by_name(entry: &OsStr, is_directory: bool) -> Option<Meaning> {
    let bytes = entry.as_bytes();
    if matches!(bytes, b"." | b".." | b".folcafs")
        || entry_of_note(entry).is_some()
        || (!is_directory && is_removed_file(entry))
    {
        return Some(Meaning::Internal);
    }
    if note_of(entry).is_some() {
        return None;
    }
    let suffix = if is_directory { DIRECTORY_SUFFIX } else { SUFFIX };
    let name = OsStr::from_bytes(bytes.strip_suffix(suffix.as_bytes()).unwrap_or(bytes));
    Some(meaning_of(name.to_owned(), entry, is_directory))
}

/// The backing path of the file that has `path` in the mount.
pub fn stored_path(path: &Path) -> PathBuf {
    let names: Vec<_> = path.iter().filter(|name| *name != "/" && *name != ".").collect();
    (1..).zip(&names).map(|(count, name)| stored(name, count < names.len())).collect()
}

/// For a message: the path in the mount that a backing path stands for. A long name stays hashed.
pub fn shown_path(stored_path: &Path) -> PathBuf {
    let shown = |stored: &OsStr| {
        let bytes = stored.as_bytes();
        let name =
            [DIRECTORY_SUFFIX, SUFFIX].iter().find_map(|it| bytes.strip_suffix(it.as_bytes()));
        OsStr::from_bytes(name.unwrap_or(bytes)).to_owned()
    };
    stored_path.iter().map(shown).collect()
}

/// Tells what `entry` is, which claims to stand for `name`.
pub fn meaning_of(name: OsString, entry: &OsStr, is_directory: bool) -> Meaning {
    let is_legal = !matches!(name.as_bytes(), b"" | b"." | b"..")
        && !name.as_bytes().iter().any(|byte| matches!(byte, b'/' | 0));
    match (is_legal && stored(&name, is_directory) == entry, note_of(entry)) {
        (true, _) => Meaning::Shown(name),
        (false, Some(_)) => Meaning::Nameless,
        (false, None) => Meaning::Foreign,
    }
}

/// One entry of a backing directory.
pub struct Listed {
    pub stored: OsString,
    pub meaning: Meaning,
    pub kind: FileType,
    pub inode: u64,
    /// Where the listing goes on after this entry.
    pub next: i64,
}

/// An open directory, which yields its entries. Its positions mean nothing to any other listing of
/// the same directory.
pub struct Listing(rustix::fs::Dir);

impl Listing {
    pub fn of(directory: impl AsFd) -> Result<Self> {
        Ok(Self(rustix::fs::Dir::new(system::open_listing(directory)?)?))
    }

    /// Goes to 0, or to the `next` of an entry.
    pub fn seek(&mut self, position: i64) -> Result<()> {
        Ok(self.0.seek(position)?)
    }

    pub fn directory(&self) -> Result<BorrowedFd<'_>> {
        Ok(self.0.fd()?)
    }

    /// Gives `None` if the entry has gone since it was listed.
    fn describe(&self, entry: &rustix::fs::DirEntry) -> Result<Option<Listed>> {
        let directory = self.directory()?;
        let stored = OsStr::from_bytes(entry.file_name().to_bytes());
        let mut kind = entry.file_type();
        let mut inode = entry.ino();
        if kind == FileType::Unknown || inode == UNKNOWN_INODE {
            let stat = rustix::fs::statat(directory, stored, AtFlags::SYMLINK_NOFOLLOW);
            let Some(stat) = stat.if_present()? else { return Ok(None) };
            kind = system::kind(&stat);
            inode = stat.st_ino;
        }
        let meaning = meaning(directory, stored, kind.is_dir())?;
        Ok(Some(Listed { stored: stored.to_owned(), meaning, kind, inode, next: entry.offset() }))
    }
}

impl Iterator for Listing {
    type Item = Result<Listed>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            let entry = self.0.next()?.map_err(Into::into);
            if let Some(listed) = entry.and_then(|entry| self.describe(&entry)).transpose() {
                return Some(listed);
            }
        }
    }
}
