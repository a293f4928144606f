//! `import --decompress` on what gzip, bgzip and zstd really write.

use std::process::Command;

use crate::support::{
    TestStore, Workplace, assert_refusal, assert_same, binary, genome, succeed, text,
};

#[test]
#[ignore = "needs bgzip"]
fn a_bgzip_file_that_is_cut_between_blocks_is_refused() {
    let (store, bases) = (TestStore::new(), genome(1, 200_000));
    store.put("text", &bases);
    succeed(
        &mut store.shell("bgzip <text >whole.gz; head -c -28 whole.gz >cut.gz; gzip -t cut.gz"),
    );
    store.refuses("import -d cut.gz whole.gz backing", 1, &["cut.gz", "truncated"]);
    assert_same(&store.ok("cat backing/whole.folca"), &bases, "whole");
    assert!(!store.at("backing/cut.folca").exists());
}

#[test]
fn zeros_may_follow_a_gzip_file_and_nothing_else() {
    let store = TestStore::new();
    let script =
        "{ echo text | gzip; head -c 512 /dev/zero; } >a.gz; { cat a.gz; echo more; } >b.gz";
    succeed(&mut store.shell(script));
    store.refuses("import -d a.gz b.gz backing", 1, &["b.gz", "other data follows"]);
    assert_eq!(store.ok("cat backing/a.folca"), b"text\n");
}

#[test]
#[ignore = "needs zstd and GNU time"]
fn a_zstd_window_stays_within_the_memory() {
    let store = TestStore::new();
    let script = "pack() { head -c $1 /dev/zero | zstd -1 --long=$2; }
        pack 1M 30 >small.zst; pack 80M 27 >large.zst; cat small.zst large.zst >late.zst
        { cat small.zst; pack 80M 20; } >narrow.zst";
    succeed(&mut store.shell(script));
    for (name, fits) in [("small", true), ("narrow", true), ("large", false), ("late", false)] {
        let mut import = Command::new("time");
        import.args(["-qf%M", "-opeak", binary(), "import", "--memory=64M", "--cache-dir=cache"]);
        import.args(["-d", &format!("{name}.zst"), "backing"]).current_dir(store.top.path());
        if fits {
            succeed(&mut import);
        } else {
            assert_refusal(&import.output().unwrap(), 1, &[name, "--memory"]);
        }
        let peak: u64 = text(&store.get("peak")).trim().parse().unwrap();
        assert!(peak <= 64 << 10, "{name} took {peak} KiB");
    }
    store.ok("import -d large.zst backing --memory 256M");
}
