//! What `tests/fuzz` runs: each parser on any bytes, and seeds that get deep into it.
//!
//! A target may fail with an error. It must not panic, hang or take much memory.

#![allow(clippy::missing_panics_doc)]

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::sync::{Arc, LazyLock};

use crate::codec::entropy::bases::{Compressor, Model, decompress};
use crate::codec::gzip::fuzzing as gzip;
use crate::codec::layout::samples::{Random, Strain, alignment};
use crate::codec::layout::{Kind, uncoded};
use crate::codec::span::{Block, Encoder, Resolver, Segment, SegmentLoader, Sources};
use crate::codec::{BLOCK, Method, paper};
use crate::error::{Error, Result};
use crate::folca::rule_index::{LockedRules, RuleIndex};
use crate::format::HEADER_BYTES;
use crate::ids::FileKey;
use crate::ids::{Address, RecordOffset};
use crate::store::budget::Budget;
use crate::store::dictionary::saved_rules;
use crate::store::pack::fuzzing as pack;
use crate::store::{Backing, Engine, Settings, StoredFile};
use crate::wire::{Put, Take};

/// One parser under test.
pub struct Target {
    /// What `tests/fuzz/run` calls it.
    pub name: &'static str,
    /// Takes one input.
    pub run: fn(&[u8]) -> Result<()>,
    /// Makes inputs that `run` accepts.
    pub seeds: fn() -> Vec<Vec<u8>>,
}

/// All the targets.
pub static TARGETS: &[Target] = &[
    Target { name: "container", run: container, seeds: container_seeds },
    Target { name: "catalogue", run: pack::read, seeds: pack::seeds },
    Target { name: "span", run: span, seeds: span_seeds },
    Target { name: "bases", run: packed_bases, seeds: packed_bases_seeds },
    Target { name: "paper", run: paper, seeds: paper_seeds },
    Target { name: "dictionary", run: dictionary, seeds: dictionary_seeds },
    Target {
        name: "gzip",
        run: |input| {
            gzip::write(input);
            Ok(())
        },
        seeds: || gzip::write_seeds(&texts()[0][0]),
    },
    Target {
        name: "gzip-reconstruction",
        run: gzip::read,
        seeds: || gzip::read_seeds(&texts()[0][0]),
    },
    Target {
        name: "archive",
        run: |input| {
            gzip::write_archive(input);
            Ok(())
        },
        seeds: || gzip::write_archive_seeds(&bases(1, 3000)),
    },
    Target {
        name: "archive-head",
        run: gzip::read_archive,
        seeds: || gzip::read_archive_seeds(&bases(1, 3000)),
    },
    Target { name: "fasta", run: two_texts, seeds: || pair_seeds(texts()) },
    Target { name: "aligned", run: two_texts, seeds: || pair_seeds(aligned_texts()) },
    Target { name: "annotated", run: two_texts, seeds: || pair_seeds(annotated_texts()) },
    Target {
        name: "fasta-parts",
        run: |parts| uncoded::join(Kind::Fasta, parts).map(drop),
        seeds: || parts_seeds(Kind::Fasta, &texts()),
    },
    Target {
        name: "aligned-parts",
        run: |parts| uncoded::join(Kind::Aligned, parts).map(drop),
        seeds: || parts_seeds(Kind::Aligned, &aligned_texts()),
    },
    Target {
        name: "annotated-parts",
        run: |parts| uncoded::join(Kind::Annotated, parts).map(drop),
        seeds: || parts_seeds(Kind::Annotated, &annotated_texts()),
    },
];

const TABLE_BYTES: usize = 64 << 10;
const PAPER_METHODS: [Method; 4] = [
    Method::Plain,
    Method::Freq { rules: 1024, vacancy: 30.0 },
    Method::Lossy { interval: 1024 },
    Method::Block { interval: 1024 },
];

fn bases(seed: u64, length: u64) -> Vec<u8> {
    let hash = |at: u64| twox_hash::XxHash3_64::oneshot_with_seed(seed, &at.to_le_bytes());
    (0..length).map(|at| b"ACGT"[hash(at) as usize % 4]).collect()
}

/// Pairs of related texts, which between them use every part of the span form.
fn texts() -> Vec<[Vec<u8>; 2]> {
    let wrap = |bases: &[u8], ending: &str| {
        let lines = bases.chunks(60).flat_map(|line| [line, ending.as_bytes()].concat());
        format!(">chr1 sample{ending}").bytes().chain(lines).collect::<Vec<u8>>()
    };
    let first = bases(1, 4500);
    let edited =
        [&first[..900], b"T", &first[901..2000], b"GGA", &first[2000..3000], &first[3004..]];
    let other_strand: Vec<u8> =
        first.iter().rev().map(|base| b"TGAC"[usize::from(base >> 1 & 3)]).collect();
    let odd = [&first[..300], b"NNNNNNRYacgtnacguUU", &first[..77].repeat(40), &first[..900]];
    let prose: Vec<u8> = first.iter().zip(bases(2, 4500)).map(|(a, b)| a / 2 + b / 3).collect();
    vec![
        [wrap(&first, "\n"), wrap(&edited.concat(), "\n")],
        [first.clone(), wrap(&other_strand, "\r\n")],
        [wrap(&odd.concat(), "\n"), wrap(&first[..200], "\r").repeat(5)],
        [prose.clone(), [&prose[..2500], b"\0\xff", &prose[2400..]].concat()],
    ]
}

fn aligned_texts() -> Vec<[Vec<u8>; 2]> {
    let pair = |seed| [6, 8].map(|records| alignment(&mut Random(seed), records, 500).into_bytes());
    (0..4).map(pair).collect()
}

fn annotated_texts() -> Vec<[Vec<u8>; 2]> {
    let mut random = Random(1);
    let first = Strain::new(&mut random, 3);
    let pairs =
        first.annotated_texts().into_iter().zip(first.relative(&mut random).annotated_texts());
    pairs.map(|(first, second)| [first.into(), second.replace('\n', "\r\n").into()]).collect()
}

fn in_memory(bytes: &[u8]) -> Result<File> {
    let file = File::from(rustix::fs::memfd_create("input", rustix::fs::MemfdFlags::CLOEXEC)?);
    file.write_all_at(bytes, 0)?;
    Ok(file)
}

fn settings(method: Method) -> Settings {
    let restart = (method != Method::Span).then_some(4096);
    Settings { method, restart, memory: 64 << 20, cache_directory: None, ..Settings::default() }
}

/// Opens a `.folca` file, reads the start of each stretch of data, and changes it.
fn container(input: &[u8]) -> Result<()> {
    static ENGINE: LazyLock<Arc<Engine>> = LazyLock::new(|| {
        let no_store = Backing::open_to_read("/".as_ref()).unwrap();
        Engine::for_mount(no_store, settings(Method::Span)).unwrap()
    });
    let backing = in_memory(input)?;
    let file = StoredFile::open(&ENGINE, backing.try_clone()?)?;
    let size = file.size();
    let mut offset = 0;
    for _ in 0..8 {
        let Ok(Some(start)) = file.next_data(offset) else { break };
        let _ = file.read(start, 4096);
        offset = start.saturating_add(file.segment_size());
    }
    let _ = file.next_hole(0);
    // A grammar of a few bytes may rightly stand for terabytes, which a change would store again.
    if size > 1 << 21 && file.segment_size() > 1 << 20 {
        return Ok(());
    }
    let at = size.min(100);
    file.write(Some(at), b"GATTACA")?;
    file.truncate((size / 2).max(at + 7))?;
    file.flush()?;
    let _ = StoredFile::open(&ENGINE, backing)?.read(at, 7)?;
    Ok(())
}

fn container_seeds() -> Vec<Vec<u8>> {
    let mut seeds = Vec::new();
    for (method, far) in [(Method::Span, 0), (Method::Span, 1 << 40), (Method::Plain, 1 << 21)] {
        let engine = Engine::new(None, settings(method)).unwrap();
        for [first, second] in texts() {
            let backing = in_memory(&[]).unwrap();
            let file = StoredFile::create(&engine, backing.try_clone().unwrap()).unwrap();
            for (offset, text) in [(0, &first), (far, &second), (10, &second[..50].to_vec())] {
                file.write(Some(offset), text).and_then(|()| file.flush()).unwrap();
            }
            seeds.push(std::fs::read(crate::system::path_of(&backing)).unwrap());
        }
    }
    // Records with others nested in them.
    let engine = Engine::new(None, settings(Method::Span)).unwrap();
    let text = bases(1, 500);
    for writes in
        [vec![gzip::gzipped(&text, 6).repeat(3)], vec![text.repeat(140), text.clone(), text]]
    {
        let backing = in_memory(&[]).unwrap();
        let file = StoredFile::create(&engine, backing.try_clone().unwrap()).unwrap();
        writes
            .iter()
            .try_for_each(|text| file.write(None, text).and_then(|()| file.flush()))
            .unwrap();
        seeds.push(std::fs::read(crate::system::path_of(&backing)).unwrap());
    }
    seeds
}

/// Span segments as heads and bodies. Any file number leads to these, so cycles are easy to make.
struct Segments {
    parts: Vec<(Vec<u8>, Vec<u8>)>,
    places: LockedRules,
}

impl Segments {
    fn new() -> Result<Self> {
        Ok(Self { parts: Vec::new(), places: LockedRules::new(RuleIndex::new(TABLE_BYTES)?) })
    }

    fn address(index: usize) -> Address {
        Address { file: FileKey(1), offset: RecordOffset(HEADER_BYTES + index as u64) }
    }

    fn at(&self, address: Address) -> Result<&(Vec<u8>, Vec<u8>)> {
        let index = address.offset.0.wrapping_sub(HEADER_BYTES) as usize;
        self.parts.get(index).ok_or_else(|| Error::damaged("no segment lies there"))
    }

    fn text(&self, index: usize) -> Result<Vec<u8>> {
        let (_, rendering) = Segment::load_to_render(&self.parts[index].0, Address::default(), 0)?;
        let mut resolver = Resolver::new(self);
        let mut block = Vec::new();
        let mut text = Vec::new();
        for number in 0..rendering.text_length.div_ceil(BLOCK) {
            resolver.read_block(Self::address(index), &rendering, number, &mut block)?;
            text.extend(&block);
        }
        Ok(text)
    }

    /// Stores `text`, which must then read back.
    fn add(&mut self, text: &[u8]) {
        thread_local!(static ENCODER: std::cell::RefCell<Encoder> = std::cell::RefCell::default());
        let index = self.parts.len();
        ENCODER.with_borrow_mut(|encoder| {
            let encoded = encoder.encode(text, Some(self)).unwrap();
            encoder.new_rules().insert_into(&self.places, Self::address(index));
            self.parts.push((encoded.head, encoded.body));
        });
        assert!(self.text(index).unwrap() == text, "the text did not come back");
    }
}

impl SegmentLoader for Segments {
    fn segment(&self, address: Address) -> Result<Arc<Segment>> {
        Segment::load(&self.at(address)?.0, address, 0).map(Arc::new)
    }

    fn literals(&self, segment: &Segment, block: &Block) -> Result<Arc<Vec<u8>>> {
        let range = block.bytes.start as usize..block.bytes.end as usize;
        let stored = self.at(segment.address)?.1.get(range);
        block.open(stored.ok_or_else(|| Error::damaged("cut short"))?.to_vec()).map(Arc::new)
    }

    fn has_grown(&self, _: &Arc<Segment>) {}

    fn holding_limit(&self) -> usize {
        64 << 20
    }
}

impl Sources for Segments {
    fn rule_index(&self) -> &LockedRules {
        &self.places
    }

    fn file(&self) -> FileKey {
        FileKey(1)
    }

    fn salt(&self) -> u64 {
        0
    }

    fn may_draw_on(&self, _: FileKey) -> bool {
        true
    }
}

fn span(mut input: &[u8]) -> Result<()> {
    let mut segments = Segments::new()?;
    while !input.is_empty() && segments.parts.len() < 3 {
        segments.parts.push((input.take_section()?.to_vec(), input.take_section()?.to_vec()));
    }
    let read: Vec<_> = (0..segments.parts.len()).map(|at| segments.text(at).map(drop)).collect();
    read.into_iter().collect()
}

fn span_seeds() -> Vec<Vec<u8>> {
    let seed = |pair: [Vec<u8>; 2]| {
        let mut segments = Segments::new().unwrap();
        let mut seed = Vec::new();
        for text in pair {
            segments.add(&text);
        }
        for (head, body) in &segments.parts {
            seed.put_section(head);
            seed.put_section(body);
        }
        seed
    };
    [texts(), aligned_texts(), annotated_texts()].into_iter().flatten().map(seed).collect()
}

/// Any bytes come back as packed bases. Then they are read as a model and a stored block.
fn packed_bases(mut input: &[u8]) -> Result<()> {
    let blocks = [input];
    let compressor = Compressor::new(&blocks);
    if let Some(stored) = compressor.compress(0) {
        assert!(decompress(&compressor.model, &stored, input.len()).unwrap() == input);
    }
    let model = Model::take(&mut input)?;
    let length = input.take_at_most(16 << 10)?;
    decompress(&model, input, length).map(drop)
}

fn packed_bases_seeds() -> Vec<Vec<u8>> {
    let seed = |length| {
        let packed: Vec<u8> = bases(3, length).iter().map(|letter| letter & 0x11).collect();
        let blocks = [&packed[..]];
        let compressor = Compressor::new(&blocks);
        let mut seed = compressor.model.bytes().to_vec();
        seed.put_number(length);
        [seed, compressor.compress(0).unwrap()].concat()
    };
    [1000, 3000].map(seed).into()
}

fn paper(mut input: &[u8]) -> Result<()> {
    let method = Method::load(&mut input)?;
    let length = input.take_number()?;
    let mut decoder = paper::Decoder::new(method, input, length, 8 << 20)?;
    let mut text = [0; 4096];
    for _ in 0..64 {
        if decoder.read(&mut text)? == 0 {
            break;
        }
    }
    Ok(())
}

fn paper_seeds() -> Vec<Vec<u8>> {
    let seed = |method: Method, text: &[u8]| {
        let mut seed = Vec::new();
        method.store(&mut seed);
        seed.put_number(text.len() as u64);
        let mut encoder = paper::Encoder::new(method, seed).unwrap();
        encoder.write(text).and_then(|()| encoder.finish()).unwrap()
    };
    let all_methods = |[text, _]: [Vec<u8>; 2]| PAPER_METHODS.map(|method| seed(method, &text));
    texts().into_iter().flat_map(all_methods).collect()
}

/// Whatever a saved dictionary holds, text that is encoded with it comes back.
fn dictionary(input: &[u8]) -> Result<()> {
    static PAIR: LazyLock<[Vec<u8>; 2]> = LazyLock::new(|| texts().swap_remove(0));
    let mut places = saved_rules(&in_memory(input)?, TABLE_BYTES)?;
    // As a store does, which has numbers of 32 bits only.
    places.keep_files(|file| file.number().is_some());
    let mut segments = Segments { parts: Vec::new(), places: LockedRules::new(places) };
    for text in &*PAIR {
        segments.add(text);
    }
    segments.places.write().forget(FileKey(1));
    Ok(())
}

fn dictionary_seeds() -> Vec<Vec<u8>> {
    let [store, cache] = [(); 2].map(|()| tempfile::tempdir().unwrap());
    let cache_directory = Some(cache.path().to_owned());
    let settings =
        Settings { cache_directory, share: crate::store::Share::All, ..settings(Method::Span) };
    let budget = Budget { dictionary: TABLE_BYTES, ..Budget::new(&settings).unwrap() };
    let engine =
        Engine::build(Some(Backing::open_to_write(store.path()).unwrap()), budget, settings, true)
            .unwrap();
    let backing = File::create_new(store.path().join("seed.folca")).unwrap();
    let file = StoredFile::create(&engine, backing).unwrap();
    file.write(None, &texts()[0][0]).and_then(|()| file.flush()).unwrap();
    engine.stop(true).unwrap();
    let saved = cache.path().read_dir().unwrap();
    saved.map(|entry| std::fs::read(entry.unwrap().path()).unwrap()).collect()
}

/// Any two texts come back from the split, the search and the join.
fn two_texts(mut input: &[u8]) -> Result<()> {
    let first = input.take_section()?;
    let mut segments = Segments::new()?;
    [first, input].iter().filter(|text| !text.is_empty()).for_each(|text| segments.add(text));
    Ok(())
}

fn pair_seeds(pairs: Vec<[Vec<u8>; 2]>) -> Vec<Vec<u8>> {
    let seed = |first: &[u8], second: &[u8]| {
        let mut seed = Vec::new();
        seed.put_section(first);
        [&seed, second].concat()
    };
    let long_and_short =
        |[a, b]: [Vec<u8>; 2]| [seed(&a, &b), seed(&a[..a.len() / 8], &b[..b.len() / 8])];
    pairs.into_iter().flat_map(long_and_short).collect()
}

/// The parts of those texts that get the layout `kind`.
fn parts_seeds(kind: Kind, pairs: &[[Vec<u8>; 2]]) -> Vec<Vec<u8>> {
    let splits = pairs.iter().flatten().map(|text| uncoded::split(text).unwrap());
    splits.filter(|split| split.0 == kind).map(|split| split.1).collect()
}

#[test]
fn every_target_accepts_its_seeds() {
    for target in TARGETS {
        let seeds = (target.seeds)();
        assert!(!seeds.is_empty(), "{} has no seeds", target.name);
        for seed in seeds {
            (target.run)(&seed).unwrap_or_else(|error| panic!("{}: {error}", target.name));
        }
    }
}
