//! A mount's life: checks, start, housekeeping, signals and stop. It knows nothing of segments.

mod adapter;
mod convert;
mod strays;
mod table;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam_channel::{RecvTimeoutError, Sender};
use fuser::{INodeNo, MountOption, Notifier, Session, SessionACL};
use sd_notify::NotifyState;
use signal_hook::consts::SIGXFSZ;

use self::adapter::{Adapter, Served};
use self::strays::Strays;
pub use self::table::mount_of;
use crate::error::{At, Error, ErrorKind, Escaped, Result};
use crate::fs::Filesystem;
use crate::store::{Backing, Engine, Settings};
use crate::system;

const HOUSEKEEPING: Duration = Duration::from_millis(100);
/// After between one and two of these without work, caches and dictionary are freed.
const REST: Duration = Duration::from_secs(10);

/// What to mount, where and how.
pub struct Plan {
    pub backing: PathBuf,
    pub mountpoint: PathBuf,
    pub settings: Settings,
    pub is_read_only: bool,
    pub access: SessionACL,
    pub kernel_options: Vec<MountOption>,
}

/// Why a mount ends.
enum Ending {
    Unmounted(std::io::Result<()>),
    Signalled,
}

impl Plan {
    /// Finds what would keep the mount from working, before anything is changed. Clears away a
    /// mount whose daemon has died, and gives the mountpoint's real path.
    fn check(&self) -> Result<PathBuf> {
        Engine::check(&self.settings)?;
        let (backing, mountpoint) =
            (Backing::open_to_read(&self.backing)?.path, table::resolve(&self.mountpoint)?);
        if backing.starts_with(&mountpoint) || mountpoint.starts_with(&backing) {
            let cause = format!(
                "the mountpoint and the backing directory {} must not lie one inside the other",
                Escaped(&backing)
            );
            return Err(Error::usage(cause).at(&self.mountpoint));
        }
        // The daemon would wait for itself.
        if let Some(cache) = &self.settings.cache_directory
            && let Some(real) = cache.ancestors().find_map(|path| table::resolve(path).ok())
            && (real.starts_with(&mountpoint) || real.starts_with(&backing))
        {
            return Err(Error::usage("the cache must lie outside the mountpoint and the backing directory; give --cache-dir").at(cache));
        }
        let device = std::fs::File::options().read(true).write(true).open("/dev/fuse");
        device.map_err(|error| {
            Error::from(error)
                .during("FUSE is needed (load the fuse module, and allow this user)")
                .at("/dev/fuse")
        })?;
        while let Some(mounted) =
            mount_of(&mountpoint)?.filter(|mounted| mounted.mountpoint == mountpoint)
        {
            if !becomes_dead(&mountpoint) {
                return Err(Error::new(
                    ErrorKind::Busy,
                    format!("{} is mounted here already", Escaped(&mounted.backing)),
                )
                .at(&self.mountpoint));
            }
            log::warn!("{}: clearing the mount that a crash left", Escaped(&mountpoint));
            table::detach(&mountpoint, true)?;
        }
        system::open_directory(rustix::fs::CWD, &mountpoint).at(&self.mountpoint)?;
        Ok(mountpoint)
    }

    fn config(&self, backing: &Path, threads: usize) -> fuser::Config {
        let mut config = fuser::Config::default();
        config.mount_options = vec![
            MountOption::FSName(table::source_name(backing)),
            MountOption::CUSTOM("subtype=folcafs".into()),
            MountOption::DefaultPermissions,
            if self.is_read_only { MountOption::RO } else { MountOption::RW },
        ];
        config.mount_options.extend(self.kernel_options.iter().cloned());
        // Some wait for encoders or a sync while the others serve.
        (config.acl, config.n_threads) = (self.access, Some(threads + 2));
        config
    }

    /// Mounts, calls `ready` once requests are served, and returns when all is on disk.
    pub fn run(&self, ready: impl FnOnce() -> Result<()>) -> Result<()> {
        let mountpoint = self.check()?;
        system::raise_file_limit();
        let backing = if self.is_read_only {
            Backing::open_to_read(&self.backing)
        } else {
            Backing::open_to_write(&self.backing)
        }?;
        // Each request brings its caller's umask, and ours must not add to it.
        rustix::process::umask(rustix::fs::Mode::empty());
        let backing_path = backing.path.clone();
        let strays = Strays::search(&backing)?;
        let served = Arc::new(Served {
            filesystem: Filesystem::new(backing, self.settings.clone()).at(&self.backing)?,
            gate: parking_lot::RwLock::new(()),
        });

        let (end, ending) = crossbeam_channel::unbounded();
        forward_signals(end.clone())?;
        let config = self.config(&backing_path, served.filesystem.engine().budget.threads);
        let session =
            Session::new(Adapter(served.clone()), &mountpoint, &config).map_err(|error| {
                let _ = served.filesystem.stop();
                Error::new(
                    ErrorKind::Io,
                    format!("cannot mount: {}", error.to_string().trim().replace('\n', "; ")),
                )
                .at(&self.mountpoint)
            })?;
        let (notifier, kept) = (session.notifier(), served.clone());
        spawn("session", move || drop(end.send(Ending::Unmounted(session.run()))))?;
        spawn("housekeeper", move || keep_house(&kept, &notifier))?;
        strays.report_so_far();
        let started = ready().map(|()| {
            log::info!("{} is mounted on {}", Escaped(&backing_path), Escaped(&mountpoint));
            let _ = sd_notify::notify(&[NotifyState::Ready]);
        });

        let ended = match started.map(|()| ending.recv()) {
            Ok(Ok(Ending::Unmounted(result))) => result.at(&mountpoint),
            other => table::detach(&mountpoint, true).and(other.map(drop)),
        };
        stop(&served).at(&self.backing).and(ended)
    }
}

/// A daemon that was killed a moment ago may still hold its connection.
fn becomes_dead(mountpoint: &Path) -> bool {
    (0..5).any(|attempt| {
        std::thread::sleep(Duration::from_millis(10 * attempt));
        table::is_dead(mountpoint)
    })
}

fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> Result<()> {
    Ok(std::thread::Builder::new().name(name.into()).spawn(work).map(drop)?)
}

fn forward_signals(end: Sender<Ending>) -> Result<()> {
    let mut signals = signal_hook::iterator::Signals::new(system::stop_signals().chain([SIGXFSZ]))?;
    spawn("signals", move || {
        // A file that outgrows the daemon's size limit gets EFBIG, and the mount goes on.
        for _ in signals.forever().filter(|&signal| signal != SIGXFSZ) {
            let _ = end.send(Ending::Signalled);
        }
    })
}

fn keep_house(served: &Served, notifier: &Notifier) {
    let mut rested = Instant::now();
    loop {
        std::thread::sleep(HOUSEKEEPING);
        for (parent, name) in served.filesystem.surplus_names() {
            let _ = notifier.inval_entry(INodeNo(parent.0), &name);
        }
        if rested.elapsed() >= REST {
            let _open = served.gate.read();
            served.filesystem.engine().rest();
            rested = Instant::now();
        }
    }
}

/// Lets no more requests in and stores everything, while telling systemd to be patient.
fn stop(served: &Served) -> Result<()> {
    let _ = sd_notify::notify(&[NotifyState::Stopping]);
    let (_working, done) = crossbeam_channel::bounded::<()>(0);
    let _ = spawn("stopping", move || {
        while done.recv_timeout(Duration::from_secs(5)) == Err(RecvTimeoutError::Timeout) {
            let _ = sd_notify::notify(&[NotifyState::ExtendTimeoutUsec(30_000_000)]);
        }
    });
    // The gate stays shut until the process ends: the store may have another writer by then.
    std::mem::forget(served.gate.write());
    served.filesystem.stop()
}

/// Takes a mount away, and waits until its daemon has stored everything.
pub fn unmount(path: &Path) -> Result<()> {
    let mountpoint = table::resolve(path)?;
    let mounted = mount_of(&mountpoint)?.filter(|mounted| mounted.mountpoint == mountpoint);
    let mounted =
        mounted.ok_or_else(|| Error::new(ErrorKind::Io, "not a folcafs mountpoint").at(path))?;
    let is_dead = table::is_dead(&mountpoint);
    let writer = Backing::open_to_read(&mounted.backing).and_then(|backing| backing.writer());
    table::detach(&mountpoint, is_dead)?;
    if !is_dead && !mounted.is_read_only && !writer.at(&mounted.backing)?.wait() {
        return Err(Error::new(
            ErrorKind::Io,
            "unmounted, but the daemon did not stop in order; see its log, and run folcafs fsck",
        )
        .at(path));
    }
    Ok(())
}
