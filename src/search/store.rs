//! A store as one search sees it. Packs and the files that stand alone count as one store.

use std::path::Path;
use std::sync::{Arc, OnceLock};

use super::candidates::Known;
use super::narrowed::{Narrowed, Narrower};
use super::plan::Plan;
use crate::error::Result;
use crate::ids::Address;
use crate::input::Excerpt;
use crate::store::cache::Cache;
use crate::store::pool::Pool;
use crate::store::segment::StoredSegment;
use crate::store::{Backing, Engine, StoredFile};
use crate::system::locks::Mutex;

/// What a segment counts for in the cache until it is narrowed.
const PENDING_BYTES: usize = 1024;

pub struct OpenStore {
    pub plan: Arc<Plan>,
    pub engine: Arc<Engine>,
    /// Whether the caller may read the sources, which only the store's owner may.
    pub has_sources: bool,
    pub narrower: Narrower,
    /// They work ahead of the threads that go through segments in order.
    helpers: Pool<()>,
    /// The segments that hold several files of a pack.
    in_packs: Cache<Address, Arc<Pending>>,
}

/// A segment, which the first thread that gets to it narrows.
pub struct Pending {
    stored: StoredSegment,
    narrowed: OnceLock<Option<Narrowed>>,
}

impl Pending {
    pub fn new(stored: StoredSegment) -> Arc<Self> {
        Arc::new(Self { stored, narrowed: OnceLock::new() })
    }

    /// After an error the segment is decoded, which fails only if a read would.
    pub fn narrowed(&self, store: &OpenStore) -> Option<&Narrowed> {
        let narrow = || {
            store.narrower.narrow(&self.stored).unwrap_or_else(|error| {
                log::debug!("cannot follow the spans: {error}");
                None
            })
        };
        self.narrowed.get_or_init(narrow).as_ref()
    }
}

impl OpenStore {
    pub fn new(backing: Option<&Path>, plan: &Arc<Plan>) -> Result<Self> {
        let backing = backing.map(Backing::open_to_read).transpose()?;
        let budget = plan.budget;
        let has_sources = match &backing {
            Some(backing) => Backing::is_store(&backing.path)? && backing.may_enter_home()?,
            None => false,
        };
        let engine = Engine::build(backing, budget, plan.query.settings.clone(), true)?;
        // A search writes nothing, so it has no other use for the share of the buffers.
        let share = budget.buffers / 2;
        Ok(Self {
            has_sources,
            plan: plan.clone(),
            narrower: Narrower {
                plan: plan.clone(),
                records: engine.records.clone(),
                known: Known::new(share),
                idle_visits: Mutex::default(),
            },
            engine,
            helpers: Pool::new("searcher", budget.threads),
            in_packs: Cache::new(share),
        })
    }

    /// Has a helper narrow a segment, unless they are all behind.
    pub fn narrow_ahead(self: &Arc<Self>, pending: &Arc<Pending>) {
        let pending = Arc::downgrade(pending);
        let store = Arc::downgrade(self);
        self.helpers.offer(move |()| {
            if let (Some(pending), Some(store)) = (pending.upgrade(), store.upgrade()) {
                pending.narrowed(&store);
            }
        });
    }

    /// A segment of a pack's `container` that holds several files, narrowed once for all of them.
    pub fn pending_in_pack(
        self: &Arc<Self>,
        container: &StoredFile,
        file: &Excerpt,
    ) -> Arc<Pending> {
        // The threads take neighbouring files, so all would wait for the one that narrows. Errors
        // are left for the files of the next segment to meet.
        if file.bytes.start == 0
            && self.plan.budget.threads > 1
            && let Ok(Some(next)) = container.next_stored(file.stored.number.next())
        {
            self.narrow_ahead(&self.cached(&next));
        }
        let pending = self.cached(&file.stored);
        let weight = PENDING_BYTES + pending.narrowed(self).map_or(0, Narrowed::weight);
        self.in_packs.put(file.stored.address(), pending.clone(), weight);
        pending
    }

    fn cached(&self, stored: &StoredSegment) -> Arc<Pending> {
        self.in_packs.get(&stored.address()).unwrap_or_else(|| {
            let pending = Pending::new(stored.clone());
            self.in_packs.put(stored.address(), pending.clone(), PENDING_BYTES);
            pending
        })
    }
}
