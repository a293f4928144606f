//! Every format, packing and method gives the rows of the same sequences as FASTA.

use std::fmt::Write;

use crate::support::{
    MIB, TestStore, Workplace, fasta, gzipped, random_bases, random_bytes, succeed, text,
};
use crate::{assert_rows, locate, rows};

/// Lines of six groups of ten, with how many residues lie before each and up to its end.
fn numbered(bases: &[u8], line: impl Fn(usize, String, usize) -> String) -> String {
    let grouped = |(number, residues): (usize, &[u8])| {
        let groups: Vec<String> = residues.chunks(10).map(text).collect();
        line(60 * number, groups.join(" ").to_lowercase(), 60 * number + residues.len())
    };
    bases.chunks(60).enumerate().map(grouped).collect()
}

fn genbank(head: &str, bases: &[u8]) -> String {
    let lines = numbered(bases, |before, groups, _| format!("{:9} {groups}\n", before + 1));
    format!(
        "{head}\nFEATURES\n     CDS             1..9\n{:21}/translation=\"GATTACA\"\nORIGIN      \n{lines}//\n",
        ""
    )
}

fn embl(head: &str, bases: &[u8]) -> String {
    let lines = numbered(bases, |_, groups, end| format!("     {groups:65}{end:10}\n"));
    format!("{head}\nXX\nFT   CDS             1..9\nSQ   Sequence 9 BP; 1 A; 1 C;\n{lines}//\n")
}

#[test]
fn each_format_packing_and_method_gives_the_rows_of_fasta() {
    let (store, first, second) =
        (TestStore::new(), random_bases(1, MIB + 1000), random_bases(2, 777));
    let as_fasta = [fasta("X1.2 first", &first), fasta("plasmid", &second)].concat();
    let mut gff = "##gff-version 3\n".to_owned();
    for start in 1..9000 {
        writeln!(gff, "X1.2\t.\tgene\t{start}\t9999\t.\t+\t.\tID=GATTACA").unwrap();
    }
    let genbank = genbank("LOCUS       NAME  9 bp\nVERSION     X1.2  GI:5", &first)
        + &genbank("LOCUS       plasmid  9 bp\nVERSION", &second);
    let (front, back) = as_fasta.split_at(5000);
    let files = [
        ("gbk", genbank.clone().into()),
        ("crlf", genbank.replace('\n', "\r\n").into()),
        (
            "embl",
            (embl("ID   X1; SV 2; linear;", &first) + &embl("ID   plasmid; SV XXX;", &second))
                .into(),
        ),
        ("gff", [gff.as_bytes(), b"##FASTA\n", &as_fasta].concat()),
        ("marked", [b"\xef\xbb\xbf", &as_fasta[..]].concat()),
        ("commented", [b"\n;GATTACA\n", &as_fasta[..]].concat()),
        ("gzip", gzipped(&["gzip", "-1"], genbank.as_bytes())),
        (
            "members",
            [gzipped(&["gzip"], front), gzipped(&["gzip", "-1"], back), vec![0; 700]].concat(),
        ),
    ];
    store.put("fasta", &as_fasta);
    for (name, file) in &files {
        store.put(&format!("plain/{name}"), file);
    }
    store.ok("import plain/. backing");
    store.put("paper", &as_fasta);
    store.ok("import paper backing --method freq");
    store.ok("compress fasta -o alone.folca --method block --interval 200K");
    let ends = [&first[..20], &first[MIB + 980..], &second[757..]].map(text).join(",");
    let flags = format!("-p GATTACA,{ends},{}{}", text(&first[MIB + 990..]), text(&second[..10]));
    let found = |path: &str| -> Vec<String> {
        let rows = rows(&store, &format!("{flags} {path}"));
        rows.iter().map(|row| row.rsplit_once(' ').unwrap().0.to_owned()).collect()
    };
    let expected = found("fasta");
    assert!(expected.len() > 100 && expected.last().unwrap().starts_with("plasmid "));
    for name in files.iter().map(|file| file.0).chain(["paper", "../alone"]) {
        assert_rows(&found(&format!("backing/{name}.folca")), &expected, name);
    }
}

#[test]
fn a_gzip_file_is_read_as_its_stored_text_only_if_that_is_all_of_its_text() {
    // Two segments of gzip bytes.
    let (store, bases) = (TestStore::new(), random_bases(1, 4 * MIB));
    let genome = fasta("g", &bases);
    let packed = gzipped(&["gzip", "-4"], &genome);
    let mut wrong_sum = packed.clone();
    wrong_sum[packed.len() - 6] ^= 1;
    let front = gzipped(&["gzip", "-4"], &genome[..20_000]);
    store.put("plain/one", &packed);
    store.put("plain/two", &[&front[..], &packed].concat());
    store.put("plain/wrong", &wrong_sum);
    store.ok("import plain/. backing");
    for (name, is_direct) in [("one", true), ("two", false)] {
        let expected = rows(&store, &format!("-p GATTACA plain/{name}"));
        assert_rows(&rows(&store, &format!("-p GATTACA backing/{name}.folca")), &expected, name);
        let mut listing = store.folcafs(&format!("locate -l -p GATTACA backing/{name}.folca"));
        let log = text(&succeed(listing.env("FOLCAFS_LOG", "debug")).stderr);
        assert_eq!(log.contains("as it is stored"), is_direct, "{name}");
    }
    store.refuses("locate --count -p GATTACA backing/wrong.folca", 1, &["wrong", "broken gzip"]);
}

#[test]
fn flat_files_have_no_case_and_proteins_one_strand() {
    let store = TestStore::new();
    store.put("gbk", genbank("LOCUS       g", b"CCGATTACA").as_bytes());
    store.put("faa", b">p\nMKLVEQACGTVLKP\n");
    store.put("stray", format!(">s\nGATTACA{}XE\n", "C".repeat(30)).as_bytes());
    let expected = ["g GATT GATT + 3 6 GATT gbk", "g tgta tgta - 6 9 tgta gbk"];
    assert_eq!(rows(&store, "-p GATT,tgta gbk"), expected);
    assert_eq!(
        rows(&store, "-p KLV,ACGT faa"),
        ["p KLV KLV + 2 4 KLV faa", "p ACGT ACGT + 7 10 ACGT faa"]
    );
    assert_eq!(rows(&store, "-p TGTA stray"), ["s TGTA TGTA - 4 7 TGTA stray"]);
}

#[test]
fn an_alignment_is_searched_with_its_gaps() {
    let (store, bases) = (TestStore::new(), text(&random_bases(1, 3000)).replace("AC", "A--C"));
    let records = (0..60).flat_map(|number| fasta(&format!("s{number}"), bases.as_bytes()));
    store.put("plain/aligned", &records.collect::<Vec<u8>>());
    store.ok("import plain/. backing");
    let expected = rows(&store, "-p GA--CT,GACT plain");
    assert!(
        expected.len() > 60
            && expected.iter().all(|row| row.contains("GA--CT") || row.contains(" - "))
    );
    assert_rows(&rows(&store, "-p GA--CT,GACT backing"), &expected, "the alignment");
}

#[test]
fn other_files_are_skipped_and_counted() {
    let store = TestStore::new();
    store.put("plain/a.txt", b">named like text\nGATTACA\n");
    store.put("plain/b.fa", b"GATTACA, named like FASTA\n");
    store.put("plain/c.fq", b"@read\nGATTACA\n+\nIIIIIII\n");
    store.put("plain/d.gff", b"##gff-version 3\nGATTACA\t.\tgene\t1\t9\t.\t+\t.\t.\n");
    store.put("plain/e.gz", &gzipped(&["gzip"], &random_bytes(1, 999)));
    store.put("plain/empty", b"");
    std::os::unix::fs::symlink("a.txt", store.at("plain/link")).unwrap();
    store.ok("import plain/. backing");
    store.put("backing/foreign.fa", b">not in the mount\nGATTACA\n");
    assert_eq!(locate(&store, "--count -p GATTACA backing"), ["backing/a.txt.folca 1"]);
    let said = text(&succeed(&mut store.folcafs("locate -p GATTACA backing")).stderr);
    assert!(said.contains("skipped 7 files") && said.lines().count() == 1, "{said}");
}
