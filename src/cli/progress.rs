//! What long commands have in common: a progress bar on a terminal, and an orderly end on Ctrl-C.

use std::io::Write;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::error::{Error, ErrorKind, Result};
use crate::ops::Observer;

/// Draws on standard error, and only if that is a terminal.
pub struct Progress {
    bar: ProgressBar,
    is_interrupted: Arc<AtomicBool>,
}

impl Progress {
    /// A signal ends the process at once, which suits work that leaves nothing behind.
    pub fn new() -> Self {
        let template = ProgressStyle::with_template("{spinner} {bytes}, {bytes_per_sec}");
        let bar = ProgressBar::no_length()
            .with_style(template.unwrap_or_else(|_| ProgressStyle::default_spinner()));
        Self { bar: bar.with_finish(ProgressFinish::AndClear), is_interrupted: Arc::default() }
    }

    /// The first signal makes the next [`Observer::advance`] fail, so that the command can clean up.
    /// A second ends the process.
    pub fn interruptible() -> Result<Self> {
        let progress = Self::new();
        for signal in crate::system::stop_signals() {
            signal_hook::flag::register_conditional_default(
                signal,
                progress.is_interrupted.clone(),
            )?;
            signal_hook::flag::register(signal, progress.is_interrupted.clone())?;
        }
        Ok(progress)
    }

    /// Prints a line of the command's result.
    pub fn say(&self, line: &str) {
        self.bar.suspend(|| drop(writeln!(std::io::stdout(), "{line}")));
    }

    /// Prints a remark that is no failure.
    pub fn warn(&self, line: &str) {
        self.bar.suspend(|| super::report(&line));
    }

    pub fn hide(&self) {
        self.bar.set_draw_target(indicatif::ProgressDrawTarget::hidden());
    }
}

impl Observer for Progress {
    fn expect(&self, bytes: u64) {
        if let Ok(style) = ProgressStyle::with_template(
            "{wide_bar} {bytes} of {total_bytes}, {bytes_per_sec}, ETA {eta}",
        ) {
            self.bar.set_style(style);
        }
        self.bar.set_length(bytes);
    }

    fn advance(&self, bytes: u64) -> Result<()> {
        self.bar.inc(bytes);
        if self.is_interrupted.load(Relaxed) {
            Err(Error::new(ErrorKind::Interrupted, "interrupted"))
        } else {
            Ok(())
        }
    }

    fn report(&self, problem: &Error) {
        self.bar.suspend(|| super::report(problem));
    }
}
