//! A search for patterns in the sequences of many files.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use super::store::Store;
use crate::error::Error;
use crate::search::{self, Event, Pattern, Query, Row, Scope};

/// Finds patterns in FASTA, in annotated flat files and in GFF3, as `folcafs locate` does. Files that share
/// their sequence share the work, too.
///
/// ```
/// use std::io::Write;
///
/// use folcafs::{Finding, Search};
///
/// # let (backing, cache) = (tempfile::tempdir()?, tempfile::tempdir()?);
/// let store = folcafs::Store::options().write(true).cache_directory(&cache).open(&backing)?;
/// let mut writer = store.writer("tiny.fa")?;
/// writer.write_all(b">tiny\nCCGAT\nTACAT\nGTAATC\n")?;
/// writer.finish()?;
///
/// let mut found = Vec::new();
/// Search::new().pattern("primer", "GATTACA").run([&backing], |finding| {
///     match finding {
///         Finding::Match(hit) => found.push((hit.range(), hit.is_reverse())),
///         Finding::Failed(error) => return Err(error),
///         _ => {}
///     }
///     Ok(())
/// })?;
/// assert_eq!(found, [(2..9, false), (9..16, true)]);
/// # Ok::<(), std::io::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Search(Query);

/// What a [`Search`] reports. Each file ends with one finding that is not a match.
#[derive(Debug)]
#[non_exhaustive]
pub enum Finding<'a> {
    /// A pattern matches.
    Match(Match<'a>),
    /// All matches of this file have been reported.
    Searched(&'a Path),
    /// This file holds no sequences in a format that is searched.
    Skipped(&'a Path),
    /// A file or a directory cannot be read. The search goes on.
    Failed(Error),
}

/// One place where one pattern matches.
#[derive(Clone, Copy, Debug)]
pub struct Match<'a> {
    path: &'a Path,
    row: Row<'a>,
}

impl<'a> Match<'a> {
    /// The file. Its path starts with one of those that were searched.
    #[must_use]
    pub fn path(&self) -> &'a Path {
        self.path
    }

    /// The identifier of the record.
    #[must_use]
    pub fn record(&self) -> &'a [u8] {
        self.row.record
    }

    /// The name that the pattern was given.
    #[must_use]
    pub fn pattern_name(&self) -> &'a [u8] {
        &self.row.pattern.name
    }

    /// Whether it lies on the negative strand.
    #[must_use]
    pub fn is_reverse(&self) -> bool {
        self.row.reverse
    }

    /// Its residues on the positive strand, counting from 0, as in BED.
    #[must_use]
    pub fn range(&self) -> Range<u64> {
        self.row.start..self.row.start + self.row.matched.len() as u64
    }

    /// The residues as they read on the match's own strand: the column `matched`.
    #[must_use]
    pub fn matched(&self) -> &'a [u8] {
        self.row.matched
    }
}

impl Search {
    /// An exact search of both strands, which has no pattern yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a pattern of letters, `-` and `*`.
    pub fn pattern(mut self, name: impl Into<Vec<u8>>, letters: impl Into<Vec<u8>>) -> Self {
        self.0.patterns.push(Pattern { name: name.into(), letters: letters.into() });
        self
    }

    /// Allows so many substitutions in a match.
    pub fn mismatches(mut self, count: usize) -> Self {
        self.0.mismatches = count;
        self
    }

    /// Lets a letter match both its cases.
    pub fn ignore_case(mut self, ignore: bool) -> Self {
        self.0.ignore_case = ignore;
        self
    }

    /// Lets the IUPAC codes of a pattern match the bases that they stand for. It cannot go with
    /// mismatches.
    pub fn degenerate(mut self, degenerate: bool) -> Self {
        self.0.degenerate = degenerate;
        self
    }

    /// Leaves out the negative strand.
    pub fn only_positive_strand(mut self, only: bool) -> Self {
        self.0.only_positive_strand = only;
        self
    }

    /// The files to search at once. The default is the processors, one for each 128 MiB at most.
    pub fn threads(mut self, count: usize) -> Self {
        self.0.settings.threads = Some(count);
        self
    }

    /// The bytes of memory for the patterns, caches and buffers: at least 64 MiB, and 1 GiB by default.
    pub fn memory(mut self, bytes: u64) -> Self {
        self.0.settings.memory = bytes;
        self
    }

    /// Lets another thread end the search. Soon after `flag` is set, it returns
    /// [`ErrorKind::Interrupted`](crate::ErrorKind::Interrupted).
    pub fn stop_flag(mut self, flag: Arc<AtomicBool>) -> Self {
        self.0.stop = flag;
        self
    }

    /// Searches files and directories, which may lie in a mount, a backing directory, a pack or none
    /// of them. `report` runs on this thread, in the order of files, records and positions.
    ///
    /// # Errors
    /// [`ErrorKind::Usage`](crate::ErrorKind::Usage) if a pattern or an option cannot work. An error
    /// of `report` ends the search, and is returned.
    pub fn run<E: From<Error>>(
        &self,
        paths: impl IntoIterator<Item = impl AsRef<Path>>,
        report: impl FnMut(Finding) -> Result<(), E>,
    ) -> Result<(), E> {
        let paths = paths.into_iter().map(|path| path.as_ref().to_owned());
        self.search(Scope::Paths(Box::new(paths)), report)
    }

    /// Searches all of a store or a pack. Each file has the path that [`Store::reader`] takes.
    ///
    /// # Errors
    /// As [`Self::run`].
    pub fn run_in<E: From<Error>>(
        &self,
        store: &Store,
        report: impl FnMut(Finding) -> Result<(), E>,
    ) -> Result<(), E> {
        self.search(Scope::Collection(&store.path), report)
    }

    fn search<E: From<Error>>(
        &self,
        scope: Scope,
        mut report: impl FnMut(Finding) -> Result<(), E>,
    ) -> Result<(), E> {
        search::run(self.0.clone(), scope, &mut |event| match event {
            Event::Row(path, row) => report(Finding::Match(Match { path, row })),
            Event::Searched { path, .. } => report(Finding::Searched(path)),
            Event::Skipped(path) => report(Finding::Skipped(path)),
            Event::Failed(error) => report(Finding::Failed(error)),
            Event::Pause => Ok(()),
        })
    }
}
