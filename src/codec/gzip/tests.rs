//! Files from the real gzip, and from a library that no model fits, taken apart and rebuilt.

use std::io::{Seek, Write};
use std::process::Command;

use fastrand::Rng;

use super::chains::{Chain, Hash, Query};
use super::inflate::Inflater;
use super::limits::{MAX_PIECE_TEXT, PIECE, WINDOW};
use super::tiers::TieredChains;
use super::writers::{Extent, Memory, Predictor, Writer};
use super::{Head, Predictors, Stream, piece};
use crate::codec::nested::Nested;

/// Bases, words, runs and copies, so that matches of every length and distance occur.
fn text(seed: u64, length: usize) -> Vec<u8> {
    // Not `Rng`, whose numbers may change between its releases: a test pins a checksum of this.
    let mut counter = 0_u64;
    let mut below = |limit: usize| {
        counter += 1;
        twox_hash::XxHash3_64::oneshot_with_seed(seed, &counter.to_le_bytes()) as usize % limit
    };
    let mut text = b">first\n".to_vec();
    while text.len() < length {
        let count = 1 + below(600);
        match below(12) {
            0 => text.extend(std::iter::repeat_n(b'N', count)),
            1 | 2 => (0..count).for_each(|_| text.push(b' ' + below(60) as u8)),
            3..6 => {
                let from = text.len() - 1 - below(text.len().min(WINDOW + 500));
                (from..from + count / (1 + below(40))).for_each(|at| text.push(text[at]));
            }
            _ => (1..count)
                .for_each(|at| text.push(if at % 61 == 0 { b'\n' } else { b"ACGT"[below(4)] })),
        }
    }
    text.truncate(length);
    text
}

fn gzip(level: u32, text: &[u8]) -> Vec<u8> {
    let mut input = tempfile::tempfile().unwrap();
    input.write_all(text).and_then(|()| input.rewind()).unwrap();
    let output = Command::new("gzip").args(["-n", &format!("-{level}")]).stdin(input).output();
    let output = output.expect("these tests need gzip");
    assert!(output.status.success());
    output.stdout
}

/// A member with every optional field, flushed now and then. Level 0 gives stored blocks.
fn by_library(random: &mut Rng, text: &[u8]) -> Vec<u8> {
    let builder = flate2::GzBuilder::new().extra(vec![0x1f; random.usize(..300)]);
    let level = flate2::Compression::new(random.u32(..4));
    let mut encoder = builder.filename("name").comment("remark").write(Vec::new(), level);
    for part in text.chunks(random.usize(20..9000)) {
        encoder.write_all(part).and_then(|()| encoder.flush()).unwrap();
    }
    encoder.finish().unwrap()
}

/// Rebuilds the pieces, and gives the bytes of their recipes and of those that have none.
fn round_trip(file: &[u8], size: usize) -> (usize, usize) {
    let (mut inflater, mut predictor, mut likely) =
        (Inflater::default(), Predictor::default(), None);
    let (mut recipes, mut kept) = (0, 0);
    for bytes in file.chunks(size) {
        let inflated = inflater.inflate(bytes);
        let Some(modelled) =
            inflated.and_then(|it| piece::model(bytes, it, likely, &mut predictor))
        else {
            kept += bytes.len();
            continue;
        };
        let rebuilt = piece::rebuild(
            &modelled.recipe,
            &modelled.text,
            bytes.len(),
            &mut Predictor::default(),
        );
        assert!(rebuilt.unwrap().bytes == bytes, "a piece did not come back");
        (recipes, likely) = (recipes + modelled.recipe.len(), Some(modelled.writer));
    }
    (recipes, kept)
}

#[test]
fn every_level_of_gzip_is_predicted() {
    let text = text(1, 200_000);
    for level in 1..=9 {
        let file = gzip(level, &text);
        let (recipes, kept) = round_trip(&file, PIECE);
        assert!(kept == 0 && recipes < 32, "level {level}: {recipes} bytes, and {kept} kept");
        let (recipes, kept) = round_trip(&file, file.len() / 2 + 1);
        let most = if level < 4 { 3000 } else { 150 };
        assert!(kept == 0 && recipes < most, "level {level} in two: {recipes}, and {kept} kept");
    }
}

/// Members of all kinds with junk between them, and their text.
fn medley(random: &mut Rng) -> (Vec<u8>, Vec<u8>) {
    let (mut file, mut all) = (Vec::new(), Vec::new());
    for _ in 0..random.usize(1..4) {
        let text = text(random.u64(..), 40_000 >> random.u32(..17));
        file.extend(if random.bool() {
            gzip(random.u32(1..10), &text)
        } else {
            by_library(random, &text)
        });
        file.extend(std::iter::repeat_n(0x1f, random.usize(..3) * random.usize(..50)));
        all.extend(text);
    }
    (file, all)
}

#[test]
fn the_inflater_resumes_at_any_byte() {
    for seed in 0..40 {
        let mut random = Rng::with_seed(seed);
        let (file, expected) = medley(&mut random);
        let (mut inflater, mut seen) = (Inflater::default(), 0);
        for inflated in
            file.chunks(1 << random.u32(2..14)).filter_map(|bytes| inflater.inflate(bytes))
        {
            assert!(expected[..inflated.end as usize].ends_with(&inflated.text), "seed {seed}");
            seen = inflated.end as usize;
        }
        // The last token belongs to no run if a cut goes through it.
        assert!(seen + 2 * 258 >= expected.len(), "seed {seed}: {seen} of {}", expected.len());
    }
}

#[test]
fn odd_cut_and_damaged_files_come_back() {
    let (mut all, mut all_kept) = (0, 0);
    for seed in 0..40 {
        let mut random = Rng::with_seed(seed);
        let (mut file, _) = medley(&mut random);
        if seed % 2 == 0 {
            let at = random.usize(..file.len());
            file[at] ^= 1 << random.u32(..8);
            file.truncate(random.usize(at..file.len()));
        }
        (all, all_kept) =
            (all + file.len(), all_kept + round_trip(&file, random.usize(1000..9000)).1);
    }
    assert!(all_kept < all / 4, "{all_kept} of {all} bytes were kept as they are");
}

#[test]
fn a_rebuilt_piece_gives_the_state_for_the_next() {
    let mut predictor = Predictor::default();
    let text = text(3, 9000);
    let files =
        [[gzip(6, &text), gzip(9, &text)].concat(), by_library(&mut Rng::with_seed(1), &text)];
    for (file, cut) in
        files.iter().flat_map(|file| (500..file.len()).step_by(37).map(move |cut| (file, cut)))
    {
        let mut inflater = Inflater::default();
        let inflated = inflater.inflate(&file[..cut]).unwrap();
        let whole = inflated.text.clone();
        let modelled = piece::model(&file[..cut], inflated, None, &mut predictor).unwrap();
        let rebuilt =
            piece::rebuild(&modelled.recipe, &modelled.text, cut, &mut predictor).unwrap();
        let [resumed, straight] =
            [rebuilt.inflater(&whole), inflater].map(|mut it| it.inflate(&file[cut..]));
        assert!(resumed.map(|it| it.text) == straight.map(|it| it.text), "cut at {cut}");
    }
}

#[test]
fn damaged_recipes_end_in_an_error_or_other_bytes() {
    let (mut random, mut predictor) = (Rng::with_seed(4), Predictor::default());
    let text = text(4, 3000);
    let file = [gzip(2, &text), by_library(&mut random, &text)].concat();
    let inflated = Inflater::default().inflate(&file).unwrap();
    let modelled = piece::model(&file, inflated, None, &mut predictor).unwrap();
    let survivors = (0..600).filter(|_| {
        let mut recipe = modelled.recipe.clone();
        let at = random.usize(..recipe.len());
        recipe[at] ^= random.u8(1..);
        piece::rebuild(&recipe, &modelled.text, file.len(), &mut predictor)
            .is_ok_and(|it| it.bytes == file)
    });
    assert!(survivors.count() < 20);
}

#[test]
fn tiered_chains_find_what_the_plain_one_does() {
    let (text, mut random) = (text(5, 150_000), Rng::with_seed(5));
    let mut tiers = TieredChains::new(Hash::Zlib);
    for hash in [Hash::Zlib, Hash::Libdeflate] {
        let mut plain = Chain::new(hash);
        tiers.restart(hash);
        for at in 0..text.len() {
            if random.u8(..8) == 0 {
                let query = Query {
                    at,
                    reach: at.min(WINDOW - 1 - random.usize(..300)),
                    beat: random.usize(..40) >> random.u32(..4),
                    longest: (text.len() - at).min(258 >> (random.u32(..16) / 2).saturating_sub(1)),
                    nice: random.usize(41..259),
                    tries: 1 << random.u32(..13),
                };
                assert_eq!(tiers.search(&text, query), plain.search(&text, query), "at {at}");
            }
            plain.enter(&text, at);
        }
    }
}

/// Stored recipes rely on every prediction. If this fails, old stores no longer read.
#[test]
fn predictions_never_change() {
    let (text, mut predictor, mut seen) = (text(6, 70_000), Predictor::default(), Vec::new());
    let runs = [
        (9000..50_000, true, Memory::Kept),
        (50_000..51_000, false, Memory::Kept),
        (51_000..55_000, true, Memory::Kept),
        (55_000..60_000, true, Memory::Primed),
        (60_000..70_000, true, Memory::Cleared),
    ];
    let runs = runs.map(|(text, has_tokens, memory)| Extent { text, has_tokens, memory });
    for writer in (0..).map_while(Writer::from_number) {
        let walked = predictor.walk(writer, &text, &runs, |rest, guess| {
            seen.extend([guess.length, guess.distance].map(u16::to_le_bytes).concat());
            Some(match rest.start % 211 {
                0 => super::token::Token::LITERAL,
                1 if rest.len() > 4 => super::token::Token::new(4, 100),
                _ => guess,
            })
        });
        assert!(walked.is_some());
    }
    assert_eq!(crate::wire::checksum(&seen), 959_407_513);
}

/// Which pieces of the first segment get a recipe, and whether the stream goes on.
fn split(file: &[u8], memory: usize) -> (Vec<bool>, bool) {
    let (segment, mut goes_on) = (&file[..file.len().min(8 * PIECE)], false);
    let stream = Stream::starting(segment).unwrap();
    let Some(mut split) = stream.split(segment, &Predictors::new(2), memory, |_| goes_on = true)
    else {
        return (Vec::new(), goes_on);
    };
    let texts: Vec<_> = split.take_texts().collect();
    split.head.nested = vec![Nested { length: 9, checksum: 9 }; texts.len()];
    let (head, text) = (Head::load(&split.head.store()).unwrap(), texts.concat());
    assert_eq!((&head, text.len()), (&split.head, head.text_length()));
    for (piece, bytes) in
        head.pieces.iter().zip(segment.chunks(PIECE)).filter(|it| !it.0.recipe.is_empty())
    {
        let rebuilt = piece::rebuild(
            &piece.recipe,
            &text[piece.text.clone()],
            bytes.len(),
            &mut Predictor::default(),
        );
        assert!(rebuilt.unwrap().bytes == bytes);
    }
    (head.pieces.iter().map(|piece| !piece.recipe.is_empty()).collect(), goes_on)
}

#[test]
fn only_the_piece_with_too_much_text_is_kept() {
    let plain = text(7, 600_000);
    let file = gzip(4, &[&plain[..], &vec![b'N'; MAX_PIECE_TEXT], &plain].concat());
    assert_eq!(split(&file, usize::MAX / 2), (vec![true, false, true, true], true));
    assert_eq!(split(&file, 450_000), (vec![true, false, false, false], true));
}

#[test]
fn reads_binary_data_and_endless_text_end_the_stream() {
    let mut random = Rng::with_seed(8);
    let binary: Vec<u8> = std::iter::repeat_with(|| random.u8(..40)).take(20_000).collect();
    let endless = gzip(6, &vec![b'A'; 1 << 20]).repeat(100);
    for file in [gzip(6, &b"@read\nACGT\n+\nIIII\n".repeat(99)), gzip(6, &binary), endless] {
        assert_eq!(split(&file, usize::MAX / 2), (Vec::new(), false));
    }
}
