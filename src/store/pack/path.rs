//! Paths such as `lab.folcapack/dir/file`.

use std::ffi::OsStr;
use std::fs::File;
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

use crate::error::{At, Result};
use crate::format::ReadAt;
use crate::format::pack::Header;

const EXTENSION: &str = "folcapack";

/// A pack, and a place in it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PackPath {
    pub pack: PathBuf,
    /// Empty for the top.
    pub inner: PathBuf,
}

/// Whether the regular file at `path` is meant to be a pack. Whoever opens a file that cannot be
/// opened here will say why.
fn is_pack(path: &Path) -> Result<bool> {
    if PackPath::has_extension(path) {
        return Ok(true);
    }
    File::open(path).map_or(Ok(false), |file| Header::is_in(&file))
}

impl PackPath {
    pub fn has_extension(path: &Path) -> bool {
        path.extension().is_some_and(|extension| extension == EXTENSION)
    }

    /// Gives `None` unless `path` is a pack or leads through one.
    pub fn of(path: &Path) -> Result<Option<Self>> {
        // This drops a last `/.` or `/`, which the kernel refuses after a file.
        let whole = path.components().as_path();
        for pack in whole.ancestors() {
            match pack.metadata() {
                Err(error) if error.raw_os_error() == Some(libc::ENOTDIR) => {}
                Err(error) if error.raw_os_error() == Some(libc::ENAMETOOLONG) => {}
                Ok(found) if found.is_file() && is_pack(pack).at(pack)? => {
                    let inner = whole.components().skip(pack.components().count());
                    let inner = inner.filter(|part| *part != Component::CurDir).collect();
                    return Ok(Some(Self { pack: pack.to_owned(), inner }));
                }
                _ => break,
            }
        }
        Ok(None)
    }

    /// The name of the pack as a folder.
    pub fn name(&self) -> &OsStr {
        let stem = self.pack.file_stem().filter(|stem| *stem != "." && *stem != "..");
        let stem = stem.filter(|_| Self::has_extension(&self.pack));
        stem.or(self.pack.file_name()).unwrap_or_default()
    }

    /// The bytes of the pack.
    pub fn open(&self) -> Result<Arc<dyn ReadAt>> {
        Ok(Arc::new(File::open(&self.pack).at(&self.pack)?))
    }
}
