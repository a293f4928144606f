//! Lets a test watch or fail what is done to the files under one directory.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::system::locks::Mutex;

/// What is about to be done.
#[derive(Clone, Copy)]
pub enum Call<'a> {
    Write(u64, &'a [u8]),
    Sync,
    Cut(u64),
    Punch(super::Extent),
    /// A write to a buffer that did not fit in memory.
    Spill,
    /// A hard link for an offer or a pin.
    Link,
    /// Any other change to a directory.
    Name,
}

type Hook = Arc<dyn Fn(BorrowedFd, Call) -> io::Result<()> + Send + Sync>;

/// By directory, since tests run side by side and encoders have threads of their own.
static HOOKS: Mutex<Vec<(PathBuf, Hook)>> = Mutex::new(Vec::new());

/// Takes its hook away when dropped.
pub struct Installed(PathBuf);

impl Drop for Installed {
    fn drop(&mut self) {
        HOOKS.lock().retain(|(directory, _)| *directory != self.0);
    }
}

pub fn install(
    directory: &Path,
    hook: impl Fn(BorrowedFd, Call) -> io::Result<()> + Send + Sync + 'static,
) -> Installed {
    HOOKS.lock().push((directory.to_owned(), Arc::new(hook)));
    Installed(directory.to_owned())
}

pub fn intercept(file: impl AsFd, call: Call) -> io::Result<()> {
    let path = crate::system::path_of(&file).read_link()?;
    let hook = HOOKS.lock().iter().find(|(directory, _)| path.starts_with(directory)).cloned();
    hook.map_or(Ok(()), |(_, hook)| hook(file.as_fd(), call))
}
