//! `fsck` and `scrub` of a pack.
//!
//! A repair writes only what the damaged sectors held when the pack was made. So readers may go on
//! meanwhile, and a crash at any step leaves the pack no worse than it was.

use std::fs::File;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use crate::codec::BLOCK;
use crate::error::{At, Error, Escaped, Result};
use crate::format::pack::{Header, Parity, SECTOR};
use crate::format::{DEFAULT_SEGMENT_SIZE as SEGMENT, Disk, ReadAt};
use crate::ids::SegmentNumber;
use crate::ops::observer::Observer;
use crate::store::budget::Budget;
use crate::store::pack::{Member, Pack, PackPath, Packs, TextSum};
use crate::store::remote::Network;
use crate::store::segment::{Records, StoredSegment};
use crate::store::{Settings, read};

/// What a check of a pack found, and did.
#[derive(Default)]
pub struct PackReport {
    pub files: u64,
    /// Sectors that were written again.
    pub repairs: u64,
    pub problems: Vec<String>,
    pub parity_bytes: u64,
    pub unprotected_bytes: u64,
}

/// The outcome of decoding all text of a pack.
#[derive(Default)]
pub(super) struct Decoded {
    pub sum: TextSum,
    /// The ranges of the text that cannot be read, in order.
    pub damage: Vec<(Range<u64>, Error)>,
}

impl Decoded {
    fn add_segment(&mut self, records: &Records, stored: &StoredSegment) {
        let blocks = 0..stored.length.div_ceil(BLOCK as u64);
        read::decode_blocks(records, stored, blocks.clone());
        for block in blocks {
            let inside = block * BLOCK as u64;
            let offset = stored.number.0 * SEGMENT + inside;
            let length = (stored.length - inside).min(BLOCK as u64);
            match read::block(records, stored, block) {
                Ok(text) => self.sum.add(offset, &text[..length as usize]),
                Err(error) => self.damage.push((offset..offset + length, error)),
            }
            records.blocks.forget(stored, block);
        }
    }

    fn damage_of(&self, member: &Member) -> Option<&Error> {
        let first = self.damage.partition_point(|(range, _)| range.end <= member.start);
        let (range, error) = self.damage.get(first)?;
        (member.size > 0 && range.start < member.start + member.size).then_some(error)
    }
}

/// Hands out every segment. What the index has lost is damage.
fn list_segments(
    pack: &Pack,
    observer: &dyn Observer,
    mut take: impl FnMut(StoredSegment),
) -> Result<Decoded> {
    let mut lost = Decoded::default();
    let mut from = SegmentNumber(0);
    loop {
        match pack.file().next_stored(from) {
            Ok(None) => return Ok(lost),
            Ok(Some(stored)) => {
                from = stored.number.next();
                observer.advance(stored.length)?;
                take(stored);
            }
            Err(error) if error.is_damage() => {
                let Range { start, end } = pack.file().unreadable_segments();
                lost.damage
                    .push((start.saturating_mul(SEGMENT)..end.saturating_mul(SEGMENT), error));
                from = SegmentNumber(end.max(from.0 + 1));
            }
            Err(error) => return Err(error),
        }
    }
}

/// Decodes each segment once, on all threads.
pub(super) fn decode_all(pack: &Pack, observer: &dyn Observer) -> Result<Decoded> {
    let records = pack.file().records();
    let (queue, segments) = crossbeam_channel::bounded(2 * records.budget.threads);
    let work = || {
        let mut decoded = Decoded::default();
        for stored in &segments {
            decoded.add_segment(records, &stored);
        }
        decoded
    };
    let mut all = std::thread::scope(|scope| {
        let workers: Vec<_> = (0..records.budget.threads).map(|_| scope.spawn(work)).collect();
        let mut all = list_segments(pack, observer, move |stored| drop(queue.send(stored)))?;
        for worker in workers {
            let part = worker.join().map_err(|_| Error::damaged("the decoder failed on it"))?;
            all.sum.merge(part.sum);
            all.damage.extend(part.damage);
        }
        Ok::<_, Error>(all)
    })?;
    all.damage.sort_by_key(|(range, _)| range.start);
    Ok(all)
}

pub(super) fn has_sound_parity(bytes: Arc<dyn ReadAt>, observer: &dyn Observer) -> Result<bool> {
    let header = Header::read(&*bytes)?;
    let parity = Parity::new(bytes, header);
    for group in 0..parity.groups() {
        observer.advance(0)?;
        if !parity.repairs(group)?.is_some_and(|repairs| repairs.is_empty()) {
            return Ok(false);
        }
    }
    Ok(true)
}

/// One run over a pack.
struct Check<'a> {
    bytes: Arc<dyn ReadAt>,
    header: Header,
    observer: &'a dyn Observer,
    say: &'a dyn Fn(&str),
    report: PackReport,
}

impl<'a> Check<'a> {
    fn new(
        path: &PackPath,
        settings: &Settings,
        observer: &'a dyn Observer,
        say: &'a dyn Fn(&str),
    ) -> Result<Self> {
        if !path.inner.as_os_str().is_empty() {
            return Err(Error::usage("this lies within a pack; give the pack"));
        }
        let bytes = path.open(&Network::new(Budget::new(settings)?.buffers))?;
        if path.pack.is_file() {
            crate::system::drop_cached_pages(&File::open(&path.pack)?)?;
        }
        let header = Header::read(&*bytes)?;
        let report = PackReport {
            parity_bytes: header.parity_bytes(),
            unprotected_bytes: header.unprotected_bytes(),
            ..PackReport::default()
        };
        Ok(Self { bytes, header, observer, say, report })
    }

    fn parity(&self) -> Parity {
        Parity::new(self.bytes.clone(), self.header)
    }

    fn problem(&mut self, problem: String) {
        (self.say)(&problem);
        self.report.problems.push(problem);
    }

    fn beyond_parity(&mut self, group: u64) {
        let Range { start, end } = self.parity().data_of(group);
        self.problem(format!(
            "bytes {start} to {end}, or their parity, are too damaged to be mended"
        ));
    }

    /// Names each member that cannot be read whole.
    fn check_members(&mut self, settings: Settings) -> Result<()> {
        let pack = Packs::new(settings)?.open(self.bytes.clone())?;
        self.observer.expect(self.header.file_bytes);
        let decoded = decode_all(&pack, self.observer)?;
        if let Some((_, error)) = decoded.damage.iter().find(|(_, error)| !error.is_damage()) {
            return Err(error.clone());
        }
        for member in pack.walk(&pack.member(0)?) {
            self.observer.advance(0)?;
            let member = member?;
            if !member.kind().is_file() {
                continue;
            }
            self.report.files += u64::from(member.inode == member.number);
            if let Some(error) = decoded.damage_of(&member) {
                self.problem(format!("{}: {error}", Escaped(&member.path)));
            }
        }
        Ok(())
    }

    /// As [`Self::check_members`], and damage to the catalogue is one more problem.
    fn check_content(&mut self, settings: Settings) -> Result<()> {
        match self.check_members(settings) {
            Err(error) if error.is_damage() => self.problem(error.to_string()),
            checked => checked?,
        }
        Ok(())
    }

    fn check(mut self, settings: Settings) -> Result<PackReport> {
        self.header.require_length(self.bytes.length()?)?;
        let parity = self.parity();
        for group in 0..parity.groups() {
            self.observer.advance(0)?;
            let Some(repairs) = parity.repairs(group)? else {
                self.beyond_parity(group);
                continue;
            };
            for (offset, _) in repairs.iter() {
                self.problem(format!(
                    "the sector at byte {offset} is damaged, and scrub can mend it"
                ));
            }
        }
        self.check_content(settings)?;
        Ok(self.report)
    }

    /// Writes what parity can restore, and gives the groups that it cannot.
    fn mend_sectors(&mut self, path: &Path) -> Result<Vec<u64>> {
        let parity = self.parity();
        let mut beyond = Vec::new();
        for group in 0..parity.groups() {
            self.observer.advance(0)?;
            match parity.repairs(group)? {
                None => beyond.push(group),
                Some(repairs) if repairs.is_empty() => {}
                Some(repairs) => {
                    let disk = self.open_to_mend(path)?;
                    for (offset, sector) in repairs.iter() {
                        disk.write(offset, sector)?;
                        (self.say)(&format!("mended the sector at byte {offset}"));
                        self.report.repairs += (sector.len() / SECTOR) as u64;
                    }
                    disk.sync()?;
                }
            }
        }
        Ok(beyond)
    }

    fn open_to_mend(&self, path: &Path) -> Result<Disk> {
        let file = File::options().read(true).write(true).open(path);
        let file =
            file.map_err(|error| Error::from(error).during("it is damaged, and cannot be mended"))?;
        if Header::read(&file)? != self.header {
            return Err(crate::ops::tree::changed());
        }
        Ok(Disk::new(file))
    }

    /// Only for a pack whose content has passed every checksum.
    fn renew_parity(&mut self, path: &Path, groups: &[u64]) -> Result<()> {
        let disk = self.open_to_mend(path)?;
        disk.write(0, &self.header.to_bytes())?;
        for &group in groups {
            self.parity().write(group, &disk)?;
            self.report.repairs += 1;
        }
        (self.say)("wrote the lost parity afresh");
        disk.sync()
    }

    fn scrub(mut self, path: &Path, settings: Settings) -> Result<PackReport> {
        let length = self.bytes.length()?;
        if length < self.header.data_bytes {
            self.header.require_length(length)?;
        }
        // Only parity is missing, and zeros in its place are damage like any other.
        if length < self.header.length() {
            self.open_to_mend(path)?.cut(self.header.length())?;
        }
        let beyond = self.mend_sectors(path)?;
        self.check_content(settings)?;
        if !self.report.problems.is_empty() {
            for group in beyond {
                self.beyond_parity(group);
            }
        } else if !beyond.is_empty() {
            self.renew_parity(path, &beyond)?;
        }
        Ok(self.report)
    }
}

/// Checks every byte of a pack, and changes none. Each problem is said as it is found.
pub fn check_pack(
    path: &PackPath,
    settings: Settings,
    observer: &dyn Observer,
    say: &dyn Fn(&str),
) -> Result<PackReport> {
    Check::new(path, &settings, observer, say)
        .and_then(|check| check.check(settings))
        .at(&path.pack)
}

/// The same, after mending what parity can.
pub fn scrub_pack(
    path: &PackPath,
    settings: Settings,
    observer: &dyn Observer,
    say: &dyn Fn(&str),
) -> Result<PackReport> {
    Check::new(path, &settings, observer, say)
        .and_then(|check| check.scrub(&path.pack, settings))
        .at(&path.pack)
}
