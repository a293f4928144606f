//! How hard the encoder tries. It changes no format.

/// How much time goes into the last percent of size.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Effort {
    /// Leaves out what would slow writes and first reads by more than it saves.
    #[default]
    Usual,
    /// Follows more relatives and the short repeats of a first genome, and tries zstd harder.
    Best,
}

impl Effort {
    /// The one of the two that belongs to this effort.
    #[inline]
    pub(super) fn choose<T>(self, usual: T, best: T) -> T {
        match self {
            Self::Usual => usual,
            Self::Best => best,
        }
    }
}
