//! The list of all that one backup holds. `docs/format.md` gives the bytes.

use std::ffi::OsStr;
use std::io::Read;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Component, Path, PathBuf};

use rustix::fs::{FileType, Timespec};

use super::tree::{Checked, Content, Entry, FileState, Identity, Quality, StateKey, Tree};
use crate::compact::{CompactList, CompactMap};
use crate::error::{Error, Result};
use crate::format::Attributes;
use crate::ids::StableId;
use crate::wire::{Put, Take, checksum, passes};

const MAGIC: &[u8] = b"folcafs backup 3\n";
const ZSTD_LEVEL: i32 = 3;

#[derive(Clone, Default)]
pub struct Manifest {
    pub tree: Tree,
    /// A file that is not here was never checked.
    pub checked: CompactMap<StateKey, Checked>,
    /// The backup met no problem, so no earlier one holds anything that the store should have.
    pub is_clean: bool,
}

fn invalid() -> Error {
    Error::damaged("the list of this backup makes no sense")
}

impl Manifest {
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        let mut bytes = [MAGIC, &zstd::bulk::compress(&self.list(), ZSTD_LEVEL)?].concat();
        bytes.put_u32(checksum(&bytes));
        Ok(bytes)
    }

    pub fn is_same_as(&self, other: &Self) -> bool {
        // One list at a time, since each is large.
        let hash = |manifest: &Self| twox_hash::XxHash3_128::oneshot(&manifest.list());
        hash(self) == hash(other)
    }

    fn list(&self) -> Vec<u8> {
        let mut list = vec![u8::from(self.is_clean)];
        let mut last_path = Vec::new();
        let mut first_names = CompactMap::<Identity, u64>::default();
        for (place, (path, entry)) in (1..).zip(self.tree.iter()) {
            let path = path.into_os_string().into_vec();
            list.put_after(&last_path, &path);
            last_path = path;
            let first = first_names.get_or_insert(&entry.identity(), place);
            if first < place && !entry.is_directory() {
                list.put_number(first);
            } else {
                list.put_number(0);
                self.put_entry(&entry, &mut list);
            }
        }
        list
    }

    fn put_entry(&self, entry: &Entry, list: &mut Vec<u8>) {
        let Attributes { mode, uid, gid, device, modified, xattrs, .. } = &entry.attributes;
        for number in [mode, uid, gid] {
            list.put_number((*number).into());
        }
        list.extend(modified.tv_sec.to_le_bytes());
        list.put_number(modified.tv_nsec as u64);
        list.put_number(xattrs.len() as u64);
        for (name, value) in xattrs {
            list.put_section(name);
            list.put_section(value);
        }
        match &entry.content {
            Content::Directory => {}
            Content::Special => list.extend(device.to_le_bytes()),
            Content::Symlink(target) => list.put_section(target.as_os_str().as_bytes()),
            Content::File(state) => {
                list.extend(state.key.0.to_le_bytes());
                list.put_number(state.length);
                list.put_number(state.id.map_or(0, |id| u64::from(id.0) + 1));
                put_checked(self.checked.get(&state.key).as_ref(), list);
            }
        }
    }

    pub fn parse(bytes: &[u8]) -> Result<Self> {
        let (covered, sum) = bytes.split_last_chunk().ok_or_else(invalid)?;
        if !passes(covered, u32::from_le_bytes(*sum)) {
            return Err(Error::damaged("the list of this backup fails its checksum"));
        }
        let mut list = Vec::new();
        let packed = covered.strip_prefix(MAGIC).ok_or_else(invalid)?;
        zstd::Decoder::new(packed)?.read_to_end(&mut list).map_err(|_| invalid())?;
        let mut list = &list[..];
        let mut manifest = Self { is_clean: list.take_u8()? == 1, ..Self::default() };
        let mut entries = CompactList::<Entry>::default();
        let mut path = Vec::new();
        while !list.is_empty() {
            list.take_after(&mut path)?;
            let path = Path::new(OsStr::from_bytes(&path));
            if !path.components().all(|part| matches!(part, Component::Normal(_))) {
                return Err(invalid());
            }
            let entry = match list.take_at_most(entries.len())? {
                0 => manifest.take_entry(&mut list, (0, entries.len() as u64))?,
                first => entries.at(&(first - 1)),
            };
            entries.push(&entry);
            // Each path has one spelling, as in a scan.
            manifest.tree.insert(&path.components().collect::<PathBuf>(), &entry);
        }
        Ok(manifest)
    }

    fn take_entry(&mut self, list: &mut &[u8], inode: (u64, u64)) -> Result<Entry> {
        let mut attributes = Attributes::default();
        for number in [&mut attributes.mode, &mut attributes.uid, &mut attributes.gid] {
            *number = list.take_at_most(u32::MAX as usize)? as u32;
        }
        let tv_sec = i64::from_le_bytes(list.take_array()?);
        attributes.modified = Timespec { tv_sec, tv_nsec: list.take_at_most(999_999_999)? as _ };
        for _ in 0..list.take_number()? {
            attributes.xattrs.push((list.take_section()?.into(), list.take_section()?.into()));
        }
        let content = match attributes.kind() {
            FileType::Directory => Content::Directory,
            FileType::Symlink => Content::Symlink(OsStr::from_bytes(list.take_section()?).into()),
            FileType::RegularFile => {
                let key = StateKey(u64::from_le_bytes(list.take_array()?));
                let length = list.take_number()?;
                let id = list.take_number()?.checked_sub(1).map(|id| StableId(id as u32));
                if let Some(checked) = take_checked(list)? {
                    self.checked.insert(&key, &checked);
                }
                Content::File(FileState { key, length, id })
            }
            _ => {
                attributes.device = u64::from_le_bytes(list.take_array()?);
                Content::Special
            }
        };
        Ok(Entry { content, attributes, inode })
    }
}

fn put_checked(checked: Option<&Checked>, list: &mut Vec<u8>) {
    let Some(checked) = checked else { return list.push(0) };
    list.push(checked.quality as u8 + 1);
    list.put_number(checked.lost_bytes.min(i64::MAX as u64));
    list.extend(checked.hash.to_le_bytes());
    list.put_number(checked.shared.len() as u64);
    for range in &checked.shared {
        list.put_number(range.start);
        list.put_number(range.end - range.start);
    }
    if !checked.shared.is_empty() {
        list.put_u32(checked.shared_hash);
    }
}

fn take_checked(list: &mut &[u8]) -> Result<Option<Checked>> {
    let quality = match list.take_at_most(3)? {
        0 => return Ok(None),
        1 => Quality::Damaged,
        2 => Quality::WithLosses,
        _ => Quality::Whole,
    };
    let lost_bytes = list.take_number()?;
    let hash = u64::from_le_bytes(list.take_array()?);
    let mut shared = Vec::new();
    for _ in 0..list.take_number()? {
        let start = list.take_number()?;
        shared.push(start..start + list.take_number()?);
    }
    let shared_hash = if shared.is_empty() { 0 } else { list.take_u32()? };
    Ok(Some(Checked { quality, lost_bytes, hash, shared, shared_hash }))
}
