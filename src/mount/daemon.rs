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
use super::control::{Listener, has_hung_up};
use super::packs::PackSource;
use super::place::{self, Place};
use super::requests::{Phase, Requests};
use super::strays::Strays;
use super::{kernel, sharing};
use crate::error::{At, Error, ErrorKind, Escaped, Result};
use crate::fs::{Filesystem, NodeId, Served};
use crate::mount_table::{self, Device};
use crate::store::{Backing, Engine, Settings};
use crate::system;

/// After between one and two of these without work, caches and dictionary are freed.
const REST: Duration = Duration::from_secs(10);

pub enum Source {
    /// A backing directory.
    Store(PathBuf),
    Packs(PackSource),
}

/// A source that is ready to be served.
struct Opened {
    /// What the table of mounts shows.
    name: PathBuf,
    filesystem: Box<dyn Served>,
    strays: Option<Strays>,
}

/// What to mount, where and how.
pub struct Plan {
    pub source: Source,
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
    /// mount whose daemon has died.
    fn check(&self) -> Result<Place> {
        kernel::require_version()?;
        Engine::check(&self.settings)?;
        let backing = match &self.source {
            Source::Store(path) => Some(self.find_store(path)?),
            Source::Packs(_) => None,
        };
        let place = Place::of(&self.mountpoint)?;
        let mountpoint = place.mountpoint();
        let is_in_mount = |path: &Path| mountpoint.is_some_and(|top| path.starts_with(top));
        let is_in_store = |path: &Path| backing.as_ref().is_some_and(|top| path.starts_with(top));
        if let Some(backing) = &backing
            && (is_in_mount(backing) || mountpoint.is_some_and(is_in_store))
        {
            let cause = format!(
                "the mountpoint and the backing directory {} must not lie one inside the other",
                Escaped(backing)
            );
            return Err(Error::usage(cause).at(&self.mountpoint));
        }
        // The daemon would wait for itself.
        if let Some(cache) = &self.settings.cache_directory
            && let Some(real) = cache.ancestors().find_map(|path| mount_table::resolve(path).ok())
            && (is_in_mount(&real) || is_in_store(&real))
        {
            return Err(Error::usage("the cache must lie outside the mountpoint and the backing directory; give --cache-dir").at(cache));
        }
        if let Some(mountpoint) = mountpoint {
            place::make_ready(mountpoint).at(&self.mountpoint)?;
        }
        Ok(place)
    }

    /// The real path of a backing directory.
    fn find_store(&self, path: &Path) -> Result<PathBuf> {
        if self.must_exist {
            let advice = "is its disk mounted? folcafs init makes a new store";
            Backing::require_store(path).map_err(|error| error.advise(ErrorKind::Io, advice))?;
        }
        Ok(Backing::open_to_read(path)?.path)
    }

    fn is_shared(&self) -> bool {
        self.access == SessionACL::All
    }

    fn config(&self, name: &Path, threads: usize) -> fuser::Config {
        let mut options = self.kernel_options.clone();
        options.push(MountOption::FSName(mount_table::source_name(name)));
        options.push(MountOption::CUSTOM("subtype=folcafs".into()));
        if matches!(self.source, Source::Store(_)) {
            options.push(MountOption::DefaultPermissions);
            options.push(if self.is_read_only { MountOption::RO } else { MountOption::RW });
        } else {
            // Packs come from strangers, and mount(8) asks for both of these unless it is told not to.
            options.retain(|option| !matches!(option, MountOption::Suid | MountOption::Dev));
            options.extend([MountOption::RO, MountOption::NoSuid, MountOption::NoDev]);
            // Whoever can mount a pack can read all of it, whichever owners it names.
            if self.is_shared() {
                options.push(MountOption::DefaultPermissions);
            }
        }
        let mut config = fuser::Config::default();
        config.mount_options = options;
        config.acl = self.access;
        config.n_threads = Some(threads);
        config
    }

    fn open(&self, place: &Place) -> Result<Opened> {
        match &self.source {
            Source::Store(path) => self.open_store(path).at(path),
            Source::Packs(packs) => {
                let open = || packs.open(self.settings.clone(), place.mountpoint());
                let filesystem = Box::new(asking_for_time(open)?);
                Ok(Opened { name: packs.name()?, filesystem, strays: None })
            }
        }
    }

    fn open_store(&self, path: &Path) -> Result<Opened> {
        let backing = self.open_backing(path)?;
        // Each request brings its caller's umask, and ours must not add to it.
        rustix::process::umask(rustix::fs::Mode::empty());
        let name = backing.path.clone();
        let strays = Strays::search(&backing)?;
        let filesystem = Filesystem::new(backing, self.settings.clone())?;
        if self.is_shared() {
            asking_for_time(|| sharing::prepare(filesystem.engine()))?;
        }
        Ok(Opened { name, filesystem: Box::new(filesystem), strays: Some(strays) })
    }

    /// Opens the store, and says at once which promises its filesystem cannot keep.
    fn open_backing(&self, path: &Path) -> Result<Backing> {
        if self.is_read_only {
            let backing = Backing::open_to_read(path)?;
            if !backing.may_enter_home()? {
                let cause = "this user may not enter .folcafs, so no file that draws on another could be read; \
                         mount as the store's owner (a server may have squashed root)";
                return Err(Error::new(ErrorKind::Io, cause));
            }
            return Ok(backing);
        }
        let backing = crate::store::open_to_write(path)?;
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

    /// Also gives the mount's device, if this process has made the mount.
    fn start_session(
        &self,
        adapter: Adapter,
        place: Place,
        config: fuser::Config,
    ) -> Result<(Session<Adapter>, Option<Device>)> {
        let failure = |error: std::io::Error| {
            let cause = format!("cannot mount: {}", error.to_string().trim().replace('\n', "; "));
            Error::new(ErrorKind::Io, cause).at(&self.mountpoint)
        };
        match place {
            Place::Mountpoint(path) => {
                let session = Session::new(adapter, &path, &config).map_err(failure)?;
                Ok((session, Some(Device::at(&path)?)))
            }
            Place::Connection(held) => {
                // The kernel keeps others out, and a user namespace gives our own user another number.
                let access = match self.access {
                    SessionACL::Owner => SessionACL::All,
                    chosen => chosen,
                };
                Ok((Session::from_fd(adapter, held, access, config).map_err(failure)?, None))
            }
        }
    }

    /// Mounts, calls `ready` once requests are served, and returns when all is on disk.
    pub fn run(&self, ready: impl FnOnce() -> Result<()>) -> Result<()> {
        let place = self.check()?;
        system::raise_file_limit();
        let Opened { name, filesystem, strays } = self.open(&place)?;
        // Some wait for encoders or a sync while the others serve.
        let threads = filesystem.engine().budget.threads + 2;
        let requests = Arc::new(Requests::new(filesystem, threads, self.is_shared()));

        let (end, ending) = crossbeam_channel::unbounded();
        forward_signals(end.clone())?;
        let config = self.config(&name, threads);
        let (session, device) =
            self.start_session(Adapter::new(requests.clone()), place, config).inspect_err(
                |_| drop(requests.filesystem.store().map(|store| store.stop(Ok(())))),
            )?;
        let connection = session.as_fd().try_clone_to_owned()?;
        let notifier = session.notifier();
        let calls = Arc::new(Calls::new(requests.clone(), self.handler));
        let listen = |device| Listener::new(device, connection.try_clone()?);
        let listener = device.map(listen).transpose()?;
        spawn("session", move || drop(end.send(Ending::Unmounted(session.run()))))?;
        let start = || {
            let kept = requests.clone();
            let kept_connection = connection.try_clone()?;
            spawn("housekeeper", move || keep_house(&kept, &kept_connection))?;
            if let Some(listener) = listener {
                let calls = calls.clone();
                spawn("control", move || calls.take_all(&listener))?;
            }
            if let Some(strays) = strays {
                strays.report_so_far();
            }
            ready()?;
            log::info!("{} is mounted on {}", Escaped(&name), Escaped(&self.mountpoint));
            let _ = sd_notify::notify(&[NotifyState::Ready]);
            Ok::<_, Error>(())
        };
        let (ended, notifier) = match start().map(|()| ending.recv()) {
            Ok(Ok(Ending::Unmounted(result))) => {
                // No mapping outlives its mount, though the kernel may drop the news of its file's
                // release. A mount that is still there has had its connection aborted.
                let is_gone = device.is_none_or(|device| {
                    mount_table::mounts_of(device).is_ok_and(|mounts| mounts.is_empty())
                });
                (result.at(&self.mountpoint), (!is_gone).then_some(notifier))
            }
            other => {
                let detached = device.map_or(Ok(()), |device| detach_own(device, &connection));
                (detached.and(other.map(drop)), Some(notifier))
            }
        };
        let _ = sd_notify::notify(&[NotifyState::Stopping]);
        asking_for_time(|| stop(&requests, &calls, notifier.as_ref())).at(&name).and(ended)
    }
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

fn keep_house(requests: &Requests, connection: &OwnedFd) {
    let mut rested = Instant::now();
    let mut can_prune = true;
    loop {
        let until_rest = REST.saturating_sub(rested.elapsed());
        if can_prune && let Some(store) = requests.filesystem.store() {
            match kernel::prune(connection, &store.await_surplus(until_rest)) {
                Ok(is_supported) => can_prune = is_supported,
                Err(error) => log::debug!("the kernel forgets no inodes: {error}"),
            }
        } else {
            std::thread::sleep(until_rest);
        }
        if rested.elapsed() >= REST {
            requests.while_serving(|served| served.engine().rest());
            rested = Instant::now();
        }
    }
}

/// Runs `work` while telling systemd to be patient.
fn asking_for_time<T>(work: impl FnOnce() -> T) -> T {
    let (_working, done) = crossbeam_channel::bounded::<()>(0);
    let _ = spawn("patience", move || {
        while done.recv_timeout(Duration::from_secs(5)) == Err(RecvTimeoutError::Timeout) {
            let _ = sd_notify::notify(&[NotifyState::ExtendTimeoutUsec(30_000_000)]);
        }
    });
    work()
}

/// Lets no more requests in and stores everything. There is a `notifier` if the kernel may still
/// hold changed pages.
fn stop(requests: &Requests, calls: &Calls, notifier: Option<&Notifier>) -> Result<()> {
    calls.stop();
    // A request to packs may be waiting for a server, and has nothing to store.
    let Some(store) = requests.filesystem.store() else { return Ok(()) };
    requests.enter(Phase::Draining);
    // To drop a file's pages, the kernel writes back those that were changed through a mapping.
    let write_back = |id: NodeId| {
        let dropped = notifier.map_or(Ok(()), |notifier| notifier.inval_inode(INodeNo(id.0), 0, 0));
        dropped.at(store.path(id))
    };
    let written = store.mapped_files().into_iter().map(write_back).fold(Ok(()), Result::and);
    requests.enter(Phase::Stopped);
    store.stop(written.and(requests.check_loss())).and(requests.check_loss())
}
