//! Keeps a store's lock until the store and all its writers are gone.

use std::sync::Arc;

use crate::error::Result;
use crate::store::Engine;

pub struct Lease {
    pub engine: Arc<Engine>,
    has_ended: bool,
}

impl Lease {
    pub fn new(engine: Arc<Engine>) -> Self {
        Self { engine, has_ended: false }
    }

    pub fn end(mut self) -> Result<()> {
        self.has_ended = true;
        self.engine.stop(true)
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        if !self.has_ended
            && let Err(error) = self.engine.stop(true)
        {
            log::warn!("the store did not close in order: {error}");
        }
    }
}
