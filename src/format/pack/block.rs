//! Neighbouring members as one block of columns. A block is decoded without any other.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use rustc_hash::FxHashMap;
use rustix::fs::Timespec;

use super::columns::{ColumnReader, ColumnWriter, unzigzag, zigzag};
use super::member::{MAX_XATTRS, Member, bytes_of};
use crate::error::{Error, Result};
use crate::format::{Attributes, DEFAULT_SEGMENT_SIZE as SEGMENT};
use crate::wire::{Put, Take};

/// The most that [`Member::block_bytes`] adds up to in a block.
pub const MAX_BLOCK_BYTES: usize = 1 << 20;
const NANOSECONDS: i64 = 1_000_000_000;

/// How much later one time is than another: whole seconds as a zigzag number, and the rest.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Lapse {
    seconds: u64,
    nanoseconds: u64,
}

impl Lapse {
    fn between(base: Timespec, time: Timespec) -> Self {
        let nanoseconds = time.tv_nsec - base.tv_nsec;
        let seconds = time.tv_sec.wrapping_sub(base.tv_sec).wrapping_sub((nanoseconds < 0).into());
        Self { seconds: zigzag(seconds), nanoseconds: nanoseconds.rem_euclid(NANOSECONDS) as u64 }
    }

    fn after(self, base: Timespec) -> Timespec {
        let nanoseconds = base.tv_nsec + self.nanoseconds as i64;
        let seconds = base.tv_sec.wrapping_add(unzigzag(self.seconds));
        Timespec {
            tv_sec: seconds.wrapping_add(nanoseconds / NANOSECONDS),
            tv_nsec: nanoseconds % NANOSECONDS,
        }
    }

    fn write_all(lapses: &[Self], columns: &mut ColumnWriter) {
        columns.numbers(lapses.iter().map(|lapse| lapse.seconds));
        columns.numbers(lapses.iter().map(|lapse| lapse.nanoseconds));
    }

    fn read_all(columns: &mut ColumnReader) -> Result<Vec<Self>> {
        let pairs = columns.numbers()?.into_iter().zip(columns.small_numbers()?);
        Ok(pairs.map(|(seconds, rest)| Self { seconds, nanoseconds: rest.into() }).collect())
    }
}

/// Predicts where a file's text starts: right after the last one that lies in the same segment.
#[derive(Default)]
struct Starts {
    last_segment: u64,
    ends: FxHashMap<u64, u64>,
}

impl Starts {
    fn expected_in(&self, segment: u64) -> u64 {
        self.ends.get(&segment).copied().unwrap_or(segment.wrapping_mul(SEGMENT))
    }

    fn note(&mut self, member: &Member) {
        let end = member.start.wrapping_add(member.size);
        self.last_segment = end.wrapping_sub(1) / SEGMENT;
        self.ends.insert(self.last_segment, end);
    }
}

fn has_text(member: &Member) -> bool {
    member.kind().is_file() && member.size > 0
}

/// The stored form of `members`. It does not hold their numbers.
pub fn encode_block(members: &[Member], zstd_level: i32) -> Vec<u8> {
    let mut columns = ColumnWriter::new(zstd_level);
    let attributes = || members.iter().map(|member| &member.attributes);
    columns.paths(members.iter().map(|member| &*member.path));
    columns.numbers(attributes().map(|attributes| attributes.mode.into()));
    columns.numbers(attributes().map(|attributes| attributes.uid.into()));
    columns.numbers(attributes().map(|attributes| attributes.gid.into()));
    columns.numbers(attributes().map(|attributes| attributes.device));
    columns.numbers(members.iter().map(|member| member.size));
    columns.numbers(members.iter().map(|member| member.names.into()));
    columns.numbers(members.iter().map(|member| member.number.wrapping_sub(member.inode)));
    write_times(members, &mut columns);
    write_starts(members, &mut columns);
    write_strings(members, &mut columns);
    columns.stored
}

/// The `count` members of a block, numbered from `first`. They are not checked, but take bounded memory.
pub fn decode_block(stored: &[u8], first: u64, count: usize) -> Result<Vec<Member>> {
    let mut columns = ColumnReader::new(stored, count);
    let paths = columns.paths(MAX_BLOCK_BYTES)?;
    let modes = columns.small_numbers()?;
    let uids = columns.small_numbers()?;
    let gids = columns.small_numbers()?;
    let devices = columns.numbers()?;
    let sizes = columns.numbers()?;
    let names = columns.small_numbers()?;
    let distances = columns.numbers()?;
    let mut members = Vec::with_capacity(count);
    for (row, path) in paths.into_iter().enumerate() {
        let number = first + row as u64;
        members.push(Member {
            number,
            inode: number.wrapping_sub(distances[row]),
            names: names[row],
            path,
            attributes: Attributes {
                mode: modes[row],
                uid: uids[row],
                gid: gids[row],
                device: devices[row],
                ..Attributes::default()
            },
            size: sizes[row],
            ..Member::default()
        });
    }
    read_times(&mut members, &mut columns)?;
    read_starts(&mut members, &mut columns)?;
    read_strings(&mut members, &mut columns)?;
    Ok(members)
}

/// A file was last read with its neighbours, or it has the access time of its making. Linux takes that
/// from the last time that it gave out, which is often the one of the file before.
fn access_bases(last: &Attributes, own: &Attributes) -> [Timespec; 3] {
    [last.accessed, own.modified, last.modified]
}

fn write_times(members: &[Member], columns: &mut ColumnWriter) {
    let mut last = &Attributes::default();
    let mut modified = Vec::new();
    let mut bases = Vec::new();
    let mut accessed = Vec::new();
    for Member { attributes, .. } in members {
        modified.push(Lapse::between(last.modified, attributes.modified));
        let lapses =
            access_bases(last, attributes).map(|base| Lapse::between(base, attributes.accessed));
        let nearest = (0..lapses.len()).min_by_key(|&base| lapses[base]).unwrap_or(0);
        bases.push(nearest as u64);
        accessed.push(lapses[nearest]);
        last = attributes;
    }
    Lapse::write_all(&modified, columns);
    columns.numbers(bases.into_iter());
    Lapse::write_all(&accessed, columns);
}

fn read_times(members: &mut [Member], columns: &mut ColumnReader) -> Result<()> {
    let modified = Lapse::read_all(columns)?;
    let bases = columns.small_numbers()?;
    let accessed = Lapse::read_all(columns)?;
    let mut last = &Attributes::default();
    for (row, Member { attributes, .. }) in members.iter_mut().enumerate() {
        attributes.modified = modified[row].after(last.modified);
        let base = access_bases(last, attributes).get(bases[row] as usize).copied();
        let base = base.ok_or_else(|| Error::damaged("an access time has no base"))?;
        attributes.accessed = accessed[row].after(base);
        last = attributes;
    }
    Ok(())
}

fn write_starts(members: &[Member], columns: &mut ColumnWriter) {
    let mut starts = Starts::default();
    let mut steps = vec![0; members.len()];
    let mut gaps = vec![0; members.len()];
    for (row, member) in members.iter().enumerate().filter(|(_, member)| has_text(member)) {
        let segment = member.start / SEGMENT;
        steps[row] = zigzag(segment.wrapping_sub(starts.last_segment) as i64);
        gaps[row] = zigzag(member.start.wrapping_sub(starts.expected_in(segment)) as i64);
        starts.note(member);
    }
    columns.numbers(steps.into_iter());
    columns.numbers(gaps.into_iter());
}

fn read_starts(members: &mut [Member], columns: &mut ColumnReader) -> Result<()> {
    let steps = columns.numbers()?;
    let gaps = columns.numbers()?;
    let mut starts = Starts::default();
    for (row, member) in members.iter_mut().enumerate().filter(|(_, member)| has_text(member)) {
        let segment = starts.last_segment.wrapping_add_signed(unzigzag(steps[row]));
        member.start = starts.expected_in(segment).wrapping_add_signed(unzigzag(gaps[row]));
        starts.note(member);
    }
    Ok(())
}

/// The targets of links, and the extended attributes.
fn write_strings(members: &[Member], columns: &mut ColumnWriter) {
    let mut strings = Vec::new();
    for member in members {
        strings.extend(bytes_of(&member.target));
        for (name, value) in &member.attributes.xattrs {
            strings.put_section(name);
            strings.put_section(value);
        }
    }
    columns.numbers(members.iter().map(|member| member.attributes.xattrs.len() as u64));
    columns.bytes(&strings);
}

fn read_strings(members: &mut [Member], columns: &mut ColumnReader) -> Result<()> {
    let counts = columns.numbers()?;
    let strings = columns.bytes(MAX_BLOCK_BYTES)?;
    let mut strings = &strings[..];
    let mut total = 0;
    for (member, count) in members.iter_mut().zip(counts) {
        if member.kind().is_symlink() {
            let length = usize::try_from(member.size).unwrap_or(usize::MAX);
            member.target = OsStr::from_bytes(strings.take_bytes(length)?).into();
        }
        if count > MAX_XATTRS as u64 {
            return Err(Error::damaged("a member has too many extended attributes"));
        }
        for _ in 0..count {
            let name = strings.take_section()?.to_vec();
            let value = strings.take_section()?.to_vec();
            member.attributes.xattrs.push((name, value));
        }
        total += member.block_bytes();
        if total > MAX_BLOCK_BYTES {
            return Err(Error::damaged("it is larger than its limit"));
        }
    }
    Ok(())
}
