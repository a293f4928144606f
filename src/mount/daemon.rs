//! The daemon from its first check to its stop.

use std::os::fd::{AsFd, OwnedFd};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam_channel::{RecvTimeoutError, Sender};
use fuser::{INodeNo, MountOption, Notifier, Session, SessionACL};
use sd_notify::NotifyState;
use signal_hook::consts::SIGXFSZ;

use super::adapter::Adapter;
use super::calls::{Calls, Handler};
use super::control::{Daemon, Listener, has_hung_up};
use super::requests::{Phase, Requests};
use super::strays::Strays;
use crate::error::{At, Error, ErrorKind, Escaped, Result};
use crate::fs::{Filesystem, NodeId};
use crate::mount_table::{self, Device, Mounted};
use crate::store::{Backing, Engine, Settings};
use crate::system;

/// How long a daemon gets to end that was killed a moment ago.
const DYING: Duration = Duration::from_millis(100);
/// After between one and two of these without work, caches and dictionary are freed.
const REST: Duration = Duration::from_secs(10);

/// What to mount, where and how.
pub struct Plan {
    pub backing: PathBuf,
    pub mountpoint: PathBuf,
    pub settings: Settings,
    pub is_read_only: bool,
    /// A directory that is no store yet is an error.
    pub must_exist: bool,
    pub access: SessionACL,
    pub kernel_options: Vec<MountOption>,
    pub handler: Handler,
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
        if self.must_exist {
            let advice = "is its disk mounted? folcafs init makes a new store";
            Backing::require_store(&self.backing)
                .map_err(|error| error.advise(ErrorKind::Io, advice))?;
        }
        let (backing, mountpoint) =
            (Backing::open_to_read(&self.backing)?.path, mount_table::resolve(&self.mountpoint)?);
        if backing.starts_with(&mountpoint) || mountpoint.starts_with(&backing) {
            let cause = format!(
                "the mountpoint and the backing directory {} must not lie one inside the other",
                Escaped(&backing)
            );
            return Err(Error::usage(cause).at(&self.mountpoint));
        }
        // The daemon would wait for itself.
        if let Some(cache) = &self.settings.cache_directory
            && let Some(real) = cache.ancestors().find_map(|path| mount_table::resolve(path).ok())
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
        while let Some(mounted) = mount_table::mount_at(&mountpoint)? {
            if !is_dead_or_dying(&mounted)? {
                return Err(Error::new(
                    ErrorKind::Busy,
                    format!("{} is mounted here already", Escaped(&mounted.backing)),
                )
                .at(&self.mountpoint));
            }
            log::warn!("{}: clearing the mount that a crash left", Escaped(&mountpoint));
            mount_table::detach(&mounted, true)?;
        }
        system::open_directory(rustix::fs::CWD, &mountpoint).at(&self.mountpoint)?;
        Ok(mountpoint)
    }

    fn config(&self, backing: &Path, threads: usize) -> fuser::Config {
        let mut config = fuser::Config::default();
        config.mount_options = vec![
            MountOption::FSName(mount_table::source_name(backing)),
            MountOption::CUSTOM("subtype=folcafs".into()),
            MountOption::DefaultPermissions,
            if self.is_read_only { MountOption::RO } else { MountOption::RW },
        ];
        config.mount_options.extend(self.kernel_options.iter().cloned());
        (config.acl, config.n_threads) = (self.access, Some(threads));
        config
    }

    /// Opens the store, and says at once which promises its filesystem cannot keep.
    fn open_backing(&self) -> Result<Backing> {
        if self.is_read_only {
            let backing = Backing::open_to_read(&self.backing)?;
            if !backing.may_enter_home().at(&self.backing)? {
                let cause = "this user may not enter .folcafs, so no file that draws on another could be read; \
                         mount as the store's owner (a server may have squashed root)";
                return Err(Error::new(ErrorKind::Io, cause).at(&self.backing));
            }
            return Ok(backing);
        }
        let backing = Backing::open_to_write(&self.backing)?;
        match backing.missing_features() {
            Ok(missing) if missing.is_empty() => {}
            Ok(missing) => {
                log::warn!(
                    "the backing filesystem, and so the mount, lacks {}",
                    missing.join("; ")
                );
            }
            Err(error) => log::warn!("cannot tell what the backing filesystem lacks: {error}"),
        }
        Ok(backing)
    }

    /// Mounts, calls `ready` once requests are served, and returns when all is on disk.
    pub fn run(&self, ready: impl FnOnce() -> Result<()>) -> Result<()> {
        let mountpoint = self.check()?;
        system::raise_file_limit();
        let backing = self.open_backing()?;
        // Each request brings its caller's umask, and ours must not add to it.
        rustix::process::umask(rustix::fs::Mode::empty());
        let backing_path = backing.path.clone();
        let strays = Strays::search(&backing)?;
        let filesystem = Filesystem::new(backing, self.settings.clone()).at(&self.backing)?;
        // Some wait for encoders or a sync while the others serve.
        let threads = filesystem.engine().budget.threads + 2;
        let requests = Arc::new(Requests::new(filesystem, threads));

        let (end, ending) = crossbeam_channel::unbounded();
        forward_signals(end.clone())?;
        let config = self.config(&backing_path, threads);
        let session =
            Session::new(Adapter(requests.clone()), &mountpoint, &config).map_err(|error| {
                let _ = requests.filesystem.stop(Ok(()));
                let cause =
                    format!("cannot mount: {}", error.to_string().trim().replace('\n', "; "));
                Error::new(ErrorKind::Io, cause).at(&self.mountpoint)
            })?;
        let (device, connection) =
            (Device::at(&mountpoint)?, session.as_fd().try_clone_to_owned()?);
        let (notifier, kept, kept_notifier) =
            (session.notifier(), requests.clone(), session.notifier());
        let (listener, calls) = (
            Listener::new(device, connection.try_clone()?)?,
            Arc::new(Calls::new(requests.clone(), self.handler)),
        );
        let taken_calls = calls.clone();
        spawn("session", move || drop(end.send(Ending::Unmounted(session.run()))))?;
        let start = || {
            spawn("housekeeper", move || keep_house(&kept, &kept_notifier))?;
            spawn("control", move || taken_calls.take_all(&listener))?;
            strays.report_so_far();
            ready()?;
            log::info!("{} is mounted on {}", Escaped(&backing_path), Escaped(&mountpoint));
            let _ = sd_notify::notify(&[NotifyState::Ready]);
            Ok::<_, Error>(())
        };
        let (ended, notifier) = match start().map(|()| ending.recv()) {
            Ok(Ok(Ending::Unmounted(result))) => {
                // No mapping outlives its mount, though the kernel may drop the news of its file's
                // release. A mount that is still there has had its connection aborted.
                let is_gone = mount_table::mounts_of(device).is_ok_and(|mounts| mounts.is_empty());
                (result.at(&mountpoint), (!is_gone).then_some(notifier))
            }
            other => (detach_own(device, &connection).and(other.map(drop)), Some(notifier)),
        };
        stop(&requests, &calls, notifier.as_ref()).at(&self.backing).and(ended)
    }
}

fn is_dead_or_dying(mounted: &Mounted) -> Result<bool> {
    if !mount_table::is_dead(&mounted.mountpoint)
        && let Some(daemon) = Daemon::of(mounted)?
    {
        daemon.await_end(Some(DYING))?;
    }
    Ok(mount_table::is_dead(&mounted.mountpoint))
}

/// Takes away this daemon's mounts, wherever they are by now. Its path may show another's.
fn detach_own(device: Device, connection: &OwnedFd) -> Result<()> {
    for mounted in mount_table::mounts_of(device)? {
        if has_hung_up(connection)? {
            break;
        }
        match mount_table::detach(&mounted, true) {
            Err(error) if error.kind() == ErrorKind::Busy => {
                log::warn!("a dead mount stays: {error}");
            }
            detached => detached?,
        }
    }
    Ok(())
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

fn keep_house(requests: &Requests, notifier: &Notifier) {
    let mut rested = Instant::now();
    loop {
        for (parent, name) in
            requests.filesystem.await_surplus(REST.saturating_sub(rested.elapsed()))
        {
            let _ = notifier.inval_entry(INodeNo(parent.0), &name);
        }
        if rested.elapsed() >= REST {
            requests.while_serving(|filesystem| filesystem.engine().rest());
            rested = Instant::now();
        }
    }
}

/// Lets no more requests in and stores everything, while telling systemd to be patient. There is a
/// `notifier` if the kernel may still hold changed pages.
fn stop(requests: &Requests, calls: &Calls, notifier: Option<&Notifier>) -> Result<()> {
    let _ = sd_notify::notify(&[NotifyState::Stopping]);
    let (_working, done) = crossbeam_channel::bounded::<()>(0);
    let _ = spawn("stopping", move || {
        while done.recv_timeout(Duration::from_secs(5)) == Err(RecvTimeoutError::Timeout) {
            let _ = sd_notify::notify(&[NotifyState::ExtendTimeoutUsec(30_000_000)]);
        }
    });
    calls.stop();
    requests.enter(Phase::Draining);
    // To drop a file's pages, the kernel writes back those that were changed through a mapping.
    let write_back = |id: NodeId| {
        let dropped = notifier.map_or(Ok(()), |notifier| notifier.inval_inode(INodeNo(id.0), 0, 0));
        dropped.at(requests.filesystem.path(id))
    };
    let written =
        requests.filesystem.mapped_files().into_iter().map(write_back).fold(Ok(()), Result::and);
    requests.enter(Phase::Stopped);
    requests.filesystem.stop(written.and(requests.check_loss())).and(requests.check_loss())
}
