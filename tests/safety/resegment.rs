//! A file from `compress` with one long segment can be changed in a mount.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;

use crate::support::{MIB, TestStore, close, family, succeed};

#[test]
fn a_file_of_the_plain_method_takes_overwrites_appends_and_truncation() {
    let (mut store, genome) = (TestStore::new(), family(1, 1, MIB / 8).remove(0).repeat(18));
    let (input, first) = (store.top.path().join("genome.fa"), store.backing.join("0.folca"));
    fs::write(&input, &genome).unwrap();
    succeed(store.command("compress").arg(&input).args(["--method", "plain", "-o"]).arg(&first));
    let changes = [(genome.len(), MIB - 2), (genome.len(), genome.len()), (MIB + 7, 3 * MIB)];
    for index in 1..changes.len() {
        fs::copy(&first, store.backing.join(format!("{index}.folca"))).unwrap();
    }
    store.mount(&[]);
    let mut texts = Vec::new();
    for (index, (size, at)) in changes.into_iter().enumerate() {
        let file = File::options().write(true).open(store.path(index.to_string())).unwrap();
        file.set_len(size as u64).unwrap();
        file.write_all_at(b"NNNN", at as u64).and_then(|()| close(file)).unwrap();
        let mut text = genome[..size].to_vec();
        text.resize(size.max(at + 4), 0);
        text[at..at + 4].fill(b'N');
        texts.push(text);
    }
    store.remount(&[]);
    for (index, text) in texts.iter().enumerate() {
        store.assert_holds(index.to_string(), text);
    }
    store.unmount();
    store.assert_sound();
}
