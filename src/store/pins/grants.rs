//! Which sources a user's files may draw on: that user's own, and those that were granted. Root's may
//! draw on any.
//!
//! In an open store a user can write any spans into a backing file. So the permission rests only on
//! the owners of files, and on the empty files `.folcafs/grants/USER/NUMBER`, which the writer makes
//! before anything depends on them. A store without that directory has no such rule.

use std::os::fd::OwnedFd;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use rustc_hash::FxHashSet;
use rustix::fs::{AtFlags, Mode, Uid};
use rustix::io::Errno;

use super::Pins;
use super::counter::COUNTER;
use super::links::Links;
use crate::error::{Error, IfPresent, Result};
use crate::format::Disk;
use crate::ids::{FileKey, FileNumber};
use crate::store::backing::names::Listing;
use crate::store::backing::own_files;
use crate::system;
use crate::system::locks::Mutex;

const GRANTS: &str = "grants";
const UNFINISHED: &str = "grants.new";
/// The most permissions that are remembered. Forgetting them costs a look at the disk each.
const KNOWN: usize = 1 << 16;

/// A user, and a source that the user's files draw on.
pub type Draw = (u32, FileNumber);

#[derive(Default)]
pub(super) struct Grants {
    is_enforced: AtomicBool,
    /// No permission is ever taken back.
    known_allowed: Mutex<FxHashSet<Draw>>,
    /// Held until a new grant is durable, so that nobody relies on it sooner.
    adding: Mutex<()>,
}

impl Pins {
    pub fn enforce_grants(&self) {
        self.grants.is_enforced.store(true, Relaxed);
    }

    pub fn keeps_grants(&self) -> Result<bool> {
        Ok(directory(&self.links)?.is_some())
    }

    /// Fails if the file on `disk` may not draw on all of these.
    pub fn check_sources(&self, disk: &Disk, sources: impl Iterator<Item = FileKey>) -> Result<()> {
        if !self.grants.is_enforced.load(Relaxed) {
            return Ok(());
        }
        let user = rustix::fs::fstat(disk.file())?.st_uid;
        for number in sources.filter_map(FileKey::number) {
            if !self.may_draw((user, number))? {
                let cause = format!(
                    "files of user {user} may not draw on source {number} (if owners were changed \
                     in the backing directory, remove .folcafs/grants and mount again)"
                );
                return Err(Error::from(Errno::ACCESS).during(cause));
            }
        }
        Ok(())
    }

    pub fn may_draw(&self, draw: Draw) -> Result<bool> {
        let (user, number) = draw;
        if user == 0 || self.grants.known_allowed.lock().contains(&draw) {
            return Ok(true);
        }
        let Some(grants) = directory(&self.links)? else { return Ok(true) };
        let Some(source) = self.links.stat(number)? else {
            // A record may name a freed source in a range that nothing needs.
            return require_given_out(&self.links, number).map(|()| true);
        };
        if source.st_uid != user && !is_granted(&grants, draw)? {
            return Ok(false);
        }
        let mut known = self.grants.known_allowed.lock();
        if known.len() == KNOWN {
            known.clear();
        }
        known.insert(draw);
        Ok(true)
    }

    /// Lets the files of `user` draw on those of the sources that are another's.
    pub fn grant_if_foreign(
        &self,
        user: u32,
        sources: impl IntoIterator<Item = FileNumber>,
    ) -> Result<()> {
        if user == 0 || !self.keeps_grants()? {
            return Ok(());
        }
        let mut draws = Vec::new();
        for number in sources {
            if self.links.stat(number)?.is_some_and(|source| source.st_uid != user) {
                draws.push((user, number));
            }
        }
        self.grant(&draws)
    }

    /// Returns once the grants are durable.
    pub fn grant(&self, draws: &[Draw]) -> Result<()> {
        if draws.is_empty() {
            return Ok(());
        }
        let _adding = self.grants.adding.lock();
        directory(&self.links)?.map_or(Ok(()), |grants| write(&grants, draws))
    }

    /// Starts to keep grants, with these. A crash leaves the store without any.
    pub fn start_grants(&self, draws: &[Draw]) -> Result<()> {
        write(&self.backing.make_directory(UNFINISHED)?, draws)?;
        let home = self.backing.home()?;
        rustix::fs::renameat(&home, UNFINISHED, &home, GRANTS)?;
        Ok(rustix::fs::fsync(home)?)
    }
}

fn directory(links: &Links) -> Result<Option<OwnedFd>> {
    links.backing.home().and_then(|home| system::open_directory(home, GRANTS)).if_present()
}

/// A span must not lie in wait for a source that is yet to come.
fn require_given_out(links: &Links, number: FileNumber) -> Result<()> {
    let Some(counter) = links.backing.open_own_file(COUNTER)? else { return Ok(()) };
    let next = own_files::read_line(&counter)?.and_then(|line| line.parse::<u32>().ok());
    if next.is_some_and(|next| number.0 >= next) {
        let cause = format!("source {number}: it is missing from .folcafs/sources");
        return Err(Error::damaged(cause));
    }
    Ok(())
}

/// A user's directory has that user's number as its name and as its owner. A copy without owners
/// keeps the first, and a restore that gives the user another number changes the second to match.
fn is_granted(grants: &OwnedFd, (user, number): Draw) -> Result<bool> {
    let stat =
        |path: &Path| rustix::fs::statat(grants, path, AtFlags::SYMLINK_NOFOLLOW).if_present();
    if stat(format!("{user}/{number}").as_ref())?.is_some() {
        return Ok(true);
    }
    for entry in Listing::of(grants)? {
        let name = PathBuf::from(entry?.stored);
        let is_users = name.file_name().is_some()
            && stat(&name)?.is_some_and(|directory| directory.st_uid == user);
        if is_users && stat(&name.join(number.to_string()))?.is_some() {
            return Ok(true);
        }
    }
    Ok(false)
}

fn write(grants: &OwnedFd, draws: &[Draw]) -> Result<()> {
    for of_user in draws.chunk_by(|one, other| one.0 == other.0) {
        let directory = directory_of_user(grants, of_user[0].0)?;
        let mut is_changed = false;
        for (_, number) in of_user {
            let name = number.to_string();
            if system::open_entry(&directory, &name).if_present()?.is_none() {
                own_files::make_file(&directory, &name)?;
                is_changed = true;
            }
        }
        if is_changed {
            rustix::fs::fsync(&directory)?;
        }
    }
    Ok(())
}

fn directory_of_user(grants: &OwnedFd, user: u32) -> Result<OwnedFd> {
    let name = user.to_string();
    if let Some(present) = system::open_directory(grants, &name).if_present()? {
        return Ok(present);
    }
    rustix::fs::mkdirat(grants, &name, Mode::RWXU)?;
    let made = system::open_directory(grants, &name)?;
    match rustix::fs::fchown(&made, Some(Uid::from_raw(user)), None) {
        Err(errno) if system::is_refusal(errno) => {}
        changed => changed?,
    }
    rustix::fs::fsync(grants)?;
    Ok(made)
}
