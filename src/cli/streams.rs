//! The input and output of the commands on single files, where `-` is a standard stream.

use std::fs::File;
use std::io::{self, IsTerminal, Seek};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use rustix::fs::{Mode, OFlags};

use super::progress::Progress;
use crate::api::Reader;
use crate::error::{At, Error, ErrorKind, Result};
use crate::store::backing::TemporaryFile;
use crate::store::{Engine, Settings};

pub fn is_standard(path: &Path) -> bool {
    path == "-"
}

/// An input, and what to call it.
pub fn open_input(path: &Path) -> Result<(File, &Path)> {
    if is_standard(path) {
        return Ok((io::stdin().as_fd().try_clone_to_owned()?.into(), "standard input".as_ref()));
    }
    Ok((File::open(path).at(path)?, path))
}

/// A `.folca` file is not read in order, so one that comes through a pipe waits in an unnamed file.
pub fn open_stored(path: &Path) -> Result<Reader> {
    // Opening a named pipe twice would lose what its writer sends in between.
    if !is_standard(path) && path.metadata().at(path)?.is_file() {
        return Reader::open(path);
    }
    let (mut file, name) = open_input(path)?;
    if !file.metadata().at(name)?.is_file() || file.stream_position().at(name)? > 0 {
        let mut copy = spool()?;
        io::copy(&mut file, &mut copy).at(name)?;
        file = copy;
    }
    Reader::within(&Engine::new(None, Settings::default())?, file, name)
}

pub fn spool() -> Result<File> {
    tempfile::tempfile().at(std::env::temp_dir())
}

/// Where a command's result goes.
pub struct Output {
    pub file: File,
    pub name: PathBuf,
    /// A regular file appears only when it is whole.
    pending: Option<(TemporaryFile, OwnedFd, bool)>,
}

impl Output {
    pub fn standard() -> Result<Self> {
        Ok(Self {
            file: io::stdout().as_fd().try_clone_to_owned()?.into(),
            name: "standard output".into(),
            pending: None,
        })
    }

    /// The output gets the mode of `input`, so that private data stays private.
    pub fn open(path: &Path, input: &File, force: bool) -> Result<Self> {
        if is_standard(path) {
            return Self::standard();
        }
        let input = input.metadata()?;
        match path.metadata() {
            Ok(old) if !old.is_file() => {
                return Ok(Self {
                    file: File::options().write(true).open(path).at(path)?,
                    name: path.into(),
                    pending: None,
                });
            }
            Ok(old) if (old.dev(), old.ino()) == (input.dev(), input.ino()) => {
                return Err(Error::usage("the output is the input").at(path));
            }
            _ if !force && path.symlink_metadata().is_ok() => {
                return Err(Error::new(
                    ErrorKind::Io,
                    "it exists already; give --force to replace it",
                )
                .at(path));
            }
            _ => {}
        }
        let parent =
            path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(".".as_ref());
        let directory = rustix::fs::open(
            parent,
            OFlags::PATH | OFlags::DIRECTORY | OFlags::CLOEXEC,
            Mode::empty(),
        )
        .at(path)?;
        let is_named_file = input.is_file() && input.nlink() > 0;
        let temporary = TemporaryFile::new(
            &directory,
            Mode::from_raw_mode(if is_named_file { input.mode() & 0o777 } else { 0o666 }),
        )
        .at(path)?;
        Ok(Self {
            file: temporary.file.try_clone()?,
            name: path.into(),
            pending: Some((temporary, directory, force)),
        })
    }

    pub fn is_regular_file(&self) -> bool {
        self.pending.is_some()
    }

    /// A bar that suits this output.
    pub fn progress(&self) -> Result<Progress> {
        let needs_cleanup =
            self.pending.as_ref().is_some_and(|(temporary, ..)| temporary.is_visible());
        let progress = if needs_cleanup { Progress::interruptible()? } else { Progress::new() };
        if self.file.is_terminal() {
            progress.hide();
        }
        Ok(progress)
    }

    /// Makes a regular file durable, since its input may be deleted next, and names it.
    pub fn finish(self) -> Result<()> {
        let Some((temporary, directory, force)) = self.pending else { return Ok(()) };
        self.file.sync_all().at(&self.name)?;
        temporary
            .finish(&directory, self.name.file_name().unwrap_or_default(), force)
            .at(&self.name)?;
        if let Ok(directory) = crate::system::open_directory(directory, ".") {
            rustix::fs::fsync(directory).at(&self.name)?;
        }
        Ok(())
    }
}
