//! An open pack. Whatever its catalogue says, a walk gives a tree of plain names.

use std::ffi::OsStr;
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use rustix::io::Errno;

use super::path::PackPath;
use crate::error::{At, Error, Escaped, Result};
use crate::format::pack::{Catalogue, Header, Member, Parity, compare_paths};
use crate::format::{Container, DEFAULT_SEGMENT_SIZE, Disk, ReadAt};
use crate::store::budget::Budget;
use crate::store::cache::Cache;
use crate::store::engine::Engine;
use crate::store::file::StoredFile;
use crate::store::remote::Network;
use crate::store::settings::Settings;
use crate::store::window::Window;

/// Two of the largest blocks: that of a member, and that of its first name. With less, a walk would
/// decode a block for each member.
const LEAST_CACHE: usize = 4 << 20;

type Block = Arc<Vec<Member>>;

/// What any number of open packs share, so that together they keep to one budget.
pub struct Packs {
    pub engine: Arc<Engine>,
    pub network: Arc<Network>,
    /// Blocks of catalogues, by the pack's key and their place in it.
    blocks: Cache<(u64, usize), Block>,
    next_key: AtomicU64,
}

impl Packs {
    pub fn new(settings: Settings) -> Result<Arc<Self>> {
        Self::within(Budget::new(&settings)?, settings)
    }

    /// As a mount does, this refuses a record that would take more than `budget`.
    pub fn within(budget: Budget, settings: Settings) -> Result<Arc<Self>> {
        Engine::build(None, budget, settings, true).map(Self::around)
    }

    pub fn around(engine: Arc<Engine>) -> Arc<Self> {
        let blocks = Cache::new(engine.budget.inodes.max(LEAST_CACHE));
        // A reader writes nothing, so what it fetches has the memory of the write buffers.
        let network = Network::new(engine.budget.buffers);
        Arc::new(Self { engine, network, blocks, next_key: AtomicU64::new(0) })
    }

    pub fn open_path(self: &Arc<Self>, path: &PackPath) -> Result<Arc<Pack>> {
        self.open(path.open(&self.network)?).at(&path.pack)
    }

    /// Reads the header and the two roots, and nothing else.
    pub fn open(self: &Arc<Self>, bytes: Arc<dyn ReadAt>) -> Result<Arc<Pack>> {
        let header = Header::read(&*bytes)?;
        header.require_length(bytes.length()?)?;
        let disk = Arc::new(Disk::read_only(Arc::new(Parity::new(bytes, header))));
        let catalogue = Catalogue::read(&disk, &header)?;
        let container = Container::at(disk.clone(), header.commit())?;
        if container.segment_size() != DEFAULT_SEGMENT_SIZE {
            return Err(Error::damaged("the pack's segments have the wrong size"));
        }
        Ok(Arc::new(Pack {
            packs: self.clone(),
            key: self.next_key.fetch_add(1, Relaxed),
            file: StoredFile::around(&self.engine, container, disk)?,
            header,
            catalogue,
        }))
    }
}

pub struct Pack {
    packs: Arc<Packs>,
    key: u64,
    file: Arc<StoredFile>,
    header: Header,
    catalogue: Catalogue,
}

fn misplaced(member: &Member) -> Error {
    Error::damaged(format!("the catalogue: member {} lies in no directory", Escaped(&member.path)))
}

impl Pack {
    pub fn header(&self) -> &Header {
        &self.header
    }

    /// No other pack of the same [`Packs`] has it, whatever its header says.
    pub fn key(&self) -> u64 {
        self.key
    }

    /// Members are numbered from 0, which is the top, to just below this.
    pub fn count(&self) -> u64 {
        self.header.count.into()
    }

    /// About how many bytes of memory the root of its catalogue takes.
    pub fn catalogue_weight(&self) -> usize {
        self.catalogue.weight()
    }

    /// The container that holds the text of all members.
    pub fn file(&self) -> &Arc<StoredFile> {
        &self.file
    }

    pub fn text(&self, member: &Member) -> Result<Window> {
        if member.kind().is_dir() {
            return Err(Errno::ISDIR.into());
        }
        if !member.kind().is_file() {
            return Err(Error::usage("not a regular file"));
        }
        Ok(Window::new(self.file.clone(), member.start..member.start + member.size))
    }

    fn block(&self, block: usize) -> Result<Block> {
        if let Some(members) = self.packs.blocks.get(&(self.key, block)) {
            return Ok(members);
        }
        let members = Arc::new(self.catalogue.read_block(&self.file.disk(), block)?);
        let weight = members.iter().map(Member::weight).sum();
        self.packs.blocks.put((self.key, block), members.clone(), weight);
        Ok(members)
    }

    fn listed(&self, number: u64) -> Result<Member> {
        let block = self.block(self.catalogue.block_of_number(number))?;
        let row = usize::try_from(number - block[0].number).unwrap_or(usize::MAX);
        Ok(block.get(row).ok_or(Errno::NOENT)?.clone())
    }

    pub fn member(&self, number: u64) -> Result<Member> {
        let member = self.listed(number)?;
        if member.inode != number {
            let first = self.listed(member.inode)?;
            let file_of =
                |name: &Member| (name.kind(), name.inode, name.names, name.start, name.size);
            if file_of(&first) != file_of(&member) {
                let path = Escaped(&member.path);
                let cause =
                    format!("the catalogue: member {path} is unlike the file that it names");
                return Err(Error::damaged(cause));
            }
        }
        Ok(member)
    }

    /// The number of the first member whose path does not come before `path`.
    fn seek(&self, path: &Path) -> Result<u64> {
        let block = self.block(self.catalogue.block_of_path(path))?;
        let before = block.partition_point(|member| compare_paths(&member.path, path).is_lt());
        Ok(block[0].number + before as u64)
    }

    /// The number after those of `member` and of all below it.
    fn end_of(&self, member: &Member) -> Result<u64> {
        if member.number == 0 {
            return Ok(self.count());
        }
        if !member.kind().is_dir() {
            return Ok(member.number + 1);
        }
        // A slash ranks below this byte, and no other does.
        let mut bound = member.path.clone().into_os_string();
        bound.push("\x01");
        self.seek(bound.as_ref())
    }

    pub fn child(&self, directory: &Member, name: &OsStr) -> Result<Option<Member>> {
        if !directory.kind().is_dir() {
            return Err(Errno::NOTDIR.into());
        }
        let path = directory.path.join(name);
        let number = self.seek(&path)?;
        if number == self.count() {
            return Ok(None);
        }
        Ok(Some(self.member(number)?).filter(|found| compare_paths(&found.path, &path).is_eq()))
    }

    /// The member at `path`. No symbolic link is followed.
    pub fn find(&self, path: &Path) -> Result<Member> {
        let mut found = None;
        for part in path.components() {
            let name = match part {
                Component::Normal(name) => name,
                Component::ParentDir => {
                    return Err(Error::usage("a path in a pack may not hold .."));
                }
                _ => continue,
            };
            // The top needs no block of its own to be read.
            let directory = found.unwrap_or_else(|| Member {
                attributes: crate::format::Attributes::of_new_directory(),
                ..Member::default()
            });
            found = Some(self.child(&directory, name)?.ok_or(Errno::NOENT)?);
        }
        found.map_or_else(|| self.member(0), Ok)
    }

    /// The entries of a directory in order of name, from the one after the member numbered `after`.
    /// It ends after an error.
    pub fn children(
        &self,
        directory: &Member,
        after: Option<u64>,
    ) -> impl Iterator<Item = Result<Member>> {
        let mut last = Some(after.unwrap_or(directory.number));
        std::iter::from_fn(move || {
            let child = self.next_child(directory, last.take()?).transpose()?;
            last = child.as_ref().ok().map(|child| child.number);
            Some(child)
        })
    }

    fn next_child(&self, directory: &Member, last: u64) -> Result<Option<Member>> {
        if !directory.kind().is_dir() {
            return Err(Errno::NOTDIR.into());
        }
        let number = if last <= directory.number {
            directory.number + 1
        } else {
            self.end_of(&self.listed(last)?)?
        };
        if number == self.count() {
            return Ok(None);
        }
        let next = self.member(number)?;
        if next.path.parent() == Some(&directory.path) {
            return Ok(Some(next));
        }
        if next.path.starts_with(&directory.path) { Err(misplaced(&next)) } else { Ok(None) }
    }

    /// `top` and all below it, each directory before its entries. It ends after an error.
    pub fn walk(self: &Arc<Self>, top: &Member) -> impl Iterator<Item = Result<Member>> + use<> {
        let pack = self.clone();
        let mut walk = Some(Walk { top: top.clone(), next: top.number, directory: PathBuf::new() });
        std::iter::from_fn(move || {
            let member = walk.as_mut()?.step(&pack).transpose();
            if !matches!(member, Some(Ok(_))) {
                walk = None;
            }
            member
        })
    }
}

struct Walk {
    top: Member,
    next: u64,
    /// The last member's directory, or itself if it is one.
    directory: PathBuf,
}

impl Walk {
    fn step(&mut self, pack: &Pack) -> Result<Option<Member>> {
        if self.next == pack.count() {
            return Ok(None);
        }
        let member = pack.member(self.next)?;
        if !member.path.starts_with(&self.top.path) {
            return Ok(None);
        }
        let parent = member.path.parent().unwrap_or(&member.path);
        if member.number != self.top.number && !self.directory.starts_with(parent) {
            return Err(misplaced(&member));
        }
        (if member.kind().is_dir() { &member.path } else { parent })
            .clone_into(&mut self.directory);
        self.next += 1;
        Ok(Some(member))
    }
}
