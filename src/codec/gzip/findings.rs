//! What modelling has shown so far, whichever threads did it, so that little time goes into writers
//! that no model fits.

use std::sync::Arc;

use super::inflate::Inflated;
use super::predictors::Predictors;
use super::reconstruction::{self, Modelled};
use super::writers::Writer;
use crate::system::locks::{Mutex, rank};

/// After so many stretches in a row that no model fits, the rest of a stream is given up. Trying all
/// writers takes as long as modelling, so a stream that none has fitted yet gets fewer.
const MOST_FAILURES: usize = 16;
const MOST_FAILURES_AT_FIRST: usize = 2;
/// The same for segments that gain nothing. One alone may be an odd one in a stream that does.
const MOST_LOSSES: usize = 2;
/// A shorter stretch says little of its writer, and trying them all takes far longer than modelling
/// it. Once so many in a row have fitted badly, only one in so many is tried.
const SHORT: usize = 16 << 10;
const MOST_MISFITS: usize = 16;

#[derive(Default)]
struct OfFile {
    writer: Option<Writer>,
    misfits: usize,
}

#[derive(Default)]
struct OfStream {
    has_fitted: bool,
    failures: usize,
    /// Segments in a row whose records came out no smaller than their bytes.
    losses: usize,
}

/// The findings on one stream and on its file. Clones share them.
#[derive(Clone, Default)]
pub struct Findings {
    file: Arc<Mutex<OfFile, rank::Findings>>,
    stream: Arc<Mutex<OfStream>>,
}

impl Findings {
    pub fn for_next_stream(&self) -> Self {
        Self { file: self.file.clone(), stream: Arc::default() }
    }

    pub fn note_fit(&self, writer: Writer) {
        self.file.lock().writer = Some(writer);
        self.stream.lock().has_fitted = true;
    }

    /// Notes whether the work on a segment has paid.
    pub fn note_segment(&self, is_smaller: bool) {
        let mut stream = self.stream.lock();
        stream.losses = if is_smaller { 0 } else { stream.losses + 1 };
    }

    pub fn is_hopeless(&self) -> bool {
        let stream = self.stream.lock();
        let most = if stream.has_fitted { MOST_FAILURES } else { MOST_FAILURES_AT_FIRST };
        stream.failures >= most || stream.losses >= MOST_LOSSES
    }

    /// The reconstruction of a stretch, if it is worth looking for and shorter than `bytes`.
    pub fn model(
        &self,
        bytes: &[u8],
        inflated: Inflated,
        predictors: &Predictors,
    ) -> Option<Modelled> {
        let is_short = bytes.len() < SHORT;
        let modelled = predictors.with(|predictor| {
            let OfFile { writer, misfits } = *self.file.lock();
            let is_skipped = is_short && misfits >= MOST_MISFITS && misfits % MOST_MISFITS != 0;
            if is_skipped || self.is_hopeless() {
                return None;
            }
            reconstruction::model(bytes, inflated, writer, predictor)
        });
        let modelled = modelled.filter(|modelled| modelled.reconstruction.len() < bytes.len());

        let fits_well =
            modelled.as_ref().is_some_and(|it| it.reconstruction.len() < bytes.len() / 4);
        let mut file = self.file.lock();
        file.misfits = if fits_well { 0 } else { file.misfits + 1 };
        let mut stream = self.stream.lock();
        if let Some(modelled) = &modelled {
            file.writer = Some(modelled.writer);
            stream.has_fitted |= !is_short;
            stream.failures = 0;
        } else {
            stream.failures += 1;
        }
        modelled
    }
}
