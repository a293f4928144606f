//! A pack of each released format version still opens whole. These packs are never made anew.
//!
//! Each has large, small and gzip files that draw on each other, holes, links and parity.

use std::path::Path;

use super::listing;
use crate::helpers::Workplace;
use crate::support::{TestStore, succeed, text};

#[test]
fn a_pack_of_version_3_reads_whole_and_is_mended_by_its_parity() {
    let fixtures = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures");
    let fixture = |name: &str| std::fs::read(fixtures.join(name)).unwrap();
    let store = TestStore::new();
    let whole = fixture("pack-3.folcapack");
    store.put("p", &[&[0; 4096], &whole[4096..]].concat());
    store.put("sums", &fixture("pack-3.sha256"));
    store.ok("scrub p");
    assert!(store.get("p") == whole);
    assert_eq!(listing(&store, "-l p"), text(&fixture("pack-3.list")).lines().collect::<Vec<_>>());
    succeed(&mut store.shell("folcafs export p out; cd out; sha256sum --check ../sums"));
    assert_eq!(
        crate::support::extended_attributes(&store.at("out/sparse")).unwrap()["user.note"],
        b"kept"
    );
}
