//! Translates fuser's requests into calls on what is [`Served`], and nothing more.

use std::ffi::OsStr;
use std::path::Path;
use std::sync::Arc;
use std::time::SystemTime;

use fuser::{
    AccessFlags, BsdFileFlags, FileHandle, FopenFlags, INodeNo, InitFlags, KernelConfig, LockOwner,
    OpenFlags, Owner, RenameFlags, ReplyAttr, ReplyCreate, ReplyData, ReplyDirectory,
    ReplyDirectoryPlus, ReplyEmpty, ReplyEntry, ReplyLseek, ReplyOpen, ReplyStatfs, ReplyWrite,
    ReplyXattr, Request, TimeOrNow, WriteFlags,
};
use rustix::fs::{FallocateFlags, FileType, OFlags};
use rustix::io::Errno;

use super::convert::{
    MAX_WRITE, attributes, caller, file_type, lifetime, open_flags, open_reply_flags, timespec,
};
use super::descriptors::{Descriptors, User};
use super::replies::{Answer, WithRoom, generation};
use super::requests::{Kind, Requests};
use crate::error::Result;
use crate::fs::{Changes, DirectoryEntry, Filesystem, HandleId, NewEntry, NodeId, Served};

pub struct Adapter {
    requests: Arc<Requests>,
    /// The kernel is to open files without asking.
    skips_opens: bool,
}

fn store_of(served: &dyn Served) -> Result<&Filesystem> {
    Ok(served.store().ok_or(Errno::ROFS)?)
}

impl Adapter {
    pub fn new(requests: Arc<Requests>) -> Self {
        Self { requests, skips_opens: false }
    }

    /// Runs `job` here or, if this thread must stay free, on another.
    fn dispatch(&self, kind: Kind, job: impl FnOnce(&Requests) + Send + 'static) {
        if let Some(_busy) = self.requests.take_thread() {
            return job(&self.requests);
        }
        let requests = self.requests.clone();
        self.requests.overflow(kind).run(move |()| job(&requests));
    }

    fn serve_any<T>(
        &self,
        kind: Kind,
        inode: INodeNo,
        reply: impl Answer<T>,
        request: impl FnOnce(&dyn Served, NodeId) -> Result<T> + Send + 'static,
    ) {
        self.dispatch(kind, move |requests| reply.answer(requests.serve(kind, inode, request)));
    }

    /// Serves a request that packs can answer too.
    fn serve_query<T>(
        &self,
        inode: INodeNo,
        reply: impl Answer<T>,
        request: impl FnOnce(&dyn Served, NodeId) -> Result<T> + Send + 'static,
    ) {
        self.serve_any(Kind::Other, inode, reply, request);
    }

    /// Serves a request about a handle. Packs have none, and so nothing to do.
    fn serve_handle(
        &self,
        kind: Kind,
        inode: INodeNo,
        reply: ReplyEmpty,
        request: impl FnOnce(&Filesystem) -> Result<()> + Send + 'static,
    ) {
        self.serve_any(kind, inode, reply, move |served, _| served.store().map_or(Ok(()), request));
    }

    /// Serves a request that only a store can answer.
    fn serve<T>(
        &self,
        inode: INodeNo,
        reply: impl Answer<T>,
        request: impl FnOnce(&Filesystem, NodeId) -> Result<T> + Send + 'static,
    ) {
        self.serve_query(inode, reply, move |served, id| request(store_of(served)?, id));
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
        self.requests.descriptors.clone()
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
        let name = name.map(OsStr::to_owned);
        let flags = open_flags(OpenFlags(flags));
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
        let Some(store) = self.requests.filesystem.store() else {
            // Packs never change, so a listing can bring the attributes, and an open needs no request.
            let mut wanted = InitFlags::FUSE_PARALLEL_DIROPS
                | InitFlags::FUSE_DO_READDIRPLUS
                | InitFlags::FUSE_NO_EXPORT_SUPPORT;
            wanted.set(InitFlags::FUSE_POSIX_ACL, self.requests.is_shared);
            let _ = config.add_capabilities(wanted & config.capabilities());
            self.skips_opens = config.capabilities().contains(InitFlags::FUSE_NO_OPEN_SUPPORT);
            return Ok(());
        };
        // Without KILLPRIV_V2, the kernel asks for an extended attribute before each write. A node
        // that the kernel has forgotten cannot be found by its number, as a file server would need.
        let wanted = InitFlags::FUSE_ATOMIC_O_TRUNC
            | InitFlags::FUSE_PARALLEL_DIROPS
            | InitFlags::FUSE_HANDLE_KILLPRIV_V2
            | InitFlags::FUSE_POSIX_ACL
            | InitFlags::FUSE_DONT_MASK
            | InitFlags::FUSE_NO_EXPORT_SUPPORT;
        if self.requests.is_shared && !config.capabilities().contains(InitFlags::FUSE_POSIX_ACL) {
            log::warn!("a kernel before Linux 4.9 ignores the ACLs in a mount, and goes by modes");
        }
        let _ = config.add_capabilities(wanted & config.capabilities());
        if config.add_capabilities(InitFlags::FUSE_DIRECT_IO_ALLOW_MMAP).is_ok() {
            store.allow_bypass();
        }
        let _ = config.set_max_write(MAX_WRITE);
        Ok(())
    }

    fn lookup(&self, _: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        let name = name.to_owned();
        self.serve_query(parent, reply, move |served, parent| served.look_up(parent, &name));
    }

    fn forget(&self, _: &Request, inode: INodeNo, count: u64) {
        self.dispatch(Kind::Other, move |requests| {
            if let Some(store) = requests.filesystem.store() {
                store.forget(NodeId(inode.0), count);
            }
        });
    }

    /// Comes only from a mount of packs that is not shared, whose one user may read everything.
    fn access(&self, _: &Request, inode: INodeNo, wanted: AccessFlags, reply: ReplyEmpty) {
        self.serve_query(inode, reply, move |served, id| {
            let stat = served.attributes(id)?.stat;
            let may_run = crate::system::kind(&stat).is_dir() || stat.st_mode & 0o111 != 0;
            if wanted.contains(AccessFlags::X_OK) && !may_run {
                return Err(Errno::ACCESS.into());
            }
            Ok(())
        });
    }

    fn getattr(&self, _: &Request, inode: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        self.serve_query(inode, reply, |served, id| served.attributes(id));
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
        let accessed = accessed.map(timespec);
        let modified = modified.map(timespec);
        let through_handle = handle.is_some();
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
        self.serve_query(inode, reply, |served, id| Ok(served.link_target(id)?.into_bytes()));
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
        let flags = rustix::fs::RenameFlags::from_bits_retain(flags.bits());
        let new_name = new_name.to_owned();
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
        if self.skips_opens {
            return reply.error(fuser::Errno::ENOSYS);
        }
        let flags = open_flags(flags);
        let descriptors = self.descriptors();
        let charge = descriptors.charge_open(User::of(request), flags);
        self.serve_query(inode, reply, move |served, id| {
            let charge = charge?;
            let (handle, caching) = served.open(id, flags, drop_privileges)?;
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
        self.serve_any(Kind::Read, inode, reply, move |served, id| {
            served.read(id, HandleId(handle.0), offset, size as usize)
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
        let write = move |served: &dyn Served, bytes: &[u8]| {
            let fs = store_of(served)?;
            let handle = HandleId(handle.0);
            fs.write(handle, offset, bytes, how.contains(WriteFlags::FUSE_WRITE_KILL_SUIDGID))?;
            // The kernel sends no fsync after a write that bypasses its cache.
            if flags.0 & libc::O_DSYNC != 0 {
                fs.sync(handle)?;
            }
            Ok(bytes.len() as u32)
        };
        if let Some(_busy) = self.requests.take_thread() {
            return reply.answer(self.requests.serve(kind, inode, |fs, _| write(fs, bytes)));
        }
        // Any number of writes may wait, so their bytes count as buffers.
        let copy = self.requests.filesystem.engine().buffers.take(bytes.to_vec(), bytes.len());
        self.serve_any(kind, inode, reply, move |fs, _| write(fs, &copy?.read(0..usize::MAX)?));
    }

    fn flush(
        &self,
        _: &Request,
        inode: INodeNo,
        handle: FileHandle,
        _: LockOwner,
        reply: ReplyEmpty,
    ) {
        if self.requests.filesystem.store().is_none() {
            // The kernel then sends no more of these.
            return reply.error(fuser::Errno::ENOSYS);
        }
        self.serve_handle(Kind::Flush, inode, reply, move |fs| fs.flush(HandleId(handle.0)));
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
        self.serve_handle(Kind::Flush, inode, reply, move |fs| {
            let released = fs.release(HandleId(handle.0));
            descriptors.release(HandleId(handle.0));
            released
        });
    }

    fn fsync(&self, _: &Request, inode: INodeNo, handle: FileHandle, _: bool, reply: ReplyEmpty) {
        self.serve_handle(Kind::Flush, inode, reply, move |fs| fs.sync(HandleId(handle.0)));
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
        self.serve_query(inode, reply, move |served, id| {
            served.seek(id, HandleId(handle.0), offset as u64, whence == libc::SEEK_HOLE)
        });
    }

    fn opendir(&self, request: &Request, inode: INodeNo, _: OpenFlags, reply: ReplyOpen) {
        let descriptors = self.descriptors();
        let charge = descriptors.charge_open(User::of(request), OFlags::RDONLY);
        self.serve_query(inode, reply, move |served, id| {
            let charge = charge?;
            let handle = served.open_listing(id)?;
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
            let listed = requests.serve(Kind::Other, inode, |served, id| {
                served.list(id, HandleId(handle.0), from, &mut |entry| {
                    !reply.add(INodeNo(entry.inode), entry.next, file_type(entry.kind), entry.name)
                })
            });
            reply.answer(listed);
        });
    }

    /// Only a mount of packs asks for these.
    fn readdirplus(
        &self,
        _: &Request,
        inode: INodeNo,
        handle: FileHandle,
        from: u64,
        mut reply: ReplyDirectoryPlus,
    ) {
        self.dispatch(Kind::Other, move |requests| {
            let mut add = |entry: &DirectoryEntry| {
                let DirectoryEntry { name, inode, next, .. } = *entry;
                let found = entry.attributes.expect("packs list the attributes");
                let shown = attributes(found);
                !reply.add(INodeNo(inode), next, name, &lifetime(found), &shown, generation(found))
            };
            let listed = requests.serve(Kind::Other, inode, |served, id| {
                served.list(id, HandleId(handle.0), from, &mut add)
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
        self.serve_handle(Kind::Other, inode, reply, move |fs| {
            fs.close_listing(HandleId(handle.0));
            descriptors.release(HandleId(handle.0));
            Ok(())
        });
    }

    fn fsyncdir(&self, _: &Request, inode: INodeNo, _: FileHandle, _: bool, reply: ReplyEmpty) {
        self.serve_handle(Kind::Other, inode, reply, move |fs| fs.sync_directory(NodeId(inode.0)));
    }

    fn statfs(&self, _: &Request, inode: INodeNo, reply: ReplyStatfs) {
        self.serve_query(inode, reply, |served, _| served.space());
    }

    fn getxattr(&self, _: &Request, inode: INodeNo, name: &OsStr, room: u32, reply: ReplyXattr) {
        let name = name.to_owned();
        self.serve_query(inode, WithRoom(reply, room), move |served, id| served.xattr(id, &name));
    }

    fn listxattr(&self, request: &Request, inode: INodeNo, room: u32, reply: ReplyXattr) {
        let is_root = request.uid() == Some(0);
        self.serve_query(inode, WithRoom(reply, room), move |served, id| {
            let names = served.xattr_names(id)?;
            let names = names.split_inclusive(|&byte| byte == 0);
            let shown = names.filter(|name| is_root || !name.starts_with(b"trusted."));
            Ok(shown.flatten().copied().collect())
        });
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
