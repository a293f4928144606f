//! The text inside gzip files.

use std::io::{Read, Seek, SeekFrom};

use crate::support::{
    MIB, TestStore, Workplace, assert_same, fasta, gzipped, random_bases, succeed, text,
};

#[test]
fn a_gzip_file_is_served_as_its_text_and_from_its_records_if_they_hold_all() {
    let store = TestStore::new();
    let bases = random_bases(1, 4 * MIB);
    // Two segments of gzip bytes.
    let genome = [fasta("a", &bases[..5000]), fasta("b", &bases[5000..])].concat();
    let small = &genome[..400_000];
    let members = [gzipped(&["gzip"], &small[..9000]), gzipped(&["gzip", "-1"], &small[9000..])];
    let files = [
        ("large", gzipped(&["gzip", "-4"], &genome), &genome[..], true),
        ("small", gzipped(&["gzip", "-4"], small), small, true),
        ("padded", [members.concat(), vec![0; 512]].concat(), small, false),
        ("not-gzip", small.to_vec(), small, false),
    ];
    for (name, file, ..) in &files {
        store.put(&format!("plain/{name}"), file);
    }
    store.ok("import plain/. backing");
    store.ok("pack plain/. -o all.folcapack");
    for (name, file, content, is_direct) in files {
        store.put("content", content);
        for path in [format!("backing/{name}.folca"), format!("all.folcapack/{name}")] {
            let mut command = store.folcafs(&format!("cat --decompress {path}"));
            let output = succeed(command.env("FOLCAFS_LOG", "debug"));
            assert_same(&output.stdout, content, &path);
            assert_eq!(text(&output.stderr).contains("as it is stored"), is_direct, "{path}");
            assert!(!is_direct || !text(&output.stderr).contains("rebuilding"), "{path}");
            let part = store.ok(&format!("cat -d {path} --offset 300000 --length 70"));
            assert_eq!(part, content[300_000..300_070], "{path}");
            assert_eq!(store.ok(&format!("cat {path} --length 70")), file[..70], "{path}");
            for regions in ["", " a:7-4000 b:3000000-4000000 b:390000-390100 b:4100000-4100100"] {
                let expected = store.ok(&format!("faidx content{regions}"));
                assert_same(&store.ok(&format!("faidx {path}{regions}")), &expected, &path);
            }
            let reader = folcafs::Reader::open(store.at(&path)).unwrap();
            let mut reader = reader.decompressed().unwrap();
            let mut end = Vec::new();
            reader.seek(SeekFrom::End(-70)).unwrap();
            reader.read_to_end(&mut end).unwrap();
            assert_eq!(end, content[content.len() - 70..], "{path}");
        }
    }
}

#[test]
fn a_gzip_file_that_arrived_broken_is_an_error() {
    let store = TestStore::new();
    let packed = gzipped(&["gzip", "-4"], &fasta("a", &random_bases(1, 600_000)));
    let flipped = |at: usize| [&packed[..at], &[packed[at] ^ 1], &packed[at + 1..]].concat();
    let files = [
        packed[..packed.len() - 3].to_vec(),
        packed[..packed.len() / 2].to_vec(),
        flipped(packed.len() - 6),
        flipped(packed.len() - 2),
        flipped(packed.len() / 2),
        [&packed[..], b"junk"].concat(),
    ];
    for (number, file) in files.iter().enumerate() {
        store.put(&format!("plain/{number}"), file);
    }
    store.ok("import plain/. backing");
    for number in 0..files.len() {
        for command in ["cat --decompress", "faidx", "locate --count -p ACGT"] {
            store.refuses(&format!("{command} backing/{number}.folca"), 1, &["broken gzip"]);
        }
    }
}
