//! Regions as samtools spells them: `NAME`, `NAME:FROM`, `NAME:FROM-TO` and `NAME:-TO`. A name may
//! hold colons, and may stand in braces.

use std::ops::Range;

use super::index::{Index, Reference};
use crate::error::{Error, ErrorKind, Result};

const ALL: Range<u64> = 0..u64::MAX;

/// The range counts from 0. It may reach past the record, and ends at `u64::MAX` if it has no end.
pub fn parse_region<'a>(index: &'a Index, region: &[u8]) -> Result<(&'a Reference, Range<u64>)> {
    let wrong = |cause: &str| {
        Error::new(ErrorKind::Io, format!("region \"{}\": {cause}", region.escape_ascii()))
    };
    let (name, positions) = split(index, region).map_err(wrong)?;
    let reference = index.require(name)?;
    Ok((reference, parse_positions(positions).map_err(wrong)?))
}

/// The name, and what follows its colon.
fn split<'a>(index: &Index, region: &'a [u8]) -> Result<(&'a [u8], &'a [u8]), &'static str> {
    if let Some(quoted) = region.strip_prefix(b"{") {
        let close = memchr::memchr(b'}', quoted).ok_or("its brace is not closed")?;
        return match &quoted[close + 1..] {
            positions @ [] | [b':', positions @ ..] => Ok((&quoted[..close], positions)),
            _ => Err("only a colon may follow its braces"),
        };
    }
    let Some(colon) = memchr::memrchr(b':', region) else { return Ok((region, b"")) };
    let name = &region[..colon];
    match (index.get(region), index.get(name)) {
        (None, _) => Ok((name, &region[colon + 1..])),
        (Some(_), None) => Ok((region, b"")),
        (Some(_), Some(_)) => Err("it is both a name and a range; put the name in {braces}"),
    }
}

fn parse_positions(mut text: &[u8]) -> Result<Range<u64>, &'static str> {
    const MALFORMED: &str = "its positions are not FROM-TO";
    let is_over = |rest: &[u8]| matches!(rest, [] | [b',', ..]);
    let from = take_number(&mut text);
    if from <= 0 && is_over(text) {
        return Ok(if from == 0 { ALL } else { 0..from.unsigned_abs() });
    }
    let to = match text.split_off_first() {
        None => 0,
        Some(b'-') if from >= 0 => take_number(&mut text),
        Some(_) => return Err(MALFORMED),
    };
    if !is_over(text) {
        return Err(MALFORMED);
    }
    if to != 0 && to < from {
        return Err("it ends before it starts");
    }
    let end = if to == 0 { ALL.end } else { to.unsigned_abs() };
    // samtools gives nothing for a range from position 0.
    Ok(if from == 0 { 0..0 } else { from.unsigned_abs() - 1..end })
}

/// Takes a number such as `1,200`, `1.2k` or `12e2`, less its fraction. With none there, it gives 0.
fn take_number(text: &mut &[u8]) -> i64 {
    let mut rest = text.trim_ascii_start();
    let sign = take_sign(&mut rest);
    let mut digits = take_digits(&mut rest, true);
    let mut whole_digits = digits.len() as i64;
    if let Some(fraction) = rest.strip_prefix(b".") {
        rest = fraction;
        digits.extend(take_digits(&mut rest, false));
    }
    if digits.is_empty() {
        return 0;
    }
    let mut after = rest;
    let exponent = match after.split_off_first().map(u8::to_ascii_lowercase) {
        Some(b'k') => Some(3),
        Some(b'm') => Some(6),
        Some(b'g') => Some(9),
        Some(b'e') => Some(take_sign(&mut after) * value_of(take_digits(&mut after, false))),
        _ => None,
    };
    *text = if exponent.is_some() { after } else { rest };
    whole_digits = whole_digits.saturating_add(exponent.unwrap_or(0));
    // Nineteen zeros take any number past the end of any record.
    digits.resize(whole_digits.clamp(0, digits.len() as i64 + 19) as usize, 0);
    sign * value_of(digits)
}

fn take_sign(text: &mut &[u8]) -> i64 {
    let sign = if text.starts_with(b"-") { -1 } else { 1 };
    if let [b'-' | b'+', rest @ ..] = text {
        *text = rest;
    }
    sign
}

fn take_digits(text: &mut &[u8], takes_commas: bool) -> Vec<u8> {
    let belongs = |byte: &&u8| byte.is_ascii_digit() || takes_commas && **byte == b',';
    let (taken, rest) = text.split_at(text.iter().take_while(belongs).count());
    *text = rest;
    taken.iter().filter(|&&byte| byte != b',').map(|byte| byte - b'0').collect()
}

fn value_of(digits: Vec<u8>) -> i64 {
    digits.into_iter().fold(0, |value, digit| value.saturating_mul(10).saturating_add(digit.into()))
}
