//! The list of a store's files, which tells a file that has vanished from one that was removed.
//!
//! The writer collects notes in memory, and appends them to `.folcafs/roster` at a *checkpoint*,
//! once all that they tell of is durable. Before its first commit or removal after a checkpoint it
//! appends a mark, so that after a crash the list doubts what it can no longer know. It is a
//! safeguard and never data: where it cannot be written it is emptied, and `scrub` fills it again.
//!
//! `stored` has the bytes, and what the notes add up to.

mod stored;

use std::ffi::OsStr;
use std::fs::File;
use std::io::Write;
use std::os::fd::AsFd;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;

use rustix::fs::Mode;

use self::stored::batch;
pub use self::stored::{CommitSum, FileList, Listed, Note, PathHash, Presence};
use super::backing::lineage::Lineage;
use super::backing::{Backing, TemporaryFile, metadata};
use crate::error::{IfSound, Result};
use crate::format::{Commit, Disk};
use crate::ids::StableId;
use crate::system;
use crate::system::locks::{Mutex, rank};

pub const ROSTER: &str = "roster";
/// More notes than this are written without waiting for a checkpoint, which bounds their memory.
const MOST_WAITING: usize = 1 << 14;

/// A list that is written anew has so many in a batch, since a reader holds a whole one.
const BATCH_NOTES: usize = 1 << 14;

/// The backing paths of an entry before and after a rename, where they are known.
type Move = (Option<Box<Path>>, Option<Box<Path>>);

#[derive(Default)]
struct State {
    waiting: Vec<Note>,
    /// The marks that the file has had since the last checkpoint.
    marks: Vec<Note>,
    /// Counts the notes and marks, so that a checkpoint knows of those that came during its sync.
    changes: u64,
    /// No checkpoint settles while there are any: one may reach the disk long before its note.
    commits_under_way: usize,
    /// This writer has appended before, so no mark of an earlier one is outstanding.
    has_appended: bool,
    /// The lineage has a token for the changes that are being made.
    has_token: bool,
}

pub struct Roster {
    backing: Arc<Backing>,
    state: Mutex<State, rank::Roster>,
}

impl Roster {
    pub fn new(backing: Arc<Backing>) -> Self {
        Self { backing, state: Mutex::default() }
    }

    /// Comes before any change that a user makes to the store.
    pub fn begin_change(&self) -> Result<()> {
        self.add_token(&mut self.state.lock())
    }

    /// Comes before a commit. [`Self::note_committed`] follows, also if that fails.
    pub fn begin_commit(&self) -> Result<()> {
        let mut state = self.state.lock();
        self.mark(&mut state, Note::MayCommit)?;
        state.commits_under_way += 1;
        Ok(())
    }

    /// Comes before a rename, and before a file is written that is to take another's place.
    pub fn begin_move(&self) -> Result<()> {
        self.mark(&mut self.state.lock(), Note::MayCommit)
    }

    /// Comes before a file loses its last name.
    pub fn begin_removal(&self) -> Result<()> {
        self.mark(&mut self.state.lock(), Note::MayRemove)
    }

    /// The backing path by which an entry was opened. It has none if that is too long, or if the
    /// backing directory has been moved.
    pub fn path_of(&self, held: impl AsFd) -> Option<Box<Path>> {
        let path = system::path_of(&held).read_link().ok()?;
        Some(path.strip_prefix(&self.backing.path).ok()?.into())
    }

    pub fn path_in(&self, directory: impl AsFd, stored: &OsStr) -> Option<Box<Path>> {
        Some(self.path_of(directory)?.join(stored).into())
    }

    /// A file has got its first name. Without a path it is not listed until the next scrub.
    pub fn note_named(&self, commit: Commit, directory: impl AsFd, stored: &OsStr) {
        if let Some(path) = self.path_in(directory, stored) {
            self.note(Note::Named(Listed::present(CommitSum::of(commit), &path)));
        }
    }

    /// An entry has been renamed, and in an exchange `other` at the same moment.
    pub fn note_moved(&self, moved: Move, other: Option<Move>) {
        // No name has this byte.
        let aside = || Some(Path::new("\0").into());
        let moves = match other {
            Some((from, to)) => vec![(from, aside()), moved, (aside(), to)],
            None => vec![moved],
        };
        for paths in moves {
            if let (Some(from), Some(to)) = paths {
                self.note(Note::Moved { from, to });
            } else {
                self.note_unknown(Note::MayCommit);
            }
        }
    }

    pub fn note_committed(&self, commit: Commit) {
        self.note_state(commit);
        self.state.lock().commits_under_way -= 1;
    }

    /// The file with the stable id of `commit` is in that state now.
    pub fn note_state(&self, commit: Commit) {
        self.note(Note::Committed(CommitSum::of(commit)));
    }

    /// A file has lost a name, and either has other links or cannot be read.
    pub fn note_unlinked(&self, id: Option<StableId>, path: Option<PathHash>) {
        match (id, path) {
            (_, Some(path)) => self.note(Note::Unlinked(id, path)),
            (Some(_), None) => self.note(Note::Unlinked(id, PathHash::of(Path::new("")))),
            (None, None) => self.note_unknown(Note::MayRemove),
        }
    }

    /// What this mark announces has happened, to any file.
    fn note_unknown(&self, mark: Note) {
        self.note(mark);
        self.note(Note::Unsettled);
    }

    pub fn note(&self, note: Note) {
        if let Err(error) = self.add_note(&mut self.state.lock(), note) {
            log::warn!("the list of files is behind: {error}");
        }
    }

    fn add_note(&self, state: &mut State, note: Note) -> Result<()> {
        // A checkpoint may have come between a change and its mark.
        let marked = match note {
            Note::Committed(_) | Note::Moved { .. } => self.mark(state, Note::MayCommit),
            Note::Removed(_) | Note::Unlinked(..) => self.mark(state, Note::MayRemove),
            _ => Ok(()),
        };
        state.changes += 1;
        match (state.waiting.last_mut(), note) {
            (
                Some(
                    Note::Named(Listed { sum: last, presence: Presence::Present, .. })
                    | Note::Committed(last),
                ),
                Note::Committed(sum),
            ) if last.stable_id() == sum.stable_id() => {
                *last = sum;
            }
            (_, note) => state.waiting.push(note),
        }
        if state.waiting.len() > MOST_WAITING {
            self.write_early(state)?;
        }
        marked
    }

    fn add_token(&self, state: &mut State) -> Result<()> {
        // A full disk must not stop a removal.
        if !state.has_token && system::unless_full(Lineage::extend(&self.backing))?.is_some() {
            state.has_token = true;
        }
        Ok(())
    }

    /// A copy from the midst of the changes, such as a snapshot, is older than the store from now on.
    fn end_token(&self, state: &mut State) -> Result<()> {
        if std::mem::take(&mut state.has_token) {
            system::unless_full(Lineage::extend(&self.backing))?;
        }
        Ok(())
    }

    fn mark(&self, state: &mut State, mark: Note) -> Result<()> {
        self.add_token(state)?;
        state.changes += 1;
        if !state.marks.contains(&mark) {
            self.append(state, std::slice::from_ref(&mark))?;
            state.marks.push(mark);
        }
        Ok(())
    }

    /// Writes the waiting notes, though a power loss may yet take the files that they tell of.
    fn write_early(&self, state: &mut State) -> Result<()> {
        let marks = [Note::MayCommit, Note::MayRemove];
        let notes = [std::mem::take(&mut state.waiting), marks.to_vec()].concat();
        self.append(state, &notes)?;
        state.marks = marks.into();
        Ok(())
    }

    /// Durable when it returns. If the notes cannot be written, all earlier ones go, which takes no space.
    fn append(&self, state: &mut State, notes: &[Note]) -> Result<()> {
        let Some(file) = system::unless_full(self.backing.make_own_file(ROSTER))? else {
            return Ok(());
        };
        let first = (!state.has_appended).then_some(&Note::Unsettled);
        let bytes = batch(first.into_iter().chain(notes));
        let write = || {
            file.write_all_at(&bytes, file.metadata()?.len())?;
            self.finish_writes(&file)
        };
        if let Err(error) = write() {
            log::warn!("the list of files is emptied until the next scrub: {error}");
            file.set_len(0)?;
            system::unless_full(self.finish_writes(&file))?;
        }
        state.has_appended = true;
        Ok(())
    }

    fn finish_writes(&self, file: &File) -> Result<()> {
        self.backing.stamp(file)?;
        Ok(file.sync_all()?)
    }

    /// Makes the store durable, and then the notes on it.
    pub fn checkpoint(&self) -> Result<()> {
        let changes = {
            let state = self.state.lock();
            if state.waiting.is_empty() && state.marks.is_empty() {
                return Ok(());
            }
            state.changes
        };
        self.backing.durability.sync_all()?;
        let mut state = self.state.lock();
        if state.changes != changes || state.commits_under_way > 0 {
            return self.write_early(&mut state);
        }
        let mut notes = std::mem::take(&mut state.waiting);
        notes.push(Note::Settled);
        state.marks.clear();
        self.append(&mut state, &notes)
    }

    pub fn stop(&self) -> Result<()> {
        self.checkpoint()?;
        self.end_token(&mut self.state.lock())
    }

    /// A backup is taking its moment: it can read of every removal so far, and the next change
    /// makes the store newer than that backup.
    pub fn note_backup(&self) -> Result<()> {
        let mut state = self.state.lock();
        self.end_token(&mut state)?;
        if !state.waiting.is_empty() {
            return self.write_early(&mut state);
        }
        // The backup must not take an earlier writer's marks for this one's.
        if !state.has_appended && Self::read(&self.backing, true)?.has_marks() {
            return self.append(&mut state, &[]);
        }
        Ok(())
    }

    /// The list as it is on the disk. Unless it `is_up_to_date`, its last marks are taken for those
    /// of a writer that has crashed.
    pub fn read(backing: &Backing, is_up_to_date: bool) -> Result<FileList> {
        let Some(disk) = backing.open_own_file(ROSTER)?.map(Disk::new) else {
            return Ok(FileList::default());
        };
        let mut list = FileList::read(disk.length()?, |at, count| disk.read_up_to(at, count))?;
        if !is_up_to_date {
            list.apply(&Note::Unsettled);
        }
        Ok(list)
    }

    /// The list with all that has been noted.
    pub fn list(&self) -> Result<FileList> {
        self.list_with(&self.state.lock())
    }

    fn list_with(&self, state: &State) -> Result<FileList> {
        let mut list = Self::read(&self.backing, state.has_appended)?;
        state.waiting.iter().for_each(|note| list.apply(note));
        Ok(list)
    }

    /// Lets `revise` change the present list, and writes that in its place. The files that it adds
    /// must be durable, and it must leave none that is removed.
    pub fn revise(&self, revise: impl FnOnce(&mut FileList)) -> Result<()> {
        let mut state = self.state.lock();
        let mut list = self.list_with(&state)?;
        revise(&mut list);
        if !state.waiting.is_empty() {
            state.marks = vec![Note::MayCommit, Note::MayRemove];
        }
        let marks = state.marks.clone();
        if !self.holds(batches(&list, &marks))?
            && system::unless_full(self.replace(batches(&list, &marks)))?.is_none()
        {
            return self.write_early(&mut state);
        }
        state.waiting.clear();
        state.has_appended = true;
        Ok(())
    }

    /// Whether the file has these bytes and no others.
    fn holds(&self, batches: impl Iterator<Item = Vec<u8>>) -> Result<bool> {
        let Some(disk) = self.backing.open_own_file(ROSTER)?.map(Disk::new) else {
            return Ok(false);
        };
        let mut offset = 0;
        for batch in batches {
            if disk.read_up_to(offset, batch.len()).if_sound()?.as_ref() != Some(&batch) {
                return Ok(false);
            }
            offset += batch.len() as u64;
        }
        Ok(offset == disk.length()?)
    }

    fn replace(&self, batches: impl Iterator<Item = Vec<u8>>) -> Result<()> {
        let home = self.backing.home()?;
        let mut new = TemporaryFile::new(&home, Mode::RUSR | Mode::WUSR)?;
        metadata::copy_owner(&rustix::fs::fstat(&home)?, &new.file)?;
        for batch in batches {
            new.file.write_all(&batch)?;
        }
        self.finish_writes(&new.file)?;
        new.finish(&home, ROSTER.as_ref(), true)?;
        Ok(rustix::fs::fsync(home)?)
    }
}

/// The bytes of a whole list. The last batch is the first that is not full, and may be empty.
fn batches(list: &FileList, marks: &[Note]) -> impl Iterator<Item = Vec<u8>> {
    let mut notes = list.files.values().map(Note::Named).chain(marks.iter().cloned()).fuse();
    let mut has_more = true;
    std::iter::from_fn(move || {
        let some: Vec<_> = notes.by_ref().take(BATCH_NOTES).collect();
        std::mem::replace(&mut has_more, some.len() == BATCH_NOTES).then(|| batch(&some))
    })
}
