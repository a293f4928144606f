//! Compressed files that saved nothing. Their first bytes and their stored size tell, never a name.

use std::fmt;

use indicatif::HumanBytes;

use super::record_bytes;
use crate::codec::BLOCK;
use crate::codec::gzip::{self, Contents};
use crate::error::Result;
use crate::store::Window;

/// A first genome with no relatives still saves a tenth of its gzip form.
const LEAST_SAVED_PERCENT: u64 = 3;
/// A smaller gzip or zip file may be rebuilt and still take as much, for its header and index.
const LEAST_DEFLATE_BYTES: u64 = 4096;
const TAR_HEADER: usize = 512;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Format {
    Gzip,
    Zip,
    /// By its name.
    NotDeflate(&'static str),
    TarOfCompressed,
}

impl Format {
    fn of(start: &[u8]) -> Option<Self> {
        match start {
            [0x1f, 0x8b, 8, ..] => Some(Self::Gzip),
            [b'P', b'K', 3, 4, ..] => Some(Self::Zip),
            [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => Some(Self::NotDeflate("xz")),
            [b'B', b'Z', b'h', b'1'..=b'9', b'1', b'A', ..] => Some(Self::NotDeflate("bzip2")),
            // A frame, or the skippable one that pzstd starts with.
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
                Some(Self::NotDeflate("zstd"))
            }
            _ => None,
        }
    }

    fn of_file(start: &[u8]) -> Option<Self> {
        let is_tar_of_compressed = || {
            gzip::starts_as_tar(start)
                && start.chunks(TAR_HEADER).any(|block| Self::of(block).is_some())
        };
        Self::of(start).or_else(|| is_tar_of_compressed().then_some(Self::TarOfCompressed))
    }
}

/// Whether a file of `size` bytes that takes `stored` saved nothing.
pub fn saves_nothing(size: u64, stored: u64) -> bool {
    size > 0 && u128::from(stored) * 100 >= u128::from(size) * u128::from(100 - LEAST_SAVED_PERCENT)
}

/// A compressed file that saved nothing.
pub struct UnsavedFile {
    format: Format,
    contents: Option<Contents>,
    size: u64,
}

impl UnsavedFile {
    /// Decodes one block of a file that saved nothing, and none of any other.
    pub fn find(text: &Window) -> Result<Option<Self>> {
        if !saves_nothing(text.size(), record_bytes(text)?) {
            return Ok(None);
        }
        Ok(Self::starting_with(&text.read(0, BLOCK)?, text.size()))
    }

    /// For a file that is known to have saved nothing. `start` is its first block.
    pub fn starting_with(start: &[u8], size: u64) -> Option<Self> {
        let format = Format::of_file(start)?;
        let is_deflate = matches!(format, Format::Gzip | Format::Zip);
        if is_deflate && size < LEAST_DEFLATE_BYTES {
            return None;
        }
        Some(Self { format, contents: is_deflate.then(|| Contents::of(start)), size })
    }

    fn gains_by_extraction(&self) -> bool {
        matches!(self.format, Format::NotDeflate(_)) || self.contents == Some(Contents::Text)
    }

    /// One line. It models the start of `text`, which is this file's, once more.
    pub fn reason(&self, text: &Window) -> Result<String> {
        const ADVICE: &str = "import --extract stores its contents instead";
        Ok(match (self.format, self.contents) {
            (Format::NotDeflate(name), _) => format!("{name} is not rebuilt; {ADVICE}"),
            (_, Some(Contents::Reads)) => "gzip of reads, which resemble nothing else".into(),
            (Format::Gzip, Some(Contents::Other)) => {
                "gzip of binary data such as BAM, or damaged, or of extreme ratio".into()
            }
            _ if gzip::would_rebuild(&text.read(0, 4 * BLOCK)?) => {
                "it can be rebuilt, but was stored with --gzip keep, in small appends, by another \
                 method or by an earlier release; gc --recompress rebuilds it"
                    .into()
            }
            (Format::TarOfCompressed, _) => {
                "a tar of files that are not rebuilt; untar it, and import --extract those".into()
            }
            (_, Some(Contents::Other)) => {
                "a zip file that starts with no genome, or an encrypted one".into()
            }
            _ => format!("no model fits its deflate writer, as with igzip or seqkit; {ADVICE}"),
        })
    }
}

/// A count of such files. It displays as one line.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Unsaved {
    pub files: u64,
    pub bytes: u64,
    /// Those that `--extract` helps.
    extractable: u64,
}

impl Unsaved {
    pub fn add(&mut self, file: Option<UnsavedFile>) {
        let Some(file) = file else { return };
        self.files += 1;
        self.bytes = self.bytes.saturating_add(file.size);
        self.extractable += u64::from(file.gains_by_extraction());
    }
}

impl fmt::Display for Unsaved {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let Self { files, bytes, extractable } = *self;
        let noun = if files == 1 { "file" } else { "files" };
        let size = HumanBytes(bytes);
        write!(out, "{files} {noun} went in still compressed ({size}), and saved nothing; ")?;
        if extractable == 0 {
            return write!(out, "folcafs inspect says why");
        }
        write!(out, "import or pack with --extract (or --decompress, for .gz and .zst) ")?;
        if extractable == files {
            write!(out, "to store the content")
        } else {
            write!(out, "to store the content of {extractable}")
        }
    }
}
