//! A pack gives the rows of the files that it was made of.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use fastrand::Rng;
use folcafs::{Error, ErrorKind, Finding, Search, Store};

use crate::support::{
    MIB, TestStore, Workplace, fasta, gzipped, mutated, random_bases, succeed, text,
};
use crate::{assert_rows, locate, rows};

#[test]
fn small_files_are_searched_along_their_spans_and_no_match_crosses_two() {
    let store = TestStore::new();
    let random = &mut Rng::with_seed(1);
    let virus = random_bases(1, 30_000);
    for number in 0..90 {
        let mut file = fasta(&format!("v{number}"), &mutated(&virus, number, 3000));
        match random.u8(..8) {
            0 => drop(file.pop()),
            1 => file = text(&file).replace('\n', "\r\n").trim_end_matches('\n').into(),
            2 => file.extend(b">unended"),
            // With no header of its own, it would go on with the record of the file before.
            3 => file = virus[..5000].to_vec(),
            4 => file.splice(..0, *b"\n;comment\n").for_each(drop),
            _ => {}
        }
        store.put(&format!("plain/d{}/{number}", number % 3), &file);
    }
    let genome = fasta("g", &[random_bases(2, 2 * MIB), virus.clone()].concat());
    store.put("plain/d1/large", &genome);
    store.put("plain/d1/packed", &gzipped(&["gzip", "-1"], &fasta("v", &virus)));
    store.put("plain/d1/empty", b"");
    store.ok("pack plain/. -o all.folcapack");
    let [start, middle, end] = [&virus[..20], &virus[9000..9020], &virus[29_980..]].map(text);
    let patterns = format!("-p {start},{middle},{end},{}{}", &end[10..], &start[..10]);
    for flags in [patterns.clone(), format!("{patterns} -m 1"), "-p GATTAC".into()] {
        for inside in ["", "/d1", "/d1/large", "/d1/packed"] {
            let expected = rows(&store, &format!("{flags} plain{inside}"));
            assert!(expected.len() >= 3);
            assert_rows(
                &rows(&store, &format!("{flags} all.folcapack{inside}")),
                &expected,
                &flags,
            );
        }
    }
    let counts = |path: &str| locate(&store, &format!("--count {patterns} {path}")).join("\n");
    assert_eq!(counts("all.folcapack/."), counts("plain").replace("plain", "all.folcapack"));
    let mut command = store.folcafs(&format!("locate --count {patterns} all.folcapack"));
    let log = text(&succeed(command.env("FOLCAFS_LOG", "debug")).stderr);
    assert!(log.matches("following the spans").count() > 60, "{log}");
    store.refuses("locate --count -p ACGT all.folcapack/d9", 1, &["all.folcapack/d9", "No such"]);
}

fn files_with_matches(search: &Search, store: &Store) -> Result<Vec<String>, Error> {
    let mut paths = Vec::new();
    let searched = search.run_in(store, |finding| {
        if let Finding::Match(hit) = finding {
            paths.push(hit.path().display().to_string());
        }
        Ok(())
    });
    searched.map(|()| paths)
}

#[test]
fn the_library_searches_a_store_or_a_pack_by_its_own_names_until_it_is_stopped() {
    let store = TestStore::new();
    let names = ["a.fa".to_owned(), format!("deep.folca/{}", "n".repeat(255))];
    for name in &names {
        store.put(&format!("plain/{name}"), b">a\nGATTACA\n");
    }
    store.ok("import plain/. backing");
    store.ok("pack plain/. -o all.folcapack");
    for path in ["backing", "all.folcapack"] {
        let collection = Store::open(store.at(path)).unwrap();
        let stop = Arc::new(AtomicBool::new(false));
        let search = Search::new().pattern("p", "GATTACA").stop_flag(stop.clone());
        assert_eq!(files_with_matches(&search, &collection).unwrap(), names);
        stop.store(true, Relaxed);
        let error = files_with_matches(&search, &collection).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Interrupted);
    }
}
