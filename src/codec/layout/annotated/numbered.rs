//! The sequence lines of flat files: up to six groups of ten residues, and a counter.

pub const GROUP: usize = 10;
pub const LINE_RESIDUES: usize = 6 * GROUP;
pub const LONGEST_LINE: usize = 80;
/// Counters have nine digits at most.
const COUNTER_LIMIT: u64 = 1_000_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Style {
    /// The number of the line's first residue ends in column 9, and the groups start in column 11.
    GenBank,
    /// The groups start in column 6, and the number of the last residue ends in column 80.
    Embl,
}

/// A line, taken apart.
pub struct Line {
    /// The residues of its record on earlier lines.
    pub before: u64,
    residues: [u8; LINE_RESIDUES],
    count: usize,
}

impl Line {
    pub fn residues(&self) -> &[u8] {
        &self.residues[..self.count]
    }
}

/// The length of so many residues in groups.
fn grouped_length(count: usize) -> usize {
    count + count.saturating_sub(1) / GROUP
}

/// Writes `value` so that it ends with `field`, and gives the count of digits. They must fit.
#[inline]
pub fn write_decimal(mut value: u64, field: &mut [u8]) -> usize {
    let mut digits = 0;
    for digit in field.iter_mut().rev() {
        (*digit, value, digits) = (b'0' + (value % 10) as u8, value / 10, digits + 1);
        if value == 0 {
            break;
        }
    }
    digits
}

/// The value of up to 18 digits.
pub fn read_decimal(digits: &[u8]) -> Option<u64> {
    let add =
        |sum: u64, digit: &u8| digit.is_ascii_digit().then(|| sum * 10 + u64::from(digit - b'0'));
    if (1..=18).contains(&digits.len()) { digits.iter().try_fold(0, add) } else { None }
}

impl Style {
    pub const ALL: [Self; 2] = [Self::GenBank, Self::Embl];

    /// Writes a line of 1 to 60 residues, without its ending, and gives its length.
    #[inline]
    pub fn write(
        self,
        before: u64,
        residues: &[u8],
        line: &mut [u8; LONGEST_LINE],
    ) -> Option<usize> {
        let (first_column, counter, counter_end, length) = match self {
            Self::GenBank => (10, before + 1, 9, 10 + grouped_length(residues.len())),
            Self::Embl => (5, before + residues.len() as u64, LONGEST_LINE, LONGEST_LINE),
        };
        line.fill(b' ');
        write_decimal(counter, &mut line[..counter_end]);
        let (groups, rest) = residues.as_chunks::<GROUP>();
        let mut places = line[first_column..].as_chunks_mut::<{ GROUP + 1 }>().0.iter_mut();
        for (group, place) in groups.iter().zip(&mut places) {
            place[..GROUP].copy_from_slice(group);
        }
        if !rest.is_empty() {
            places.next()?[..rest.len()].copy_from_slice(rest);
        }
        (counter < COUNTER_LIMIT).then_some(length)
    }

    /// Takes a line apart, if [`Self::write`] makes just that line of the parts.
    #[inline]
    pub fn read(self, text: &[u8]) -> Option<Line> {
        let (counter, groups) = match self {
            Self::GenBank if text.get(8)?.is_ascii_digit() => (&text[..9], text.get(10..)?),
            Self::Embl if text.len() == LONGEST_LINE => (&text[70..], text[5..70].trim_ascii_end()),
            _ => return None,
        };
        let count = groups.len() - groups.len() / (GROUP + 1);
        let counter = read_decimal(counter.trim_ascii_start())?;
        if count > LINE_RESIDUES || !groups.first()?.is_ascii_alphabetic() {
            return None;
        }
        let before = counter.checked_sub(if self == Self::GenBank { 1 } else { count as u64 })?;
        let mut line = Line { before, residues: [0; LINE_RESIDUES], count };
        for (group, place) in groups.chunks(GROUP + 1).zip(line.residues.as_chunks_mut::<GROUP>().0)
        {
            match group.first_chunk() {
                Some(whole) => *place = *whole,
                None => place[..group.len()].copy_from_slice(group),
            }
        }
        let mut written = [0; LONGEST_LINE];
        let length = self.write(before, line.residues(), &mut written)?;
        (written[..length] == *text).then_some(line)
    }
}
