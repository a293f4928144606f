//! The bytes of `.folcafs/roster`: batches of notes, which are replayed in order.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use crate::compact::{Compact, CompactMap, CompactSet, compact_fields};
use crate::error::{Error, IfSound, Result};
use crate::format::Commit;
use crate::ids::StableId;
use crate::wire::{Put, Take, checksum, passes};

/// Is added to the presence of a file whose commit may not be its last.
const OUTDATED: u8 = 4;
const LONGEST_NUMBER: usize = 9;
const CHECKSUM_BYTES: u64 = 4;

/// Enough of a commit to know it again when its header is gone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CommitSum {
    pub id: u64,
    pub root_checksum: u32,
}

compact_fields!(CommitSum { id, root_checksum });

impl CommitSum {
    pub fn of(commit: Commit) -> Self {
        Self { id: commit.id, root_checksum: commit.root_checksum }
    }

    pub fn stable_id(self) -> StableId {
        StableId::of(self.id)
    }
}

/// Enough of a backing path to find it in the list.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PathHash(u64);

impl PathHash {
    pub fn of(path: &Path) -> Self {
        Self(twox_hash::XxHash3_64::oneshot(path.as_os_str().as_bytes()))
    }
}

/// What is known of a file's whereabouts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Presence {
    Present = 0,
    /// It was found missing, and nobody had removed it.
    Vanished = 1,
    /// A repair found nothing of it to put back. A backup may still have it.
    GivenUp = 2,
    /// It may have been removed: a writer did not stop in order.
    Doubtful = 3,
    Removed,
}

impl Compact for Presence {
    fn put(&self, bytes: &mut Vec<u8>) {
        bytes.push(*self as u8);
    }

    fn take(bytes: &mut &[u8]) -> Self {
        let all = [Self::Present, Self::Vanished, Self::GivenUp, Self::Doubtful, Self::Removed];
        all[usize::take(bytes)]
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Note {
    /// All that is known of a file that was not removed.
    Named(Listed),
    Committed(CommitSum),
    Removed(StableId),
    /// It has one more name.
    Linked(StableId, Box<Path>),
    /// This name has gone. The file has other links, which may lie outside the mount, or else its id
    /// could not be read.
    Unlinked(Option<StableId>, PathHash),
    /// An entry has been renamed, with all below it.
    Moved {
        from: Box<Path>,
        to: Box<Path>,
    },
    /// Commits and renames may follow that are noted only later.
    MayCommit,
    /// The same for removals.
    MayRemove,
    /// All that happened so far has been noted.
    Settled,
    /// What those two marks announced will never be noted.
    Unsettled,
}

/// A section with the notes, and its checksum.
pub fn batch<'a>(notes: impl IntoIterator<Item = &'a Note>) -> Vec<u8> {
    let mut bytes = Vec::new();
    let mut last_path: &[u8] = b"";
    let mut put_path = |bytes: &mut Vec<u8>, path: &'a Path| {
        bytes.put_after(last_path, path.as_os_str().as_bytes());
        last_path = path.as_os_str().as_bytes();
    };
    let put_sum = |bytes: &mut Vec<u8>, sum: &CommitSum| {
        bytes.extend(sum.id.to_le_bytes());
        bytes.put_u32(sum.root_checksum);
    };
    for note in notes {
        match note {
            Note::Named(Listed { presence, sum, is_current, stored_path, other_paths }) => {
                debug_assert_ne!(*presence, Presence::Removed);
                bytes.push(*presence as u8 | if *is_current { 0 } else { OUTDATED });
                put_sum(&mut bytes, sum);
                put_path(&mut bytes, stored_path);
                for path in other_paths {
                    bytes.push(15);
                    bytes.put_u32(sum.stable_id().0);
                    put_path(&mut bytes, path);
                }
            }
            Note::Linked(id, path) => {
                bytes.push(15);
                bytes.put_u32(id.0);
                put_path(&mut bytes, path);
            }
            Note::Moved { from, to } => {
                bytes.push(16);
                put_path(&mut bytes, from);
                put_path(&mut bytes, to);
            }
            Note::Committed(sum) => {
                bytes.push(8);
                put_sum(&mut bytes, sum);
            }
            Note::Removed(id) => {
                bytes.push(9);
                bytes.put_u32(id.0);
            }
            Note::Unlinked(id, path) => {
                bytes.push(14);
                bytes.put_number(id.map_or(0, |id| u64::from(id.0) + 1));
                bytes.extend(path.0.to_le_bytes());
            }
            Note::MayCommit => bytes.push(10),
            Note::MayRemove => bytes.push(11),
            Note::Settled => bytes.push(12),
            Note::Unsettled => bytes.push(13),
        }
    }
    let mut batch = Vec::new();
    batch.put_section(&bytes);
    batch.put_u32(checksum(&batch));
    batch
}

/// Calls `each` with the notes of one batch, up to the first that makes no sense.
fn take_batch(mut stored: &[u8], mut each: impl FnMut(&Note)) -> Result<()> {
    let start = stored;
    let mut bytes = stored.take_section()?;
    let covered = &start[..start.len() - stored.len()];
    if !passes(covered, stored.take_u32()?) {
        return Err(Error::damaged("it fails its checksum"));
    }
    let take_sum = |bytes: &mut &[u8]| {
        let id = u64::from_le_bytes(bytes.take_array()?);
        Ok::<_, Error>(CommitSum { id, root_checksum: bytes.take_u32()? })
    };
    let mut path = Vec::new();
    let mut take_path = |bytes: &mut &[u8]| {
        bytes.take_after(&mut path)?;
        Ok::<Box<Path>, Error>(Path::new(OsStr::from_bytes(&path)).into())
    };
    while !bytes.is_empty() {
        each(&match bytes.take_u8()? {
            kind @ 0..8 => {
                use Presence::{Doubtful, GivenUp, Present, Vanished};
                let presence = [Present, Vanished, GivenUp, Doubtful][usize::from(kind % OUTDATED)];
                let listed = Listed::present(take_sum(&mut bytes)?, &take_path(&mut bytes)?);
                Note::Named(Listed { presence, is_current: kind < OUTDATED, ..listed })
            }
            8 => Note::Committed(take_sum(&mut bytes)?),
            9 => Note::Removed(StableId(bytes.take_u32()?)),
            10 => Note::MayCommit,
            11 => Note::MayRemove,
            12 => Note::Settled,
            13 => Note::Unsettled,
            14 => {
                let id = bytes.take_number()?.checked_sub(1).map(|id| StableId(id as u32));
                Note::Unlinked(id, PathHash(u64::from_le_bytes(bytes.take_array()?)))
            }
            15 => Note::Linked(StableId(bytes.take_u32()?), take_path(&mut bytes)?),
            16 => Note::Moved { from: take_path(&mut bytes)?, to: take_path(&mut bytes)? },
            _ => return Err(Error::damaged("a note is of no known kind")),
        });
    }
    Ok(())
}

/// One file, as the notes leave it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Listed {
    pub presence: Presence,
    pub sum: CommitSum,
    /// Whether `sum` is certainly that of its last commit, and its paths are certainly its last.
    pub is_current: bool,
    pub stored_path: Box<Path>,
    /// Those of its hard links.
    pub other_paths: Vec<Box<Path>>,
}

compact_fields!(Listed { presence, is_current, other_paths, stored_path, sum });

impl Listed {
    pub fn present(sum: CommitSum, stored_path: &Path) -> Self {
        Self {
            presence: Presence::Present,
            sum,
            is_current: true,
            stored_path: stored_path.into(),
            other_paths: Vec::new(),
        }
    }

    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        [&self.stored_path].into_iter().chain(&self.other_paths).map(|path| &**path)
    }

    pub fn is_missing(&self) -> bool {
        matches!(self.presence, Presence::Vanished | Presence::GivenUp)
    }

    /// Whether it is missing without anyone's doing, if it is not in the store.
    pub fn is_expected(&self) -> bool {
        self.presence == Presence::Present || self.is_missing()
    }
}

/// The files that a store should have.
#[derive(Default)]
pub struct FileList {
    pub files: CompactMap<StableId, Listed>,
    /// The notes from some point on are lost, so the others prove little.
    pub is_damaged: bool,
    /// The last commits of files that are not listed.
    unlisted: CompactMap<StableId, CommitSum>,
    may_commit: bool,
    may_remove: bool,
    /// Made when a note first needs it. It may have paths that their files have since lost.
    by_path: Option<CompactSet<(Box<Path>, StableId)>>,
}

impl FileList {
    /// Replays a file of this `length`, a batch at a time. What the disk cannot read is damage like
    /// any other.
    pub fn read(length: u64, read_up_to: impl Fn(u64, usize) -> Result<Vec<u8>>) -> Result<Self> {
        let sound_batch = |offset| {
            let start = read_up_to(offset, LONGEST_NUMBER)?;
            let mut rest = &start[..];
            let count = rest.take_number()? + (start.len() - rest.len()) as u64 + CHECKSUM_BYTES;
            let batch = read_up_to(offset, count.min(length - offset) as usize)?;
            take_batch(&batch, |_| ()).map(|()| batch)
        };
        let mut list = Self::default();
        let mut offset = 0;
        while offset < length {
            let Some(batch) = sound_batch(offset).if_sound()? else {
                list.is_damaged = true;
                list.may_commit = true;
                list.may_remove = true;
                list.doubt();
                break;
            };
            list.replay(&batch)?;
            offset += batch.len() as u64;
        }
        list.by_path = None;
        Ok(list)
    }

    /// Takes together the links of a file that follow each other, since it may have thousands.
    fn replay(&mut self, batch: &[u8]) -> Result<()> {
        let mut linked = StableId(0);
        let mut paths = Vec::new();
        take_batch(batch, |note| match note {
            Note::Linked(id, path) if *id == linked => paths.push(path.clone()),
            _ => {
                self.link(linked, &std::mem::take(&mut paths));
                self.apply(note);
                if let Note::Linked(id, _) = note {
                    linked = *id;
                }
            }
        })?;
        self.link(linked, &paths);
        Ok(())
    }

    fn link(&mut self, id: StableId, paths: &[Box<Path>]) {
        if !paths.is_empty() && self.files.contains(&id) {
            self.files.change(&id, |listed| listed.other_paths.extend_from_slice(paths));
            for path in paths {
                self.index(path, id);
            }
        }
    }

    pub fn apply(&mut self, note: &Note) {
        match note {
            Note::Named(listed) => {
                let id = listed.sum.stable_id();
                listed.paths().for_each(|path| self.index(path, id));
                self.files.insert(&id, listed);
                self.unlisted.remove(&id);
            }
            Note::Linked(id, path) => self.link(*id, std::slice::from_ref(path)),
            Note::Moved { from, to } => self.rename(from, to),
            &Note::Committed(sum) => {
                if !self.files.contains(&sum.stable_id()) {
                    self.unlisted.insert(&sum.stable_id(), &sum);
                }
                // A file that is written afresh to take a missing one's place has yet to get there.
                let listed = self.files.get(&sum.stable_id());
                if let Some(listed) = listed.filter(|listed| !listed.is_missing()) {
                    self.files
                        .insert(&sum.stable_id(), &Listed { sum, is_current: true, ..listed });
                }
            }
            &Note::Removed(id) => self.remove(id),
            &Note::Unlinked(Some(id), path) => self.unlink(id, path),
            &Note::Unlinked(None, path) => {
                let has_path = |listed: &Listed| listed.paths().any(|it| PathHash::of(it) == path);
                let files = self.files.iter().filter(|(_, listed)| has_path(listed));
                for id in files.map(|(id, _)| id).collect::<Vec<_>>() {
                    self.unlink(id, path);
                }
            }
            Note::MayCommit => self.may_commit = true,
            Note::MayRemove => self.may_remove = true,
            Note::Settled => (self.may_commit, self.may_remove) = (false, false),
            Note::Unsettled => self.doubt(),
        }
    }

    fn remove(&mut self, id: StableId) {
        let sum = CommitSum { id: u64::from(id.0) << 32, root_checksum: 0 };
        let listed = Listed::present(sum, Path::new(""));
        self.files
            .insert(&id, &Listed { presence: Presence::Removed, is_current: false, ..listed });
    }

    fn unlink(&mut self, id: StableId, path: PathHash) {
        let Some(mut listed) = self.files.get(&id) else { return };
        if let Some(place) = listed.other_paths.iter().position(|other| PathHash::of(other) == path)
        {
            listed.other_paths.swap_remove(place);
        } else if PathHash::of(&listed.stored_path) != path {
            // Its paths may be out of date, so this may have been its last.
            if listed.presence == Presence::Present {
                listed.presence = Presence::Doubtful;
            }
        } else if let Some(other) = listed.other_paths.pop() {
            listed.stored_path = other;
        } else {
            return self.remove(id);
        }
        self.files.insert(&id, &listed);
    }

    fn rename(&mut self, from: &Path, to: &Path) {
        for key in self.at_or_below(from).keys() {
            let (old, id) = &key;
            let below = old.strip_prefix(from).into_iter().flatten();
            let new: Box<Path> = to.iter().chain(below).collect::<PathBuf>().into();
            self.by_path.get_or_insert_default().remove(&key);
            let Some(mut listed) = self.files.get(id) else { continue };
            let mut paths = std::iter::once(&mut listed.stored_path).chain(&mut listed.other_paths);
            let Some(path) = paths.find(|path| *path == old) else { continue };
            path.clone_from(&new);
            self.files.insert(id, &listed);
            self.index(&new, *id);
        }
    }

    fn index(&mut self, path: &Path, id: StableId) {
        if let Some(by_path) = &mut self.by_path {
            by_path.add(&(path.into(), id));
        }
    }

    fn at_or_below(&mut self, top: &Path) -> CompactSet<(Box<Path>, StableId)> {
        let by_path = self.by_path.get_or_insert_with(|| {
            let mut all = CompactSet::default();
            for (id, listed) in self.files.iter() {
                all.extend(listed.paths().map(|path| ((path.into(), id), ())));
            }
            all
        });
        let from_top = by_path.iter_from(&(top.into(), StableId(0))).map(|(key, ())| key);
        CompactSet::of(from_top.take_while(|(path, _)| path.starts_with(top)))
    }

    /// Whether a file that has this commit has lost a later one. Each commit follows a mark, so
    /// without marks the list is behind no file.
    pub fn contradicts(&self, found: CommitSum) -> bool {
        self.would_contradict(found, self.has_marks())
    }

    /// The same for this list with marks, or without.
    pub fn would_contradict(&self, found: CommitSum, has_marks: bool) -> bool {
        self.files.get(&found.stable_id()).is_some_and(|listed| {
            let is_certain = listed.presence == Presence::Present && !has_marks;
            let is_known = listed.presence == Presence::Vanished;
            listed.is_current && listed.sum != found && (is_certain || is_known)
        })
    }

    /// Whether a file that is not listed was noted with another commit than this, which may be later.
    pub fn has_other_commit(&self, found: CommitSum) -> bool {
        self.unlisted.get(&found.stable_id()).is_some_and(|noted| noted != found)
    }

    /// Whether its last writer may have done more than it has noted.
    pub fn has_marks(&self) -> bool {
        self.may_commit || self.may_remove
    }

    fn doubt(&mut self) {
        let may_commit = std::mem::take(&mut self.may_commit);
        let may_remove = std::mem::take(&mut self.may_remove);
        if !may_commit && !may_remove {
            return;
        }
        self.files.retain(|_, listed| {
            if listed.presence == Presence::Present {
                listed.is_current &= !may_commit;
                if may_remove {
                    listed.presence = Presence::Doubtful;
                }
            }
            true
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(stored: &[u8]) -> FileList {
        let read = |at, count| Ok(stored.iter().skip(at as usize).take(count).copied().collect());
        FileList::read(stored.len() as u64, read).unwrap()
    }

    fn named(index: u64) -> Note {
        let sum = CommitSum { id: index << 32, root_checksum: 7 };
        Note::Named(Listed::present(sum, format!("dir/{index}.folca").as_ref()))
    }

    fn expected(batches: &[&[Note]]) -> Vec<u32> {
        let stored: Vec<u8> = batches.iter().flat_map(|notes| batch(*notes)).collect();
        let files = parse(&stored).files.into_entries();
        files.filter(|(_, listed)| listed.is_expected()).map(|(id, _)| id.0).collect()
    }

    #[test]
    fn a_file_is_expected_unless_it_was_or_may_have_been_removed() {
        let both: &[Note] = &[named(1), named(2)];
        let removal = [Note::MayRemove, Note::Removed(StableId(1)), Note::Settled, Note::Unsettled];
        assert_eq!(expected(&[both, &removal]), [2]);
        assert_eq!(expected(&[both, &[Note::MayCommit, Note::Unsettled]]), [1, 2]);
        assert_eq!(expected(&[both, &[Note::MayRemove, Note::Unsettled, named(3)]]), [3]);
    }

    #[test]
    fn paths_follow_renames_and_a_file_goes_with_its_last_name() {
        let path = |text: &str| Box::<Path>::from(Path::new(text));
        let notes = [
            named(1),
            named(2),
            Note::Linked(StableId(1), path("dir-link")),
            Note::Moved { from: path("dir"), to: path("new/dir") },
            Note::Unlinked(Some(StableId(1)), PathHash::of(&path("new/dir/1.folca"))),
            Note::Moved { from: path("new/dir/2.folca"), to: path("2") },
        ];
        let list = parse(&batch(&notes));
        let files: Vec<_> = list.files.values().collect();
        let paths: Vec<_> = files.iter().flat_map(Listed::paths).collect();
        assert_eq!(paths, ["dir-link", "2"]);
        assert_eq!(expected(&[&notes]), [1, 2]);
        assert_eq!(expected(&[&notes, &[Note::Unlinked(None, PathHash::of(&path("2")))]]), [1]);
    }

    #[test]
    fn the_last_commit_of_a_file_that_is_not_listed_is_remembered() {
        let [earlier, later] = [1, 2].map(|root_checksum| CommitSum { id: 5 << 32, root_checksum });
        let list = parse(&batch(&[Note::Committed(earlier), Note::Committed(later)]));
        assert!(list.has_other_commit(earlier) && !list.has_other_commit(later));
    }

    #[test]
    fn damage_to_any_byte_makes_no_removed_file_expected() {
        let stored = [batch(&[named(1)]), batch(&[Note::Removed(StableId(1))])].concat();
        for at in 0..stored.len() {
            let mut damaged = stored.clone();
            damaged[at] ^= 0x10;
            let list = parse(&damaged);
            assert!(list.is_damaged && !list.files.values().any(|it| it.is_expected()), "{at}");
        }
    }
}
