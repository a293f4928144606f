//! The command line: one file for each subcommand. It knows nothing of formats.
//!
//! Start at [`run_command_line`]. A subcommand's file has its `Arguments` and a `run`, and its long help
//! is in `help/`. `arguments`, `output`, `progress` and `words` are what several share.

mod arguments;
mod backup;
mod cat;
mod compress;
mod decompress;
mod export;
mod faidx;
mod fsck;
mod gc;
mod history;
mod import;
mod init;
mod inspect;
mod locate;
mod ls;
#[cfg(test)]
mod manual;
mod mount;
mod output;
mod pack;
mod pack_upkeep;
mod progress;
mod restore;
mod scrub;
mod stats;
mod streams;
mod unmount;
mod upkeep;
mod words;

use std::ffi::OsString;
use std::io::Write;
use std::path::Path;
use std::process::ExitCode;
use std::sync::LazyLock;

use clap::error::ErrorKind as ClapKind;
use clap::{CommandFactory, Parser, Subcommand};

use crate::error::{Error, ErrorKind, Escaped, Result};
use crate::ops::upkeep::Upkeep;
use crate::store::pack::PackPath;

const FAILED: u8 = 1;
const WRONG_USAGE: u8 = 2;

/// What `--version` prints after the name. `build.rs` finds the commit.
static LONG_VERSION: LazyLock<String> = LazyLock::new(|| {
    let commit = option_env!("FOLCAFS_COMMIT").unwrap_or("unknown");
    let format = crate::format::VERSION;
    let version = env!("CARGO_PKG_VERSION");
    format!("{version}\ncommit: {commit}\nformats: reads 1 to {format}, writes {format}")
});

/// A filesystem that compresses genomes against each other and reads any range back
#[derive(Parser)]
#[command(name = "folcafs", version, long_version = LONG_VERSION.as_str(), args_override_self = true, after_long_help = include_str!("help/folcafs.txt"))]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Init(init::Arguments),
    Mount(mount::Arguments),
    Unmount(unmount::Arguments),
    Compress(compress::Arguments),
    Decompress(decompress::Arguments),
    Cat(cat::Arguments),
    Faidx(faidx::Arguments),
    Inspect(inspect::Arguments),
    Locate(locate::Arguments),
    Pack(pack::Arguments),
    Ls(ls::Arguments),
    Import(import::Arguments),
    Export(export::Arguments),
    Stats(stats::Arguments),
    Fsck(fsck::Arguments),
    Scrub(scrub::Arguments),
    Gc(gc::Arguments),
    Backup(backup::Arguments),
    History(history::Arguments),
    Restore(restore::Arguments),
}

/// How a command ended that has already said all there is to say.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Outcome {
    Done,
    Failed,
    WrongUsage,
}

/// Runs the `folcafs` command with the arguments of this process.
#[must_use]
pub fn run_command_line() -> ExitCode {
    crate::system::tune_allocator();
    start_logging();
    let outcome = parse(std::env::args_os().collect()).and_then(|command| match command {
        Command::Mount(arguments) => arguments.run(),
        Command::Init(arguments) => arguments.run(),
        Command::Unmount(arguments) => arguments.run(),
        Command::Compress(arguments) => arguments.run(),
        Command::Decompress(arguments) => arguments.run(),
        Command::Cat(arguments) => arguments.run(),
        Command::Faidx(arguments) => arguments.run(),
        Command::Inspect(arguments) => arguments.run(),
        Command::Locate(arguments) => arguments.run(),
        Command::Pack(arguments) => arguments.run(),
        Command::Ls(arguments) => arguments.run(),
        Command::Import(arguments) => arguments.run(),
        Command::Export(arguments) => arguments.run(),
        Command::Stats(arguments) => arguments.run(),
        Command::Fsck(arguments) => arguments.run(),
        Command::Scrub(arguments) => arguments.run(),
        Command::Gc(arguments) => arguments.run(),
        Command::Backup(arguments) => arguments.run(),
        Command::History(arguments) => arguments.run(),
        Command::Restore(arguments) => arguments.run(),
    });
    ExitCode::from(match outcome {
        Ok(Outcome::Done) => 0,
        Ok(Outcome::Failed) => FAILED,
        Ok(Outcome::WrongUsage) => WRONG_USAGE,
        // The reader of a pipe has all that it wants.
        Err(error) if error.errno() == libc::EPIPE => 0,
        Err(error) => {
            report(&error);
            if error.kind() == ErrorKind::Usage { WRONG_USAGE } else { FAILED }
        }
    })
}

/// Runs the words that a command has sent to the daemon of a mount.
fn run_in_daemon(words: Vec<OsString>, upkeep: Upkeep) -> Result<bool> {
    let outcome = match Cli::try_parse_from(words).map(|cli| cli.command) {
        Ok(Command::Gc(arguments)) => arguments.run_in_daemon(upkeep),
        Ok(Command::Fsck(arguments)) => arguments.run_in_daemon(upkeep),
        Ok(Command::Scrub(arguments)) => arguments.run_in_daemon(upkeep),
        _ => Err(Error::unsupported("the daemon does not know this command; mount again")),
    };
    Ok(outcome? == Outcome::Done)
}

fn report(message: &dyn std::fmt::Display) {
    let _ = writeln!(std::io::stderr(), "folcafs: {message}");
}

fn start_logging() {
    let filter = std::env::var("FOLCAFS_LOG").or_else(|_| std::env::var("RUST_LOG"));
    env_logger::Builder::new()
        .parse_filters(filter.as_deref().unwrap_or("warn,fuser=error"))
        // They log whole URLs, and the bytes of requests.
        .filter_module("ureq", log::LevelFilter::Off)
        .format_target(false)
        .init();
}

fn parse(mut words: Vec<OsString>) -> Result<Command> {
    // `mount -t fuse.folcafs` gives the two directories and no subcommand.
    let is_subcommand =
        |word: &OsString| word == "help" || Cli::command().find_subcommand(word).is_some();
    let is_source = |path: &Path| {
        path.is_dir() || PackPath::has_extension(path) || path == Path::new(mount::NO_SOURCE)
    };
    if let [_, first, _, ..] = &words[..]
        && !is_subcommand(first)
        && (first.as_encoded_bytes().contains(&b'/') || is_source(first.as_ref()))
    {
        words.insert(1, "mount".into());
    }
    match parse_words(&words)? {
        Command::Mount(arguments) => {
            words.splice(2..2, arguments.options_as_flags()?);
            parse_words(&words)
        }
        command => Ok(command),
    }
}

/// Help goes out whole. An error becomes one line.
fn parse_words(words: &[OsString]) -> Result<Command> {
    Cli::try_parse_from(words).map(|cli| cli.command).map_err(|error| {
        if matches!(
            error.kind(),
            ClapKind::DisplayHelp
                | ClapKind::DisplayVersion
                | ClapKind::DisplayHelpOnMissingArgumentOrSubcommand
        ) {
            error.exit();
        }
        let mut text = error.to_string();
        for word in words.iter().map(Path::new).filter(|word| crate::url::is_url(word)) {
            text = text.replace(&*word.to_string_lossy(), &Escaped(word).to_string());
        }
        let lines = text
            .lines()
            .map(str::trim)
            .take_while(|line| !line.starts_with("Usage:") && !line.starts_with("For more"));
        let message = lines.filter(|line| !line.is_empty()).collect::<Vec<_>>().join(" ");
        Error::usage(format!("{} (see --help)", message.trim_start_matches("error: ")))
    })
}
