//! A store as one search sees it.

use std::path::Path;
use std::sync::Arc;

use parking_lot::Mutex;

use super::candidates::Known;
use super::plan::Plan;
use crate::codec::span::{Resolver, Visits};
use crate::error::Result;
use crate::store::pool::Pool;
use crate::store::segment::{FileLoader, StoredSegment};
use crate::store::{Backing, Engine};

pub struct OpenStore {
    pub plan: Arc<Plan>,
    pub engine: Arc<Engine>,
    /// Whether the caller may read the sources, which only the store's owner may.
    pub has_sources: bool,
    pub known: Known,
    /// They work ahead of the thread that goes through a large file.
    pub helpers: Pool<()>,
    /// Relatives have much the same sources, and to look them up is half of a short read.
    idle_visits: Mutex<Vec<Visits>>,
}

impl OpenStore {
    /// Without a `backing` directory it serves the files that stand alone.
    pub fn new(backing: Option<&Path>, plan: &Arc<Plan>) -> Result<Self> {
        let (backing, budget) = (backing.map(Backing::open_to_read).transpose()?, plan.budget);
        let has_sources = match &backing {
            Some(backing) => Backing::is_store(&backing.path)? && backing.may_enter_home()?,
            None => false,
        };
        Ok(Self {
            has_sources,
            plan: plan.clone(),
            engine: Engine::build(backing, budget, plan.query.settings.clone(), true)?,
            // A search writes nothing, so it has no other use for this share.
            known: Known::new(budget.buffers),
            helpers: Pool::new("searcher", budget.threads),
            idle_visits: Mutex::default(),
        })
    }

    /// Runs `work` with the means to read the bases of a segment.
    pub fn resolving<T>(
        &self,
        stored: &StoredSegment,
        work: impl FnOnce(&FileLoader, &mut Resolver) -> T,
    ) -> T {
        let loader = FileLoader::reading(&self.engine.records, stored);
        // The address of a record that is not shared may be used again.
        if !stored.entry.shared {
            return work(&loader, &mut Resolver::new(&loader));
        }
        let visits = self.idle_visits.lock().pop().unwrap_or_default();
        let mut resolver = Resolver::resume(&loader, visits);
        let result = work(&loader, &mut resolver);
        self.idle_visits.lock().push(resolver.suspend());
        result
    }
}
