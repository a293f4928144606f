//! `.folcafs/history/` of a copy: a manifest for each backup, and what each refresh has replaced.
//!
//! | Entry | Content |
//! |---|---|
//! | `TIME.manifest` | The list of the backup of that time |
//! | `TIME.unfinished` | The same, while the copy is being changed to match it |
//! | `TIME/` | The files that it replaced or removed, by their backing paths |

use std::fmt;
use std::path::{Path, PathBuf};

use jiff::Timestamp;
use jiff::tz::TimeZone;

use super::destination::Destination;
use super::manifest::Manifest;
use super::tree;
use crate::error::{At, Error, IfSound, Result};
use crate::store::backing::own_files::{HISTORY, HOME};

/// Stands for `.folcafs` below a time, where that name would mark a store of its own.
const HOME_IN_HISTORY: &str = ".folcafs-home";
/// Without colons, which some filesystems refuse and rsync takes for a host.
const TIME_FORMAT: &str = "%Y-%m-%dT%H%M%SZ";
const SECONDS_PER_DAY: i64 = 24 * 60 * 60;

/// The name of a backup: when it was made, in seconds since 1970.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct BackupTime(pub i64);

impl BackupTime {
    fn parse(name: &str) -> Option<Self> {
        let time = jiff::civil::DateTime::strptime(TIME_FORMAT, name).ok()?;
        Some(Self(TimeZone::UTC.to_timestamp(time).ok()?.as_second()))
    }

    pub fn manifest(self) -> PathBuf {
        tree::in_home(HISTORY).join(format!("{self}.manifest"))
    }

    pub fn unfinished_manifest(self) -> PathBuf {
        tree::in_home(HISTORY).join(format!("{self}.unfinished"))
    }

    pub fn directory(self) -> PathBuf {
        tree::in_home(HISTORY).join(self.to_string())
    }

    /// Where the refresh of this time puts the entry at `path`.
    pub fn place_of(self, path: &Path) -> PathBuf {
        match path.strip_prefix(HOME) {
            Ok(in_home) => self.directory().join(HOME_IN_HISTORY).join(in_home),
            Err(_) => self.directory().join(path),
        }
    }
}

impl fmt::Display for BackupTime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let time = Timestamp::from_second(self.0).map_err(|_| fmt::Error)?;
        time.strftime(TIME_FORMAT).fmt(f)
    }
}

/// A backup that a copy knows of. Its manifest is read when it is needed, since each is large.
#[derive(Clone, Copy)]
pub struct Listed {
    pub time: BackupTime,
    pub is_finished: bool,
}

impl Listed {
    pub fn path(self) -> PathBuf {
        if self.is_finished { self.time.manifest() } else { self.time.unfinished_manifest() }
    }

    pub fn read(self, copy: &dyn Destination) -> Result<Manifest> {
        let path = self.path();
        let bytes = copy.read(&path)?.ok_or_else(|| Error::damaged("it is gone"));
        bytes.and_then(|bytes| Manifest::parse(&bytes)).at(copy.name().join(path))
    }

    pub fn read_if_sound(self, copy: &dyn Destination) -> Result<Option<Manifest>> {
        self.read(copy).if_sound()
    }
}

/// Each list has the oldest first.
#[derive(Default)]
pub struct History {
    pub backups: Vec<Listed>,
    pub directories: Vec<BackupTime>,
}

impl History {
    pub fn read(copy: &dyn Destination) -> Result<Self> {
        let mut history = Self::default();
        for name in copy.names(&tree::in_home(HISTORY))? {
            let name = name.to_string_lossy();
            let (time, suffix) = name.split_once('.').unwrap_or((&name, ""));
            let Some(time) = BackupTime::parse(time) else { continue };
            match suffix {
                "" => history.directories.push(time),
                "manifest" => history.backups.push(Listed { time, is_finished: true }),
                "unfinished" => history.backups.push(Listed { time, is_finished: false }),
                _ => {}
            }
        }
        history.backups.sort_by_key(|backup| backup.time);
        history.directories.sort();
        Ok(history)
    }

    pub fn finished(&self) -> impl DoubleEndedIterator<Item = Listed> {
        self.backups.iter().copied().filter(|backup| backup.is_finished)
    }

    /// The last backup that was finished, and those that were begun since. The copy's own entries
    /// are among theirs.
    pub fn latest(&self) -> &[Listed] {
        let last = self.backups.iter().rposition(|backup| backup.is_finished);
        &self.backups[last.unwrap_or(0)..]
    }

    /// The time for a new backup, which is after all others whatever the clock says.
    pub fn next_time(&self) -> BackupTime {
        let times = self.backups.iter().map(|backup| backup.time).chain(self.directories.clone());
        let now = BackupTime(crate::system::now().tv_sec);
        times.map(|time| BackupTime(time.0 + 1)).fold(now, BackupTime::max)
    }

    /// The backup that was the latest `keep_days` ago. All before it has had its time.
    pub fn oldest_kept(&self, keep_days: u32) -> Option<BackupTime> {
        let then = crate::system::now().tv_sec - i64::from(keep_days) * SECONDS_PER_DAY;
        let mut times = self.finished().map(|backup| backup.time);
        times.rfind(|time| keep_days == 0 || time.0 <= then)
    }
}
