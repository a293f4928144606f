//! What a backup needs of the place that its copy lies in, here or on another machine.

use std::ffi::OsString;
use std::os::fd::OwnedFd;
use std::path::{Path, PathBuf};

use super::manifest::Manifest;
use super::scan::Scan;
use super::tree::{Altered, Entry, Tree};
use crate::compact::Compact;
use crate::error::Result;
use crate::format::Attributes;
use crate::ops::Observer;

/// One change to a copy. Paths are from its top.
#[derive(Clone)]
pub enum Step {
    /// Makes it if need be, and lets its owner change it.
    OpenDirectory(PathBuf),
    /// Gives a file another name, which is free. Without hard links it makes a copy.
    Link { from: PathBuf, to: PathBuf },
    /// Replaces what is at `to`, which is no directory, in one step.
    Move { from: PathBuf, to: PathBuf },
    /// With all that it holds, if it is there.
    Remove(PathBuf),
    /// These come last, and a directory after what it holds and with all above it.
    SetAttributes(PathBuf, Attributes),
}

impl Compact for Step {
    fn put(&self, bytes: &mut Vec<u8>) {
        match self {
            Self::OpenDirectory(path) => (b'o', path.clone()).put(bytes),
            Self::Link { from, to } => (b'l', (to.clone(), from.clone())).put(bytes),
            Self::Move { from, to } => (b'm', (to.clone(), from.clone())).put(bytes),
            Self::Remove(path) => (b'r', path.clone()).put(bytes),
            Self::SetAttributes(path, set) => (b's', (path.clone(), set.clone())).put(bytes),
        }
    }

    fn take(bytes: &mut &[u8]) -> Self {
        match Compact::take(bytes) {
            (b'o', path) => Self::OpenDirectory(path),
            (b'l', to) => Self::Link { from: Compact::take(bytes), to },
            (b'm', to) => Self::Move { from: Compact::take(bytes), to },
            (b'r', path) => Self::Remove(path),
            (b's', path) => Self::SetAttributes(path, Compact::take(bytes)),
            _ => unreachable!("no step is put so"),
        }
    }
}

pub trait Destination {
    /// As the user gave it.
    fn name(&self) -> &Path;

    /// Keeps writers and other backups out from now on. It changes nothing.
    fn lock(&mut self) -> Result<()>;

    /// Gives `None` if there is no such file.
    fn read(&self, path: &Path) -> Result<Option<Vec<u8>>>;

    /// The entries of a directory, which need not exist.
    fn names(&self, directory: &Path) -> Result<Vec<OsString>>;

    /// What the copy holds beside its history. `latest` are the manifests that may describe that.
    fn scan(&self, latest: &[Manifest], drops_cache: bool, observer: &dyn Observer)
    -> Result<Scan>;

    /// The files of its history, where they can be read. Later reads of them come from the disk.
    fn scan_history(&self, observer: &dyn Observer) -> Result<Tree>;

    /// The hash of a file as the disk has it, or `None` where the files cannot be read.
    fn hash(&self, path: &Path, length: u64, observer: &dyn Observer) -> Result<Option<u64>>;

    /// Mends what its own parity can, where the files can be read. Gives their paths.
    fn mend(&self, altered: &[Altered], observer: &dyn Observer) -> Result<Vec<PathBuf>>;

    /// Whether a file with the attributes of `old` can be given those of `new` where it lies.
    fn can_change(&self, old: &Entry, new: &Entry) -> bool;

    /// Makes the copy's top and its home if need be, and gives an empty directory on this machine
    /// to put new entries in.
    fn begin(&mut self) -> Result<OwnedFd>;

    /// Moves the entries of that directory to the copy's `incoming`, and makes them durable.
    fn send(&self) -> Result<()>;

    /// Carries out the steps in order, and makes them durable.
    fn run_all(&self, steps: &mut dyn Iterator<Item = Step>) -> Result<()>;

    /// The same for a few.
    fn run(&self, steps: &[Step]) -> Result<()> {
        self.run_all(&mut steps.iter().cloned())
    }
}
