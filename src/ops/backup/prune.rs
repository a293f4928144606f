//! Removes the history that has had its time. Nothing else removes text from a copy.

use std::collections::HashSet;

use super::destination::{Destination, Step};
use super::history::History;
use super::tree::{self, Tree};
use crate::error::Result;
use crate::store::backing::own_files::SOURCES;
use crate::store::pins::Standing;

/// How many of each were removed.
#[derive(Default)]
pub struct Pruned {
    pub backups: usize,
    pub pins: usize,
}

/// Does nothing unless the latest backup is finished and met no problem: otherwise an earlier one
/// may have the last good copy of a file that nobody deleted.
pub fn prune(copy: &dyn Destination, keep_days: u32) -> Result<Pruned> {
    let mut history = History::read(copy)?;
    let Some(latest) = history.backups.last().filter(|backup| backup.is_finished) else {
        return Ok(Pruned::default());
    };
    let Some(latest) = latest.read_if_sound(copy)?.filter(|manifest| manifest.is_clean) else {
        return Ok(Pruned::default());
    };
    let mut pruned = Pruned::default();
    if let Some(oldest) = history.oldest_kept(keep_days) {
        // A crash between these three steps leaves files that no backup lists, for the next run.
        let expired = history.backups.extract_if(.., |backup| backup.time < oldest);
        let manifests: Vec<_> = expired.map(|backup| Step::Remove(backup.path())).collect();
        pruned.backups = manifests.len();
        run(copy, &manifests)?;
        let expired = history.directories.extract_if(.., |time| *time <= oldest);
        run(copy, &expired.map(|time| Step::Remove(time.directory())).collect::<Vec<_>>())?;
    }
    let pins = release_pins(copy, &history, &latest.tree)?;
    pruned.pins = pins.len();
    run(copy, &pins).map(|()| pruned)
}

fn run(copy: &dyn Destination, steps: &[Step]) -> Result<()> {
    if steps.is_empty() { Ok(()) } else { copy.run(steps) }
}

/// The steps that take away each pin that no backup lists. It stays as an offer if it is one in the store.
fn release_pins(copy: &dyn Destination, history: &History, latest: &Tree) -> Result<Vec<Step>> {
    let sources = tree::in_home(SOURCES);
    let names = copy.names(&sources)?;
    let links = names.iter().filter_map(|name| tree::link_at(&sources.join(name)));
    let mut unneeded: HashSet<_> = links.map(|(_, number)| number).collect();
    tree::pins(latest).for_each(|number| _ = unneeded.remove(&number));
    for backup in &history.backups {
        if unneeded.is_empty() {
            break;
        }
        // Until it has had its time, a backup whose list is lost may need any.
        let Some(manifest) = backup.read_if_sound(copy)? else { return Ok(Vec::new()) };
        tree::pins(&manifest.tree).for_each(|number| _ = unneeded.remove(&number));
    }
    let step = |number| {
        let from = tree::link_path(Standing::Pinned, number);
        let to = tree::link_path(Standing::Offered, number);
        if latest.contains(&to) { Step::Move { from, to } } else { Step::Remove(from) }
    };
    Ok(unneeded.into_iter().map(step).collect())
}
