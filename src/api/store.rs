//! A whole store for users of the library, by the paths that its files have in the mount.

use std::ffi::{OsStr, OsString};
use std::fmt;
use std::os::fd::OwnedFd;
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

use rustix::fs::{FileType, Mode, OFlags};
use rustix::io::Errno;

use super::lease::Lease;
use super::reader::Reader;
use super::writer::{PendingFile, Writer};
use crate::error::{At, Error, ErrorKind, Escaped, IfPresent, Result};
use crate::input::{Text, real_file};
use crate::store::backing::names::{self, Listing, Meaning};
use crate::store::pack::{Member, Pack, PackPath, Packs};
use crate::store::{Backing, Engine, Settings};
use crate::system;

/// A backing directory, open without FUSE. Files written through it draw on each other, as they do
/// in a mount.
///
/// A pack opens in the same way, by its path or URL, and can only be read.
///
/// Paths are those in the mount, from its top. They may not hold `..`, and symbolic links are not
/// followed. Threads can share a store.
///
/// ```
/// use std::io::{Read, Write};
///
/// # let (backing, cache) = (tempfile::tempdir()?, tempfile::tempdir()?);
/// let store = folcafs::Store::options().write(true).cache_directory(&cache).open(&backing)?;
/// let mut writer = store.writer("human/tiny.fa")?;
/// writer.write_all(b">tiny\nGATTACA\n")?;
/// writer.finish()?;
/// store.close()?;
///
/// let store = folcafs::Store::open(&backing)?;
/// assert_eq!(store.list("human")?[0].name(), "tiny.fa");
/// let mut text = String::new();
/// store.reader("human/tiny.fa")?.read_to_string(&mut text)?;
/// assert_eq!(text, ">tiny\nGATTACA\n");
/// # Ok::<(), std::io::Error>(())
/// ```
pub struct Store {
    /// That of a pack has an engine without a backing directory.
    lease: Arc<Lease>,
    pack: Option<Arc<Pack>>,
    /// Absolute, or a URL.
    pub(super) path: PathBuf,
}

impl fmt::Debug for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Store")
            .field("path", &format_args!("{}", Escaped(&self.path)))
            .finish_non_exhaustive()
    }
}

/// How to open a [`Store`]. It starts from [`Store::options`].
#[derive(Clone, Debug)]
#[must_use]
pub struct StoreOptions {
    settings: Settings,
    write: bool,
}

impl StoreOptions {
    /// Opens the store as its one writer, and makes a store of any other directory. The default is
    /// only to read, which any number of processes may do beside the writer.
    pub fn write(mut self, write: bool) -> Self {
        self.write = write;
        self
    }

    /// The bytes of memory for the dictionary, caches and buffers: at least 64 MiB, and 1 GiB by
    /// default.
    pub fn memory(mut self, bytes: u64) -> Self {
        self.settings.memory = bytes;
        self
    }

    /// The parity that a writer leaves when it closes, in percent of the stored data: at most 100,
    /// and 0 for none. The default is what the store has, or 3.
    pub fn parity(mut self, percent: u8) -> Self {
        self.settings.parity = Some(percent);
        self
    }

    /// Where a writer keeps the dictionary for the next one. The default is that of the command,
    /// `$XDG_CACHE_HOME/folcafs`.
    pub fn cache_directory(mut self, directory: impl AsRef<Path>) -> Self {
        self.settings.cache_directory = Some(directory.as_ref().to_owned());
        self
    }

    /// Opens the directory `backing`, or a pack.
    ///
    /// # Errors
    /// If it is missing or of a newer version, or the memory is too little. To read, if it is not a
    /// store. To write, [`ErrorKind::Busy`] if it has a writer already.
    pub fn open(&self, backing: impl AsRef<Path>) -> Result<Store> {
        let path = backing.as_ref();
        Engine::check(&self.settings)?;
        if let Some(pack) = PackPath::of(path)? {
            return self.open_pack(&pack).at(path);
        }
        let backing = if self.write {
            crate::store::open_to_write(path)?
        } else {
            Backing::require_store(path)?;
            Backing::open_to_read(path)?
        };
        let real = backing.path.clone();
        let engine = Engine::new(Some(backing), self.settings.clone()).at(path)?;
        Ok(Store { lease: Arc::new(Lease::new(engine)), pack: None, path: real })
    }

    fn open_pack(&self, path: &PackPath) -> Result<Store> {
        if self.write {
            return Err(Errno::ROFS.into());
        }
        if !path.inner.as_os_str().is_empty() {
            return Err(Error::usage("this lies within a pack; open the pack"));
        }
        let packs = Packs::new(self.settings.clone())?;
        let pack = Some(packs.open_path(path)?);
        let path = real_file(&path.pack).unwrap_or_else(|| path.pack.clone());
        Ok(Store { lease: Arc::new(Lease::new(packs.engine.clone())), pack, path })
    }
}

/// One name in a directory of a [`Store`].
#[derive(Clone, Debug)]
pub struct Entry {
    name: OsString,
    kind: FileType,
}

impl Entry {
    /// The name that it has in the mount.
    #[must_use]
    pub fn name(&self) -> &OsStr {
        &self.name
    }

    /// Whether [`Store::reader`] can open it.
    #[must_use]
    pub fn is_file(&self) -> bool {
        self.kind.is_file()
    }

    /// Whether [`Store::list`] can list it.
    #[must_use]
    pub fn is_dir(&self) -> bool {
        self.kind.is_dir()
    }
}

impl Store {
    /// Opens a store or a pack to read.
    ///
    /// # Errors
    /// As [`StoreOptions::open`].
    pub fn open(backing: impl AsRef<Path>) -> Result<Self> {
        Self::options().open(backing)
    }

    /// The default options, to change before opening a store.
    pub fn options() -> StoreOptions {
        StoreOptions { settings: Settings::default(), write: false }
    }

    /// The entries of a directory, in order of name. The top is `""`.
    ///
    /// # Errors
    /// If there is no such directory, or it cannot be read.
    pub fn list(&self, directory: impl AsRef<Path>) -> Result<Vec<Entry>> {
        let list = |path| {
            if let Some(pack) = &self.pack {
                let entry =
                    |member: Member| Entry { name: member.name().into(), kind: member.kind() };
                return pack
                    .children(&pack.find(path)?, None)
                    .map(|member| member.map(entry))
                    .collect();
            }
            let mut entries = Vec::new();
            let directory = self.directory(&parts(path)?, false)?;
            for entry in Listing::of(&directory)? {
                let mut entry = entry?;
                self.lease.engine.parity()?.name(&directory, &mut entry)?;
                if let Meaning::Shown(name) = entry.meaning {
                    entries.push(Entry { name, kind: entry.kind });
                }
            }
            entries.sort_unstable_by(|a, b| a.name.cmp(&b.name));
            Ok::<_, Error>(entries)
        };
        list(directory.as_ref()).at(&directory)
    }

    /// Opens a file to read.
    ///
    /// # Errors
    /// If there is no such file, or it is damaged or of a newer version.
    pub fn reader(&self, path: impl AsRef<Path>) -> Result<Reader> {
        let open = |path| {
            if let Some(pack) = &self.pack {
                return Ok(Reader::of(Text::Stored(pack.text(&pack.find(path)?)?), path));
            }
            let (directory, name) = self.parent(path, false)?;
            let found = names::find(directory, name)?;
            if !FileType::from_raw_mode(found.stat.st_mode).is_file() {
                return Err(Error::usage("not a regular file"));
            }
            Reader::within(&self.lease.engine, system::reopen(found.held, OFlags::RDONLY)?, path)
        };
        open(path.as_ref()).at(&path)
    }

    /// Starts a new file, and makes the directories that lead to it. The file appears when
    /// [`Writer::finish`] returns. A writer that is dropped before that leaves no file.
    ///
    /// # Errors
    /// If the store is not open to write, or the name is taken.
    pub fn writer(&self, path: impl AsRef<Path>) -> Result<Writer> {
        let create = |path| {
            if self.pack.is_some() || !self.lease.engine.backing()?.is_writer() {
                return Err(Errno::ROFS.into());
            }
            let (directory, name) = self.parent(path, true)?;
            Ok::<_, Error>(Writer::in_store(
                PendingFile::new(self.lease.clone(), directory, name)?,
                path,
            ))
        };
        create(path.as_ref()).at(&path)
    }

    /// Saves the dictionary and lets the next writer in. Dropping a store does the same, but can
    /// only log a failure. Its readers go on working.
    ///
    /// # Errors
    /// If the store cannot be made durable. [`ErrorKind::Busy`] if one of its writers is still open:
    /// the store then closes after the last of them.
    pub fn close(self) -> Result<()> {
        let lease = Arc::into_inner(self.lease)
            .ok_or_else(|| Error::new(ErrorKind::Busy, "a writer of this store is still open"))?;
        lease.end()
    }

    fn parent<'a>(&self, path: &'a Path, make: bool) -> Result<(OwnedFd, &'a OsStr)> {
        let mut parts = parts(path)?;
        let name = parts.pop().ok_or(Errno::ISDIR)?;
        Ok((self.directory(&parts, make)?, name))
    }

    fn directory(&self, parts: &[&OsStr], make: bool) -> Result<OwnedFd> {
        let mut directory = self.lease.engine.backing()?.root.try_clone()?;
        for name in parts {
            if make && names::find(&directory, name).if_present()?.is_none() {
                let stored = names::prepare(&directory, name, true)?;
                match rustix::fs::mkdirat(&directory, stored, Mode::from_raw_mode(0o777)) {
                    Ok(()) | Err(Errno::EXIST) => rustix::fs::fsync(&directory)?,
                    Err(errno) => return Err(errno.into()),
                }
            }
            directory = system::open_directory(names::find(&directory, name)?.held, ".")?;
        }
        Ok(directory)
    }
}

fn parts(path: &Path) -> Result<Vec<&OsStr>> {
    let parts = path.components().filter_map(|part| match part {
        Component::Normal(name) => Some(Ok(name)),
        Component::ParentDir => Some(Err(Error::usage("a path in a store may not hold .."))),
        _ => None,
    });
    parts.collect()
}
