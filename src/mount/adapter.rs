//! Translates fuser's requests into calls on the [`Filesystem`], and nothing more.

use std::ffi::OsStr;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::sync::Arc;
use std::time::SystemTime;

use fuser::{
    BsdFileFlags, Errno, FileHandle, Generation, INodeNo, InitFlags, KernelConfig, LockOwner,
    OpenFlags, Owner, RenameFlags, ReplyAttr, ReplyCreate, ReplyData, ReplyDirectory, ReplyEmpty,
    ReplyEntry, ReplyLseek, ReplyOpen, ReplyStatfs, ReplyWrite, ReplyXattr, Request, TimeOrNow,
    WriteFlags,
};
use parking_lot::RwLock;
use rustix::fs::{FallocateFlags, FileType, OFlags};

use super::convert::{
    ENTRY_LIFETIME, MAX_WRITE, attributes, caller, file_type, lifetime, open_flags,
    open_reply_flags, timespec,
};
use crate::error::{ErrorKind, Result};
use crate::fs::{Attributes, Caller, Changes, Filesystem, HandleId, NewEntry, NodeId};
use crate::store::names::NAME_MAX;

/// The filesystem, behind a gate that closes when the mount stops.
pub struct Served {
    pub filesystem: Filesystem,
    pub gate: RwLock<()>,
}

pub struct Adapter(pub Arc<Served>);

/// Answers a request with its error, or else goes on with its result.
macro_rules! answer {
    ($reply:ident, $result:expr, $value:pat => $success:expr) => {
        match $result {
            Ok($value) => $success,
            Err(errno) => $reply.error(errno),
        }
    };
    ($reply:ident, $result:expr) => {
        answer!($reply, $result, () => $reply.ok())
    };
}

impl Adapter {
    /// Runs one request. A panic would end this thread and hang the mount, so it becomes EIO.
    fn serve<T>(
        &self,
        inode: INodeNo,
        request: impl FnOnce(&Filesystem, NodeId) -> Result<T>,
    ) -> Result<T, Errno> {
        let (_open, filesystem, id) = (self.0.gate.read(), &self.0.filesystem, NodeId(inode.0));
        catch_unwind(AssertUnwindSafe(|| request(filesystem, id))).map_err(|_| Errno::EIO)?.map_err(
            |error| {
                let errno = error.errno();
                if error.kind() != ErrorKind::Io
                    || matches!(errno, libc::EIO | libc::ENOSPC | libc::EDQUOT | libc::EMFILE)
                {
                    log::error!("{}", error.at(filesystem.path(id)));
                }
                Errno::from_i32(errno)
            },
        )
    }

    fn entry(
        &self,
        inode: INodeNo,
        reply: ReplyEntry,
        request: impl FnOnce(&Filesystem, NodeId) -> Result<Attributes>,
    ) {
        answer!(reply, self.serve(inode, request), found => {
            reply.entry_with_ttls(&lifetime(&found), &ENTRY_LIFETIME, &attributes(&found), Generation(0));
        });
    }

    fn create_file(
        &self,
        parent: INodeNo,
        name: Option<&OsStr>,
        (mode, flags): (u32, i32),
        caller: Caller,
        reply: ReplyCreate,
    ) {
        let flags = open_flags(OpenFlags(flags));
        answer!(reply, self.serve(parent, |fs, parent| fs.create(parent, name, mode, flags, caller)), (created, handle, caching) => {
            reply.created(&lifetime(&created), &attributes(&created), Generation(0), FileHandle(handle.0), open_reply_flags(flags, caching));
        });
    }
}

fn reply_sized(reply: ReplyXattr, room: u32, bytes: &[u8]) {
    match room as usize {
        0 => reply.size(bytes.len() as u32),
        room if room < bytes.len() => reply.error(Errno::ERANGE),
        _ => reply.data(bytes),
    }
}

impl fuser::Filesystem for Adapter {
    fn init(&mut self, _: &Request, config: &mut KernelConfig) -> std::io::Result<()> {
        // Without KILLPRIV_V2, the kernel asks for an extended attribute before each write.
        let wanted = InitFlags::FUSE_ATOMIC_O_TRUNC
            | InitFlags::FUSE_PARALLEL_DIROPS
            | InitFlags::FUSE_HANDLE_KILLPRIV_V2
            | InitFlags::FUSE_POSIX_ACL
            | InitFlags::FUSE_DONT_MASK;
        let _ = config.add_capabilities(wanted & config.capabilities());
        if config.add_capabilities(InitFlags::FUSE_DIRECT_IO_ALLOW_MMAP).is_ok() {
            self.0.filesystem.allow_bypass();
        }
        let _ = config.set_max_write(MAX_WRITE);
        Ok(())
    }

    fn lookup(&self, _: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        self.entry(parent, reply, |fs, parent| fs.look_up(parent, name));
    }

    fn forget(&self, _: &Request, inode: INodeNo, count: u64) {
        self.0.filesystem.forget(NodeId(inode.0), count);
    }

    fn getattr(&self, _: &Request, inode: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        answer!(reply, self.serve(inode, Filesystem::attributes), found => reply.attr(&lifetime(&found), &attributes(&found)));
    }

    fn setattr(
        &self,
        _: &Request,
        inode: INodeNo,
        mode: Option<u32>,
        owner: Option<u32>,
        group: Option<u32>,
        size: Option<u64>,
        accessed: Option<TimeOrNow>,
        modified: Option<TimeOrNow>,
        _: Option<SystemTime>,
        handle: Option<FileHandle>,
        _: Option<SystemTime>,
        _: Option<SystemTime>,
        _: Option<SystemTime>,
        _: Option<BsdFileFlags>,
        drop_privileges: bool,
        reply: ReplyAttr,
    ) {
        let (accessed, modified) = (accessed.map(timespec), modified.map(timespec));
        let changes = Changes {
            mode,
            owner,
            group,
            size,
            accessed,
            modified,
            through_handle: handle.is_some(),
            drop_privileges,
        };
        answer!(reply, self.serve(inode, |fs, id| fs.change(id, &changes)), now => reply.attr(&lifetime(&now), &attributes(&now)));
    }

    fn readlink(&self, _: &Request, inode: INodeNo, reply: ReplyData) {
        answer!(reply, self.serve(inode, Filesystem::link_target), target => reply.data(target.as_bytes()));
    }

    fn mknod(
        &self,
        _: &Request,
        parent: INodeNo,
        name: &OsStr,
        mode: u32,
        umask: u32,
        device: u32,
        owner: Owner,
        reply: ReplyEntry,
    ) {
        self.entry(parent, reply, |fs, parent| {
            if !FileType::from_raw_mode(mode).is_file() {
                return fs.make(
                    parent,
                    name,
                    NewEntry::Special { mode, device },
                    caller(owner, umask),
                );
            }
            let (created, handle, _) =
                fs.create(parent, Some(name), mode, OFlags::RDONLY, caller(owner, umask))?;
            fs.release(handle).map(|()| created)
        });
    }

    fn mkdir(
        &self,
        _: &Request,
        parent: INodeNo,
        name: &OsStr,
        mode: u32,
        umask: u32,
        owner: Owner,
        reply: ReplyEntry,
    ) {
        self.entry(parent, reply, |fs, parent| {
            fs.make(parent, name, NewEntry::Directory { mode }, caller(owner, umask))
        });
    }

    fn symlink(
        &self,
        _: &Request,
        parent: INodeNo,
        name: &OsStr,
        target: &Path,
        owner: Owner,
        reply: ReplyEntry,
    ) {
        self.entry(parent, reply, |fs, parent| {
            fs.make(parent, name, NewEntry::Symlink { target }, caller(owner, 0))
        });
    }

    fn link(&self, _: &Request, inode: INodeNo, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        self.entry(inode, reply, |fs, id| fs.link(id, NodeId(parent.0), name));
    }

    fn unlink(&self, _: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        answer!(reply, self.serve(parent, |fs, parent| fs.remove(parent, name, false)));
    }

    fn rmdir(&self, _: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        answer!(reply, self.serve(parent, |fs, parent| fs.remove(parent, name, true)));
    }

    fn rename(
        &self,
        _: &Request,
        parent: INodeNo,
        name: &OsStr,
        new_parent: INodeNo,
        new_name: &OsStr,
        flags: RenameFlags,
        _: Option<Owner>,
        reply: ReplyEmpty,
    ) {
        let flags = rustix::fs::RenameFlags::from_bits_retain(flags.bits());
        answer!(
            reply,
            self.serve(parent, |fs, parent| fs.rename(
                (parent, name),
                (NodeId(new_parent.0), new_name),
                flags
            ))
        );
    }

    fn create(
        &self,
        _: &Request,
        parent: INodeNo,
        name: &OsStr,
        mode: u32,
        umask: u32,
        flags: i32,
        _: bool,
        owner: Owner,
        reply: ReplyCreate,
    ) {
        self.create_file(parent, Some(name), (mode, flags), caller(owner, umask), reply);
    }

    fn tmpfile(
        &self,
        _: &Request,
        parent: INodeNo,
        mode: u32,
        umask: u32,
        flags: i32,
        _: bool,
        owner: Owner,
        reply: ReplyCreate,
    ) {
        self.create_file(parent, None, (mode, flags), caller(owner, umask), reply);
    }

    fn open(
        &self,
        _: &Request,
        inode: INodeNo,
        flags: OpenFlags,
        drop_privileges: bool,
        reply: ReplyOpen,
    ) {
        let flags = open_flags(flags);
        answer!(reply, self.serve(inode, |fs, id| fs.open(id, flags, drop_privileges)), (handle, caching) => {
            reply.opened(FileHandle(handle.0), open_reply_flags(flags, caching));
        });
    }

    fn read(
        &self,
        _: &Request,
        inode: INodeNo,
        handle: FileHandle,
        offset: u64,
        size: u32,
        _: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyData,
    ) {
        answer!(reply, self.serve(inode, |fs, _| fs.read(HandleId(handle.0), offset, size as usize)), bytes => reply.data(&bytes));
    }

    fn write(
        &self,
        _: &Request,
        inode: INodeNo,
        handle: FileHandle,
        offset: u64,
        bytes: &[u8],
        how: WriteFlags,
        flags: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyWrite,
    ) {
        let written = self.serve(inode, |fs, _| {
            fs.write(
                HandleId(handle.0),
                offset,
                bytes,
                how.contains(WriteFlags::FUSE_WRITE_KILL_SUIDGID),
            )?;
            // The kernel sends no fsync after a write that bypasses its cache.
            if flags.0 & libc::O_DSYNC == 0 { Ok(()) } else { fs.sync(HandleId(handle.0), true) }
        });
        answer!(reply, written, () => reply.written(bytes.len() as u32));
    }

    fn flush(
        &self,
        _: &Request,
        inode: INodeNo,
        handle: FileHandle,
        _: LockOwner,
        reply: ReplyEmpty,
    ) {
        answer!(reply, self.serve(inode, |fs, _| fs.flush(HandleId(handle.0))));
    }

    fn release(
        &self,
        _: &Request,
        inode: INodeNo,
        handle: FileHandle,
        _: OpenFlags,
        _: Option<LockOwner>,
        _: bool,
        reply: ReplyEmpty,
    ) {
        answer!(reply, self.serve(inode, |fs, _| fs.release(HandleId(handle.0))));
    }

    fn fsync(
        &self,
        _: &Request,
        inode: INodeNo,
        handle: FileHandle,
        data_only: bool,
        reply: ReplyEmpty,
    ) {
        answer!(reply, self.serve(inode, |fs, _| fs.sync(HandleId(handle.0), data_only)));
    }

    fn fallocate(
        &self,
        request: &Request,
        inode: INodeNo,
        handle: FileHandle,
        offset: u64,
        length: u64,
        mode: i32,
        reply: ReplyEmpty,
    ) {
        let mode = FallocateFlags::from_bits_retain(mode as u32);
        // Unlike a write, this request does not say whether the set-id bits must go.
        let is_user = request.uid() != Some(0);
        answer!(
            reply,
            self.serve(inode, |fs, _| fs.allocate(
                HandleId(handle.0),
                offset,
                length,
                mode,
                is_user
            ))
        );
    }

    fn lseek(
        &self,
        _: &Request,
        inode: INodeNo,
        handle: FileHandle,
        offset: i64,
        whence: i32,
        reply: ReplyLseek,
    ) {
        let found = self.serve(inode, |fs, _| {
            fs.seek(HandleId(handle.0), offset as u64, whence == libc::SEEK_HOLE)
        });
        answer!(reply, found, offset => reply.offset(offset as i64));
    }

    fn readdir(
        &self,
        _: &Request,
        inode: INodeNo,
        _: FileHandle,
        from: u64,
        mut reply: ReplyDirectory,
    ) {
        let listed = self.serve(inode, |fs, id| {
            fs.list(id, from as i64, |name, entry| {
                let inode = if name == "." { id.0 } else { entry.inode };
                !reply.add(INodeNo(inode), entry.next as u64, file_type(entry.kind), name)
            })
        });
        answer!(reply, listed);
    }

    fn fsyncdir(&self, _: &Request, inode: INodeNo, _: FileHandle, _: bool, reply: ReplyEmpty) {
        answer!(reply, self.serve(inode, Filesystem::sync_directory));
    }

    fn statfs(&self, _: &Request, inode: INodeNo, reply: ReplyStatfs) {
        answer!(reply, self.serve(inode, |fs, _| fs.space()), space => {
            let (block, fragment) = (space.f_bsize as u32, space.f_frsize as u32);
            reply.statfs(space.f_blocks, space.f_bfree, space.f_bavail, space.f_files, space.f_ffree, block, NAME_MAX as u32, fragment);
        });
    }

    fn getxattr(&self, _: &Request, inode: INodeNo, name: &OsStr, room: u32, reply: ReplyXattr) {
        answer!(reply, self.serve(inode, |fs, id| fs.xattr(id, name)), value => reply_sized(reply, room, &value));
    }

    fn listxattr(&self, request: &Request, inode: INodeNo, room: u32, reply: ReplyXattr) {
        answer!(reply, self.serve(inode, |fs, id| fs.xattr_names(id, request.uid() == Some(0))), names => reply_sized(reply, room, &names));
    }

    fn setxattr(
        &self,
        request: &Request,
        inode: INodeNo,
        name: &OsStr,
        value: &[u8],
        flags: i32,
        _: u32,
        reply: ReplyEmpty,
    ) {
        let group = (request.uid() != Some(0)).then(|| request.gid().unwrap_or(u32::MAX));
        answer!(
            reply,
            self.serve(inode, |fs, id| fs.set_xattr(id, (name, value), flags as u32, group))
        );
    }

    fn removexattr(&self, _: &Request, inode: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        answer!(reply, self.serve(inode, |fs, id| fs.remove_xattr(id, name)));
    }
}
