//! The stored forms of a span record. Both are read, and the second is written.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    /// That of format 1.
    First,
    Second,
}

impl Form {
    /// The state that a model starts in. A segment codes few values, so learning from even odds, as
    /// the first form does, takes several percent of a relative's bytes.
    pub fn prior<T: Default>(self, model: T) -> T {
        if self == Self::First { T::default() } else { model }
    }
}
