//! Opens the one file that a path stands for.

use std::fs::File;
use std::io::{self, Seek};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::place::{Place, has_stored_name, is_same_text, pack_path, real_file};
use super::text::{Kind, Text};
use crate::error::{At, Error, IfSound, Result};
use crate::format::Commit;
use crate::store::backing::names;
use crate::store::pack::{Pack, PackPath, Packs};
use crate::store::{Backing, Engine, Settings, StoredFile, Window};

/// What to make of a file that folcafs does not hold.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Accept {
    /// It is refused as no `.folca` file.
    Stored,
    /// It is its own text.
    Any,
}

/// Where the caller's path has led.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Origin {
    File,
    Mount,
    PackMount,
    Pack,
}

pub struct Input {
    pub text: Text,
    /// What errors call it.
    pub name: PathBuf,
    pub origin: Origin,
    /// The file that the path names or leads through, unless it is a URL.
    pub file: Option<File>,
}

/// Opens paths. Files of one store or pack that follow each other share what is decoded for them.
pub struct Opener {
    accept: Accept,
    /// With its backing directory. Only one is kept, since each may take all of the memory.
    engine: Option<(Option<PathBuf>, Arc<Engine>)>,
    pack: Option<(PathBuf, Arc<Pack>)>,
}

/// An unnamed file for what is not read or written in order.
pub fn spool() -> Result<File> {
    tempfile::tempfile().at(std::env::temp_dir())
}

/// Whether a text starts as a `.folca` file does.
pub fn is_container(start: &[u8]) -> bool {
    start.starts_with(Commit::MAGIC)
}

impl Opener {
    pub fn new(accept: Accept) -> Self {
        Self { accept, engine: None, pack: None }
    }

    pub fn open(&mut self, path: &Path) -> Result<Input> {
        self.open_path(path).at(path)
    }

    /// Takes a file that has no path, from its position on.
    pub fn adopt(&mut self, mut file: File, name: &Path) -> Result<Input> {
        if !file.metadata().at(name)?.is_file() || file.stream_position().at(name)? > 0 {
            let mut copy = spool()?;
            io::copy(&mut file, &mut copy).at(name)?;
            file = copy;
        }
        let text = self.text_of_file(&file, name, None).at(name)?;
        Ok(Input { text, name: name.to_owned(), origin: Origin::File, file: Some(file) })
    }

    fn open_path(&mut self, path: &Path) -> Result<Input> {
        let real = real_file(path);
        let place = real.as_deref().and_then(Path::parent).map(Place::of).transpose()?;
        if let Some(inside) = pack_path(path, place.as_ref())? {
            return self.open_member(path, &inside);
        }
        let file = File::open(path)?;
        let (Some(real), Some(place)) = (real, place) else { return self.adopt(file, path) };
        let (text, origin) = match place {
            Place::Elsewhere => (self.text_of_file(&file, &real, None)?, Origin::File),
            Place::Store(backing) => {
                (self.text_of_file(&file, &real, Some(&backing))?, Origin::File)
            }
            Place::PackMount => {
                self.text_shown(Text::plain(file.try_clone()?)?, &file, Origin::PackMount)?
            }
            Place::Mount { backing, stored } => {
                let name = names::stored(real.file_name().unwrap_or_default(), false);
                let text = self.text_in_mount(&file, &backing, &stored.join(name))?;
                self.text_shown(text, &file, Origin::Mount)?
            }
        };
        Ok(Input { text, name: path.to_owned(), origin, file: Some(file) })
    }

    fn open_member(&mut self, path: &Path, inside: &PackPath) -> Result<Input> {
        let pack = match self.pack.take() {
            Some((last, pack)) if last == inside.pack => pack,
            _ => Packs::around(self.engine(None)?).open_path(inside)?,
        };
        self.pack = Some((inside.pack.clone(), pack.clone()));
        if inside.inner.as_os_str().is_empty() {
            return Err(Error::usage("it is a pack; name one of its files, as in PACK/dir/file"));
        }
        let member = pack.find(&inside.inner)?;
        Ok(Input {
            text: Text::Stored(pack.text(&member)?),
            name: path.to_owned(),
            origin: Origin::Pack,
            file: inside.pack.is_file().then(|| File::open(&inside.pack)).transpose()?,
        })
    }

    fn text_of_file(&mut self, file: &File, path: &Path, backing: Option<&Path>) -> Result<Text> {
        if self.accept == Accept::Any && !path.file_name().is_some_and(has_stored_name) {
            let mut start = [0; Commit::MAGIC.len()];
            let count = file.read_at(&mut start, 0)?;
            if !is_container(&start[..count]) {
                return Text::plain(file.try_clone()?);
            }
        }
        let stored = StoredFile::open(&self.engine(backing)?, file.try_clone()?)?;
        Ok(Text::Stored(Window::whole(stored)))
    }

    /// The mount has let the caller open `file`. Its backing file is only the quicker way.
    fn text_in_mount(&mut self, file: &File, backing: &Path, stored: &Path) -> Result<Text> {
        match self.backing_file(backing, stored) {
            Ok(Some(stored)) if is_same_text(&stored, &file.metadata()?) => {
                Ok(Text::Stored(Window::whole(stored)))
            }
            _ => {
                log::debug!("reading through the mount");
                Text::plain(file.try_clone()?)
            }
        }
    }

    /// A mount can hold a `.folca` file as any directory can. That stands for the text inside it.
    fn text_shown(&mut self, text: Text, file: &File, origin: Origin) -> Result<(Text, Origin)> {
        if text.kind().if_sound()? != Some(Kind::Container) {
            return Ok((text, origin));
        }
        let stored = StoredFile::open(&self.engine(None)?, file.try_clone()?)?;
        Ok((Text::Stored(Window::whole(stored)), Origin::File))
    }

    /// Gives `None` if the caller may not read the sources.
    fn backing_file(&mut self, backing: &Path, stored: &Path) -> Result<Option<Arc<StoredFile>>> {
        let engine = self.engine(Some(backing))?;
        if !Backing::is_store(backing)? || !engine.backing()?.may_enter_home()? {
            return Ok(None);
        }
        let flags = rustix::fs::OFlags::RDONLY;
        let file = crate::system::open_regular(rustix::fs::CWD, stored, flags)?;
        StoredFile::open(&engine, file).map(Some)
    }

    fn engine(&mut self, backing: Option<&Path>) -> Result<Arc<Engine>> {
        if let Some((last, engine)) = &self.engine
            && last.as_deref() == backing
        {
            return Ok(engine.clone());
        }
        self.pack = None;
        let directory = backing.map(Backing::open_to_read).transpose()?;
        let engine = Engine::new(directory, Settings::default())?;
        self.engine = Some((backing.map(Path::to_owned), engine.clone()));
        Ok(engine)
    }
}
