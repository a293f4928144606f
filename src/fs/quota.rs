//! Divides the daemon's descriptors among the users of a shared mount.
//!
//! A user may hold no more than are left free. So one alone gets half, and whatever some hold, the
//! next finds some.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use rustix::io::Errno;

use crate::system::locks::Mutex;

#[derive(Default)]
struct Held {
    by_user: FxHashMap<u32, u64>,
    total: u64,
}

/// A number of descriptors, and who holds them.
pub struct Quota {
    descriptors: u64,
    held: Mutex<Held>,
}

/// Descriptors that count as a user's until this is dropped.
pub struct Charge {
    quota: Arc<Quota>,
    user: u32,
    count: u32,
}

impl Quota {
    pub fn new(descriptors: u64) -> Arc<Self> {
        Arc::new(Self { descriptors, held: Mutex::default() })
    }

    pub fn charge(self: &Arc<Self>, user: u32, count: u32) -> Result<Charge, Errno> {
        let held = &mut *self.held.lock();
        let own = held.by_user.get(&user).unwrap_or(&0) + u64::from(count);
        let total = held.total + u64::from(count);
        if own > self.descriptors.saturating_sub(total) {
            return Err(Errno::MFILE);
        }
        held.by_user.insert(user, own);
        held.total = total;
        Ok(Charge { quota: self.clone(), user, count })
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        let held = &mut *self.quota.held.lock();
        held.total -= u64::from(self.count);
        if let Some(own) = held.by_user.remove(&self.user)
            && own > self.count.into()
        {
            held.by_user.insert(self.user, own - u64::from(self.count));
        }
    }
}
