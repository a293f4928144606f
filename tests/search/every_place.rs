//! The library against the definition: each pattern, compared at each place of each strand.

use fastrand::Rng;
use folcafs::{Error, Finding, Search};

use crate::assert_rows;
use crate::support::{fasta, text, wrapped};

const CODES: &[u8] = b"ACGTRYKMBVDHSWN-";
const COMPLEMENTS: &[u8] = b"TGCAYRMKVBHDSWN-";
const BASES: [&str; 16] = [
    "A", "C", "G", "T", "AG", "CT", "GT", "AC", "CGT", "ACG", "AGT", "ACT", "CG", "AT", "ACGT", "-",
];

fn code_number(letter: u8) -> usize {
    CODES.iter().position(|&code| code == letter.to_ascii_uppercase()).unwrap()
}

fn other_strand(residues: &[u8]) -> Vec<u8> {
    residues
        .iter()
        .rev()
        .map(|&residue| COMPLEMENTS[code_number(residue)] | residue & 0x20)
        .collect()
}

#[derive(Debug)]
struct Flags {
    mismatches: usize,
    ignore_case: bool,
    degenerate: bool,
    only_positive: bool,
}

impl Flags {
    fn accepts(&self, letter: u8, residue: u8) -> bool {
        let is_alike = if self.degenerate {
            BASES[code_number(letter)].as_bytes().contains(&residue.to_ascii_uppercase())
        } else {
            letter.eq_ignore_ascii_case(&residue)
        };
        is_alike
            && (self.ignore_case || letter.is_ascii_lowercase() == residue.is_ascii_lowercase())
    }

    fn rows(&self, record: usize, residues: &[u8], patterns: &[Vec<u8>]) -> Vec<String> {
        let (mut rows, other) = (Vec::new(), other_strand(residues));
        for start in 0..residues.len() {
            for (number, pattern) in patterns.iter().enumerate() {
                let end = start + pattern.len();
                let Some(to_end) = residues.len().checked_sub(end) else { continue };
                let strands =
                    [(false, &residues[start..end]), (true, &other[to_end..][..pattern.len()])];
                for (reverse, seen) in &strands[..2 - usize::from(self.only_positive)] {
                    let mut wrong =
                        pattern.iter().zip(*seen).filter(|(a, b)| !self.accepts(**a, **b));
                    if wrong.nth(self.mismatches).is_none() {
                        let is_folded = self.ignore_case && !self.degenerate;
                        let seen = if is_folded { text(seen).to_lowercase() } else { text(seen) };
                        rows.push(format!("r{record} {number} {reverse} {start}..{end} {seen}"));
                    }
                }
            }
        }
        rows
    }
}

/// Bases with repeats, palindromes, lower case and other letters.
fn residues(random: &mut Rng, length: usize) -> Vec<u8> {
    let mut residues = Vec::new();
    while residues.len() < length {
        let (count, last) = (random.usize(1..60), &residues[residues.len().saturating_sub(40)..]);
        let mut part = match random.u8(..12) {
            0 => vec![*random.choice(CODES).unwrap(); count % 7],
            1 => other_strand(last),
            2 => last[last.len().saturating_sub(3)..].repeat(count),
            _ => (0..count).map(|_| CODES[random.usize(..4)]).collect(),
        };
        if random.u8(..8) == 0 {
            part.make_ascii_lowercase();
        }
        residues.extend(part);
    }
    residues.truncate(length);
    residues
}

fn found(search: &Search, file: &[u8]) -> Vec<String> {
    let (path, mut rows) = (tempfile::NamedTempFile::new().unwrap(), Vec::new());
    std::fs::write(&path, file).unwrap();
    let searched = search.run([&path], |finding| {
        match finding {
            Finding::Match(hit) => {
                let [record, name, matched] =
                    [hit.record(), hit.pattern_name(), hit.matched()].map(text);
                rows.push(format!(
                    "{record} {name} {} {:?} {matched}",
                    hit.is_reverse(),
                    hit.range()
                ));
            }
            Finding::Searched(_) => {}
            other => panic!("{other:?}"),
        }
        Ok::<_, Error>(())
    });
    searched.map(|()| rows).unwrap()
}

#[test]
fn any_patterns_with_any_flags_match_where_the_definition_says() {
    let mut total = 0;
    for seed in 0..150 {
        let random = &mut Rng::with_seed(seed);
        let (degenerate, ignore_case) = (seed % 3 == 0, random.bool());
        let mismatches = if seed % 3 == 1 { random.usize(1..5) } else { 0 };
        let flags =
            Flags { mismatches, ignore_case, degenerate, only_positive: random.u8(..4) == 0 };
        // The long record passes several of the scanner's chunks, and a block.
        let lengths = [random.usize(..50), 0, if seed % 25 < 3 { 140_000 } else { 3000 }, 200];
        let records = lengths.map(|length| residues(random, length));
        let joined = records.concat();
        let mut search = Search::new()
            .mismatches(mismatches)
            .ignore_case(ignore_case)
            .degenerate(degenerate)
            .only_positive_strand(flags.only_positive);
        let mut patterns = Vec::new();
        for number in 0..random.usize(1..6) {
            let longest = *random.choice(&[6, 20, 45, 150]).unwrap();
            let length = random.usize(mismatches.max(1)..=longest);
            let across_records = (joined.len() - 200).saturating_sub(length / 2);
            let start =
                if number == 1 { across_records } else { random.usize(..joined.len() - length) };
            let mut pattern = joined[start..start + length].to_vec();
            for _ in 0..if degenerate { random.usize(..=length) } else { mismatches } {
                let letter = &mut pattern[random.usize(..length)];
                let fits =
                    |code: &u8| !degenerate || flags.accepts(*code, letter.to_ascii_uppercase());
                let codes: Vec<u8> = CODES.iter().copied().filter(fits).collect();
                *letter = random.choice(codes).map_or(*letter, |code| code | *letter & 0x20);
            }
            patterns.push(if random.bool() { other_strand(&pattern) } else { pattern });
            search = search.pattern(number.to_string(), patterns[number].clone());
        }
        let (mut file, mut expected) = (Vec::new(), Vec::new());
        for (number, record) in records.iter().enumerate() {
            let ending = *random.choice(&["\n", "\r\n", "\n\n"]).unwrap();
            file.extend(format!(">r{number} ACGT{ending}").bytes());
            file.extend(wrapped(record, random.usize(1..100), ending));
            expected.extend(flags.rows(number, record, &patterns));
        }
        assert_rows(
            &found(&search, file.trim_ascii_end()),
            &expected,
            &format!("seed {seed}, {flags:?}"),
        );
        total += expected.len();
    }
    assert!(total > 10_000, "{total}");
}

#[test]
fn more_matches_than_can_wait_for_their_order_all_come_in_order() {
    let patterns: Vec<Vec<u8>> = (1..=12).map(|length| vec![b'A'; length]).collect();
    let named = |search: Search, number: usize| {
        search.pattern(number.to_string(), patterns[number].clone())
    };
    let flags =
        Flags { mismatches: 0, ignore_case: false, degenerate: false, only_positive: false };
    let residues = vec![b'A'; 20_000];
    let search = (0..12).fold(Search::new(), named);
    assert_rows(
        &found(&search, &fasta("r0", &residues)),
        &flags.rows(0, &residues, &patterns),
        "runs of A",
    );
}
