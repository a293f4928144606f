//! What is asked of the kernel, beyond what fuser offers.

use std::os::fd::OwnedFd;

use rustix::io::Errno;

use crate::error::{Error, Result};
use crate::fs::NodeId;

/// That of RHEL 7. Each newer system call has a fallback.
const OLDEST: (u32, u32) = (3, 10);

const FUSE_NOTIFY_PRUNE: i32 = 9;
/// The bytes of a `fuse_out_header` and a `fuse_notify_prune_out`.
const PRUNE_HEAD: usize = 32;
/// The kernel answers with a request for each, so a few at a time keep others from waiting.
const PRUNED_AT_ONCE: usize = 512;

pub fn require_version() -> Result<()> {
    let system = rustix::system::uname();
    let release = system.release().to_string_lossy();
    let mut numbers = release.split(|letter: char| !letter.is_ascii_digit()).map(str::parse);
    match (numbers.next(), numbers.next()) {
        (Some(Ok(major)), Some(Ok(minor))) if (major, minor) < OLDEST => {
            let (major, minor) = OLDEST;
            Err(Error::unsupported(format!(
                "a mount needs Linux {major}.{minor} or later, and this kernel is {release}"
            )))
        }
        _ => Ok(()),
    }
}

/// Has the kernel forget those of the `nodes` that nothing uses. Gives `false` before Linux 6.18,
/// whose only way is to invalidate names. That would detach whatever is mounted on them, in any
/// namespace.
pub fn prune(connection: &OwnedFd, nodes: &[NodeId]) -> Result<bool> {
    for batch in nodes.chunks(PRUNED_AT_ONCE) {
        let length = PRUNE_HEAD + size_of::<u64>() * batch.len();
        let mut message = Vec::with_capacity(length);
        message.extend((length as u32).to_ne_bytes());
        message.extend(FUSE_NOTIFY_PRUNE.to_ne_bytes());
        // It answers no request.
        message.extend(0u64.to_ne_bytes());
        message.extend((batch.len() as u32).to_ne_bytes());
        message.resize(PRUNE_HEAD, 0);
        message.extend(batch.iter().flat_map(|node| node.0.to_ne_bytes()));
        match rustix::io::write(connection, &message) {
            Ok(_) => {}
            Err(Errno::INVAL) => return Ok(false),
            Err(errno) => return Err(errno.into()),
        }
    }
    Ok(true)
}
