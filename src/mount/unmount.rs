//! Takes a mount away from outside its daemon, and waits for that daemon.

use std::path::Path;
use std::time::Duration;

use crossbeam_channel::RecvTimeoutError;

use super::control::Daemon;
use crate::error::{At, Error, ErrorKind, Escaped, Result};
use crate::mount_table::{self, Mounted};
use crate::store::Backing;

/// After this long, and whenever the reason changes, the caller is told what keeps it waiting.
const SILENCE: Duration = Duration::from_secs(1);

/// Returns once the daemon has stored everything and ended. `say` is told of any wait.
pub fn unmount(path: &Path, say: &(dyn Fn(&str) + Sync)) -> Result<()> {
    let mounted = crate::system::locks::Mutex::<_>::new(None);
    let (working, done) = crossbeam_channel::bounded::<()>(0);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            let mut said = String::new();
            while done.recv_timeout(SILENCE) == Err(RecvTimeoutError::Timeout) {
                let reason =
                    mounted.lock().as_ref().map_or("for the daemon to answer".into(), reason);
                if reason != said {
                    say(&format!("{}: waiting {reason}", Escaped(path)));
                    said = reason;
                }
            }
        });
        let _working = working;
        detach_and_wait(path, |detached| *mounted.lock() = Some(detached.clone()))
    })
}

fn reason(detached: &Mounted) -> String {
    match mount_table::find_anywhere(detached.device) {
        Some((process, place)) => format!(
            "until the store is unmounted everywhere: process {process} still has it at {}",
            Escaped(&place)
        ),
        None => {
            "for the daemon to store everything, or for a program that uses a detached mount of it"
                .into()
        }
    }
}

fn detach_and_wait(path: &Path, on_detached: impl FnOnce(&Mounted)) -> Result<()> {
    let mountpoint = mount_table::resolve(path)?;
    let mounted = mount_table::mount_at(&mountpoint)?;
    let mounted =
        mounted.ok_or_else(|| Error::new(ErrorKind::Io, "not a folcafs mountpoint").at(path))?;
    if mount_table::is_dead(&mountpoint) {
        return mount_table::detach(&mounted, true);
    }
    let daemon = Daemon::of(&mounted)?;
    let writer = |backing: Backing| Ok((backing.holder()?, backing));
    let writer =
        (!mounted.is_read_only).then(|| Backing::open_to_read(&mounted.backing).and_then(writer));
    mount_table::detach(&mounted, false)?;
    on_detached(&mounted);
    daemon.as_ref().map(|daemon| daemon.await_end(None)).transpose()?;
    let (holder, backing) = match writer {
        None => return Ok(()),
        // A server may shut even root out of a user's store.
        Some(Err(error)) if error.errno() == libc::EACCES && daemon.is_some() => return Ok(()),
        Some(writer) => writer.at(&mounted.backing)?,
    };
    let still_holds = || {
        Ok::<_, Error>(
            backing
                .holder()?
                .zip(holder.as_ref())
                .is_some_and(|(now, then)| now.name() == then.name()),
        )
    };
    // Of a daemon that cannot be reached, only its lock tells that it is done.
    while daemon.is_none()
        && let Err(error) = backing.exclude_writers()
    {
        if error.kind() != ErrorKind::Busy {
            return Err(error);
        } else if !still_holds()? {
            break;
        }
    }
    if still_holds()? {
        let cause =
            "unmounted, but the daemon did not stop in order; see its log, and run folcafs fsck";
        return Err(Error::new(ErrorKind::Io, cause).at(path));
    }
    Ok(())
}
