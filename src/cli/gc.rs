//! `folcafs gc`

use std::path::PathBuf;

use super::Outcome;
use super::arguments::StoreArguments;
use super::progress::Progress;
use super::upkeep::{ask_daemon, mount_at, refuse_parity};
use crate::codec::span::Effort;
use crate::error::Result;
use crate::ops::gc::{Collected, Options, collect, collect_unmounted};
use crate::ops::upkeep::Upkeep;

/// Free deleted data, and encode afresh the files that still draw on it
#[derive(clap::Args)]
#[command(
    after_long_help = "On a mountpoint, gc runs in the daemon with the mount's options, while programs go on using it. On a
backing directory, give the --share and --gzip that the store is mounted with.

Its lists take about 170 bytes of --memory for each file: 256M serves a million. A store that does not
fit is refused, with the size that would do. The default of 1G is passed instead, with a warning.

It waits for a running folcafs backup. It is safe to stop gc at any point.

Examples:
  folcafs gc /mnt/genomes --dry-run
  folcafs gc /mnt/genomes
  folcafs gc /backing --recompress"
)]
pub struct Arguments {
    /// A mountpoint, or the backing directory of a store that is not mounted
    path: PathBuf,
    /// Say what would be done, and change nothing
    #[arg(short = 'n', long)]
    dry_run: bool,
    /// Encode every file afresh, with the methods of this release
    #[arg(long)]
    recompress: bool,
    /// With --recompress: save the last few percent, which takes longer. On a mount this
    /// holds for all writes until gc ends
    #[arg(long, requires = "recompress")]
    best: bool,
    #[command(flatten)]
    store: StoreArguments,
}

impl Arguments {
    fn options(&self) -> Options {
        Options { dry_run: self.dry_run, recompress: self.recompress }
    }

    pub(super) fn run(self) -> Result<Outcome> {
        let mut settings = self.store.settings(None)?;
        if self.best {
            settings.effort = Effort::Best;
        }
        if let Some(mounted) = mount_at(&self.path)? {
            refuse_parity(&settings)?;
            let flags = [
                self.dry_run.then(|| "--dry-run".into()),
                self.recompress.then(|| "--recompress".into()),
                self.best.then(|| "--best".into()),
            ];
            return ask_daemon(&mounted, "gc", flags);
        }
        let progress = Progress::interruptible()?;
        let say = |line: &str| progress.say(line);
        Ok(self.sum_up(
            &collect_unmounted(&self.path, (settings, self.options()), &progress, &say)?,
            &say,
        ))
    }

    pub(super) fn run_in_daemon(self, upkeep: Upkeep) -> Result<Outcome> {
        let _best = self.best.then(|| upkeep.engine.dictionary.request_best());
        Ok(self.sum_up(&collect(upkeep, self.options())?, upkeep.say))
    }

    fn sum_up(&self, collected: &Collected, say: &dyn Fn(&str)) -> Outcome {
        let Collected { rewritten, rewritten_bytes, left, failed, bytes_before, bytes_after } =
            *collected;
        say(&if self.dry_run {
            let freed = bytes_before - bytes_after;
            format!(
                "{rewritten} files with {rewritten_bytes} bytes of text would be encoded afresh; up to {freed} of {bytes_before} bytes would be freed"
            )
        } else {
            format!(
                "{rewritten} files encoded afresh; the store went from {bytes_before} to {bytes_after} bytes"
            )
        });
        if left > 0 {
            say(&format!("{left} files kept changing, and are left for the next gc"));
        }
        if failed == 0 { Outcome::Done } else { Outcome::Failed }
    }
}
