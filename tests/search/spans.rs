//! Carrying matches along spans gives the rows of a scan of the plain files.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;

use fastrand::Rng;

use crate::support::{
    MIB, TestStore, Workplace, fasta, random_bases, reverse_complement, succeed, text, wrapped,
};
use crate::{assert_rows, rows};

const BLOCK: usize = 128 << 10;
/// The longest of the patterns that are carried whole.
const LENGTH: usize = 24;

/// Genomes that descend from each other, and the places where each differs from its parent.
struct Family {
    random: Rng,
    /// Each has a difference in its middle, with a pattern's length to each side.
    sites: Vec<Vec<u8>>,
}

impl Family {
    fn child(&mut self, parent: &[u8]) -> Vec<u8> {
        let (random, mut child, mut from, mut edits) =
            (&mut self.random, Vec::new(), 0, Vec::new());
        while from < parent.len() {
            let spacing = if random.u8(..4) == 0 { 20 } else { 12_000 };
            let same = &parent[from..parent.len().min(from + random.usize(1..spacing))];
            child.extend(same);
            from += same.len();
            edits.push(child.len());
            let (count, other) = (random.usize(300..3000), random.usize(..parent.len() - 3000));
            let earlier = &child[random.usize(..child.len())..];
            let earlier = earlier[..count.min(earlier.len())].to_vec();
            let new = match random.u8(..16) {
                0 => random_bases(random.u64(..), count),
                1 => reverse_complement(&parent[other..other + count]),
                2 => earlier,
                3 => reverse_complement(&earlier),
                4 => child[child.len().saturating_sub(random.usize(1..90))..].repeat(9),
                5 => reverse_complement(&child[child.len().saturating_sub(LENGTH / 2)..]),
                6 => vec![b"NNRY"[random.usize(..4)]; random.usize(1..4).pow(4)],
                7 => parent[from..parent.len().min(from + count)].to_ascii_lowercase(),
                8 | 9 => random_bases(random.u64(..), random.usize(..5)),
                _ => random_bases(random.u64(..), 1),
            };
            from += if random.u8(..4) == 0 { random.usize(..9) } else { new.len() };
            child.extend(new);
            edits.push(child.len());
        }
        let sites = edits.iter().filter_map(|&at| child.get(at.checked_sub(LENGTH)?..at + LENGTH));
        self.sites.extend(sites.map(<[u8]>::to_vec));
        child
    }

    /// Contigs in any order and on either strand, in lines of any kind.
    fn assembly(&mut self, mut genome: &[u8]) -> Vec<u8> {
        let (random, mut contigs) = (&mut self.random, Vec::new());
        while !genome.is_empty() {
            let most = *random.choice(&[40, 600_000]).unwrap();
            let contig = genome.split_off(..random.usize(..most).min(genome.len())).unwrap();
            contigs.push(if random.bool() { reverse_complement(contig) } else { contig.to_vec() });
        }
        random.shuffle(&mut contigs);
        let (mut file, ending) = (Vec::new(), *random.choice(&["\n", "\r\n"]).unwrap());
        for (number, contig) in contigs.iter().enumerate() {
            file.extend(format!(">c{number} of a draft{ending}").bytes());
            for part in contig.chunks(random.usize(1..400_000).max(contig.len() / 9)) {
                file.extend(wrapped(part, *random.choice(&[60, 61, 80, MIB]).unwrap(), ending));
                file.extend(random.choice(&["", "", "\n", ";a comment\n"]).unwrap().bytes());
                self.sites.extend(part.last_chunk::<{ 2 * LENGTH }>().map(|end| end.to_vec()));
            }
        }
        file
    }

    /// Adds the residues around each place where a file's text is cut.
    fn note_cuts(&mut self, file: &[u8]) {
        let breaks = file
            .windows(2)
            .enumerate()
            .filter(|(_, pair)| matches!(pair, [b'\n', b'>' | b';' | b'\n']));
        let cuts: Vec<usize> =
            (0..file.len()).step_by(BLOCK).chain(breaks.map(|(at, _)| at + 1)).collect();
        for cut in cuts {
            let lines = |part: &[u8]| -> Vec<u8> {
                let lines = part.split(u8::is_ascii_control);
                lines
                    .filter(|line| line.iter().all(u8::is_ascii_alphabetic))
                    .flatten()
                    .copied()
                    .collect()
            };
            let (before, after) = (
                lines(&file[cut.saturating_sub(90)..cut]),
                lines(&file[cut..file.len().min(cut + 90)]),
            );
            if let (Some(before), Some(after)) =
                (before.last_chunk::<LENGTH>(), after.first_chunk::<LENGTH>())
            {
                let copies = if cut % MIB == 0 { 40 } else { 2 };
                self.sites.extend(vec![[*before, *after].concat(); copies]);
            }
        }
    }

    /// Patterns that touch a site, often with just their first or last letter.
    fn patterns(
        &mut self,
        count: usize,
        shortest: usize,
        change: impl Fn(&mut Rng, &mut [u8]),
    ) -> Vec<u8> {
        let random = &mut self.random;
        let pattern = |number: usize| {
            let site = random.choice(&self.sites).unwrap();
            let (length, any) = (random.usize(shortest..=LENGTH), random.usize(..LENGTH));
            let start = *random
                .choice(&[LENGTH - length, LENGTH + 1 - length, LENGTH - 1, LENGTH, any])
                .unwrap();
            let mut pattern = site[start..start + length].to_vec();
            // Such a pattern would match all along a run.
            if memchr::memchr_iter(pattern[length / 2], &pattern).count() > length / 2 + 2 {
                return Vec::new();
            }
            change(random, &mut pattern);
            fasta(
                &format!("p{number}"),
                &if random.bool() { reverse_complement(&pattern) } else { pattern },
            )
        };
        (0..count).flat_map(pattern).collect()
    }
}

/// Also requires that the spans were followed for so many segments at least.
#[track_caller]
fn assert_as_plain(store: &TestStore, flags: &str, path: &str, segments: usize) {
    let plain = path.replace("backing", "plain").replace(".folca", "");
    let expected = rows(store, &format!("{flags} {plain}"));
    assert!(!expected.is_empty(), "{flags}");
    assert_rows(&rows(store, &format!("{flags} {path}")), &expected, flags);
    let mut counting = store.folcafs(&format!("locate --count {flags} {path}"));
    let log = text(&succeed(counting.env("FOLCAFS_LOG", "debug")).stderr);
    assert!(
        log.matches("following the spans").count() >= segments && !log.contains("cannot"),
        "{flags}: {log}"
    );
}

#[test]
fn relatives_give_the_rows_of_their_plain_files() {
    let rounds = std::env::var("FOLCAFS_SEARCH_ROUNDS").map_or(2, |count| count.parse().unwrap());
    for seed in 0..rounds {
        let (store, mut family) =
            (TestStore::mounted(&[]), Family { random: Rng::with_seed(seed), sites: Vec::new() });
        let mut genomes = vec![random_bases(seed, MIB + MIB / 4)];
        // The names are not in the order of writing, so some sources are met before their turn.
        let names = ["gone", "d", "f", "a", "e", "b", "c"];
        for (number, name) in names.into_iter().enumerate() {
            genomes.push(family.child(&genomes[number - number % 3 / 2]));
            let genome = &genomes[number + 1];
            let mut file =
                if number % 2 == 0 { family.assembly(genome) } else { fasta("whole", genome) };
            family.note_cuts(&file);
            if name == "b" {
                file = text(&file).replace('T', "U").replace('t', "u").into();
            }
            store.write(name, &file);
            store.put(&format!("plain/{name}"), &file);
        }
        let patch = wrapped(&reverse_complement(&genomes[2][..5000]), 50, "\n");
        for side in ["plain", "mount"] {
            let open = |name| File::options().write(true).open(store.at(side).join(name)).unwrap();
            open("d").write_all_at(&patch, MIB as u64 - 2000).unwrap();
            open("f").set_len(MIB as u64 + 70_001).unwrap();
            open("e").write_all_at(&patch, 3 * MIB as u64 + 5).unwrap();
            fs::remove_file(store.at(side).join("gone")).unwrap();
        }

        let substitute = |random: &mut Rng, pattern: &mut [u8]| {
            (0..2)
                .for_each(|_| pattern[random.usize(..pattern.len())] = b"ACGT"[random.usize(..4)]);
        };
        let blur = |random: &mut Rng, pattern: &mut [u8]| {
            (0..3).for_each(|_| pattern[random.usize(..pattern.len())] = b'N');
        };
        store.put("exact", &family.patterns(400, LENGTH, |_, _| {}));
        store.put("mixed", &family.patterns(300, 14, |_, _| {}));
        store.put("near", &family.patterns(150, LENGTH, substitute));
        store.put("blurred", &family.patterns(200, LENGTH, blur));
        let gene =
            |number: usize| fasta("gene", &genomes[5][number * 40_000..][..40 + 30 * number]);
        store.put("genes", &(0..25).flat_map(gene).collect::<Vec<u8>>());
        store.put("rna", text(&store.get("exact")).replace('T', "U").as_bytes());
        let flags = [
            "exact",
            "mixed -i",
            "rna -P",
            "near -m 2",
            "blurred -d",
            "genes",
            "genes -m 3 -i --threads 1",
        ];
        for flags in flags {
            assert_as_plain(&store, &format!("-f {flags}"), "backing", 7);
        }
        assert_as_plain(&store, "-f exact", "backing/c.folca", 1);
        assert_as_plain(&store, "-p ACGTAC,GGNN -d", "backing/a.folca", 0);
        assert_rows(
            &rows(&store, "-f mixed mount"),
            &rows(&store, "-f mixed --verify backing"),
            "the mount",
        );
    }
}

#[test]
fn a_segment_may_start_anywhere_in_a_line_of_any_kind() {
    let (store, bases) = (TestStore::new(), random_bases(1, MIB + 9000));
    let [first, second] = [&bases[..MIB - 20], &bases[MIB..]].map(text);
    // What follows each cut looks like the other kind of line.
    let middles = [
        "\n>name|GATTACAGATTACAGATTACA\n",
        "\n>name GATTACAGATTACA|GATTACAGATTACA\r\n",
        "GATTACA|>GATTACA\nGATTACA",
        "GATTACA|\n>name\n",
        "GATTACA\r|\nGATTACA",
        "GATTACA\n|GATTACA",
        "GATTACA\n|>name\nGATTACA",
        "GATTACA\n;a comment |GATTACAGATTACAGATTACA\nGATTACA",
        "GATTACA\n>|name\nGATTACA",
    ];
    for (number, middle) in middles.iter().enumerate() {
        let (before, after) = middle.split_once('|').unwrap();
        let file =
            format!(">r\n{}{before}{after}{second}\n", &first.repeat(2)[..MIB - 3 - before.len()]);
        store.put(&format!("plain/{number}"), file.as_bytes());
    }
    store.ok("import plain/. backing --share none");
    // The longest pattern has just its first letter before a cut.
    assert_as_plain(
        &store,
        &format!("-p GATTACAGATTACA,GATTACAG,AGATTACA{}", &second[..12]),
        "backing",
        18,
    );
}

#[test]
fn the_threads_share_one_large_file_of_many_copies() {
    let (store, mut family) =
        (TestStore::new(), Family { random: Rng::with_seed(9), sites: Vec::new() });
    let mut genomes = vec![random_bases(9, 100_000)];
    for number in 0..90 {
        genomes.push(family.child(&genomes[number - number % 4]));
    }
    let records = genomes
        .iter()
        .enumerate()
        .flat_map(|(number, genome)| fasta(&format!("g{number}"), genome));
    store.put("plain/joined", &records.collect::<Vec<u8>>());
    store.put("exact", &family.patterns(60, LENGTH, |_, _| {}));
    store.ok("import plain/. backing");
    assert_as_plain(&store, "-f exact --threads 3", "backing", 9);
}
