//! `folcafs mount`: its options, and going to the background.

use std::ffi::OsString;
use std::fs::{DirBuilder, File};
use std::io::{Read, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use clap::Args;
use fuser::{MountOption, SessionACL};

use super::Outcome;
use super::arguments::{MethodArguments, StoreArguments};
use super::pack::read_list;
use crate::error::{At, Error, ErrorKind, Result};
use crate::mount::{PackSource, Plan, Source};
use crate::store::pack::PackPath;

/// Set for the copy of this process that becomes the daemon.
const DAEMON_MARK: &str = "FOLCAFS_DAEMON";
/// What fstab has for a filesystem with no source.
pub const NO_SOURCE: &str = "none";
const LOG_NAME: &str = "folcafs.log";
/// A longer log is set aside when a mount starts.
const LOG_LIMIT: u64 = 4 << 20;

/// Options for mount(8) and systemd, or for what is always so here.
const IGNORED: [&str; 19] = [
    "defaults",
    "default_permissions",
    "rw",
    "auto",
    "noauto",
    "nofail",
    "_netdev",
    "user",
    "users",
    "nouser",
    "owner",
    "group",
    "atime",
    "relatime",
    "norelatime",
    "nodiratime",
    "async",
    "nonempty",
    "comment",
];

/// Mount a backing directory or packs, and return once the mount serves requests
#[derive(Args)]
#[command(
    override_usage = "folcafs mount [OPTIONS] <SOURCE>... <MOUNTPOINT>
       folcafs mount [OPTIONS] --packs-from <LIST> <MOUNTPOINT>",
    after_long_help = "A mount of packs is read-only, nosuid and nodev. With several packs, or --packs-from, each is a
folder of its own name, and is opened when it is first entered.

A mount in the background logs to folcafs.log in the cache directory.

The word mount may be left out, which is how mount(8) starts a line of type fuse.folcafs in fstab.

Examples:
  folcafs mount /backing /mnt/genomes
  folcafs mount /backing /mnt/genomes --memory 4G -o allow_other
  folcafs mount https://example.org/lab.folcapack /mnt/lab
  folcafs mount --packs-from packs.txt /mnt/packs
  mount -t fuse.folcafs /backing /mnt/genomes -o ro,memory=256M
  apptainer exec --fusemount 'host:folcafs mount /backing /genomes' image.sif ls /genomes"
)]
pub struct Arguments {
    /// What to mount: a backing directory, or packs by path or URL. Last comes where the files appear,
    /// or /dev/fd/N for a FUSE mount that another program has made, as Apptainer's --fusemount does
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Mount the packs that this file names, or - for standard input: one path or URL a line. Where a
    /// SOURCE must be given, as in fstab, give LIST again, or none
    #[arg(long, value_name = "LIST")]
    packs_from: Option<PathBuf>,
    /// Stay in the foreground and log to standard error
    #[arg(short, long)]
    foreground: bool,
    /// Write nothing to the store. Any number of such mounts can run beside the one writer
    #[arg(long)]
    read_only: bool,
    /// Fail unless SOURCE is a store already. At boot, this keeps the bare mountpoint of a disk that
    /// is not there yet from becoming a new, empty store
    #[arg(long)]
    existing: bool,
    /// Options, with commas between: allow_other, allow_root, ro, [no]dev, [no]suid, [no]exec,
    /// noatime, sync, dirsync, and each long flag, as in memory=256M
    #[arg(short, value_name = "OPTIONS", value_delimiter = ',')]
    #[allow(clippy::doc_markdown)]
    options: Vec<String>,
    #[command(flatten)]
    store: StoreArguments,
    #[command(flatten)]
    method: MethodArguments,
}

/// What one of the options after `-o` means.
enum Meaning {
    Flag(String),
    Access(SessionACL),
    Kernel(MountOption),
    Nothing,
}

fn meaning(option: &str) -> Result<Meaning> {
    let (key, value) = option.split_at(option.find('=').unwrap_or(option.len()));
    let flag = key.replace('_', "-");
    let is_flag = Arguments::augment_args(clap::Command::new("mount"))
        .get_arguments()
        .any(|argument| argument.get_long() == Some(&flag));
    Ok(match option {
        "ro" => Meaning::Flag("--read-only".into()),
        "allow_other" => Meaning::Access(SessionACL::All),
        "allow_root" => Meaning::Access(SessionACL::RootAndOwner),
        "dev" => Meaning::Kernel(MountOption::Dev),
        "nodev" => Meaning::Kernel(MountOption::NoDev),
        "suid" => Meaning::Kernel(MountOption::Suid),
        "nosuid" => Meaning::Kernel(MountOption::NoSuid),
        "exec" => Meaning::Kernel(MountOption::Exec),
        "noexec" => Meaning::Kernel(MountOption::NoExec),
        "noatime" => Meaning::Kernel(MountOption::NoAtime),
        "sync" => Meaning::Kernel(MountOption::Sync),
        "dirsync" => Meaning::Kernel(MountOption::DirSync),
        _ if is_flag => Meaning::Flag(format!("--{flag}{value}")),
        _ if key.is_empty() || key.starts_with("x-") || IGNORED.contains(&key) => Meaning::Nothing,
        _ => {
            return Err(Error::usage(format!(
                "unknown mount option '{}' (see folcafs mount --help)",
                option.escape_debug()
            )));
        }
    })
}

impl Arguments {
    /// The options after `-o` that stand for flags, as those flags.
    pub(super) fn options_as_flags(&self) -> Result<Vec<OsString>> {
        let mut flags = Vec::new();
        for option in &self.options {
            if let Meaning::Flag(flag) = meaning(option)? {
                flags.push(flag.into());
            }
        }
        Ok(flags)
    }

    fn source(&self, given: &[PathBuf]) -> Result<Source> {
        let Some(list) = &self.packs_from else {
            return match given {
                [] => Err(Error::usage("give a SOURCE and a MOUNTPOINT (see --help)")),
                [one] => Ok(match PackPath::of(one)? {
                    Some(pack) => Source::Packs(PackSource::One(pack)),
                    None => Source::Store(one.clone()),
                }),
                several => Ok(Source::Packs(PackSource::Many(several.to_vec(), None))),
            };
        };
        let mut packs = given.to_vec();
        packs.retain(|path| path != list && path != Path::new(NO_SOURCE));
        packs.extend(read_list(list)?);
        if packs.is_empty() {
            return Err(Error::usage("the list names no pack").at(list));
        }
        Ok(Source::Packs(PackSource::Many(packs, Some(list.clone()))))
    }

    fn plan(&self) -> Result<Plan> {
        let (mountpoint, sources) = self.paths.split_last().expect("clap requires a path");
        let mut access = SessionACL::Owner;
        let mut kernel_options = Vec::new();
        for (index, option) in self.options.iter().enumerate() {
            // Of `dev` and `nodev`, the later one holds.
            let is_overruled = self.options[index + 1..]
                .iter()
                .any(|later| later.trim_start_matches("no") == option.trim_start_matches("no"));
            match meaning(option)? {
                Meaning::Access(chosen) => access = chosen,
                Meaning::Kernel(option) if !is_overruled => kernel_options.push(option),
                _ => {}
            }
        }
        let settings = self.store.settings(Some(&self.method))?;
        Ok(Plan {
            source: self.source(sources)?,
            mountpoint: mountpoint.clone(),
            settings,
            is_read_only: self.read_only,
            must_exist: self.existing,
            access,
            kernel_options,
            handler: super::run_in_daemon,
        })
    }

    pub(super) fn run(self) -> Result<Outcome> {
        if self.foreground {
            self.plan()?.run(|| Ok(()))?;
        } else if std::env::var_os(DAEMON_MARK).is_some() {
            // Before the terminal is left, since a list may come from it.
            let plan = self.plan()?;
            rustix::process::setsid()?;
            plan.run(|| leave_caller(plan.settings.cache_directory.as_deref()))?;
        } else {
            return start_daemon();
        }
        Ok(Outcome::Done)
    }
}

/// Runs this command again as the daemon. That prints its own errors, or a byte once it is ready.
fn start_daemon() -> Result<Outcome> {
    let mut command = Command::new(std::env::current_exe()?);
    let mut daemon = command
        .args(std::env::args_os().skip(1))
        .env(DAEMON_MARK, "1")
        .stdout(Stdio::piped())
        .spawn()?;
    let mut said = Vec::new();
    daemon.stdout.take().map(|mut pipe| pipe.read_to_end(&mut said)).transpose()?;
    if !said.is_empty() {
        return Ok(Outcome::Done);
    }
    match daemon.wait()?.code() {
        Some(code) if code == i32::from(super::WRONG_USAGE) => Ok(Outcome::WrongUsage),
        Some(_) => Ok(Outcome::Failed),
        None => Err(Error::new(ErrorKind::Io, "the daemon was killed before the mount was ready")),
    }
}

fn open_log(directory: &Path) -> Result<File> {
    let path = directory.join(LOG_NAME);
    DirBuilder::new().recursive(true).mode(0o700).create(directory).at(directory)?;
    if path.metadata().is_ok_and(|log| log.len() > LOG_LIMIT) {
        std::fs::rename(&path, path.with_extension("log.old")).at(&path)?;
    }
    File::options()
        .append(true)
        .create(true)
        .mode(0o600)
        .custom_flags(libc::O_NOFOLLOW)
        .open(&path)
        .at(&path)
}

/// Lets go of the caller's terminal, pipes and directory, and tells it that the mount is ready.
fn leave_caller(cache_directory: Option<&Path>) -> Result<()> {
    let nowhere = File::options().read(true).write(true).open("/dev/null").at("/dev/null")?;
    let log = cache_directory
        .ok_or_else(|| Error::usage("there is no cache directory"))
        .and_then(open_log);
    let log = log
        .inspect_err(|error| log::warn!("this mount keeps no log, so give --cache-dir: {error}"));
    std::env::set_current_dir("/")?;
    rustix::stdio::dup2_stdin(&nowhere)?;
    rustix::stdio::dup2_stderr(log.as_ref().unwrap_or(&nowhere))?;
    std::io::stdout().write_all(b"\n")?;
    Ok(rustix::stdio::dup2_stdout(nowhere)?)
}
