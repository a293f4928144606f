//! The files of a store, the files that its groups list, and which is which.

use std::collections::BTreeMap;
use std::fs::File;
use std::ops::Range;
use std::os::fd::AsFd;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use rustc_hash::FxHashMap;
use rustix::fs::{AtFlags, OFlags};
use rustix::io::Errno;

use super::directory::{Directory, GroupNumber};
use super::group::Group;
use super::table::{FileState, PIECE, SECTOR, Sum, sum};
use crate::error::{At, IfPresent, IfSound, Result};
use crate::format::{Commit, Disk};
use crate::store::backing::Backing;
use crate::store::backing::names::{self, Listing, Meaning};
use crate::store::backing::own_files::{HOME, OFFERS, SOURCES};
use crate::system;

/// A longer path is left out, so that each fits a group.
const LONGEST_PATH: usize = 64 << 10;

pub type Inode = (u64, u64);

/// The hash of a backing path, which takes less memory than the path.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct PathHash(u64);

impl PathHash {
    pub fn of(path: &Path) -> Self {
        Self(twox_hash::XxHash3_64::oneshot(path.as_os_str().as_bytes()))
    }
}

/// An inode of the store with bytes that a read may need.
pub struct PresentFile {
    /// The one that parity knows, if it has several.
    pub path: Box<Path>,
    pub inode: Inode,
    pub state: FileState,
    member: Option<u32>,
}

impl PresentFile {
    /// Gives `None` if its path no longer leads to it, or this user may not read it.
    pub fn open(&self, backing: &Backing) -> Result<Option<File>> {
        let file = backing
            .open_parent(&self.path)
            .and_then(|(parent, name)| Ok(system::open_regular(parent, name, OFlags::RDONLY)?));
        match file {
            Err(error) if is_out_of_reach(error.errno()) => Ok(None),
            Err(error) => Err(error.at(&self.path)),
            Ok(file) => {
                Ok((system::inode(&rustix::fs::fstat(&file)?) == self.inode).then_some(file))
            }
        }
    }
}

/// Entries come and go during a walk, and a mount has directories that nobody may enter.
fn is_out_of_reach(errno: i32) -> bool {
    [libc::ENOENT, libc::ENOTDIR, libc::ELOOP, libc::EINVAL, libc::ESTALE, libc::EACCES]
        .contains(&errno)
}

/// A file as the groups list it.
pub struct Member {
    pub path: PathHash,
    pub state: FileState,
    /// The index of a group, and a place in it.
    first_piece: (u32, u32),
    first_sum: Sum,
    /// Its file has another path and another first sector, so it is damaged or another file.
    pub is_doubtful: bool,
    file: Option<u32>,
}

pub struct ListedPiece {
    pub path: PathHash,
    index: u32,
    length: u32,
}

impl ListedPiece {
    pub fn index(&self) -> u64 {
        self.index.into()
    }

    pub fn range(&self) -> Range<u64> {
        self.index() * PIECE..self.index() * PIECE + u64::from(self.length)
    }
}

pub struct ListedGroup {
    pub number: GroupNumber,
    pub percent: u8,
    pub is_full: bool,
    pub pieces: Vec<ListedPiece>,
}

#[derive(Default)]
pub struct Inventory {
    /// The newest first. A crash or a backup can leave older ones that list the same files.
    pub groups: Vec<ListedGroup>,
    /// Groups whose tables are lost.
    pub useless: Vec<GroupNumber>,
    pub files: Vec<PresentFile>,
    members: Vec<Member>,
    by_path: FxHashMap<PathHash, u32>,
    by_inode: FxHashMap<Inode, u32>,
}

impl Inventory {
    pub fn take(directory: &Directory) -> Result<Self> {
        let mut inventory = Self::default();
        for number in directory.groups()? {
            // The writer may have removed it since it was listed.
            let Some(file) = directory.open_group(number).if_present()? else { continue };
            match Group::open(file).if_sound()? {
                Some(group) => inventory.add_group(number, &group),
                None => inventory.useless.push(number),
            }
        }
        let (backing, mut at_path) = (&directory.backing, vec![None; inventory.members.len()]);
        inventory.walk(&backing.root, PathBuf::new(), &mut at_path)?;
        for name in [SOURCES, OFFERS] {
            match backing.home().and_then(|home| system::open_directory(home, name)) {
                Err(errno) if is_out_of_reach(errno.raw_os_error()) => {}
                links => inventory.walk(links?, Path::new(HOME).join(name), &mut at_path)?,
            }
        }
        inventory.match_files(backing, &at_path)?;
        Ok(inventory)
    }

    fn add_group(&mut self, number: GroupNumber, Group { table, .. }: &Group) {
        let (mut pieces, mut sector) = (Vec::with_capacity(table.pieces.len()), 0);
        for piece in &table.pieces {
            let path = PathHash::of(&piece.path);
            if let Some(state) = piece.state.filter(|_| !self.by_path.contains_key(&path)) {
                let first_piece = (self.groups.len() as u32, pieces.len() as u32);
                let first_sum = table.sums[sector];
                self.by_path.insert(path, self.members.len() as u32);
                self.members.push(Member {
                    path,
                    state,
                    first_piece,
                    first_sum,
                    is_doubtful: false,
                    file: None,
                });
            }
            let (index, length) = (piece.index() as u32, piece.length() as u32);
            pieces.push(ListedPiece { path, index, length });
            sector += piece.length().div_ceil(SECTOR);
        }
        let (percent, is_full) = (table.percent, table.is_full());
        self.groups.push(ListedGroup { number, percent, is_full, pieces });
    }

    /// Adds the files under `top`, and notes for each member the file that has its path.
    fn walk(&mut self, top: impl AsFd, path: PathBuf, at_path: &mut [Option<u32>]) -> Result<()> {
        let are_links = path.starts_with(HOME);
        let mut levels = vec![(Listing::of(top).at(&path)?, path)];
        while let Some((listing, path)) = levels.last_mut() {
            let entry = match listing.next().transpose() {
                Err(error) if is_out_of_reach(error.errno()) => None,
                entry => entry.at(&path)?,
            };
            let Some(entry) = entry else {
                levels.pop();
                continue;
            };
            let (directory, path) = (listing.directory()?, path.join(&entry.stored));
            let is_in_mount = matches!(entry.meaning, Meaning::Shown(_) | Meaning::Nameless);
            let is_wanted = if are_links {
                entry.stored.as_bytes().iter().all(u8::is_ascii_digit)
            } else {
                is_in_mount || names::entry_of_note(&entry.stored).is_some()
            };
            let mut visit = || -> Result<_, Errno> {
                if entry.kind.is_dir() && !are_links {
                    return system::open_directory(directory, &entry.stored).map(Some);
                }
                let stat = rustix::fs::statat(directory, &entry.stored, AtFlags::SYMLINK_NOFOLLOW)?;
                if system::kind(&stat).is_file() {
                    self.add_file(&path, &stat, at_path);
                }
                Ok(None)
            };
            match (is_wanted && path.as_os_str().len() <= LONGEST_PATH).then(&mut visit) {
                Some(Ok(Some(below))) => levels.push((Listing::of(below).at(&path)?, path)),
                Some(Err(errno)) if !is_out_of_reach(errno.raw_os_error()) => {
                    return Err(errno).at(path);
                }
                _ => {}
            }
        }
        Ok(())
    }

    fn add_file(&mut self, path: &Path, stat: &rustix::fs::Stat, at_path: &mut [Option<u32>]) {
        let (inode, state) = (system::inode(stat), FileState::of(stat));
        let index = *self.by_inode.entry(inode).or_insert(self.files.len() as u32);
        if index as usize == self.files.len() {
            self.files.push(PresentFile { path: path.into(), inode, state, member: None });
        }
        if let Some(&member) = self.by_path.get(&PathHash::of(path)) {
            at_path[member as usize] = Some(index);
            self.files[index as usize].path = path.into();
        }
    }

    /// Pairs those first that have the same path and state, then files that were moved, and last
    /// files that were changed or damaged where they are.
    fn match_files(&mut self, backing: &Backing, at_path: &[Option<u32>]) -> Result<()> {
        let same_paths =
            || (0..).zip(at_path).filter_map(|(member, file)| Some((member, (*file)?)));
        for (member, file) in same_paths() {
            if self.members[member as usize].state == self.files[file as usize].state {
                self.pair(member, file);
            }
        }
        let unpaired = (0..).zip(&self.members).filter(|(_, member)| member.file.is_none());
        let mut missing: Vec<(FileState, Sum, u32)> =
            unpaired.map(|(index, member)| (member.state, member.first_sum, index)).collect();
        missing.sort_unstable();
        for index in 0..self.files.len() {
            let file = &self.files[index];
            let alike = &missing[missing.partition_point(|other| other.0 < file.state)..];
            let alike = &alike[..alike.partition_point(|other| other.0 == file.state)];
            if file.member.is_some() || alike.is_empty() {
                continue;
            }
            // Files of version 1 have no stamps, so many may be alike.
            let first = file.open(backing)?.map(first_sum).transpose()?.flatten();
            let at = alike.partition_point(|other| Some(other.1) < first);
            let same = alike.get(at).filter(|other| Some(other.1) == first);
            let Some(&(.., member)) = same.or(alike.first().filter(|_| alike.len() == 1)) else {
                continue;
            };
            let in_place = at_path[member as usize].map(|other| &self.files[other as usize]);
            if let Some(other) = in_place.filter(|other| other.member.is_none())
                && file.path.starts_with(HOME)
                && may_be_copy(backing, file, other)?
            {
                continue;
            }
            self.members[member as usize].is_doubtful |= same.is_none();
            self.pair(member, index as u32);
        }
        same_paths().for_each(|(member, file)| self.pair(member, file));
        Ok(())
    }

    fn pair(&mut self, member: u32, file: u32) {
        let slots =
            (&mut self.members[member as usize].file, &mut self.files[file as usize].member);
        if let (of_member @ None, of_file @ None) = slots {
            (*of_member, *of_file) = (Some(file), Some(member));
        }
    }

    /// The member that the groups list under `path`, and its file, if it still has one.
    pub fn pair_at(&self, path: PathHash) -> Option<(&Member, &PresentFile)> {
        let member = &self.members[*self.by_path.get(&path)? as usize];
        Some((member, &self.files[member.file? as usize]))
    }

    pub fn file(&self, inode: Inode) -> Option<&PresentFile> {
        Some(&self.files[*self.by_inode.get(&inode)? as usize])
    }

    pub fn member_of(&self, file: &PresentFile) -> Option<&Member> {
        Some(&self.members[file.member? as usize])
    }

    /// The member that an open file is, or else one that it seems to be a copy of: a backup that
    /// keeps no hard links makes a copy of each pin.
    pub fn member_like(&self, file: &File) -> Result<Option<&Member>> {
        let stat = rustix::fs::fstat(file)?;
        if let Some(member) = self.file(system::inode(&stat)).and_then(|file| self.member_of(file))
        {
            return Ok(Some(member));
        }
        let (state, first) = (FileState::of(&stat), first_sum(file.try_clone()?)?);
        let by_content = self
            .members
            .iter()
            .find(|member| Some(member.first_sum) == first && member.state.length == state.length);
        Ok(by_content.or_else(|| self.members.iter().find(|member| member.state == state)))
    }

    /// The pieces of a member that overlap `range`, in order: the index of the group of each, and its
    /// place in that.
    pub fn pieces_of(&self, member: &Member, range: &Range<u64>) -> Vec<(usize, usize)> {
        let (group, place) = member.first_piece;
        if range.end.min(member.state.length) <= PIECE {
            return Vec::from_iter(
                (range.start < PIECE).then_some((group as usize, place as usize)),
            );
        }
        let mut found = BTreeMap::new();
        for (group, listed) in self.groups.iter().enumerate() {
            for (place, piece) in listed.pieces.iter().enumerate() {
                let own = piece.range();
                if piece.path == member.path && own.start < range.end && range.start < own.end {
                    found.entry(piece.index).or_insert((group, place));
                }
            }
        }
        found.into_values().collect()
    }

    /// The bytes of files that no group covers as they are now.
    pub fn unprotected_bytes(&self) -> u64 {
        let is_current = |piece: &&ListedPiece| {
            self.pair_at(piece.path).is_some_and(|(member, file)| {
                member.state == file.state && file.state.piece(piece.index()) == piece.range()
            })
        };
        let pieces = self.groups.iter().flat_map(|group| &group.pieces).filter(is_current);
        let covered: FxHashMap<_, _> =
            pieces.map(|piece| ((piece.path, piece.index), u64::from(piece.length))).collect();
        self.files.iter().map(|file| file.state.length).sum::<u64>() - covered.values().sum::<u64>()
    }
}

/// Whether `pin` may be a copy of `original` that a backup has made, and not the file that it replaced.
fn may_be_copy(backing: &Backing, pin: &PresentFile, original: &PresentFile) -> Result<bool> {
    let commit = |file: &PresentFile| {
        file.open(backing)?.map_or(Ok(None), |file| Commit::read_if_known(&Disk::new(file)))
    };
    let (of_pin, of_original) = (commit(pin)?, commit(original)?);
    Ok(of_original.is_none() || of_original == of_pin)
}

/// The checksum of a file's first sector, unless the disk cannot read that.
fn first_sum(file: File) -> Result<Option<Sum>> {
    Ok(Disk::new(file).read_up_to(0, SECTOR).if_sound()?.map(|sector| sum(&sector)))
}
