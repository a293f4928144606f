//! Where the result of a command on a single file goes. A regular file appears only when it is
//! whole and durable; a descriptor, a device or a pipe is written as it is. Links are followed.

use std::ffi::OsStr;
use std::fs::{File, Metadata};
use std::io::{self, IsTerminal};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};

use rustix::fs::{Mode, OFlags};
use rustix::io::Errno;

use super::progress::Progress;
use super::streams::is_standard;
use crate::error::{At, Error, ErrorKind, IfPresent, Result};
use crate::store::backing::TemporaryFile;
use crate::system;

/// As many as the kernel follows.
const MOST_LINKS: usize = 40;

pub struct Output {
    pub file: File,
    pub name: PathBuf,
    pending: Option<PendingFile>,
}

/// A regular file that has no name yet.
struct PendingFile {
    unfinished: TemporaryFile,
    directory: OwnedFd,
    name: Box<OsStr>,
    may_replace: bool,
}

/// What a path's symbolic links lead to.
enum Target {
    /// An entry of a directory, which need not exist.
    Entry(PathBuf),
    /// A link in `/proc`, as behind `/dev/stdout`. It stands for an open file and not for a name.
    Descriptor(PathBuf),
}

fn directory_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(".".as_ref())
}

fn follow_links(path: &Path) -> Result<Target> {
    let mut path = path.to_owned();
    for _ in 0..=MOST_LINKS {
        let text = match path.read_link() {
            Err(error) if matches!(error.raw_os_error(), Some(libc::EINVAL | libc::ENOENT)) => {
                return Ok(Target::Entry(path));
            }
            text => text?,
        };
        if rustix::fs::statfs(directory_of(&path))?.f_type == rustix::fs::PROC_SUPER_MAGIC {
            return Ok(Target::Descriptor(path));
        }
        path = directory_of(&path).join(text);
    }
    Err(Errno::LOOP.into())
}

/// Opening such a link anew would lose the descriptor's position, and fails for a socket.
fn open_descriptor(link: &Path) -> Result<File> {
    let is_own =
        directory_of(link).canonicalize()?.starts_with(Path::new("/proc/self").canonicalize()?);
    match link.file_name().and_then(OsStr::to_str).map(str::parse) {
        Some(Ok(number)) if is_own => Ok(system::inherited(number)?.into()),
        // The position of another process cannot be shared, and appending destroys nothing.
        _ => Ok(File::options().append(true).open(link)?),
    }
}

/// Whether bytes that are written there stay there.
fn is_storage(metadata: &Metadata) -> bool {
    metadata.is_file() || metadata.file_type().is_block_device()
}

fn require_distinct(output: &Metadata, input: &Metadata) -> Result<()> {
    if is_storage(output) && (output.dev(), output.ino()) == (input.dev(), input.ino()) {
        return Err(Error::usage("the output is the input"));
    }
    Ok(())
}

fn exists_already() -> Error {
    Error::new(ErrorKind::Io, "it exists already; give --force to replace it")
}

impl Output {
    pub fn standard(input: Option<&File>) -> Result<Self> {
        let name = PathBuf::from("standard output");
        let file = File::from(io::stdout().as_fd().try_clone_to_owned().at(&name)?);
        if let Some(input) = input {
            require_distinct(&file.metadata().at(&name)?, &input.metadata()?).at(&name)?;
        }
        Ok(Self { file, name, pending: None })
    }

    /// A new file gets the mode of `input`, so that private data stays private.
    pub fn open(path: &Path, input: Option<&File>, force: bool) -> Result<Self> {
        if is_standard(path) {
            return Self::standard(input);
        }
        Self::open_path(path, input.map(File::metadata).transpose()?.as_ref(), force).at(path)
    }

    fn open_path(path: &Path, input: Option<&Metadata>, force: bool) -> Result<Self> {
        // The kernel follows the links first, so that `fs.protected_symlinks` holds.
        let old = match path.metadata() {
            Err(error) if error.kind() == io::ErrorKind::NotFound => None,
            old => Some(old?),
        };
        if let (Some(old), Some(input)) = (&old, input) {
            require_distinct(old, input)?;
        }
        let (file, pending) = match (follow_links(path)?, old) {
            (Target::Descriptor(link), _) => (open_descriptor(&link)?, None),
            (_, Some(old)) if !old.is_file() => (File::options().write(true).open(path)?, None),
            (_, Some(_)) if !force => return Err(exists_already()),
            (Target::Entry(entry), _) => {
                let mode = match input {
                    Some(input) if input.is_file() && input.nlink() > 0 => input.mode() & 0o777,
                    _ => 0o666,
                };
                let pending = PendingFile::new(&entry, mode, force)?;
                (pending.unfinished.file.try_clone()?, Some(pending))
            }
        };
        Ok(Self { file, name: path.into(), pending })
    }

    /// For output that is written out of order and read back, which only a regular file can take.
    pub fn new_file(path: &Path, force: bool) -> Result<Self> {
        let open = || {
            let old = path.metadata().if_present()?;
            let is_other = is_standard(path) || old.as_ref().is_some_and(|old| !old.is_file());
            let (Target::Entry(entry), false) = (follow_links(path)?, is_other) else {
                return Err(Error::usage("the output must be a regular file"));
            };
            if old.is_some() && !force {
                return Err(exists_already());
            }
            let pending = PendingFile::new(&entry, 0o666, force)?;
            let file = pending.unfinished.file.try_clone()?;
            Ok(Self { file, name: path.into(), pending: Some(pending) })
        };
        open().at(path)
    }

    /// A file without a name. It lies beside a new file, where there is room if anywhere.
    pub fn scratch(&self) -> Result<File> {
        let Some(pending) = &self.pending else { return crate::input::spool() };
        tempfile::tempfile_in(system::path_of(&pending.directory)).at(&self.name)
    }

    /// Whether it is an empty file of this command's own, which may be written in any order.
    pub fn is_new_file(&self) -> bool {
        self.pending.is_some()
    }

    /// A bar that suits this output.
    pub fn progress(&self) -> Result<Progress> {
        let needs_cleanup =
            self.pending.as_ref().is_some_and(|pending| pending.unfinished.is_visible());
        let progress = if needs_cleanup { Progress::interruptible()? } else { Progress::new() };
        if self.file.is_terminal() {
            progress.hide();
        }
        Ok(progress)
    }

    /// Makes the output durable, since its input may be deleted next, and closes it.
    pub fn finish(self) -> Result<()> {
        if is_storage(&self.file.metadata().at(&self.name)?) {
            self.file.sync_all().at(&self.name)?;
        }
        self.close()
    }

    /// Network filesystems report failed writes only now. A new file gets its name afterwards.
    pub fn close(self) -> Result<()> {
        system::close(self.file).at(&self.name)?;
        self.pending.map_or(Ok(()), PendingFile::name).at(&self.name)
    }
}

impl PendingFile {
    fn new(entry: &Path, mode: u32, may_replace: bool) -> Result<Self> {
        // `file_name` overlooks the `/` or `/.` that only a directory may end in.
        let whole = entry.as_os_str().as_encoded_bytes();
        let name = entry.file_name().filter(|name| whole.ends_with(name.as_encoded_bytes()));
        let name = name.ok_or(Errno::NOENT)?.into();
        let flags = OFlags::PATH | OFlags::DIRECTORY | OFlags::CLOEXEC;
        let directory = rustix::fs::open(directory_of(entry), flags, Mode::empty())?;
        let unfinished = TemporaryFile::new(&directory, Mode::from_raw_mode(mode))?;
        Ok(Self { unfinished, directory, name, may_replace })
    }

    fn name(self) -> Result<()> {
        let file = self.unfinished.file.try_clone()?;
        self.unfinished.finish(&self.directory, &self.name, self.may_replace)?;
        Ok(match system::open_directory(&self.directory, ".").and_then(rustix::fs::fsync) {
            // The directory may be written but not read, or its filesystem syncs no directories.
            Err(Errno::ACCESS | Errno::INVAL) => rustix::fs::syncfs(file),
            synced => synced,
        }?)
    }
}
