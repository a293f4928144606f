//! Constant space: memory under a small budget, and costs that must not grow with the data.

use std::fs::File;
use std::io::Write;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use crate::human::write_genome;
use crate::measure::{copies, copy_in, grouped, length, medians, read_all, seconds, table, verify};
use crate::support::{MIB, TestStore, close, family, fasta, files_under, random_bases};

const SMALL: [&str; 2] = ["--memory", "256M"];

fn peak(store: &TestStore) -> u64 {
    store.daemon_memory("VmHWM") >> 20
}

fn whole_set(files: &[PathBuf]) {
    let mut store = TestStore::mounted(&SMALL);
    copy_in(&store, files);
    verify(&store, files);
    println!(
        "| Peak while {} files are written and read, into {} bytes | {} MiB |",
        grouped(files.len() as u64),
        grouped(store.stored_bytes()),
        peak(&store)
    );
    std::thread::sleep(Duration::from_secs(22));
    println!("| The same mount, idle for 22 s | {} MiB |", store.daemon_memory("VmRSS") >> 20);
    store.remount(&SMALL);
    println!("| A fresh mount of that store | {} MiB |", store.daemon_memory("VmRSS") >> 20);
    store.unmount();
}

fn many_open_files() {
    let (mut store, genomes) = (TestStore::mounted(&SMALL), family(1, 300, 3 * MIB / 2));
    let mut files: Vec<File> = (0..genomes.len())
        .map(|index| File::create(store.path(index.to_string())).unwrap())
        .collect();
    for round in 0..2 * MIB / 65_536 {
        for (file, genome) in files.iter_mut().zip(&genomes) {
            file.write_all(genome.chunks(65_536).nth(round).unwrap_or_default()).unwrap();
        }
    }
    files.into_iter().try_for_each(close).unwrap();
    genomes
        .iter()
        .enumerate()
        .for_each(|(index, genome)| store.assert_holds(index.to_string(), genome));
    println!("| Peak with 300 files open for writing | {} MiB |", peak(&store));
    store.unmount();
}

fn many_small_files() {
    const COUNT: u64 = 200_000;
    let (mut store, mut empty) = (TestStore::mounted(&SMALL), TestStore::new());
    let gene = |index: u64| {
        (format!("{}/{index}.fa", index % 100), fasta("gene", &random_bases(index, 300)))
    };
    (0..100).for_each(|index| std::fs::create_dir(store.path(index.to_string())).unwrap());
    (0..COUNT).map(gene).for_each(|(name, text)| store.write(name, &text));
    (0..COUNT).step_by(10).map(gene).for_each(|(name, text)| store.assert_holds(name, &text));
    println!("| Peak with 200,000 small files | {} MiB |", peak(&store));
    store.unmount();
    let mount = |store: &mut TestStore| {
        let seconds = seconds(|| store.mount(&SMALL));
        store.unmount();
        seconds * 1000.0
    };
    let [full, empty] = medians(|| [mount(&mut store), mount(&mut empty)]);
    println!("| Mounting those, and an empty store | {full:.0} and {empty:.0} ms |");
}

fn scaling_and_seeking() {
    let scratch = tempfile::tempdir().unwrap();
    let inputs = [60, 600].map(|stretches| {
        let path = scratch.path().join(format!("{stretches}.fa"));
        write_genome(&path, 0, stretches);
        File::open(&path).unwrap().sync_all().unwrap();
        [path]
    });
    let [write, read, seek] = medians(|| {
        let [small, large] = inputs.each_ref().map(|input| {
            let (mut store, bytes) = (TestStore::mounted(&SMALL), length(&input[0]));
            let (write, copy) = (copy_in(&store, input), copies(&store, input));
            store.remount(&SMALL);
            let seek = seconds(|| {
                File::open(&copy[0])
                    .unwrap()
                    .read_exact_at(&mut [0; 4096], bytes - 10_000)
                    .unwrap();
            });
            store.remount(&SMALL);
            let read = read_all(&copy);
            store.unmount();
            [write / bytes as f64, read / bytes as f64, seek / read]
        });
        [large[0] / small[0], large[1] / small[1], large[2]]
    });
    println!(
        "| Time per byte at 610 MB against 61 MB, writing and reading | {write:.2}× and {read:.2}× |"
    );
    println!(
        "| A 4 KiB read near the end of 610 MB, against reading it all | {:.2}% |",
        seek * 100.0
    );
}

fn sparse_files() {
    let mut store = TestStore::mounted(&SMALL);
    let append = |name: &str, size: u64| {
        let mut file = File::options().create(true).append(true).open(store.path(name)).unwrap();
        file.set_len(size).unwrap();
        seconds(|| {
            (0..50).for_each(|_| {
                file.write_all(b"one more line\n").and_then(|()| file.sync_all()).unwrap();
            });
        })
    };
    let [large, small] = medians(|| [append("large", 100 << 30), append("small", 0)]);
    println!(
        "| An append and fsync at 100 GiB, against one in a small file | {:.2}× |",
        large / small
    );
    let truncate = seconds(|| File::create(store.path("huge")).unwrap().set_len(1 << 40).unwrap());
    println!("| `truncate -s 1T` | {:.1} ms |", truncate * 1000.0);
    store.unmount();
}

pub fn run(directory: &Path) {
    table(&["With `--memory 256M`", ""]);
    whole_set(&files_under(directory));
    many_open_files();
    scaling_and_seeking();
    sparse_files();
    many_small_files();
}
