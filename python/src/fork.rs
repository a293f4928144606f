//! Makes `fork` safe, by letting it happen only while the library is at rest.
//!
//! A child has none of its parent's other threads. It would wait for ever for a lock that one of
//! them held, or for a block that one was decoding. Even an idle one is listed in the tables of
//! `parking_lot`. So a fork waits until no call runs and the library has no thread. Both processes
//! then go on with all their objects and caches, and start threads as they need them.

use std::cell::RefCell;
use std::sync::{PoisonError, RwLock, RwLockWriteGuard};

use pyo3::prelude::*;

use crate::search;

/// Each call shares it, and a fork has it alone. It is a plain futex, which works in the child.
static CALLS: RwLock<()> = RwLock::new(());

thread_local! {
    static FORKING: RefCell<Option<RwLockWriteGuard<'static, ()>>> = const { RefCell::new(None) };
}

/// Runs `call` without the GIL, and with no fork meanwhile.
pub fn detached<T: Send>(py: Python<'_>, call: impl FnOnce() -> T + Send) -> T {
    py.detach(|| {
        if FORKING.with_borrow(Option::is_some) {
            // Another handler of this very fork is reading, and must not wait for it.
            let result = call();
            end_threads();
            return result;
        }
        let _no_fork = CALLS.read().unwrap_or_else(PoisonError::into_inner);
        call()
    })
}

fn end_threads() {
    search::interrupt_all();
    folcafs::end_threads();
}

#[pyfunction]
pub fn before_fork(py: Python<'_>) {
    py.detach(|| {
        FORKING.set(Some(CALLS.write().unwrap_or_else(PoisonError::into_inner)));
        end_threads();
    });
}

#[pyfunction]
pub fn after_fork() {
    FORKING.set(None);
}
