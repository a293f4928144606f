//! Translates fuser's requests into calls on the [`Filesystem`], and nothing more.

use std::ffi::OsStr;
use std::path::Path;
use std::sync::Arc;
use std::time::SystemTime;

use fuser::{
    BsdFileFlags, FileHandle, FopenFlags, INodeNo, InitFlags, KernelConfig, LockOwner, OpenFlags,
    Owner, RenameFlags, ReplyAttr, ReplyCreate, ReplyData, ReplyDirectory, ReplyEmpty, ReplyEntry,
    ReplyLseek, ReplyOpen, ReplyStatfs, ReplyWrite, ReplyXattr, Request, TimeOrNow, WriteFlags,
};
use rustix::fs::{FallocateFlags, FileType, OFlags};

use super::convert::{MAX_WRITE, caller, file_type, open_flags, open_reply_flags, timespec};
use super::descriptors::{Descriptors, User};
use super::replies::{Answer, WithRoom};
use super::requests::{Kind, Requests};
use crate::error::Result;
use crate::fs::{Changes, Filesystem, HandleId, NewEntry, NodeId};

pub struct Adapter(pub Arc<Requests>);

impl Adapter {
    /// Runs `job` here or, if this thread must stay free, on another.
    fn dispatch(&self, kind: Kind, job: impl FnOnce(&Requests) + Send + 'static) {
        if let Some(_busy) = self.0.take_thread() {
            return job(&self.0);
        }
        let requests = self.0.clone();
        self.0.overflow(kind).run(move || job(&requests));
    }

    fn serve_as<T>(
        &self,
        kind: Kind,
        inode: INodeNo,
        reply: impl Answer<T>,
        request: impl FnOnce(&Filesystem, NodeId) -> Result<T> + Send + 'static,
    ) {
        self.dispatch(kind, move |requests| reply.answer(requests.serve(kind, inode, request)));
    }

    fn serve<T>(
        &self,
        inode: INodeNo,
        reply: impl Answer<T>,
        request: impl FnOnce(&Filesystem, NodeId) -> Result<T> + Send + 'static,
    ) {
        self.serve_as(Kind::Other, inode, reply, request);
    }

    fn serve_named<T>(
        &self,
        (inode, name): (INodeNo, &OsStr),
        reply: impl Answer<T>,
        request: impl FnOnce(&Filesystem, NodeId, &OsStr) -> Result<T> + Send + 'static,
    ) {
        let name = name.to_owned();
        self.serve(inode, reply, move |fs, id| request(fs, id, &name));
    }

    /// Serves a request that takes a name from the node that `remove` gives.
    fn serve_removal(
        &self,
        request: &Request,
        entry: (INodeNo, &OsStr),
        reply: ReplyEmpty,
        remove: impl FnOnce(&Filesystem, NodeId, &OsStr) -> Result<Option<NodeId>> + Send + 'static,
    ) {
        let charge = self.descriptors().charge_nameless(User::of(request));
        self.serve_named(entry, reply, move |fs, parent, name| {
            let charge = charge?;
            if let Some(id) = remove(fs, parent, name)? {
                fs.charge_if_nameless(id, charge);
            }
            Ok(())
        });
    }

    fn descriptors(&self) -> Arc<Descriptors> {
        self.0.descriptors.clone()
    }

    fn create_file(
        &self,
        request: &Request,
        parent: INodeNo,
        name: Option<&OsStr>,
        (mode, umask, flags): (u32, u32, i32),
        owner: Owner,
        reply: ReplyCreate,
    ) {
        let (name, flags) = (name.map(OsStr::to_owned), open_flags(OpenFlags(flags)));
        let user = User::of(request);
        let descriptors = self.descriptors();
        self.serve(parent, reply, move |fs, parent| {
            let charge = descriptors.charge_open(user, flags)?;
            let nameless = name.is_none().then(|| descriptors.charge_nameless(user)).transpose()?;
            let (created, handle, caching) =
                fs.create(parent, name.as_deref(), mode, flags, caller(owner, umask))?;
            descriptors.keep(handle, charge);
            if let Some(charge) = nameless {
                fs.charge_if_nameless(created.id, charge);
            }
            Ok((created, handle, open_reply_flags(flags, caching)))
        });
    }
}

impl fuser::Filesystem for Adapter {
    fn init(&mut self, _: &Request, config: &mut KernelConfig) -> std::io::Result<()> {
        // Without KILLPRIV_V2, the kernel asks for an extended attribute before each write. A node
        // that the kernel has forgotten cannot be found by its number, as a file server would need.
        let wanted = InitFlags::FUSE_ATOMIC_O_TRUNC
            | InitFlags::FUSE_PARALLEL_DIROPS
            | InitFlags::FUSE_HANDLE_KILLPRIV_V2
            | InitFlags::FUSE_POSIX_ACL
            | InitFlags::FUSE_DONT_MASK
            | InitFlags::FUSE_NO_EXPORT_SUPPORT;
        if self.0.is_shared && !config.capabilities().contains(InitFlags::FUSE_POSIX_ACL) {
            log::warn!("a kernel before Linux 4.9 ignores the ACLs in a mount, and goes by modes");
        }
        let _ = config.add_capabilities(wanted & config.capabilities());
        if config.add_capabilities(InitFlags::FUSE_DIRECT_IO_ALLOW_MMAP).is_ok() {
            self.0.filesystem.allow_bypass();
        }
        let _ = config.set_max_write(MAX_WRITE);
        Ok(())
    }

    fn lookup(&self, _: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        self.serve_named((parent, name), reply, Filesystem::look_up);
    }

    fn forget(&self, _: &Request, inode: INodeNo, count: u64) {
        self.dispatch(Kind::Other, move |requests| {
            requests.filesystem.forget(NodeId(inode.0), count);
        });
    }

    fn getattr(&self, _: &Request, inode: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        self.serve(inode, reply, Filesystem::attributes);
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
        let (accessed, modified, through_handle) =
            (accessed.map(timespec), modified.map(timespec), handle.is_some());
        let changes = Changes {
            mode,
            owner,
            group,
            size,
            accessed,
            modified,
            through_handle,
            drop_privileges,
        };
        self.serve(inode, reply, move |fs, id| fs.change(id, &changes));
    }

    fn readlink(&self, _: &Request, inode: INodeNo, reply: ReplyData) {
        self.serve(inode, reply, |fs, id| Ok(fs.link_target(id)?.into_bytes()));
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
        self.serve_named((parent, name), reply, move |fs, parent, name| {
            let caller = caller(owner, umask);
            if !FileType::from_raw_mode(mode).is_file() {
                return fs.make(parent, name, NewEntry::Special { mode, device }, caller);
            }
            let (created, handle, _) =
                fs.create(parent, Some(name), mode, OFlags::WRONLY, caller)?;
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
        self.serve_named((parent, name), reply, move |fs, parent, name| {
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
        let target = target.to_owned();
        self.serve_named((parent, name), reply, move |fs, parent, name| {
            fs.make(parent, name, NewEntry::Symlink { target: &target }, caller(owner, 0))
        });
    }

    fn link(&self, _: &Request, inode: INodeNo, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        self.serve_named((inode, name), reply, move |fs, id, name| {
            fs.link(id, NodeId(parent.0), name)
        });
    }

    fn unlink(&self, request: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        self.serve_removal(request, (parent, name), reply, |fs, parent, name| {
            fs.remove(parent, name, false)
        });
    }

    fn rmdir(&self, request: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        self.serve_removal(request, (parent, name), reply, |fs, parent, name| {
            fs.remove(parent, name, true)
        });
    }

    fn rename(
        &self,
        request: &Request,
        parent: INodeNo,
        name: &OsStr,
        new_parent: INodeNo,
        new_name: &OsStr,
        flags: RenameFlags,
        _: Option<Owner>,
        reply: ReplyEmpty,
    ) {
        let (flags, new_name) =
            (rustix::fs::RenameFlags::from_bits_retain(flags.bits()), new_name.to_owned());
        self.serve_removal(request, (parent, name), reply, move |fs, parent, name| {
            fs.rename((parent, name), (NodeId(new_parent.0), &new_name), flags)
        });
    }

    fn create(
        &self,
        request: &Request,
        parent: INodeNo,
        name: &OsStr,
        mode: u32,
        umask: u32,
        flags: i32,
        _: bool,
        owner: Owner,
        reply: ReplyCreate,
    ) {
        self.create_file(request, parent, Some(name), (mode, umask, flags), owner, reply);
    }

    fn tmpfile(
        &self,
        request: &Request,
        parent: INodeNo,
        mode: u32,
        umask: u32,
        flags: i32,
        _: bool,
        owner: Owner,
        reply: ReplyCreate,
    ) {
        self.create_file(request, parent, None, (mode, umask, flags), owner, reply);
    }

    fn open(
        &self,
        request: &Request,
        inode: INodeNo,
        flags: OpenFlags,
        drop_privileges: bool,
        reply: ReplyOpen,
    ) {
        let flags = open_flags(flags);
        let descriptors = self.descriptors();
        let charge = descriptors.charge_open(User::of(request), flags);
        self.serve(inode, reply, move |fs, id| {
            let charge = charge?;
            let (handle, caching) = fs.open(id, flags, drop_privileges)?;
            descriptors.keep(handle, charge);
            Ok((handle, open_reply_flags(flags, caching)))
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
        self.serve_as(Kind::Read, inode, reply, move |fs, _| {
            fs.read(HandleId(handle.0), offset, size as usize)
        });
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
        let kind =
            if how.contains(WriteFlags::FUSE_WRITE_CACHE) { Kind::Writeback } else { Kind::Write };
        let write = move |fs: &Filesystem, bytes: &[u8]| {
            let handle = HandleId(handle.0);
            fs.write(handle, offset, bytes, how.contains(WriteFlags::FUSE_WRITE_KILL_SUIDGID))?;
            // The kernel sends no fsync after a write that bypasses its cache.
            if flags.0 & libc::O_DSYNC != 0 {
                fs.sync(handle)?;
            }
            Ok(bytes.len() as u32)
        };
        if let Some(_busy) = self.0.take_thread() {
            return reply.answer(self.0.serve(kind, inode, |fs, _| write(fs, bytes)));
        }
        // Any number of writes may wait, so their bytes count as buffers.
        let copy = self.0.filesystem.engine().buffers.take(bytes.to_vec(), bytes.len());
        self.serve_as(kind, inode, reply, move |fs, _| write(fs, &copy?.read(0..usize::MAX)?));
    }

    fn flush(
        &self,
        _: &Request,
        inode: INodeNo,
        handle: FileHandle,
        _: LockOwner,
        reply: ReplyEmpty,
    ) {
        self.serve_as(Kind::Flush, inode, reply, move |fs, _| fs.flush(HandleId(handle.0)));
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
        let descriptors = self.descriptors();
        self.serve_as(Kind::Flush, inode, reply, move |fs, _| {
            let released = fs.release(HandleId(handle.0));
            descriptors.release(HandleId(handle.0));
            released
        });
    }

    fn fsync(&self, _: &Request, inode: INodeNo, handle: FileHandle, _: bool, reply: ReplyEmpty) {
        self.serve_as(Kind::Flush, inode, reply, move |fs, _| fs.sync(HandleId(handle.0)));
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
        self.serve(inode, reply, move |fs, _| {
            fs.allocate(HandleId(handle.0), offset, length, mode, is_user)
        });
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
        self.serve(inode, reply, move |fs, _| {
            fs.seek(HandleId(handle.0), offset as u64, whence == libc::SEEK_HOLE)
        });
    }

    fn opendir(&self, request: &Request, inode: INodeNo, _: OpenFlags, reply: ReplyOpen) {
        let descriptors = self.descriptors();
        let charge = descriptors.charge_open(User::of(request), OFlags::RDONLY);
        self.serve(inode, reply, move |fs, id| {
            let charge = charge?;
            let handle = fs.open_listing(id)?;
            descriptors.keep(handle, charge);
            Ok((handle, FopenFlags::empty()))
        });
    }

    fn readdir(
        &self,
        _: &Request,
        inode: INodeNo,
        handle: FileHandle,
        from: u64,
        mut reply: ReplyDirectory,
    ) {
        self.dispatch(Kind::Other, move |requests| {
            let listed = requests.serve(Kind::Other, inode, |fs, id| {
                fs.list(HandleId(handle.0), from as i64, |name, entry| {
                    let inode = if name == "." { id.0 } else { entry.inode };
                    !reply.add(INodeNo(inode), entry.next as u64, file_type(entry.kind), name)
                })
            });
            reply.answer(listed);
        });
    }

    fn releasedir(
        &self,
        _: &Request,
        inode: INodeNo,
        handle: FileHandle,
        _: OpenFlags,
        reply: ReplyEmpty,
    ) {
        let descriptors = self.descriptors();
        self.serve(inode, reply, move |fs, _| {
            fs.close_listing(HandleId(handle.0));
            descriptors.release(HandleId(handle.0));
            Ok(())
        });
    }

    fn fsyncdir(&self, _: &Request, inode: INodeNo, _: FileHandle, _: bool, reply: ReplyEmpty) {
        self.serve(inode, reply, Filesystem::sync_directory);
    }

    fn statfs(&self, _: &Request, inode: INodeNo, reply: ReplyStatfs) {
        self.serve(inode, reply, |fs, _| fs.space());
    }

    fn getxattr(&self, _: &Request, inode: INodeNo, name: &OsStr, room: u32, reply: ReplyXattr) {
        self.serve_named((inode, name), WithRoom(reply, room), Filesystem::xattr);
    }

    fn listxattr(&self, request: &Request, inode: INodeNo, room: u32, reply: ReplyXattr) {
        let is_root = request.uid() == Some(0);
        self.serve(inode, WithRoom(reply, room), move |fs, id| fs.xattr_names(id, is_root));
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
        let value = value.to_vec();
        self.serve_named((inode, name), reply, move |fs, id, name| {
            fs.set_xattr(id, (name, &value), flags as u32, group)
        });
    }

    fn removexattr(&self, _: &Request, inode: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        self.serve_named((inode, name), reply, Filesystem::remove_xattr);
    }
}
