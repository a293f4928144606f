//! A genome saved in any ordinary way is exact, and shares with its clean twin.

use fastrand::Rng;

use crate::support::{MIB, TestStore, fasta, random_bases, reverse_complement, wrapped};

/// `bases` with `change` applied to every other run, of about `spacing` bases each.
fn in_runs(bases: &[u8], spacing: usize, change: impl Fn(&[u8], &mut Rng) -> Vec<u8>) -> Vec<u8> {
    let (mut random, mut rest, mut runs) = (Rng::with_seed(9), bases, Vec::new());
    while let Some(run) = rest.split_off(..random.usize(1..2 * spacing)) {
        runs.push(if runs.len() % 2 == 0 { run.to_vec() } else { change(run, &mut random) });
    }
    [&runs.concat(), rest].concat()
}

fn variants(bases: &[u8]) -> Vec<(&'static str, Vec<u8>)> {
    let (clean, title) = (fasta("twin", bases), &b">twin\n"[..]);
    let gapped =
        in_runs(bases, 500, |run, random| [run, &b"-".repeat(random.usize(1..30))].concat());
    let commented = bases
        .chunks(60_000)
        .flat_map(|part| [wrapped(part, 60, "\n"), b"\n; a remark\n\n".to_vec()]);
    let ragged = in_runs(bases, 600, |run, _| [run, b"\n"].concat());
    vec![
        ("crlf", [b">twin\r\n".to_vec(), wrapped(bases, 60, "\r\n")].concat()),
        ("cr", [b">twin\r".to_vec(), wrapped(bases, 60, "\r")].concat()),
        ("wider", [title, &wrapped(bases, 80, "\n")].concat()),
        ("unwrapped", [title, bases, b"\n"].concat()),
        ("ragged", [title, &ragged].concat()),
        ("trailing-spaces", [title, &wrapped(bases, 70, " \n")].concat()),
        ("no-last-newline", clean[..clean.len() - 1].to_vec()),
        ("lower-case", fasta("twin", &bases.to_ascii_lowercase())),
        ("soft-masked", fasta("twin", &in_runs(bases, 300, |run, _| run.to_ascii_lowercase()))),
        (
            "rna",
            fasta(
                "twin",
                &bases
                    .iter()
                    .map(|&base| if base == b'T' { b'U' } else { base })
                    .collect::<Vec<_>>(),
            ),
        ),
        ("byte-order-mark", ["\u{feff}".as_bytes(), &clean].concat()),
        ("comments", [title.to_vec(), commented.collect::<Vec<_>>().concat()].concat()),
        ("no-header", wrapped(bases, 60, "\n")),
        ("gaps", fasta("twin", &gapped)),
        ("reverse-strand", fasta("twin", &reverse_complement(bases))),
    ]
}

#[test]
fn each_way_of_saving_a_genome_adds_under_three_percent() {
    let (mut store, bases) = (TestStore::mounted(&[]), random_bases(1, 3 * MIB / 2));
    store.write("clean", &fasta("twin", &bases));
    let (twin, variants) = (store.stored_bytes(), variants(&bases));
    for (name, text) in &variants {
        let before = store.stored_bytes();
        store.write(name, text);
        let added = store.stored_bytes() - before;
        assert!(added < twin * 3 / 100, "{name} adds {added} bytes to {twin}");
    }
    store.remount(&[]);
    for (name, text) in &variants {
        store.assert_holds(name, text);
    }
}
