//! Books each descriptor that a request leaves open to the user who asked.

use std::sync::Arc;

use fuser::Request;
use rustc_hash::FxHashMap;
use rustix::fs::OFlags;
use rustix::process::Resource;

use crate::error::Result;
use crate::fs::{Charge, HandleId, Quota, writes};
use crate::system::locks::{Mutex, rank};

/// For the daemon's own use: sources, directories, parity, and the requests under way.
const RESERVED: u64 = 1024;
/// Room for the files of an `rm -r` that the kernel has yet to forget.
const LEAST_NAMELESS: u64 = 128;

pub struct Descriptors {
    open: Arc<Quota>,
    /// Entries that are in use and have no name. They count apart, so that a user who can open no
    /// more files can still remove some.
    nameless: Arc<Quota>,
    by_handle: Mutex<FxHashMap<HandleId, Charge>, rank::Charges>,
}

/// The user that a request counts for.
#[derive(Clone, Copy)]
pub struct User(u32);

impl User {
    pub fn of(request: &Request) -> Self {
        Self(request.uid().unwrap_or(u32::MAX))
    }
}

impl Descriptors {
    /// The one user of a mount that is not shared may have them all.
    pub fn new(is_shared: bool) -> Self {
        let limit = match rustix::process::getrlimit(Resource::Nofile).current {
            Some(limit) if is_shared => limit,
            _ => u64::MAX,
        };
        let for_users = limit - RESERVED.min(limit / 4);
        Self {
            open: Quota::new(for_users - for_users / 4),
            nameless: Quota::new(LEAST_NAMELESS.max(for_users / 4)),
            by_handle: Mutex::default(),
        }
    }

    /// Comes before a file or a directory is opened. A writer may need the file open twice.
    pub fn charge_open(&self, User(user): User, flags: OFlags) -> Result<Charge> {
        Ok(self.open.charge(user, if writes(flags) { 2 } else { 1 })?)
    }

    /// Comes before anything that may leave an entry without a name.
    pub fn charge_nameless(&self, User(user): User) -> Result<Charge> {
        Ok(self.nameless.charge(user, 1)?)
    }

    pub fn keep(&self, handle: HandleId, charge: Charge) {
        self.by_handle.lock().insert(handle, charge);
    }

    pub fn release(&self, handle: HandleId) {
        self.by_handle.lock().remove(&handle);
    }
}
