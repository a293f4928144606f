//! `folcafs backup`

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;

use super::Outcome;
use crate::error::{At, Error, ErrorKind, IfPresent, Result};
use crate::mount_table::{mount_of, resolve};
use crate::store::Backing;
use crate::store::backing::backups;

/// Without the last, a directory or a symbolic link may lose the nanoseconds of its time.
const RSYNC_FLAGS: [&str; 4] = ["-aHAX", "--numeric-ids", "--delete", "--modify-window=-1"];
/// rsync's exit code for files that were removed while it ran.
const VANISHED: i32 = 24;

/// Copy a store that may be in use, and keep gc waiting meanwhile
#[derive(clap::Args)]
#[command(
    after_long_help = "The copy is made or refreshed with rsync, and keeps all that the mount shows. It holds, whole, every file
that was closed before it began and has not changed since. folcafs fsck on the copy names any other
file that is not whole.

For any other tool, give its command after --. The exit code is 1 if that fails.

Examples:
  folcafs backup /mnt/genomes /backup/genomes
  folcafs backup /backing archive:/backup/genomes
  folcafs backup /backing -- tar --acls --xattrs -cf /backup/genomes.tar -C /backing ."
)]
pub struct Arguments {
    /// A backing directory, or its mountpoint
    path: PathBuf,
    /// Where the copy goes: a new or empty directory, an earlier copy, or HOST:PATH
    #[arg(required_unless_present = "command", conflicts_with = "command")]
    destination: Option<PathBuf>,
    /// A command to run in place of rsync
    #[arg(last = true)]
    command: Vec<OsString>,
}

/// As rsync tells them apart.
fn is_remote(destination: &Path) -> bool {
    destination
        .as_os_str()
        .as_encoded_bytes()
        .iter()
        .take_while(|&&byte| byte != b'/')
        .any(|&byte| byte == b':')
}

/// `--delete` removes all else that the destination holds. Gives the lock that keeps its writers out.
fn check_destination(destination: &Path, backing: &Backing) -> Result<Option<std::fs::File>> {
    let absolute = std::path::absolute(destination)?;
    let nearest =
        absolute.ancestors().find_map(|path| path.canonicalize().if_present().transpose());
    let nearest = nearest.transpose()?.unwrap_or_default();
    if nearest.starts_with(&backing.path) || mount_of(&nearest)?.is_some() {
        return Err(Error::usage(
            "the copy must lie outside the backing directory and any folcafs mount",
        ));
    }
    let Some(entries) = destination.read_dir().if_present()? else { return Ok(None) };
    let names = entries.map(|entry| Ok(entry?.file_name())).collect::<Result<Vec<_>>>()?;
    if names.iter().all(|name| name == "lost+found") {
        return Ok(None);
    }
    let copy = Backing::open_to_read(destination)?;
    // A first copy that was interrupted may lack the file with the id.
    if backing.path.starts_with(&copy.path)
        || !Backing::is_store(&copy.path)?
        || ![0, backing.id].contains(&copy.id)
    {
        let cause = "this is neither empty nor a copy of that store, and a backup would delete what it holds";
        return Err(Error::new(ErrorKind::Io, cause));
    }
    copy.exclude_writers()
}

impl Arguments {
    pub(super) fn run(self) -> Result<Outcome> {
        let real = resolve(&self.path)?;
        let mounted = mount_of(&real)?.filter(|mounted| mounted.mountpoint == real);
        if let Some(mounted) = &mounted {
            mounted.require_store()?;
        }
        let path = mounted.map_or(self.path, |mounted| mounted.backing);
        Backing::require_store(&path)?;
        let (backing, mut words, mut _no_writers) =
            (Backing::open_to_read(&path)?, self.command, None);
        if let Some(destination) = &self.destination {
            if !is_remote(destination) {
                _no_writers = check_destination(destination, &backing).at(destination)?;
            }
            words
                .extend(["rsync"].into_iter().chain(RSYNC_FLAGS).chain(["--"]).map(OsString::from));
            words.extend([backing.path.join("").into(), destination.into()]);
        }
        let _no_gc =
            backups::hold(&backing, || super::report(&"waiting for gc or a repair to end"))
                .at(&path)?;
        let status = Command::new(&words[0]).args(&words[1..]).status().at(&words[0])?;
        if status.success() || (self.destination.is_some() && status.code() == Some(VANISHED)) {
            return Ok(Outcome::Done);
        }
        Err(Error::new(ErrorKind::Io, format!("it ended with {status}")).at(&words[0]))
    }
}
