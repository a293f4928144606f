//! Mounts a temporary store, writes a family of genomes, remounts, verifies them and reads a region.
//!
//! `cargo run --release --example quickstart [FILE...]` uses the given files in place of generated ones.

#[allow(dead_code)]
#[path = "../tests/support/genomes.rs"]
mod genomes;

use std::error::Error;
use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};

/// With this set, the example is the `folcafs` command, so that nothing needs installing first.
const AS_COMMAND: &str = "QUICKSTART_AS_FOLCAFS";

type Outcome<T = ()> = Result<T, Box<dyn Error>>;

fn main() -> ExitCode {
    if std::env::var_os(AS_COMMAND).is_some() {
        return folcafs::run_command_line();
    }
    tour().map_or_else(
        |error| {
            eprintln!("quickstart: {error}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}

fn folcafs(subcommand: &str, paths: &[&Path], cache: &Path) -> Outcome {
    println!(
        "$ folcafs {subcommand} {}",
        paths.iter().map(|path| path.to_string_lossy()).collect::<Vec<_>>().join(" ")
    );
    let mut command = Command::new(std::env::current_exe()?);
    let status = command
        .env(AS_COMMAND, "1")
        .env("XDG_CACHE_HOME", cache)
        .arg(subcommand)
        .args(paths)
        .status()?;
    if status.success() { Ok(()) } else { Err(format!("folcafs {subcommand} failed").into()) }
}

fn tour() -> Outcome {
    let top = tempfile::tempdir()?;
    let [backing, mountpoint, cache, generated] =
        ["backing", "mount", "cache", "generated"].map(|name| top.path().join(name));
    [&backing, &mountpoint, &generated].into_iter().try_for_each(fs::create_dir)?;
    let mut inputs: Vec<PathBuf> = std::env::args_os().skip(1).map(PathBuf::from).collect();
    if inputs.is_empty() {
        for (index, genome) in genomes::family(1, 12, 3_000_000).iter().enumerate() {
            inputs.push(generated.join(format!("genome{index:02}.fa")));
            fs::write(&inputs[index], genome)?;
        }
    }
    let mut files: Vec<(&Path, PathBuf)> = Vec::new();
    for input in &inputs {
        let name = input
            .file_name()
            .filter(|_| input.is_file())
            .ok_or_else(|| format!("{}: not a file", input.display()))?;
        if files.iter().any(|(_, copy)| copy.ends_with(name)) {
            return Err(
                format!("{}: another of the files has the same name", input.display()).into()
            );
        }
        files.push((input, mountpoint.join(name)));
    }

    let while_mounted = |work: &dyn Fn() -> Outcome| {
        folcafs("mount", &[&backing, &mountpoint], &cache)?;
        let worked = work();
        folcafs("unmount", &[&mountpoint], &cache).and(worked)
    };
    while_mounted(&|| {
        files.iter().try_for_each(|(input, copy)| fs::copy(input, copy).map(drop))?;
        println!("copied {} files in", files.len());
        Ok(())
    })?;
    while_mounted(&|| verify_and_report(&files))
}

fn is_same(one: &Path, other: &Path) -> io::Result<bool> {
    let (mut one, mut other) =
        (BufReader::with_capacity(1 << 20, File::open(one)?), File::open(other)?);
    loop {
        let (expected, mut found) = (one.fill_buf()?, Vec::new());
        (&mut other).take(expected.len().max(1) as u64).read_to_end(&mut found)?;
        if found != expected || found.is_empty() {
            return Ok(found == expected);
        }
        one.consume(found.len());
    }
}

fn verify_and_report(files: &[(&Path, PathBuf)]) -> Outcome {
    println!("\n{:>14} {:>12}", "bytes", "on disk");
    let (mut logical, mut on_disk) = (0, 0);
    for (input, copy) in files {
        if !is_same(input, copy)? {
            return Err(format!("{} does not read back as it was written", input.display()).into());
        }
        let stored = copy.metadata()?;
        (logical, on_disk) = (logical + stored.len(), on_disk + stored.blocks() * 512);
        println!(
            "{:>14} {:>12}  {}",
            stored.len(),
            stored.blocks() * 512,
            copy.file_name().unwrap_or_default().display()
        );
    }
    println!(
        "{logical:>14} {on_disk:>12}  in all: {:.1} times smaller, and verified byte for byte\n",
        logical as f64 / on_disk as f64
    );
    if let Some((_, last)) = files.last() {
        let (mut file, mut region) = (File::open(last)?, Vec::new());
        let middle = file.seek(SeekFrom::Start(last.metadata()?.len() / 2))?;
        file.take(60).read_to_end(&mut region)?;
        println!("from byte {middle} of the last file: {}\n", region.escape_ascii());
    }
    Ok(())
}
