//! What the encoder needs of a store.

use super::decode::SegmentLoader;
use super::effort::Effort;
use crate::folca::rule_index::LockedRules;
use crate::ids::{Address, FileKey};

/// What an encoder may draw on.
pub trait Sources: SegmentLoader {
    fn rule_index(&self) -> &LockedRules;

    /// The file that is being written.
    fn file(&self) -> FileKey;

    /// Files find each other's rules only under the same salt.
    fn salt(&self) -> u64;

    fn may_draw_on(&self, file: FileKey) -> bool;

    fn effort(&self) -> Effort {
        Effort::Usual
    }

    /// The genome that is being written. It is the file, unless that holds many, as a pack does.
    fn unit(&self) -> FileKey {
        self.file()
    }

    /// The same for a stored segment.
    fn unit_of(&self, segment: Address) -> FileKey {
        segment.file
    }
}
