//! A backing filesystem with no room left.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::FileExt;

use crate::support::{
    MIB, StoreOnDisk, close, family, random_bytes, require_root, succeed, write_and_close,
};

#[track_caller]
fn assert_full(result: std::io::Result<()>) {
    assert_eq!(result.unwrap_err().raw_os_error(), Some(libc::ENOSPC));
}

#[test]
#[ignore = "needs root"]
fn the_writer_is_told_and_older_files_stay_whole() {
    require_root();
    let (mut disk, genomes) = (StoreOnDisk::tmpfs(3 * MIB), family(1, 3, 5 * MIB / 4));
    let (store, noise) = (&mut disk.store, random_bytes(1, 4 * MIB));
    store.mount(&[]);
    store.write("0.fa", &genomes[0]);
    store.write("1.fa", &genomes[1]);
    store.write("ballast", &noise[..3 * MIB / 2]);
    assert_full(write_and_close(&store.path("large"), &random_bytes(2, 4 * MIB)));
    store.unmount();

    assert_full(fs::write(store.backing.with_file_name("filler"), &noise));
    store.mount(&[]);
    let file = File::options().write(true).open(store.path("0.fa")).unwrap();
    assert_full(file.write_all_at(&noise[2 * MIB..], 0).and_then(|()| close(file)));
    let mut file = File::options().append(true).open(store.path("1.fa")).unwrap();
    assert_full(file.write_all(&noise[3 * MIB..]).and_then(|()| file.sync_all()));
    drop(file);
    store.remount(&[]);
    store.assert_holds("0.fa", &genomes[0]);
    store.assert_holds("1.fa", &genomes[1]);

    fs::remove_file(store.path("ballast")).unwrap();
    store.remount(&[]);
    store.write("2.fa", &genomes[2]);
    store.write("large", &noise[3 * MIB..]);
    store.remount(&[]);
    store.assert_holds("2.fa", &genomes[2]);
    store.assert_holds("large", &noise[3 * MIB..]);
    store.unmount();
    store.assert_sound();
}

#[test]
#[ignore = "needs root"]
fn gc_without_room_harms_nothing_and_frees_what_it_can() {
    require_root();
    let (mut disk, genomes) = (StoreOnDisk::tmpfs(MIB), family(2, 2, MIB));
    let store = &mut disk.store;
    store.mount(&[]);
    store.write("0.fa", &genomes[0]);
    store.write("1.fa", &genomes[1]);
    fs::remove_file(store.path("0.fa")).unwrap();
    store.unmount();
    assert_full(fs::write(store.backing.with_file_name("filler"), vec![1; MIB]));
    assert_eq!(store.run("gc", &[]).status.code(), Some(1));
    store.assert_sound();
    store.mount(&[]);
    store.assert_holds("1.fa", &genomes[1]);
    fs::remove_file(store.path("1.fa")).unwrap();
    store.unmount();
    succeed(store.command("gc").arg(&store.backing));
    assert!(store.stored_bytes() < 1000);
}
