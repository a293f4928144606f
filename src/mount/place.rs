//! Where a daemon serves: at a mountpoint of its own, or through a mount that another has made.

use std::os::fd::{OwnedFd, RawFd};
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::control::{Daemon, has_hung_up};
use crate::error::{At, Error, ErrorKind, Escaped, Result};
use crate::mount_table::{self, Mounted};
use crate::system;

/// How long a daemon gets to end that was killed a moment ago.
const DYING: Duration = Duration::from_millis(100);
/// The major and minor number of `/dev/fuse`.
const FUSE_DEVICE: (u32, u32) = (10, 229);

pub enum Place {
    /// Absolute, and free of links.
    Mountpoint(PathBuf),
    /// Given as `/dev/fd/N`, as libfuse takes it. Whoever mounted it chose the kernel's options, and
    /// will unmount it.
    Connection(OwnedFd),
}

impl Place {
    pub fn of(path: &Path) -> Result<Self> {
        let number = path.to_str().and_then(|path| path.strip_prefix("/dev/fd/")?.parse().ok());
        match number {
            Some(number) => connection(number).map(Self::Connection).at(path),
            None => mount_table::resolve(path).map(Self::Mountpoint),
        }
    }

    pub fn mountpoint(&self) -> Option<&Path> {
        match self {
            Self::Mountpoint(path) => Some(path),
            Self::Connection(_) => None,
        }
    }
}

fn connection(number: RawFd) -> Result<OwnedFd> {
    let refusal = |cause| Error::new(ErrorKind::Io, cause);
    let held = match system::inherited(number) {
        Err(error) if error.raw_os_error() == Some(libc::EBADF) => {
            return Err(refusal("this descriptor is not open"));
        }
        held => held?,
    };
    let stat = rustix::fs::fstat(&held)?;
    let device = (rustix::fs::major(stat.st_rdev), rustix::fs::minor(stat.st_rdev));
    if !system::kind(&stat).is_char_device() || device != FUSE_DEVICE {
        return Err(refusal("this descriptor is not /dev/fuse"));
    }
    if has_hung_up(&held)? {
        return Err(refusal("this descriptor of /dev/fuse is not mounted"));
    }
    Ok(held)
}

/// Makes sure that a mount can be made here, and clears away one whose daemon has died.
pub fn make_ready(mountpoint: &Path) -> Result<()> {
    let device = std::fs::File::options().read(true).write(true).open("/dev/fuse");
    device.map_err(|error| {
        Error::from(error)
            .during("FUSE is needed (load the fuse module, and allow this user)")
            .at("/dev/fuse")
    })?;
    while let Some(mounted) = mount_table::mount_at(mountpoint)? {
        if !is_dead_or_dying(&mounted)? {
            let cause = format!("{} is mounted here already", Escaped(&mounted.backing));
            return Err(Error::new(ErrorKind::Busy, cause));
        }
        log::warn!("{}: clearing the mount that a crash left", Escaped(mountpoint));
        mount_table::detach(&mounted, true)?;
    }
    system::open_directory(rustix::fs::CWD, mountpoint)?;
    Ok(())
}

fn is_dead_or_dying(mounted: &Mounted) -> Result<bool> {
    if !mount_table::is_dead(&mounted.mountpoint)
        && let Some(daemon) = Daemon::of(mounted)?
    {
        daemon.await_end(Some(DYING))?;
    }
    Ok(mount_table::is_dead(&mounted.mountpoint))
}
