//! Between fuser's types and the filesystem's.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use fuser::{FileAttr, FopenFlags, INodeNo, OpenFlags, Owner, TimeOrNow};
use rustix::fs::{FileType, OFlags, Timespec};

use crate::codec::BLOCK;
use crate::fs::{Attributes, Caching, Caller, Stability};

/// How long the kernel trusts a name or attributes, and so how soon a reader sees a writer's change.
const USUAL_LIFETIME: Duration = Duration::from_secs(1);
const FIXED_LIFETIME: Duration = Duration::from_hours(24);

pub const MAX_WRITE: u32 = 1 << 20;

pub fn lifetime(attributes: &Attributes) -> Duration {
    match attributes.stability {
        Stability::Volatile => Duration::ZERO,
        Stability::Usual => USUAL_LIFETIME,
        Stability::Fixed => FIXED_LIFETIME,
    }
}

pub fn name_lifetime(attributes: &Attributes) -> Duration {
    lifetime(attributes).max(USUAL_LIFETIME)
}

pub fn caller(owner: Owner, umask: u32) -> Caller {
    Caller { user: owner.uid, group: owner.gid, umask }
}

pub fn open_flags(flags: OpenFlags) -> OFlags {
    OFlags::from_bits_retain(flags.0 as u32)
}

pub fn open_reply_flags(flags: OFlags, caching: Caching) -> FopenFlags {
    let mut reply = match caching {
        Caching::Bypass => FopenFlags::FOPEN_DIRECT_IO,
        Caching::Refresh => FopenFlags::empty(),
        Caching::Keep => FopenFlags::FOPEN_KEEP_CACHE,
    };
    reply.set(FopenFlags::FOPEN_NOFLUSH, !flags.intersects(OFlags::WRONLY | OFlags::RDWR));
    reply
}

pub fn file_type(kind: FileType) -> fuser::FileType {
    match kind {
        FileType::Directory => fuser::FileType::Directory,
        FileType::Symlink => fuser::FileType::Symlink,
        FileType::Fifo => fuser::FileType::NamedPipe,
        FileType::Socket => fuser::FileType::Socket,
        FileType::CharacterDevice => fuser::FileType::CharDevice,
        FileType::BlockDevice => fuser::FileType::BlockDevice,
        FileType::RegularFile | FileType::Unknown => fuser::FileType::RegularFile,
    }
}

pub fn timespec(time: TimeOrNow) -> Timespec {
    let TimeOrNow::SpecificTime(time) = time else { return crate::system::now() };
    let nanoseconds = match time.duration_since(UNIX_EPOCH) {
        Ok(after) => after.as_nanos() as i128,
        Err(before) => -(before.duration().as_nanos() as i128),
    };
    Timespec {
        tv_sec: nanoseconds.div_euclid(1_000_000_000) as _,
        tv_nsec: nanoseconds.rem_euclid(1_000_000_000) as _,
    }
}

fn system_time(seconds: i64, nanoseconds: u32) -> SystemTime {
    let whole = Duration::from_secs(seconds.unsigned_abs());
    let time =
        if seconds < 0 { UNIX_EPOCH.checked_sub(whole) } else { UNIX_EPOCH.checked_add(whole) };
    time.and_then(|time| time.checked_add(Duration::from_nanos(nanoseconds.into())))
        .unwrap_or(UNIX_EPOCH)
}

pub fn attributes(Attributes { id, stat, is_being_filled, .. }: &Attributes) -> FileAttr {
    FileAttr {
        ino: INodeNo(id.0),
        size: stat.st_size as u64,
        blocks: stat.st_blocks as u64,
        atime: system_time(stat.st_atime, stat.st_atime_nsec as u32),
        mtime: system_time(stat.st_mtime, stat.st_mtime_nsec as u32),
        ctime: system_time(stat.st_ctime, stat.st_ctime_nsec as u32),
        crtime: UNIX_EPOCH,
        kind: file_type(FileType::from_raw_mode(stat.st_mode)),
        perm: (stat.st_mode & 0o7777) as u16,
        nlink: stat.st_nlink as u32,
        uid: stat.st_uid,
        gid: stat.st_gid,
        rdev: stat.st_rdev as u32,
        // Programs size their buffers by this. A large one saves requests, but slows a reader's seeks.
        blksize: if *is_being_filled { MAX_WRITE } else { BLOCK as u32 },
        flags: 0,
    }
}
