//! The moment of a backup: the daemon takes no request while the backup looks at the store once.
//!
//! The daemon ends the pause by itself in time, so a backup that is stopped holds up nobody.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::time::{Duration, Instant};

use super::control::Daemon;
use super::requests::Requests;
use crate::error::Result;
use crate::mount_table::Mounted;
use crate::system;

/// Starts the line that asks for a pause. The most milliseconds that it may last follow.
const REQUEST: &str = "pause ";
const BEGUN: &str = "begun\n";
const LASTED: &str = "lasted\n";
const ENDED_EARLY: &str = "ended early\n";
/// New requests wait while those under way end. If that takes longer, they go first.
const COMING_TO_REST: Duration = Duration::from_millis(400);
const BETWEEN_TRIES: Duration = Duration::from_millis(100);
const PATIENCE: Duration = Duration::from_secs(20);

/// The limit that a caller's line asks for, if it asks for a pause.
pub fn parse(line: &str) -> Option<Duration> {
    line.strip_prefix(REQUEST)?.trim().parse().ok().map(Duration::from_millis)
}

/// Pauses until the caller sends or hangs up, or for `limit`.
pub fn serve(requests: &Requests, mut caller: &UnixStream, limit: Duration) -> Result<()> {
    let Some(filesystem) = requests.filesystem.store() else { return Ok(()) };
    let roster = filesystem.engine().roster()?;
    // It syncs the store, which no writer should wait for.
    let mut checkpoint = Ok(());
    requests.while_serving(|_| checkpoint = roster.checkpoint());
    checkpoint?;
    let start = Instant::now();
    while start.elapsed() < PATIENCE {
        let paused = requests.pause(COMING_TO_REST, || {
            roster.note_backup()?;
            caller.write_all(BEGUN.as_bytes())?;
            Ok::<_, crate::Error>(system::poll(caller, Some(limit))? != 0)
        });
        if let Some(has_lasted) = paused {
            let answer = if has_lasted? { LASTED } else { ENDED_EARLY };
            return Ok(caller.write_all(answer.as_bytes())?);
        }
        if !requests.is_serving() {
            break;
        }
        std::thread::sleep(BETWEEN_TRIES);
    }
    Ok(())
}

/// Runs `work` while the daemon of a mount pauses, and tells whether the pause lasted throughout.
/// Gives `None`, and runs nothing, if the daemon cannot be had for that.
pub fn pause(mounted: &Mounted, limit: Duration, work: &mut dyn FnMut()) -> Result<Option<bool>> {
    let Some(daemon) = Daemon::of(mounted)?.filter(|daemon| daemon.may_ask) else {
        return Ok(None);
    };
    let mut socket = &daemon.socket;
    let mut answers = BufReader::new(socket).lines();
    // A daemon that has stopped meanwhile gives no answer.
    let mut is_answer =
        |wanted: &str| answers.next().is_some_and(|line| line.is_ok_and(|it| it == wanted.trim()));
    let asked = socket.write_all(format!("{REQUEST}{}\n", limit.as_millis()).as_bytes());
    if asked.is_err() || !is_answer(BEGUN) {
        return Ok(None);
    }
    work();
    let _ = socket.shutdown(std::net::Shutdown::Write);
    Ok(Some(is_answer(LASTED)))
}
