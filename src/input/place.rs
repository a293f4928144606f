//! What a path is part of: a backing directory, a mount, a pack, or none of them.

use std::ffi::OsStr;
use std::fs::Metadata;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use crate::error::Result;
use crate::format::Commit;
use crate::mount_table::mount_of;
use crate::store::backing::names;
use crate::store::pack::PackPath;
use crate::store::{Backing, StoredFile};

/// What a directory is part of.
#[derive(Clone)]
pub enum Place {
    Elsewhere,
    /// The backing directory with this path.
    Store(PathBuf),
    /// A mount, with its backing directory and this directory's path in that.
    Mount {
        backing: PathBuf,
        stored: PathBuf,
    },
    /// A mount of packs. Its files are read through it.
    PackMount,
}

impl Place {
    /// `directory` is absolute, and free of links.
    pub fn of(directory: &Path) -> Result<Self> {
        if let Some(mounted) = mount_of(directory)? {
            if mounted.has_packs() {
                return Ok(Self::PackMount);
            }
            let below = directory.strip_prefix(&mounted.mountpoint).unwrap_or(directory);
            let inside = mounted.root.join(below);
            let mut stored = mounted.backing.clone();
            stored.extend(inside.iter().skip(1).map(|name| names::stored(name, true)));
            return Ok(Self::Mount { backing: mounted.backing, stored });
        }
        if Backing::is_store(directory)? {
            return Ok(Self::Store(directory.to_owned()));
        }
        Ok(Backing::around(directory)?.map_or(Self::Elsewhere, Self::Store))
    }
}

/// The path of a regular file, absolute and free of links. A URL, a path in a pack, a pipe and an
/// open file that was removed have none. If there is no file at all, opening it will say why.
pub fn real_file(path: &Path) -> Option<PathBuf> {
    path.canonicalize().ok().filter(|real| real.is_file())
}

/// Whether a backing directory would give this name to a file.
pub fn has_stored_name(name: &OsStr) -> bool {
    name.as_encoded_bytes().ends_with(names::SUFFIX.as_bytes()) || names::note_of(name).is_some()
}

/// Whether a backing file may stand in for the file that a mount has `shown`. The daemon may hold
/// text that is not stored yet.
pub fn is_same_text(stored: &StoredFile, shown: &Metadata) -> bool {
    let Commit { size, modified, .. } = stored.next_commit();
    size == shown.len()
        && modified.tv_sec == shown.mtime()
        && modified.tv_nsec == shown.mtime_nsec()
}

/// The pack that `path` is or leads through, given the `place` of the file if it is one. In a mount
/// only the name tells, since a look at the content would have the daemon decode it.
pub fn pack_path(path: &Path, place: Option<&Place>) -> Result<Option<PackPath>> {
    match place {
        Some(Place::Mount { .. } | Place::PackMount) if !PackPath::has_extension(path) => Ok(None),
        _ => PackPath::of(path),
    }
}
