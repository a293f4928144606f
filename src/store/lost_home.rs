//! A backing directory that has lost `.folcafs/`, or a part of it, as `cp -a STORE/* NEW/` leaves it.
//!
//! A writer would give out the numbers of its sources again, and then even the lost home could not
//! make its files readable.

use std::path::Path;

use super::backing::Backing;
use super::backing::own_files::{HOME, SOURCES, write_line};
use super::backing::walk::{Item, Walk};
use super::engine::Engine;
use super::file::StoredFile;
use super::pins::{COUNTER, NUMBERS_SKIPPED};
use super::segment::source_numbers;
use super::settings::Settings;
use crate::error::{At, Error, ErrorKind, IfPresent, Result};
use crate::ids::FileNumber;

/// What the files say, where the home cannot.
#[derive(Default)]
struct Evidence {
    highest_number: Option<FileNumber>,
    lacks_counter: bool,
    /// Files draw on sources, and there is no directory for those.
    lacks_sources: bool,
}

impl Evidence {
    /// It looks at no file if the home is as a writer leaves it.
    fn of(path: &Path) -> Result<Self> {
        let backing = Backing::open_to_read(path)?;
        let has = |name| backing.path.join(HOME).join(name).symlink_metadata().if_present();
        // Whatever else is wrong with the home, its writer will say.
        let has_sources = !matches!(has(SOURCES), Ok(None));
        let lacks_counter = matches!(has(COUNTER), Ok(None));
        let mut evidence = Self { lacks_counter, ..Self::default() };
        if has_sources && !lacks_counter {
            return Ok(evidence);
        }
        let engine = Engine::new(None, Settings::default())?;
        // A directory that nobody may list is no reason to keep a writer out.
        for item in Walk::new(&backing).flatten().filter(Item::is_stored_file) {
            let looked = item
                .open()
                .and_then(|file| evidence.add(&*StoredFile::open(&engine, file)?, has_sources));
            match looked {
                Err(error) if error.kind() == ErrorKind::Io && error.errno() != libc::EACCES => {
                    return Err(error).at(&item.path);
                }
                // A file that cannot be read draws on nothing that could be kept for it.
                _ => {}
            }
        }
        Ok(evidence)
    }

    fn add(&mut self, file: &StoredFile, has_sources: bool) -> Result<()> {
        self.highest_number = self.highest_number.max(file.next_commit().number);
        if has_sources {
            return Ok(());
        }
        for stored in file.segments() {
            let stored = stored?;
            let Some(decoder) = file.decoder(&stored)? else { continue };
            if let Some(&last) = source_numbers(&*decoder, &stored).last() {
                self.highest_number = self.highest_number.max(Some(last));
                self.lacks_sources = true;
            }
        }
        Ok(())
    }

    /// Opens the store to write, with a counter that is past all numbers in use.
    fn open(&self, path: &Path) -> Result<Backing> {
        let backing = Backing::open_to_write(path)?;
        if self.lacks_counter && backing.open_own_file(COUNTER)?.is_none() {
            let next = self.highest_number.map_or(1, |it| it.0.saturating_add(NUMBERS_SKIPPED));
            let write = || {
                let file = backing.make_own_file(COUNTER)?;
                write_line(&file, &format!("{next:010}"))?;
                backing.stamp(&file)?;
                Ok(file.sync_all()?)
            };
            crate::system::unless_full(write()).at(path)?;
        }
        Ok(backing)
    }
}

pub fn has_lost_home(path: &Path) -> Result<bool> {
    Ok(Evidence::of(path)?.lacks_sources)
}

/// Opens a store as its one writer, and makes one of any other directory but one that has lost its home.
pub fn open_to_write(path: &Path) -> Result<Backing> {
    let evidence = Evidence::of(path)?;
    if evidence.lacks_sources {
        let cause = "its files draw on sources, but .folcafs/sources is gone; copy .folcafs back from where \
            the store was, or restore a backup, or else run folcafs fsck --repair, which finds the \
            sources that still have names";
        return Err(Error::new(ErrorKind::Io, cause).at(path));
    }
    evidence.open(path)
}

/// As [`open_to_write`], for the one command that can give a store a new home.
pub fn open_to_repair(path: &Path) -> Result<Backing> {
    Evidence::of(path)?.open(path)
}
