//! `folcafs scrub`

use std::path::PathBuf;

use serde_json::json;

use super::Outcome;
use super::arguments::StoreArguments;
use super::progress::Progress;
use super::upkeep::{ask_daemon, mount_at, refuse_parity};
use crate::error::{At, Error, Result};
use crate::ops::Observer;
use crate::ops::scrub::{Options, Scrubbed, scrub, scrub_unmounted};
use crate::ops::upkeep::Upkeep;
use crate::store::pack::PackPath;

/// Check a whole store or pack, mend what is damaged, and add the parity that is missing
#[derive(clap::Args)]
#[command(
    after_long_help = "It reads the disk, and not what is cached. The exit code is 0 only if all is whole afterwards.
It is safe to stop scrub at any point.
On a mountpoint it runs in the daemon, with the options of the mount.

Its lists take about 170 bytes of --memory for each file: 256M serves a million. A store that does not
fit is refused, with the size that would do. The default of 1G is passed instead, with a warning.

The keys of --json are whole, files, busy_files, repairs, problems, parity_bytes and
unprotected_bytes. Its lines of text go to standard error.

Examples:
  folcafs scrub /mnt/genomes
  folcafs scrub /backing --from /backup/backing"
)]
pub struct Arguments {
    /// A mountpoint, a backing directory that is not mounted, or a pack
    path: PathBuf,
    /// Mend from this copy of the backing directory what parity cannot, and bring back files that
    /// have vanished. It may be older. Only what a checksum of the store confirms is taken
    #[arg(long, value_name = "BACKUP", value_hint = clap::ValueHint::DirPath)]
    from: Option<PathBuf>,
    /// Count as deleted the files that have vanished from the backing directory
    #[arg(long)]
    forget: bool,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    store: StoreArguments,
}

impl Arguments {
    fn options(&self) -> Options<'_> {
        Options { from: self.from.as_deref(), forgets: self.forget }
    }

    pub(super) fn run(self) -> Result<Outcome> {
        let settings = self.store.settings(None)?;
        if let Some(pack) = PackPath::of(&self.path)? {
            return super::pack_upkeep::scrub(&pack, settings, self.from.is_some(), self.json);
        }
        if let Some(mounted) = mount_at(&self.path)? {
            refuse_parity(&settings)?;
            // The daemon has another working directory.
            let from = self.from.as_ref().map(|from| from.canonicalize().at(from)).transpose()?;
            let flags = [
                self.json.then(|| "--json".into()),
                self.forget.then(|| "--forget".into()),
                from.is_some().then(|| "--from".into()),
                from.map(Into::into),
            ];
            return ask_daemon(&mounted, "scrub", flags);
        }
        let progress = Progress::interruptible()?;
        let say = |line: &str| progress.say(line);
        let lines = |line: &str| self.tell(line, &progress, &say);
        let scrubbed = scrub_unmounted(&self.path, settings, self.options(), &progress, &lines)?;
        Ok(self.sum_up(&scrubbed, &say))
    }

    pub(super) fn run_in_daemon(self, upkeep: Upkeep) -> Result<Outcome> {
        let say = |line: &str| self.tell(line, upkeep.observer, upkeep.say);
        let scrubbed = scrub(Upkeep { say: &say, ..upkeep }, self.options())?;
        Ok(self.sum_up(&scrubbed, upkeep.say))
    }

    /// With `--json`, standard output holds nothing but the object.
    fn tell(&self, line: &str, observer: &dyn Observer, say: &dyn Fn(&str)) {
        if self.json { observer.report(&Error::damaged(line)) } else { say(line) }
    }

    fn sum_up(&self, scrubbed: &Scrubbed, say: &dyn Fn(&str)) -> Outcome {
        say(&if self.json { as_json(scrubbed) } else { summary(scrubbed) });
        if scrubbed.problems.is_empty() { Outcome::Done } else { Outcome::Failed }
    }
}

fn as_json(scrubbed: &Scrubbed) -> String {
    let object = json!({
        "whole": scrubbed.problems.is_empty(),
        "files": scrubbed.files,
        "busy_files": scrubbed.busy_files,
        "repairs": scrubbed.repairs,
        "problems": scrubbed.problems,
        "parity_bytes": scrubbed.parity_bytes,
        "unprotected_bytes": scrubbed.unprotected_bytes,
    });
    format!("{object:#}")
}

fn summary(Scrubbed { files, busy_files, repairs, problems, .. }: &Scrubbed) -> String {
    let busy = match busy_files {
        0 => String::new(),
        _ => format!(" ({busy_files} more kept moving, and are left for next time)"),
    };
    let outcome = match problems.len() {
        0 => "all whole".into(),
        count => format!("{count} problems left; try --from with a backup, and then fsck --repair"),
    };
    format!("{files} files checked{busy}, {repairs} repairs, {outcome}")
}
