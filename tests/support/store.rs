//! A store in a temporary directory, driven through the real binary and a real mount.

use std::collections::HashMap;
use std::ffi::OsStr;
use std::fs;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};
use std::time::{Duration, Instant};

pub const BINARY: &str = env!("CARGO_BIN_EXE_folcafs");

pub fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into_owned()
}

#[track_caller]
pub fn succeed(command: &mut Command) -> Output {
    let output = command.output().unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
    assert!(
        output.status.success(),
        "{command:?} failed: {}{}",
        text(&output.stdout),
        text(&output.stderr)
    );
    output
}

/// Unlike `assert_eq`, this does not print megabytes.
#[track_caller]
pub fn assert_same(found: &[u8], expected: &[u8], what: &str) {
    if found != expected {
        let at = found.iter().zip(expected).take_while(|(a, b)| a == b).count();
        panic!(
            "{what}: {} bytes where {} were expected, first different at {at}",
            found.len(),
            expected.len()
        );
    }
}

#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < Duration::from_mins(1), "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(2));
    }
}

pub fn is_mounted(path: &Path) -> bool {
    fs::read_to_string("/proc/self/mounts").unwrap().contains(&format!(" {} ", path.display()))
}

/// A number from one of a running process's files in `/proc`.
pub fn process_figure(process: u32, file: &str, field: &str) -> Option<u64> {
    let figures = fs::read_to_string(format!("/proc/{process}/{file}")).ok()?;
    figures.lines().find_map(|line| {
        line.strip_prefix(field)?.strip_prefix(':')?.split_whitespace().next()?.parse().ok()
    })
}

/// All regular files under a directory, in order.
pub fn files_under(directory: &Path) -> Vec<PathBuf> {
    let mut files = Vec::new();
    for entry in fs::read_dir(directory).unwrap().map(Result::unwrap) {
        match entry.file_type().unwrap() {
            kind if kind.is_dir() => files.extend(files_under(&entry.path())),
            kind if kind.is_file() => files.push(entry.path()),
            _ => {}
        }
    }
    files.sort();
    files
}

/// Dropping it ends the daemon, takes the mount away and removes the directory.
pub struct TestStore {
    pub backing: PathBuf,
    pub mountpoint: PathBuf,
    pub cache: PathBuf,
    pub daemon: Option<Child>,
    pub top: tempfile::TempDir,
}

impl TestStore {
    pub fn new() -> Self {
        let top = tempfile::Builder::new()
            .prefix("folcafs-test-")
            .permissions(fs::Permissions::from_mode(0o755))
            .tempdir()
            .unwrap();
        let [backing, mountpoint, cache] =
            ["backing", "mount", "cache"].map(|name| top.path().canonicalize().unwrap().join(name));
        [&backing, &mountpoint, &cache].into_iter().try_for_each(fs::create_dir).unwrap();
        Self { backing, mountpoint, cache, daemon: None, top }
    }

    pub fn mounted(flags: &[&str]) -> Self {
        let mut store = Self::new();
        store.mount(flags);
        store
    }

    /// The binary, with this store's cache.
    pub fn command(&self, subcommand: &str) -> Command {
        let mut command = Command::new(BINARY);
        command
            .arg(subcommand)
            .env("XDG_CACHE_HOME", &self.cache)
            .env_remove("CACHE_DIRECTORY")
            .stdin(Stdio::null());
        command
    }

    /// Runs a subcommand on the backing directory.
    pub fn run(&self, subcommand: &str, flags: &[&str]) -> Output {
        self.command(subcommand).arg(&self.backing).args(flags).output().unwrap()
    }

    pub fn mount(&mut self, flags: &[&str]) {
        let mut command = self.command("mount");
        command
            .args([
                self.backing.as_os_str(),
                self.mountpoint.as_os_str(),
                OsStr::new("--foreground"),
            ])
            .args(flags);
        self.start(command);
    }

    /// Starts a daemon that stays in the foreground, and waits until it serves.
    pub fn start(&mut self, mut command: Command) {
        assert!(self.daemon.is_none(), "the store is mounted already");
        let log = self.top.path().join("daemon.log");
        let daemon =
            self.daemon.insert(command.stderr(fs::File::create(&log).unwrap()).spawn().unwrap());
        eventually("the mount serves", || {
            assert!(
                daemon.try_wait().unwrap().is_none(),
                "this test needs to mount, and cannot: {}",
                fs::read_to_string(&log).unwrap()
            );
            is_mounted(&self.mountpoint)
                && rustix::fs::statfs(&self.mountpoint).is_ok()
                && is_mounted(&self.mountpoint)
        });
    }

    pub fn log(&self) -> String {
        text(&fs::read(self.top.path().join("daemon.log")).unwrap())
    }

    pub fn unmount(&mut self) {
        // A child of another test thread holds this one's descriptors between its fork and its exec.
        eventually("the mount is not in use", || {
            let output = self.command("unmount").arg(&self.mountpoint).output().unwrap();
            assert!(
                output.status.success() || text(&output.stderr).contains("in use"),
                "{}{}",
                text(&output.stderr),
                self.log()
            );
            output.status.success()
        });
        assert!(
            self.daemon.take().unwrap().wait().unwrap().success(),
            "the daemon failed: {}",
            self.log()
        );
        assert!(!self.log().contains("panicked"), "{}", self.log());
    }

    pub fn remount(&mut self, flags: &[&str]) {
        self.unmount();
        self.mount(flags);
    }

    /// `kill -9`. The dead mount stays, as it would after a crash.
    pub fn kill(&mut self) {
        if let Some(mut daemon) = self.daemon.take() {
            let _ = daemon.kill();
            daemon.wait().unwrap();
        }
    }

    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.mountpoint.join(name)
    }

    /// Writes a file, and fails if its `close` would have.
    #[track_caller]
    pub fn write(&self, name: impl AsRef<Path>, bytes: &[u8]) {
        write_and_close(&self.path(name), bytes).unwrap();
    }

    #[track_caller]
    pub fn assert_holds(&self, name: impl AsRef<Path>, expected: &[u8]) {
        let path = self.path(name);
        let found = fs::read(&path)
            .unwrap_or_else(|error| panic!("{}: {error}\n{}", path.display(), self.log()));
        assert_same(&found, expected, &path.to_string_lossy());
    }

    #[track_caller]
    pub fn assert_sound(&self) {
        succeed(self.command("fsck").arg(&self.backing));
    }

    /// Bytes of the daemon's memory: `VmRSS` for now, `VmHWM` for the peak.
    pub fn daemon_memory(&self, field: &str) -> u64 {
        process_figure(self.daemon.as_ref().unwrap().id(), "status", field).unwrap() << 10
    }

    /// The lengths of all regular files in the backing directory, each inode once.
    pub fn stored_bytes(&self) -> u64 {
        // The daemon may remove a file between the listing and the look at it.
        let files = files_under(&self.backing).into_iter().filter_map(|path| path.metadata().ok());
        files.map(|file| (file.ino(), file.len())).collect::<HashMap<_, _>>().values().sum()
    }
}

impl Drop for TestStore {
    fn drop(&mut self) {
        self.kill();
        if is_mounted(&self.mountpoint) {
            let _ = Command::new("fusermount3").arg("-uz").arg(&self.mountpoint).status();
            let _ = rustix::mount::unmount(&self.mountpoint, rustix::mount::UnmountFlags::DETACH);
        }
    }
}

/// Dropping a `File` hides the error of `close`.
#[allow(unsafe_code)]
pub fn close(file: fs::File) -> std::io::Result<()> {
    // SAFETY: the descriptor is taken out of its owner, so nothing closes it again.
    let result = unsafe { libc::close(std::os::fd::IntoRawFd::into_raw_fd(file)) };
    if result == 0 { Ok(()) } else { Err(std::io::Error::last_os_error()) }
}

pub fn write_and_close(path: &Path, bytes: &[u8]) -> std::io::Result<()> {
    let mut file = fs::File::create(path)?;
    std::io::Write::write_all(&mut file, bytes)?;
    close(file)
}
