//! What to look for, and whether that can work.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::error::{Error, Result};
use crate::store::Settings;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Pattern {
    pub name: Vec<u8>,
    pub letters: Vec<u8>,
}

/// How much is wanted of each file's matches.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Detail {
    #[default]
    Rows,
    Count,
    /// Only whether there is one. The search of a file then ends early.
    Presence,
}

#[derive(Clone, Debug)]
#[allow(clippy::struct_excessive_bools, reason = "they are independent flags")]
pub struct Query {
    pub patterns: Vec<Pattern>,
    pub mismatches: usize,
    pub ignore_case: bool,
    pub degenerate: bool,
    pub only_positive_strand: bool,
    pub detail: Detail,
    /// Whether to decode all text, and so to check it as a read does.
    pub verify: bool,
    pub settings: Settings,
    /// Once another thread sets it, the search ends.
    pub stop: Arc<AtomicBool>,
}

impl Default for Query {
    fn default() -> Self {
        Self {
            patterns: Vec::new(),
            mismatches: 0,
            ignore_case: false,
            degenerate: false,
            only_positive_strand: false,
            detail: Detail::default(),
            verify: false,
            settings: Settings { cache_directory: None, ..Settings::default() },
            stop: Arc::default(),
        }
    }
}

impl Query {
    pub(super) fn is_stopped(&self) -> bool {
        self.stop.load(Relaxed)
    }

    pub(super) fn check(&self) -> Result<()> {
        if self.patterns.is_empty() {
            return Err(Error::usage("there is no pattern to look for"));
        }
        if self.degenerate && self.mismatches > 0 {
            return Err(Error::usage("degenerate patterns cannot have mismatches too"));
        }
        self.patterns.iter().try_for_each(|pattern| {
            let name = || pattern.name.escape_ascii();
            self.check_letters(&pattern.letters)
                .map_err(|error| error.during(format_args!("pattern \"{}\"", name())))
        })
    }

    fn check_letters(&self, letters: &[u8]) -> Result<()> {
        let is_allowed = |letter: u8| match letter {
            b'-' => true,
            _ if self.degenerate => super::letters::bases_of(letter).is_some(),
            _ => letter.is_ascii_alphabetic() || letter == b'*',
        };
        if let Some(at) = letters.iter().position(|&letter| !is_allowed(letter)) {
            let wrong = String::from_utf8_lossy(&letters[at..]).chars().next().unwrap_or_default();
            let wanted = if self.degenerate { "IUPAC code for bases" } else { "base or residue" };
            return Err(Error::usage(format!("letter {}, {wrong:?}, is no {wanted}", at + 1)));
        }
        match letters.len() {
            0 => Err(Error::usage("it is empty")),
            length if length < self.mismatches => {
                Err(Error::usage(format!("it is too short for {} mismatches", self.mismatches)))
            }
            _ => Ok(()),
        }
    }
}
