//! Reads a zip file by its central directory. A member's text fails at its end unless its CRC fits.

use std::cell::RefCell;
use std::io::{self, Read};
use std::os::unix::fs::FileExt;

use flate2::read::DeflateDecoder;
use rawzip::time::UtcDateTime;
use rawzip::{
    CompressionMethod, CreatorSystem, ReaderAt, ZipArchive, ZipArchiveEntryWayfinder,
    ZipFileHeaderRecord, ZipLocator,
};
use rustix::fs::{FileType, Timespec};

use super::Room;
use super::member::{Kind, MAX_PATH, Member, Visit};
use crate::error::{Error, Result};
use crate::ops::observer::{Observer, Uncounted};
use crate::ops::tree::Text;
use crate::ops::unpack::{Allowance, Explained, Packing, broken, unpack_stream};

/// The part of a local header that comes before the name.
const LOCAL_HEADER_BYTES: u64 = 30;

/// Reads a text at any offset. A compressed one starts again for each step back.
struct Input<'a> {
    text: &'a Text<'static>,
    /// With its position.
    stream: RefCell<Option<(Box<dyn Read + 'a>, u64)>>,
}

impl Input<'_> {
    fn read_stream(&self, out: &mut [u8], offset: u64) -> Result<usize> {
        let open = self.stream.take().filter(|(_, position)| *position <= offset);
        let (mut stream, position) = match open {
            Some(open) => open,
            None => (self.text.stream()?, 0),
        };
        let skipped = io::copy(&mut (&mut stream).take(offset - position), &mut io::sink())?;
        let count = stream.read(out)?;
        self.stream.replace(Some((stream, position + skipped + count as u64)));
        Ok(count)
    }
}

impl ReaderAt for Input<'_> {
    fn read_at(&self, out: &mut [u8], offset: u64) -> io::Result<usize> {
        match self.text {
            Text::Plain(file, _) => FileExt::read_at(file, out, offset),
            Text::Stored(text) => (&text.read(offset, out.len())?[..]).read(out),
            _ => Ok(self.read_stream(out, offset)?),
        }
    }
}

/// A member as the central directory has it.
struct Record {
    name: Vec<u8>,
    offset: u64,
    place: ZipArchiveEntryWayfinder,
    method: CompressionMethod,
    is_encrypted: bool,
    /// Only a zip file from Unix has one.
    mode: Option<u32>,
    modified: Option<Timespec>,
}

impl Record {
    fn of(header: &ZipFileHeaderRecord) -> Self {
        let system = header.version_made_by().creator_system();
        let is_from_unix = matches!(system, CreatorSystem::UNIX | CreatorSystem::MACOS);
        let mode = header.external_attributes() >> 16;
        // A time without a zone counts as UTC, so that each run finds the same.
        let time = header.last_modified();
        let utc = UtcDateTime::from_components(
            time.year(),
            time.month(),
            time.day(),
            time.hour(),
            time.minute(),
            time.second(),
            time.nanosecond(),
        );
        Self {
            name: header.file_path().as_bytes().to_vec(),
            offset: header.local_header_offset(),
            place: header.wayfinder(),
            method: header.compression_method(),
            is_encrypted: header.flags().is_encrypted(),
            mode: (is_from_unix && mode != 0).then_some(mode),
            modified: utc
                .map(|utc| Timespec { tv_sec: utc.to_unix(), tv_nsec: utc.nanosecond().into() }),
        }
    }

    /// A symbolic link counts as a file here, since its target is its text.
    fn member(&self) -> Member {
        let mut name = self.name.clone();
        if self.mode.is_none() {
            // Some writers on Windows keep its separator.
            name.iter_mut().filter(|byte| **byte == b'\\').for_each(|byte| *byte = b'/');
        }
        let is_directory = name.ends_with(b"/") && self.place.uncompressed_size_hint() == 0;
        Member {
            name,
            kind: if is_directory { Kind::Directory } else { Kind::File },
            permissions: self.mode.unwrap_or(if is_directory { 0o755 } else { 0o644 }),
            modified: self.modified,
        }
    }

    fn is_symlink(&self) -> bool {
        self.mode.is_some_and(|mode| FileType::from_raw_mode(mode).is_symlink())
    }
}

fn explained(error: rawzip::Error) -> Error {
    let error = match error.into_kind() {
        rawzip::ErrorKind::IO(error) => error,
        rawzip::ErrorKind::Eof => io::ErrorKind::UnexpectedEof.into(),
        rawzip::ErrorKind::MissingEndOfCentralDirectory => {
            io::Error::other("it is truncated, or not in zip format")
        }
        other => io::Error::other(other.to_string()),
    };
    broken("zip", error).into()
}

fn damaged(cause: &str) -> Error {
    broken("zip", io::Error::other(cause)).into()
}

pub struct Zip<'a> {
    archive: ZipArchive<Input<'a>>,
    /// In the order of the file.
    records: Vec<Record>,
    /// The memory for unpacking one member.
    window: u64,
}

impl<'a> Zip<'a> {
    /// Spends the sizes that the members declare. None can give more.
    pub fn open(
        text: &'a Text<'static>,
        allowance: &Allowance,
        room: &mut Room,
        window: u64,
        observer: &dyn Observer,
    ) -> Result<Self> {
        let length = match text {
            Text::Unpacked(..) => text.scan(&Uncounted(observer), |_, _| Ok(()))?,
            _ => text.source_size(),
        };
        let mut buffer = vec![0; rawzip::MAX_CENTRAL_DIRECTORY_RECORD_SIZE];
        let input = Input { text, stream: RefCell::new(None) };
        let located = ZipLocator::new().locate_in_reader(input, &mut buffer, length);
        let archive = located.map_err(|(_, error)| explained(error))?;
        let mut records = Vec::new();
        let mut headers = archive.entries(&mut buffer);
        while let Some(header) = headers.next_entry().map_err(explained)? {
            allowance.spend(header.uncompressed_size_hint())?;
            room.take(header.file_path().len())?;
            records.push(Record::of(&header));
        }
        // Writers without zip64 let the count wrap around.
        if records.len() as u16 != archive.entries_hint() as u16 {
            return Err(damaged("its directory lacks members"));
        }
        // What was found may be the end of a zip file within one that is cut off.
        let rest = rawzip::RangeReader::new(archive.get_ref(), archive.end_offset()..length);
        super::require_only_zeros(rest, "zip")?;
        records.sort_by_key(|record| record.offset);
        let end =
            |record: &Record| record.offset.saturating_add(record.place.compressed_size_hint());
        if records.windows(2).any(|pair| end(&pair[0]) >= pair[1].offset) {
            return Err(damaged("its members overlap"));
        }
        Ok(Self { archive, records, window })
    }

    /// The members, without a look at their text.
    pub fn members(&self) -> impl Iterator<Item = Member> {
        self.records.iter().map(Record::member)
    }

    pub fn read(&self, visit: Visit) -> Result<()> {
        for record in &self.records {
            let mut member = record.member();
            let position = record.offset.min(self.archive.get_ref().text.source_size());
            match self.text(record) {
                Ok(text) if record.is_symlink() => {
                    member.kind = read_target(text).map_or_else(Kind::Refused, Kind::Symlink);
                    visit(member, &mut io::empty(), position)?;
                }
                Ok(mut text) => visit(member, &mut text, position)?,
                Err(error) => {
                    member.kind = Kind::Refused(error);
                    visit(member, &mut io::empty(), position)?;
                }
            }
        }
        Ok(())
    }

    fn text(&self, record: &Record) -> Result<impl Read> {
        if record.is_encrypted {
            return Err(Error::unsupported("it is encrypted"));
        }
        let entry = self.archive.get_entry(record.place).map_err(explained)?;
        // No checksum covers a name, but the file has it twice.
        let mut name = vec![0; record.name.len()];
        let read =
            self.archive.get_ref().read_exact_at(&mut name, record.offset + LOCAL_HEADER_BYTES);
        read.map_err(|error| broken("zip", error))?;
        if name != record.name {
            return Err(damaged("its two names differ"));
        }
        let stored = entry.reader();
        let text: Box<dyn Read> = match record.method {
            CompressionMethod::STORE => Box::new(stored),
            CompressionMethod::DEFLATE => Box::new(DeflateDecoder::new(stored)),
            CompressionMethod::BZIP2 => unpack_stream(stored, Packing::Bzip2, self.window)?,
            CompressionMethod::XZ => unpack_stream(stored, Packing::Xz, self.window)?,
            CompressionMethod::ZSTD => unpack_stream(stored, Packing::Zstd, self.window)?,
            other => return Err(Error::unsupported(format!("it has the zip method {other}"))),
        };
        Ok(Explained { format: "zip", input: entry.verifying_reader(text) })
    }
}

/// Reads one byte more than a target may have.
fn read_target(text: impl Read) -> Result<Vec<u8>> {
    let mut target = Vec::new();
    text.take(MAX_PATH as u64 + 1).read_to_end(&mut target)?;
    Ok(target)
}
