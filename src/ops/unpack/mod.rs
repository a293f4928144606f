//! Reads a gzip or zstd file as its content. A file that is cut off or damaged gives an error,
//! never a shorter text, and a zstd window stays within a limit.

mod errors;
mod gzip;
#[cfg(test)]
mod tests;
mod zstd;

use std::fs::File;
use std::io::{BufReader, Read, Seek};
use std::path::Path;

pub use self::gzip::{GZIP_MAGIC, GzipReader};
use self::zstd::{INPUT_BUFFER, ZstdReader, declared_window, first_window};
use crate::error::Result;

const DEFLATE_WINDOW: u64 = 32 << 10;

/// How a source is compressed. The suffix decides, since BAM files and tabix indexes are gzip
/// inside and must stay so.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Packing {
    Gzip,
    Zstd,
}

impl Packing {
    pub fn of(path: &Path) -> Option<Self> {
        path.file_stem().filter(|stem| *stem != "." && *stem != "..")?;
        match path.extension()?.to_ascii_lowercase().to_str()? {
            "gz" | "bgz" | "bgzf" => Some(Self::Gzip),
            "zst" | "zstd" => Some(Self::Zstd),
            _ => None,
        }
    }
}

/// The most memory that the first frame's window can take. Only failed reads are errors here: a
/// broken frame takes none past its break, which [`unpack`] reports.
pub fn window_bytes(file: &File, packing: Packing) -> Result<u64> {
    match packing {
        Packing::Gzip => Ok(DEFLATE_WINDOW),
        Packing::Zstd => first_window(file),
    }
}

/// The content of `file` from its start. The file's position tells how much has been read.
pub fn unpack<'a>(
    mut file: &'a File,
    packing: Packing,
    window_limit: u64,
) -> Result<Box<dyn Read + 'a>> {
    file.rewind()?;
    let input = BufReader::with_capacity(INPUT_BUFFER, file);
    Ok(match packing {
        Packing::Gzip => Box::new(GzipReader::of_file(input)),
        Packing::Zstd => Box::new(ZstdReader::new(input, window_limit)),
    })
}

/// As [`window_bytes`], but this goes by what the first frame declares.
pub fn stream_window_bytes(input: impl Read, packing: Packing) -> Result<u64> {
    match packing {
        Packing::Gzip => Ok(DEFLATE_WINDOW),
        Packing::Zstd => declared_window(input),
    }
}

/// The content of a stream.
pub fn unpack_stream<'a>(
    input: impl Read + 'a,
    packing: Packing,
    window_limit: u64,
) -> Box<dyn Read + 'a> {
    let input = BufReader::with_capacity(INPUT_BUFFER, input);
    match packing {
        Packing::Gzip => Box::new(GzipReader::new(input)),
        Packing::Zstd => Box::new(ZstdReader::new(input, window_limit)),
    }
}
