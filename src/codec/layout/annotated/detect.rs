//! Tells annotated text by a sample of its lines. A wrong answer costs size, and nothing else.

use super::numbered::{Style, read_decimal};

/// The most places that are looked at. A kind of text that fills a 32nd of a segment is found.
const PROBES: usize = 32;
/// How far a probe looks for a header: past all but the longest genes.
const REACH: usize = 4096;
/// The letters that decide what a line is. In a protein, a third of them are letters of bases.
const DECIDING: usize = 32;
/// A shorter line may be all letters of one kind by chance.
pub const SHORTEST_SEQUENCE: usize = 16;

/// Whether a line starts as a line of bases does: three letters in four are a base or N.
pub fn starts_as_bases(line: &[u8]) -> bool {
    let start = &line[..line.len().min(DECIDING)];
    let is_base = |byte: u8| matches!(byte | 0x20, b'a' | b'c' | b'g' | b't' | b'u' | b'n');
    let bases = start.iter().fold(0u8, |count, &byte| count + u8::from(is_base(byte)));
    line.first().is_some_and(u8::is_ascii_alphabetic) && 4 * usize::from(bases) >= 3 * start.len()
}

/// Whether all of `text` can be part of a protein, aligned or not, or the quote that ends one.
pub fn is_protein(text: &[u8]) -> bool {
    let is_residue = |byte: u8| byte.is_ascii_uppercase() | matches!(byte, b'*' | b'-' | b'"');
    text.iter().fold(true, |all, &byte| all & is_residue(byte))
}

fn is_flat_file_line(line: &[u8]) -> bool {
    let is_qualifier =
        |rest: &[u8]| rest.starts_with(b"/") || rest.len() >= SHORTEST_SEQUENCE && is_protein(rest);
    line.strip_prefix(&[b' '; 21]).is_some_and(is_qualifier)
        || [&b"LOCUS    "[..], b"ID   ", b"FT   "].iter().any(|start| line.starts_with(start))
        || Style::ALL.iter().any(|style| style.read(line).is_some())
}

/// Nine columns, with coordinates in the fourth and fifth and a strand in the seventh.
fn is_gff_line(line: &[u8]) -> bool {
    let columns: Vec<&[u8]> = line.splitn(10, |&byte| byte == b'\t').collect();
    matches!(columns[..], [_, _, _, start, end, _, [b'+' | b'-' | b'.' | b'?'], _, _]
        if read_decimal(start).is_some() && read_decimal(end).is_some())
}

fn lines(mut text: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let length = memchr::memchr(b'\n', text).map_or(text.len(), |end| end + 1);
        text.split_off(..length).filter(|line| !line.is_empty()).map(<[u8]>::trim_ascii_end)
    })
}

/// Whether `text` has features, or is mostly short FASTA records that are proteins or whose headers
/// say more than a number. Headers that differ in numbers alone are cheaper in the FASTA layout.
pub fn is_annotated(text: &[u8]) -> bool {
    let probes = (text.len() / REACH).clamp(1, PROBES);
    let mut records = 0;
    let mut last_header = None::<&[u8]>;
    for start in (0..probes).map(|probe| probe * text.len() / probes) {
        let window = &text[start..text.len().min(start + REACH)];
        let mut first_lines = lines(window).skip(usize::from(start > 0)).take(3);
        if first_lines.any(|line| is_flat_file_line(line) || is_gff_line(line)) {
            return true;
        }
        let starts_line = |&at: &usize| start + at == 0 || text[start + at - 1] == b'\n';
        let Some(at) = memchr::memchr_iter(b'>', window).find(starts_line) else { continue };
        let mut record = lines(&window[at..]);
        let (Some(header), Some(sequence)) = (record.next(), record.next()) else { continue };
        let is_wanted = if starts_as_bases(sequence) {
            last_header.replace(header).is_some_and(|last| letters(last).ne(letters(header)))
        } else {
            sequence.len() >= SHORTEST_SEQUENCE && is_protein(sequence)
        };
        records += usize::from(is_wanted);
    }
    2 * records > probes
}

fn letters(header: &[u8]) -> impl Iterator<Item = &u8> {
    header.iter().filter(|byte| byte.is_ascii_alphabetic())
}
