//! Makes a pack from entries that come in any order, each file as a stream of unknown length.
//!
//! The file is no pack until its header is written, last of all. Its caller gives it a name only
//! after that, so a crash at any step leaves nothing.

use std::fs::File;
use std::hash::{Hash, Hasher};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustc_hash::FxHasher;

use super::sorter::Sorter;
use super::text::{TextSum, TextWriter};
use crate::error::{Error, ErrorKind, Result};
use crate::format::pack::{CatalogueWriter, Checked, Header, MAX_MEMBERS, Member, Parity};
use crate::format::{Attributes, Disk, Extent};
use crate::store::engine::Engine;
use crate::store::file::StoredFile;

/// A file of a pack that may get more names.
#[derive(Clone, Copy)]
pub struct LinkedFile(u32);

/// What all names of a [`LinkedFile`] have in common.
struct Links {
    text: Extent,
    names: u32,
    /// The number of its first name in the catalogue, once that is known. The top's stands for none.
    first: u32,
}

/// What a reader of a new pack must find.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Written {
    pub text: TextSum,
    members: u64,
}

impl Written {
    /// Members are added in their order.
    pub fn add_member(&mut self, member: &Member) {
        let Member { number, inode, names, path, attributes, start, size, target } = member;
        let Attributes { mode, uid, gid, device, accessed, modified, xattrs } = attributes;
        let times = [accessed, modified].map(|time| (time.tv_sec, time.tv_nsec));
        let mut hasher = FxHasher::default();
        (self.members, number, inode, names, path, start, size, target).hash(&mut hasher);
        (mode, uid, gid, device, times, xattrs).hash(&mut hasher);
        self.members = hasher.finish();
    }
}

pub struct PackWriter {
    file: File,
    parity_percent: u8,
    text: TextWriter,
    /// Until they are numbered, each has the place of its [`Links`], plus one, as the distance to its inode.
    members: Sorter,
    linked: Vec<Links>,
}

impl PackWriter {
    /// Writes into the empty `file`. Members that exceed the engine's share for inodes wait in `scratch`.
    pub fn new(
        engine: &Arc<Engine>,
        file: File,
        scratch: File,
        parity_percent: u8,
    ) -> Result<Self> {
        let mut writer = Self {
            text: TextWriter::new(StoredFile::create(engine, file.try_clone()?)?),
            file,
            parity_percent,
            members: Sorter::new(scratch, engine.budget.inodes),
            linked: Vec::new(),
        };
        writer.add_textless(PathBuf::new(), Attributes::of_new_directory(), PathBuf::new())?;
        Ok(writer)
    }

    fn add(&mut self, member: Member) -> Result<()> {
        if let Some(fault) = member.fault() {
            return Err(Error::unsupported(format!("a pack cannot hold it: {fault}")));
        }
        self.members.push(Member { names: 1, ..member })
    }

    /// Adds anything but a regular file. Only a symbolic link has a `target`.
    pub fn add_textless(
        &mut self,
        path: PathBuf,
        attributes: Attributes,
        target: PathBuf,
    ) -> Result<()> {
        let size = target.as_os_str().len() as u64;
        self.add(Member { path, attributes, size, target, ..Member::default() })
    }

    /// Takes a block of the next file, as [`TextWriter::write`] does.
    pub fn write(&mut self, offset: u64, block: &[u8]) -> Result<()> {
        self.text.write(offset, block)
    }

    /// Adds the file whose blocks were just written.
    pub fn add_file(&mut self, path: PathBuf, attributes: Attributes, size: u64) -> Result<()> {
        let start = self.text.end_file(size)?.offset;
        self.add(Member { path, attributes, start, size, ..Member::default() })
    }

    /// Ends the file whose blocks were just written. It has no name before [`Self::add_name`].
    pub fn end_linked_file(&mut self, size: u64) -> Result<LinkedFile> {
        self.linked.push(Links { text: self.text.end_file(size)?, names: 0, first: 0 });
        Ok(LinkedFile(self.linked.len() as u32 - 1))
    }

    pub fn add_name(
        &mut self,
        path: PathBuf,
        attributes: Attributes,
        file: LinkedFile,
    ) -> Result<()> {
        let links = &mut self.linked[file.0 as usize];
        links.names += 1;
        let Extent { offset: start, length: size } = links.text;
        let number = u64::from(file.0) + 1;
        self.add(Member { number, path, attributes, start, size, ..Member::default() })
    }

    /// Completes the pack, and makes it durable. An error of `go_on` stops the work.
    pub fn finish(self, go_on: &dyn Fn() -> Result<()>) -> Result<Written> {
        let (commit, text) = self.text.finish()?;
        let disk = Disk::new(self.file.try_clone()?);
        let mut numbering = Numbering {
            catalogue: CatalogueWriter::new(&disk, disk.length()?),
            linked: self.linked,
            last: None,
            header: Header::default(),
            written: Written { text, members: 0 },
        };
        self.members.finish(|member| go_on().and_then(|()| numbering.add(member)))?;
        let catalogue = numbering.catalogue.finish()?;
        let header = Header {
            id: commit.id,
            text_length: commit.size,
            index: Checked { extent: commit.root, checksum: commit.root_checksum },
            catalogue,
            data_bytes: catalogue.extent.end(),
            parity_percent: self.parity_percent,
            ..numbering.header
        };
        disk.write(0, &header.to_bytes())?;
        let parity = Parity::new(Arc::new(self.file), header);
        for group in 0..parity.groups() {
            go_on()?;
            parity.write(group, &disk)?;
        }
        disk.sync()?;
        Ok(numbering.written)
    }
}

/// Takes the members in order, and gives them to the catalogue.
struct Numbering<'a> {
    catalogue: CatalogueWriter<'a>,
    linked: Vec<Links>,
    /// The last member's path, and whether it is a directory.
    last: Option<(PathBuf, bool)>,
    /// Its counts so far.
    header: Header,
    written: Written,
}

impl Numbering<'_> {
    /// Whether `member` is a directory that has come before. Any other name may come only once.
    fn is_repeated(&self, member: &Member) -> Result<bool> {
        match &self.last {
            Some((path, true)) if *path == member.path && member.kind().is_dir() => Ok(true),
            Some((path, _)) if *path == member.path => Err(name_taken(path)),
            _ => Ok(false),
        }
    }

    fn add(&mut self, mut member: Member) -> Result<()> {
        if self.is_repeated(&member)? {
            return Ok(());
        }
        let number = self.header.count;
        if u64::from(number) == MAX_MEMBERS {
            return Err(Error::unsupported(format!("a pack holds {MAX_MEMBERS} entries at most")));
        }
        let links = member.number.wrapping_sub(member.inode).checked_sub(1);
        member.number = number.into();
        member.inode = member.number;
        if let Some(links) = links.and_then(|place| self.linked.get_mut(place as usize)) {
            if links.first == 0 {
                links.first = number;
            }
            member.inode = links.first.into();
            member.names = links.names;
        }
        self.header.count += 1;
        if member.kind().is_file() && member.inode == member.number {
            self.header.files += 1;
            self.header.file_bytes += member.size;
        }
        self.last = Some((member.path.clone(), member.kind().is_dir()));
        self.written.add_member(&member);
        self.catalogue.push(member)
    }
}

fn name_taken(path: &Path) -> Error {
    Error::new(ErrorKind::Io, "two sources have that name").at(path)
}

#[cfg(test)]
mod tests {
    use rustix::fs::FileType;

    use super::*;
    use crate::store::settings::Settings;

    #[test]
    fn only_directories_may_come_twice() {
        let finish = |kinds: [FileType; 2]| {
            let [file, scratch] = [(); 2].map(|()| tempfile::tempfile().unwrap());
            let engine = Engine::new(None, Settings::default()).unwrap();
            let mut writer = PackWriter::new(&engine, file, scratch, 0).unwrap();
            for kind in kinds {
                let attributes = Attributes { mode: kind.as_raw_mode(), ..Attributes::default() };
                writer.add_textless("a".into(), attributes, PathBuf::new()).unwrap();
            }
            writer.finish(&|| Ok(())).map(drop).map_err(|error| error.to_string())
        };
        let clash = Err("a: two sources have that name".into());
        assert_eq!(finish([FileType::Directory; 2]), Ok(()));
        assert_eq!(finish([FileType::Fifo; 2]), clash);
        assert_eq!(finish([FileType::Directory, FileType::Fifo]), clash);
        assert_eq!(finish([FileType::Fifo, FileType::Directory]), clash);
    }
}
