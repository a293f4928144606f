//! The rows are those of the real seqkit.

use crate::assert_rows;
use crate::support::{
    MIB, TestStore, Workplace, fasta, mutated, random_bases, reverse_complement, succeed, text,
};

/// seqkit puts a record's rows in no fixed order.
#[track_caller]
fn assert_as_seqkit(store: &TestStore, flags: &str, file: &str) {
    let sorted = |command: String| {
        let output = succeed(&mut store.shell(&format!("set -f; {command} | LC_ALL=C sort")));
        text(&output.stdout).lines().map(str::to_owned).collect::<Vec<_>>()
    };
    let columns = if flags.contains("--bed") { 6 } else { 7 };
    let expected = sorted(format!("seqkit locate {flags} plain/{file}"));
    assert!(expected.len() > 1, "{flags} finds too little in {file}");
    let found = sorted(format!("folcafs locate {flags} backing/{file}.folca | cut -f1-{columns}"));
    assert_rows(&found, &expected, &format!("{flags} {file}"));
}

#[test]
#[ignore = "needs seqkit"]
fn each_flag_means_what_it_means_in_seqkit() {
    let store = TestStore::new();
    let dna = ">a first\nACGTacgtNNNNACGT\nGAATTCAAAAA\n>b\tsecond\nAC-GT.ACGT\r\nRYKMACGT\n\
               > spaced name\nAACGTT\n>empty\n>gi|1|x\n\nAC\n\nGTSWBDHVryn\n>last\r\nTTACGa";
    store.put("plain/dna", dna.as_bytes());
    store.put("plain/rna", b">r\nACGUUACGUAAcguRN\n>s\nUUAACG\n");
    store.put("plain/protein", b">p\nMKLVDNEQILACGTXBZJ*mklv\n>q\nMKLVEQ\n");
    store.put("patterns", b">one with words\nACG\nT\n>two\naaaa\n>three\nYK\n");
    store.ok("import plain/. backing");
    let dna_flags = [
        "-p ACGT",
        "-p acgt",
        "-p AAA",
        "-p GAATTC",
        "-p ACGT -P",
        "-p AcG -i",
        "-p AcG -i --bed",
        "-p AAC --bed",
        "-p AC,GG -p AC",
        "-p NN",
        "-p RY",
        "-p BDHV",
        "-p AC-G",
        "-f patterns",
        "-f patterns -i",
        "-p ACGA -m 1",
        "-p ACGA -m 2 -i",
        "-p ACN -m 1 -P",
        "-p ACG -m 3",
        "-p ANGT -d",
        "-p angt -d",
        "-p aNgt -d -i",
        "-p ACGU -d",
        "-p C-G -d",
        "-f patterns -d",
        "-p R,Y,S,W,K,M,B,D,H,V,N -d",
    ];
    for flags in dna_flags {
        assert_as_seqkit(&store, flags, "dna");
    }
    for flags in ["-p AACG,UAAC,ACGT", "-p ACGT -d", "-p aacg -i", "-p AACG -m 1"] {
        assert_as_seqkit(&store, flags, "rna");
    }
    for flags in ["-p KLV,ACGT,J*", "-p klv -i", "-p KLA,VLK -m 1"] {
        assert_as_seqkit(&store, flags, "protein");
    }
}

#[test]
#[ignore = "needs seqkit"]
fn a_relative_that_is_stored_as_spans_gives_the_rows_of_seqkit() {
    let (store, bases) = (TestStore::new(), random_bases(1, MIB + MIB / 8));
    let relative = mutated(&bases, 2, 2000);
    let (left, right) = relative.split_at(400_000);
    store.put("plain/a", &fasta("a", &bases));
    store.put(
        "plain/b",
        &[fasta("left", &reverse_complement(left)), fasta("right", right)].concat(),
    );
    let pattern = |number: usize| fasta(&format!("p{number}"), &relative[number * 9000..][..24]);
    store.put("patterns", &(0..120).flat_map(pattern).collect::<Vec<u8>>());
    store.ok("import plain/. backing");
    for flags in ["-f patterns", "-p GATTACAGATTA -m 2", "-p GGNTTRCAGAYT -d --bed"] {
        assert_as_seqkit(&store, flags, "b");
    }
}
