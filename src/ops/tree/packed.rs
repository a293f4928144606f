//! A member of a pack as an entry of a tree.

use super::entry::{Entry, FileId};
use super::text::Text;
use crate::error::Result;
use crate::store::pack::{Member, Pack};

pub fn open(pack: &Pack, member: &Member) -> Result<Entry<'static>> {
    let mut entry = Entry::bare(member.attributes.clone());
    entry.target.clone_from(&member.target);
    if member.kind().is_file() {
        entry.text = Some(Text::Stored(pack.text(member)?));
    }
    if member.names > 1 {
        let id = FileId { holder: pack.key(), inode: member.inode, is_member: true, packing: None };
        entry.id = Some(id);
    }
    Ok(entry)
}
