//! The library gives the residues that a file was made of, however its lines lie.

use std::io::Write;

use fastrand::Rng;
use folcafs::{Fasta, Method, Store, Writer};

use crate::support::{MIB, TestStore, Workplace, assert_same, fasta, mutated, random_bases, text};

type Records = Vec<(String, Vec<u8>)>;

fn stored(store: &TestStore, name: &str, file: &[u8]) -> Fasta {
    let mut writer = Writer::create(store.at(name), Method::Span).unwrap();
    writer.write_all(file).unwrap();
    writer.finish().unwrap();
    Fasta::open(store.at(name)).unwrap()
}

#[track_caller]
fn assert_holds(fasta: &Fasta, records: &Records, what: &str) {
    let random = &mut Rng::with_seed(7);
    let names: Vec<String> = fasta.references().iter().map(|it| text(it.name())).collect();
    assert_eq!(names, records.iter().map(|it| it.0.clone()).collect::<Vec<_>>(), "{what}");
    for (name, residues) in records {
        assert_eq!(fasta.reference(name).unwrap().length(), residues.len() as u64, "{what}");
        assert_same(&fasta.fetch(name, ..).unwrap(), residues, what);
        for _ in 0..30 {
            let start = random.usize(..residues.len());
            let most = *random.choice(&[3, 200, 9000]).unwrap();
            let end = start + random.usize(..most);
            let found = fasta.fetch(name, start as u64..end as u64).unwrap();
            assert_same(&found, &residues[start..end.min(residues.len())], what);
        }
    }
}

#[test]
fn ragged_lines_blank_lines_comments_and_white_space_hold_no_residue() {
    let store = TestStore::new();
    for seed in 0..40 {
        let random = &mut Rng::with_seed(seed);
        let ending = *random.choice(&["\n", "\r\n", "\r", "\r\r\n", "\n\n"]).unwrap();
        let oddness = *random.choice(&[1, 30, 3000]).unwrap();
        let mut file = String::new();
        let mut records = Records::new();
        for number in 0..random.u64(1..6) {
            let most = if seed % 10 == 0 { MIB } else { 30_000 };
            let residues = random_bases(seed + number, random.usize(1..most));
            let before = *random.choice(&["", "", "\u{feff}", " "]).unwrap();
            file.extend([before, &format!(">r{number} ACGT"), ending]);
            let mut rest = &residues[..];
            while !rest.is_empty() {
                let is_odd = random.usize(..oddness) == 0;
                let width = if is_odd { random.usize(1..120) } else { 60 };
                file += &text(rest.split_off(..width.min(rest.len())).unwrap());
                let odd_ends = ["", "", "", "", "\n", "\n;ACGT", "\n#ACGT", " ", "\t\u{a0}"];
                let ends = if is_odd { &odd_ends[..4 + seed as usize % 6] } else { &[""][..] };
                file.extend([*random.choice(ends).unwrap(), ending]);
            }
            records.push((format!("r{number}"), residues));
        }
        let file = if random.bool() { file.trim_end() } else { &file };
        let fasta = stored(&store, &seed.to_string(), file.as_bytes());
        assert_holds(&fasta, &records, &format!("seed {seed}"));
    }
}

#[test]
fn a_ragged_record_has_no_line_lengths_in_the_index() {
    let store = TestStore::new();
    store.put("t", b">even\nACG\nAC\n>longer\nAC\nACG\n>shorter\nACG\nA\nACG\n>blank\nAC\n\nAC\n");
    let output = store.folcafs("faidx t").output().unwrap();
    let expected = "even 5 6 3 4\nlonger 5 21 0 0\nshorter 7 37 0 0\nblank 4 54 0 0\n";
    assert_eq!(text(&output.stdout).replace('\t', " "), expected);
    assert!(output.status.success() && text(&output.stderr).contains("\"longer\" have ragged"));
}

#[test]
fn a_segment_may_start_anywhere_in_a_line_of_any_kind() {
    let store = TestStore::new();
    let bases = text(&random_bases(1, MIB));
    // Each has the name and the start of the second record, and what the first gains.
    let middles = [
        ("\n>name|GATTACA\n", "nameGATTACA", "", ""),
        ("\n>name GATTACA|GATTACA\r\n", "name", "", ""),
        ("\n>|name\nAC", "name", "AC", ""),
        ("\n>name\r|\nAC", "name", "AC", ""),
        ("\n>name\r|AC", "name", "AC", ""),
        ("GAT|\n>name\n", "name", "", "GAT"),
        ("GAT\n|>name\n", "name", "", "GAT"),
        ("GAT\r|\nTACA\r\n>name\n", "name", "", "GATTACA"),
        ("GAT|>TACA\n>name\n", "name", "", "GAT>TACA"),
        ("\n;a comment |GATTACA\nAC\n>name\n", "name", "", "AC"),
    ];
    for (number, (middle, name, second, gained)) in middles.into_iter().enumerate() {
        let (before, after) = middle.split_once('|').unwrap();
        let first = &bases[..MIB - 3 - before.len()];
        let file = format!(">r\n{first}{before}{after}{}\n", &bases[..9000]);
        let records = vec![
            ("r".into(), format!("{first}{gained}").into()),
            (name.into(), format!("{second}{}", &bases[..9000]).into()),
        ];
        assert_holds(&stored(&store, &number.to_string(), file.as_bytes()), &records, middle);
    }
}

#[test]
fn the_index_and_a_region_need_no_other_bases_and_damage_is_never_served() {
    let store = TestStore::new();
    let bases = random_bases(1, 900_000);
    store.put("t", &fasta("chr", &bases));
    store.ok("compress t");
    // The blocks of literals take nearly all of the file: 16 KiB for each 64 Ki bases.
    let mut damaged = store.get("t.folca");
    for at in (5000..damaged.len() - 5000).step_by(5000).filter(|at| !(14_000..36_000).contains(at))
    {
        damaged[at] ^= 1;
    }
    store.put("t.folca", &damaged);
    assert_eq!(store.ok("faidx t.folca"), b"chr\t900000\t5\t60\t61\n");
    let fasta = Fasta::open(store.at("t.folca")).unwrap();
    // Its block of text also has bases of the first block of literals.
    assert_eq!(fasta.fetch("chr", 90_000..91_000).unwrap(), bases[90_000..91_000]);
    let error = fasta.fetch("chr", 500_000..500_010).unwrap_err();
    assert_eq!(error.kind(), folcafs::ErrorKind::Damaged, "{error}");
}

#[test]
fn a_file_among_other_sources_than_its_own_gives_an_error_and_no_bases() {
    let [own, other] = [1, 2].map(|seed| {
        let store = TestStore::new();
        let bases = random_bases(seed, 300_000);
        store.put("plain/a", &fasta("chr", &bases));
        store.put("plain/b", &fasta("chr", &mutated(&bases, 1, 5000)));
        store.ok("import plain/. backing --parity 0");
        store
    });
    let region = "faidx backing/b.folca chr:200001-200100";
    assert_eq!(own.ok(region), own.ok("faidx plain/b chr:200001-200100"));
    other.put("backing/stranger.folca", &own.get("backing/b.folca"));
    other.refuses(
        &region.replace("b.folca", "stranger.folca"),
        1,
        &["not the one that was drawn on"],
    );
}

#[test]
fn threads_share_a_fasta_of_a_store() {
    let store = TestStore::new();
    let bases = random_bases(1, 300_000);
    let relative = mutated(&bases, 1, 500);
    store.put("plain/a", &fasta("chr", &bases));
    store.put("plain/b", &fasta("chr", &relative));
    store.ok("import plain/. backing");
    let fasta = Fasta::new(Store::open(&store.backing).unwrap().reader("b").unwrap()).unwrap();
    let records = vec![("chr".into(), relative)];
    std::thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| assert_holds(&fasta, &records, "a relative"));
        }
    });
    assert_eq!(fasta.fetch("chr", 5..=6).unwrap(), records[0].1[5..7]);
    assert_eq!(fasta.fetch("chr", u64::MAX..).unwrap(), b"");
    let missing = fasta.fetch("other", ..).unwrap_err().to_string();
    assert_eq!(missing, "b: it has no sequence named \"other\"");
}
