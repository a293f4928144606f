//! An open backing directory: its format marker, its one writer, and how changes to it are finished.

use std::ffi::OsStr;
use std::fs::File;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::fs::FileExt;
use std::path::{Component, Path, PathBuf};

use rustix::fs::{AtFlags, FlockOperation, OFlags};
use rustix::io::Errno;

use super::durability::Durability;
use super::lock::{self, Holder, Lock};
use super::marker::{self, MARKER_COPY, Marker};
use super::own_files::{self, HOME, LOCK, MARKER};
use super::stamps::Stamps;
use super::{probe, root};
use crate::error::{At, Error, ErrorKind, IfPresent, Result};
use crate::system;

/// An open backing directory.
pub struct Backing {
    /// Absolute, and free of links.
    pub path: PathBuf,
    pub root: OwnedFd,
    /// Random, and the same in every copy of the store.
    pub id: u64,
    pub durability: Durability,
    writer: Option<Writer>,
}

/// What only the store's one writer has.
struct Writer {
    lock: Lock,
    stamps: Stamps,
    /// `None` if the disk was too full to find out.
    has_links: Option<bool>,
}

impl Backing {
    /// Opens a store, or any other directory, without writing to it.
    pub fn open_to_read(path: &Path) -> Result<Self> {
        let open = || {
            let path = path.canonicalize()?;
            let root = match system::open_directory(rustix::fs::CWD, &path) {
                Err(Errno::ACCESS) => {
                    let advice = "this user may not enter .folcafs: a closed store admits only \
                                  its owner (a server may have squashed root)";
                    return Err(Error::from(Errno::ACCESS).advise(ErrorKind::Io, advice));
                }
                root => root?,
            };
            let durability = Durability::new(&root)?;
            let mut backing = Self { path, root, id: 0, durability, writer: None };
            backing.id = backing.marker()?.map_or(0, |marker| marker.id);
            Ok::<_, Error>(backing)
        };
        open().at(path)
    }

    /// Opens a store as its one writer, and makes one of any other directory.
    pub fn open_to_write(path: &Path) -> Result<Self> {
        let mut backing = Self::open_to_read(path)?;
        backing.writer = Some(backing.become_writer().at(path)?);
        Ok(backing)
    }

    /// Fails unless `path` is a store, so that a mistyped path, or a disk that is not mounted yet, is
    /// not taken for an empty one.
    pub fn require_store(path: &Path) -> Result<()> {
        if !Self::is_store(&Self::open_to_read(path)?.path).at(path)? {
            let cause = "not a backing directory: it holds no .folcafs";
            return Err(Error::new(ErrorKind::Io, cause).at(path));
        }
        Ok(())
    }

    pub fn is_store(directory: &Path) -> Result<bool> {
        Ok(directory.join(HOME).symlink_metadata().if_present()?.is_some())
    }

    /// The backing directory that `entry` lies in, if any.
    pub fn around(entry: &Path) -> Result<Option<PathBuf>> {
        // A file that is open under /proc may have no name.
        let Some(entry) = entry.canonicalize().if_present()? else { return Ok(None) };
        for directory in entry.ancestors().skip(1) {
            if Self::is_store(directory)? {
                return Ok(Some(directory.to_owned()));
            }
        }
        Ok(None)
    }

    /// Gives `None` if there is none, or if damage has left nothing of it.
    pub fn marker(&self) -> Result<Option<Marker>> {
        let bytes =
            |name| self.open_own_file(name)?.map_or(Ok(Vec::new()), |it| marker::bytes_of(&it));
        let first = bytes(MARKER)?;
        match Marker::parse(&first)? {
            None => Marker::recover(&first, &bytes(MARKER_COPY)?),
            sound => Ok(sound),
        }
    }

    pub fn is_writer(&self) -> bool {
        self.writer.is_some()
    }

    /// Whether the last writer failed to stop in order, so that what it wrote may not be durable.
    pub fn was_interrupted(&self) -> bool {
        self.writer.as_ref().is_some_and(|writer| writer.lock.was_interrupted)
    }

    /// Whether a link count of 1 proves that a file has no pin. Without hard links of its own, a
    /// client may still be shown a store that has them.
    pub fn counts_links(&self) -> bool {
        self.writer.as_ref().is_some_and(|writer| writer.has_links == Some(true))
    }

    /// Gives another name to a file, unless the filesystem's links are not to be relied on.
    pub fn link(
        &self,
        held: impl AsFd,
        directory: impl AsFd,
        name: impl rustix::path::Arg,
    ) -> Result<(), Errno> {
        if self.writer.as_ref().is_some_and(|writer| writer.has_links == Some(false)) {
            return Err(Errno::PERM);
        }
        system::link(held, directory, name)
    }

    pub fn home(&self) -> Result<OwnedFd, Errno> {
        system::open_directory(&self.root, HOME)
    }

    /// The directory of the entry at a path within the store, and the entry's name.
    pub fn open_parent<'a>(&self, stored_path: &'a Path) -> Result<(OwnedFd, &'a OsStr)> {
        let mut names = stored_path.components().map(|part| match part {
            Component::Normal(name) => Ok(name),
            _ => Err(Errno::INVAL),
        });
        let last = names.next_back().ok_or(Errno::INVAL)??;
        let mut parent = system::open_directory(&self.root, ".")?;
        for name in names {
            parent = system::open_directory(&parent, name?)?;
        }
        Ok((parent, last))
    }

    /// The directory at a path within the store, which may be its top.
    pub fn open_directory(&self, stored_path: &Path) -> Result<OwnedFd> {
        if stored_path.as_os_str().is_empty() {
            return Ok(system::open_directory(&self.root, ".")?);
        }
        let (parent, name) = self.open_parent(stored_path)?;
        Ok(system::open_directory(parent, name)?)
    }

    /// Opens the file at a path within the store, to read. Gives `None` if no regular file is there.
    pub fn open_file(&self, stored_path: &Path) -> Result<Option<File>> {
        let open = |(parent, name)| Ok(system::open_regular(parent, name, OFlags::RDONLY)?);
        match self.open_parent(stored_path).and_then(open) {
            Err(error) if [libc::ENOTDIR, libc::EINVAL].contains(&error.errno()) => Ok(None),
            file => file.if_present(),
        }
    }

    /// Opens a directory in the store's home, and makes it if need be.
    pub fn make_directory(&self, name: &str) -> Result<OwnedFd> {
        own_files::make_directory(&self.home()?, name).at(self.path.join(HOME).join(name))
    }

    /// Opens a file in the store's home to write, and makes it if need be.
    pub fn make_own_file(&self, name: &str) -> Result<File> {
        own_files::make_file(&self.home()?, name).at(self.path.join(HOME).join(name))
    }

    /// Opens a file in the store's home to read. Gives `None` if there is none, or if the store is
    /// another user's, of which only the files that stand alone can be read.
    pub fn open_own_file(&self, name: &str) -> Result<Option<File>> {
        match self.home().and_then(|home| system::open_regular(home, name, OFlags::RDONLY)) {
            Err(Errno::NOENT | Errno::NOTDIR | Errno::INVAL) => Ok(None),
            Err(Errno::ACCESS) if !self.may_enter_home()? => Ok(None),
            file => file.map(Some).at(self.path.join(HOME).join(name)),
        }
    }

    /// Whether this process may look into the store's home, if there is one.
    pub fn may_enter_home(&self) -> Result<bool> {
        match rustix::fs::statat(&self.root, Path::new(HOME).join(LOCK), AtFlags::SYMLINK_NOFOLLOW)
        {
            Ok(_) | Err(Errno::NOENT) => Ok(self.home().err() != Some(Errno::ACCESS)),
            Err(Errno::ACCESS) => Ok(false),
            Err(errno) => Err(errno.into()),
        }
    }

    fn become_writer(&mut self) -> Result<Writer> {
        let is_new = !Self::is_store(&self.path)?;
        let home = own_files::make_directory(&self.root, HOME).at(self.path.join(HOME))?;
        let lock = Lock::take(self.make_own_file(LOCK)?)?;
        let probed = if self.durability.is_local() { Ok(true) } else { probe::has_links(&home) };
        let has_links = match system::unless_full(probed) {
            Ok(has_links) => has_links,
            Err(unfit) => {
                drop(lock);
                if is_new && rustix::fs::unlinkat(&home, LOCK, AtFlags::empty()).is_ok() {
                    let _ = rustix::fs::unlinkat(&self.root, HOME, AtFlags::REMOVEDIR);
                }
                return Err(unfit);
            }
        };
        let marker = self.make_own_file(MARKER)?;
        let latest_stamp = rustix::fs::fstat(&marker)?.st_mtime;
        let stamps = Stamps::new(marker.try_clone()?, latest_stamp);
        lock.sign()?;
        // Before the marker is written, so that a crash leaves this to the next writer.
        if rustix::fs::fstat(&marker)?.st_size == 0 {
            system::unless_full(root::close_if_unused(&self.root, &home))?;
        }
        self.id = self.marker()?.map_or_else(system::random, |found| found.id);
        system::unless_full(self.write_markers(&stamps))?;
        stamps.stamp(lock.file())?;
        self.durability.note_changed(&home);
        Ok(Writer { lock, stamps, has_links })
    }

    /// Makes both files of the marker right, one after the other. Gives those that were damaged.
    fn write_markers(&self, stamps: &Stamps) -> Result<Vec<&'static str>> {
        let current = Marker::current(self.id);
        let mut damaged = Vec::new();
        for name in [MARKER, MARKER_COPY] {
            let file = self.make_own_file(name)?;
            match Marker::read(&file)? {
                Some(found) if found == current => continue,
                Some(_) => {}
                None => damaged.push(name),
            }
            let line = current.line();
            // Over the old line, so that no crash leaves the file without the id.
            file.write_all_at(line.as_bytes(), 0)?;
            file.set_len(line.len() as u64)?;
            stamps.stamp(&file)?;
            file.sync_all()?;
        }
        Ok(damaged)
    }

    /// Writes anew the files of the marker that were damaged since the store was opened, and gives their names.
    pub fn mend_marker(&self) -> Result<Vec<&'static str>> {
        self.writer.as_ref().map_or(Ok(Vec::new()), |writer| self.write_markers(&writer.stamps))
    }

    /// What the filesystem lacks of all that a mount promises. A full disk cannot tell.
    pub fn missing_features(&self) -> Result<Vec<&'static str>> {
        let Some(writer) = &self.writer else { return Ok(Vec::new()) };
        let mut missing =
            system::unless_full(probe::missing_features(&self.home()?))?.unwrap_or_default();
        if lock::is_confined_to_mount(writer.lock.file())? {
            missing.push("locks that reach other mounts (so a second writer is known only by its name in .folcafs/lock)");
        }
        Ok(missing)
    }

    /// Gives a file whose bytes have changed a time by which every backup notices that.
    pub fn stamp(&self, file: impl AsFd) -> Result<()> {
        self.writer.as_ref().map_or(Ok(()), |writer| writer.stamps.stamp(file))
    }

    /// Keeps writers out for as long as the result lives, and writes nothing.
    pub fn exclude_writers(&self) -> Result<Option<File>> {
        let lock = self.open_own_file(LOCK)?;
        lock.iter().try_for_each(lock::exclude_writers).at(&self.path)?;
        Ok(lock)
    }

    /// As [`Self::exclude_writers`], and it keeps out whoever else does so.
    pub fn exclude_all(&self) -> Result<Option<File>> {
        let Some(lock) = self.open_own_file(LOCK)? else { return Ok(None) };
        // NFS gives such a lock only to a file that is open to write.
        let lock = system::reopen(lock, OFlags::RDWR).at(&self.path)?;
        lock::exclude_all(&lock).at(&self.path)?;
        Ok(Some(lock))
    }

    /// The writer that holds the store, or that did not stop in order.
    pub fn holder(&self) -> Result<Option<Holder>> {
        self.open_own_file(LOCK)?.map_or(Ok(None), |lock| Holder::of(&lock))
    }

    /// Tells the next writer to wait and not to give up.
    pub fn announce_stop(&self) {
        if let Some(writer) = &self.writer {
            writer.lock.announce_stop();
        }
    }

    /// Makes everything durable and lets the next writer in.
    pub fn release(&self, in_order: bool) -> Result<()> {
        let Some(Writer { lock, stamps, .. }) = &self.writer else { return Ok(()) };
        let finish = || {
            self.durability.sync_all()?;
            if in_order {
                lock.file().set_len(0)?;
            }
            stamps.stamp(lock.file())?;
            // Some filesystems make a change of names durable only with the next file that is synced.
            if !self.durability.is_local() {
                system::unless_full(lock.file().sync_all().map_err(Error::from))?;
            }
            Ok::<_, Error>(())
        };
        let finished = finish();
        finished
            .and(rustix::fs::flock(lock.file(), FlockOperation::Unlock).map_err(Error::from))
            .at(&self.path)
    }
}
