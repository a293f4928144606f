//! The files of a store, the files that its groups list, and which is which.

use std::collections::BTreeMap;
use std::fs::File;
use std::ops::Range;
use std::path::Path;

use super::directory::{Directory, GroupNumber};
use super::files::{self, Inode, PathHash, PresentFile};
use super::group::Group;
use super::scope::{GroupHead, Scope};
use super::table::{FileState, SECTOR, STRIP, Sum, Table, sum};
use crate::compact::{CompactList, CompactMap, CompactSet, compact_fields};
use crate::error::{IfPresent, IfSound, Result};
use crate::format::{Commit, Disk};
use crate::store::backing::Backing;
use crate::store::backing::own_files::HOME;
use crate::system;

/// Where a strip is listed: the index of its group in the inventory, and its own in that group.
#[derive(Clone, Copy)]
pub struct Place {
    pub group: u32,
    pub strip: u32,
}

compact_fields!(Place { group, strip });

/// A file as the groups list it.
pub struct Member {
    pub path: PathHash,
    pub state: FileState,
    /// With the checksum of its first sector. Only that of a settled file can be left out.
    first_strip: Option<(Place, Sum)>,
    /// Its file has another path and another first sector, so it is damaged or another file.
    pub is_doubtful: bool,
    /// Groups that the inventory leaves out list the rest of it. See [`Scope`].
    pub is_settled: bool,
    /// The file that has its path, and the file that it is paired with.
    file_at_path: Option<usize>,
    file: Option<usize>,
}

compact_fields!(Member { is_doubtful, is_settled, state, first_strip, file_at_path, file, path });

impl Member {
    fn new(path: PathHash, state: FileState, first_strip: Option<(Place, Sum)>) -> Self {
        Self {
            path,
            state,
            first_strip,
            is_doubtful: false,
            is_settled: false,
            file_at_path: None,
            file: None,
        }
    }

    fn first_sum(&self) -> Option<Sum> {
        self.first_strip.map(|(_, sum)| sum)
    }
}

pub struct ListedStrip {
    pub path: PathHash,
    index: u32,
    length: u32,
}

impl ListedStrip {
    pub fn index(&self) -> u64 {
        self.index.into()
    }

    pub fn range(&self) -> Range<u64> {
        self.index() * STRIP..self.index() * STRIP + u64::from(self.length)
    }

    /// Whether `file` is just as long as this strip needs.
    pub fn fits(&self, file: &PresentFile) -> bool {
        file.state.strip(self.index()) == self.range()
    }
}

pub struct ListedGroup {
    pub head: GroupHead,
    pub strips: Vec<ListedStrip>,
}

#[derive(Default)]
pub struct Inventory {
    /// The newest first. A crash or a backup can leave older ones that list the same files.
    pub groups: Vec<ListedGroup>,
    /// Groups whose tables are lost.
    pub useless: Vec<GroupNumber>,
    /// Of all the store's groups.
    pub newest: Option<GroupHead>,
    /// Each inode once, under the name that parity knows if it has several.
    pub files: CompactList<PresentFile>,
    members: CompactList<Member>,
    member_of_file: Vec<Option<u32>>,
    member_by_path: CompactMap<PathHash, usize>,
    file_by_inode: CompactMap<Inode, usize>,
}

impl Inventory {
    /// Every group and every file.
    pub fn of_all(directory: &Directory) -> Result<Self> {
        let mut inventory = Self::default();
        for number in directory.groups()? {
            // The writer may have removed it since it was listed.
            let Some(file) = directory.open_group(number).if_present()? else { continue };
            match Group::open(file).if_sound()? {
                Some(group) => inventory.add_group(number, &group.table),
                None => inventory.useless.push(number),
            }
        }
        inventory.newest = inventory.groups.first().map(|group| group.head);
        files::walk(&directory.backing, |file| inventory.add_file(file))?;
        inventory.pair_all(&directory.backing)?;
        Ok(inventory)
    }

    /// The unsettled files and groups, and the other files of those groups. If these have changed
    /// since `scope` was found, it is of all.
    pub fn of(directory: &Directory, scope: Scope) -> Result<Self> {
        match Self::within(directory, scope)? {
            Some(inventory) => Ok(inventory),
            None => Self::of_all(directory),
        }
    }

    fn within(directory: &Directory, mut scope: Scope) -> Result<Option<Self>> {
        let useless = std::mem::take(&mut scope.useless);
        let mut inventory =
            Self { useless, newest: scope.groups.first().copied(), ..Self::default() };
        let mut settled = CompactSet::<Box<Path>>::default();
        for number in scope.unsettled_groups() {
            let Some(file) = directory.open_group(number).if_present()? else { return Ok(None) };
            let Some(Group { table, .. }) = Group::open(file).if_sound()? else { return Ok(None) };
            inventory.add_group(number, &table);
            for strip in table.strips {
                if scope.is_settled(PathHash::of(&strip.path)) {
                    settled.add(&strip.path);
                }
            }
        }
        for (path, ()) in settled.into_entries() {
            let Some(file) = PresentFile::at(&directory.backing, &path)? else { return Ok(None) };
            if !scope.lists_as_it_is(&file) {
                return Ok(None);
            }
            let member = inventory.add_member(&Member::new(PathHash::of(&path), file.state, None));
            inventory.members.change(&member, |member| member.is_settled = true);
            inventory.add_file(file);
        }
        for (_, file) in scope.files.into_entries() {
            inventory.add_file(file);
        }
        inventory.pair_all(&directory.backing)?;
        Ok(Some(inventory))
    }

    fn add_group(&mut self, number: GroupNumber, table: &Table) {
        let mut strips = Vec::with_capacity(table.strips.len());
        let mut sector = 0;
        for strip in &table.strips {
            let path = PathHash::of(&strip.path);
            if let Some(state) = strip.state {
                let place = Place { group: self.groups.len() as u32, strip: strips.len() as u32 };
                self.add_member(&Member::new(path, state, Some((place, table.sums[sector]))));
            }
            let index = strip.index() as u32;
            strips.push(ListedStrip { path, index, length: strip.length() as u32 });
            sector += strip.length().div_ceil(SECTOR);
        }
        self.groups.push(ListedGroup { head: GroupHead::new(number, table), strips });
    }

    /// If there is a member with its path already, that one stays. Gives the index.
    fn add_member(&mut self, member: &Member) -> usize {
        let index = self.member_by_path.get_or_insert(&member.path, self.members.len());
        if index == self.members.len() {
            self.members.push(member);
        }
        index
    }

    /// Comes after all members are added.
    fn add_file(&mut self, file: PresentFile) {
        let index = self.file_by_inode.get_or_insert(&file.inode, self.files.len());
        let member = self.member_by_path.get(&PathHash::of(&file.path));
        if let Some(member) = member {
            self.members.change(&member, |member| member.file_at_path = Some(index));
        }
        if index == self.files.len() {
            self.files.push(&file);
            self.member_of_file.push(None);
        } else if member.is_some() {
            self.files.change(&index, |first| first.path = file.path);
        }
    }

    /// Pairs those first that have the same path and state, then files that were moved, and last
    /// files that were changed or damaged where they are.
    fn pair_all(&mut self, backing: &Backing) -> Result<()> {
        self.pair_by_path(|member, file| member.state == file.state);
        self.pair_by_state(backing)?;
        self.pair_by_path(|_, _| true);
        Ok(())
    }

    fn pair_by_path(&mut self, is_match: impl Fn(&Member, &PresentFile) -> bool) {
        for index in 0..self.members.len() {
            let member = self.members.at(&index);
            if member.file.is_none()
                && let Some(file) = member.file_at_path
                && is_match(&member, &self.files.at(&file))
            {
                self.pair(index, file);
            }
        }
    }

    fn pair_by_state(&mut self, backing: &Backing) -> Result<()> {
        let unpaired = self.members.iter().filter(|(_, member)| member.file.is_none());
        let mut missing: Vec<_> =
            unpaired.map(|(index, member)| (member.state, member.first_sum(), index)).collect();
        missing.sort_unstable();
        for index in 0..self.files.len() {
            if self.member_of_file[index].is_some() {
                continue;
            }
            let file = &self.files.at(&index);
            let alike = &missing[missing.partition_point(|other| other.0 < file.state)..];
            let alike = &alike[..alike.partition_point(|other| other.0 == file.state)];
            if alike.is_empty() {
                continue;
            }
            // Files of version 1 have no stamps, so many may be alike.
            let first = file.open(backing)?.map(first_sum).transpose()?.flatten();
            let (member, is_doubtful) = match alike.get(alike.partition_point(|it| it.1 < first)) {
                Some(&(_, sum, member)) if sum == first => (member, false),
                _ if alike.len() == 1 => (alike[0].2, true),
                _ => continue,
            };
            if !self.may_be_copy_of(&self.members.at(&member), file, backing)? {
                self.members.change(&member, |member| member.is_doubtful |= is_doubtful);
                self.pair(member, index);
            }
        }
        Ok(())
    }

    /// Whether `file` may be a pin that a backup has made into a copy of the file at `member`'s
    /// path, and not the file which that one replaced.
    fn may_be_copy_of(
        &self,
        member: &Member,
        file: &PresentFile,
        backing: &Backing,
    ) -> Result<bool> {
        let Some(original) = member.file_at_path else { return Ok(false) };
        if self.member_of_file[original].is_some() || !file.path.starts_with(HOME) {
            return Ok(false);
        }
        let commit = |file: &PresentFile| match file.open(backing)? {
            Some(file) => Commit::read_if_known(&Disk::new(file)),
            None => Ok(None),
        };
        let of_pin = commit(file)?;
        let of_original = commit(&self.files.at(&original))?;
        Ok(of_original.is_none() || of_original == of_pin)
    }

    /// Does nothing if either is paired already.
    fn pair(&mut self, member: usize, file: usize) {
        let old = self.members.at(&member);
        if old.file.is_none() && self.member_of_file[file].is_none() {
            self.members.insert(&member, &Member { file: Some(file), ..old });
            self.member_of_file[file] = Some(member as u32);
        }
    }

    pub fn strip(&self, place: Place) -> &ListedStrip {
        &self.groups[place.group as usize].strips[place.strip as usize]
    }

    pub fn places(&self, group: usize) -> impl Iterator<Item = Place> + use<> {
        let strips = 0..self.groups[group].strips.len() as u32;
        strips.map(move |strip| Place { group: group as u32, strip })
    }

    /// The member that the groups list under `path`, and its file, if it still has one.
    pub fn pair_at(&self, path: PathHash) -> Option<(Member, PresentFile)> {
        let member = self.members.at(&self.member_by_path.get(&path)?);
        let file = self.files.at(&member.file?);
        Some((member, file))
    }

    pub fn file(&self, inode: Inode) -> Option<PresentFile> {
        Some(self.files.at(&self.file_by_inode.get(&inode)?))
    }

    pub fn member_of(&self, inode: Inode) -> Option<Member> {
        let member = self.member_of_file[self.file_by_inode.get(&inode)?]?;
        Some(self.members.at(&(member as usize)))
    }

    /// The member that an open file is, or else one that it seems to be a copy of: a backup that
    /// keeps no hard links makes a copy of each pin.
    pub fn member_like(&self, file: &File) -> Result<Option<Member>> {
        let stat = rustix::fs::fstat(file)?;
        if let Some(member) = self.member_of(system::inode(&stat)) {
            return Ok(Some(member));
        }
        let state = FileState::of(&stat);
        let first = first_sum(file.try_clone()?)?;
        let starts_alike =
            |member: &Member| member.first_sum() == first && member.state.length == state.length;
        let by_content = self.members.values().find(starts_alike);
        Ok(by_content.or_else(|| self.members.values().find(|member| member.state == state)))
    }

    /// The strips of a member that overlap `range`, in order.
    pub fn strips_of(&self, member: &Member, range: &Range<u64>) -> Vec<Place> {
        debug_assert!(!member.is_settled, "the inventory may lack some of its strips");
        if range.end.min(member.state.length) <= STRIP {
            let first = member.first_strip.map(|(place, _)| place);
            return if range.start < STRIP { Vec::from_iter(first) } else { Vec::new() };
        }
        let mut found = BTreeMap::new();
        for place in (0..self.groups.len()).flat_map(|group| self.places(group)) {
            let strip = self.strip(place);
            let own = strip.range();
            if strip.path == member.path && own.start < range.end && range.start < own.end {
                found.entry(strip.index).or_insert(place);
            }
        }
        found.into_values().collect()
    }

    /// The bytes of files that no group covers as they are now.
    pub fn unprotected_bytes(&self) -> u64 {
        let mut covered = CompactMap::<(PathHash, u32), u64>::default();
        for strip in self.groups.iter().flat_map(|group| &group.strips) {
            if let Some((member, file)) = self.pair_at(strip.path)
                && !member.is_settled
                && member.state == file.state
                && strip.fits(&file)
            {
                covered.insert(&(strip.path, strip.index), &strip.length.into());
            }
        }
        let is_unsettled =
            |file: &PresentFile| self.member_of(file.inode).is_none_or(|member| !member.is_settled);
        let all: u64 = self.files.values().filter(is_unsettled).map(|file| file.state.length).sum();
        all - covered.values().sum::<u64>()
    }
}

/// The checksum of a file's first sector, unless the disk cannot read that.
fn first_sum(file: File) -> Result<Option<Sum>> {
    Ok(Disk::new(file).read_up_to(0, SECTOR).if_sound()?.map(|sector| sum(&sector)))
}
