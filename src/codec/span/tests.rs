//! The span codec on its own, over segments that are held in memory.

use std::cell::RefCell;

use std::sync::Arc;

use fastrand::Rng;

use super::stored::recipe::MAX_HOPS;
use super::*;
use crate::codec::BLOCK;
use crate::codec::layout::Alphabet;
use crate::codec::layout::samples::{Random, Strain, alignment};
use crate::error::{Error, ErrorKind, Result};
use crate::folca::rule_index::{LockedRules, RuleIndex};
use crate::ids::{Address, FileKey, RecordOffset};

/// Segment `n` is the only one of file `n`, counting from 1.
struct Memory {
    rule_index: LockedRules,
    segments: RefCell<Vec<(Arc<Segment>, Encoded)>>,
}

fn address(file: FileKey) -> Address {
    Address { file, offset: RecordOffset(1) }
}

impl SegmentLoader for Memory {
    fn segment(&self, address: Address) -> Result<Arc<Segment>> {
        self.segments
            .borrow()
            .get(address.file.0 as usize - 1)
            .map(|held| held.0.clone())
            .ok_or_else(|| Error::damaged("missing"))
    }

    fn literals(&self, segment: &Segment, block: &Block) -> Result<Arc<Vec<u8>>> {
        let body = &self.segments.borrow()[segment.address.file.0 as usize - 1].1.body;
        block
            .open(body[block.bytes.start as usize..block.bytes.end as usize].to_vec())
            .map(Arc::new)
    }

    fn has_grown(&self, _: &Arc<Segment>) {}

    /// Small, so that resolvers keep letting go.
    fn holding_limit(&self) -> usize {
        20_000
    }
}

impl Sources for Memory {
    fn rule_index(&self) -> &LockedRules {
        &self.rule_index
    }

    fn file(&self) -> FileKey {
        FileKey(self.segments.borrow().len() as u64 + 1)
    }

    fn salt(&self) -> u64 {
        0
    }

    fn may_draw_on(&self, _: FileKey) -> bool {
        true
    }
}

impl Memory {
    fn new() -> Self {
        Self {
            rule_index: LockedRules::new(RuleIndex::new(64 << 20).unwrap()),
            segments: RefCell::default(),
        }
    }

    fn add(&self, encoded: Encoded) -> FileKey {
        let segment = Segment::load(&encoded.head, address(self.file()), 0).unwrap();
        self.segments.borrow_mut().push((Arc::new(segment), encoded));
        FileKey(self.file().0 - 1)
    }

    /// Stores `text`, checks that it reads back, and gives its stored size.
    fn store(&self, text: &[u8]) -> usize {
        let mut encoder = Encoder::default();
        let encoded = encoder.encode(text, Some(self)).unwrap();
        let size = encoded.head.len() + encoded.body.len();
        let file = self.add(encoded);
        encoder.new_rules().insert_into(&self.rule_index, address(file));
        assert!(self.read(file).unwrap() == text, "segment {file:?} differs");
        size
    }

    fn read(&self, file: FileKey) -> Result<Vec<u8>> {
        let (_, rendering) = Segment::load_to_render(
            &self.segments.borrow()[file.0 as usize - 1].1.head,
            address(file),
            0,
        )?;
        let (mut text, mut block) = (Vec::new(), Vec::new());
        for number in 0..rendering.text_length.div_ceil(BLOCK) {
            Resolver::new(self).read_block(address(file), &rendering, number, &mut block)?;
            text.extend(&block);
        }
        Ok(text)
    }
}

fn random_from(random: &mut Rng, letters: &[u8], length: usize) -> Vec<u8> {
    (0..length).map(|_| letters[random.usize(..letters.len())]).collect()
}

fn mutate(random: &mut Rng, text: &mut Vec<u8>, letters: &[u8], count: usize) {
    for _ in 0..count {
        let at = random.usize(..text.len());
        let (removed, added) =
            if random.u8(..4) > 0 { (1, 1) } else { (random.usize(..9), random.usize(1..9)) };
        text.splice(at..text.len().min(at + removed), random_from(random, letters, added));
    }
}

fn other_strand(bases: &[u8]) -> Vec<u8> {
    bases
        .iter()
        .rev()
        .map(|base| {
            b"ACGT".iter().position(|known| known == base).map_or(*base, |code| b"TGCA"[code])
        })
        .collect()
}

/// Sequence with everything in it that a split or a span could trip over.
fn awkward_residues(random: &mut Rng, earlier: &[u8], length: usize) -> Vec<u8> {
    let mut text: Vec<u8> = Vec::new();
    while text.len() < length {
        let count = 1 + random.usize(..1 << random.clone().u32(..14));
        let from = if random.bool() { earlier } else { &text };
        let start = random.usize(..=from.len());
        let copied = &from[start..from.len().min(start + count)];
        let period = random.usize(1..80);
        let mut span = match random.u8(..12) {
            0..=2 => copied.to_vec(),
            3 | 4 => other_strand(copied),
            5 | 6 => random_from(random, b"ACGT", period).repeat(count / period + 1),
            7 => vec![b"NnA-"[random.usize(..4)]; count],
            8 => random_from(random, b"ACGTacgtUuNRy-* \0\xff", count.min(30)),
            9 => copied.to_ascii_lowercase(),
            _ => random_from(random, b"ACGT", count),
        };
        if span.len() > 100 {
            let edits = random.usize(..=span.len() / 50);
            mutate(random, &mut span, b"ACGT", edits);
        }
        text.extend(span);
    }
    text
}

fn awkward_lines(random: &mut Rng, mut residues: &[u8]) -> Vec<u8> {
    let (mut text, mut width, mut ending, mut number) = (Vec::new(), 60, "\n", 97);
    while !residues.is_empty() {
        number += usize::from(random.bool());
        match random.u16(..200) {
            0 => width = 1 + random.usize(..1 << random.clone().u32(..12)),
            1 => ending = ["\n", "\r\n", "\r"][random.usize(..3)],
            2..=5 => text.extend(
                format!(">contig_{number:03} length={} x{}\x01{ending}", width, random.u8(..3))
                    .bytes(),
            ),
            6 => text.extend(
                ["\n", ";note\n", "\u{feff}>b\n", "some prose, not a header\n"][random.usize(..4)]
                    .bytes(),
            ),
            _ => {}
        }
        text.extend(residues.split_off(..width.min(residues.len())).unwrap());
        text.extend(ending.bytes());
    }
    text
}

#[test]
fn awkward_sequence_cut_anywhere_reads_back() {
    for seed in 0..120 {
        let (mut random, memory, mut earlier) = (Rng::with_seed(seed), Memory::new(), Vec::new());
        for _ in 0..3 {
            earlier = awkward_residues(
                &mut random,
                &earlier,
                if seed % 12 == 0 { 300_000 } else { 10_000 },
            );
            let text = awkward_lines(&mut random, &earlier);
            let start = random.usize(..text.len().min(200));
            memory.store(
                &text[start
                    ..text.len().min(MAX_TEXT).saturating_sub(random.usize(..4)).max(start + 1)],
            );
        }
    }
}

#[test]
fn short_texts_of_the_bytes_that_matter_read_back() {
    let (mut random, memory) = (Rng::with_seed(1), Memory::new());
    for _ in 0..3000 {
        let length = random.usize(1..40);
        memory.store(&random_from(&mut random, b"AACCGGTTacgtUN\n\n\r>09\0\x05\x06\x80", length));
    }
}

#[test]
fn other_bytes_draw_on_each_other_too() {
    let (mut random, memory) = (Rng::with_seed(2), Memory::new());
    let all: Vec<u8> = (0..=255).collect();
    let mut text = random_from(&mut random, &all, 400_000);
    assert!(memory.store(&text) < text.len() + 100);
    mutate(&mut random, &mut text, &all, 40);
    assert!(memory.store(&text) < 1000);
}

#[test]
fn within_a_file_only_long_repeats_of_bytes_become_spans() {
    let spans = |repeat: usize| {
        let (mut random, memory) = (Rng::with_seed(2), Memory::new());
        let all: Vec<u8> = (0..=255).collect();
        let mut text = random_from(&mut random, &all, 100_000);
        text.extend_from_within(1000..1000 + repeat);
        memory.store(&text);
        memory.segments.borrow()[0].0.streams[0].recipe.spans.len()
    };
    assert_eq!([900, 20_000].map(spans), [1, 2]);
}

#[test]
fn a_long_line_of_descent_stays_small_and_within_the_bound_on_hops() {
    let (mut random, memory) = (Rng::with_seed(3), Memory::new());
    let mut bases = random_from(&mut random, b"ACGT", 40_000);
    let mut total = 0;
    for generation in 0..150 {
        total +=
            memory.store(&if generation % 3 == 0 { other_strand(&bases) } else { bases.clone() });
        mutate(&mut random, &mut bases, b"ACGT", 10);
    }
    assert!(total < 10_000 + 150 * 400, "{total}");
    assert!(
        memory.segments.borrow().iter().any(|held| held.0.streams[0]
            .flat_cache
            .flat
            .get()
            .is_some()),
        "no source was flattened"
    );
}

#[test]
fn a_line_of_descent_within_one_segment_stays_within_its_bound() {
    let (mut random, mut text) = (Rng::with_seed(4), Vec::new());
    let mut unit = random_from(&mut random, b"ACGT", 3000);
    for _ in 0..200 {
        text.extend(&unit);
        mutate(&mut random, &mut unit, b"ACGT", 4);
    }
    assert!(Memory::new().store(&text) < text.len() / 30);
}

#[test]
fn numbered_names_cost_almost_nothing() {
    let mut random = Rng::with_seed(5);
    let contigs: Vec<Vec<u8>> =
        (0..2000).map(|index| random_from(&mut random, b"ACGT", 200 + index % 50)).collect();
    let size = |header: &dyn Fn(usize, usize) -> String| {
        let records = contigs
            .iter()
            .enumerate()
            .map(|(index, bases)| [header(index, bases.len()).as_bytes(), bases, b"\n"].concat());
        Memory::new().store(&records.collect::<Vec<_>>().concat())
    };
    assert!(
        size(&|index, length| format!(">NODE_{index:04}_length_{length}\n"))
            < size(&|_, _| ">\n".into()) + 60
    );
}

#[test]
fn a_reader_refuses_too_many_hops_and_cycles() {
    let (bases, memory) = (random_from(&mut Rng::with_seed(6), b"ACGT", 5000), Memory::new());
    memory.store(&bases);
    let copy_of = |file: FileKey| {
        let mut encoded = Encoder::default().encode(&bases, Some(&memory)).unwrap();
        let mut segment = Segment::load(&encoded.head, address(memory.file()), 0).unwrap();
        Arc::get_mut(&mut segment.streams[0]).unwrap().recipe.sources = vec![address(file)];
        encoded.source_files = vec![file];
        memory.segments.borrow_mut().push((Arc::new(segment), encoded));
        memory.read(FileKey(memory.file().0 - 1))
    };
    for hops in 1..=u64::from(MAX_HOPS) {
        assert!(copy_of(FileKey(hops)).unwrap() == bases);
    }
    assert_eq!(copy_of(FileKey(memory.file().0 - 1)).unwrap_err().kind(), ErrorKind::Damaged);
    assert_eq!(copy_of(memory.file()).unwrap_err().kind(), ErrorKind::Damaged);
}

#[test]
fn a_replaced_source_is_an_error_and_not_wrong_text() {
    let (mut random, memory, other) = (Rng::with_seed(7), Memory::new(), Memory::new());
    let bases = random_from(&mut random, b"ACGT", 5000);
    memory.store(&bases);
    memory.store(&bases);
    other.store(&random_from(&mut random, b"ACGT", 5000));
    memory.segments.borrow_mut()[0] = other.segments.borrow_mut().remove(0);
    assert_eq!(memory.read(FileKey(2)).unwrap_err().kind(), ErrorKind::Damaged);
}
#[test]
fn a_relative_costs_little_in_each_annotated_format() {
    let mut random = Random(1);
    let first = Strain::new(&mut random, 300);
    let relative = first.relative(&mut random);
    for (first, relative) in first.annotated_texts().into_iter().zip(relative.annotated_texts()) {
        let memory = Memory::new();
        memory.store(first.as_bytes());
        // Coding each gene's tag or coordinates anew would take more than this.
        let size = memory.store(relative.as_bytes());
        assert!(size < 300 * 3, "{size} bytes for {}", &relative[..30]);
    }
}

#[test]
fn bases_and_proteins_match_whatever_their_layout() {
    let strain = Strain::new(&mut Random(2), 300);
    let alone = |text: &str| Memory::new().store(text.as_bytes());
    let after = |first: &str, second: &str| {
        let memory = Memory::new();
        memory.store(first.as_bytes());
        memory.store(second.as_bytes())
    };
    let (fasta, proteins) = (strain.fasta(), strain.proteins());
    for text in [strain.genbank(), strain.embl(), strain.gff()] {
        assert!(after(&text, &fasta) < 200);
        assert!(after(&fasta, &text) < alone(&text) - alone(&fasta) + 200);
    }
    assert!(after(&strain.genbank(), &proteins) < alone(&proteins) / 4);
}

#[test]
fn gaps_cost_little_and_leave_the_bases_to_match() {
    let (text, memory) = (alignment(&mut Random(3), 200, 4000), Memory::new());
    let size = memory.store(text.as_bytes());
    assert!(size < text.len() / 60, "{size}");
    let first_record = text.split('>').nth(1).unwrap().replace(['-', '.', '\n'], "");
    assert!(
        memory.store(format!(">a\n{}\n", &first_record[8..]).as_bytes()) < first_record.len() / 16
    );
}

#[test]
fn a_segment_lists_the_sources_of_both_streams_and_is_indexed_again_with_both() {
    let (strain, memory) = (Strain::new(&mut Random(4), 100), Memory::new());
    memory.store(strain.fasta().as_bytes());
    memory.store(strain.proteins().as_bytes());
    memory.store(strain.genbank().as_bytes());
    let (segment, named) = memory
        .segments
        .borrow()
        .last()
        .map(|held| (held.0.clone(), held.1.source_files.clone()))
        .unwrap();
    assert_eq!(named, [FileKey(1), FileKey(2)]);
    assert_eq!(segment.source_files().collect::<Vec<_>>(), named);
    assert_eq!(segment.sources().collect::<Vec<_>>(), [1, 2].map(|file| address(FileKey(file))));

    let (text, memory) = (strain.genbank(), Memory::new());
    memory.store(text.as_bytes());
    *memory.rule_index.write() = RuleIndex::new(64 << 20).unwrap();
    Encoder::default().reindex(address(FileKey(1)), &memory).unwrap();
    assert!(memory.store(text.as_bytes()) < 100);
}

#[test]
fn the_costs_and_the_body_account_for_a_record() {
    let mut random = Random(5);
    for text in [Strain::new(&mut random, 200).genbank(), alignment(&mut random, 100, 3000)] {
        let (memory, mut costs) = (Memory::new(), Costs::default());
        let size = memory.store(text.as_bytes());
        let (segment, encoded) = &memory.segments.borrow()[0];
        costs.add(&encoded.head).unwrap();
        let named = costs.by_name().map(|(_, bytes)| bytes as usize).sum::<usize>();
        assert!((named..named + 70).contains(&size), "{named} of {size}");
        assert_eq!(segment.body(), 0..encoded.body.len() as u64);
    }
}

#[test]
fn a_record_of_the_first_form_reads_and_serves_as_a_source() {
    // As version 0.1.0 wrote it. Its header has bytes that the second form takes for marks.
    const HEAD: &[u8] = b"\
        \x01\x81\x10\xd4\xf4\x48\x61\x05\x04\x0d\x1e\xc2\x40\x0f\x0e\x3e\x61\x31\x20\xc3\xa9\x05\
        \x0a\x00\x3e\x61\x02\x0a\x00\x0a\x0e\x47\x73\x7b\xde\xb0\x8d\x7c\x50\x6f\x7c\xe5\x70\x93\
        \x3c\x78\x04\x05\x14\x2b\x4f\x7a\x9b\xaf\x70\xa8\xe5\x16\xb8\xe1\x3b\x6e\x39\xbf\x6b\x2c\
        \x56\x6a\x80\xff\x2d\x30\x18\x48\x56\x14\x2c\x0e\x88\xca\x8b\x99\xf4\xdd\x16\xf3\xf2\x5a\
        \x18\x58\x3d\xf4\xe1\xb7\x8d\x30\x7b\xb5\x8f\xc0\x9f\x27\xb4\xd7\x23\x0c\x07\xc8\x7d\x85\
        \x70\x16\x3f\xb8\x9a\x41\xa7\x57\x7d\xa9\x00\x82\xdd\x38\xf3\x87\x37\xd3\xbf\x12\x1a\xaf\
        \x57\x61\x12\x74\x09\x6a\x4a\x91\x9f\xe0\x7c\x9e\xfa\x4b\x38\x9a\xc8\xdb\xf3\xda\x77\xc4\
        \x63\x84\x10\x3a\x99\xf9\xdb\x5b\x8c\xfe\x68\xe4\x7c\xe5\x70\x93\x3c\x78\x04\x05\x14\x2b\
        \x4f\x7a\x9b\xaf\x70\xa8\xe5\x16\xb8\xe1\x3b\x6e\x39\xbf\x6b\x2c\x56\x6a\x80\xff\x2d\x30\
        \x18\x48\x56\x14\x2c\x0e\x88\xca\x8b\x99\xf4\xdd\x16\xf3\xf2\x5a\x18\x58\x3d\xf4\xe1\xb7\
        \x8d\x30\x7b\xb5\x8f\xc0\x9f\x27\xb4\xd7\x23\x0c\x07\xc8\x7d\x85\x70\x16\x3f\xb8\x9a\x07\
        \x9d\x5e\xf5\xa5\x02\x08\x76\xe3\xcc\x1f\xde\x4c\xff\x4a\x68\xbc\x5e\x85\x49\xd0\x25\xa8\
        \x29\x45\x7e\x82\xf3\x79\xea\x2f\xe1\x68\x22\x6f\xcf\x6b\xdf\x11\x8f\x11\x42\xe8\x64\xe6\
        \x6f\x6f\x31\xfa\xa3\x01";
    let memory = Memory::new();
    let file = memory.add(Encoded { head: HEAD.into(), body: vec![], source_files: vec![] });
    let text = String::from_utf8(memory.read(file).unwrap()).unwrap();
    assert!(text.starts_with(">a1 \u{e9}\x05\n") && text.contains("NNNNNacgt\n>a2\n"));
    Encoder::default().reindex(address(file), &memory).unwrap();
    memory.store(text.as_bytes());
    assert_eq!(memory.segments.borrow()[1].1.source_files, [file]);
}

#[test]
fn literals_shrink_by_their_composition_or_by_their_runs() {
    let biased = random_from(&mut Rng::with_seed(11), b"AAACGTTT", 400_000);
    // Its entropy is 1.81 bits a base.
    assert!(Memory::new().store(&biased) < 400_000 * 184 / 800);
    assert!(Memory::new().store(&vec![b'A'; MAX_TEXT]) < 400);
}

#[test]
fn a_mosaic_of_two_relatives_changes_between_them_at_round_lengths() {
    let (mut random, memory) = (Rng::with_seed(8), Memory::new());
    let first = random_from(&mut random, b"ACGT", 400_000);
    let mut second = first.clone();
    for base in second.iter_mut().step_by(701) {
        *base = if *base == b'A' { b'G' } else { b'A' };
    }
    let parts = (0..20).flat_map(|part| &[&first, &second][part % 2][20_000 * part..][..20_000]);
    for text in [&first, &second, &parts.copied().collect()] {
        memory.store(text);
    }
    let segment = memory.segment(address(FileKey(3))).unwrap();
    let recipe = &segment.streams[0].recipe;
    let is_round = |(_, text): &(_, std::ops::Range<u32>)| (text.len() + 1).is_multiple_of(256);
    assert_eq!(recipe.patches.len(), 0);
    assert_eq!((recipe.spans.len(), recipe.placed_spans().filter(is_round).count()), (20, 19));
}

#[test]
fn sorted_contigs_in_a_series_cost_little_more_than_their_bases() {
    let (mut random, memory) = (Rng::with_seed(9), Memory::new());
    let bases = random_from(&mut random, b"ACGT", 900_000);
    memory.store(&bases);
    let (mut rest, mut text) = (&bases[..], Vec::new());
    for number in 0..600 {
        let contig = rest.split_off(..2000 - 2 * number - random.usize(..2)).unwrap();
        text.extend([format!(">run_20240131.{number}\n").as_bytes(), contig, b"\n"].concat());
    }
    let size = memory.store(&text);
    assert!(size < 600 / 2, "{size}");
}

#[test]
fn a_relative_costs_about_the_same_once_the_rule_index_has_been_thinned() {
    let mut random = Rng::with_seed(10);
    let mut texts = vec![random_from(&mut random, b"ACGT", 300_000)];
    for edits in [6000, 300, 9000] {
        let mut next = texts[texts.len() - 1].clone();
        mutate(&mut random, &mut next, b"ACGT", edits);
        texts.push(next);
    }
    // Short spans in a new order, each of which needs a rule of its own to be found.
    let mut spans: Vec<&[u8]> = texts[3].chunks(400).collect();
    random.shuffle(&mut spans);
    let size = |is_thinned: bool| {
        let memory = Memory::new();
        for text in &texts[..3] {
            memory.store(text);
        }
        if is_thinned {
            let thinned = memory.rule_index.write().thinned_copy(64 << 20);
            *memory.rule_index.write() = thinned;
        }
        memory.store(&spans.concat())
    };
    let [whole, thinned] = [false, true].map(size);
    assert!(thinned < whole * 103 / 100, "{thinned} against {whole}");
}

#[test]
fn five_times_as_many_segments_as_slots_cost_under_a_tenth_more() {
    const SLOTS: usize = 128;
    let size = |slots: usize| {
        let mut random = Rng::with_seed(12);
        let memory = Memory::new();
        *memory.rule_index.write() = RuleIndex::new(64 << 20).unwrap().with_slot_limit(slots);
        let mut species: Vec<Vec<Vec<u8>>> = Vec::new();
        let mut size = 0;
        for number in 0..5 * SLOTS {
            if number % 32 == 0 {
                species.push(vec![random_from(&mut random, b"ACGT", 8000)]);
            }
            let count = species.len();
            let strains = &mut species[random.usize(..count)];
            let mut strain = random.choice(&*strains).unwrap().clone();
            mutate(&mut random, &mut strain, b"ACGT", 4);
            size += memory.store(&strain);
            strains.push(strain);
        }
        size
    };
    let [ample, short] = [8 * SLOTS, SLOTS].map(size);
    assert!(short < ample * 110 / 100, "{short} against {ample}");
}

#[test]
fn a_source_is_followed_from_where_its_match_begins_and_not_from_its_first_leaf() {
    let mut random = Rng::with_seed(13);
    let first = random_from(&mut random, b"ACGT", 200_000);
    let mut second = first.clone();
    for base in second.iter_mut().skip(100_000).step_by(2003) {
        *base = if *base == b'A' { b'G' } else { b'A' };
    }
    let memory = Memory::new();
    memory.store(&first);
    memory.store(&second);
    // The index knows only the start of the first text, and the end of the second.
    *memory.rule_index.write() = RuleIndex::new(64 << 20).unwrap();
    for (file, known) in [(1, 0..90_000), (2, 109_000..200_000)] {
        let mut masked = vec![0; known.start];
        masked.extend(second[known].iter().map(|letter| (letter >> 1 ^ letter >> 2) & 3));
        let mut finder = seed::Finder::default();
        finder.find(&masked, Alphabet::Bases, &memory.rule_index, 0, Effort::Usual);
        finder.new_rules.insert_into(&memory.rule_index, address(FileKey(file)));
    }

    memory.store(&second);
    let patches = memory.segment(address(FileKey(3))).unwrap().streams[0].recipe.patches.len();
    assert_eq!(patches, 0, "five differences from the first text lie before the first leaf");
}
