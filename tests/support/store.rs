//! A store in a temporary directory, driven through the real binary and a real mount.
//!
//! `FOLCAFS_TEST_BINARY` names another `folcafs` to test. With `FOLCAFS_TEST_BACKING`, backing
//! directories lie in that directory, which may be on another filesystem.

use std::collections::HashMap;

use std::fs;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use tempfile::TempDir;

use super::{Call, Snapshot, snapshot, supervise};

pub fn binary() -> &'static str {
    static OTHER: LazyLock<Option<String>> =
        LazyLock::new(|| std::env::var("FOLCAFS_TEST_BINARY").ok());
    OTHER.as_deref().unwrap_or(env!("CARGO_BIN_EXE_folcafs"))
}

fn temporary_directory(parent: &Path) -> TempDir {
    let mut builder = tempfile::Builder::new();
    builder.prefix("folcafs-test-").permissions(fs::Permissions::from_mode(0o755));
    builder.tempdir_in(parent.canonicalize().unwrap()).unwrap()
}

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
    /// The binary that its commands run.
    pub program: String,
    pub backing: PathBuf,
    pub mountpoint: PathBuf,
    pub cache: PathBuf,
    pub daemon: Option<Child>,
    pub top: TempDir,
    other_backing: Option<TempDir>,
}

impl TestStore {
    pub fn new() -> Self {
        let mut store = Self::within(&std::env::temp_dir());
        if let Some(parent) = std::env::var_os("FOLCAFS_TEST_BACKING") {
            let other = store.other_backing.insert(temporary_directory(parent.as_ref()));
            store.backing = other.path().into();
        }
        store
    }

    pub fn within(parent: &Path) -> Self {
        let top = temporary_directory(parent);
        let [backing, mountpoint, cache] =
            ["backing", "mount", "cache"].map(|name| top.path().join(name));
        [&backing, &mountpoint, &cache].into_iter().try_for_each(fs::create_dir).unwrap();
        Self {
            program: binary().into(),
            backing,
            mountpoint,
            cache,
            daemon: None,
            top,
            other_backing: None,
        }
    }

    pub fn mounted(flags: &[&str]) -> Self {
        let mut store = Self::new();
        store.mount(flags);
        store
    }

    /// The binary, with this store's cache.
    pub fn command(&self, subcommand: &str) -> Command {
        let mut command = Command::new(&self.program);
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

    pub fn mount_command(&self, flags: &[&str]) -> Command {
        let mut command = self.command("mount");
        command.args([&self.backing, &self.mountpoint]).arg("--foreground").args(flags);
        command
    }

    pub fn mount(&mut self, flags: &[&str]) {
        self.start(self.mount_command(flags));
    }

    /// Starts a daemon that stays in the foreground, and waits until it serves.
    pub fn start(&mut self, command: Command) {
        let serves = self.try_start(command, |command| command.spawn().unwrap());
        assert!(serves, "this test needs to mount, and cannot: {}", self.log());
    }

    /// Mounts while `judge` gets each call on the backing directory.
    pub fn mount_supervised(&mut self, flags: &[&str], judge: impl FnMut(Call) + Send + 'static) {
        let (command, backing) = (self.mount_command(flags), self.backing.clone());
        let serves = self.try_start(command, |command| supervise(command, &backing, judge));
        assert!(serves, "this test needs to mount, and cannot: {}", self.log());
    }

    /// Gives `false` if the daemon ends before it serves.
    pub fn try_start(
        &mut self,
        mut command: Command,
        spawn: impl FnOnce(&mut Command) -> Child,
    ) -> bool {
        assert!(self.daemon.is_none(), "the store is mounted already");
        let log = fs::File::create(self.top.path().join("daemon.log")).unwrap();
        let (daemon, mut has_ended) = (self.daemon.insert(spawn(command.stderr(log))), false);
        eventually("the mount serves", || {
            has_ended = daemon.try_wait().unwrap().is_some();
            has_ended
                || is_mounted(&self.mountpoint)
                    && rustix::fs::statfs(&self.mountpoint).is_ok()
                    && is_mounted(&self.mountpoint)
        });
        !has_ended
    }

    /// Waits for the daemon's end, and gives its exit code.
    #[track_caller]
    pub fn exit_code(&mut self) -> i32 {
        let daemon = self.daemon.as_mut().unwrap();
        eventually("the daemon ends", || daemon.try_wait().unwrap().is_some());
        let status = self.daemon.take().unwrap().wait().unwrap();
        assert!(!self.log().contains("panicked"), "{}", self.log());
        status.code().unwrap_or_else(|| panic!("{status}: {}", self.log()))
    }

    pub fn log(&self) -> String {
        text(&fs::read(self.top.path().join("daemon.log")).unwrap())
    }

    /// As its last mount found the backing filesystem.
    pub fn has_hard_links(&self) -> bool {
        !self.log().contains("lacks hard links")
    }

    pub fn unmount(&mut self) {
        let output = self.try_unmount();
        assert!(output.status.success(), "{}{}", text(&output.stderr), self.log());
        assert_eq!(self.exit_code(), 0, "{}", self.log());
    }

    pub fn try_unmount(&self) -> Output {
        let mut last = None;
        // A child of another test thread holds this one's descriptors between its fork and its exec.
        eventually("the mount is not in use", || {
            let output =
                last.insert(self.command("unmount").arg(&self.mountpoint).output().unwrap());
            output.status.success() || !text(&output.stderr).contains("in use")
        });
        last.unwrap()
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

    /// All that `export` gets out of the store, and whether that was everything.
    pub fn exported(&self) -> (Snapshot, bool) {
        let target = temporary_directory(self.top.path());
        let output = self.command("export").arg(&self.backing).arg(target.path()).output().unwrap();
        let mut found = snapshot(target.path());
        found.remove(Path::new(""));
        (found, output.status.success())
    }

    /// Bytes of the daemon's memory: `VmRSS` for now, `VmHWM` for the peak.
    pub fn daemon_memory(&self, field: &str) -> u64 {
        process_figure(self.daemon.as_ref().unwrap().id(), "status", field).unwrap() << 10
    }

    /// The lengths of all regular files in the backing directory, each inode once.
    pub fn stored_bytes(&self) -> u64 {
        Self::bytes_of(files_under(&self.backing))
    }

    /// The same without the parity.
    pub fn data_bytes(&self) -> u64 {
        let (mut files, parity) =
            (files_under(&self.backing), self.backing.join(".folcafs/parity"));
        files.retain(|path| !path.starts_with(&parity));
        Self::bytes_of(files)
    }

    fn bytes_of(files: Vec<PathBuf>) -> u64 {
        // The daemon may remove a file between the listing and the look at it.
        let files = files.into_iter().filter_map(|path| path.metadata().ok());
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

#[allow(unsafe_code)]
pub fn map(file: &fs::File) -> memmap2::MmapMut {
    // SAFETY: no test shortens a file that it has mapped, or writes to it while it reads the mapping.
    unsafe { memmap2::MmapMut::map_mut(file) }.unwrap()
}
