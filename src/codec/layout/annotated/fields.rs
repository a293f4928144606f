//! Finds coordinates and identifiers in a line, and writes each relative to an earlier one.
//!
//! Every choice rests on the line and the features just before it. So relatives make the same
//! choices, wherever their blocks start.

use super::numbered::read_decimal;
use super::operations::{
    DEFINE, ESCAPE, FIRST, LONGEST_IDENTIFIER, RANGE, SAME_RANGE, SEPARATORS, SLOTS, STEP,
    fold_sign,
};
use crate::wire::{Put, checksum};

/// An operation takes four symbols, so it would not shorten less than this.
const SHORTEST_IDENTIFIER: usize = 5;
/// Locus tags count up by 1, 5 or 10, and skip a few. A longer step is taken for another name,
/// which a relative has too and which must not depend on its neighbour.
const SHORT_STEP: i64 = 50;
/// For the same reason, more digits make an accession number, and not a counter.
const COUNTER_DIGITS: usize = 6;
/// A slot that has just made this many short steps holds a counter, and may make a long one.
const COUNTER_STEPS: u8 = 2;

fn is_in_word(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || (byte == b'_')
}

/// The first digit, or byte that needs an escape. Whole lines of protein have none, so it looks at
/// many bytes at once.
fn first_special(text: &[u8]) -> Option<usize> {
    const AT_ONCE: usize = 16;
    let is_special = |byte: &u8| matches!(*byte, b'0'..=b'9' | FIRST..);
    let is_plain = |some: &&[u8; AT_ONCE]| !some.iter().fold(false, |any, it| any | is_special(it));
    let plain = AT_ONCE * text.as_chunks().0.iter().take_while(is_plain).count();
    text[plain..].iter().position(is_special).map(|found| plain + found)
}

fn word_end(line: &[u8], from: usize) -> usize {
    from + line[from..].iter().take_while(|&&byte| is_in_word(byte)).count()
}

/// The word that `text` ends with.
fn last_word(text: &[u8]) -> &[u8] {
    &text[text.len() - text.iter().rev().take_while(|&&byte| is_in_word(byte)).count()..]
}

fn slot_of(word: &[u8]) -> usize {
    checksum(word) as usize % SLOTS
}

fn coordinate(word: &[u8]) -> Option<u64> {
    read_decimal(word).filter(|_| word[0] != b'0')
}

/// By how much the number at the end of `new` is above that of `old`, if all else is equal.
fn difference(old: &[u8], new: &[u8]) -> Option<i64> {
    let digits = new.iter().rev().take_while(|byte| byte.is_ascii_digit()).count();
    let stem = new.len() - digits;
    if digits > COUNTER_DIGITS || old.len() != new.len() || old[..stem] != new[..stem] {
        return None;
    }
    Some(read_decimal(&new[stem..])? as i64 - read_decimal(&old[stem..])? as i64)
}

#[derive(Clone, Copy, Default)]
struct Slot<'a> {
    identifier: &'a [u8],
    /// Rises with each short step, and falls with each long one.
    steps: u8,
}

/// What a reader will know at this point of a block.
pub struct Fields<'a> {
    /// The word before an identifier, such as `locus_tag`, chooses its slot.
    slots: Vec<Slot<'a>>,
    /// By an identifier's own hash, the slot that last took it.
    holders: Vec<u16>,
    last_range: &'a [u8],
    last_end: u64,
}

impl<'a> Fields<'a> {
    pub fn new() -> Self {
        let (slots, holders) = (vec![Slot::default(); SLOTS], vec![0; SLOTS]);
        Self { slots, holders, last_range: &[], last_end: 0 }
    }

    /// Appends the symbols of a line, which is given without its indent and its ending.
    pub fn write_line(&mut self, line: &'a [u8], out: &mut Vec<u8>) {
        // All before `written` is in `out`, and no field starts before `at`.
        let mut written = 0;
        let mut at = 0;
        let mut slot = 0;
        while let Some(found) = first_special(&line[at..]).map(|found| at + found) {
            if line[found] >= FIRST {
                out.extend_from_slice(&line[written..found]);
                out.extend([ESCAPE, line[found]]);
                (written, at) = (found + 1, found + 1);
                continue;
            }
            let start = found - last_word(&line[at..found]).len();
            at = word_end(line, found);
            let (before, word) = (&line[written..start], &line[start..at]);
            if let Some(end) = self.range(line, start..at, before, out) {
                (written, at) = (end, end);
            } else if is_identifier(before, word) {
                let key_end = before.iter().rposition(|&byte| is_in_word(byte));
                slot =
                    key_end.map_or((slot + 1) % SLOTS, |end| slot_of(last_word(&before[..=end])));
                out.extend_from_slice(before);
                self.identifier(word, slot, out);
                written = at;
            }
        }
        out.extend_from_slice(&line[written..]);
    }

    /// If a range starts with the word at `first`, writes `before` and the range, and gives its end.
    fn range(
        &mut self,
        line: &'a [u8],
        first: std::ops::Range<usize>,
        before: &[u8],
        out: &mut Vec<u8>,
    ) -> Option<usize> {
        let start = coordinate(&line[first.clone()])?;
        let rest = &line[first.end..];
        let kind = SEPARATORS.iter().rposition(|separator| rest.starts_with(separator))?;
        let second = first.end + SEPARATORS[kind].len();
        let second = second..word_end(line, second);
        let length = coordinate(&line[second.clone()])?.checked_sub(start)?;
        let text = &line[first.start..second.end];
        out.extend_from_slice(before);
        if text == self.last_range {
            out.push(SAME_RANGE);
        } else {
            out.push(RANGE + kind as u8);
            out.put_number(fold_sign(start as i64 - self.last_end as i64));
            out.put_number(length);
            (self.last_range, self.last_end) = (text, start + length);
        }
        Some(second.end)
    }

    fn identifier(&mut self, word: &'a [u8], own: usize, out: &mut Vec<u8>) {
        let mut put = |operation: u8, slot: usize, operand: u64| {
            out.extend([operation | (slot >> 8) as u8, slot as u8]);
            out.put_number(operand);
        };
        let holder = &mut self.holders[slot_of(word)];
        let mut candidates = [usize::from(*holder), own].into_iter();
        if let Some(slot) = candidates.find(|&slot| self.slots[slot].identifier == word) {
            return put(STEP, slot, 0);
        }
        let slot = &mut self.slots[own];
        let step = difference(slot.identifier, word);
        (slot.identifier, *holder) = (word, own as u16);
        match step {
            Some(step) if step.abs() <= SHORT_STEP => {
                slot.steps = (slot.steps + 1).min(2 * COUNTER_STEPS);
                put(STEP, own, fold_sign(step));
            }
            Some(step) if slot.steps >= COUNTER_STEPS => {
                slot.steps -= 1;
                put(STEP, own, fold_sign(step));
            }
            _ => {
                slot.steps = slot.steps.saturating_sub(1);
                put(DEFINE, own, word.len() as u64);
                out.extend_from_slice(word);
            }
        }
    }
}

/// Whether a word with a digit in it names something. One after a space is taken for prose, unless
/// it has an underscore.
fn is_identifier(before: &[u8], word: &[u8]) -> bool {
    let stands_out = word.len() >= SHORTEST_IDENTIFIER && before.last() != Some(&b' ');
    word.len() <= LONGEST_IDENTIFIER
        && (stands_out || word.contains(&b'_'))
        && !word.iter().all(u8::is_ascii_digit)
}
