//! The header: the commit record, twice, within the file's first sector.
//!
//! One write replaces both copies. So either copy alone tells the present state, and damage to one
//! never brings an earlier state back. All versions have a header of one length, so the first
//! change to a file of version 1 brings it up to date in place.

use rustix::fs::Timespec;

use super::{Disk, Extent, MAX_SIZE, VERSION};
use crate::error::{Error, ErrorKind, Result};
use crate::ids::{FileNumber, StableId};
use crate::wire::{Put, Take, checksum, passes};

/// The magic number, the version and the required features. Each copy's checksum covers them.
const fn prefix(version: u8) -> [u8; 8] {
    [0x89, b'F', b'O', b'L', b'C', b'A', version, 0]
}
const PREFIX: [u8; 8] = prefix(VERSION);
/// From this version on, the header has the file's time, and the backing file's own is a stamp.
const FIRST_STAMPED_VERSION: u8 = 2;
const MAGIC_BYTES: usize = 6;
const COPY_BYTES: usize = 44;
/// Where a file's first extent starts.
pub const HEADER_BYTES: u64 = (PREFIX.len() + 2 * COPY_BYTES) as u64;
/// A root's offset shares eight bytes with its length.
const OFFSET_BITS: u32 = 48;
const NANOSECOND_BITS: u32 = 30;
/// Stored times count from here, and span the years 1901 to 2446, as those of ext4 do.
const FIRST_SECOND: i64 = i32::MIN as i64;
const LAST_SECOND: i64 = FIRST_SECOND + (1 << (64 - NANOSECOND_BITS)) - 1;

/// The nearest time that a header can hold.
pub fn storable_time(time: Timespec) -> Timespec {
    match time.tv_sec.clamp(FIRST_SECOND, LAST_SECOND) {
        tv_sec if tv_sec == time.tv_sec => time,
        tv_sec => Timespec { tv_sec, tv_nsec: 0 },
    }
}

/// One state of a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Commit {
    /// The format version that it was read in.
    pub version: u8,
    /// Random, and the same in every copy of the file. Its successors keep the upper half.
    pub id: u64,
    /// The length of the text.
    pub size: u64,
    /// The root of the index. A file of nothing but holes may have none.
    pub root: Extent,
    pub root_checksum: u32,
    /// What other files know this one by.
    pub number: Option<FileNumber>,
    /// The time that the mount shows. That of the backing file is the backups'.
    pub modified: Timespec,
}

impl Commit {
    /// How every `.folca` file starts.
    pub const MAGIC: &[u8] = PREFIX.split_at(MAGIC_BYTES).0;

    /// The state of a new, empty file.
    pub fn new() -> Self {
        Self {
            version: VERSION,
            id: crate::system::random(),
            size: 0,
            root: Extent::default(),
            root_checksum: 0,
            number: None,
            modified: crate::system::now(),
        }
    }

    /// The state of a new file that is to hold this one's text, and take its place.
    pub fn of_successor(self) -> Self {
        let new = Self::new();
        Self { id: self.id >> 32 << 32 | new.id >> 32, ..new }
    }

    pub fn stable_id(self) -> StableId {
        StableId::of(self.id)
    }

    /// This commit of a successor, with an id that only this hash of its text gives. So its text can be
    /// known again in an earlier file, whatever damage does to its records. A later commit ends that.
    pub fn vouching_for(self, text_hash: u64) -> Self {
        let lower =
            checksum(&[&text_hash.to_le_bytes()[..], &self.root_checksum.to_le_bytes()].concat());
        Self { id: self.id >> 32 << 32 | u64::from(lower), ..self }
    }

    /// Whether this is another file, and holds the text of `old` in its place.
    pub fn succeeds(self, old: Self) -> bool {
        self.id != old.id
            && (self.id >> 32, self.size, self.modified) == (old.id >> 32, old.size, old.modified)
    }

    /// Whether the backing file's time is a stamp. In version 1 it is the time that the mount shows.
    pub fn is_stamped(self) -> bool {
        self.version >= FIRST_STAMPED_VERSION
    }

    pub fn write(&self, disk: &Disk) -> Result<()> {
        Ok(disk.write(0, &self.header()?)?)
    }

    pub fn header(&self) -> Result<Vec<u8>> {
        if self.root.offset >> OFFSET_BITS != 0 || self.root.length >> (64 - OFFSET_BITS) != 0 {
            return Err(rustix::io::Errno::FBIG.into());
        }
        let Timespec { tv_sec, tv_nsec } = storable_time(self.modified);
        let time = ((tv_sec - FIRST_SECOND) as u64) << NANOSECOND_BITS | tv_nsec as u64;
        let mut header = prefix(self.version.max(FIRST_STAMPED_VERSION)).to_vec();
        for wide in [self.id, self.size, self.root.length << OFFSET_BITS | self.root.offset, time] {
            header.extend(wide.to_le_bytes());
        }
        header.put_u32(self.root_checksum);
        header.put_u32(self.number.map_or(0, |number| number.0));
        header.put_u32(checksum(&header));
        header.extend_from_within(PREFIX.len()..);
        Ok(header)
    }

    pub fn read(disk: &Disk) -> Result<Self> {
        disk.mending(|| Self::read_both(disk)).map(|(commit, _)| commit)
    }

    /// Gives `None` if the header is damaged or of a newer version.
    pub fn read_if_known(disk: &Disk) -> Result<Option<Self>> {
        match Self::read(disk) {
            Err(error) if error.is_damage() || error.kind() == ErrorKind::Unsupported => Ok(None),
            commit => commit.map(Some),
        }
    }

    /// The commit, and whether all of the header is sound.
    pub fn read_both(disk: &Disk) -> Result<(Self, bool)> {
        let header = disk.read_up_to(0, HEADER_BYTES as usize)?;
        Self::parse_both(&header, disk)
            .map_err(|error| disk.blame(Extent { offset: 0, length: HEADER_BYTES }, error))
    }

    fn parse_both(header: &[u8], disk: &Disk) -> Result<(Self, bool)> {
        let copies = header.get(PREFIX.len()..).unwrap_or_default().chunks_exact(COPY_BYTES);
        let mut sound: Vec<Self> = copies.filter_map(Self::parse).collect::<Result<_>>()?;
        let mut is_whole = sound.iter().all(|commit| header.starts_with(&prefix(commit.version)));
        if sound.is_empty() {
            let copies = header.chunks_exact(HEADER_BYTES as usize / 2);
            sound = copies
                .filter_map(|copy| Self::parse_version_1(copy, disk))
                .collect::<Result<_>>()?;
            is_whole = true;
        }
        match sound[..] {
            [] => Err(explain(header)),
            [only] => Ok((only, false)),
            [one, other] if one == Self { modified: one.modified, ..other } => Ok((one, is_whole)),
            _ => Err(Error::damaged("the two copies of the commit record disagree")),
        }
    }

    /// Gives `None` if the copy fails its checksum.
    fn parse(copy: &[u8]) -> Option<Result<Self>> {
        let (mut fields, sum) = copy.split_last_chunk()?;
        // The checksum tells the version, so that damage to the prefix costs nothing.
        let is_version =
            |&version: &u8| passes(&[&prefix(version), fields].concat(), u32::from_le_bytes(*sum));
        (FIRST_STAMPED_VERSION..=VERSION).rev().find(is_version).map(|version| {
            let mut wide = || fields.take_array().map(u64::from_le_bytes);
            let id = wide()?;
            let size = wide()?;
            let root = wide()?;
            let time = wide()?;
            let modified = Timespec {
                tv_sec: (time >> NANOSECOND_BITS) as i64 + FIRST_SECOND,
                tv_nsec: (time % (1 << NANOSECOND_BITS)) as _,
            };
            let root = Extent { offset: root % (1 << OFFSET_BITS), length: root >> OFFSET_BITS };
            let root_checksum = fields.take_u32()?;
            let number = take_number(&mut fields)?;
            Self { version, id, size, root, root_checksum, number, modified }.checked()
        })
    }

    /// Version 1 has the time in the backing file's own.
    fn parse_version_1(copy: &[u8], disk: &Disk) -> Option<Result<Self>> {
        let file = disk.as_file()?;
        let (content, sum) = copy.split_last_chunk()?;
        let mut fields = content.strip_prefix(&PREFIX[..MAGIC_BYTES])?.strip_prefix(&[1, 0])?;
        passes(content, u32::from_le_bytes(*sum)).then(|| {
            let mut wide = || fields.take_array().map(u64::from_le_bytes);
            let id = wide()?;
            let size = wide()?;
            let offset = wide()?;
            let root = Extent { offset, length: fields.take_u32()?.into() };
            let root_checksum = fields.take_u32()?;
            let number = take_number(&mut fields)?;
            let stat = rustix::fs::fstat(file)?;
            let modified =
                Timespec { tv_sec: stat.st_mtime as _, tv_nsec: stat.st_mtime_nsec as _ };
            Self { version: 1, id, size, root, root_checksum, number, modified }.checked()
        })
    }

    fn checked(self) -> Result<Self> {
        if self.size.max(self.root.offset) > MAX_SIZE || self.modified.tv_nsec >= 1_000_000_000 {
            return Err(Error::damaged("the commit record holds an impossible size or time"));
        }
        Ok(self)
    }
}

fn take_number(fields: &mut &[u8]) -> Result<Option<FileNumber>> {
    Ok(Some(fields.take_u32()?).filter(|&number| number != 0).map(FileNumber))
}

/// Why a header holds no sound commit. A newer version may lay it out otherwise.
fn explain(header: &[u8]) -> Error {
    if !header.starts_with(&PREFIX[..MAGIC_BYTES.min(header.len())]) {
        return Error::damaged("not a .folca file");
    }
    match header.get(MAGIC_BYTES..).unwrap_or_default() {
        [version, ..] if *version > VERSION => Error::unsupported(format!(
            "format version {version} is newer than this folcafs reads; upgrade folcafs"
        )),
        [1..=VERSION, features @ 1..=u8::MAX, ..] => Error::unsupported(format!(
            "the file needs features {features:#04x} of a newer folcafs; upgrade folcafs"
        )),
        _ if header.len() < PREFIX.len() + COPY_BYTES => {
            Error::damaged("the file is cut short within its header")
        }
        _ => Error::damaged("the commit record fails its checksum"),
    }
}
