//! The bytes of `.folcafs/roster`: batches of notes, which are replayed in order.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use crate::error::{Error, Result};
use crate::format::Commit;
use crate::ids::StableId;
use crate::wire::{Put, Take, checksum, passes};

/// Is added to the presence of a file whose commit may not be its last.
const OUTDATED: u8 = 4;

/// Enough of a commit to know it again when its header is gone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CommitSum {
    pub id: u64,
    pub root_checksum: u32,
}

impl CommitSum {
    pub fn of(commit: Commit) -> Self {
        Self { id: commit.id, root_checksum: commit.root_checksum }
    }

    pub fn stable_id(self) -> StableId {
        StableId::of(self.id)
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
    /// It may have been removed: it has lost a link, or a writer did not stop in order.
    Doubtful = 3,
    Removed,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Note {
    /// All that is known of a file that was not removed.
    Named(Listed),
    Committed(CommitSum),
    Removed(StableId),
    /// It has lost a link, which may have been its last in the mount.
    Unlinked(StableId),
    /// Commits may follow that are noted only later.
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
    let put_sum = |bytes: &mut Vec<u8>, sum: &CommitSum| {
        bytes.extend(sum.id.to_le_bytes());
        bytes.put_u32(sum.root_checksum);
    };
    for note in notes {
        match note {
            Note::Named(Listed { presence, sum, is_current, stored_path }) => {
                debug_assert_ne!(*presence, Presence::Removed);
                bytes.push(*presence as u8 | if *is_current { 0 } else { OUTDATED });
                put_sum(&mut bytes, sum);
                let path = stored_path.as_os_str().as_bytes();
                bytes.put_after(last_path, path);
                last_path = path;
            }
            Note::Committed(sum) => {
                bytes.push(8);
                put_sum(&mut bytes, sum);
            }
            Note::Removed(id) => {
                bytes.push(9);
                bytes.put_u32(id.0);
            }
            Note::Unlinked(id) => {
                bytes.push(14);
                bytes.put_u32(id.0);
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

fn take_batch(stored: &mut &[u8]) -> Result<Vec<Note>> {
    let start = *stored;
    let mut bytes = stored.take_section()?;
    let covered = &start[..start.len() - stored.len()];
    if !passes(covered, stored.take_u32()?) {
        return Err(Error::damaged("it fails its checksum"));
    }
    let take_sum = |bytes: &mut &[u8]| {
        let id = u64::from_le_bytes(bytes.take_array()?);
        Ok::<_, Error>(CommitSum { id, root_checksum: bytes.take_u32()? })
    };
    let mut notes = Vec::new();
    let mut path = Vec::new();
    while !bytes.is_empty() {
        notes.push(match bytes.take_u8()? {
            kind @ 0..8 => {
                use Presence::{Doubtful, GivenUp, Present, Vanished};
                let presence = [Present, Vanished, GivenUp, Doubtful][usize::from(kind % OUTDATED)];
                let sum = take_sum(&mut bytes)?;
                bytes.take_after(&mut path)?;
                let stored_path = Path::new(OsStr::from_bytes(&path)).into();
                Note::Named(Listed { presence, sum, is_current: kind < OUTDATED, stored_path })
            }
            8 => Note::Committed(take_sum(&mut bytes)?),
            9 => Note::Removed(StableId(bytes.take_u32()?)),
            10 => Note::MayCommit,
            11 => Note::MayRemove,
            12 => Note::Settled,
            13 => Note::Unsettled,
            14 => Note::Unlinked(StableId(bytes.take_u32()?)),
            _ => return Err(Error::damaged("a note is of no known kind")),
        });
    }
    Ok(notes)
}

/// One file, as the notes leave it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Listed {
    pub presence: Presence,
    pub sum: CommitSum,
    /// Whether `sum` is certainly that of its last commit.
    pub is_current: bool,
    /// The last that was noted. A directory above it may have been renamed since.
    pub stored_path: Box<Path>,
}

impl Listed {
    pub fn present(sum: CommitSum, stored_path: &Path) -> Self {
        Self { presence: Presence::Present, sum, is_current: true, stored_path: stored_path.into() }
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
    pub files: BTreeMap<StableId, Listed>,
    /// The notes from some point on are lost, so the others prove little.
    pub is_damaged: bool,
    may_commit: bool,
    may_remove: bool,
}

impl FileList {
    pub fn parse(mut stored: &[u8]) -> Self {
        let mut list = Self::default();
        while !stored.is_empty() {
            let Ok(notes) = take_batch(&mut stored) else {
                list.is_damaged = true;
                list.may_commit = true;
                list.may_remove = true;
                list.doubt();
                break;
            };
            for note in &notes {
                list.apply(note);
            }
        }
        list
    }

    pub fn apply(&mut self, note: &Note) {
        match note {
            Note::Named(listed) => _ = self.files.insert(listed.sum.stable_id(), listed.clone()),
            &Note::Committed(sum) => {
                // A file that is written afresh to take a missing one's place has yet to get there.
                let listed = self.files.get_mut(&sum.stable_id());
                if let Some(listed) = listed.filter(|listed| !listed.is_missing()) {
                    listed.sum = sum;
                    listed.is_current = true;
                }
            }
            &Note::Removed(id) => {
                let sum = CommitSum { id: u64::from(id.0) << 32, root_checksum: 0 };
                let stored_path = Path::new("").into();
                let presence = Presence::Removed;
                self.files.insert(id, Listed { presence, sum, is_current: false, stored_path });
            }
            Note::Unlinked(id) => {
                if let Some(listed) =
                    self.files.get_mut(id).filter(|it| it.presence == Presence::Present)
                {
                    listed.presence = Presence::Doubtful;
                }
            }
            Note::MayCommit => self.may_commit = true,
            Note::MayRemove => self.may_remove = true,
            Note::Settled => (self.may_commit, self.may_remove) = (false, false),
            Note::Unsettled => self.doubt(),
        }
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
        for listed in self.files.values_mut().filter(|it| it.presence == Presence::Present) {
            listed.is_current &= !may_commit;
            if may_remove {
                listed.presence = Presence::Doubtful;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn named(index: u64) -> Note {
        let sum = CommitSum { id: index << 32, root_checksum: 7 };
        Note::Named(Listed::present(sum, format!("dir/{index}.folca").as_ref()))
    }

    fn expected(batches: &[&[Note]]) -> Vec<u32> {
        let stored: Vec<u8> = batches.iter().flat_map(|notes| batch(*notes)).collect();
        let files = FileList::parse(&stored).files.into_iter();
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
    fn damage_to_any_byte_makes_no_removed_file_expected() {
        let stored = [batch(&[named(1)]), batch(&[Note::Removed(StableId(1))])].concat();
        for at in 0..stored.len() {
            let mut damaged = stored.clone();
            damaged[at] ^= 0x10;
            let list = FileList::parse(&damaged);
            assert!(list.is_damaged && !list.files.values().any(Listed::is_expected), "{at}");
        }
    }
}
