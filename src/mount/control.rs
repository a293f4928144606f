//! The socket by which a command finds the daemon of a mount.
//!
//! Its name is abstract and holds the mount's device, so it needs no file, serves read-only mounts
//! too, and lets root reach a user's mount. Anyone can take such a name: so it has a random end, and
//! a command believes only a process of the mount's owner.

use std::os::fd::OwnedFd;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixListener, UnixStream};
use std::time::Duration;

use rustix::process::{Pid, PidfdFlags};

use super::table::{Device, Mounted};
use crate::error::{At, Result};
use crate::system;

fn prefix(device: Device) -> String {
    format!("folcafs/{device}/")
}

pub fn listen(device: Device) -> Result<UnixListener> {
    let name = format!("{}{:016x}", prefix(device), system::random());
    Ok(UnixListener::bind_addr(&SocketAddr::from_abstract_name(name)?)?)
}

/// A connection to the daemon of a mount.
pub struct Daemon {
    pub socket: UnixStream,
    /// `None` if it runs in another namespace of processes, or the kernel is older than 5.3.
    process: Option<OwnedFd>,
}

impl Daemon {
    /// Gives `None` if the daemon is gone, is of a release without a socket, or has another network.
    pub fn of(mounted: &Mounted) -> Result<Option<Self>> {
        const SOCKETS: &str = "/proc/net/unix";
        let (table, prefix) = (std::fs::read(SOCKETS).at(SOCKETS)?, prefix(mounted.device));
        let names = table
            .split(|&byte| byte == b'\n')
            .filter_map(|line| line.rsplit(|&byte| byte == b'@').next());
        for name in names.filter(|name| name.starts_with(prefix.as_bytes())) {
            let socket = match UnixStream::connect_addr(&SocketAddr::from_abstract_name(name)?) {
                Err(error) if error.kind() == std::io::ErrorKind::ConnectionRefused => continue,
                socket => socket?,
            };
            let peer = system::peer(&socket)?;
            if peer.uid == mounted.owner || peer.uid == 0 {
                let open = |id| rustix::process::pidfd_open(id, PidfdFlags::empty()).ok();
                return Ok(Some(Self { socket, process: Pid::from_raw(peer.pid).and_then(open) }));
            }
        }
        Ok(None)
    }

    /// Waits until it has ended, and so holds nothing open. Tells whether it has.
    pub fn await_end(&self, timeout: Option<Duration>) -> Result<bool> {
        let events = match &self.process {
            Some(process) => system::poll(process, timeout),
            None => system::poll(&self.socket, timeout),
        };
        Ok(events? != 0)
    }
}
