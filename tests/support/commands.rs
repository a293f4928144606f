//! Ways to run the command and to judge what it says.

use std::fs;
use std::io::{Seek, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};

use rustix::process::{Pid, Signal};

use super::{TestStore, binary, succeed, text};

/// Commands run in the store's temporary directory, so `backing` and `mount` name its two sides.
pub trait Workplace {
    fn at(&self, name: &str) -> PathBuf;

    /// The binary with these arguments, which spaces separate.
    fn folcafs(&self, arguments: &str) -> Command;

    /// A script in which `folcafs` is the binary.
    fn shell(&self, script: &str) -> Command;

    fn put(&self, name: &str, bytes: &[u8]) {
        fs::create_dir_all(self.at(name).parent().unwrap()).unwrap();
        fs::write(self.at(name), bytes).unwrap();
    }

    fn get(&self, name: &str) -> Vec<u8> {
        fs::read(self.at(name)).unwrap()
    }

    /// What a command that must succeed prints.
    #[track_caller]
    fn ok(&self, arguments: &str) -> Vec<u8> {
        succeed(&mut self.folcafs(arguments)).stdout
    }

    /// The command exits with `code`, and with one line that holds all of `words`.
    #[track_caller]
    fn refuses(&self, arguments: &str, code: i32, words: &[&str]) {
        assert_refusal(&self.folcafs(arguments).output().unwrap(), code, words);
    }
}

impl Workplace for TestStore {
    fn at(&self, name: &str) -> PathBuf {
        self.top.path().join(name)
    }

    fn folcafs(&self, arguments: &str) -> Command {
        let mut words = arguments.split(' ');
        let mut command = self.command(words.next().unwrap());
        command.args(words).current_dir(self.top.path());
        command
    }

    fn shell(&self, script: &str) -> Command {
        let binaries = Path::new(binary()).parent().unwrap().display();
        let mut command = Command::new("bash");
        command
            .args(["-euo", "pipefail", "-c", script])
            .env("PATH", format!("{binaries}:{}", std::env::var("PATH").unwrap()))
            .env("XDG_CACHE_HOME", &self.cache)
            .env_remove("CACHE_DIRECTORY")
            .current_dir(self.top.path())
            .stdin(Stdio::null());
        command
    }
}

#[track_caller]
pub fn assert_refusal(output: &Output, code: i32, words: &[&str]) {
    let said = text(&output.stderr);
    assert_eq!((output.status.code(), said.lines().count()), (Some(code), 1), "{said}");
    assert!(words.iter().all(|word| said.contains(word)), "{said} lacks one of {words:?}");
}

/// Starts a test that is marked `#[ignore = "needs root"]`.
#[track_caller]
pub fn require_root() {
    assert!(rustix::process::geteuid().is_root(), "this test needs root");
}

/// What a program such as `gzip` or `bgzip` makes of `text`.
pub fn gzipped(command: &[&str], text: &[u8]) -> Vec<u8> {
    let mut input = tempfile::tempfile().unwrap();
    input.write_all(text).and_then(|()| input.rewind()).unwrap();
    succeed(Command::new(command[0]).args(&command[1..]).stdin(input)).stdout
}

pub fn signal(child: &Child, signal: Signal) {
    rustix::process::kill_process(Pid::from_child(child), signal).unwrap();
}
