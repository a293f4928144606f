//! Reads a gzip, zstd, xz or bzip2 file as its content. A file that is cut off or damaged gives an
//! error, never a shorter text, and a window stays within a limit.

mod allowance;
mod errors;
mod gzip;
#[cfg(test)]
mod tests;
mod xz;
mod zstd;

use std::fs::File;
use std::io::{BufReader, Read, Seek};
use std::path::Path;

use bzip2::bufread::MultiBzDecoder;

pub use self::allowance::Allowance;
pub use self::errors::{Explained, broken, is_explained};
pub use self::gzip::{GZIP_MAGIC, GzipReader};
use self::xz::XzReader;
use self::zstd::{INPUT_BUFFER, ZstdReader, declared_window, first_window};
use crate::error::Result;

const DEFLATE_WINDOW: u64 = 32 << 10;
/// What the largest block takes to decode.
const BZIP2_WINDOW: u64 = 4 << 20;

/// Which sources stand for their content.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Unpacking {
    #[default]
    Nothing,
    /// gzip and zstd files.
    Decompress,
    /// All compressed files, and archives. None may grow to over `max_ratio` times its size.
    Extract { max_ratio: u64 },
}

impl Unpacking {
    /// How a file of this name is compressed, if it is to be unpacked.
    pub fn packing(self, path: &Path) -> Option<Packing> {
        let packing = Packing::of(path)?;
        match (self, packing) {
            (Self::Decompress, Packing::Gzip | Packing::Zstd) | (Self::Extract { .. }, _) => {
                Some(packing)
            }
            _ => None,
        }
    }

    pub fn max_ratio(self) -> Option<u64> {
        match self {
            Self::Extract { max_ratio } => Some(max_ratio),
            _ => None,
        }
    }
}

/// What unpacking one file may take.
#[derive(Clone, Copy)]
pub struct Limits {
    /// The memory for its window.
    pub window: u64,
    pub max_ratio: Option<u64>,
}

/// How a source is compressed. The suffix decides, since BAM files and tabix indexes are gzip
/// inside and must stay so.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Packing {
    Gzip,
    Zstd,
    Xz,
    Bzip2,
}

impl Packing {
    pub fn of(path: &Path) -> Option<Self> {
        path.file_stem().filter(|stem| *stem != "." && *stem != "..")?;
        match path.extension()?.to_ascii_lowercase().to_str()? {
            "gz" | "bgz" | "bgzf" => Some(Self::Gzip),
            "zst" | "zstd" => Some(Self::Zstd),
            "xz" => Some(Self::Xz),
            "bz2" => Some(Self::Bzip2),
            _ => None,
        }
    }
}

/// The most memory that the first frame's window can take. Only failed reads are errors here: a
/// broken frame takes none past its break, which [`unpack`] reports.
pub fn window_bytes(mut file: &File, packing: Packing) -> Result<u64> {
    file.rewind()?;
    match packing {
        Packing::Zstd => first_window(file),
        _ => stream_window_bytes(file, packing),
    }
}

/// The content of `file` from its start. The file's position tells how much has been read.
pub fn unpack<'a>(
    mut file: &'a File,
    packing: Packing,
    window_limit: u64,
) -> Result<Box<dyn Read + 'a>> {
    file.rewind()?;
    if packing == Packing::Gzip {
        return Ok(Box::new(GzipReader::of_file(BufReader::with_capacity(INPUT_BUFFER, file))));
    }
    unpack_stream(file, packing, window_limit)
}

/// As [`window_bytes`], but this goes by what the first frame declares.
pub fn stream_window_bytes(input: impl Read, packing: Packing) -> Result<u64> {
    match packing {
        Packing::Gzip => Ok(DEFLATE_WINDOW),
        Packing::Zstd => declared_window(input),
        Packing::Xz => xz::declared_window(input),
        Packing::Bzip2 => Ok(BZIP2_WINDOW),
    }
}

/// The content of a stream.
pub fn unpack_stream<'a>(
    input: impl Read + 'a,
    packing: Packing,
    window_limit: u64,
) -> Result<Box<dyn Read + 'a>> {
    let input = BufReader::with_capacity(INPUT_BUFFER, input);
    Ok(match packing {
        Packing::Gzip => Box::new(GzipReader::new(input)),
        Packing::Zstd => Box::new(ZstdReader::new(input, window_limit)),
        Packing::Xz => Box::new(XzReader::new(input, window_limit)?),
        Packing::Bzip2 => {
            Box::new(Explained { format: "bzip2", input: MultiBzDecoder::new(input) })
        }
    })
}
