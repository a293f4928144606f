//! Files from the real gzip, pigz, bgzip, Go and zlib-ng share their text, and read back bit for bit.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::FileExt;

use fastrand::Rng;

use crate::support::{
    MIB, TestStore, Workplace, assert_same, close, family, genome, gzipped, succeed, text,
};

/// Writes a file, and gives the bytes that it takes.
fn cost(store: &TestStore, name: &str, bytes: &[u8]) -> usize {
    store.write(name, bytes);
    stored_length(store, name)
}

fn stored_length(store: &TestStore, name: &str) -> usize {
    store.backing.join(format!("{name}.folca")).metadata().unwrap().len() as usize
}

fn assert_shares(writers: &[&[&str]], most_percent: usize) {
    let (mut store, plain) = (TestStore::mounted(&[]), genome(1, 600_000));
    store.write("plain", &plain);
    let files: Vec<_> = writers.iter().map(|writer| gzipped(writer, &plain)).collect();
    for (index, file) in files.iter().enumerate() {
        let cost = cost(&store, &index.to_string(), file);
        assert!(100 * cost < most_percent * file.len(), "{:?} takes {cost}", writers[index]);
    }
    store.remount(&[]);
    for (index, file) in files.iter().enumerate() {
        store.assert_holds(index.to_string(), file);
    }
}

#[test]
fn gzip_files_draw_on_plain_text() {
    assert_shares(&[&["gzip", "-4"], &["gzip"], &["gzip", "-9n"], &["gzip", "--rsyncable"]], 2);
    assert_shares(&[&["gzip", "-1"]], 5);
}

#[test]
#[ignore = "needs pigz and bgzip"]
fn pigz_and_bgzip_files_draw_on_plain_text() {
    assert_shares(&[&["pigz"], &["pigz", "-9", "-i", "-b", "32"], &["bgzip"]], 3);
}

const GO_GZIP: &str = r#"package main
import ("compress/gzip"; "io"; "os"; "strconv")
func main() {
    level, _ := strconv.Atoi(os.Args[1])
    out, _ := gzip.NewWriterLevel(os.Stdout, level)
    io.Copy(out, os.Stdin)
    out.Close()
}"#;

#[test]
#[ignore = "needs go"]
fn files_that_go_wrote_draw_on_plain_text() {
    let place = TestStore::new();
    place.put("gzip.go", GO_GZIP.as_bytes());
    let built = succeed(&mut place.shell("GOCACHE=$PWD/go go build gzip.go && realpath gzip"));
    let program = text(&built.stdout);
    let program = program.trim_end();
    assert_shares(&[&[program, "-1"], &[program, "5"], &[program, "9"]], 1);
}

#[test]
#[ignore = "needs Python's zlib-ng"]
fn files_that_zlib_ng_wrote_draw_on_plain_text() {
    let script = "import sys; from zlib_ng import gzip_ng as gzip; \
        sys.stdout.buffer.write(gzip.compress(sys.stdin.buffer.read(), int(sys.argv[1])))";
    assert_shares(&[&["python3", "-c", script, "6"], &["python3", "-c", script, "9"]], 1);
}

#[test]
fn plain_text_draws_on_a_gzip_file_even_after_its_removal_and_a_lost_cache() {
    let (mut store, genomes) = (TestStore::mounted(&[]), family(2, 2, 4 * MIB));
    let packed = gzipped(&["gzip", "-4"], &genomes[0]);
    assert!(packed.len() > MIB && cost(&store, "a.gz", &packed) < packed.len());
    store.unmount();
    fs::remove_dir_all(store.cache.join("folcafs")).unwrap();
    store.put("b.fa", &genomes[1]);
    store.ok("import b.fa backing");
    assert!(stored_length(&store, "b.fa") < 30_000);
    assert!(text(&store.ok("inspect backing/a.gz.folca")).contains("8 of 8 pieces rebuilt"));
    assert_same(&store.ok("cat backing/a.gz.folca"), &packed, "cat");
    store.mount(&[]);
    fs::remove_file(store.path("a.gz")).unwrap();
    store.remount(&[]);
    store.assert_holds("b.fa", &genomes[1]);
    store.unmount();
    store.ok("gc backing");
    assert_same(&store.ok("cat backing/b.fa.folca"), &genomes[1], "after gc");
}

#[test]
fn a_download_that_stops_and_resumes_still_shares() {
    let (mut store, plain) = (TestStore::mounted(&[]), genome(3, 8 * MIB));
    let packed = gzipped(&["gzip", "-4"], &plain);
    store.write("plain", &plain);
    for part in [0..700_001, 700_001..MIB, MIB..2 * MIB + 5, 2 * MIB + 5..packed.len()] {
        let mut file = File::options().create(true).append(true).open(store.path("a")).unwrap();
        file.write_all(&packed[part.clone()]).unwrap();
        close(file).unwrap();
        store.remount(&[]);
        store.assert_holds("a", &packed[..part.end]);
    }
    assert!(stored_length(&store, "a") < packed.len() / 50, "{}", stored_length(&store, "a"));
}

#[test]
fn overwritten_and_truncated_gzip_files_read_back() {
    let mut store = TestStore::mounted(&[]);
    let packed = gzipped(&["gzip", "-4"], &genome(4, 4 * MIB));
    for seed in 0..3 {
        let (mut random, mut expected) = (Rng::with_seed(seed), packed.repeat(2));
        store.write("a", &expected);
        let file = File::options().write(true).open(store.path("a")).unwrap();
        for _ in 0..3 {
            let at = random.usize(..expected.len() - 9);
            random.fill(&mut expected[at..at + 9]);
            file.write_all_at(&expected[at..at + 9], at as u64).unwrap();
        }
        expected.truncate(random.usize(MIB..expected.len()));
        file.set_len(expected.len() as u64).unwrap();
        close(file).unwrap();
        store.remount(&[]);
        store.assert_holds("a", &expected);
    }
}

#[test]
fn kept_gzip_files_share_after_recompress() {
    let (mut store, plain) = (TestStore::mounted(&["--gzip", "keep"]), genome(5, 500_000));
    let packed = gzipped(&["gzip"], &plain);
    store.write("plain", &plain);
    assert!(cost(&store, "a", &packed) > packed.len() * 9 / 10);
    store.unmount();
    store.ok("gc --recompress backing");
    assert!(stored_length(&store, "a") < packed.len() / 50);
    assert_same(&store.ok("cat backing/a.folca"), &packed, "cat");
}

#[test]
fn a_file_that_unpacks_to_many_gigabytes_stays_within_memory() {
    let mut store = TestStore::mounted(&["--memory", "256M"]);
    let packed = gzipped(&["gzip"], &vec![b'A'; 16 * MIB]).repeat(640);
    store.write("endless", &packed);
    assert!(store.daemon_memory("VmHWM") < 256 << 20);
    store.remount(&[]);
    store.assert_holds("endless", &packed);
}

#[test]
fn a_gzip_file_stands_alone_after_compress() {
    let store = TestStore::new();
    store.put("a.gz", &gzipped(&["gzip"], &genome(6, 100_000).repeat(5)));
    succeed(&mut store.shell("folcafs compress a.gz && folcafs cat a.gz.folca | cmp - a.gz"));
    assert!(store.get("a.gz.folca").len() < store.get("a.gz").len() / 4);
}
