//! What the engine of a store has, and that of a file which stands alone lacks.

use std::sync::Arc;

use super::backing::{Backing, replace};
use super::parity::Parity;
use super::pins::Pins;
use super::roster::Roster;
use crate::error::Result;

/// An open backing directory, with its parity, its pins and its list of files.
#[derive(Clone)]
pub struct StoreDirectory {
    pub backing: Arc<Backing>,
    pub parity: Arc<Parity>,
    pub pins: Arc<Pins>,
    pub roster: Arc<Roster>,
}

impl StoreDirectory {
    /// A writer first finishes the replacement that a crash may have left half done.
    pub fn new(backing: Backing, parity_percent: Option<u8>, is_mount: bool) -> Result<Self> {
        if backing.is_writer() {
            replace::finish_interrupted(&backing)?;
        }
        let backing = Arc::new(backing);
        let parity = Parity::new(backing.clone(), parity_percent, is_mount);
        let pins = Arc::new(Pins::new(backing.clone(), parity.clone())?);
        let roster = Arc::new(Roster::new(backing.clone()));
        Ok(Self { backing, parity, pins, roster })
    }
}
