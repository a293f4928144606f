//! What a pack needs of the file that holds its members.

use std::sync::Arc;

use super::encode::open_segments;
use super::state::StoredFile;
use crate::codec::gzip;
use crate::ids::SegmentNumber;

impl StoredFile {
    /// Sends all that was written to the encoders. The text from the segment `first` on is coded as
    /// if it were a file of its own.
    pub fn start_member(self: &Arc<Self>, first: SegmentNumber) {
        let _writing = self.writing.lock();
        let mut state = self.state.lock();
        let open: Vec<_> = open_segments(&state).collect();
        for (_, segment) in open {
            self.submit(&mut state, segment);
        }
        self.engine.encoders.members.start_at(first);
        // No gzip stream goes on from the member before.
        let (next, stream) = crossbeam_channel::bounded(1);
        state.gzip = next.send(gzip::Scanner::default()).ok().map(|()| (first, stream));
    }
}
