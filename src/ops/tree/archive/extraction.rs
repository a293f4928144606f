//! Makes entries of the members of an archive.
//!
//! An archive may come from anyone. So its members belong to the owner of the archive, and have no
//! set-id bits.

use std::cell::Cell;
use std::ffi::{OsStr, OsString};
use std::io::Read;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};

use rustix::fs::FileType;
use twox_hash::XxHash3_128;

use super::Survey;
use super::member::{Kind, MAX_PATH, Member, inner_path};
use crate::error::{At, Error, Result};
use crate::format::Attributes;
use crate::ops::tree::Text;
use crate::ops::tree::entry::{Entry, FileId, Take, stays_inside};
use crate::ops::unpack::{Allowance, Packing, unpack_stream};

const KEPT_PERMISSIONS: u32 = 0o1777;

pub struct Extraction<'a> {
    /// The archive's own.
    origin: &'a Path,
    attributes: &'a Attributes,
    /// The directory of the copy that the members go into.
    top: &'a Path,
    /// The directory below `top` that the last entry was, or lay in.
    current: PathBuf,
    allowance: &'a Allowance,
    window: u64,
    take: Take<'a>,
}

/// macOS adds such a file of attributes to each one that it archives, with the same suffix.
fn is_apple_double(path: &Path) -> bool {
    path.file_name().is_some_and(|name| name.as_bytes().starts_with(b"._"))
}

fn packing_of(path: &Path) -> Option<Packing> {
    Packing::of(path).filter(|_| !is_apple_double(path))
}

impl<'a> Extraction<'a> {
    pub fn new(archive: &'a Entry, allowance: &'a Allowance, window: u64, take: Take<'a>) -> Self {
        Self {
            origin: &archive.origin,
            attributes: &archive.attributes,
            top: archive.path.parent().unwrap_or(Path::new("")),
            current: PathBuf::new(),
            allowance,
            window,
            take,
        }
    }

    /// Only an error of `take` is given back.
    pub fn put(&mut self, member: Member, content: &mut dyn Read, survey: &Survey) -> Result<()> {
        let origin = self.origin_of(&member.name);
        let path = match inner_path(&member.name).at(&origin) {
            Ok(path) => path,
            Err(error) => return (self.take)(Err(error)),
        };
        match &member.kind {
            Kind::Directory => return self.enter(&path, survey),
            // tar writes this for a file that it was given twice.
            Kind::HardLink(first) if inner_path(first).is_ok_and(|first| first == path) => {
                return Ok(());
            }
            _ => {}
        }
        let Some(directory) = path.parent() else {
            return (self.take)(Err(Error::damaged("a member has no name").at(self.origin)));
        };
        let entry = self.entry(&path, member, content, survey).at(origin);
        if entry.is_ok() {
            self.enter(directory, survey)?;
        }
        (self.take)(entry)
    }

    /// Unlike `join`, this keeps the archive's name before an absolute one.
    fn origin_of(&self, name: &[u8]) -> PathBuf {
        let mut origin = self.origin.as_os_str().to_owned();
        origin.push("/");
        origin.push(OsStr::from_bytes(&name[..name.len().min(MAX_PATH)]));
        origin.into()
    }

    /// Gives the entries that lead from the current directory to `directory`.
    fn enter(&mut self, directory: &Path, survey: &Survey) -> Result<()> {
        let mut path = PathBuf::new();
        for name in directory {
            path.push(name);
            if self.current.starts_with(&path) {
                continue;
            }
            let member = survey.directories.get(&path);
            let mut entry = self.bare(&path, FileType::Directory, member);
            entry.is_implied = member.is_none();
            (self.take)(Ok(entry))?;
        }
        self.current = path;
        Ok(())
    }

    fn bare<'t>(&self, path: &Path, kind: FileType, member: Option<&Member>) -> Entry<'t> {
        let permissions = member.map_or(0o755, |member| member.permissions & KEPT_PERMISSIONS);
        let modified =
            member.and_then(|member| member.modified).unwrap_or(self.attributes.modified);
        let attributes = Attributes {
            mode: kind.as_raw_mode() | permissions,
            uid: self.attributes.uid,
            gid: self.attributes.gid,
            accessed: modified,
            modified,
            ..Attributes::default()
        };
        Entry {
            origin: self.origin.join(path),
            path: self.top.join(path),
            ..Entry::bare(attributes)
        }
    }

    fn entry<'t>(
        &self,
        path: &Path,
        member: Member,
        content: &'t mut dyn Read,
        survey: &Survey,
    ) -> Result<Entry<'t>> {
        let kind = match member.kind {
            Kind::Pipe => FileType::Fifo,
            Kind::Symlink(_) => FileType::Symlink,
            _ => FileType::RegularFile,
        };
        let mut entry = self.bare(path, kind, Some(&member));
        let packing = packing_of(path);
        match member.kind {
            Kind::Refused(error) => return Err(error),
            Kind::Pipe | Kind::Directory => {}
            Kind::Symlink(target) => {
                if target.is_empty() || target.len() > MAX_PATH || target.contains(&0) {
                    return Err(Error::damaged("it is a link with an impossible target"));
                }
                entry.target = OsString::from_vec(target).into();
                if packing_of(&entry.target).is_some() && stays_inside(path, &entry.target) {
                    entry.target.set_extension("");
                    if packing.is_some() {
                        entry.path.set_extension("");
                    }
                }
            }
            Kind::HardLink(first) => {
                let first = inner_path(&first).map_err(|error| error.during("its hard link"))?;
                entry.id = Some(self.id(&first, packing));
                entry.text = Some(Text::Missing);
            }
            Kind::File => {
                let stream: Box<dyn Read> = match packing {
                    Some(packing) => {
                        self.allowance.meter(unpack_stream(content, packing, self.window)?)
                    }
                    None => Box::new(content),
                };
                entry.id = survey.linked.contains(path).then(|| self.id(path, packing));
                entry.text = Some(Text::Streamed(Cell::new(Some(stream))));
            }
        }
        if entry.text.is_some() && packing.is_some() {
            entry.path.set_extension("");
        }
        Ok(entry)
    }

    /// That of the file whose first name is `path`.
    fn id(&self, path: &Path, packing: Option<Packing>) -> FileId {
        let hash = XxHash3_128::oneshot(self.origin.join(path).as_os_str().as_bytes());
        FileId { holder: (hash >> 64) as u64, inode: hash as u64, is_member: true, packing }
    }
}
