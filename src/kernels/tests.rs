//! Each kernel, as this processor runs it, against its portable twin.

use super::*;

fn cases(mut check: impl FnMut(&mut fastrand::Rng, Vec<u8>)) {
    for seed in 0..600 {
        let mut random = fastrand::Rng::with_seed(seed);
        let codes = (0..seed).map(|_| random.u8(..4)).collect();
        check(&mut random, codes);
    }
}

#[test]
fn packing_agrees_and_round_trips() {
    cases(|random, codes| {
        let (mut packed, mut twin) =
            (vec![0; codes.len().div_ceil(4)], vec![0; codes.len().div_ceil(4)]);
        pack(&codes, &mut packed);
        portable::pack(&codes, &mut twin);
        assert_eq!(packed, twin);
        let first = random.usize(..=codes.len());
        for unpacker in [unpack, portable::unpack] {
            let mut back = vec![9; random.usize(..=codes.len() - first)];
            unpacker(&packed, first, &mut back);
            assert_eq!(back, codes[first..first + back.len()]);
        }
    });
}

#[test]
fn spelling_and_reverse_complement_agree() {
    type InPlace = fn(&mut [u8]);
    let pairs: [(InPlace, InPlace); 2] =
        [(spell, portable::spell), (reverse_complement, portable::reverse_complement)];
    cases(|_, codes| {
        for (kernel, twin) in pairs {
            let (mut left, mut right) = (codes.clone(), codes.clone());
            kernel(&mut left);
            twin(&mut right);
            assert_eq!(left, right);
        }
    });
}

#[test]
fn comparison_finds_the_first_difference() {
    cases(|random, codes| {
        let mut other = codes.clone();
        let at = random.usize(..=codes.len());
        if let Some(code) = other.get_mut(at) {
            *code ^= 1;
        }
        assert_eq!(common_prefix(&codes, &other), at);
        assert_eq!(portable::common_prefix(&codes, &other), at);
    });
}

#[test]
fn lines_are_written_and_read_alike() {
    cases(|random, codes| {
        let (width, ending) = (random.usize(1..100), [&b"\n"[..], b"\r\n"][random.usize(..2)]);
        let mut residues = codes.clone();
        spell(&mut residues);
        let mut text = vec![0; codes.len() / width * (width + ending.len())];
        let mut twin = text.clone();
        write_lines(&residues, width, ending, &mut text);
        portable::write_lines(&residues, width, ending, &mut twin);
        assert_eq!(text, twin);

        let flaw = random.usize(..=text.len());
        if let Some(byte) = text.get_mut(flaw) {
            *byte = random.u8(b'a'..);
        }
        for reader in [read_lines, portable::read_lines] {
            let lines = reader(&text, *b"ACGT", width, ending, &mut twin);
            assert_eq!(lines, flaw / (width + ending.len()));
            assert_eq!(twin[..lines * width], codes[..lines * width]);
        }
        for reader in [read_bases, portable::read_bases] {
            assert_eq!(reader(&text, *b"ACGT", &mut twin), flaw.min(width));
        }
    });
}

#[test]
fn cuts_agree_and_are_the_same_on_both_strands() {
    let (mut kmers, mut cuts) = (0, 0);
    cases(|_, codes| {
        let count = (codes.len() + 1).saturating_sub(KMER);
        let cut = |kernel: fn(&[u8], &mut [u8]), codes: &[u8]| {
            let mut marks = vec![0xff; count.div_ceil(8)];
            kernel(codes, &mut marks);
            let bits = 0..8 * marks.len();
            bits.filter(|bit| marks[bit / 8] >> (bit % 8) & 1 == 1).collect::<Vec<_>>()
        };
        let (forward, mut other) = (cut(mark_cuts, &codes), codes.clone());
        assert_eq!(forward, cut(portable::mark_cuts, &codes));
        reverse_complement(&mut other);
        let mirrored = cut(mark_cuts, &other).into_iter().rev().map(|at| count - 1 - at);
        assert_eq!(forward, mirrored.collect::<Vec<_>>());
        (kmers, cuts) = (kmers + count, cuts + forward.len());
    });
    assert!((30..34).contains(&(kmers / cuts)), "{cuts} cuts in {kmers}");
}

#[test]
fn gaps_are_removed_and_inserted_alike() {
    type Pair = (fn(&[u8], u8, &mut [u8], &mut [u8]) -> usize, fn(&[u8], u8, &[u8], &mut [u8]));
    let forms: [Pair; 2] =
        [(remove_gaps, insert_gaps), (portable::remove_gaps, portable::insert_gaps)];
    cases(|random, codes| {
        let odds = random.u8(..);
        let columns: Vec<u8> =
            codes.iter().map(|&code| if random.u8(..) < odds { b'-' } else { code }).collect();
        let expected: Vec<u8> = columns.iter().copied().filter(|&byte| byte != b'-').collect();
        for (remove, insert) in forms {
            let (mut mask, mut letters) =
                (vec![9; columns.len().div_ceil(8)], vec![0; columns.len()]);
            let count = remove(&columns, b'-', &mut mask, &mut letters);
            assert_eq!(letters[..count], expected);
            let mut back = vec![0; 8 * mask.len()];
            insert(&expected, b'-', &mask, &mut back);
            assert_eq!(back[..columns.len()], columns);
            assert!(back[columns.len()..].iter().all(|&byte| byte == b'-'));
        }
    });
}

#[test]
fn bytes_are_cut_alike_and_as_often_as_the_limit_says() {
    let (mut cuts, mut positions) = (0, 0);
    cases(|random, codes| {
        let bytes: Vec<u8> = codes.iter().map(|&code| b"ACGT"[usize::from(code)]).collect();
        let limit = random.u8(1..20);
        assert_eq!(first_cut(&bytes, limit), portable::first_cut(&bytes, limit));
        if let Some(at) = first_cut(&bytes, 16) {
            (cuts, positions) = (cuts + 1, positions + at + 1);
        }
    });
    assert!((13..20).contains(&(positions / cuts)), "{positions} for {cuts}");
}

#[test]
fn misses_are_counted_for_each_shift() {
    cases(|random, _| {
        let moved = std::array::from_fn(|_| random.u8(..4));
        let shift = random.usize(1..=SHIFTS);
        let mut fixed = *moved[shift..].first_chunk().unwrap();
        fixed[random.usize(..PROBE)] ^= 1;
        assert_eq!(misses_by_shift(&fixed, &moved)[shift - 1], 1);
        assert_eq!(misses_by_shift(&fixed, &moved), portable::misses_by_shift(&fixed, &moved));
    });
}

#[test]
fn lanes_are_coded_alike_and_come_back() {
    use lanes::{CHUNK, LOW, SLOTS, TABLES};
    let mut random = fastrand::Rng::with_seed(1);
    let (mut encoding, mut decoding) = (Vec::new(), Vec::new());
    for _ in 0..TABLES {
        let (mut counts, common) = ([1; 256], random.usize(1..=256));
        (256..SLOTS).for_each(|_| counts[random.usize(..common)] += 1);
        for (byte, count) in (0..).zip(counts) {
            encoding.push((decoding.len() % SLOTS) as u32 | count << 16);
            decoding.extend((0..count).map(|slot| byte | slot << 8 | count << 22));
        }
    }
    let (encoding, decoding) = (encoding.first_chunk().unwrap(), decoding.first_chunk().unwrap());
    for round in 0..300 {
        let (mut tables, mut chunks, mut first) = <(Tables, Chunks, Row)>::default();
        tables.as_flattened_mut().fill_with(|| 4 * random.u32(..8));
        chunks.as_flattened_mut().fill_with(|| random.u32(..) & [!0, 0xc0c0_c0c0, 0][round % 3]);
        first.fill_with(|| (random.u32(..1 << 31) >> random.u32(..16)).max(LOW));
        let [(coders, words), twin] = [encode_lanes, portable::encode_lanes].map(|encode| {
            let (mut coders, mut words) = (first, [0; size_of::<Words>()]);
            let used = encode(encoding, &tables, &mut coders, &chunks, &mut words);
            (coders, words[words.len() - used..].to_vec())
        });
        assert_eq!((coders, &words), (twin.0, &twin.1));
        let ahead: Words = std::array::from_fn(|at| words.get(at).copied().unwrap_or(0));
        for decode in [decode_lanes, portable::decode_lanes] {
            let (mut coders, mut back) = (coders, [chunks[0]; 1 + CHUNK / 4]);
            assert_eq!(decode(decoding, &tables, &mut coders, &mut back, &ahead), words.len());
            assert_eq!((coders, back), (first, chunks));
        }
    }
}
