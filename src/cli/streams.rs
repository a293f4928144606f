//! The input of the commands on single files, where `-` is standard input.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::AsFd;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use crate::error::{At, Error, Escaped, Result};
use crate::format::Commit;
use crate::input::{BYTE_ORDER_MARK, Input, Opener, Unwrapped, read_block};

/// How files start that a list cannot be read from.
const OTHER_FORMATS: [(&[u8], &str); 6] = [
    (b"\x28\xb5\x2f\xfd", "compressed with zstd"),
    (b"\xfd7zXZ\0", "compressed with xz"),
    (b"BZh91AY&SY", "compressed with bzip2"),
    (b"PK\x03\x04", "a zip archive, as spreadsheets and Word files are"),
    (b"{\\rtf", "rich text"),
    (Commit::MAGIC, "a .folca file"),
];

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

pub fn open_text(opener: &mut Opener, path: &Path) -> Result<Input> {
    if !is_standard(path) {
        return opener.open(path);
    }
    let (file, name) = open_input(path)?;
    opener.adopt(file, name)
}

/// The text of a file of patterns or regions, however it was saved. It may have `most` bytes.
pub fn read_list(path: &Path, most: u64) -> Result<Vec<u8>> {
    let (mut file, name) = open_input(path)?;
    let mut read = || {
        let text = Unwrapped::new(read_block(&mut file)?, &mut file)?;
        if let Some((_, format)) = OTHER_FORMATS.iter().find(|it| text.start.starts_with(it.0)) {
            return Err(Error::usage(format!("it is {format}; give plain text or gzip")));
        }
        let mut list = Vec::new();
        if text.whole().take(most.saturating_add(1)).read_to_end(&mut list)? as u64 > most {
            return Err(Error::usage("it is too large for this --memory"));
        }
        Ok(list)
    };
    read().at(name)
}

/// The lines of a list that are not blank, with no white space around them.
pub fn lines_of(list: &[u8]) -> impl Iterator<Item = &[u8]> {
    // DOS ends a file with Ctrl-Z.
    let lines = list.split(|byte| matches!(byte, b'\n' | b'\r' | 0x1a));
    let lines = lines.map(|line| line.strip_prefix(BYTE_ORDER_MARK).unwrap_or(line).trim_ascii());
    lines.filter(|line| !line.is_empty())
}

/// Prints a name from a file. It must not drive a terminal, and must reach a program as it is.
pub fn write_name(out: &mut impl Write, name: &[u8], is_terminal: bool) -> io::Result<()> {
    if is_terminal {
        write!(out, "{}", Escaped(OsStr::from_bytes(name).as_ref()))
    } else {
        out.write_all(name)
    }
}
