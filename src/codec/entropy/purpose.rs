//! What stored bytes are for, so that `inspect` can say where a file's size goes.

#[derive(Clone, Copy)]
pub enum Purpose {
    Literals,
    Patches,
    /// Where spans start and end, here and in their sources.
    Jumps,
    Sources,
    /// Line lengths, and residues that are no bases.
    Layout,
    Headers,
    Case,
}

impl Purpose {
    pub const NAMES: [&str; 7] =
        ["literals", "patches", "jumps", "sources", "layout", "headers", "case"];
}
