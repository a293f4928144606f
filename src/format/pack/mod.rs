//! The bytes of a pack, as `docs/pack-format.md` gives them.
//!
//! The [`Header`] names the index of one container, whose text holds all files, and the root of a
//! [`Catalogue`], whose blocks hold the [`Member`]s in order of path. [`Parity`] follows all that.
//! A pack may be hostile, so nothing here trusts a count, a length or a name that it reads.

mod block;
mod catalogue;
mod columns;
mod header;
mod member;
mod parity;
mod sectors;
#[cfg(test)]
mod tests;

pub use block::{decode_block, encode_block};
pub use catalogue::{Catalogue, CatalogueWriter, MAX_MEMBERS};
pub use header::{Checked, Header};
pub use member::{Member, compare_paths};
pub use parity::Parity;
pub use sectors::SECTOR;
