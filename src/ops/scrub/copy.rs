//! The copy of the store that `--from` names, with every state of every file that it holds.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustix::fs::Stat;

use crate::error::{At, Error, ErrorKind, IfSound, Result};
use crate::format::Commit;
use crate::ops::observer::Observer;
use crate::ops::rewrite::text_hash;
use crate::store::backing::lineage::Lineage;
use crate::store::backing::own_files::HOME;
use crate::store::backing::walk::Walk;
use crate::store::roster::CommitSum;
use crate::store::{Backing, Engine, Settings, StoredFile};

/// One file of the copy, in its tree or its history.
pub struct State {
    pub stored_path: PathBuf,
    pub commit: Commit,
    pub stat: Stat,
}

pub struct StoreCopy {
    engine: Arc<Engine>,
    /// Neither was written to after they parted, or only one. So a number means the same in both.
    pub has_same_numbers: bool,
    /// Those of the tree first, and then the history from the latest on.
    pub states: Vec<State>,
}

/// Fails unless `path` is a copy of the store, and not the store itself.
pub fn require_copy(path: &Path, store: &Backing) -> Result<Backing> {
    Backing::require_store(path)?;
    let copy = Backing::open_to_read(path)?;
    if copy.path == store.path {
        return Err(Error::usage("this is the store itself; give a copy of it").at(path));
    }
    if copy.id != store.id {
        let cause = "this is another store, and no copy of the one to mend";
        return Err(Error::new(ErrorKind::Io, cause).at(path));
    }
    Ok(copy)
}

impl StoreCopy {
    pub fn read(path: &Path, store: &Engine, observer: &dyn Observer) -> Result<Self> {
        let backing = require_copy(path, store.backing()?)?;
        let has_same_numbers =
            Lineage::read(&backing)?.agrees_with(&Lineage::read(store.backing()?)?);
        let root = backing.root.try_clone()?;
        let engine = Engine::new(Some(backing), reader_settings(store))?;
        let mut states = Vec::new();
        for item in Walk::everything(root, PathBuf::new()) {
            observer.advance(0)?;
            let state = item.and_then(|item| {
                if !item.kind.is_file() {
                    return Ok(None);
                }
                let Some(commit) = Commit::read_if_known(&engine.disk(item.open()?))? else {
                    return Ok(None);
                };
                Ok(Some(State { commit, stat: item.stat()?, stored_path: item.stored_path }))
            });
            match state {
                Ok(state) => states.extend(state),
                Err(error) => observer.report(&error.during("a part of the copy is left out")),
            }
        }
        states.sort_by(|a, b| {
            let order = |state: &State| state.stored_path.starts_with(HOME);
            order(a).cmp(&order(b)).then_with(|| b.stored_path.cmp(&a.stored_path))
        });
        Ok(Self { engine, has_same_numbers, states })
    }

    pub fn backing(&self) -> Result<&Backing> {
        self.engine.backing()
    }

    pub fn open(&self, state: &State) -> Result<File> {
        let file = self.backing()?.open_file(&state.stored_path)?;
        file.ok_or(rustix::io::Errno::NOENT).at(&state.stored_path)
    }

    /// Gives `None` if it is damaged.
    pub fn text(&self, state: &State) -> Result<Option<Arc<StoredFile>>> {
        StoredFile::open(&self.engine, self.open(state)?).if_sound()
    }

    /// A file that reads whole, and has the very text that the commit with this `sum` has: it is
    /// that commit, or `gc` made that commit from the same text.
    pub fn confirmed_text(
        &self,
        sum: CommitSum,
        observer: &dyn Observer,
    ) -> Result<Option<Arc<StoredFile>>> {
        for state in self.states.iter().filter(|state| state.commit.stable_id() == sum.stable_id())
        {
            let Some(text) = self.text(state)? else { continue };
            let Some(hash) = text_hash(&text, observer).if_sound()? else { continue };
            let rewritten = Commit { root_checksum: sum.root_checksum, ..state.commit };
            if CommitSum::of(state.commit) == sum || rewritten.vouching_for(hash).id == sum.id {
                return Ok(Some(text));
            }
        }
        Ok(None)
    }
}

/// For an engine that reads beside the store's own.
pub fn reader_settings(store: &Engine) -> Settings {
    Settings {
        memory: (store.settings.memory / 4).max(64 << 20),
        threads: Some(1),
        ..Settings::default()
    }
}
