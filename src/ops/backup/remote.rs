//! A copy on another machine, which needs only a POSIX shell and rsync there.
//!
//! One shell runs throughout, holds the copy's lock and carries out the steps. rsync lists the copy
//! and brings new files into an empty directory, so it never decides what is replaced or removed.

use std::ffi::{OsStr, OsString};
use std::os::fd::OwnedFd;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::time::Duration;

use rustix::fs::{CWD, FileType};
use tempfile::TempDir;

use super::destination::{Destination, Step};
use super::manifest::Manifest;
use super::scan::Scan;
use super::shell::{Address, Shell, quoted};
use super::staging;
use super::tree::{self, Altered, Content, Entry, FileState, INCOMING, StateKey, Tree};
use crate::error::{At, Error, ErrorKind, Result};
use crate::format::Attributes;
use crate::ops::Observer;
use crate::store::backing::names::{self, Meaning};
use crate::store::backing::own_files::{HOME, LOCK};
use crate::system;
use crate::system::locks::Mutex;

/// Where `sync` cannot be held to one filesystem, it takes all.
const SYNC: &str = "if sync --help 2>&1 | grep -q -e -f; then sync -f .; else sync; fi\n";

/// Steps go to the far end in scripts of about this length.
const SCRIPT_BYTES: usize = 1 << 20;

pub struct Remote {
    name: PathBuf,
    address: Address,
    shell: Mutex<Shell>,
    /// The shell is in the copy's directory.
    exists: bool,
    /// Preferred for what waits to be sent, since it holds every attribute that the store can.
    store_home: PathBuf,
    waiting: Option<TempDir>,
}

impl Remote {
    pub fn open(name: &Path, address: Address, store_home: PathBuf) -> Result<Self> {
        let mut shell = Shell::start(&address).at(name)?;
        let path = quoted(&address.path);
        require_apart(&mut shell, &path, &store_home).at(name)?;
        let found =
            shell.run(&[b"if [ -e ", &path[..], b" ]; then cd ", &path, b"; echo; fi"].concat());
        let exists = !found.at(name)?.is_empty();
        let shell = Mutex::new(shell);
        Ok(Self { name: name.into(), address, shell, exists, store_home, waiting: None })
    }

    fn shell(&self, script: &[u8]) -> Result<Vec<u8>> {
        self.shell.lock().run(script).at(&self.name)
    }

    /// Runs rsync in the copy's directory. `./` stands for that.
    fn rsync(&self, flags: &[&str], from: &OsStr, to: &OsStr) -> Result<Vec<u8>> {
        let there = [b"--rsync-path=cd ", &quoted(&self.address.path)[..], b" && rsync"].concat();
        let mut command = std::process::Command::new("rsync");
        command.args(flags).arg(OsStr::from_bytes(&there)).arg("--").args([from, to]);
        command.env("LC_ALL", "C").env("TZ", "UTC").stdin(Stdio::null()).stderr(Stdio::inherit());
        let output = command.output().at("rsync")?;
        if !output.status.success() {
            let cause = format!("rsync ended with {}", output.status);
            return Err(Error::new(ErrorKind::Io, cause).at(&self.name));
        }
        Ok(output.stdout)
    }

    /// Copies what the directory `from` holds, whatever is there already. Owners and devices are
    /// kept if the far end allows.
    fn copy_tree(&self, from: &Path, to: &Path) -> Result<()> {
        let flags = ["-aHAXS", "--numeric-ids", "--ignore-times"];
        self.rsync(&flags, from.join("").as_os_str(), &self.address.operand(to)).map(drop)
    }

    fn scratch(&self) -> Result<TempDir> {
        let prefix = crate::store::backing::temporary::name();
        let make = |parent: &Path| tempfile::Builder::new().prefix(&prefix).tempdir_in(parent);
        if std::env::var_os("TMPDIR").is_none()
            && let Ok(scratch) = make(&self.store_home)
        {
            return Ok(scratch);
        }
        make(&std::env::temp_dir()).at(std::env::temp_dir())
    }

    /// Sends empty directories with these attributes, which rsync gives to those in the copy.
    fn set_directories(&self, directories: &[(PathBuf, Attributes)]) -> Result<()> {
        let scratch = self.scratch()?;
        let top = scratch.path().join("top");
        for (path, _) in directories {
            std::fs::create_dir_all(top.join(path)).at(path)?;
        }
        for (path, attributes) in directories {
            staging::set_attributes(system::open_entry(CWD, top.join(path))?, attributes)?;
        }
        let sent = self.copy_tree(&top, Path::new(""));
        for (path, _) in directories.iter().rev() {
            rustix::fs::chmod(top.join(path), rustix::fs::Mode::RWXU)?;
        }
        sent
    }
}

/// The far end may share the store's filesystem. A file that is made here then shows there.
fn require_apart(shell: &mut Shell, quoted_path: &[u8], store_home: &Path) -> Result<()> {
    let prefix = crate::store::backing::temporary::name();
    // A store that cannot be written from here is seldom writable from there.
    let Ok(probe) = tempfile::Builder::new().prefix(&prefix).tempfile_in(store_home) else {
        return Ok(());
    };
    let name = probe.path().file_name().unwrap_or_default().display();
    let search = format!(
        ")\" 2>/dev/null || exit 0
        until [ -e {HOME}/{name} ]; do [ \"$(pwd -P)\" != / ] && cd -P .. || exit 0; done; echo)"
    );
    let script =
        [b"(cd ", quoted_path, b" 2>/dev/null || cd \"$(dirname ", quoted_path, search.as_bytes()];
    if shell.run(&script.concat())?.is_empty() {
        return Ok(());
    }
    Err(Error::usage("this is the store itself, or lies in it; the copy must lie outside"))
}

fn line(parts: &[&[u8]]) -> Vec<u8> {
    [&parts.join(&b' ')[..], b"\n"].concat()
}

fn word(path: &Path) -> Vec<u8> {
    quoted(&Path::new(".").join(path))
}

fn script_of(step: &Step) -> Vec<u8> {
    match step {
        Step::OpenDirectory(path) => {
            let path = word(path);
            line(&[
                b"if [ -d",
                &path,
                b"]; then chmod u+rwx",
                &path,
                b"; else mkdir",
                &path,
                b"; fi",
            ])
        }
        Step::Link { from, to } => {
            let [from, to] = [word(from), word(to)];
            line(&[b"ln -P", &from, &to, b"2>/dev/null || cp -RPp", &from, &to])
        }
        // `mv` would follow a link to a directory.
        Step::Move { from, to } => {
            let [from, to] = [word(from), word(to)];
            line(&[b"[ ! -h", &to, b"] || rm -f", &to, b"; mv -f", &from, &to])
        }
        Step::Remove(path) => line(&[b"rm -rf", &word(path)]),
        // An old rsync leaves a time alone that is right to the second.
        Step::SetAttributes(path, attributes) if attributes.kind().is_dir() => {
            line(&[b"touch -t 197001030000", &word(path)])
        }
        Step::SetAttributes(path, Attributes { mode, uid, gid, .. }) => {
            let path = word(path);
            let owner = format!("chown {uid}:{gid}");
            let mode = format!("2>/dev/null || :; chmod {:o}", mode & 0o7777);
            line(&[owner.as_bytes(), &path, mode.as_bytes(), &path])
        }
    }
}

/// One line of `rsync --list-only`.
struct Found {
    path: PathBuf,
    kind: FileType,
    length: u64,
    modified: i64,
}

impl Found {
    /// `drwxr-xr-x  4,096 2024/01/31 10:00:00 NAME`, with `\#` and three octal digits for odd bytes.
    fn parse(line: &[u8]) -> Option<Self> {
        let (mode, rest) = str::from_utf8(line).ok()?.split_once(' ')?;
        let (length, rest) = rest.trim_start().split_once(' ')?;
        let (time, name) = rest.split_at_checked("2024/01/31 10:00:00 ".len())?;
        let time = jiff::civil::DateTime::strptime("%Y/%m/%d %H:%M:%S", time.trim_end()).ok()?;
        let mut parts = name.split("\\#");
        let mut path = parts.next()?.as_bytes().to_vec();
        for part in parts {
            match part.get(..3).and_then(|digits| u8::from_str_radix(digits, 8).ok()) {
                Some(byte) => path.extend([&[byte], &part.as_bytes()[3..]].concat()),
                None => path.extend([b"\\#", part.as_bytes()].concat()),
            }
        }
        Some(Self {
            path: if path == b"." { PathBuf::new() } else { OsString::from_vec(path).into() },
            kind: match mode.as_bytes().first()? {
                b'd' => FileType::Directory,
                b'-' => FileType::RegularFile,
                b'l' => FileType::Symlink,
                _ => FileType::Unknown,
            },
            length: length.replace(',', "").parse().ok()?,
            modified: jiff::tz::TimeZone::UTC.to_timestamp(time).ok()?.as_second(),
        })
    }

    /// No two states of a store's files have the same length and time.
    fn is(&self, entry: &Entry) -> bool {
        let has_time = entry.attributes.modified.tv_sec == self.modified;
        match &entry.content {
            Content::File(state) => self.kind.is_file() && state.length == self.length && has_time,
            Content::Special => self.kind == FileType::Unknown,
            Content::Directory => self.kind.is_dir() && has_time,
            Content::Symlink(_) => self.kind.is_symlink(),
        }
    }

    /// What the manifests say of it, as far as they agree. A run that was interrupted may have
    /// carried out any part of its own.
    fn describe(&self, latest: &[Manifest], inode: (u64, u64)) -> Entry {
        let mut listed = latest.iter().filter_map(|manifest| manifest.tree.get(&self.path));
        let mut attributes = Attributes { mode: self.kind.as_raw_mode(), ..Attributes::default() };
        attributes.modified.tv_sec = self.modified;
        let mut fitting = listed.clone().filter(|entry| self.is(entry));
        if let Some(first) = fitting.next()
            && fitting.all(|other| other.content == first.content)
        {
            let is_settled = !self.kind.is_dir() || latest.len() == 1;
            if is_settled && listed.all(|it| !self.is(&it) || it.attributes == first.attributes) {
                attributes = first.attributes.clone();
            }
            return Entry { content: first.content.clone(), attributes, inode };
        }
        let content = match self.kind {
            FileType::Directory => Content::Directory,
            FileType::RegularFile => {
                Content::File(FileState { key: StateKey::UNKNOWN, length: self.length, id: None })
            }
            FileType::Symlink => Content::Symlink(PathBuf::new()),
            _ => Content::Special,
        };
        Entry { content, attributes, inode }
    }
}

impl Destination for Remote {
    fn name(&self) -> &Path {
        &self.name
    }

    fn lock(&mut self) -> Result<()> {
        if !self.exists {
            return Ok(());
        }
        let script = format!(
            "if [ -f {HOME}/{LOCK} ] && command -v flock >/dev/null && [ -z \"$locked\" ]; then
                exec 9>>{HOME}/{LOCK}; locked=1; flock -n 9 || echo busy
            fi"
        );
        if !self.shell(script.as_bytes())?.is_empty() {
            let cause = "the copy is in use, and cannot be refreshed meanwhile";
            return Err(Error::new(ErrorKind::Busy, cause).at(&self.name));
        }
        Ok(())
    }

    fn read(&self, path: &Path) -> Result<Option<Vec<u8>>> {
        if !self.exists {
            return Ok(None);
        }
        let path = word(path);
        let output =
            self.shell(&line(&[b"if [ -f", &path, b"]; then echo; cat", &path, b"; fi"]))?;
        Ok(output.get(1..).map(<[u8]>::to_vec))
    }

    fn names(&self, directory: &Path) -> Result<Vec<OsString>> {
        if !self.exists {
            return Ok(Vec::new());
        }
        let path = word(directory);
        let output = self.shell(&line(&[b"if [ -d", &path, b"]; then ls -A", &path, b"; fi"]))?;
        let names = output.split(|&byte| byte == b'\n').filter(|name| !name.is_empty());
        Ok(names.map(|name| OsStr::from_bytes(name).into()).collect())
    }

    fn scan(&self, latest: &[Manifest], _: bool, _: &dyn Observer) -> Result<Scan> {
        let mut scan = Scan::default();
        if !self.exists {
            return Ok(scan);
        }
        let mut left_out = Vec::from(super::scan::UNCOPIED.map(|own| format!("/{HOME}/{own}")));
        if !latest.iter().any(|manifest| manifest.tree.contains(Path::new("lost+found"))) {
            left_out.push("/lost+found".into());
        }
        let excludes: Vec<_> = left_out.iter().map(|path| format!("--exclude={path}")).collect();
        let mut flags = vec!["--list-only", "--recursive", "--no-motd"];
        flags.extend(excludes.iter().map(String::as_str));
        let listing = self.rsync(&flags, &self.address.operand(Path::new("")), ".".as_ref())?;
        let lines = listing.split(|&byte| byte == b'\n').filter(|line| !line.is_empty());
        for (index, line) in (0..).zip(lines) {
            let found = Found::parse(line).ok_or_else(|| {
                let cause = format!("rsync lists it in an unknown form: {}", line.escape_ascii());
                Error::new(ErrorKind::Io, cause).at(&self.name)
            })?;
            if let Some(name) = found.path.file_name()
                && tree::is_named(&found.path)
                && names::meaning_by_name(name, found.kind.is_dir()) == Some(Meaning::Foreign)
            {
                scan.foreign.push(found.path.clone());
            }
            let entry = found.describe(latest, (u64::MAX, index));
            scan.tree.insert(&found.path, &entry);
        }
        Ok(scan)
    }

    fn scan_history(&self, _: &dyn Observer) -> Result<Tree> {
        Ok(Tree::default())
    }

    fn hash(&self, _: &Path, _: u64, _: &dyn Observer) -> Result<Option<u64>> {
        Ok(None)
    }

    fn mend(&self, _: &[Altered], _: &dyn Observer) -> Result<Vec<PathBuf>> {
        Ok(Vec::new())
    }

    fn can_change(&self, old: &Entry, new: &Entry) -> bool {
        let [old, new] = [&old.attributes, &new.attributes];
        old.xattrs.is_empty() && new.xattrs.is_empty() && old.modified == new.modified
    }

    fn begin(&mut self) -> Result<OwnedFd> {
        // Nobody else may look in before it has the store's own mode.
        self.shell(b"umask 077")?;
        if !self.exists {
            let path = quoted(&self.address.path);
            self.shell(&line(&[b"mkdir", &path, b"; cd", &path]))?;
            self.exists = true;
        }
        self.shell(format!("mkdir -p {HOME}; : >>{HOME}/{LOCK}").as_bytes())?;
        self.lock()?;
        self.shell(format!("rm -rf {HOME}/{INCOMING}; mkdir {HOME}/{INCOMING}").as_bytes())?;
        let waiting = self.scratch()?;
        Ok(system::open_directory(CWD, self.waiting.insert(waiting).path())?)
    }

    fn send(&self) -> Result<()> {
        let Some(waiting) = &self.waiting else { return Ok(()) };
        // rsync leaves the time of a link or a device that it has made, if that is right to the second.
        for entry in waiting.path().read_dir()? {
            let found = entry?.metadata()?;
            if !found.is_file() && found.mtime() == system::now().tv_sec {
                std::thread::sleep(Duration::from_secs(1));
            }
        }
        self.copy_tree(waiting.path(), &tree::in_home(INCOMING))?;
        for entry in waiting.path().read_dir()? {
            std::fs::remove_file(entry?.path())?;
        }
        self.run(&[])
    }

    fn run_all(&self, steps: &mut dyn Iterator<Item = Step>) -> Result<()> {
        let mut script = Vec::new();
        let mut directories = Vec::new();
        for step in steps {
            script.extend(script_of(&step));
            if script.len() >= SCRIPT_BYTES {
                self.shell(&std::mem::take(&mut script))?;
            }
            if let Step::SetAttributes(path, set) = step
                && set.kind().is_dir()
            {
                directories.push((path, set));
            }
        }
        self.shell(&script)?;
        if !directories.is_empty() {
            self.set_directories(&directories)?;
        }
        self.shell(SYNC.as_bytes()).map(drop)
    }
}
