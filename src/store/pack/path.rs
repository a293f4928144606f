//! Paths such as `lab.folcapack/dir/file`, and URLs of that kind.

use std::ffi::OsStr;
use std::fs::File;
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

use crate::error::{At, Result};
use crate::format::ReadAt;
use crate::format::pack::Header;
use crate::store::remote::Network;
use crate::url::Url;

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

fn as_path(bytes: &[u8]) -> &Path {
    OsStr::from_bytes(bytes).as_ref()
}

impl PackPath {
    pub fn has_extension(path: &Path) -> bool {
        path.extension().is_some_and(|extension| extension == EXTENSION)
    }

    /// Gives `None` unless `path` is a pack or leads through one.
    pub fn of(path: &Path) -> Result<Option<Self>> {
        if let Some(remote) = Self::of_url(path) {
            return Ok(Some(remote));
        }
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

    /// Every URL is taken for a pack's. It ends at `#`, or else with its first part that has a pack's
    /// extension. A query is the pack's wherever it stands.
    pub fn of_url(path: &Path) -> Option<Self> {
        let text = path.as_os_str().as_bytes();
        let url = Url::parse(as_path(text.strip_suffix(b"/.").unwrap_or(text)))?;
        let ending = format!(".{EXTENSION}/");
        let (pack, inner) = match (url.fragment, memchr::memmem::find(url.path, ending.as_bytes()))
        {
            (Some(fragment), _) => (url.path, fragment),
            (None, Some(start)) => url.path.split_at(start + ending.len() - 1),
            (None, None) => (url.path, &[][..]),
        };
        let is_named = |part: &Component| !matches!(part, Component::CurDir | Component::RootDir);
        Some(Self {
            pack: Url { path: pack, fragment: None, ..url }.to_path(),
            inner: as_path(inner).components().filter(is_named).collect(),
        })
    }

    pub fn whole(pack: PathBuf) -> Self {
        Self { pack, inner: PathBuf::new() }
    }

    /// The name of the pack as a folder.
    pub fn name(&self) -> &OsStr {
        let pack = Url::parse(&self.pack).map_or(&*self.pack, |url| as_path(url.path));
        let stem = pack.file_stem().filter(|stem| *stem != "." && *stem != "..");
        let stem = stem.filter(|_| Self::has_extension(pack));
        stem.or(pack.file_name()).unwrap_or_default()
    }

    /// The bytes of the pack.
    pub fn open(&self, network: &Arc<Network>) -> Result<Arc<dyn ReadAt>> {
        if let Some(url) = Url::parse(&self.pack) {
            return network.open(url).at(&self.pack);
        }
        Ok(Arc::new(File::open(&self.pack).at(&self.pack)?))
    }
}
