//! A part of a backing directory, as the tree that its mount would show.

use std::ffi::{OsStr, OsString};
use std::os::fd::OwnedFd;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::entry::{Entry, FileId};
use super::text::Text;
use crate::error::{IfPresent, Result};
use crate::store::backing::names::{self, Meaning};
use crate::store::backing::own_files::HOME;
use crate::store::backing::walk::{Item, Walk};
use crate::store::{Engine, StoredFile, Window};
use crate::system;

/// A backing directory, and a path in its mount.
pub struct StorePath {
    pub store: PathBuf,
    pub inner: PathBuf,
}

pub fn is_in_store(path: &Path) -> Result<bool> {
    Ok(StorePath::of(path)?.is_some())
}

impl StorePath {
    /// Gives `None` unless `path` is a store or names an entry of one. An entry may go by its name in
    /// the backing directory, or by that in the mount.
    pub fn of(path: &Path) -> Result<Option<Self>> {
        let Some(real) = real_path(path)? else { return Ok(None) };
        let mut store = None;
        for directory in real.ancestors() {
            if is_directory(directory)? && has_workings(directory)? {
                store = Some(directory);
                break;
            }
        }
        let Some(store) = store else { return Ok(None) };
        let mut directory = system::open_entry(rustix::fs::CWD, store)?;
        let mut inner = PathBuf::new();
        for part in real.iter().skip(store.iter().count()) {
            let name = shown_name(&directory, part)?;
            let Some(found) = names::find(&directory, &name).if_present()? else { return Ok(None) };
            directory = found.held;
            inner.push(name);
        }
        Ok(Some(Self { store: store.to_owned(), inner }))
    }

    /// All below it, after itself unless it is the top.
    pub fn walk(&self, engine: &Engine) -> Result<Walk> {
        let parity = engine.parity()?.clone();
        let walk = Walk::from(engine.backing()?, &self.inner);
        Ok(walk.amending(move |directory, entry| parity.name(directory, entry)))
    }
}

fn is_directory(path: &Path) -> Result<bool> {
    Ok(path.metadata().if_present()?.is_some_and(|found| found.is_dir()))
}

/// A tree may hold anything, so an entry called `.folcafs` does not make it a store by itself.
fn has_workings(directory: &Path) -> Result<bool> {
    if !is_directory(&directory.join(HOME))? {
        return Ok(false);
    }
    for name in ["format", "lock", "counter", "sources", "offers"] {
        if directory.join(HOME).join(name).symlink_metadata().if_present()?.is_some() {
            return Ok(true);
        }
    }
    Ok(false)
}

/// `path` without links. Its last part need not exist.
fn real_path(path: &Path) -> Result<Option<PathBuf>> {
    if let Some(real) = path.canonicalize().if_present()? {
        return Ok(Some(real));
    }
    let path = std::path::absolute(path)?;
    let (Some(parent), Some(name)) = (path.parent(), path.file_name()) else { return Ok(None) };
    Ok(parent.canonicalize().if_present()?.map(|parent| parent.join(name)))
}

/// The name in the mount of the backing entry `part`, or `part` itself if it is none.
fn shown_name(directory: &OwnedFd, part: &OsStr) -> Result<OsString> {
    let Some(held) = system::open_entry(directory, part).if_present()? else {
        return Ok(part.to_owned());
    };
    let is_directory = system::kind(&rustix::fs::fstat(held)?).is_dir();
    let stem = Path::new(part).file_stem().unwrap_or(part);
    if names::stored(stem, is_directory) == part {
        return Ok(stem.to_owned());
    }
    if names::note_of(part).is_some() {
        for entry in names::Listing::of(directory)? {
            if let names::Listed { stored, meaning: Meaning::Shown(name), .. } = entry?
                && stored == part
            {
                return Ok(name);
            }
        }
    }
    Ok(part.to_owned())
}

pub fn open_top(engine: &Engine) -> Result<Entry<'static>> {
    let root = &engine.backing()?.root;
    let mut stat = rustix::fs::fstat(root)?;
    crate::store::backing::root::describe(root, &mut stat)?;
    Entry::held(root, &stat)
}

pub fn open(engine: &Arc<Engine>, item: &Item) -> Result<Entry<'static>> {
    let stat = item.stat()?;
    let mut entry = Entry::held(system::open_entry(&item.parent, &item.stored)?, &stat)?;
    if item.kind.is_file() {
        let file = StoredFile::open(engine, item.open()?)?;
        entry.attributes.modified = file.next_commit().modified;
        // The same inode may be listed as a plain file too, with its stored bytes for a text.
        let id = FileId { is_member: true, ..FileId::of(&stat) };
        entry.id = (engine.count_names(file.next_commit(), &stat)? > 1).then_some(id);
        entry.text = Some(Text::Stored(Window::whole(file)));
    }
    Ok(entry)
}
