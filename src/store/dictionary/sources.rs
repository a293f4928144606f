//! What one file may draw on: the sharing policy, and the loader that an encoder reads through.

use std::cell::Cell;
use std::sync::Arc;

use crate::codec::span::{Block, Effort, Segment, SegmentLoader, Sources};
use crate::error::Result;
use crate::folca::fingerprint;
use crate::folca::rule_index::LockedRules;
use crate::format::Disk;
use crate::ids::{Address, FileKey, SegmentNumber};
use crate::store::members::Members;
use crate::store::pins::Pins;
use crate::store::segment::{FileLoader, Records};
use crate::store::settings::Share;

pub struct StoreSources<'a> {
    loader: FileLoader<'a>,
    /// `None` for a file that stands alone.
    pins: Option<&'a Pins>,
    share: Share,
    effort: Effort,
    owner: u32,
    rules: &'a LockedRules,
    /// In a pack: the member that is being written, and all the others.
    member: Option<(FileKey, &'a Members)>,
    /// The dictionary pointed into a file that is of no use. Its rules hid those below them, so
    /// another try would find more.
    pub was_misled: Cell<bool>,
}

impl<'a> StoreSources<'a> {
    pub(super) fn new(
        records: &'a Records,
        pins: Option<&'a Pins>,
        share: Share,
        effort: Effort,
        (file, disk): (FileKey, &'a Arc<Disk>),
        owner: u32,
        rules: &'a LockedRules,
    ) -> Self {
        let loader = FileLoader { records, file, disk, top: None };
        Self {
            loader,
            pins,
            share,
            effort,
            owner,
            rules,
            member: None,
            was_misled: Cell::new(false),
        }
    }

    /// Has a segment of a pack count as a part of its member.
    pub fn for_segment(self, segment: SegmentNumber, members: &'a Members) -> Self {
        Self { member: members.of_segment(segment).map(|member| (member, members)), ..self }
    }

    /// Takes a file out of the dictionary.
    pub fn exclude(&self, file: FileKey) {
        if self.rules.write().forget(file) {
            self.was_misled.set(true);
        }
    }
}

impl SegmentLoader for StoreSources<'_> {
    fn segment(&self, address: Address) -> Result<Arc<Segment>> {
        self.loader.segment(address).inspect_err(|_| self.exclude(address.file))
    }

    fn has_grown(&self, source: &Arc<Segment>) {
        self.loader.has_grown(source);
    }

    fn holding_limit(&self) -> usize {
        self.loader.holding_limit()
    }

    fn literals(&self, segment: &Segment, block: &Block) -> Result<Arc<Vec<u8>>> {
        self.loader.literals(segment, block).inspect_err(|_| self.exclude(segment.address.file))
    }
}

impl Sources for StoreSources<'_> {
    fn rule_index(&self) -> &LockedRules {
        self.rules
    }

    fn file(&self) -> FileKey {
        self.loader.file
    }

    fn effort(&self) -> Effort {
        self.effort
    }

    fn salt(&self) -> u64 {
        match self.share {
            Share::None => fingerprint(self.file().0, 0),
            Share::Owner => fingerprint(self.owner.into(), 1),
            Share::All => 0,
        }
    }

    fn unit(&self) -> FileKey {
        self.member.map_or(self.file(), |(member, _)| member)
    }

    fn unit_of(&self, segment: Address) -> FileKey {
        let member = self.member.and_then(|(_, members)| members.of_record(segment.offset));
        member.unwrap_or(segment.file)
    }

    /// A source whose owner cannot be learned is not drawn on, which costs only size.
    fn may_draw_on(&self, file: FileKey) -> bool {
        let has_same_owner = |number| {
            let disk = self.pins.and_then(|pins| pins.open(number).ok());
            disk.is_some_and(|disk| {
                rustix::fs::fstat(disk.file()).is_ok_and(|stat| stat.st_uid == self.owner)
            })
        };
        file == self.file()
            || file.number().is_some_and(|number| match self.share {
                Share::None => false,
                Share::All => true,
                // Root's copies are root's while they are written, whoever gets them afterwards.
                Share::Owner => self.owner == 0 || has_same_owner(number),
            })
    }
}
