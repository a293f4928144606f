//! `folcafs fsck`

use std::path::PathBuf;

use super::Outcome;
use super::arguments::MemoryArguments;
use super::progress::Progress;
use super::upkeep::{ask_daemon, mount_at};
use crate::error::Result;
use crate::ops::fsck::{Checked, check, check_unmounted};
use crate::ops::upkeep::Upkeep;
use crate::store::Engine;
use crate::store::pack::PackPath;

/// Verify every checksum and reference of a store or a pack, and name what is lost
#[derive(clap::Args)]
#[command(
    after_long_help = "On a mountpoint, fsck runs in the daemon while programs go on using it. The exit code is 1 if anything
was found, even if it was then repaired. After a repair, lost ranges still read as errors. Remove
.folcafs/damaged once it is no longer wanted, and then run gc.

On a backing directory, --memory holds as it does for scrub: 256M serves a million files.

Examples:
  folcafs fsck /mnt/genomes
  folcafs fsck /backing --repair"
)]
pub struct Arguments {
    /// A mountpoint, the backing directory of a store that is not mounted, or a pack
    path: PathBuf,
    /// Keep all that is readable, after setting each damaged file aside in .folcafs/damaged
    #[arg(long)]
    repair: bool,
    #[command(flatten)]
    memory: MemoryArguments,
}

impl Arguments {
    pub(super) fn run(self) -> Result<Outcome> {
        let settings = self.memory.settings();
        Engine::check(&settings)?;
        if let Some(pack) = PackPath::of(&self.path)? {
            return super::pack_upkeep::fsck(&pack, settings, self.repair);
        }
        if let Some(mounted) = mount_at(&self.path)? {
            return ask_daemon(&mounted, "fsck", [self.repair.then(|| "--repair".into())]);
        }
        let progress = if self.repair { Progress::interruptible()? } else { Progress::new() };
        let say = |line: &str| progress.say(line);
        Ok(self.sum_up(&check_unmounted(&self.path, settings, self.repair, &progress, &say)?, &say))
    }

    pub(super) fn run_in_daemon(self, upkeep: Upkeep) -> Result<Outcome> {
        Ok(self.sum_up(&check(upkeep, self.repair)?, upkeep.say))
    }

    fn sum_up(&self, checked: &Checked, say: &dyn Fn(&str)) -> Outcome {
        let Checked { files, problems, repaired } = *checked;
        say(&match (problems, self.repair) {
            (0, _) => format!("{files} files checked, all sound"),
            (_, true) => format!("{files} files checked, {problems} problems, {repaired} repaired"),
            (_, false) => format!(
                "{files} files checked, {problems} problems; run folcafs scrub, with --from if there is a backup, and then --repair"
            ),
        });
        if problems == 0 { Outcome::Done } else { Outcome::Failed }
    }
}
