//! Frees deleted data, whether or not the store is in use.
//!
//! Each file that holds or draws on such data is written afresh and takes the old one's place. Pins
//! go last, and only those that a new search finds nothing to draw on. So it can stop anywhere.
//!
//! [`collect`] has the steps. `plan` chooses the files, `renew` beside this folder replaces each, and
//! `sweep` alone removes pins. `owners` tells which of those are of deleted text.

mod owners;
mod plan;
mod sweep;

use std::collections::HashSet;
use std::path::Path;

use rustix::fs::OFlags;

use self::plan::Plan;
use self::sweep::sweep;
use super::census::{self, UPKEEP};
use super::observer::Observer;
use super::renew::renew;
use super::rewrite::known_losses;
use super::survey::{self, Survey};
use super::upkeep::{Nobody, Upkeep};
use super::vanished;
use crate::compact::CompactSet;
use crate::error::{At, Error, ErrorKind, Escaped, IfPresent, Result};
use crate::format::Commit;
use crate::ids::StableId;
use crate::store::backing::own_files::HOME;
use crate::store::{self, Backing, Engine, Settings};

/// How often files are tried that changed while they were being written afresh.
const PASSES: usize = 3;
const ADVICE: &str = "run folcafs scrub or folcafs fsck --repair first";

#[derive(Clone, Copy, Default)]
pub struct Options {
    /// Only say what would be done.
    pub dry_run: bool,
    /// Write every file afresh.
    pub recompress: bool,
}

/// What a collection did, or would do.
#[derive(Default)]
pub struct Collected {
    pub rewritten: usize,
    /// The length of their text.
    pub rewritten_bytes: u64,
    /// Files that programs kept changing.
    pub left: usize,
    pub failed: usize,
    pub bytes_before: u64,
    /// For a dry run, the least that it could be.
    pub bytes_after: u64,
}

/// Collects the store at `path`, which is not mounted.
pub fn collect_unmounted(
    path: &Path,
    (settings, options): (Settings, Options),
    observer: &dyn Observer,
    say: &dyn Fn(&str),
) -> Result<Collected> {
    Backing::require_store(path)?;
    let budget = census::budget(path, &UPKEEP, &settings, observer)?;
    let advise = |error: Error| {
        error.advise(ErrorKind::Busy, "give its mountpoint instead, or unmount it first")
    };
    let (backing, _no_writers) = if options.dry_run {
        let backing = Backing::open_to_read(path)?;
        let excluded = backing.exclude_writers().map_err(advise)?;
        (backing, excluded)
    } else {
        (store::open_to_write(path).map_err(advise)?, None)
    };
    let engine = Engine::build(Some(backing), budget, settings, false)?;
    let collected = collect(Upkeep { engine: &engine, users: &Nobody, observer, say }, options);
    engine.stop(true).and(collected)
}

pub fn collect(upkeep: Upkeep, options: Options) -> Result<Collected> {
    let engine = upkeep.engine;
    if options.dry_run {
        return foretell(upkeep, options);
    }
    let _no_backups = upkeep.exclude_backups()?;

    // Step 1: mend what shares parity with a source, while that source is still there. A crash
    // leaves each damaged sector as it was, or mended. Mending updates the parity, as step 6 does.
    upkeep.mend_from_parity(|_, stored_path| stored_path.starts_with(HOME))?;

    // Step 2: free what nothing draws on, which makes room for the rest on a full disk. A crash
    // leaves some of that, and every pin that any file needs.
    let mut renewed = HashSet::new();
    let swept = sweep(upkeep, &renewed)?;
    for (path, number) in &swept.spare {
        let path = Escaped(path);
        (upkeep.say)(&format!(
            "{path}: damaged; {HOME}/sources/{number} has its text from before the last gc, which folcafs cat prints"
        ));
    }
    for missing in &swept.vanished {
        (upkeep.say)(&vanished::describe(missing));
    }
    let mut collected = Collected { bytes_before: swept.stored_bytes, ..Collected::default() };

    for pass in 0..PASSES {
        // Step 3: choose the files that hold or draw on deleted text. It changes nothing.
        let plan = Plan::of(upkeep, options.recompress && pass == 0)?;
        collected.left = 0;
        if plan.stale.is_empty() {
            break;
        }
        // Step 4: replace them one by one. A crash leaves each name with its old file or its new
        // one, and the sources of both pinned.
        renew_all(upkeep, &plan, &mut collected, &mut renewed)?;
        drop(plan);
        // Step 5: as step 2. The old files' pins go now, after the new files are durable.
        sweep(upkeep, &renewed)?;
        if collected.left == 0 || collected.failed > 0 {
            break;
        }
    }

    // Step 6: take the deleted text out of the parity too. A crash leaves files without parity, or
    // parity of freed files, until the next writer's first update.
    upkeep.update_parity()?;
    collected.bytes_after =
        Survey::complete(upkeep, |_, _| Ok(()))?.stored_bytes(engine.pins()?)?;
    Ok(collected)
}

fn foretell(upkeep: Upkeep, options: Options) -> Result<Collected> {
    let plan = Plan::of(upkeep, options.recompress)?;
    for file in plan.stale.values() {
        (upkeep.say)(&format!("{}: would be encoded afresh", Escaped(file.path())));
    }
    Ok(Collected {
        rewritten: plan.stale.len(),
        rewritten_bytes: survey::logical_bytes(plan.stale.values()),
        bytes_before: plan.stored_bytes,
        bytes_after: plan.stored_bytes.saturating_sub(plan.dead_bytes),
        ..Collected::default()
    })
}

fn renew_all(
    upkeep: Upkeep,
    plan: &Plan,
    collected: &mut Collected,
    done: &mut HashSet<StableId>,
) -> Result<()> {
    let Upkeep { engine, observer, .. } = upkeep;
    let stale = CompactSet::of(plan.stale.values().map(|file| file.inode));
    upkeep.mend_from_parity(|inode, _| stale.contains(&inode))?;
    let _rules = engine.dictionary.without(&plan.doomed, &|| observer.advance(0))?;
    observer.expect(survey::logical_bytes(plan.stale.values()));
    for file in plan.stale.values() {
        let renewed = || {
            let Some(old) = file.reopen(engine, OFlags::RDONLY).if_present()? else {
                return Ok(false);
            };
            match upkeep.look_at(&old, |old| known_losses(old))? {
                Some(lost) => renew(upkeep, &file, &old, &lost),
                None => Ok(false),
            }
        };
        match renewed().at(file.path()) {
            Ok(true) => {
                done.extend(file.commit.map(Commit::stable_id));
                collected.rewritten += 1;
                collected.rewritten_bytes += survey::logical_bytes([file]);
            }
            Ok(false) => collected.left += 1,
            Err(error) if error.kind() == ErrorKind::Damaged => {
                observer.report(&error.advise(ErrorKind::Damaged, ADVICE));
                collected.failed += 1;
            }
            // A file that may not draw on its sources must not stop the work on all others.
            Err(error) if error.errno() == libc::EACCES => {
                observer.report(&error);
                collected.failed += 1;
            }
            Err(error) => return Err(error),
        }
    }
    Ok(())
}
