//! A store as one search sees it.

use std::path::Path;
use std::sync::Arc;

use super::candidates::Known;
use super::plan::Plan;
use crate::error::Result;
use crate::store::pool::Pool;
use crate::store::{Backing, Engine};

pub struct OpenStore {
    pub plan: Arc<Plan>,
    pub engine: Arc<Engine>,
    /// Whether the caller may read the sources, which only the store's owner may.
    pub has_sources: bool,
    pub known: Known,
    /// They work ahead of the thread that goes through a large file.
    pub helpers: Pool<()>,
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
        })
    }
}
