//! What a reader needs of a store.

use std::sync::Arc;

use super::segment::Segment;
use crate::codec::span::stored::literals::Block;
use crate::error::Result;
use crate::ids::Address;

/// Where stored segments come from.
pub trait SegmentLoader {
    fn segment(&self, address: Address) -> Result<Arc<Segment>>;

    /// The packed literals of one of the segment's blocks.
    fn literals(&self, segment: &Segment, block: &Block) -> Result<Arc<Vec<u8>>>;

    /// A source takes more memory than when it was loaded.
    fn has_grown(&self, source: &Arc<Segment>);

    /// The most memory that one resolver may keep from being evicted.
    fn holding_limit(&self) -> usize;
}
