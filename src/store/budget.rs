//! How `--memory` is divided, and whether the settings can work within it.

use super::settings::Settings;
use crate::codec::{Method, paper};
use crate::error::{Error, Result};
use crate::format::DEFAULT_SEGMENT_SIZE;

const MIB: usize = 1 << 20;
const LEAST_MEMORY: usize = 64 * MIB;
/// The program, its stacks and the kernel's requests.
const FIXED: usize = 16 * MIB;
/// An encoder's buffers, the segments queued for it, and a reader's.
const PER_THREAD: usize = 20 * MIB;
/// What a segment of a gzipped genome holds, with room to spare. It fits in [`PER_THREAD`].
const LEAST_GZIP_TEXT: usize = 6 * MIB;
const LEAST_RESTART: u64 = 4096;

/// In percent.
const INODES: usize = 10;

fn threads(settings: &Settings, memory: usize) -> usize {
    let processors = std::thread::available_parallelism().map_or(1, usize::from);
    settings.threads.unwrap_or(processors.min(memory / (128 * MIB)).max(1))
}

/// What there is to divide.
fn room(settings: &Settings, memory: usize) -> usize {
    memory.saturating_sub(FIXED + threads(settings, memory) * PER_THREAD)
}

fn most_lists(room: usize) -> usize {
    room / 8 * 7
}

/// Bytes for each use.
#[derive(Clone, Copy, Debug)]
pub struct Budget {
    pub threads: usize,
    /// The size of the segments that are written.
    pub segment_size: u64,
    /// The span method's dictionary, or the dictionaries of the paper's encoders.
    pub dictionary: usize,
    /// Recipes and literals.
    pub sources: usize,
    /// Taken out of `sources`, once text of the paper's methods is read.
    pub paper_decoders: usize,
    /// Decoded text.
    pub blocks: usize,
    /// Segments that are partly written.
    pub buffers: usize,
    pub inodes: usize,
    /// For each encoder: the text inside one segment of a gzip file. Its rules take as much again.
    pub gzip_text: usize,
}

impl Budget {
    pub fn new(settings: &Settings) -> Result<Self> {
        Self::beside_lists(settings, 0)
    }

    /// For a command that keeps `lists` bytes on a store's files. They take the share of a mount's
    /// inodes, and then from the caches. See [`Self::memory_for_lists`] for how far.
    pub fn beside_lists(settings: &Settings, lists: u64) -> Result<Self> {
        settings.method.validate()?;
        if settings.parity.is_some_and(|percent| percent > 100) {
            return Err(Error::usage("--parity must be from 0 to 100"));
        }
        let memory = usize::try_from(settings.memory).unwrap_or(usize::MAX);
        if memory < LEAST_MEMORY {
            return Err(Error::usage(format!(
                "--memory {} is too small to work; give at least 64M",
                settings.memory
            )));
        }
        let threads = threads(settings, memory);
        if !(1..=256).contains(&threads) {
            return Err(Error::usage("--threads must be from 1 to 256"));
        }
        let needed = 2 * threads * PER_THREAD;
        if memory < needed {
            return Err(Error::usage(format!(
                "--threads {threads} needs a --memory of at least {}M",
                needed / MIB
            )));
        }
        let room = room(settings, memory);
        let taken = (lists as usize).min(most_lists(room)).saturating_sub(room / 100 * INODES);
        let percent = (room - taken) / 100;
        // So many files are mostly tiny, and their records take half as much again as they weigh.
        let sources = if taken == 0 { 30 } else { 20 };
        let mut budget = Self {
            threads,
            segment_size: DEFAULT_SEGMENT_SIZE,
            dictionary: 33 * percent,
            sources: sources * percent,
            paper_decoders: (sources - 5) * percent,
            blocks: (8 * MIB * threads).min(5 * percent),
            buffers: 8 * percent,
            inodes: INODES * percent,
            gzip_text: (6 * percent / threads).max(LEAST_GZIP_TEXT),
        };
        if settings.method != Method::Span {
            budget.segment_size = budget.restart(settings)?;
        } else if settings.restart.is_some() {
            return Err(Error::usage(
                "--restart belongs to the paper's methods; span segments are always 1M",
            ));
        }
        Ok(budget)
    }

    /// The memory of `settings` if that has room for `lists` bytes, or else the least that has.
    pub fn memory_for_lists(settings: &Settings, lists: u64) -> u64 {
        let mut memory = settings.memory as usize;
        while (most_lists(room(settings, memory)) as u64) < lists {
            memory = (memory + 1).next_multiple_of(16 * MIB);
        }
        memory as u64
    }

    /// The memory that `settings` could do without.
    pub fn spare_memory(settings: &Settings) -> u64 {
        let least = LEAST_MEMORY.max(2 * settings.threads.unwrap_or(1) * PER_THREAD);
        settings.memory.saturating_sub(least as u64)
    }

    fn restart(&self, settings: &Settings) -> Result<u64> {
        let fits = |restart: u64| {
            // An encoder also holds its segment, and two more wait for it.
            let buffers = restart.saturating_sub(DEFAULT_SEGMENT_SIZE).saturating_mul(5);
            let coder = paper::working_memory(settings.method, restart);
            coder <= self.paper_decoders as u64
                && coder.saturating_add(buffers) <= (self.dictionary / self.threads) as u64
        };
        let halvings = std::iter::successors(Some(DEFAULT_SEGMENT_SIZE), |size| Some(size / 2));
        let restart = settings.restart.or_else(|| {
            halvings.take_while(|&size| size >= LEAST_RESTART).find(|&size| fits(size))
        });
        match restart {
            Some(..LEAST_RESTART) => Err(Error::usage("--restart must be at least 4K")),
            Some(restart) if fits(restart) => Ok(restart),
            _ => Err(Error::usage(
                "--restart is too large for this --memory; lower the one or raise the other",
            )),
        }
    }
}
