//! The compression methods and their parameters.

/// How text is compressed. Every segment names its own method, so any reader reads them all.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Method {
    /// Spans of earlier text, with edits. The smallest and fastest, and the only one that shares
    /// between files.
    #[default]
    Span,
    /// FOLCA, the paper's Algorithm 1. Its dictionary grows with the input.
    Plain,
    /// `FREQ_FOLCA`, the paper's Algorithm 2.
    Freq {
        /// The most rules that the dictionary holds: the paper's k.
        rules: u32,
        /// The percentage of them that a pruning frees: the paper's ε.
        vacancy: f64,
    },
    /// `LOSSY_FOLCA`, the paper's Algorithm 3.
    Lossy {
        /// Bytes of text between prunings: the paper's ℓ.
        interval: u64,
    },
    /// `BLOCK_FOLCA`, which forgets every rule after each interval.
    Block {
        /// Bytes of text in a block: the paper's ℓ.
        interval: u64,
    },
}
