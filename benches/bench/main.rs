//! The benchmarks behind `docs/benchmarks.md` and `docs/algorithms.md`. Each prints Markdown.

mod backups;
mod content;
mod files;
mod grammar;
mod gzip;
mod hard;
mod human;
mod kernels;
mod locate;
mod measure;
mod pack_mounts;
mod packs;
mod paper;
mod parity;
mod plot;
mod requests;
mod scaling;
#[allow(dead_code, reason = "only nginx is needed here")]
#[path = "../../tests/remote/servers.rs"]
mod servers;
mod sizes;
mod space;
#[path = "../../tests/support/mod.rs"]
mod support;
mod tables;
mod unmounted;

use std::path::PathBuf;
use std::process::ExitCode;

const USAGE: &str = "usage: cargo bench --bench bench -- BENCHMARK

  tables DIR...   size and speed on the files of each directory, beside zstd, bgzip and gzip
  regions DIR...  samtools faidx on the joined files of each directory, beside a bgzip file
  one DIR...      folcafs cat of each of the last 20 files of each directory, beside bgzip
  decode DIR...   folcafs cat of the joined files of each directory, beside bgzip
  best DIR...     what --best saves, and what it costs in time
  outgrown HAPLOTYPES SPECIES...  sizes in stores that outgrow the dictionary, and of a distant species
  small DIR       writing and appending small files, beside bindfs
  inline DIR      the disk space of small files on ext4 and btrfs
  threads DIR...  one thread against two, and the portable kernels against AVX2
  grammar DIR...  what the rules earn over words alone, in size and in processor time
  gzip FILE       the genome FILE from each gzip writer, a gigabyte of it, and endless text
  no-genome FILE...  writing compressed files that hold no genome, beside --gzip keep
  scaling DIR...  the serial share of a write and of a read, and what it allows on 16 cores
  hard FILE       inputs that are hard to compress, against the genome FILE
  human FILE      four generated genomes of 3 Gbp, with random reads against FILE and bindfs
  space DIR       memory, scaling and seeking, on the files of DIR and on generated ones
  files DIR       the memory of each command on up to a million small files, which it makes in DIR
  paper DIR       the paper's experiment on the first 100 files of DIR
  parity DIR...   the bytes and the time that parity costs
  damage DIR...   seeded trials of the damage that parity must undo
  locate DIR...   searching the files of each directory, beside seqkit
  faidx DIR...    folcafs faidx on the joined files of each directory, beside samtools on bgzip
  gunzip DIR...   folcafs cat --decompress of the last files of each directory, beside gzip
  pack DIR...     the size of each directory as a pack, and the time to make it, beside zstd
  browse DIR...   ls -l and cat of each directory as a mounted pack, beside squashfuse
  counts          mounting a pack of a million files, and a thousand packs
  urls DIR...     the requests and bytes that reading each directory's pack from nginx takes
  backup DIR      a first backup and a refresh from a cold cache, beside restic
  pause DIR       the longest that a backup makes a writer wait
  kernels         each kernel against its portable twin

Plots go to target/tmp. BENCH_ROUNDS sets the number of timings behind each median (5).
BENCH_BASELINE names another folcafs binary, which tables, regions, one, decode and small time in the
same run.";

fn main() -> ExitCode {
    let words: Vec<String> = std::env::args().skip(1).filter(|word| word != "--bench").collect();
    let paths: Vec<PathBuf> = words.iter().skip(1).map(PathBuf::from).collect();
    if let Some(missing) = paths.iter().find(|path| !path.exists()) {
        eprintln!("{}: no such file or directory", missing.display());
        return ExitCode::FAILURE;
    }
    match (words.first().map_or("", String::as_str), &paths[..]) {
        ("tables", [_, ..]) => tables::run(&paths),
        ("regions", [_, ..]) => requests::regions(&paths),
        ("one", [_, ..]) => unmounted::one_by_one(&paths),
        ("decode", [_, ..]) => unmounted::joined(&paths),
        ("best", [_, ..]) => sizes::best(&paths),
        ("outgrown", [haplotypes, species @ ..]) if !species.is_empty() => {
            sizes::outgrown(haplotypes, species);
        }
        ("small", [directory]) => requests::small_files(directory),
        ("inline", [directory]) => requests::small_files_on_disk(directory),
        ("threads", [_, ..]) => tables::threads(&paths),
        ("grammar", [_, ..]) => grammar::run(&paths),
        ("gzip", [genome]) => gzip::run(genome),
        ("no-genome", [_, ..]) => gzip::without_genomes(&paths),
        ("scaling", [_, ..]) => scaling::run(&paths),
        ("hard", [genome]) => hard::run(genome),
        ("human", [genome]) => human::run(genome),
        ("space", [directory]) => space::run(directory),
        ("files", [scratch]) => files::run(scratch),
        ("paper", [directory]) => paper::run(directory),
        ("parity", [_, ..]) => {
            parity::cost(&paths);
            parity::speed(&paths);
        }
        ("damage", [_, ..]) => parity::trials(&paths),
        ("locate", [_, ..]) => locate::run(&paths),
        ("faidx", [_, ..]) => content::faidx(&paths),
        ("gunzip", [_, ..]) => content::gunzip(&paths),
        ("pack", [_, ..]) => packs::run(&paths),
        ("browse", [_, ..]) => pack_mounts::browse(&paths),
        ("counts", []) => pack_mounts::counts(),
        ("urls", [_, ..]) => pack_mounts::requests(&paths),
        ("backup", [directory]) => backups::run(directory),
        ("pause", [directory]) => backups::longest_wait(directory),
        ("kernels", []) => kernels::run(),
        _ => {
            eprintln!("{USAGE}");
            return ExitCode::from(2);
        }
    }
    ExitCode::SUCCESS
}
