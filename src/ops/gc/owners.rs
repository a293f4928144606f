//! Tells the offers and pins that a file in the mount still stands for from those of deleted text.

use rustix::fs::OFlags;

use crate::codec::BLOCK;
use crate::compact::CompactMap;
use crate::error::{IfPresent, IfSound, Result};
use crate::format::{Disk, HEADER_BYTES};
use crate::ids::FileNumber;
use crate::ops::survey::{Link, Survey};
use crate::store::Engine;

/// Whether all that the pin `number` holds past its header stands at the same place in `file`.
pub fn is_part_of(engine: &Engine, number: FileNumber, file: &std::fs::File) -> Result<bool> {
    let compare = || {
        let copy = engine.pins()?.open(number)?;
        let file = Disk::new(file.try_clone()?);
        for offset in (HEADER_BYTES..copy.length()?).step_by(BLOCK) {
            let bytes = copy.read_up_to(offset, BLOCK)?;
            if bytes != file.read_up_to(offset, bytes.len())? {
                return Ok(false);
            }
        }
        Ok(true)
    };
    Ok(compare().if_sound()? == Some(true))
}

/// For each link, the file in the mount that holds all that it does, if there is one.
pub fn owners(engine: &Engine, survey: &Survey) -> Result<CompactMap<FileNumber, usize>> {
    let mut owners = CompactMap::default();
    for (number, link) in survey.links.iter() {
        let (Link::Same(index) | Link::CopyOf(index)) = link else { continue };
        let file = survey.files.at(&index);
        let holds_all = || {
            let file = file.reopen(engine, OFlags::RDONLY).if_present()?;
            file.map_or(Ok(false), |file| is_part_of(engine, number, &file))
        };
        if file.number() == Some(number) && (link == Link::Same(index) || holds_all()?) {
            owners.insert(&number, &index);
        }
    }
    Ok(owners)
}
