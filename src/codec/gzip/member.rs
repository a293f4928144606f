//! The headers that announce deflate data: a gzip member's (RFC 1952), and a zip member's local one.
//! Nothing else of an archive is understood, so its sizes, directory and padding may be anything.

use std::sync::LazyLock;

use memchr::memmem::Finder;

pub const GZIP_MAGIC: [u8; 3] = [0x1f, 0x8b, 8];
const ZIP_MAGIC: [u8; 4] = *b"PK\x03\x04";
/// A gzip member's trailer: the CRC-32 and the length of its text.
pub const TRAILER: usize = 8;
/// The longest header that is recognised among other bytes: twice the longest path.
const LONGEST_HEADER: usize = 8 << 10;

static FINDERS: LazyLock<[Finder; 2]> =
    LazyLock::new(|| [Finder::new(&GZIP_MAGIC), Finder::new(&ZIP_MAGIC)]);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Zip,
    Gzip,
    /// One of the many members of a file that bgzip wrote, as BAM files are.
    Bgzf,
    /// The empty one that ends such a file.
    LastBgzf,
}

/// What stands at a place that starts as a header does.
#[derive(Debug, PartialEq, Eq)]
pub enum Header {
    Whole {
        kind: Kind,
        length: usize,
    },
    /// More bytes would tell.
    CutOff,
    /// No header, or that of a member which is stored, encrypted or packed in another way.
    Other,
}

impl Header {
    pub fn read(bytes: &[u8]) -> Self {
        let bytes = &bytes[..bytes.len().min(LONGEST_HEADER)];
        let read = if bytes.starts_with(&GZIP_MAGIC) {
            Self::read_gzip(bytes)
        } else if bytes.starts_with(&ZIP_MAGIC) {
            Self::read_zip(bytes)
        } else {
            Some(Self::Other)
        };
        match read {
            Some(header) => header,
            None if bytes.len() < LONGEST_HEADER => Self::CutOff,
            None => Self::Other,
        }
    }

    fn read_gzip(bytes: &[u8]) -> Option<Self> {
        const RESERVED_FLAGS: u8 = 0xe0;
        if bytes.get(3)? & RESERVED_FLAGS != 0 {
            return Some(Self::Other);
        }
        let length = gzip_header_length(bytes)?;
        let kind = match bytes[10..length] {
            [6, 0, b'B', b'C', 2, 0, 27, 0] => Kind::LastBgzf,
            [6, 0, b'B', b'C', 2, 0, _, _] => Kind::Bgzf,
            _ => Kind::Gzip,
        };
        Some(Self::Whole { kind, length })
    }

    fn read_zip(bytes: &[u8]) -> Option<Self> {
        const ENCRYPTED_FLAG: usize = 1;
        const DEFLATE_METHOD: usize = 8;
        if number_at(bytes, 6)? & ENCRYPTED_FLAG != 0 || number_at(bytes, 8)? != DEFLATE_METHOD {
            return Some(Self::Other);
        }
        let name = number_at(bytes, 26)?;
        let extra = number_at(bytes, 28)?;
        let length = 30 + name + extra;
        (length <= bytes.len()).then_some(Self::Whole { kind: Kind::Zip, length })
    }
}

fn number_at(bytes: &[u8], at: usize) -> Option<usize> {
    Some(u16::from_le_bytes(*bytes.get(at..)?.first_chunk()?).into())
}

/// The length of the gzip header at the start of `bytes`, unless they end within it.
pub fn gzip_header_length(bytes: &[u8]) -> Option<usize> {
    let flags = bytes.get(3)?;
    let [has_checksum, has_extra, has_name, has_comment] = [2, 4, 8, 16].map(|it| flags & it != 0);
    let mut length = 10;
    if has_extra {
        length += 2 + number_at(bytes, length)?;
    }
    for _ in 0..u8::from(has_name) + u8::from(has_comment) {
        length += memchr::memchr(0, bytes.get(length..)?)? + 1;
    }
    length += 2 * usize::from(has_checksum);
    (length <= bytes.len()).then_some(length)
}

/// The places that start as a header does, in order.
pub fn magic_positions(bytes: &[u8]) -> Vec<usize> {
    let mut positions: Vec<_> = FINDERS.iter().flat_map(|finder| finder.find_iter(bytes)).collect();
    positions.sort_unstable();
    positions
}

/// The last bytes, if a header's magic may go on from them.
pub fn unfinished_magic(bytes: &[u8]) -> &[u8] {
    let mut tails =
        (1..ZIP_MAGIC.len()).rev().map(|count| &bytes[bytes.len().saturating_sub(count)..]);
    tails.find(|tail| GZIP_MAGIC.starts_with(tail) || ZIP_MAGIC.starts_with(tail)).unwrap_or(&[])
}
