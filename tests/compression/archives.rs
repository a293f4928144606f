//! Genomes in zip and tar files share their text, and the archives read back bit for bit.

use std::fs::File;
use std::io::Write;

use crate::support::{
    MIB, TestStore, Workplace, assert_same, close, family, genome, gzipped, random_bases,
    random_bytes, succeed,
};

/// What a shell command prints in a directory that holds these files, as `0`, `1` and so on.
fn archive(command: &str, members: &[&[u8]]) -> Vec<u8> {
    let place = TestStore::new();
    for (index, member) in members.iter().enumerate() {
        place.put(&format!("in/{index}"), member);
    }
    succeed(&mut place.shell(&format!("cd in && {command}"))).stdout
}

/// What `file` adds to a store that holds the files `known`.
fn cost(known: &[&[u8]], file: &[u8]) -> usize {
    let mut store = TestStore::mounted(&[]);
    for (index, known) in known.iter().enumerate() {
        store.write(index.to_string(), known);
    }
    store.write("archive", file);
    store.remount(&[]);
    store.assert_holds("archive", file);
    store.unmount();
    store.assert_sound();
    store.backing.join("archive.folca").metadata().unwrap().len() as usize
}

/// Six relatives in an empty store must cost little more than the first, at two bits a base.
fn assert_members_share(commands: &[&str]) {
    let genomes = family(1, 6, 700_000);
    let members: Vec<&[u8]> = genomes.iter().map(Vec::as_slice).collect();
    for command in commands {
        let file = archive(command, &members);
        assert!(file.len() > MIB, "{command} must make two segments");
        let cost = cost(&[], &file);
        assert!(cost < 700_000 / 4 * 5 / 4, "{command} takes {cost}");
    }
}

#[test]
fn the_genomes_of_a_tar_file_draw_on_each_other() {
    assert_members_share(&[
        "tar c * | gzip -4",
        "gzip -4 0 1 2 && gzip -5 3 4 5 && tar c --format=posix *",
    ]);
}

#[test]
#[ignore = "needs zip"]
fn the_genomes_of_a_zip_file_draw_on_each_other() {
    assert_members_share(&[
        "zip -q -4 -fz ../zip64.zip * && cat ../zip64.zip",
        // Into a pipe it streams.
        "zip -q -4 - * | cat",
        "gzip -4 * && zip -q -0 - *",
    ]);
}

#[test]
#[ignore = "needs zip"]
fn an_encrypted_member_and_a_cut_cost_only_size() {
    let plain = genome(2, 300_000);
    let command = "zip -q -P secret ../a.zip 0 && zip -q ../a.zip 1 2 && head -c -9000 ../a.zip";
    let file = archive(command, &[&plain[..60_000], &plain, &plain]);
    let cost = cost(&[&plain], &file);
    assert!(cost < 25_000, "{cost}");
}

#[test]
fn a_binary_member_costs_only_itself() {
    let plain = genome(3, 500_000);
    let binary = random_bytes(3, 3 * MIB / 2);
    for command in ["tar c * | gzip -4", "gzip -4 * && tar c *"] {
        for members in [[&plain[..], &binary, &plain], [&binary, &plain, &plain]] {
            let beyond = cost(&[&plain], &archive(command, &members)) - binary.len();
            assert!(beyond < 20_000, "{command}: {beyond}");
        }
    }
}

#[test]
fn plain_members_among_gzip_files_still_share() {
    let plain = genome(4, 300_000);
    let remarks =
        b"Lines that are no sequence, and more of them than there are bases.\n".repeat(6000);
    let file = archive("gzip 0 3 && tar c *", &[&plain, &plain, &remarks, &plain]);
    let cost = cost(&[&plain], &file);
    assert!(cost < 5000, "{cost}");
}

#[test]
fn a_segment_may_begin_within_a_long_run_of_n() {
    let bases = [random_bases(5, 3_400_000), vec![b'N'; 3 * MIB], random_bases(6, 1_000_000)];
    let plain = [b">gap\n", &bases.concat()[..]].concat();
    let mut file = gzipped(&["gzip", "-4"], &plain);
    // The run deflates to zeros. An extra field in the header moves those to the second segment.
    let zeros = memchr::memmem::find(&file, &[0; 1024]).unwrap();
    let extra = u16::try_from(MIB - zeros - 2).unwrap();
    file[3] |= 4;
    file.splice(10..10, [&extra.to_le_bytes(), &vec![0; extra.into()][..]].concat());
    let cost = cost(&[&plain], &file);
    assert!(cost < 10_000, "{cost}");
}

#[test]
fn an_archive_that_stops_and_resumes_still_shares() {
    let plain = genome(7, 2 * MIB);
    let file = archive("gzip -4 * && tar c *", &[&plain, &plain, &plain]);
    let mut store = TestStore::mounted(&[]);
    store.write("plain", &plain);
    for part in [0..MIB, MIB..file.len()] {
        let mut open = File::options().create(true).append(true).open(store.path("a")).unwrap();
        open.write_all(&file[part]).unwrap();
        close(open).unwrap();
        store.remount(&[]);
    }
    store.assert_holds("a", &file);
    assert!(store.backing.join("a.folca").metadata().unwrap().len() < 10_000);
}

#[test]
fn a_genome_draws_on_an_archive_even_after_its_removal() {
    let genomes = family(8, 4, 700_000);
    let file = archive("tar c * | gzip -4", &[&genomes[0], &genomes[1], &genomes[2]]);
    let mut store = TestStore::mounted(&[]);
    store.write("archive", &file);
    store.write("later", &genomes[3]);
    assert!(store.backing.join("later.folca").metadata().unwrap().len() < 10_000);
    std::fs::remove_file(store.path("archive")).unwrap();
    store.unmount();
    store.ok("gc backing");
    store.assert_sound();
    assert_same(&store.ok("cat backing/later.folca"), &genomes[3], "after gc");
}
