//! A store or pack, and the two ways to read one of its files.

use std::ffi::{OsStr, OsString};
use std::io::{self, Read, Seek, SeekFrom};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use folcafs::ErrorKind;
use pyo3::exceptions::{PyKeyError, PyOSError, PyValueError};
use pyo3::prelude::*;

use crate::exceptions::exception;
use crate::fork::detached;

#[pyclass(frozen, module = "folcafs._native")]
pub struct Store(pub Arc<folcafs::Store>);

#[pymethods]
impl Store {
    #[new]
    fn new(py: Python<'_>, path: PathBuf, memory: Option<u64>) -> PyResult<Self> {
        let mut options = folcafs::Store::options();
        if let Some(bytes) = memory {
            options = options.memory(bytes);
        }
        let store = detached(py, || options.open(path)).map_err(exception)?;
        Ok(Self(Arc::new(store)))
    }

    fn entries(&self, py: Python<'_>, directory: PathBuf) -> PyResult<Vec<(OsString, bool)>> {
        let entries = detached(py, || self.0.list(directory)).map_err(exception)?;
        let readable = entries.iter().filter(|entry| entry.is_file() || entry.is_dir());
        Ok(readable.map(|entry| (entry.name().to_owned(), entry.is_dir())).collect())
    }

    fn reader(&self, py: Python<'_>, name: PathBuf, decompress: bool) -> PyResult<Reader> {
        let open = || {
            let reader = self.open(&name)?;
            if decompress { reader.decompressed().map_err(exception) } else { Ok(reader) }
        };
        let reader = detached(py, open)?;
        Ok(Reader { size: reader.size(), reader: Mutex::new(reader) })
    }

    fn fasta(&self, py: Python<'_>, name: PathBuf) -> PyResult<Fasta> {
        let fasta = detached(py, || folcafs::Fasta::new(self.open(&name)?).map_err(exception))?;
        Ok(Fasta { fasta, name })
    }
}

impl Store {
    fn open(&self, name: &Path) -> PyResult<folcafs::Reader> {
        self.0.reader(name).map_err(|error| {
            // To the library that is wrong usage, where Python has an exception of its own.
            if error.kind() == ErrorKind::Usage && self.0.list(name).is_ok() {
                return PyOSError::new_err((
                    libc::EISDIR,
                    "Is a directory",
                    name.as_os_str().to_owned(),
                ));
            }
            exception(error)
        })
    }
}

#[pyclass(frozen, module = "folcafs._native")]
pub struct Reader {
    reader: Mutex<folcafs::Reader>,
    #[pyo3(get)]
    size: u64,
}

#[pymethods]
impl Reader {
    fn read(&self, py: Python<'_>, offset: u64, count: u64) -> PyResult<Vec<u8>> {
        let read = || {
            let mut reader = self.reader.lock().unwrap_or_else(PoisonError::into_inner);
            let mut bytes = vec![0; count.min(self.size.saturating_sub(offset)) as usize];
            reader.seek(SeekFrom::Start(offset))?;
            let length = reader.read(&mut bytes)?;
            bytes.truncate(length);
            Ok::<_, io::Error>(bytes)
        };
        detached(py, read).map_err(exception)
    }
}

#[pyclass(frozen, module = "folcafs._native")]
pub struct Fasta {
    fasta: folcafs::Fasta,
    name: PathBuf,
}

#[pymethods]
impl Fasta {
    fn __len__(&self) -> usize {
        self.fasta.references().len()
    }

    fn names(&self) -> Vec<&OsStr> {
        self.fasta
            .references()
            .iter()
            .map(|reference| OsStr::from_bytes(reference.name()))
            .collect()
    }

    fn lengths(&self) -> Vec<u64> {
        self.fasta.references().iter().map(folcafs::Reference::length).collect()
    }

    fn length(&self, name: OsString) -> PyResult<u64> {
        Ok(self.reference(&name)?.length())
    }

    fn region(&self, text: OsString) -> PyResult<(OsString, u64, u64)> {
        match self.fasta.region(text.as_bytes()) {
            Ok((reference, range)) => {
                Ok((OsString::from_vec(reference.name().to_vec()), range.start, range.end))
            }
            Err(error) if self.has_name_of(text.as_bytes()) => {
                Err(PyValueError::new_err(error.to_string()))
            }
            Err(_) => Err(self.missing(&text)),
        }
    }

    fn fetch(&self, py: Python<'_>, name: OsString, start: u64, end: u64) -> PyResult<Vec<u8>> {
        let name = self.reference(&name)?.name();
        detached(py, || self.fasta.fetch(name, start..end)).map_err(exception)
    }
}

impl Fasta {
    fn reference(&self, name: &OsStr) -> PyResult<&folcafs::Reference> {
        self.fasta.reference(name.as_bytes()).ok_or_else(|| self.missing(name))
    }

    /// Tells a region with wrong positions from one with a wrong name.
    fn has_name_of(&self, region: &[u8]) -> bool {
        let name = region.rsplitn(2, |&byte| byte == b':').last().unwrap_or(region);
        let unquoted = name.strip_prefix(b"{").and_then(|name| name.strip_suffix(b"}"));
        self.fasta.reference(unquoted.unwrap_or(name)).is_some()
    }

    fn missing(&self, name: &OsStr) -> PyErr {
        let message = format!("{}: no sequence is named '{}'", self.name.display(), name.display());
        PyKeyError::new_err(message)
    }
}
