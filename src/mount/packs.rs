//! Packs that are to be mounted: their checks before the mount, and opening them.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::error::{At, Error, Result};
use crate::fs::{Contents, PackFilesystem};
use crate::store::Settings;
use crate::store::pack::{PackPath, PackSet, Packs};
use crate::url;

pub enum PackSource {
    /// It is the whole mount.
    One(PackPath),
    /// Each is a folder. With the file that listed them, if there is one.
    Many(Vec<PathBuf>, Option<PathBuf>),
}

impl PackSource {
    /// What the table of mounts shows. It is never a directory, which tells it from a store.
    pub(super) fn name(&self) -> Result<PathBuf> {
        match self {
            Self::One(path) if url::is_url(&path.pack) => Ok(url::shown(&path.pack).into_owned()),
            Self::One(path) => path.pack.canonicalize().at(&path.pack),
            Self::Many(_, Some(list)) if list.is_file() => list.canonicalize().at(list),
            Self::Many(..) => Ok("packs".into()),
        }
    }

    /// One pack is opened now, and each of many when it is first entered.
    pub(super) fn open(
        &self,
        settings: Settings,
        mountpoint: Option<&Path>,
    ) -> Result<PackFilesystem> {
        let packs = Packs::new(settings)?;
        let contents = match self {
            Self::One(path) => Contents::One(packs.open_path(whole(path)?)?),
            Self::Many(paths, _) => {
                let mut finder = Finder { mountpoint, last_directory: None };
                let found = paths.iter().map(|path| finder.find(path).at(path));
                Contents::Many(PackSet::new(Arc::clone(&packs), found.collect::<Result<_>>()?)?)
            }
        };
        PackFilesystem::new(packs, contents)
    }
}

fn whole(path: &PackPath) -> Result<&PackPath> {
    if !path.inner.as_os_str().is_empty() {
        return Err(Error::usage("only a whole pack can be mounted").at(&path.pack));
    }
    Ok(path)
}

/// Finds where each of many packs really is, with one look at each: the daemon opens them after it
/// has left the caller's directory.
struct Finder<'a> {
    mountpoint: Option<&'a Path>,
    /// As it was given, and its real path.
    last_directory: Option<(PathBuf, PathBuf)>,
}

impl Finder<'_> {
    /// The name of the pack's folder, and the way to it.
    fn find(&mut self, path: &Path) -> Result<(OsString, PackPath)> {
        if let Some(remote) = PackPath::of_url(path) {
            return Ok((whole(&remote)?.name().to_owned(), remote));
        }
        let real = self.real_path(path)?;
        // The daemon would wait for itself.
        if self.mountpoint.is_some_and(|mountpoint| real.starts_with(mountpoint)) {
            return Err(Error::usage("a pack must not lie inside the mountpoint"));
        }
        let name = PackPath::whole(path.to_owned()).name().to_owned();
        Ok((name, PackPath::whole(real)))
    }

    fn real_path(&mut self, path: &Path) -> Result<PathBuf> {
        let kind = path.symlink_metadata()?.file_type();
        if kind.is_symlink() && path.metadata()?.is_file() {
            return Ok(path.canonicalize()?);
        }
        let (Some(directory), Some(name), true) = (path.parent(), path.file_name(), kind.is_file())
        else {
            return Err(Error::usage("it is not a pack, and only packs can be mounted together"));
        };
        let last = match self.last_directory.take() {
            Some(last) if last.0 == directory => last,
            _ => (directory.to_owned(), Path::new(".").join(directory).canonicalize()?),
        };
        let (_, real_directory) = self.last_directory.insert(last);
        Ok(real_directory.join(name))
    }
}
