//! Sends the result of a request to the kernel.

use std::ops::Deref;

use fuser::{
    Errno, FileHandle, FopenFlags, Generation, ReplyAttr, ReplyCreate, ReplyData, ReplyDirectory,
    ReplyDirectoryPlus, ReplyEmpty, ReplyEntry, ReplyLseek, ReplyOpen, ReplyStatfs, ReplyWrite,
    ReplyXattr,
};
use rustix::fs::StatVfs;

use super::convert::{attributes, lifetime, name_lifetime};
use crate::fs::{Attributes, HandleId};
use crate::store::backing::names::NAME_MAX;

/// A reply that can carry a `T`.
pub trait Answer<T>: Send + 'static {
    fn answer(self, result: Result<T, Errno>);
}

pub fn generation(attributes: &Attributes) -> Generation {
    Generation(attributes.generation.into())
}

macro_rules! answers {
    ($($type:ty, $result:ty: |$reply:ident, $value:pat_param| $success:expr;)*) => {$(
        impl Answer<$result> for $type {
            fn answer(self, result: Result<$result, Errno>) {
                let $reply = self;
                match result {
                    Ok($value) => $success,
                    Err(errno) => $reply.error(errno),
                }
            }
        }
    )*};
}

answers! {
    ReplyEmpty, (): |reply, ()| reply.ok();
    ReplyDirectory, (): |reply, ()| reply.ok();
    ReplyDirectoryPlus, (): |reply, ()| reply.ok();
    ReplyWrite, u32: |reply, count| reply.written(count);
    ReplyLseek, u64: |reply, offset| reply.offset(offset as i64);
    ReplyAttr, Attributes: |reply, found| reply.attr(&lifetime(&found), &attributes(&found));
    ReplyEntry, Attributes: |reply, found| {
        reply.entry_with_ttls(&lifetime(&found), &name_lifetime(&found), &attributes(&found), generation(&found));
    };
    ReplyOpen, (HandleId, FopenFlags): |reply, (handle, flags)| reply.opened(FileHandle(handle.0), flags);
    ReplyCreate, (Attributes, HandleId, FopenFlags): |reply, (made, handle, flags)| {
        reply.created(&lifetime(&made), &attributes(&made), generation(&made), FileHandle(handle.0), flags);
    };
    ReplyStatfs, StatVfs: |reply, space| {
        let StatVfs { f_blocks, f_bfree, f_bavail, f_files, f_ffree, .. } = space;
        let (block, fragment) = (space.f_bsize as u32, space.f_frsize as u32);
        reply.statfs(f_blocks, f_bfree, f_bavail, f_files, f_ffree, block, NAME_MAX as u32, fragment);
    };
}

impl<T: Deref<Target = [u8]>> Answer<T> for ReplyData {
    fn answer(self, result: Result<T, Errno>) {
        match result {
            Ok(bytes) => self.data(&bytes),
            Err(errno) => self.error(errno),
        }
    }
}

/// With the bytes that the caller has room for. None asks for the length.
pub struct WithRoom(pub ReplyXattr, pub u32);

impl Answer<Vec<u8>> for WithRoom {
    fn answer(self, result: Result<Vec<u8>, Errno>) {
        match (result, self.1 as usize) {
            (Ok(bytes), 0) => self.0.size(bytes.len() as u32),
            (Ok(bytes), room) if room < bytes.len() => self.0.error(Errno::ERANGE),
            (Ok(bytes), _) => self.0.data(&bytes),
            (Err(errno), _) => self.0.error(errno),
        }
    }
}
