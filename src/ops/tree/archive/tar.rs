//! Reads a tar file from a stream. One that lacks its end mark is cut off.

use std::cell::Cell;
use std::io::{self, Read};

use rustix::fs::Timespec;
use tar::EntryType;

use super::member::{Kind, Member, Visit};
use crate::error::{Error, Result};
use crate::ops::observer::Observer;
use crate::ops::tree::Text;
use crate::ops::unpack::{Allowance, broken, is_explained};

/// The crate keeps all headers of a member in memory, however long they say they are.
const MOST_HEADER_BYTES: u64 = 1 << 20;

/// The crate takes the end of its input for the end of a member, or of the archive. This does not.
struct Input<'a> {
    stream: &'a mut dyn Read,
    /// What the next member's headers may still take, while they are being read.
    header_room: &'a Cell<Option<u64>>,
    observer: &'a dyn Observer,
}

impl Read for Input<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        self.observer.advance(0)?;
        let count = self.stream.read(out)?;
        if count == 0 && !out.is_empty() {
            return Err(broken("tar", io::ErrorKind::UnexpectedEof.into()));
        }
        if let Some(room) = self.header_room.get() {
            let too_long = || Error::unsupported("the headers of a member take over 1M");
            self.header_room.set(Some(room.checked_sub(count as u64).ok_or_else(too_long)?));
        }
        Ok(count)
    }
}

/// Goes on to the end of `text`, so that its checksums are checked too.
pub fn read(
    text: &Text,
    allowance: &Allowance,
    observer: &dyn Observer,
    visit: Visit,
) -> Result<()> {
    let mut stream = allowance.meter(text.stream()?);
    let header_room = Cell::new(None);
    let mut archive =
        tar::Archive::new(Input { stream: &mut stream, header_room: &header_room, observer });
    let mut entries = archive.entries()?;
    loop {
        header_room.set(Some(MOST_HEADER_BYTES));
        let Some(entry) = entries.next() else { break };
        header_room.set(None);
        let mut entry = entry.map_err(explained)?;
        if entry.header().entry_type().is_gnu_sparse() {
            // Its holes do not pass the meter.
            allowance.spend(entry.size())?;
        } else {
            allowance.require(entry.size())?;
        }
        if let Some(member) = describe(&mut entry).map_err(explained)? {
            let position = text.source_position(entry.raw_file_position())?;
            visit(member, &mut entry, position)?;
        }
        io::copy(&mut entry, &mut io::sink())?;
    }
    super::require_only_zeros(stream, "tar")
}

/// The crate quotes the bytes that it could not parse.
fn explained(error: io::Error) -> io::Error {
    if is_explained(&error) {
        return error;
    }
    broken("tar", io::Error::other("a header is damaged, or it is not in tar format"))
}

/// Gives `None` for a header that stands for no file.
fn describe(entry: &mut tar::Entry<impl Read>) -> io::Result<Option<Member>> {
    let name = entry.path_bytes().into_owned();
    let target = entry.link_name_bytes().unwrap_or_default().into_owned();
    let mut kind = match entry.header().entry_type() {
        EntryType::XGlobalHeader => return Ok(None),
        // A directory of an incremental backup.
        other if other.as_byte() == b'D' => Kind::Directory,
        EntryType::Directory => Kind::Directory,
        EntryType::Regular if name.ends_with(b"/") && entry.size() == 0 => Kind::Directory,
        EntryType::Regular | EntryType::Continuous | EntryType::GNUSparse => Kind::File,
        EntryType::Symlink => Kind::Symlink(target),
        EntryType::Link => Kind::HardLink(target),
        EntryType::Fifo => Kind::Pipe,
        _ => Kind::Refused(Error::unsupported("it is a device, or of an unknown type")),
    };
    // GNU tar writes a time before 1970 in two's complement.
    let mut modified = Timespec { tv_sec: entry.header().mtime()? as i64, tv_nsec: 0 };
    // The crate cannot parse a record that holds a line feed, as an extended attribute may.
    for record in entry.pax_extensions()?.into_iter().flatten().flatten() {
        if record.key_bytes() == b"mtime" {
            let time = record.value().ok().and_then(parse_time);
            modified = time.ok_or(io::ErrorKind::InvalidData)?;
        } else if record.key_bytes().starts_with(b"GNU.sparse.") {
            kind = Kind::Refused(Error::unsupported("it is a sparse file in pax format"));
        }
    }
    Ok(Some(Member { name, kind, permissions: entry.header().mode()?, modified: Some(modified) }))
}

/// Seconds, with a sign and a fraction if need be.
fn parse_time(text: &str) -> Option<Timespec> {
    const BILLION: i128 = 1_000_000_000;
    let (seconds, fraction) = text.split_once('.').unwrap_or((text, ""));
    let nanoseconds: i128 = format!("{seconds}{fraction:0<9.9}").parse().ok()?;
    Some(Timespec {
        tv_sec: nanoseconds.div_euclid(BILLION).try_into().ok()?,
        tv_nsec: nanoseconds.rem_euclid(BILLION).try_into().ok()?,
    })
}
