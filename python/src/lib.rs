//! `folcafs._native`: the public library, as the Python code in `../folcafs` needs it.
//!
//! That code has the interface that users see, and `_native.pyi` describes this one to it. Every
//! call of the library goes through [`fork::detached`], so start there.

// PyO3 hands over arguments by value.
#![allow(clippy::needless_pass_by_value)]

mod exceptions;
mod files;
mod fork;
mod search;

#[pyo3::pymodule]
mod _native {
    #[pymodule_export]
    use crate::files::{Fasta, Reader, Store};
    #[pymodule_export]
    use crate::fork::{after_fork, before_fork};
    #[pymodule_export]
    use crate::search::{Rows, Search};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
