//! What a pack holds, and what that costs. It decodes no text.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::error::{At, Result};
use crate::format::pack::Header;
use crate::ops::stats::FileStats;
use crate::store::Settings;
use crate::store::pack::{Member, Pack, PackPath, Packs};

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
}

/// A file has its share, by length, of a record that holds others too.
fn stored_bytes(pack: &Pack, member: &Member) -> Result<u64> {
    let mut sum = 0u64;
    for segment in pack.text(member)?.segments() {
        let (stored, part, _) = segment?;
        let share = stored.entry.extent.length.saturating_mul(part.end - part.start);
        sum = sum.saturating_add(share / stored.length.max(1));
    }
    Ok(sum)
}

impl PackStats {
    /// Lists the `top` files that cost most.
    pub fn of(path: &PackPath, top: usize) -> Result<Self> {
        let pack = Packs::new(Settings::default())?.open_path(path)?;
        let start = pack.find(&path.inner).at(path.pack.join(&path.inner))?;
        let mut stats =
            Self { files: 0, logical_bytes: 0, stored_bytes: 0, header: None, largest: Vec::new() };
        let mut largest = BinaryHeap::new();
        for member in pack.walk(&start) {
            let member = member.at(&path.pack)?;
            let has_been_counted = (start.number..member.number).contains(&member.inode);
            if !member.kind().is_file() || has_been_counted {
                continue;
            }
            let stored = stored_bytes(&pack, &member).at(&path.pack)?;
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
