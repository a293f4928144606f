//! How a name in the mount is spelled in the backing directory, so that every legal name works.
//!
//! | In the mount | In the backing directory |
//! |---|---|
//! | any entry but a directory | `NAME.folca` |
//! | a directory | `NAME`, or `NAME.folca-dir` if the name holds `.folca` |
//! | a name too long for that | `HASH.folca-long`, with the name in `HASH.folca-name` |

use std::ffi::{OsStr, OsString};
use std::io::{Read, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::ffi::{OsStrExt, OsStringExt};

use rustix::fs::{AtFlags, FileType, Mode, OFlags, Stat};
use rustix::io::Errno;

use crate::error::Result;
use crate::system;

pub const NAME_MAX: usize = 255;
pub const SUFFIX: &str = ".folca";
const DIRECTORY_SUFFIX: &str = ".folca-dir";
const LONG_SUFFIX: &str = ".folca-long";
const NOTE_SUFFIX: &str = ".folca-name";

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

fn read_note(directory: impl AsFd, note: &OsStr) -> Option<OsString> {
    let mut name = Vec::new();
    system::open_regular(directory, note, OFlags::RDONLY)
        .ok()?
        .take(NAME_MAX as u64)
        .read_to_end(&mut name)
        .ok()?;
    Some(OsString::from_vec(name))
}

/// Gets `directory` ready for an entry called `name`, and gives its backing name.
pub fn prepare(directory: impl AsFd, name: &OsStr, is_directory: bool) -> Result<OsString> {
    if name.len() > NAME_MAX {
        return Err(Errno::NAMETOOLONG.into());
    }
    let stored = stored(name, is_directory);
    if let Some(note) =
        note_of(&stored).filter(|note| read_note(&directory, note).as_deref() != Some(name))
    {
        let _ = rustix::fs::unlinkat(&directory, &note, AtFlags::empty());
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

/// Removes the note of the entry `stored`, if that entry is gone.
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

/// Tells what `entry` of `directory` is.
pub fn meaning(directory: impl AsFd, entry: &OsStr, is_directory: bool) -> Meaning {
    let bytes = entry.as_bytes();
    if matches!(bytes, b"." | b".." | b".folcafs") || entry_of_note(entry).is_some() {
        return Meaning::Internal;
    }
    let note = note_of(entry);
    let name = if let Some(note) = &note {
        read_note(directory, note).unwrap_or_default()
    } else {
        let suffix = if is_directory { DIRECTORY_SUFFIX } else { SUFFIX };
        OsStr::from_bytes(bytes.strip_suffix(suffix.as_bytes()).unwrap_or(bytes)).to_owned()
    };
    let is_legal = !matches!(name.as_bytes(), b"" | b"." | b"..")
        && !name.as_bytes().iter().any(|byte| matches!(byte, b'/' | 0));
    match (is_legal && stored(&name, is_directory) == entry, note) {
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

/// Opens a directory that is already held. Unlike opening its `.`, this needs no right to search it.
pub fn open_listing(directory: &OwnedFd) -> Result<OwnedFd, Errno> {
    let flags = OFlags::DIRECTORY | OFlags::CLOEXEC;
    rustix::fs::open(system::path_of(directory), flags, Mode::empty())
}

/// Lists an open directory from the position `from`, which is 0 or the `next` of an entry.
pub fn list(directory: &OwnedFd, from: i64) -> Result<impl Iterator<Item = Result<Listed>>> {
    let mut entries = rustix::fs::Dir::new(open_listing(directory)?)?;
    if from != 0 {
        entries.seek(from)?;
    }
    Ok(entries.map(move |entry| {
        let entry = entry?;
        let stored = OsStr::from_bytes(entry.file_name().to_bytes());
        let kind = match entry.file_type() {
            FileType::Unknown => rustix::fs::statat(directory, stored, AtFlags::SYMLINK_NOFOLLOW)
                .map_or(FileType::Unknown, |stat| FileType::from_raw_mode(stat.st_mode)),
            kind => kind,
        };
        let meaning = meaning(directory, stored, kind.is_dir());
        Ok(Listed {
            stored: stored.to_owned(),
            meaning,
            kind,
            inode: entry.ino(),
            next: entry.offset(),
        })
    }))
}
