//! The segments that are between their last look at the dictionary and their entry into it.
//!
//! Of two with the same new text, the second waits for the first and so learns of it. All others
//! store side by side.

use std::sync::Arc;
use std::time::Duration;

use rustc_hash::FxHashSet;

use crate::system::locks::{Condvar, Mutex};

/// An encoder waits no longer than this for another's record to be written, which takes a
/// millisecond unless the disk is stuck. Going on costs only size.
const PATIENCE: Duration = Duration::from_millis(50);

/// A sample of the names of a segment's new rules.
type Names = Arc<FxHashSet<usize>>;

#[derive(Default)]
pub struct Storing {
    segments: Mutex<Vec<Names>>,
    one_ended: Condvar,
}

/// Segments with any of its names wait until this is dropped.
pub struct Turn<'a> {
    storing: &'a Storing,
    names: Names,
}

impl Storing {
    /// Waits for the segments that have any of these `names`.
    pub fn take_turn(&self, names: impl Iterator<Item = usize>) -> Turn<'_> {
        let names = Names::new(names.collect());
        let mut segments = self.segments.lock();
        let must_wait = |others: &mut Vec<Names>| others.iter().any(|it| !it.is_disjoint(&names));
        self.one_ended.wait_while_for(&mut segments, must_wait, PATIENCE);
        segments.push(names.clone());
        Turn { storing: self, names }
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        self.storing.segments.lock().retain(|other| !Arc::ptr_eq(other, &self.names));
        self.storing.one_ended.notify_all();
    }
}
