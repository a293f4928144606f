//! Makes and refreshes a copy of a store, and never at the cost of the last good copy of any text.
//!
//! [`back_up`] is the protocol, and each of its steps has a file: `refusals`, `holdings` (what the
//! copy has) with `mend`, `moment` with `staging` and `check` (what the store has), `target` (which of the two
//! each path gets), `publish` (the only changes to the copy's tree) and `prune`. Both sides are a
//! `tree`, which `scan` makes, `inodes` goes through and a `manifest` stores. A `destination` is `local` or `remote`.
//! `restore` runs the same steps from a copy's `history`.

mod bytes;
mod check;
mod destination;
mod history;
mod holdings;
mod inodes;
mod local;
mod manifest;
mod mend;
mod moment;
mod prune;
mod publish;
mod refusals;
mod remote;
mod restore;
mod scan;
mod shell;
mod staging;
mod target;
mod tree;

use std::collections::HashSet;
use std::path::Path;
use std::sync::Arc;

pub use self::destination::Destination;
use self::destination::Step;
pub use self::history::BackupTime;
use self::holdings::Holdings;
use self::inodes::Inodes;
use self::moment::MomentFinder;
pub use self::moment::Writer;
use self::publish::{Publication, Published};
pub use self::restore::{Summary, find_backup, find_file, restore, summaries, summary};
use self::scan::Scanner;
use self::shell::Address;
use self::staging::Staging;
use self::target::Choice;
use self::tree::{INCOMING, Tree};
use super::census::{self, BACKUP};
use super::observer::{Observer, Uncounted};
pub use super::vanished::list_files;
use crate::error::{Error, ErrorKind, Escaped, Result};
use crate::store::backing::own_files::HOME;
use crate::store::backing::{backups, names};
use crate::store::roster::Roster;
use crate::store::{Backing, Engine, Settings};
use crate::system;

#[derive(Clone, Copy)]
pub struct Options {
    /// How long the history keeps what a refresh replaces or removes.
    pub keep_days: u32,
    /// Files that have not changed are not read.
    pub is_quick: bool,
}

/// What a run has to say, which it says as it goes.
pub struct Report<'a> {
    say: &'a dyn Fn(&str),
    /// A line for each thing that the copy does not hold as the store should.
    pub problems: Vec<String>,
}

impl<'a> Report<'a> {
    pub fn new(say: &'a dyn Fn(&str)) -> Self {
        Self { say, problems: Vec::new() }
    }

    fn remark(&self, line: &str) {
        (self.say)(line);
    }

    fn problem(&mut self, line: String) {
        (self.say)(&line);
        self.problems.push(line);
    }
}

/// What a backup did.
pub struct BackedUp {
    pub time: Option<BackupTime>,
    pub files: usize,
    pub copied_files: usize,
    pub copied_bytes: u64,
    pub moved_to_history: usize,
    pub mended: usize,
    pub expired_backups: usize,
}

/// One run, from the store that `engine` reads.
#[derive(Clone, Copy)]
struct Refresh<'a> {
    engine: &'a Arc<Engine>,
    copy: &'a dyn Destination,
    observer: &'a dyn Observer,
}

/// Whether `path` is `HOST:PATH`.
pub fn is_remote(path: &Path) -> Result<bool> {
    Ok(Address::parse(path)?.is_some())
}

/// A directory here, or `HOST:PATH`. It need not exist. `store` is where the files come from.
pub fn open_destination(path: &Path, store: &Path) -> Result<Box<dyn Destination>> {
    Ok(match Address::parse(path)? {
        Some(address) => Box::new(remote::Remote::open(path, address, store.join(HOME))?),
        None => Box::new(local::Local::open(path)?),
    })
}

fn count_files(tree: &Tree) -> usize {
    let is_note = |path: &Path| path.file_name().and_then(names::entry_of_note).is_some();
    let named = tree.iter().filter(|(path, _)| tree::is_named(path) && !is_note(path));
    named.filter(|(_, entry)| entry.file().is_some()).count()
}

/// Returns once the copy is durable. The problems in `report` say what it lacks.
pub fn back_up(
    store: &Path,
    copy: &mut dyn Destination,
    (settings, options): (Settings, Options),
    writer: &dyn Writer,
    observer: &dyn Observer,
    report: &mut Report,
) -> Result<BackedUp> {
    let budget = census::budget(store, &BACKUP, &settings, observer)?;
    let engine = &Engine::build(Some(Backing::open_to_read(store)?), budget, settings, false)?;
    let backing = engine.backing()?;
    let waiting = Error::new(ErrorKind::Busy, "waiting for gc or a repair to end");
    let _locks = backups::hold(backing, || observer.report(&waiting))?;
    let repairs = engine.parity()?.listen();

    // 1. Look at both sides. A refusal leaves all as it was.
    refusals::require_older_copy(copy, backing)?;
    copy.lock()?;
    let from_disk = !options.is_quick;
    let mut holdings = Holdings::read(copy, from_disk, observer)?;
    let disk = &|file| engine.disk(file);
    let scanner = Scanner { backing, disk, observer, earlier: None, drops_cache: from_disk };
    let first = scanner.scan()?;
    refusals::require_older_copy(copy, backing)?;
    refusals::require_nothing_else(copy, &holdings, backing, &first.tree)?;

    // 2. Check the copy, and mend it from its own parity. A crash leaves no byte worse than it was.
    observer.expect(2 * Inodes::of(&first.tree).bytes());
    if from_disk {
        holdings.find_damage(copy, observer)?;
    }
    let mended_from_parity =
        if holdings.is_intact() { Vec::new() } else { copy.mend(&holdings.altered(), observer)? };
    for path in &mended_from_parity {
        let path = copy.name().join(path);
        report.remark(&format!("{}: damaged, and mended from parity", Escaped(&path)));
    }
    if !mended_from_parity.is_empty() {
        drop(holdings);
        holdings = Holdings::read(copy, from_disk, observer)?;
        holdings.find_damage(copy, &Uncounted(observer))?;
    }
    if from_disk {
        for path in holdings.find_damage_in_history(copy, observer)? {
            let path = copy.name().join(path);
            report
                .remark(&format!("{}: damaged, and only earlier backups need it", Escaped(&path)));
        }
    }

    // 3. Free what has had its time, which may be the room that this backup needs.
    let mut expired_backups = 0;
    if holdings.is_intact() {
        let pruned = prune::prune(copy, options.keep_days)?;
        expired_backups = pruned.backups;
        if pruned.backups + pruned.pins > 0 {
            drop(holdings);
            holdings = Holdings::read(copy, false, observer)?;
        }
    }

    let directory = copy.begin()?;
    let refresh = Refresh { engine, copy, observer };
    let mut staging = Staging::new(copy, directory, observer)?;
    let stage_and_publish = || {
        // 4. Check the store, and stage what the copy lacks of one moment. A crash leaves the copy as it was.
        let mut finder =
            MomentFinder { refresh, scanner, holdings: &holdings, suspects: HashSet::new() };
        if from_disk {
            finder.find_suspects(&first)?;
        }
        let moment = finder.run(first, writer, &mut staging)?;
        // Or a power loss could make the store give out a number again that the copy has.
        backing.durability.sync_all()?;

        // 5. Choose, and then change the copy. `publish` says what a crash at each of its steps leaves.
        let expected = Roster::read(backing, moment.was_paused)?;
        let target =
            Choice::new(refresh, &holdings, &moment, report).make(&mut staging, &expected)?;
        drop((moment, expected));
        system::trim_heap();
        let published = Publication::new(copy, &holdings, &target).run(&mut staging, backing.id)?;
        Ok((published, count_files(&target.manifest.tree)))
    };
    let (published, files) = stage_and_publish().inspect_err(|_: &Error| {
        // It may have filled the disk. The next run clears it in any case.
        let _ = copy.run(&[Step::Remove(tree::in_home(INCOMING))]);
    })?;
    drop(holdings);
    let Published { time, copied, moved_to_history, mended } = published;
    repairs.try_iter().for_each(|repair| report.remark(&repair.to_string()));
    for path in &mended {
        let path = copy.name().join(path);
        report
            .remark(&format!("{}: damaged or missing, and mended from the store", Escaped(&path)));
    }

    // 6. Only a backup without a problem lets earlier ones expire.
    expired_backups += prune::prune(copy, options.keep_days)?.backups;
    Ok(BackedUp {
        time,
        files,
        copied_files: copied,
        copied_bytes: staging.bytes,
        moved_to_history,
        mended: mended.len() + mended_from_parity.len(),
        expired_backups,
    })
}
