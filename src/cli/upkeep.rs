//! Sends `gc`, `fsck` and `scrub` on a mountpoint to its daemon, and runs them there.

use std::ffi::OsString;
use std::path::Path;

use super::Outcome;
use super::progress::Progress;
use crate::error::{At, Error, ErrorKind, Result};
use crate::mount::call;
use crate::mount_table::{Mounted, mount_of, resolve};
use crate::store::Settings;

/// The mount at `path`, if it is one.
pub fn mount_at(path: &Path) -> Result<Option<Mounted>> {
    let real = resolve(path)?;
    let mounted = mount_of(&real)?;
    mounted.as_ref().map(Mounted::require_store).transpose()?;
    match mounted {
        Some(mounted) if mounted.mountpoint != real => {
            Err(Error::usage("this lies within a mount; give its mountpoint").at(path))
        }
        Some(mounted) if mounted.is_read_only => Err(Error::new(
            ErrorKind::Io,
            "this mount is read-only; give the mountpoint of the store's writer, or the backing directory if it has none",
        )
        .at(path)),
        mounted => Ok(mounted),
    }
}

/// Has the daemon run `subcommand` with those of the `flags` that are set.
pub fn ask_daemon(
    mounted: &Mounted,
    subcommand: &str,
    flags: impl IntoIterator<Item = Option<OsString>>,
) -> Result<Outcome> {
    let words = ["folcafs", subcommand, "."]
        .map(OsString::from)
        .into_iter()
        .chain(flags.into_iter().flatten());
    let progress = Progress::interruptible()?;
    let is_well = call(mounted, words.collect(), &progress, &|line| progress.say(line));
    Ok(if is_well.at(&mounted.mountpoint)? { Outcome::Done } else { Outcome::Failed })
}

/// Whoever gives `--parity` counts on it, and the daemon keeps to its own.
pub fn refuse_parity(settings: &Settings) -> Result<()> {
    match settings.parity {
        Some(_) => Err(Error::usage(
            "a mounted store has the --parity of its mount; mount it again to change that",
        )),
        None => Ok(()),
    }
}
