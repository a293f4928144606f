//! The same output and exit code as `samtools faidx`.

use std::fmt::Write;
use std::process::{Command, Output};

use fastrand::Rng;

use crate::support::{
    MIB, TestStore, Workplace, assert_same, fasta, mutated, random_bases, succeed, text, wrapped,
};

fn samtools(store: &TestStore, arguments: &[&str]) -> Output {
    let mut command = Command::new("samtools");
    command.arg("faidx").args(arguments).current_dir(store.top.path()).output().unwrap()
}

/// Records of many lengths, with lower case, runs of N and IUPAC codes, in lines of any width.
fn assembly(random: &mut Rng, genome: &[u8], ending: &str) -> Vec<u8> {
    let mut genome = genome.to_vec();
    for _ in 0..60 {
        let start = random.usize(..genome.len() - 3000);
        let part = &mut genome[start..start + random.usize(1..3000)];
        match random.u8(..3) {
            0 => part.make_ascii_lowercase(),
            1 => part.fill(b'N'),
            _ => part[0] = *random.choice(b"RYKMSWBDHVrykmbdhvUu*-").unwrap(),
        }
    }
    let mut file = Vec::new();
    let mut rest = &genome[..];
    for number in 0.. {
        let most = *random.choice(&[3, 200, 200, 40_000, MIB]).unwrap();
        let Some(residues) = rest.split_off(..random.usize(1..most)) else { break };
        let description = *random.choice(&["", " a description", "\ttabbed"]).unwrap();
        file.extend(format!(">HLA-A*01:{number}{description}{ending}").bytes());
        file.extend(wrapped(residues, *random.choice(&[7, 60, 80, 2 * MIB]).unwrap(), ending));
        if random.u8(..9) == 0 {
            file.extend(ending.trim_start_matches(' ').bytes());
        }
    }
    file.extend(format!(">last{ending}").bytes());
    file.extend(wrapped(rest, 70, ending));
    file
}

fn proteins(random: &mut Rng) -> Vec<u8> {
    let record = |number: usize| {
        let length = random.usize(1..900);
        let letters = std::iter::repeat_with(|| *random.choice(b"ACDEFGHIKLMNPQRSTVWY*").unwrap());
        fasta(&format!("sp|P{number}|X some protein"), &letters.take(length).collect::<Vec<u8>>())
    };
    (0..3000).flat_map(record).collect()
}

/// Regions of all lengths, of which some reach past their record's end.
fn regions(random: &mut Rng, index: &str) -> String {
    let mut regions = String::new();
    for line in index.lines().take(150) {
        let columns: Vec<&str> = line.split('\t').collect();
        let name = columns[0];
        let length: u64 = columns[1].parse().unwrap();
        writeln!(regions, "{name}").unwrap();
        for _ in 0..3 + length / 20_000 {
            let start = random.u64(1..length + 3);
            let most = *random.choice(&[2, 100, 3000, 70_000]).unwrap();
            writeln!(regions, "{name}:{start}-{}", start + random.u64(..most)).unwrap();
        }
    }
    regions
}

#[test]
#[ignore = "needs samtools"]
fn indexes_and_regions_are_those_of_samtools() {
    let store = TestStore::new();
    let random = &mut Rng::with_seed(1);
    let genome = random_bases(1, 2 * MIB + 500_000);
    let aligned = text(&genome[..3000]).replace("AC", "A--C");
    let mut unended = assembly(random, &mutated(&genome, 4, 900), "\n");
    unended.pop();
    let files = [
        ("a-lf", assembly(random, &genome, "\n")),
        ("crlf", assembly(random, &mutated(&genome, 2, 900), "\r\n")),
        ("spaces", assembly(random, &mutated(&genome[..MIB], 3, 900), " \n")),
        ("unended", unended),
        ("proteins", proteins(random)),
        ("aligned", (0..60).flat_map(|it| fasta(&format!("s{it}"), aligned.as_bytes())).collect()),
        ("rna", fasta("r", text(&genome[..9000]).replace('T', "U").as_bytes())),
        ("long", fasta("l", &genome)),
    ];
    for (name, file) in &files {
        store.put(&format!("plain/{name}"), file);
    }
    store.ok("import plain/. backing");
    store.ok("pack plain/. -o all.folcapack");
    for (name, _) in files {
        let plain = format!("plain/{name}");
        assert!(samtools(&store, &[&plain]).status.success(), "{name}");
        let index = store.get(&format!("{plain}.fai"));
        store.put("regions", regions(random, &text(&index)).as_bytes());
        let paths =
            [format!("backing/{name}.folca"), format!("all.folcapack/{name}"), plain.clone()];
        for path in &paths {
            assert_eq!(text(&store.ok(&format!("faidx {path}"))), text(&index), "{path}");
        }
        for flags in ["-r regions", "-i -n 71 -r regions"] {
            let arguments: Vec<&str> = flags.split(' ').chain([&plain[..]]).collect();
            let expected = samtools(&store, &arguments);
            assert!(expected.status.success(), "{name}");
            for path in &paths {
                assert_same(&store.ok(&format!("faidx {flags} {path}")), &expected.stdout, path);
            }
        }
    }
}

#[test]
#[ignore = "needs samtools"]
fn odd_regions_and_records_are_taken_as_samtools_takes_them() {
    let store = TestStore::new();
    let file = ">a d\nACGTACGTAC\nGGGG\n>e\n>f\n\n>b:1-2\nAAC\n>b\nTTGCA\n>a\nAA\n> sp x\nAC\n>\nGG\n\
                >c:d\nAC GT\nA CGT\n>z\nACG";
    store.put("t.fa", file.as_bytes());
    store.ok("compress t.fa");
    samtools(&store, &["t.fa"]);
    assert_eq!(text(&store.ok("faidx t.fa.folca")), text(&store.get("t.fa.fai")));
    let regions = "a|a:3|a:3-|a:-3|a:0-3|a:0|a:5-3|a:5-4|a:5-5|a:20-30|a:10-30|a:1,0-1,2|a:|a:x|e|f|\
                   b:1-2|{b}:1-2|{b:1-2}|b:1-2:2|nope||:1-1|a:1e1|a:0.001k-0.01K|a:1-2 |a: 1-2|\
                   a:+2-+3|a:2-0|a:-0|a:-|a:--3|a:1--3|*|.|a:1.5-3.7|{a|{a}x|a:-3-5|a:0-0|a:14|a:15|\
                   c:d|sp|z:2-1G|a:2-3k4|a:20e-1-3";
    for region in regions.split('|') {
        for flags in [&[][..], &["-c"]] {
            let expected = samtools(&store, &[flags, &["t.fa", "z", region, "b"]].concat());
            let mut ours = store.folcafs("faidx t.fa.folca z");
            let found = ours.args([region, "b"]).args(flags).output().unwrap();
            assert_eq!(text(&found.stdout), text(&expected.stdout), "{region}");
            assert_eq!(found.status.code(), expected.status.code(), "{region}");
            let is_warned = text(&expected.stderr).contains("[faidx]");
            assert_eq!(text(&found.stderr).lines().count(), 1 + usize::from(is_warned), "{region}");
        }
    }
}

#[test]
fn the_output_file_is_replaced_only_by_a_whole_result() {
    let store = TestStore::new();
    store.put("t.fa", b">a\nACGTT\n");
    store.ok("compress t.fa");
    store.put("regions", b"\xef\xbb\xbfa:1-2\r\n\r\na:4\r\n");
    store.ok("faidx t.fa.folca -o out a");
    store.ok("faidx t.fa.folca -o out -n 0 -r regions a");
    let expected = ">a:1-2\nAC\n>a:4\nTT\n>a\nACGTT\n";
    assert_eq!(text(&store.get("out")), expected);
    store.refuses("faidx t.fa.folca -o out a b", 1, &["t.fa.folca", "no sequence named \"b\""]);
    assert_eq!(text(&store.get("out")), expected);
    store.refuses("faidx t.fa.folca -o t.fa.folca a", 2, &["the output is the input"]);
    let piped = succeed(&mut store.shell("echo a:2-3 | folcafs faidx t.fa.folca -r -"));
    assert_eq!(text(&piped.stdout), ">a:2-3\nCG\n");
}

#[test]
fn what_is_not_fasta_is_refused_with_its_cause() {
    let store = TestStore::new();
    let wide: Vec<u8> = "\u{feff}>a\nAC\n".encode_utf16().flat_map(u16::to_le_bytes).collect();
    let files: [(&[u8], &str); 5] = [
        (b"@read\nACGT\n+\nIIII\n", "FASTQ"),
        (b"ACGT\nACGT\nACGT\n", "no >"),
        (b"", "no sequence"),
        (b">only a header\n", "no sequence"),
        (&wide, "UTF-16"),
    ];
    for (file, cause) in files {
        store.put("t", file);
        store.ok("compress --force t");
        store.refuses("faidx t.folca", 1, &["t.folca", "not FASTA", cause]);
    }
    store.put("none", b"\n");
    store.refuses("faidx t.folca -r none", 1, &["none", "no region"]);
}
