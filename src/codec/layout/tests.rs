//! Each layout is chosen for its kind of text, is exact for any bytes, and survives any damage.

use super::samples::{Random, Strain, alignment};
use super::{Kind, uncoded};
use crate::codec::limits::{BLOCK, MAX_TEXT};

/// Checks that `text` comes back, and gives its layout.
fn round_trip(text: &[u8]) -> Kind {
    let (kind, parts) = uncoded::split(text).unwrap();
    let back = uncoded::join(kind, &parts).unwrap();
    let same = back.iter().zip(text).take_while(|(a, b)| a == b).count();
    assert!(back == text, "{kind:?} differs at {same} of {}", text.len());
    kind
}

fn texts(random: &mut Random, genes: usize) -> Vec<(Kind, String)> {
    let strain = Strain::new(random, genes);
    let mut texts = Vec::from(strain.annotated_texts().map(|text| (Kind::Annotated, text)));
    texts.extend([(Kind::Aligned, alignment(random, genes, 1000)), (Kind::Fasta, strain.fasta())]);
    texts
}

/// Changes that a parser could trip over, at so many places.
fn malform(random: &mut Random, text: &mut Vec<u8>, places: usize) {
    const PIECES: [&[u8]; 18] = [
        b"",
        b"\n",
        b"\r\n",
        b"\r",
        b" ",
        b"\t",
        b"0",
        b"9",
        b"..",
        b">",
        b"-",
        b"\"",
        b"N",
        b"_",
        b"\xff\xe5\x80",
        b"\nFT ",
        b"99999999999999999999",
        &[b' '; 40],
    ];
    for _ in 0..places {
        let at = random.below(text.len());
        let end = text.len().min(at + [0, 1, 1, 70][random.below(4)]).min(text.len() - 1).max(at);
        text.splice(at..end, PIECES[random.below(PIECES.len())].iter().copied());
    }
}

#[test]
fn each_kind_of_text_gets_its_layout_with_either_line_ending() {
    for seed in 0..3 {
        for (kind, text) in texts(&mut Random(seed << 32), 250) {
            assert_eq!(round_trip(text.as_bytes()), kind, "{}", &text[..30]);
            assert_eq!(round_trip(text.replace('\n', "\r\n").as_bytes()), kind, "{}", &text[..30]);
        }
    }
}

#[test]
fn reads_and_numbered_contigs_are_not_taken_for_annotation() {
    let record = |index: usize, start: &str, rest: &str| {
        format!("{start}{index}\n{}\n{rest}", "GATTACA".repeat(20))
    };
    let qualities = format!("+\n>{}\n", "FI".repeat(70));
    let reads: String =
        (0..900).map(|index| record(index, "@instrument:run:lane:", &qualities)).collect();
    let contigs: String = (0..900).map(|index| record(index, ">NODE_", "")).collect();
    assert_eq!(
        [reads, contigs].map(|text| round_trip(text.as_bytes())),
        [Kind::Bytes, Kind::Fasta]
    );
}

#[test]
fn reads_and_variants_stay_bytes_however_much_they_look_like_bases() {
    let bases = "GATTACA".repeat(60);
    let reads = format!("@r\n{bases}\n+\n{}\n", "A".repeat(bases.len()));
    let alignments = format!("{bases}\t0\tchr\t1\t60\t420M\t*\t0\t0\t{bases}\t*\n");
    for record in [reads, alignments] {
        let text = record.repeat(200);
        assert_eq!(round_trip(text.as_bytes()), Kind::Bytes);
        let then_fasta = format!("{}>a\n{}", record.repeat(20), bases.repeat(200));
        assert_eq!(round_trip(then_fasta.as_bytes()), Kind::Fasta);
    }
}

#[test]
fn malformed_and_mixed_texts_come_back_from_any_byte_to_any_other() {
    let mut kinds = Vec::new();
    for seed in 0..600 {
        let mut random = Random(seed << 32);
        let texts = texts(&mut random, if seed % 20 == 0 { 200 } else { 12 });
        let mut text = Vec::new();
        for _ in 0..=random.below(3) {
            let ending = ["\n", "\n", "\r\n"][random.below(3)];
            text.extend(texts[random.below(texts.len())].1.replace('\n', ending).bytes());
        }
        let places = [0, 5, 200][random.below(3)];
        malform(&mut random, &mut text, places);
        let start = random.below(text.len().div_ceil(3));
        let end = text.len() - random.below((text.len() - start).div_ceil(3));
        kinds.push(round_trip(&text[start..end.min(start + MAX_TEXT)]));
    }
    for kind in [Kind::Annotated, Kind::Aligned, Kind::Fasta] {
        assert!(kinds.iter().filter(|&&found| found == kind).count() > 20, "{kind:?}");
    }
}

#[test]
fn a_block_may_end_at_any_byte_of_a_line() {
    let strain = Strain::new(&mut Random(1), 100);
    for text in [strain.genbank(), strain.embl().replace('\n', "\r\n")] {
        let text = text.repeat(2);
        for line in ["/translation=", "CDS   ", "    121 ", "    120\r"] {
            let Some(at) = text[BLOCK..].find(line) else { continue };
            for start in at..at + 170 {
                assert_eq!(
                    round_trip(&text.as_bytes()[start..start + BLOCK + 200]),
                    Kind::Annotated
                );
            }
        }
    }
}

#[test]
fn counters_carry_and_numbers_keep_their_spelling() {
    let tags =
        ["a_0098", "a_0099", "a_0100", "a_9990", "a_0101", "a_0099", "a_100", "a_99", "a_0099"];
    let ranges = [
        "1..9",
        "01..9",
        "1..09",
        "9..1",
        "0..0",
        "<5..>999999999999999999",
        "1..2..3",
        "7\t7",
        "7\t7",
    ];
    let line = |(tag, range)| format!("FT   CDS {range} /tag={tag} caf\u{e9}_1\n");
    let text: String = tags.into_iter().zip(ranges).map(line).collect();
    assert_eq!(round_trip(text.as_bytes()), Kind::Annotated);
}

#[test]
fn damaged_parts_give_an_error_or_a_text_of_the_stated_length() {
    let (mut random, mut refused) = (Random(7), 0);
    for (_, text) in texts(&mut random, 6) {
        let (kind, parts) = uncoded::split(text.as_bytes()).unwrap();
        for round in 0..1500 {
            let mut damaged = parts.clone();
            for _ in 0..=random.below(3) {
                let reach = if round % 2 == 0 { parts.len() } else { 60 };
                damaged[2 + random.below(reach - 2)] = random.below(256) as u8;
            }
            match uncoded::join(kind, &damaged) {
                Ok(back) => assert_eq!(back.len(), text.len()),
                Err(_) => refused += 1,
            }
        }
    }
    assert!(refused > 3000, "{refused}");
}
