//! Servers that fail, stall or answer wrongly.

use crate::fixture::{assert_prints, folcafs, lab};
use crate::mock::{Mock, range_of, response};
use crate::support::{Workplace, assert_refusal};

#[test]
fn a_busy_server_and_a_cut_connection_are_tried_again() {
    let place = lab();
    let pack = place.get("lab.folcapack");
    let server = Mock::start(move |number, request| match number {
        0 => response("503 Slow Down", b""),
        1 | 3 => range_of(&pack, request)[..1000].to_vec(),
        _ => range_of(&pack, request),
    });
    let cat = format!("cat {}/lab.folcapack/noise", server.url);
    assert_prints(&mut folcafs(&place, &cat), &place, "lab/noise");
}

#[test]
fn a_silent_server_is_given_up_after_the_set_tries() {
    let place = lab();
    let server = Mock::start(|_, _| Vec::new());
    let mut ls = folcafs(&place, &format!("ls {}/lab.folcapack", server.url));
    ls.env("FOLCAFS_HTTP_TIMEOUT", "1").env("FOLCAFS_HTTP_TRIES", "2");
    assert_refusal(&ls.output().unwrap(), 1, &["lab.folcapack", "try 2 of 2", "in time"]);
    assert_eq!(server.requests().len(), 2);
    assert_refusal(
        &ls.env("FOLCAFS_HTTP_TRIES", "0").output().unwrap(),
        1,
        &["FOLCAFS_HTTP_TRIES"],
    );
}

#[test]
fn a_wrong_answer_is_refused_at_once() {
    let place = lab();
    for (head, complaint) in [
        ("206 Partial\r\ncontent-range: bytes 1-4/5", "another range"),
        ("206 Partial\r\ncontent-range: bytes 0-3/9", "another range"),
        ("206 Partial\r\ncontent-range: bytes 0-3/*", "another range"),
        ("206 Partial\r\ncontent-range: bytes 0-3/4\r\ncontent-encoding: gzip", "encoded"),
        ("206 Partial\r\ncontent-range: bytes 0-3/4", "not a pack"),
        ("418 Teapot", "418"),
        ("nonsense", "not valid HTTP"),
    ] {
        let server = Mock::start(move |_, _| response(head, b"four"));
        let ls = folcafs(&place, &format!("ls {}/lab.folcapack", server.url)).output().unwrap();
        assert_refusal(&ls, 1, &[complaint]);
        assert_eq!(server.requests().len(), 1, "{head}");
    }
}

#[test]
fn a_pack_that_is_swapped_with_no_sign_gives_no_wrong_byte() {
    let place = lab();
    let old = place.get("lab.folcapack");
    let noise = place.get("lab/noise");
    place.put("lab/noise", &noise.iter().map(|byte| !byte).collect::<Vec<_>>());
    place.ok("pack lab/. -o lab.folcapack --force");
    let mut new = place.get("lab.folcapack");
    new.resize(old.len(), 0);
    let server =
        Mock::start(move |number, request| range_of(if number < 2 { &old } else { &new }, request));
    let cat = folcafs(&place, &format!("cat {}/lab.folcapack/noise", server.url)).output().unwrap();
    assert_eq!(cat.status.code(), Some(1));
    assert!(noise.starts_with(&cat.stdout));
}
