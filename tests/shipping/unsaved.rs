//! What the commands say of compressed files that saved nothing.

use std::io::Write;

use crate::support::{TestStore, Workplace, genome, gzipped, random_bytes, succeed, text};

/// Three files that save nothing, under names that say nothing, and three of which nothing is said.
fn store_with_downloads() -> (TestStore, usize) {
    let store = TestStore::new();
    let mut by_no_model = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    by_no_model.write_all(&genome(1, 300_000)).unwrap();
    let unsaved = [
        ("odd", by_no_model.finish().unwrap()),
        ("zstd", zstd::encode_all(&genome(2, 100_000)[..], 1).unwrap()),
        ("binary", gzipped(&["gzip"], &random_bytes(3, 50_000))),
    ];
    for (name, bytes) in &unsaved {
        store.put(&format!("in/{name}"), bytes);
    }
    store.put("in/rebuilt.gz", &gzipped(&["gzip", "-9"], &genome(4, 100_000)));
    store.put("in/plain.xz", &genome(5, 100_000));
    store.put("in/noise.zst", &random_bytes(6, 50_000));
    (store, unsaved.iter().map(|(_, bytes)| bytes.len()).sum())
}

#[test]
fn import_pack_and_stats_count_them_in_one_line() {
    let (store, bytes) = store_with_downloads();
    for command in ["import in/. backing", "stats backing", "pack in/. -o pack", "stats pack"] {
        let output = succeed(&mut store.folcafs(command));
        let said = text(&[output.stdout, output.stderr].concat());
        let lines: Vec<_> = said.lines().filter(|line| line.contains("saved nothing")).collect();
        let [line] = lines[..] else { panic!("{command}: {said}") };
        let size = indicatif::HumanBytes(bytes as u64).to_string();
        for words in ["3 files", &size, "--extract", "content of 2"] {
            assert!(line.contains(words), "{command}: {line}");
        }
    }
    let json: serde_json::Value =
        serde_json::from_slice(&store.ok("stats backing --json")).unwrap();
    assert_eq!([&json["unsaved_files"], &json["unsaved_bytes"]], [3, bytes]);
    let said = text(&store.ok("stats backing/binary.folca"));
    assert!(said.contains("1 file went") && !said.contains("--extract"), "{said}");
    assert!(!text(&store.ok("stats backing/rebuilt.gz.folca")).contains("saved nothing"));
}

#[test]
fn inspect_gives_the_reason() {
    let (store, _) = store_with_downloads();
    store.put("kept", &gzipped(&["gzip"], &genome(7, 100_000)));
    store.ok("import in/. backing");
    store.ok("import --gzip keep kept backing");
    let reasons = [
        ("odd", "no model fits"),
        ("zstd", "zstd is not rebuilt"),
        ("binary", "binary data"),
        ("kept", "gc --recompress"),
    ];
    for (name, reason) in reasons {
        let said = text(&store.ok(&format!("inspect backing/{name}.folca")));
        assert!(said.contains("saved nothing: ") && said.contains(reason), "{said}");
    }
    assert!(!text(&store.ok("inspect backing/rebuilt.gz.folca")).contains("saved nothing"));
}
