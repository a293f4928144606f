//! Real programs give the same output on the mount as on a plain directory.

use std::fs;

use crate::helpers::Workplace;
use crate::support::{MIB, TestStore, assert_same, family, succeed};

/// Runs `write` and then, after a remount, `read`, in both places. `../in` holds the input.
fn compare(write: &str, read: &str) {
    let (mut store, genomes) = (TestStore::mounted(&[]), family(1, 3, MIB + MIB / 4));
    store.put("in/a.fa", &genomes[..2].concat());
    store.put("in/sub/b.fa", &genomes[2]);
    store.put("in/regions.bed", b"genome0\t10\t90\ngenome1\t1048000\t1049000\n");
    let features =
        (0..50_000).map(|index| format!("genome0\t{}\t{}\n", index * 20, index * 20 + 9));
    store.put("in/features.bed", features.collect::<String>().as_bytes());
    fs::create_dir(store.at("plain")).unwrap();
    let in_both = |store: &TestStore, script: &str| {
        let [plain, mount] = ["plain", "mount"]
            .map(|place| succeed(store.shell(script).current_dir(store.at(place))));
        assert_same(&mount.stdout, &plain.stdout, script);
        assert_same(&mount.stderr, &plain.stderr, script);
        plain.stdout
    };
    in_both(&store, write);
    store.remount(&[]);
    assert!(!in_both(&store, read).is_empty(), "{read} printed nothing");
}

#[test]
#[ignore = "needs samtools"]
fn samtools_indexes_and_fetches_regions() {
    compare(
        "cp ../in/a.fa . && samtools faidx a.fa",
        "cat a.fa.fai && samtools faidx a.fa genome1:1048000-1050000 genome0:1-70",
    );
}

#[test]
#[ignore = "needs seqkit"]
fn seqkit_counts_the_same() {
    compare("cp -r ../in/. .", "seqkit stats --all --tabular --quiet a.fa sub/b.fa");
}

#[test]
#[ignore = "needs bedtools"]
fn bedtools_extracts_the_same() {
    let extract = "bedtools getfasta -fi a.fa -bed regions.bed";
    compare(&format!("cp -r ../in/. . && {extract}"), extract);
}

#[test]
#[ignore = "needs tabix"]
fn tabix_indexes_and_queries() {
    compare(
        "bgzip -c ../in/features.bed >f.bed.gz && tabix -p bed f.bed.gz",
        "tabix f.bed.gz genome0:900000-901000",
    );
}

#[test]
#[ignore = "needs tar"]
fn tar_unpacks_and_packs_the_same() {
    compare("tar -C .. -c in | tar -x", "tar --sort=name -c in");
}

#[test]
#[ignore = "needs rsync"]
fn rsync_finds_nothing_left_to_copy() {
    compare(
        "rsync -a ../in .",
        "rsync -ai ../in . && rsync -aic ../in . && rsync -ai --dry-run in ../elsewhere",
    );
}

#[test]
#[ignore = "needs grep"]
fn grep_finds_the_same_lines() {
    compare("cp -r ../in/. .", "grep -rbn GATTACAG . | sort");
}
