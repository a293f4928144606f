//! No crash, full disk or damaged byte yields wrong data, as seen through a real mount.

mod backup;
mod backups;
mod crashes;
mod damage;
mod faults;
mod filesystems;
mod full_disk;
mod memory;
mod model;
mod newer;
mod online;
mod parity;
mod refreshed_backups;
mod resegment;
mod space;
mod stalls;
mod stopping;
#[path = "../support/mod.rs"]
mod support;
