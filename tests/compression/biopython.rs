//! Files that Biopython writes read back exactly, and share their bases with plain FASTA.

use std::process::Command;

use crate::support::{TestStore, fasta, random_bases, succeed};

/// Annotates the FASTA file `argv[1]`, and prints it in the format `argv[2]` with tags `argv[3]`.
const SCRIPT: &str = r#"
import sys
from Bio import SeqIO
from Bio.SeqFeature import SeqFeature, SimpleLocation

path: str = sys.argv[1]
form: str = sys.argv[2]
prefix: str = sys.argv[3]
record = SeqIO.read(path, "fasta")
record.annotations["molecule_type"] = "DNA"
for number, start in enumerate(range(0, len(record) - 1000, 1000)):
    place = SimpleLocation(start, start + 300 + 3 * (number % 200), 1 - 2 * (number % 3 == 0))
    protein = str(place.extract(record.seq).translate()).replace("*", "W")
    tag = {"locus_tag": [f"{prefix}_{5 * number:05}"]}
    record.features.append(SeqFeature(place, "gene", qualifiers=tag))
    record.features.append(SeqFeature(place, "CDS", qualifiers=tag | {"translation": [protein]}))
SeqIO.write(record, sys.stdout, form)
"#;

#[test]
#[ignore = "needs Biopython"]
fn flat_files_cost_their_annotation_once_and_no_bases() {
    const BASES: u64 = 900_000;
    let mut store = TestStore::mounted(&[]);
    store.write("genome.fa", &fasta("contig", &random_bases(1, BASES as usize)));
    let mut written = Vec::new();
    // The proteins take about 100 KB, and the bases would take 225 KB.
    for (form, prefix, most) in [
        ("genbank", "FIRST", BASES / 7),
        ("genbank", "ANOTHER", BASES / 300),
        ("embl", "THIRD", BASES / 30),
        ("embl", "FOURTH", BASES / 100),
    ] {
        let mut python = Command::new("/usr/bin/python3");
        python.args(["-c", SCRIPT]).arg(store.path("genome.fa")).args([form, prefix]);
        let (text, before) = (succeed(&mut python).stdout, store.stored_bytes());
        store.write(prefix, &text);
        let added = store.stored_bytes() - before;
        assert!(added < most, "{form} with {prefix} adds {added} bytes");
        written.push((prefix, text));
    }
    store.remount(&[]);
    for (name, text) in &written {
        store.assert_holds(name, text);
    }
}
