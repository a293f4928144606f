//! The destinations that a backup must not touch. Nothing has been changed when these are judged.

use std::path::Path;

use super::destination::Destination;
use super::holdings::Holdings;
use super::tree::{self, Entry, Tree};
use crate::compact::CompactSet;
use crate::error::{Error, ErrorKind, Escaped, IfPresent, Result};
use crate::store::Backing;
use crate::store::backing::lineage::{LINEAGE, Lineage};
use crate::store::backing::marker::{MARKER_COPY, Marker};
use crate::store::backing::own_files::{HISTORY, HOME, MARKER, parse_line, read_line};
use crate::store::pins::COUNTER;
use crate::system;

const NEWER: &str = "it is newer than the store, and a backup would delete its new work; \
    are the two the wrong way round?";

fn refusal(copy: &dyn Destination, cause: &str) -> Error {
    Error::new(ErrorKind::Io, cause).at(copy.name())
}

fn no_copy(copy: &dyn Destination, reason: &str) -> Error {
    let cause =
        "this is neither empty nor a copy of that store, and a backup would delete what it holds";
    refusal(copy, &format!("{cause}: {reason}"))
}

fn read_own(copy: &dyn Destination, name: &str) -> Result<Vec<u8>> {
    Ok(copy.read(&tree::in_home(name))?.unwrap_or_default())
}

/// Whether nothing is there but what a first backup leaves when it is interrupted early.
pub fn is_empty(copy: &dyn Destination) -> Result<bool> {
    let top = copy.names(Path::new(""))?;
    let home = copy.names(HOME.as_ref())?;
    Ok(top.iter().all(|name| name == HOME || name == "lost+found")
        && home.iter().all(|name| super::scan::UNCOPIED.iter().any(|own| name == own))
        && !home.iter().any(|name| name == MARKER))
}

/// Judges by the few small files that say what a directory is, before all of it is listed.
pub fn require_older_copy(copy: &dyn Destination, store: &Backing) -> Result<()> {
    if is_empty(copy)? {
        return Ok(());
    }
    let marker = Marker::recover(&read_own(copy, MARKER)?, &read_own(copy, MARKER_COPY)?);
    match marker.map_err(|error| error.at(copy.name()))? {
        None => return Err(no_copy(copy, "it is no store")),
        Some(marker) if marker.id != store.id => return Err(no_copy(copy, "it is another store")),
        Some(_) => {}
    }
    let ours = Lineage::read(store)?;
    let theirs = Lineage::parse(&read_own(copy, LINEAGE)?);
    if !theirs.agrees_with(&ours) {
        let reason = "both have been written to since they parted, so it is a store of its own";
        return Err(no_copy(copy, reason));
    }
    if theirs.is_longer_than(&ours) {
        return Err(refusal(copy, NEWER));
    }
    Ok(())
}

/// Judges by all that the copy holds.
pub fn require_nothing_else(
    copy: &dyn Destination,
    holdings: &Holdings,
    store: &Backing,
    store_tree: &Tree,
) -> Result<()> {
    let is_listed = |path: &Path| {
        store_tree.contains(path)
            || holdings.manifests.iter().any(|manifest| manifest.tree.contains(path))
    };
    let mut strays = holdings.foreign.iter().filter(|path| !is_listed(path)).cloned();
    let mut named = holdings.tree.keys().filter(|path| tree::is_named(path));
    let stray = match strays.next() {
        None if holdings.is_described() => named.find(|path| !is_listed(path)),
        stray => stray,
    };
    if let Some(stray) = stray {
        return Err(no_copy(copy, &format!("no backup has put {} there", Escaped(&stray))));
    }
    let theirs = Lineage::parse(&read_own(copy, LINEAGE)?);
    // A copy may keep earlier files than its store has, though the two have one lineage.
    let is_from_copy = system::open_entry(store.home()?, HISTORY).if_present()?.is_some();
    let is_to_store = holdings.history.backups.is_empty()
        && holdings
            .tree
            .iter()
            .any(|(path, entry)| tree::is_named(&path) && entry.file().is_some());
    if is_from_copy && is_to_store && !Lineage::read(store)?.is_longer_than(&theirs) {
        let cause = "this is the store, and the other its copy; are the two the wrong way round?";
        return Err(refusal(copy, cause));
    }
    if theirs.is_empty()
        && holdings.history.backups.is_empty()
        && is_newer(copy, holdings, store, store_tree)?
    {
        return Err(refusal(copy, NEWER));
    }
    Ok(())
}

/// For a directory that no writer of format 3 has changed: whether it has given out more numbers
/// than the store, or has a file that the store lacks and that was written after all the store's.
fn is_newer(
    copy: &dyn Destination,
    holdings: &Holdings,
    store: &Backing,
    store_tree: &Tree,
) -> Result<bool> {
    let number_in = |line: Option<String>| line.and_then(|line| line.parse::<u32>().ok());
    let ours = store.open_own_file(COUNTER)?.map(|file| read_line(&file)).transpose()?;
    let theirs = parse_line(&read_own(copy, COUNTER)?);
    if let (Some(ours), Some(theirs)) = (number_in(ours.flatten()), number_in(theirs))
        && theirs > ours
    {
        return Ok(true);
    }
    let Some(marker) = store.open_own_file(MARKER)? else { return Ok(false) };
    let time = |entry: &Entry| entry.attributes.modified.tv_sec;
    let latest = store_tree
        .values()
        .map(|entry| time(&entry))
        .fold(rustix::fs::fstat(marker)?.st_mtime, i64::max);
    let keys = CompactSet::of(store_tree.values().filter_map(|entry| entry.key()));
    let mut named = holdings.tree.iter().filter(|(path, _)| tree::is_named(path));
    Ok(named.any(|(_, entry)| {
        entry.key().is_some_and(|key| !keys.contains(&key)) && time(&entry) > latest
    }))
}
