//! Patterns and sequences in the forms in which people save and send them.

use std::fmt::Write;

use crate::support::{
    MIB, TestStore, Workplace, fasta, gzipped, random_bases, reverse_complement, succeed, text,
    wrapped,
};
use crate::{assert_rows, locate, rows};

/// The same text as editors and systems save it.
fn saved_forms(file: &str) -> Vec<(&'static str, Vec<u8>)> {
    let marked = format!("\u{feff}{}", file.replace('\n', "\r\n"));
    let utf16 =
        |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
    let little: Vec<u8> = utf16(&marked, u16::to_le_bytes);
    vec![
        ("marked", marked.clone().into()),
        ("joined", file.replace('>', "\u{feff}>").into()),
        ("cr", file.replace('\n', "\r").into()),
        ("spaced", file.replace('\n', " \t\n\n").into()),
        ("indented", format!(" {}", file.replace('\n', "\n ")).into()),
        ("grouped", file.replace("GA", "G A").replace("CT", "C\u{a0}T").into()),
        ("commented", format!(";GATTACA\n{}", file.replace("\n>", "\n#GATTACA\n>")).into()),
        ("dos", format!("{file}\x1a").into()),
        ("gzip", gzipped(&["gzip", "-1"], file.as_bytes())),
        ("utf16-gzip", gzipped(&["gzip", "-1"], &little)),
        ("utf16-le", little),
        ("utf16-be", utf16(&marked, u16::to_be_bytes)),
        ("utf16-unmarked", utf16(file, u16::to_le_bytes)),
        ("utf32", marked.chars().flat_map(|letter| u32::from(letter).to_le_bytes()).collect()),
    ]
}

fn without_file(rows: &[String]) -> Vec<String> {
    rows.iter().map(|row| row.rsplit_once(' ').unwrap().0.to_owned()).collect()
}

#[test]
fn sequences_and_patterns_give_the_same_rows_however_they_were_saved() {
    let store = TestStore::new();
    let bases = random_bases(1, 150_000);
    let file = text(
        &[fasta("one \u{1f9ec}", &bases[..140_000]), fasta("two", &bases[140_000..])].concat(),
    );
    let across_lines = text(&bases[130_010..130_090]);
    let patterns = format!(">p \u{1f9ec}\nGATT\nACA\n>q\n{across_lines}\n");
    store.put("clean", file.as_bytes());
    store.put("patterns", patterns.as_bytes());
    let expected = without_file(&rows(&store, "-f patterns clean"));
    assert!(expected.len() > 10 && expected.iter().any(|row| row.contains("+ 130011 130090")));
    for (form, file) in saved_forms(&file) {
        store.put(&format!("plain/{form}"), &file);
    }
    store.ok("import plain/. backing");
    for (form, patterns) in saved_forms(&patterns) {
        store.put("saved", &patterns);
        for path in [format!("plain/{form}"), format!("backing/{form}.folca")] {
            assert_rows(
                &without_file(&rows(&store, &format!("-f saved {path}"))),
                &expected,
                &path,
            );
        }
    }
    store.put("saved", &zstd::encode_all(patterns.as_bytes(), 1).unwrap());
    store.refuses("locate -f saved clean", 2, &["saved", "zstd"]);
}

#[test]
fn a_stray_space_in_a_stored_segment_is_no_residue() {
    let store = TestStore::new();
    let bases = random_bases(1, 400_000);
    let mut file = fasta("g", &bases);
    file.insert(200_000, b' ');
    store.put("plain/g", &file);
    store.ok("import plain/. backing");
    // The space stands within the first of these.
    let patterns = [196_710, 300_000].map(|start| text(&bases[start..start + 24]));
    let starts = locate(&store, &format!("--bed -p {} backing", patterns.join(",")));
    let starts: Vec<&str> = starts.iter().map(|row| row.split(' ').nth(1).unwrap()).collect();
    assert_eq!(starts, ["196710", "300000"]);
}

#[test]
fn each_record_is_dna_rna_or_protein_by_itself() {
    let store = TestStore::new();
    let mut file = Vec::new();
    let mut expected = Vec::new();
    let filler = text(&random_bases(1, MIB + 50_000));
    // Long enough that the spans are followed, and that a record starts just before a segment.
    for (number, length) in [20, MIB - 8000, 200_000, 20, 30_000].into_iter().enumerate() {
        let dna = format!("{}CCTGTAATCTTGG", &filler[..length]);
        let (start, end) = (length + 1, length + 13);
        let records = [
            ("placeholder", "Sequence unavailable".to_owned()),
            ("protein", format!("MKLEFILPQSTVW{}", &dna[length..])),
            ("dna", dna.clone()),
            ("rna", dna.replace('T', "U")),
        ];
        for (name, residues) in records {
            file.extend(format!(">{name}{number}\n").bytes());
            file.extend(wrapped(residues.as_bytes(), 2 * MIB, "\n"));
        }
        for (name, pattern) in [("dna", "CCAAGATTACAGG"), ("rna", "CCAAGAUUACAGG")] {
            expected.push(format!("{name}{number} {pattern} {pattern} - {start} {end} {pattern}"));
        }
    }
    store.put("plain/mixed", &file);
    store.ok("import plain/. backing");
    for path in ["plain", "backing"] {
        let found = without_file(&rows(&store, &format!("-p CCAAGATTACAGG,CCAAGAUUACAGG {path}")));
        assert_rows(&found, &expected, path);
    }
}

#[test]
fn a_path_may_be_a_pipe() {
    let store = TestStore::new();
    store.put("a", b">a\nCCGATTACA\n");
    store.ok("compress a");
    for (script, name) in [
        ("cat a | folcafs locate --count -p GATTACA /dev/stdin", "/dev/stdin"),
        ("gzip < a | folcafs locate --count -p GATTACA -", "/dev/stdin"),
        ("cat a.folca | folcafs locate --count -p GATTACA -", "/dev/stdin"),
        ("folcafs locate --count -p GATTACA - < a.folca", "/dev/stdin"),
        ("cp a b; { rm b; folcafs locate --count -p GATTACA -; } < b", "/dev/stdin"),
        ("folcafs locate --count -p GATTACA /dev/fd/7 7< <(cat a)", "/dev/fd/7"),
        ("mkfifo fifo; cat a > fifo & folcafs locate --count -p GATTACA fifo", "fifo"),
    ] {
        assert_eq!(
            text(&succeed(&mut store.shell(script)).stdout),
            format!("{name}\t1\n"),
            "{script}"
        );
    }
    store.refuses("locate -f - -", 2, &["standard input"]);
}

#[test]
#[ignore = "needs script"]
fn a_header_cannot_drive_a_terminal_and_reaches_a_program_as_it_is() {
    let store = TestStore::new();
    store.put("a", ">a\x1b[2J\u{9b}\x07\nGATTACA\n".as_bytes());
    for command in ["locate -f a a", "locate --bed -f a a", "faidx a"] {
        assert!(text(&store.ok(command)).contains("a\x1b[2J\u{9b}\x07\t"), "{command}");
        let script = format!("script -qec 'folcafs {command}' /dev/null");
        let shown = text(&succeed(&mut store.shell(&script)).stdout);
        assert!(
            shown.contains("a\\u{1b}[2J") && !shown.contains(['\x1b', '\u{9b}', '\x07']),
            "{shown}"
        );
    }
}

#[test]
#[ignore = "needs zip"]
fn archives_are_counted_as_skipped_whatever_their_members_are_called() {
    let store = TestStore::new();
    let bases = random_bases(1, 400_000);
    let names = [">first.fa", "#\n>x", "LOCUS x", "plain.fa"];
    let mut script = "mkdir plain; cd members; gzip -k plain.fa".to_owned();
    for (number, name) in names.into_iter().enumerate() {
        store.put(&format!("members/{name}"), &fasta("g", &reverse_complement(&bases[number..])));
        for format in ["ustar", "v7"] {
            write!(
                script,
                "; tar --format {format} -cf ../plain/{format}{number} '{name}' plain.fa"
            )
            .unwrap();
        }
    }
    script += "; tar cf ../plain/of-gzip plain.fa.gz; gzip -1k ../plain/v70; zip -1 ../plain/z '>first.fa'";
    succeed(&mut store.shell(&script));
    store.ok("import plain/. backing");
    store.ok("pack plain/. -o all.folcapack");
    for path in ["plain", "backing", "all.folcapack"] {
        let output = succeed(&mut store.folcafs(&format!("locate --count -p GATTACA {path}")));
        assert_eq!(text(&output.stdout), "", "{path}");
        assert!(text(&output.stderr).contains("skipped 11 files"), "{path}");
    }
}
