//! Tells FASTQ, SAM and VCF by a few samples, so that no time goes into finding that they are not
//! FASTA. They stay bytes. A wrong answer costs size, and nothing else.

use memchr::memmem::find;

/// Every probe must agree, so FASTA that fills a quarter of a segment is still tried.
const PROBES: usize = 4;
/// Past all but the longest reads.
const REACH: usize = 16 << 10;
/// VCF has at least eight columns, and SAM eleven.
const FEWEST_TABS: usize = 7;

pub fn is_reads_or_variants(text: &[u8]) -> bool {
    (0..PROBES).all(|probe| {
        let rest = &text[probe * text.len() / PROBES..];
        let window = &rest[..rest.len().min(REACH)];
        let has_line = |start: u8| find(window, &[b'\n', start]).is_some();
        let has_columns = || memchr::memchr_iter(b'\t', window).nth(FEWEST_TABS - 1).is_some();
        has_line(b'+') && has_line(b'@') || has_columns() && !has_line(b'>')
    })
}
