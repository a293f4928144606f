//! What a pack holds, and what that costs. It decodes only the start of files that saved nothing.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::error::{At, IfSound, Result};
use crate::format::pack::Header;
use crate::ops::stats::{FileStats, Unsaved, UnsavedFile, record_bytes};
use crate::store::Settings;
use crate::store::pack::{PackPath, Packs};

#[derive(Default)]
pub struct PackStats {
    /// A file with several names counts once.
    pub files: u64,
    pub logical_bytes: u64,
    /// The length of a whole pack, or else the records of the files.
    pub stored_bytes: u64,
    /// That of a whole pack.
    pub header: Option<Header>,
    /// The one that costs most comes first.
    pub largest: Vec<FileStats>,
    pub unsaved: Unsaved,
}

impl PackStats {
    /// Lists the `top` files that cost most.
    pub fn of(path: &PackPath, top: usize) -> Result<Self> {
        let pack = Packs::new(Settings::default())?.open_path(path)?;
        let start = pack.find(&path.inner).at(path.pack.join(&path.inner))?;
        let mut stats = Self::default();
        let mut largest = BinaryHeap::new();
        for member in pack.walk(&start) {
            let member = member.at(&path.pack)?;
            let has_been_counted = (start.number..member.number).contains(&member.inode);
            if !member.kind().is_file() || has_been_counted {
                continue;
            }
            let text = pack.text(&member).at(&path.pack)?;
            let stored = record_bytes(&text).at(&path.pack)?;
            // Damage is for fsck to report.
            stats.unsaved.add(UnsavedFile::find(&text).if_sound().at(&path.pack)?.flatten());
            stats.files += 1;
            stats.logical_bytes = stats.logical_bytes.saturating_add(member.size);
            stats.stored_bytes = stats.stored_bytes.saturating_add(stored);
            largest.push((Reverse(stored), member.path, member.size));
            if largest.len() > top {
                largest.pop();
            }
        }
        if start.number == 0 {
            stats.stored_bytes = pack.header().length();
            stats.header = Some(*pack.header());
        }
        for (Reverse(stored_bytes), path, logical_bytes) in largest.into_sorted_vec() {
            stats.largest.push(FileStats { path, logical_bytes, stored_bytes });
        }
        Ok(stats)
    }
}
