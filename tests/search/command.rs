//! What the command prints, refuses and takes.

use std::fs;
use std::io::{BufRead, BufReader};
use std::process::Stdio;

use crate::locate;
use crate::support::{
    MIB, TestStore, Workplace, assert_refusal, fasta, gzipped, process_figure, random_bases,
    succeed, text,
};

fn small_store() -> TestStore {
    let store = TestStore::mounted(&[]);
    fs::create_dir(store.path("a.folca")).unwrap();
    store.write("a.folca/tab\there", b">x\nGATTACA\n");
    store.write("b", b">z\nTGTAATCGATT\nACA\n>y\nGATTACA\n");
    store.write("b.fa", b">none\nGATT\n>across\nACA\n");
    store
}

#[test]
fn rows_lists_and_counts_come_in_the_order_of_files_and_records() {
    let store = small_store();
    let expected = [
        "seqID patternName pattern strand start end matched file",
        "x GATTACA GATTACA + 1 7 GATTACA mount/a.folca/tab\\there",
        "z GATTACA GATTACA - 1 7 GATTACA mount/b",
        "z GATTACA GATTACA + 8 14 GATTACA mount/b",
        "y GATTACA GATTACA + 1 7 GATTACA mount/b",
    ];
    assert_eq!(locate(&store, "-p GATTACA mount"), expected);
    assert_eq!(locate(&store, "-p CCCC mount"), expected[..1]);
    assert_eq!(locate(&store, "--bed -P -p CGATT mount"), ["z 6 11 CGATT 0 + mount/b"]);
    assert_eq!(
        locate(&store, "-l -p GATTACA mount/b.fa mount/b mount/a.folca"),
        ["mount/b", "mount/a.folca/tab\\there"]
    );
    let counts = [
        "backing/a.folca.folca-dir/tab\\there.folca 1",
        "backing/b.folca 3",
        "backing/b.fa.folca 0",
    ];
    assert_eq!(locate(&store, "--count -p GATTACA backing"), counts);
    let piped =
        succeed(&mut store.shell("printf '>p\\nCGATT\\n' | folcafs locate -f - -p CC -l mount"));
    assert_eq!(text(&piped.stdout), "mount/b\n");
}

#[test]
fn a_query_that_cannot_work_is_wrong_usage() {
    let store = TestStore::new();
    store.put("bad.fa", b">good\nACGT\n>primer\nAC\nG!T\n");
    store.put("bare", b"ACGT\n");
    store.put("empty", b"");
    store.put(
        "many.fa",
        &random_bases(1, 1_500_000)
            .chunks(31)
            .flat_map(|bases| fasta("p", bases))
            .collect::<Vec<u8>>(),
    );
    let refusals: [(&str, &[&str]); 13] = [
        ("-p AC1T", &["AC1T", "letter 3", "'1'"]),
        ("-p ACÜT", &["'Ü'"]),
        ("-p ACET -d", &["'E'"]),
        ("-f bad.fa", &["primer", "'!'"]),
        ("-p A,,C", &["empty"]),
        ("-p ACG -m 4", &["4 mismatches"]),
        ("-p ACG -m 1 -d", &["degenerate"]),
        ("-f bare", &["bare", "not FASTA"]),
        ("-f empty", &["empty", "no pattern"]),
        ("-i", &["--pattern"]),
        ("-p A -l --count", &["--count"]),
        ("-p A --memory 1M", &["64M"]),
        ("-f many.fa --memory 64M", &["--memory"]),
    ];
    for (flags, words) in refusals {
        let output = store.folcafs(&format!("locate {flags} bad.fa")).output().unwrap();
        assert_refusal(&output, 2, words);
        assert_eq!(text(&output.stdout), "", "{flags}");
    }
}

#[test]
fn a_file_that_cannot_be_read_is_named_and_the_search_goes_on() {
    let (store, bases) = (TestStore::new(), random_bases(1, 900_000));
    let packed = gzipped(&["gzip"], &fasta("cut", &random_bases(2, 400_000)));
    store.put("plain/a", &fasta("a", &bases));
    store.put("plain/b", &fasta("b", &bases));
    store.put("plain/c", &fasta("c", &bases[..200_000]));
    store.put("plain/d", &packed[..packed.len() - 100]);
    store.ok("import plain/. backing --threads 1");
    let mut stored = store.get("backing/a.folca");
    let late = stored.len() * 3 / 4;
    stored[late] ^= 1;
    fs::write(store.at("backing/a.folca"), stored).unwrap();
    let pattern = text(&bases[150_000..150_024]);
    let mended = locate(&store, &format!("--count -p {pattern} backing/b.folca"));
    assert_eq!(mended, ["backing/b.folca 1"]);
    fs::remove_dir_all(store.at("backing/.folcafs/parity")).unwrap();
    let output =
        store.folcafs(&format!("locate --count -p {pattern} missing backing")).output().unwrap();
    let said = text(&output.stderr);
    let named: Vec<&str> = said.lines().map(|line| line.split(": ").nth(1).unwrap()).collect();
    assert_eq!(
        named,
        ["missing", "backing/a.folca", "backing/b.folca", "backing/d.folca"],
        "{said}"
    );
    assert_eq!(
        (output.status.code(), &text(&output.stdout)[..]),
        (Some(1), "backing/c.folca\t1\n")
    );
}

#[test]
fn a_source_of_another_store_is_noticed() {
    let stores = [1, 2].map(|seed| {
        let (store, genome) = (TestStore::new(), fasta("g", &random_bases(seed, 900_000)));
        store.put("plain/a", &genome);
        store.put("plain/b", &genome);
        store.ok("import plain/. backing --threads 1");
        store
    });
    stores[0].put("backing/stray.folca", &stores[1].get("backing/b.folca"));
    stores[0].refuses("locate -p GATTACAGATTACA backing", 1, &["stray.folca", "checksum"]);
}

#[test]
fn rows_stream_in_bounded_memory_and_a_closed_pipe_ends_them_quietly() {
    let (store, genome) = (TestStore::new(), fasta("g", &random_bases(1, 4 * MIB)));
    (0..6).for_each(|number| store.put(&format!("plain/{number}"), &genome));
    store.ok("import plain/. backing");
    let mut command = store.folcafs("locate -p A --memory 80M --threads 2 backing");
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    // Half of the places match, so this goes well into the second file while the third waits.
    let mut lines = BufReader::new(child.stdout.take().unwrap()).split(b'\n');
    assert!(lines.nth(3 * MIB).unwrap().unwrap().ends_with(b"1.folca"));
    let peak = process_figure(child.id(), "status", "VmHWM").unwrap() << 10;
    assert!(peak < 40 * MIB as u64, "{peak}");
    drop(lines);
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), text(&output.stderr)), (Some(0), String::new()));
}

#[test]
fn a_full_disk_is_a_failure() {
    let store = small_store();
    let output = store.shell("folcafs locate -p GATTACA mount > /dev/full").output().unwrap();
    assert_refusal(&output, 1, &["standard output"]);
}
