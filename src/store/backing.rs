//! A backing directory, and the small files in its `.folcafs`: the format marker and the lock.

use std::ffi::OsStr;
use std::fs::File;
use std::io::Read;
use std::os::fd::OwnedFd;
use std::os::unix::fs::FileExt;
use std::path::{Component, Path, PathBuf};
use std::time::{Duration, Instant};

use rustix::fs::{FlockOperation, Mode, OFlags};
use rustix::io::Errno;

use crate::error::{At, Error, ErrorKind, Result};
use crate::format::VERSION;
use crate::system;
use crate::wire::checksum;

/// The store's own directory, at the top of the backing directory.
pub const HOME: &str = ".folcafs";
pub const MARKER: &str = "format";
const LOCK: &str = "lock";
/// Ends the holder's line in the lock file once it is letting go.
const STOPPING: &str = ", stopping";

/// Reads a one-line file of the store's own. Gives `None` if the line fails its checksum.
pub fn read_line(file: &File) -> Option<String> {
    let mut bytes = [0; 128];
    let count = file.read_at(&mut bytes, 0).ok()?;
    let text = str::from_utf8(&bytes[..count]).ok()?;
    let (line, _) = text.rsplit_once(' ')?;
    (text == with_checksum(line)).then(|| line.to_owned())
}

/// Replaces a line of the same length.
pub fn write_line(file: &File, line: &str) -> Result<()> {
    Ok(file.write_all_at(with_checksum(line).as_bytes(), 0)?)
}

fn with_checksum(line: &str) -> String {
    format!("{line} {:08x}\n", checksum(line.as_bytes()))
}

/// An open backing directory.
pub struct Backing {
    /// Absolute, and free of links.
    pub path: PathBuf,
    pub root: OwnedFd,
    /// Held by the one writer.
    lock: Option<File>,
    /// The last writer did not stop in order, so what it wrote may not be durable yet.
    pub was_interrupted: bool,
    /// Random, and the same in every copy of the store.
    pub id: u64,
}

impl Backing {
    /// Opens a store without writing to it.
    pub fn open_to_read(path: &Path) -> Result<Self> {
        let open = || {
            let path = path.canonicalize()?;
            let root = system::open_directory(rustix::fs::CWD, &path)?;
            let mut backing = Self { path, root, lock: None, was_interrupted: false, id: 0 };
            backing.id = backing.read_marker()?.unwrap_or(0);
            Ok::<_, Error>(backing)
        };
        open().at(path)
    }

    /// Opens a store as its one writer, and makes one of any other directory.
    pub fn open_to_write(path: &Path) -> Result<Self> {
        let mut backing = Self::open_to_read(path)?;
        backing.become_writer().at(path)?;
        Ok(backing)
    }

    /// Fails unless `path` is a store, so that a mistyped path is not taken for an empty one.
    pub fn require_store(path: &Path) -> Result<()> {
        if Self::open_to_read(path)?.home().err() == Some(Errno::NOENT) {
            return Err(
                Error::new(ErrorKind::Io, "not a backing directory: it holds no .folcafs").at(path)
            );
        }
        Ok(())
    }

    /// The backing directory that `file` lies in, if any.
    pub fn around(file: &Path) -> Option<PathBuf> {
        let file = file.canonicalize().ok()?;
        file.ancestors().skip(1).find(|directory| directory.join(HOME).is_dir()).map(Path::to_owned)
    }

    pub fn is_writer(&self) -> bool {
        self.lock.is_some()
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
        let (last, mut parent) =
            (names.next_back().ok_or(Errno::INVAL)??, system::open_directory(&self.root, ".")?);
        for name in names {
            parent = system::open_directory(&parent, name?)?;
        }
        Ok((parent, last))
    }

    /// Opens a directory in the store's home, and makes it if need be.
    pub fn make_directory(&self, name: &str) -> Result<OwnedFd> {
        self.make(&self.home()?, name).at(self.path.join(HOME).join(name))
    }

    /// Only the store's owner may enter: the links inside would get around the modes of directories.
    fn make(&self, parent: &OwnedFd, name: &str) -> Result<OwnedFd> {
        match system::open_directory(parent, name) {
            Err(Errno::NOENT) => {}
            opened => return Ok(opened?),
        }
        rustix::fs::mkdirat(parent, name, Mode::RWXU)
            .or_else(|errno| if errno == Errno::EXIST { Ok(()) } else { Err(errno) })?;
        let made = system::open_directory(parent, name)?;
        self.hand_to_owner(&made);
        rustix::fs::fsync(parent)?;
        Ok(made)
    }

    /// What root makes in a user's store must not shut that user out.
    fn hand_to_owner(&self, made: impl std::os::fd::AsFd) {
        if let (true, Ok(root)) = (system::is_root(), rustix::fs::fstat(&self.root)) {
            let _ = std::os::unix::fs::fchown(made, Some(root.st_uid), None);
        }
    }

    /// Opens a file in the store's home, and makes it if need be.
    pub fn own_file(&self, name: &str) -> Result<File> {
        let home = self.home()?;
        let flags = OFlags::RDWR | OFlags::CREATE | OFlags::EXCL | OFlags::CLOEXEC;
        match rustix::fs::openat(&home, name, flags, Mode::RUSR | Mode::WUSR) {
            Err(Errno::EXIST) => system::open_regular(&home, name, OFlags::RDWR),
            made => made.inspect(|made| self.hand_to_owner(made)).map(File::from),
        }
        .at(self.path.join(HOME).join(name))
    }

    /// The store's id, unless its marker is missing or damaged. Each file has its own version, so
    /// that stops nobody from reading.
    pub fn read_marker(&self) -> Result<Option<u64>> {
        let marker =
            self.home().and_then(|home| system::open_regular(home, MARKER, OFlags::RDONLY));
        let Some(line) = marker.ok().as_ref().and_then(read_line) else { return Ok(None) };
        let mut words = line.split(' ').skip(1);
        if let Some(version) = words
            .next()
            .and_then(|word| word.parse::<u64>().ok())
            .filter(|&version| version > VERSION.into())
        {
            return Err(Error::unsupported(format!(
                "the store has format version {version}, newer than this folcafs reads; upgrade folcafs"
            )));
        }
        Ok(words.next().and_then(|word| u64::from_str_radix(word, 16).ok()))
    }

    fn become_writer(&mut self) -> Result<()> {
        self.make(&self.root, HOME).at(self.path.join(HOME))?;
        let lock = self.own_file(LOCK)?;
        take_lock(&lock, FlockOperation::NonBlockingLockExclusive)?;
        self.was_interrupted = lock.metadata()?.len() > 0;
        // A full disk must still mount, or nothing could be removed from it.
        let holder = holder();
        // The length alone tells the next writer of a crash, and takes no space.
        let _ = lock.set_len(holder.len() as u64);
        let _ = lock.write_all_at(holder.as_bytes(), 0).and_then(|()| lock.sync_data());
        self.lock = Some(lock);
        if self.read_marker()?.is_none() {
            self.id = system::random();
            let marker = self.own_file(MARKER)?;
            marker.set_len(0)?;
            write_line(&marker, &format!("folcafs {VERSION} {:016x}", self.id))?;
            marker.sync_data()?;
        }
        Ok(())
    }

    /// Keeps writers out for as long as the result lives, and writes nothing.
    pub fn exclude_writers(&self) -> Result<Option<File>> {
        let Ok(lock) =
            self.home().and_then(|home| system::open_regular(home, LOCK, OFlags::RDONLY))
        else {
            return Ok(None);
        };
        take_lock(&lock, FlockOperation::NonBlockingLockShared).at(&self.path)?;
        Ok(Some(lock))
    }

    /// Tells the next writer to wait and not to give up.
    pub fn announce_stop(&self) {
        if let Some(lock) = &self.lock {
            let _ = lock.write_all_at((holder() + STOPPING).as_bytes(), 0);
        }
    }

    /// Makes everything durable and lets the next writer in. An empty lock file records a stop in order.
    pub fn release(&self, in_order: bool) -> Result<()> {
        if let Some(lock) = &self.lock {
            rustix::fs::syncfs(&self.root).at(&self.path)?;
            if in_order {
                lock.set_len(0)?;
            }
            rustix::fs::flock(lock, FlockOperation::Unlock)?;
        }
        Ok(())
    }

    /// The process that holds the store now.
    pub fn writer(&self) -> Result<LockHolder> {
        let lock = system::open_regular(self.home()?, LOCK, OFlags::RDONLY)?;
        Ok(LockHolder { name: read_holder(&lock), lock })
    }
}

/// A writer that can be waited for.
pub struct LockHolder {
    lock: File,
    name: String,
}

impl LockHolder {
    /// Waits until it has let go, and tells whether it stopped in order.
    pub fn wait(self) -> bool {
        while rustix::fs::flock(&self.lock, FlockOperation::NonBlockingLockShared)
            == Err(Errno::WOULDBLOCK)
        {
            let now = read_holder(&self.lock);
            // The next writer has got in first.
            if !now.is_empty() && !now.starts_with(&self.name) {
                return true;
            }
            std::thread::sleep(Duration::from_millis(2));
        }
        read_holder(&self.lock).is_empty()
    }
}

fn holder() -> String {
    format!(
        "process {} on {}",
        std::process::id(),
        rustix::system::uname().nodename().to_string_lossy()
    )
}

fn read_holder(mut lock: &File) -> String {
    let mut bytes = Vec::new();
    let _ = std::io::Seek::rewind(&mut lock).and_then(|()| lock.take(300).read_to_end(&mut bytes));
    bytes.escape_ascii().to_string()
}

/// A writer that was killed or unmounted a moment ago may not have let go yet.
fn take_lock(lock: &File, operation: FlockOperation) -> Result<()> {
    let start = Instant::now();
    loop {
        match rustix::fs::flock(lock, operation) {
            Err(Errno::WOULDBLOCK) => {}
            done => {
                return done.map_err(|errno| Error::from(errno).during("cannot lock the store"));
            }
        }
        let holder = read_holder(lock);
        if start.elapsed()
            > Duration::from_millis(if holder.ends_with(STOPPING) { 60_000 } else { 500 })
        {
            let holder = if holder.is_empty() { "a check or an export" } else { &holder };
            return Err(Error::new(ErrorKind::Busy, format!("the store is in use by {holder}")));
        }
        std::thread::sleep(Duration::from_millis(10));
    }
}
