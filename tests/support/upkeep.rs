//! Runs the upkeep commands on a mountpoint, again and again, beside a test's own work.

use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::JoinHandle;

use super::{TestStore, text};

pub struct UpkeepLoop {
    is_ending: Arc<AtomicBool>,
    /// Gives what the first command said that failed.
    thread: JoinHandle<Option<String>>,
}

impl UpkeepLoop {
    pub fn start(store: &TestStore, subcommands: &[&str]) -> Self {
        let command = |subcommand: &&str| {
            let mut command = store.command(subcommand);
            command.arg(&store.mountpoint);
            command
        };
        let (mut commands, is_ending): (Vec<Command>, Arc<AtomicBool>) =
            (subcommands.iter().map(command).collect(), Arc::default());
        let flag = is_ending.clone();
        let thread = std::thread::spawn(move || {
            loop {
                for command in &mut commands {
                    let output = command.output().unwrap();
                    if !output.status.success() {
                        return Some(format!(
                            "{command:?}: {}{}",
                            text(&output.stdout),
                            text(&output.stderr)
                        ));
                    }
                }
                if flag.load(Relaxed) {
                    return None;
                }
            }
        });
        Self { is_ending, thread }
    }

    /// Ends the loop after its present round, and gives its first failure.
    pub fn end(self) -> Option<String> {
        self.is_ending.store(true, Relaxed);
        self.thread.join().unwrap()
    }
}
