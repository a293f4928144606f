//! No crash, full disk or damaged byte yields wrong data, as seen through a real mount.

mod backups;
mod crashes;
mod damage;
mod disks;
mod full_disk;
mod model;
mod regrid;
mod space;
#[path = "../support/mod.rs"]
mod support;
