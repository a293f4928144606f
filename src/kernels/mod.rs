//! The hot loops. Each has an AVX2 form, chosen at run time, and a portable twin with equal results.
//!
//! A base is a code from 0 to 3 for A, C, G and T, so its complement is `code ^ 3`. Packed bases
//! lie four to a byte, the first in the lowest bits.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx2_rans;
pub mod lanes;
pub mod portable;
#[cfg(test)]
mod tests;
mod windows;

use lanes::{Chunks, DecodingEntries, EncodingEntries, Row, Tables, Words};
pub use windows::{BYTE_WINDOW, KMER, PROBE, SHIFTS};

/// Whether to run the AVX2 forms. `FOLCAFS_PORTABLE` in the environment turns them off.
#[cfg(target_arch = "x86_64")]
#[inline]
fn use_avx2() -> bool {
    static CHOICE: std::sync::LazyLock<bool> = std::sync::LazyLock::new(|| {
        is_x86_feature_detected!("avx2") && std::env::var_os("FOLCAFS_PORTABLE").is_none()
    });
    *CHOICE
}

macro_rules! kernels {
    ($($(#[$doc:meta])* fn $name:ident($($argument:ident: $type:ty),*) $(-> $result:ty)?;)*) => {$(
        $(#[$doc])*
        #[inline]
        #[allow(unsafe_code)]
        pub fn $name($($argument: $type),*) $(-> $result)? {
            #[cfg(target_arch = "x86_64")]
            if use_avx2() {
                // SAFETY: the processor has AVX2, which is all that the callee asks.
                return unsafe { avx2::$name($($argument),*) };
            }
            portable::$name($($argument),*)
        }
    )*};
}

kernels! {
    /// Codes the leading bytes of `text` that are among `letters`, and counts them.
    /// `codes` is at least as long as `text`, and is scratch past the count.
    fn read_bases(text: &[u8], letters: [u8; 4], codes: &mut [u8]) -> usize;

    /// As [`read_bases`], for the leading lines of just `width` letters and an `ending`. Counts lines.
    fn read_lines(text: &[u8], letters: [u8; 4], width: usize, ending: &[u8], codes: &mut [u8]) -> usize;

    /// Fills `text` with whole lines of `width` residues and an `ending`.
    fn write_lines(residues: &[u8], width: usize, ending: &[u8], text: &mut [u8]);

    /// Turns codes into the letters A, C, G and T.
    fn spell(codes: &mut [u8]);

    /// Packs `codes` into `codes.len().div_ceil(4)` bytes.
    fn pack(codes: &[u8], packed: &mut [u8]);

    /// Fills `codes` with the packed bases from number `first` on.
    fn unpack(packed: &[u8], first: usize, codes: &mut [u8]);

    /// Turns codes into those of the other strand.
    fn reverse_complement(codes: &mut [u8]);

    /// Counts the leading bytes that are equal in both.
    fn common_prefix(left: &[u8], right: &[u8]) -> usize;

    /// Sets a bit of `marks` for each k-mer that ends a word, one in 32, and clears the others.
    /// There are `codes.len() + 1 - KMER` k-mers, and `marks` has just room for them.
    fn mark_cuts(codes: &[u8], marks: &mut [u8]);

    /// The first position from which [`BYTE_WINDOW`] bytes have a hash below `limit`, which is not 0.
    fn first_cut(bytes: &[u8], limit: u8) -> Option<usize>;

    /// How many of the `fixed` bytes differ from `moved`, for each shift of it from 1 to [`SHIFTS`].
    fn misses_by_shift(fixed: &[u8; PROBE], moved: &[u8; SHIFTS + PROBE]) -> [u8; SHIFTS];

    /// Copies the columns that are not `gap` to `letters`, which is at least as long, and counts them.
    /// `mask` has just room for a bit for each column, and gets a one for each letter.
    fn remove_gaps(columns: &[u8], gap: u8, mask: &mut [u8], letters: &mut [u8]) -> usize;

    /// Undoes [`remove_gaps`]. There are eight `columns` for each byte of `mask`.
    fn insert_gaps(letters: &[u8], gap: u8, mask: &[u8], columns: &mut [u8]);

    /// Codes a chunk of each lane with rANS, from its last byte to its first. Counts the bytes that
    /// this has filled at the end of `words`, and those before them are scratch.
    fn encode_lanes(entries: &EncodingEntries, tables: &Tables, coders: &mut Row, chunks: &Chunks, words: &mut Words) -> usize;

    /// Undoes [`encode_lanes`], given the first row of `chunks`. Counts the bytes of `words` that it took.
    fn decode_lanes(entries: &DecodingEntries, tables: &Tables, coders: &mut Row, chunks: &mut Chunks, words: &Words) -> usize;
}

/// Starts to load `value` into the processor's cache.
#[inline]
#[allow(unsafe_code)]
pub fn prefetch<T>(value: &T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has SSE, and a prefetch changes no memory.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(std::ptr::from_ref(value).cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = value;
}
