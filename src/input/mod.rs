//! From a user's path to something to read.
//!
//! [`Opener`] opens a `.folca` file, a file of a backing directory, of a mount or of a pack, or a
//! pipe, and gives its [`Text`]. [`Place`] tells it, and the search's walk, what a directory is part
//! of. [`Text::content`] looks inside gzip, and [`Unwrapped`] also undoes UTF-16.

mod excerpt;
mod gzip;
mod open;
mod place;
mod ranges;
mod text;
mod unwrapped;

pub use excerpt::Excerpt;
pub use open::{Accept, Input, Opener, Origin, is_container, spool};
pub use place::{Place, has_stored_name, is_same_text, pack_path, real_file};
pub use ranges::Ranges;
pub use text::{Content, Text, TextReader};
pub use unwrapped::{BYTE_ORDER_MARK, Unwrapped, is_wide, read_block};
