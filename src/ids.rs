//! The numbers that name files, records and segments. Each has a type, so none passes for another.

use std::fmt;

/// The name of a source in its store, as in `.folcafs/sources/NUMBER`. It is never zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct FileNumber(pub u32);

impl fmt::Display for FileNumber {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// What a file keeps through changes, renames and `gc`: the upper half of the id in its header.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct StableId(pub u32);

impl StableId {
    pub fn of(id: u64) -> Self {
        Self((id >> 32) as u32)
    }
}

/// Names a file in memory: by its number if it has one, and else by a value past all numbers, for
/// as long as it is open. Within one key, a shared record's offset is never used again.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct FileKey(pub u64);

impl FileKey {
    /// No file. A stored span uses it for the file that the span lies in.
    pub const NONE: Self = Self(0);

    pub fn number(self) -> Option<FileNumber> {
        u32::try_from(self.0).ok().filter(|&number| number != 0).map(FileNumber)
    }
}

impl From<FileNumber> for FileKey {
    fn from(number: FileNumber) -> Self {
        Self(number.0.into())
    }
}

/// The byte of a `.folca` file at which a record starts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RecordOffset(pub u64);

/// Where a record lies in a store.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Address {
    pub file: FileKey,
    pub offset: RecordOffset,
}

/// Which segment of a file: its offset in the text, divided by the file's segment size.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SegmentNumber(pub u64);

impl SegmentNumber {
    pub fn next(self) -> Self {
        Self(self.0 + 1)
    }
}

/// Which symbol of a segment's stream: a base, say. It is not an offset in the segment's text.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SymbolPosition(pub u32);
