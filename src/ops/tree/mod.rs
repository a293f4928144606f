//! The trees that `import`, `export`, `pack` and `ls` read: plain directories, stores and packs.
//!
//! A [`Selection`] says which. Its listing yields each entry as a [`Listed`], which is cheap, and
//! opens to an [`Entry`] with its [`Text`]. Those who copy get the entries pushed to them by
//! [`Selection::visit`], so that an entry may as well come from a stream, as the members of an
//! archive do.
//!
//! Each entry comes after its directory, and after nothing that lies outside that directory.

mod archive;
mod entry;
mod listing;
mod packed;
mod plain;
mod selection;
mod stored;
mod text;

pub use entry::{Entry, FileId, link_target};
pub use listing::{Foreign, Listed, Readers};
pub use selection::{Overview, Selection};
pub use stored::is_in_store;
pub use text::{Text, changed};
