//! `.folcafs/health`: how many repairs a store has had, and its last scrub.

use crate::error::Result;
use crate::store::backing::Backing;
use crate::store::backing::own_files::{read_line, write_line};

pub const HEALTH: &str = "health";

#[derive(Clone, Copy, Default)]
pub struct Health {
    pub repairs: u64,
    pub last_scrub: Option<LastScrub>,
}

#[derive(Clone, Copy)]
pub struct LastScrub {
    /// When it ended, in seconds since 1970.
    pub time: u64,
    /// What it could not put right.
    pub problems: u64,
}

impl Health {
    /// Gives `None` if the file is damaged. A store has none before its first repair or scrub.
    pub fn read(backing: &Backing) -> Result<Option<Self>> {
        let Some(file) = backing.open_own_file(HEALTH)? else { return Ok(Some(Self::default())) };
        let parse = |line: String| {
            let numbers: Option<Vec<u64>> = line.split(' ').map(|word| word.parse().ok()).collect();
            let [repairs, time, problems] = numbers?[..] else { return None };
            Some(Self { repairs, last_scrub: (time > 0).then_some(LastScrub { time, problems }) })
        };
        Ok(read_line(&file)?.and_then(parse))
    }

    /// The count starts again if the file was damaged.
    pub(super) fn change(backing: &Backing, change: impl FnOnce(&mut Self)) -> Result<()> {
        let found = Self::read(backing)?;
        let file = backing.make_own_file(HEALTH)?;
        if found.is_none() {
            file.set_len(0)?;
        }
        let mut health = found.unwrap_or_default();
        change(&mut health);
        let (time, problems) = health.last_scrub.map_or((0, 0), |last| (last.time, last.problems));
        write_line(&file, &format!("{:020} {time:020} {problems:020}", health.repairs))?;
        backing.stamp(&file)?;
        Ok(file.sync_all()?)
    }
}
