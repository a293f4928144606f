//! Commands that run in the daemon, for a caller at its control socket.
//!
//! The caller sends one line: its words, as JSON arrays of bytes. The daemon answers with lines
//! `[KIND, VALUE]`, of which `done` or `error` is the last. A caller that hangs up stops its command.

use std::cell::Cell;
use std::ffi::OsString;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::Shutdown;
use std::os::unix::ffi::OsStringExt;
use std::os::unix::net::UnixStream;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use super::control::{Daemon, Listener};
use super::pause;
use super::requests::Requests;
use crate::error::{Error, ErrorKind, Result};
use crate::mount_table::Mounted;
use crate::ops::Observer;
use crate::ops::upkeep::Upkeep;
use crate::system;
use crate::system::locks::{Mutex, rank};

/// How often either side looks for an interruption, and progress is sent.
const TICK: Duration = Duration::from_millis(50);
/// How long a stop waits for a caller that takes no more lines.
const PATIENCE: Duration = Duration::from_secs(1);
const LONGEST_REQUEST: u64 = 1 << 16;

/// Runs a caller's words, and tells whether all went well.
pub type Handler = fn(Vec<OsString>, Upkeep) -> Result<bool>;

pub struct Calls {
    requests: Arc<Requests>,
    handler: Handler,
    /// Held by the one command that runs.
    turn: Mutex<(), rank::Call>,
    running: Mutex<Option<UnixStream>>,
    is_stopping: AtomicBool,
}

impl Calls {
    pub fn new(requests: Arc<Requests>, handler: Handler) -> Self {
        Self {
            requests,
            handler,
            turn: Mutex::default(),
            running: Mutex::default(),
            is_stopping: AtomicBool::default(),
        }
    }

    pub fn take_all(self: &Arc<Self>, listener: &Listener) {
        for socket in listener.callers() {
            let calls = self.clone();
            let _ = std::thread::Builder::new()
                .name("caller".into())
                .spawn(move || calls.take(&socket));
        }
    }

    /// A caller that only waits for this process to end sends nothing.
    fn take(&self, socket: &UnixStream) {
        let mut line = String::new();
        if BufReader::new(socket.take(LONGEST_REQUEST))
            .read_line(&mut line)
            .is_ok_and(|count| count > 0)
        {
            // It takes no turn, since the command that has the turn may be waiting for this backup.
            if let Some(limit) = pause::parse(&line) {
                if let Err(error) = pause::serve(&self.requests, socket, limit) {
                    log::warn!("a backup got no pause: {error}");
                }
                return;
            }
            let caller = Caller {
                socket,
                calls: self,
                unsent: Cell::new(0),
                ticked: Cell::new(Instant::now()),
            };
            let done = catch_unwind(AssertUnwindSafe(|| self.run(&line, &caller)));
            send(
                socket,
                &match done {
                    Ok(Ok(is_well)) => json!(["done", is_well]),
                    Ok(Err(error)) => json!(["error", error.to_string()]),
                    Err(_) => {
                        json!(["error", "the command failed in the daemon; please report this"])
                    }
                },
            );
        }
    }

    fn run(&self, line: &str, caller: &Caller) -> Result<bool> {
        let words: Vec<Vec<u8>> = serde_json::from_str(line).map_err(|_| senseless())?;
        let mut has_said = false;
        let _turn = loop {
            if let Some(turn) = self.turn.try_lock_for(TICK) {
                break turn;
            }
            if !std::mem::replace(&mut has_said, true) {
                caller.report(&Error::new(ErrorKind::Busy, "waiting for another command to end"));
            }
            caller.advance(0)?;
        };
        *self.running.lock() = Some(caller.socket.try_clone()?);
        let has_no_store = || Error::usage("a mount of packs runs no commands");
        let filesystem = self.requests.filesystem.store().ok_or_else(has_no_store)?;
        let say = |line: &str| send(caller.socket, &json!(["say", line]));
        let upkeep =
            Upkeep { engine: filesystem.engine(), users: filesystem, observer: caller, say: &say };
        let done = caller.advance(0).and_then(|()| {
            (self.handler)(words.into_iter().map(OsString::from_vec).collect(), upkeep)
        });
        *self.running.lock() = None;
        done
    }

    /// Interrupts the command that is running and waits for it. No other will start.
    pub fn stop(&self) {
        self.is_stopping.store(true, Relaxed);
        if self.turn.try_lock_for(PATIENCE).is_none() {
            self.running.lock().iter().for_each(|socket| _ = socket.shutdown(Shutdown::Both));
            drop(self.turn.lock());
        }
    }
}

/// A caller that is gone is noticed at the next tick.
fn send(mut socket: &UnixStream, message: &Value) {
    let _ = socket.write_all(format!("{message}\n").as_bytes());
}

fn senseless() -> Error {
    Error::new(ErrorKind::Io, "the command and the daemon are of different releases; mount again")
}

struct Caller<'a> {
    socket: &'a UnixStream,
    calls: &'a Calls,
    /// Bytes of progress.
    unsent: Cell<u64>,
    ticked: Cell<Instant>,
}

impl Observer for Caller<'_> {
    fn expect(&self, bytes: u64) {
        send(self.socket, &json!(["expect", bytes]));
    }

    fn advance(&self, bytes: u64) -> Result<()> {
        if self.calls.is_stopping.load(Relaxed) {
            return Err(Error::new(
                ErrorKind::Interrupted,
                "interrupted, since the mount is stopping",
            ));
        }
        self.unsent.set(self.unsent.get() + bytes);
        if self.ticked.get().elapsed() >= TICK {
            self.ticked.set(Instant::now());
            if system::poll(self.socket, Some(Duration::ZERO))? != 0 {
                return Err(Error::new(ErrorKind::Interrupted, "interrupted"));
            }
            if self.unsent.get() > 0 {
                send(self.socket, &json!(["advance", self.unsent.take()]));
            }
        }
        Ok(())
    }

    fn report(&self, problem: &Error) {
        send(self.socket, &json!(["report", problem.to_string()]));
    }
}

/// Has the daemon of a mount run a command, and tells whether all went well.
pub fn call(
    mounted: &Mounted,
    words: Vec<OsString>,
    observer: &dyn Observer,
    say: &dyn Fn(&str),
) -> Result<bool> {
    let failure = |cause: &str| Error::new(ErrorKind::Io, cause);
    let daemon = Daemon::of(mounted)?.ok_or_else(|| {
        failure("its daemon cannot be reached: it has died, is of an older release, or runs in another network namespace")
    })?;
    if !daemon.may_ask {
        return Err(failure("only the mount's owner and root may ask for this"));
    }
    let socket = &daemon.socket;
    send(socket, &json!(words.into_iter().map(OsString::into_vec).collect::<Vec<_>>()));
    let mut answers = BufReader::new(socket);
    loop {
        let mut progress = 0;
        if !answers.buffer().is_empty() || system::poll(socket, Some(TICK))? != 0 {
            let mut line = String::new();
            if answers.read_line(&mut line)? == 0 {
                return Err(failure("the daemon ended before the command did"));
            }
            let (kind, value): (String, Value) =
                serde_json::from_str(&line).map_err(|_| senseless())?;
            match (kind.as_str(), &value, value.as_u64()) {
                ("expect", _, Some(bytes)) => observer.expect(bytes),
                ("advance", _, Some(bytes)) => progress = bytes,
                ("say", Value::String(line), _) => say(line),
                ("report", Value::String(cause), _) => observer.report(&failure(cause)),
                ("done", Value::Bool(is_well), _) => return Ok(*is_well),
                ("error", Value::String(cause), _) => return Err(failure(cause)),
                _ => return Err(senseless()),
            }
        }
        // The daemon then stops at a safe point, and says so.
        if observer.advance(progress).is_err() {
            socket.shutdown(Shutdown::Write)?;
        }
    }
}
