//! The input of the commands on single files, where `-` is standard input.

use std::fs::File;
use std::io::{self, Seek};
use std::os::fd::AsFd;
use std::path::Path;

use crate::api::Reader;
use crate::error::{At, Result};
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
