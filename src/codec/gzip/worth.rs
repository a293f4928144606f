//! Tells text that would gain too little to pay for rebuilding its gzip form.

/// Enough for two reads of a long-read sequencer, as a rule.
const SAMPLE: usize = 1 << 18;
/// Bytes to look at for signs of binary data.
const BINARY_SAMPLE: usize = 1 << 15;

/// Not for reads, whose qualities resemble nothing else, nor for binary data such as BAM.
pub fn is_worth_rebuilding(text: &[u8]) -> bool {
    !is_binary(&text[..text.len().min(BINARY_SAMPLE)])
        && !holds_reads(&text[..text.len().min(SAMPLE)])
}

/// Zeros do not count, because a tar file pads text with them. BAM has well over this tenth.
fn is_binary(text: &[u8]) -> bool {
    let is_odd = |byte: &&u8| matches!(byte, 1..=8 | 14..=31 | 127..);
    10 * text.iter().filter(is_odd).count() > text.len()
}

/// Whether the first lines are FASTQ or SAM. The text may start within a line.
fn holds_reads(text: &[u8]) -> bool {
    let lines: Vec<&[u8]> = text.split(|&byte| byte == b'\n').take(12).collect();
    let is_fastq = |lines: &[&[u8]]| {
        lines[0].starts_with(b"@") && lines[2].starts_with(b"+") && lines[1].len() == lines[3].len()
    };
    lines.windows(4).any(is_fastq) || text.starts_with(b"@HD\tVN:") || text.starts_with(b"@SQ\tSN:")
}

/// A glance at whether `bytes` could come from the middle of a gzip file: half of those have their
/// top bit set, and in text next to none do.
pub fn may_be_deflate(bytes: &[u8]) -> bool {
    let sample = &bytes[..bytes.len().min(1024)];
    4 * sample.iter().filter(|byte| !byte.is_ascii()).count() > sample.len()
}
