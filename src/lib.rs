//! Compresses genomes against each other and reads any range back.
//!
//! The `folcafs` command mounts a *store*: a backing directory of `.folca` files that draw on each
//! other. This library reads and writes the same files without FUSE, on Linux.
//!
//! | To | Use |
//! |---|---|
//! | list, read and add the files of a store | [`Store`] |
//! | read any range of one file | [`Reader`], which is `Read + Seek` |
//! | fetch regions of a FASTA file by name | [`Fasta`] |
//! | compress a stream into a file that stands alone | [`Writer`], with a [`Method`] |
//! | find sequences in many files | [`Search`] |
//!
//! Every byte that is read has passed a checksum. Every failure is an [`Error`], which names its
//! path and converts to [`std::io::Error`].
//!
//! A second copy of a genome costs next to nothing:
//!
//! ```
//! use std::io::{Read, Seek, SeekFrom, Write};
//!
//! # let (backing, cache) = (tempfile::tempdir()?, tempfile::tempdir()?);
//! # let mut random = fastrand::Rng::with_seed(1);
//! # let genome: Vec<u8> = (0..400_000).map(|_| b"ACGT"[random.usize(..4)]).collect();
//! let store = folcafs::Store::options().write(true).cache_directory(&cache).open(&backing)?;
//! for name in ["a.fa", "b.fa"] {
//!     let mut writer = store.writer(name)?;
//!     writer.write_all(&genome)?;
//!     writer.finish()?;
//! }
//! assert!(backing.path().join("b.fa.folca").metadata()?.len() < 1000);
//!
//! let (mut reader, mut region) = (store.reader("b.fa")?, [0; 100]);
//! reader.seek(SeekFrom::Start(300_000))?;
//! reader.read_exact(&mut region)?;
//! assert_eq!(region, genome[300_000..300_100]);
//! store.close()?;
//! # Ok::<(), std::io::Error>(())
//! ```

mod api;
mod cli;
mod codec;
mod compact;
mod error;
mod fasta;
mod folca;
mod format;
mod fs;
#[cfg(any(fuzzing, test))]
#[doc(hidden)]
pub mod fuzzing;
mod ids;
mod input;
mod kernels;
mod mount;
mod mount_table;
mod ops;
mod search;
mod store;
mod system;
mod url;
mod wire;

pub use api::{Entry, Fasta, Finding, Match, Reader, Search, Store, StoreOptions, Writer};
#[doc(hidden)]
pub use cli::run_command_line;
pub use codec::Method;
pub use error::{Error, ErrorKind, Result};
pub use fasta::Reference;
pub use store::end_threads;
