//! Files from the real gzip, and from a library that no model fits, taken apart and rebuilt.

use std::io::{Seek, Write};
use std::process::Command;

use fastrand::Rng;

use super::chains::{Chain, Hash, Query};
use super::fuzzing::{split_all, zip_member};
use super::inflate::{Inflated, Inflater, Room};
use super::limits::{MAX_PIECE_TEXT, PIECE, WINDOW};
use super::tiers::TieredChains;
use super::writers::{Extent, Memory, Predictor, Writer};
use super::{Form, Piece, reconstruction};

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

fn inflate(inflater: &mut Inflater, bytes: &[u8]) -> Option<Inflated> {
    inflater.inflate(bytes, Room::PIECE).inflated
}

/// Rebuilds the pieces, and gives the bytes of their reconstructions and of those that have none.
fn round_trip(file: &[u8], size: usize) -> (usize, usize) {
    let (mut inflater, mut predictor, mut likely) =
        (Inflater::before_gzip_header(), Predictor::default(), None);
    let (mut reconstructions, mut kept) = (0, 0);
    for bytes in file.chunks(size) {
        let inflated = inflate(&mut inflater, bytes);
        let Some(modelled) =
            inflated.and_then(|it| reconstruction::model(bytes, it, likely, &mut predictor))
        else {
            kept += bytes.len();
            continue;
        };
        let rebuilt = reconstruction::rebuild(
            &modelled.reconstruction,
            &modelled.text,
            bytes.len(),
            &mut Predictor::default(),
        );
        assert!(rebuilt.unwrap().bytes == bytes, "a piece did not come back");
        (reconstructions, likely) =
            (reconstructions + modelled.reconstruction.len(), Some(modelled.writer));
    }
    (reconstructions, kept)
}

#[test]
fn every_level_of_gzip_is_predicted() {
    let text = text(1, 200_000);
    for level in 1..=9 {
        let file = gzip(level, &text);
        let (reconstructions, kept) = round_trip(&file, PIECE);
        assert!(
            kept == 0 && reconstructions < 32,
            "level {level}: {reconstructions} bytes, and {kept} kept"
        );
        let (reconstructions, kept) = round_trip(&file, file.len() / 2 + 1);
        let most = if level < 4 { 3000 } else { 150 };
        assert!(
            kept == 0 && reconstructions < most,
            "level {level} in two: {reconstructions}, and {kept} kept"
        );
    }
}

/// Members of all kinds, and their text.
fn medley(random: &mut Rng) -> (Vec<u8>, Vec<u8>) {
    let (mut file, mut all) = (Vec::new(), Vec::new());
    for _ in 0..random.usize(1..4) {
        let text = text(random.u64(..), 40_000 >> random.u32(..17));
        file.extend(if random.bool() {
            gzip(random.u32(1..10), &text)
        } else {
            by_library(random, &text)
        });
        all.extend(text);
    }
    (file, all)
}

#[test]
fn the_inflater_resumes_at_any_byte() {
    for seed in 0..40 {
        let mut random = Rng::with_seed(seed);
        let (file, expected) = medley(&mut random);
        let (mut inflater, mut seen) = (Inflater::before_gzip_header(), 0);
        for inflated in
            file.chunks(1 << random.u32(2..14)).filter_map(|bytes| inflate(&mut inflater, bytes))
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
        let mut inflater = Inflater::before_gzip_header();
        let inflated = inflate(&mut inflater, &file[..cut]).unwrap();
        let whole = inflated.text.clone();
        let modelled = reconstruction::model(&file[..cut], inflated, None, &mut predictor).unwrap();
        let rebuilt =
            reconstruction::rebuild(&modelled.reconstruction, &modelled.text, cut, &mut predictor)
                .unwrap();
        let [resumed, straight] =
            [rebuilt.inflater(&whole), inflater].map(|mut it| inflate(&mut it, &file[cut..]));
        assert!(resumed.map(|it| it.text) == straight.map(|it| it.text), "cut at {cut}");
    }
}

#[test]
fn damaged_reconstructions_end_in_an_error_or_other_bytes() {
    let (mut random, mut predictor) = (Rng::with_seed(4), Predictor::default());
    let text = text(4, 3000);
    let file = [gzip(2, &text), by_library(&mut random, &text)].concat();
    let inflated = inflate(&mut Inflater::before_gzip_header(), &file).unwrap();
    let modelled = reconstruction::model(&file, inflated, None, &mut predictor).unwrap();
    let survivors = (0..600).filter(|_| {
        let mut reconstruction = modelled.reconstruction.clone();
        let at = random.usize(..reconstruction.len());
        reconstruction[at] ^= random.u8(1..);
        reconstruction::rebuild(&reconstruction, &modelled.text, file.len(), &mut predictor)
            .is_ok_and(|it| it.bytes == file)
    });
    assert!(survivors.count() < 20);
}

#[test]
fn tiered_chains_find_what_the_plain_one_does() {
    let (text, mut random) = (text(5, 150_000), Rng::with_seed(5));
    let mut tiers = TieredChains::new(Hash::Zlib);
    for hash in [Hash::Zlib, Hash::Go, Hash::Libdeflate, Hash::ZlibNg] {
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

/// Stored reconstructions rely on every prediction. If this fails, old stores no longer read.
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
    let mut checksums = Vec::new();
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
        checksums.push(crate::wire::checksum(&seen));
    }
    // Those of format version 2, and with them those of version 3.
    assert_eq!([checksums[16], checksums[20]], [959_407_513, 3_824_965_121]);
}

const SEGMENT: usize = 8 * PIECE;
const MUCH_MEMORY: usize = 1 << 30;

/// Which pieces get a reconstruction.
fn rebuilt_pieces(file: &[u8], segment: usize, memory: usize) -> Vec<bool> {
    let splits = split_all(file.chunks(segment), memory).into_iter().zip(file.chunks(segment));
    let of_segment = |(split, bytes): (Option<super::Split>, &[u8])| match split {
        Some(split) => split.head.pieces.iter().map(Piece::has_reconstruction).collect(),
        None => vec![false; bytes.len().div_ceil(PIECE)],
    };
    splits.flat_map(of_segment).collect()
}

/// How many bytes have no reconstruction, or are their reconstruction.
fn cost(file: &[u8], segment: usize) -> usize {
    let splits = split_all(file.chunks(segment), MUCH_MEMORY).into_iter().flatten();
    let stretches = splits.flat_map(|split| split.head.pieces).flat_map(|piece| piece.stretches);
    let rebuilt = stretches.filter(|stretch| !stretch.reconstruction.is_empty());
    file.len() - rebuilt.map(|stretch| stretch.length - stretch.reconstruction.len()).sum::<usize>()
}

/// The deflate data of a gzip member that has no name.
fn zipped(level: u32, text: &[u8]) -> Vec<u8> {
    let member = gzip(level, text);
    zip_member(&member[10..member.len() - 8])
}

fn binary(seed: u64, length: usize) -> Vec<u8> {
    let mut random = Rng::with_seed(seed);
    std::iter::repeat_with(|| random.u8(..40)).take(length).collect()
}

#[test]
fn only_the_piece_with_too_much_text_is_kept() {
    let plain = text(7, 600_000);
    let file = gzip(4, &[&plain[..], &vec![b'N'; MAX_PIECE_TEXT], &plain].concat());
    assert_eq!(rebuilt_pieces(&file, SEGMENT, MUCH_MEMORY), [true, false, true, true]);
    assert_eq!(rebuilt_pieces(&file, PIECE, MUCH_MEMORY), [true, false, true, true]);
    assert_eq!(rebuilt_pieces(&file, SEGMENT, 450_000), [true, false, false, false]);
}

#[test]
fn nothing_is_rebuilt_of_reads_binary_data_endless_text_or_documents() {
    let endless = gzip(6, &vec![b'A'; 1 << 20]).repeat(100);
    let document = zipped(6, &[b"<?xml?>", &text(8, 200_000)[7..]].concat());
    let reads = gzip(6, &b"@read\nACGT\n+\nIIII\n".repeat(99));
    for file in [reads, gzip(6, &binary(8, 20_000)), endless, document] {
        assert_eq!(cost(&file, SEGMENT), file.len());
    }
}

#[test]
fn members_are_found_wherever_the_segments_are_cut() {
    let texts = [text(9, 9000), text(10, 9000), text(11, 9000)];
    let junk = b"PK\x03\x1f\x8bP".repeat(5);
    let file = [zipped(6, &texts[0]), zipped(1, &texts[1]), junk, gzip(9, &texts[2])].concat();
    assert!(cost(&file, SEGMENT) < 300, "{}", cost(&file, SEGMENT));
    // Around the two later headers. A member that was missed would cost a third of the file.
    let second = zipped(6, &texts[0]).len();
    let third = file.len() - gzip(9, &texts[2]).len();
    for start in [second, third] {
        for cut in (start - 20..start + 40).chain((start + 40..start + 400).step_by(23)) {
            let splits = split_all([&file[..cut], &file[cut..]].into_iter(), MUCH_MEMORY);
            let text: usize = splits.iter().flatten().map(|it| it.head.text_length()).sum();
            assert!(text > 26_000, "cut at {cut}: {text}");
        }
    }
}

#[test]
fn an_odd_member_costs_only_itself() {
    let genome = zipped(6, &text(12, 100_000));
    let mut encrypted = genome.clone();
    encrypted[6] |= 1;
    let mut by_no_model = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    by_no_model.write_all(&text(13, 1_200_000)).unwrap();
    let odd_members = [
        encrypted,
        by_no_model.finish().unwrap(),
        zipped(6, &binary(12, 300_000)),
        zipped(1, &vec![0; 70 << 20]),
        gzip(6, &b"@read\nACGT\n+\nIIII\n".repeat(99)),
    ];
    for (index, odd) in odd_members.iter().enumerate() {
        for file in [[&odd[..], &genome, &genome].concat(), [&genome[..], odd, &genome].concat()] {
            let beyond = cost(&file, SEGMENT).saturating_sub(odd.len());
            assert!(beyond < 1000, "member {index}: {beyond}");
        }
    }
}

#[test]
fn only_gzip_members_back_to_back_have_the_form_of_a_gzip_file() {
    let plain = text(14, 20_000);
    let member = gzip(6, &plain);
    let form =
        |file: &[u8]| split_all([file].into_iter(), MUCH_MEMORY)[0].take().unwrap().head.form;
    assert_eq!(form(&member.repeat(2)), Form::Gzip);
    assert_eq!(form(&zipped(6, &plain)), Form::Archive);
    assert_eq!(form(&[&[0; 512][..], &member].concat()), Form::Archive);
    assert_eq!(form(&[&member[..], &[0; 512], &member].concat()), Form::Archive);
}

#[test]
fn cut_and_damaged_archives_come_back() {
    let mut rebuilt = 0;
    for seed in 0..30 {
        let mut random = Rng::with_seed(seed);
        let mut file = Vec::new();
        for _ in 0..3 {
            file.extend(zipped(random.u32(1..10), &text(random.u64(..), random.usize(..9000))));
            file.extend(medley(&mut random).0);
            let at = random.usize(..file.len());
            file[at] ^= 1 << random.u32(..8);
            file.truncate(random.usize(file.len() * 9 / 10..file.len()));
        }
        rebuilt += usize::from(cost(&file, random.usize(2000..20_000)) < file.len());
    }
    assert!(rebuilt > 25, "{rebuilt}");
}
