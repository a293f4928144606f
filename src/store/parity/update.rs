//! Brings the groups up to the store's files.
//!
//! Groups that are out of date go first, and durably. So a full disk does not keep deleted text, and
//! no crash leaves a file's new stamp beside a group with its old bytes.

use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rustc_hash::FxHashSet;

use super::compare::Comparison;
use super::directory::{Directory, GroupNumber};
use super::group::{self, Group};
use super::inventory::{Inode, Inventory, PathHash, PresentFile};
use super::repairs::Repairer;
use super::review::{Checksums, Fate, Review, uncovered};
use super::table::{GROUP, Piece, SECTOR, Table, sum};
use crate::error::{At, Error, IfSound, Result};
use crate::format::Disk;

const DEFAULT_PERCENT: u8 = 3;
/// A repair changes lengths and stamps, so the store is looked at again. That may allow more repairs.
const MOST_ROUNDS: usize = 4;

/// What an update is to look at beside the changes.
#[derive(Default)]
pub struct Suspects {
    /// Files in which a read has met damage.
    pub files: FxHashSet<Inode>,
    pub groups: FxHashSet<GroupNumber>,
}

/// What an update did.
#[derive(Default)]
pub struct Updated {
    /// Files of parity that were damaged themselves.
    pub damaged_groups: usize,
    /// Repairs that were found and could not be written.
    pub failures: Vec<Error>,
    /// How long it takes to look at the store.
    pub(super) walk: Duration,
}

/// Without a `percent`, the store keeps that of its newest group.
pub fn update(
    directory: &Directory,
    repairer: &Repairer,
    checksums: &dyn Checksums,
    percent: Option<u8>,
    reported: &Mutex<Suspects>,
) -> Result<Updated> {
    let changes = repairer.changes;
    changes.begin_update();
    directory.remove_unfinished()?;
    if percent == Some(0) {
        *reported.lock() = Suspects::default();
        directory.mark_incomplete()?;
        directory.remove_groups(&directory.groups()?)?;
        return changes.end_update(false).map(|()| Updated::default());
    }
    let (mut round, mut suspects) = (1, Suspects::default());
    loop {
        let Suspects { files, groups } = std::mem::take(&mut *reported.lock());
        suspects.files.extend(files);
        suspects.groups.extend(groups);
        let start = Instant::now();
        let inventory = Inventory::take(directory)?;
        let walk = start.elapsed();
        let newest = inventory.groups.first().map(|group| group.percent);
        let percent = percent.or(newest).unwrap_or(DEFAULT_PERCENT);
        let mut review =
            Review::new(Comparison::new(directory, changes, &inventory), repairer, checksums);
        suspects.files.iter().try_for_each(|&inode| review.mend_reported(inode))?;
        let fates = review.groups(percent, &suspects.groups)?;
        // Judging a repair reads the file's sources, which may turn out to be damaged too.
        let has_news = review.has_mended() || !reported.lock().files.is_subset(&suspects.files);
        if has_news && round < MOST_ROUNDS {
            round += 1;
            changes.begin_update();
            continue;
        }
        let Review { comparison, damaged, failures, damaged_groups, .. } = review;
        drop(comparison);
        let (unmended, failures): (Vec<_>, _) = failures.into_iter().unzip();
        reported.lock().files.extend(unmended);
        carry_out(directory, &inventory, &fates, &damaged, percent)?;
        changes.end_update(!directory.groups()?.is_empty())?;
        return Ok(Updated { damaged_groups, failures, walk });
    }
}

fn carry_out(
    directory: &Directory,
    inventory: &Inventory,
    fates: &[Fate],
    damaged: &FxHashSet<Inode>,
    percent: u8,
) -> Result<()> {
    let with_fate = |wanted| {
        let groups = inventory.groups.iter().zip(fates).filter(|(_, fate)| **fate == wanted);
        groups.map(|(group, _)| group.number).collect::<Vec<_>>()
    };
    let mut pieces = uncovered(inventory, fates);
    if !pieces.is_empty() {
        directory.mark_incomplete()?;
    }
    directory.remove_groups(&[with_fate(Fate::Outdated), inventory.useless.clone()].concat())?;
    for number in with_fate(Fate::Relisted) {
        let mut group = Group::open(directory.open_group(number)?)?;
        for piece in &mut group.table.pieces {
            let Some((_, file)) = inventory.pair_at(PathHash::of(&piece.path)) else { continue };
            piece.path.clone_from(&file.path);
            if !damaged.contains(&file.inode) && file.state.piece(0) == piece.range {
                piece.state = Some(file.state);
            }
        }
        directory.write_group(number, &group.with_new_table()?)?;
    }
    pieces.sort_unstable_by_key(|(file, index)| (file.path.as_os_str(), *index));
    let highest =
        inventory.groups.iter().map(|group| group.number).chain(inventory.useless.clone());
    let first = GroupNumber(highest.max().map_or(1, |highest| highest.0 + 1));
    write_groups(directory, &pieces, first, percent)?;
    directory.remove_groups(&with_fate(Fate::Dissolved))
}

/// A piece that cannot be read, or has just been cut or removed, is left out.
fn write_groups(
    directory: &Directory,
    pieces: &[(&PresentFile, u64)],
    mut number: GroupNumber,
    percent: u8,
) -> Result<()> {
    let (mut pieces, mut data) = (pieces.iter().peekable(), Vec::new());
    while pieces.peek().is_some() {
        let (mut table, mut path_bytes) = (Table { percent, ..Table::default() }, 0);
        data.clear();
        while let Some(&&(file, index)) = pieces.peek() {
            let (range, state) = (file.state.piece(index), (index == 0).then_some(file.state));
            let piece = Piece { path: file.path.clone(), range, state };
            path_bytes += piece.path.as_os_str().len();
            if path_bytes.max(data.len() + piece.length()) > GROUP {
                break;
            }
            pieces.next();
            let Some(open) = file.open(&directory.backing)? else { continue };
            let read = Disk::new(open).read(piece.range.start, piece.length());
            if let Some(bytes) = read.if_sound().at(&file.path)? {
                table.sums.extend(bytes.chunks(SECTOR).map(sum));
                table.pieces.push(piece);
                data.extend(bytes);
            }
        }
        if !data.is_empty() {
            directory.write_group(number, &group::make(&table, &mut data)?)?;
            number.0 += 1;
        }
    }
    Ok(())
}
