//! Tells what a text is by samples of it. A wrong answer costs size or time, and nothing else.

use super::member::GZIP_MAGIC;

/// Enough for two reads of a long-read sequencer, as a rule.
const READS_SAMPLE: usize = 1 << 18;
/// Bytes to look at for signs of binary data.
const BINARY_SAMPLE: usize = 1 << 15;
/// No word of another kind has so many letters of bases in a row.
const BASES_SAMPLE: usize = 16;
/// A tar header, and where in it the word `ustar` stands.
const TAR_HEADER: usize = 512;
const TAR_MAGIC_AT: usize = 257;

fn first(text: &[u8], count: usize) -> &[u8] {
    &text[..text.len().min(count)]
}

/// Whether `bytes` may hold deflate data: half of its bytes have their top bit set, and in text next
/// to none do. It looks all over them, since a long run of N deflates to zeros.
pub fn may_hold_deflate(bytes: &[u8]) -> bool {
    bytes.starts_with(&GZIP_MAGIC) || bytes.chunks(512).any(|part| !first(part, 8).is_ascii())
}

/// Not for reads, whose qualities resemble nothing else, nor for binary data such as BAM.
pub fn is_worth_rebuilding(text: &[u8]) -> bool {
    !is_binary(text) && !holds_reads(text)
}

/// Zeros do not count, because a tar file pads text with them. BAM has well over this tenth.
pub fn is_binary(text: &[u8]) -> bool {
    let sample = first(text, BINARY_SAMPLE);
    let is_odd = |byte: u8| matches!(byte, 1..=8 | 14..=31 | 127..);
    let odd = sample.iter().fold(0_u16, |count, &byte| count + u16::from(is_odd(byte)));
    10 * usize::from(odd) > sample.len()
}

/// Whether the first lines are FASTQ or SAM. The text may start within a line.
pub fn holds_reads(text: &[u8]) -> bool {
    let lines: Vec<_> = first(text, READS_SAMPLE).split(|&byte| byte == b'\n').take(12).collect();
    let is_fastq = |lines: &[&[u8]]| {
        lines[0].starts_with(b"@") && lines[2].starts_with(b"+") && lines[1].len() == lines[3].len()
    };
    lines.windows(4).any(is_fastq) || text.starts_with(b"@HD\tVN:") || text.starts_with(b"@SQ\tSN:")
}

fn are_bases(letters: &[u8; BASES_SAMPLE]) -> bool {
    letters.iter().all(|letter| matches!(letter | 0x20, b'a' | b'c' | b'g' | b't' | b'u' | b'n'))
}

/// Whether there is a line of bases, as in FASTA, anywhere in `text`.
pub fn holds_bases(text: &[u8]) -> bool {
    text.as_chunks().0.iter().any(are_bases)
}

/// Whether a file that starts so is a genome, its proteins, its annotation or its variants.
pub fn starts_as_genome(text: &[u8]) -> bool {
    const STARTS: [&[u8]; 7] =
        [b">", b"LOCUS ", b"ID   ", b"##gff", b"#gtf", b"#!genome", b"##fileformat=VCF"];
    let has_start = STARTS.iter().any(|start| text.starts_with(start));
    (has_start || text.first_chunk().is_some_and(are_bases)) && !is_binary(first(text, TAR_HEADER))
}

pub fn starts_as_tar(text: &[u8]) -> bool {
    text.get(TAR_MAGIC_AT..).is_some_and(|rest| rest.starts_with(b"ustar"))
}

/// The rest of `text` after each tar header in it.
pub fn tar_members(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    let magics = memchr::memmem::find_iter(text, b"ustar");
    let magics = magics.filter(|at| matches!(text.get(at + 5), Some(0 | b' ')));
    magics.filter_map(|at| text.get(at + TAR_HEADER - TAR_MAGIC_AT..))
}
