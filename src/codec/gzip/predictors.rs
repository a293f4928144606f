//! A fixed number of predictors, which bounds the memory and the processors that gzip work takes.

use super::writers::Predictor;
use crate::system::locks::{Condvar, Mutex};

pub struct Predictors {
    idle: Mutex<Vec<Predictor>>,
    returned: Condvar,
}

/// Hands its predictor back, even in a panic.
struct Loan<'a>(&'a Predictors, Predictor);

impl Drop for Loan<'_> {
    fn drop(&mut self) {
        self.0.idle.lock().push(std::mem::take(&mut self.1));
        self.0.returned.notify_one();
    }
}

impl Predictors {
    pub fn new(count: usize) -> Self {
        let idle = std::iter::repeat_with(Predictor::default).take(count).collect();
        Self { idle: Mutex::new(idle), returned: Condvar::new() }
    }

    pub fn idle(&self) -> usize {
        self.idle.lock().len()
    }

    /// Waits for a predictor. `work` must not wait for anything that needs another.
    pub fn with<T>(&self, work: impl FnOnce(&mut Predictor) -> T) -> T {
        let mut idle = self.idle.lock();
        self.returned.wait_while(&mut idle, |idle| idle.is_empty());
        let mut loan = Loan(self, idle.pop().unwrap_or_default());
        drop(idle);
        work(&mut loan.1)
    }

    /// Frees the tables of those that are idle.
    pub fn clear(&self) {
        self.idle.lock().fill_with(Predictor::default);
    }
}
