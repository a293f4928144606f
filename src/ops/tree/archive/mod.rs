//! The members of a tar or zip file, as entries of the directory in which that file lies.
//!
//! `tar` and `zip` read the formats, and give each [`Member`] as the archive has it. A first pass,
//! the [`Survey`], reads a tar file to its end. Its checksums come last, so no member could be
//! trusted before that. The second pass, the [`Extraction`], makes entries of the members: with
//! paths of plain names, and each after its directories, whatever the order in the archive.

mod extraction;
mod member;
mod tar;
mod zip;

use std::collections::{HashMap, HashSet};
use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};

use self::extraction::Extraction;
use self::member::{Kind, Member, inner_path};
use self::zip::Zip;
use super::entry::{Entry, Take};
use super::text::{Text, changed};
use crate::error::{Error, Result};
use crate::ops::observer::Observer;
use crate::ops::unpack::{Allowance, Limits, Packing, broken};

/// About what it takes to keep a member in a list or a table, beside its name.
const BYTES_PER_KEPT: u64 = 256;

#[derive(Clone, Copy)]
enum Format {
    Tar,
    Zip,
}

/// What kind of archive a file is. Its suffix decides, since many a document is a zip file inside.
#[derive(Clone, Copy)]
pub struct Archive {
    format: Format,
    pub packing: Option<Packing>,
}

/// What extracting one archive may take.
#[derive(Clone, Copy)]
pub struct ArchiveLimits {
    pub max_ratio: u64,
    /// The memory for unpacking the archive.
    pub window: u64,
    /// The memory for unpacking a member.
    pub member_window: u64,
    /// The memory for its lists of members.
    pub list_bytes: u64,
}

impl Archive {
    pub fn of(path: &Path) -> Option<Self> {
        let outer = Packing::of(path);
        let name = Path::new(if outer.is_some() { path.file_stem()? } else { path.file_name()? });
        let (format, packing) = match (name.extension()?.to_ascii_lowercase().to_str()?, outer) {
            ("tar", _) => (Format::Tar, outer),
            ("zip", _) => (Format::Zip, outer),
            ("tgz", None) => (Format::Tar, Some(Packing::Gzip)),
            ("tzst", None) => (Format::Tar, Some(Packing::Zstd)),
            ("txz", None) => (Format::Tar, Some(Packing::Xz)),
            ("tbz" | "tbz2", None) => (Format::Tar, Some(Packing::Bzip2)),
            _ => return None,
        };
        Some(Self { format, packing })
    }

    /// Hands each member of `file` to `take`, or the reason why it is refused.
    pub fn extract(
        self,
        mut file: Entry<'static>,
        limits: ArchiveLimits,
        observer: &dyn Observer,
        take: Take,
    ) -> Result<()> {
        let mut text = file.text.take().ok_or_else(changed)?;
        if let Some(packing) = self.packing {
            let limits = Limits { window: limits.window, max_ratio: Some(limits.max_ratio) };
            text = Text::Unpacked(Box::new(text), packing, limits);
        }
        let allowance = || Allowance::new(text.source_size(), limits.max_ratio);
        let mut survey = Survey::within(Room(limits.list_bytes));
        let spent = allowance();
        let mut extraction = Extraction::new(&file, &spent, limits.member_window, take);
        let mut counted = 0;
        let mut put = |survey: &Survey, member, content: &mut dyn Read, position: u64| {
            observer.advance(position.saturating_sub(counted))?;
            counted = counted.max(position);
            extraction.put(member, content, survey)
        };
        match self.format {
            Format::Tar => {
                tar::read(&text, &allowance(), observer, &mut |member, _, _| survey.note(member))?;
                tar::read(&text, &spent, observer, &mut |member, content, position| {
                    put(&survey, member, content, position)
                })?;
            }
            Format::Zip => {
                let zip =
                    Zip::open(&text, &spent, &mut survey.room, limits.member_window, observer)?;
                zip.members().try_for_each(|member| survey.note(member))?;
                zip.read(&mut |member, content, position| put(&survey, member, content, position))?;
            }
        }
        observer.advance(text.source_size().saturating_sub(counted))?;
        if text.has_changed()? { Err(changed()) } else { Ok(()) }
    }
}

/// The memory that is left for the lists of one archive.
struct Room(u64);

impl Room {
    fn take(&mut self, name_bytes: usize) -> Result<()> {
        let full = || Error::unsupported("its list of members needs more memory; raise --memory");
        self.0 = self.0.checked_sub(BYTES_PER_KEPT + name_bytes as u64).ok_or_else(full)?;
        Ok(())
    }
}

/// What must be known of later members when an earlier one is extracted.
struct Survey {
    directories: HashMap<PathBuf, Member>,
    /// The members that hard links lead to.
    linked: HashSet<PathBuf>,
    room: Room,
}

impl Survey {
    fn within(room: Room) -> Self {
        Self { directories: HashMap::new(), linked: HashSet::new(), room }
    }

    /// A bad name is passed over here, and reported when its member's turn comes.
    fn note(&mut self, member: Member) -> Result<()> {
        match &member.kind {
            Kind::Directory => {
                if let Ok(path) = inner_path(&member.name) {
                    self.room.take(2 * member.name.len())?;
                    self.directories.insert(path, member);
                }
            }
            Kind::HardLink(target) => {
                if let Ok(path) = inner_path(target) {
                    self.room.take(target.len())?;
                    self.linked.insert(path);
                }
            }
            _ => {}
        }
        Ok(())
    }
}

/// Only padding may follow an archive. Anything else may be members that would be lost.
fn require_only_zeros(rest: impl Read, format: &str) -> Result<()> {
    let mut rest = BufReader::new(rest);
    loop {
        let bytes = rest.fill_buf()?;
        if bytes.is_empty() {
            return Ok(());
        }
        if bytes.iter().any(|&byte| byte != 0) {
            return Err(broken(format, io::Error::other("other data follows its end")).into());
        }
        let count = bytes.len();
        rest.consume(count);
    }
}
