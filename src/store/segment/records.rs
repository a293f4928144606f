//! The interface that the records of every method have, and the caches that they share.

use std::collections::HashMap;
use std::io::Write;
use std::sync::{Arc, OnceLock};

use super::blocks::{Blocks, Text};
use super::cursors::Cursors;
use super::stored::StoredSegment;
use crate::codec::Method;
use crate::codec::gzip::Predictors;
use crate::codec::span::{Costs, Rendering, Segment};
use crate::error::Result;
use crate::format::Disk;
use crate::ids::{Address, RecordOffset};
use crate::store::budget::Budget;
use crate::store::cache::Cache;
use crate::store::pins::Pins;
use crate::system::locks::Mutex;

/// What a record's head says, and the way to its text.
pub trait Decoder: Send + Sync {
    fn method(&self) -> Method;

    fn text_length(&self) -> u64;

    /// The offset in its file at which the record ends.
    fn end(&self) -> u64;

    /// Whether a block can be had only by decoding those before it, so that damage costs all the rest.
    fn is_sequential(&self) -> bool;

    /// Whether one block takes long enough to be worth a thread of its own.
    fn is_slow(&self) -> bool {
        false
    }

    /// The records that this one draws on directly.
    fn sources(&self) -> Vec<Address>;

    /// The span records in it, which others may draw on if it is shared.
    fn span_records(&self) -> Vec<Address>;

    /// The records within it that hold the text of its gzip bytes, if they hold that of every piece.
    fn unpacked(&self, _stored: &StoredSegment) -> Option<Vec<StoredSegment>> {
        None
    }

    /// Whether its head has a checksum of this block's text alone, and `text` passes it.
    fn confirms(&self, _block: u64, _text: &[u8]) -> bool {
        false
    }

    /// The last bytes of its segment, if the head of a gzip record has them.
    fn gzip_trailer(&self) -> Option<[u8; 8]> {
        None
    }

    /// The headers and the shape of a span record.
    fn rendering(&self) -> Option<&Rendering> {
        None
    }

    /// About how many bytes of memory this takes.
    fn weight(&self) -> usize;

    /// The checked text of one block, through the cache of blocks.
    fn block(&self, records: &Records, stored: &StoredSegment, block: u64) -> Result<Text>;

    /// Puts blocks into that cache. Errors are left for a reader to meet.
    fn prefetch(
        &self,
        records: &Records,
        stored: &StoredSegment,
        blocks: &mut dyn Iterator<Item = u64>,
    ) {
        blocks.for_each(|block| drop(self.block(records, stored, block)));
    }

    /// For `inspect`: what its line says beside the method.
    fn describe(&self, records: &Records, stored: &StoredSegment) -> Result<Option<String>>;

    /// For `inspect`: books where its bytes go.
    fn add_costs(&self, stored: &StoredSegment, costs: &mut Costs) -> Result<()>;

    /// For `inspect --poppt`.
    fn print_poppts(&self, stored: &StoredSegment, out: &mut dyn Write) -> Result<()>;
}

/// Something of a record that is worth keeping in decoded form.
///
/// A shared record never changes, so its address alone names it. Any other record's place may be
/// used again, so its checksum is part of its name.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum PartKey {
    Decoder(Address, u32),
    Segment(Address, Option<u32>),
    Literals(Address, u32),
}

#[derive(Clone)]
pub(super) enum Part {
    Decoder(Arc<dyn Decoder>),
    Segment(Arc<Segment>),
    Literals(Arc<Vec<u8>>),
}

/// Where a record lies that takes the place of a damaged one.
type StandIn = (Arc<Disk>, RecordOffset);

/// The way to a store's records, with all that is cached of them.
pub struct Records {
    pub budget: Budget,
    /// The way to other files' records. `None` for a file that stands alone.
    pub(super) sources: Option<Arc<Pins>>,
    pub blocks: Blocks,
    pub predictors: Predictors,
    pub(super) parts: Cache<PartKey, Part>,
    pub(super) cursors: Cursors,
    /// Only a repair has any, so no other read takes this lock.
    stand_ins: OnceLock<Mutex<HashMap<Address, StandIn>>>,
}

impl Records {
    /// Unless it `is_bounded`, the paper's methods take the memory that a file needs.
    pub fn new(sources: Option<Arc<Pins>>, budget: Budget, is_bounded: bool) -> Self {
        let cursors = if is_bounded { Cursors::within(&budget) } else { Cursors::unbounded() };
        Self {
            budget,
            sources,
            blocks: Blocks::new(budget.blocks),
            predictors: Predictors::new(budget.threads),
            parts: Cache::new(budget.sources),
            cursors,
            stand_ins: OnceLock::new(),
        }
    }

    /// Has readers take the span record at `offset` of `disk` for the damaged one at `address`. It
    /// draws on nothing. The checksums of their own text tell whether it has the same symbols.
    pub fn stand_in(&self, address: Address, disk: Arc<Disk>, offset: RecordOffset) {
        self.stand_ins.get_or_init(Mutex::default).lock().insert(address, (disk, offset));
    }

    pub(super) fn stand_in_for(&self, address: Address) -> Option<StandIn> {
        self.stand_ins.get()?.lock().get(&address).cloned()
    }

    pub fn clear(&self) {
        self.parts.clear();
        self.blocks.clear();
        self.cursors.clear();
        self.predictors.clear();
        if let Some(pins) = &self.sources {
            pins.close_all();
        }
    }
}
