//! The socket by which a command finds the daemon of a mount.
//!
//! Its name is abstract and holds the mount's device, so it needs no file, serves read-only mounts
//! too, and lets root reach a user's mount. Anyone can take such a name: so it has a random end, and
//! a command believes only a process of the mount's owner. A daemon that is still stopping may have
//! the device number of a newer mount: so only one whose mount is alive greets its callers.

use std::io::ErrorKind::{ConnectionRefused, InvalidFilename, WouldBlock};
use std::io::{Read, Write};
use std::os::fd::OwnedFd;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixListener, UnixStream};
use std::time::Duration;

use rustix::process::{Pid, PidfdFlags};

use crate::error::{At, Result};
use crate::mount_table::{Device, Mounted};
use crate::system;

fn prefix(device: Device) -> String {
    format!("folcafs/{device}/")
}

/// Whether the kernel has ended a FUSE connection. Another mount may then have its device number.
pub fn has_hung_up(connection: &OwnedFd) -> Result<bool> {
    Ok(system::poll(connection, Some(Duration::ZERO))? & libc::POLLERR != 0)
}

pub struct Listener {
    socket: UnixListener,
    connection: OwnedFd,
}

impl Listener {
    pub fn new(device: Device, connection: OwnedFd) -> Result<Self> {
        let name = format!("{}{:016x}", prefix(device), system::random());
        Ok(Self {
            socket: UnixListener::bind_addr(&SocketAddr::from_abstract_name(name)?)?,
            connection,
        })
    }

    /// Greets each caller, and yields those that are the mount's owner or root.
    pub fn callers(&self) -> impl Iterator<Item = UnixStream> {
        let allowed = [0, rustix::process::geteuid().as_raw()];
        self.socket.incoming().flatten().filter_map(move |mut caller| {
            let may_ask = system::peer(&caller).is_ok_and(|peer| allowed.contains(&peer.uid));
            let is_alive = has_hung_up(&self.connection).is_ok_and(|has| !has);
            (is_alive && caller.write_all(&[may_ask.into()]).is_ok() && may_ask).then_some(caller)
        })
    }
}

/// A connection to the daemon of a mount.
pub struct Daemon {
    pub socket: UnixStream,
    /// Whether it takes commands from this user.
    pub may_ask: bool,
    /// `None` if it runs in another namespace of processes, or the kernel is older than 5.3.
    process: Option<OwnedFd>,
}

impl Daemon {
    /// Gives `None` if the daemon is gone, is of a release without a socket, or has another network.
    pub fn of(mounted: &Mounted) -> Result<Option<Self>> {
        // The kernel's list skips entries when others go while it is read.
        (0..3).find_map(|_| Self::look_for(mounted).transpose()).transpose()
    }

    fn look_for(mounted: &Mounted) -> Result<Option<Self>> {
        const SOCKETS: &str = "/proc/net/unix";
        let table = std::fs::read(SOCKETS).at(SOCKETS)?;
        let prefix = prefix(mounted.device);
        let names = table
            .split(|&byte| byte == b'\n')
            .filter_map(|line| line.rsplit(|&byte| byte == b'@').next());
        for name in names.filter(|name| name.starts_with(prefix.as_bytes())) {
            let mut socket = match system::connect_at_once(name) {
                // Another user's may take no callers, or keep them waiting.
                Err(error)
                    if matches!(error.kind(), ConnectionRefused | WouldBlock | InvalidFilename) =>
                {
                    continue;
                }
                socket => socket?,
            };
            let peer = system::peer(&socket)?;
            let mut greeting = [0];
            if (peer.uid == mounted.owner || peer.uid == 0)
                && socket.read_exact(&mut greeting).is_ok()
            {
                let open = |id| rustix::process::pidfd_open(id, PidfdFlags::empty()).ok();
                return Ok(Some(Self {
                    socket,
                    may_ask: greeting == [1],
                    process: Pid::from_raw(peer.pid).and_then(open),
                }));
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
