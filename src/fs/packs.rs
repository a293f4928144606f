//! Mounted packs: one as the whole mount, or many as a folder each.
//!
//! A node's number says which member of which pack it is, so nothing is kept of nodes or handles.

use std::ffi::{CString, OsStr};
use std::num::NonZeroUsize;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::PathBuf;
use std::sync::Arc;

use lru::LruCache;
use rustix::fs::{FileType, OFlags, Stat, StatVfs, StatVfsMountFlags};
use rustix::io::Errno;

use super::attributes::{Attributes, Stability};
use super::filesystem::Filesystem;
use super::handles::{Caching, HandleId, writes};
use super::nodes::NodeId;
use super::served::{DirectoryEntry, Served};
use crate::error::{Error, Result};
use crate::format::{self, DEFAULT_SEGMENT_SIZE};
use crate::store::backing::names::NAME_MAX;
use crate::store::pack::{Header, Member, Pack, PackSet, Packs};
use crate::store::{Bytes, Engine, ReadAhead, Window};
use crate::system::locks::{Mutex, rank};

const NO_HANDLE: HandleId = HandleId(0);
/// The low bits of a node's number count members, and the others count packs.
const MEMBER_BITS: u32 = 32;
/// `.` and `..` come first in a listing.
const DOTS: u64 = 2;
/// The files whose readers are followed, to decode ahead of them.
const FOLLOWED: NonZeroUsize = NonZeroUsize::new(1024).unwrap();
const SECTOR: u64 = 512;

pub enum Contents {
    One(Arc<Pack>),
    Many(PackSet),
}

/// What a node's number says.
#[derive(Clone, Copy)]
struct Node {
    /// 0 for the top of the mount, and else one more than the pack's number in its set.
    folder: usize,
    member: u64,
}

impl Node {
    fn of(NodeId(id): NodeId) -> Self {
        let number = id.wrapping_sub(NodeId::ROOT.0);
        Self { folder: (number >> MEMBER_BITS) as usize, member: number % (1 << MEMBER_BITS) }
    }

    fn top_of(folder: usize) -> Self {
        Self { folder, member: 0 }
    }

    fn id(self) -> NodeId {
        NodeId(NodeId::ROOT.0 + ((self.folder as u64) << MEMBER_BITS | self.member))
    }
}

pub struct PackFilesystem {
    packs: Arc<Packs>,
    contents: Contents,
    /// What the folders of a set show, so that a look at them opens no pack.
    folder: Member,
    /// Any will do: rustix has no other way to make one.
    blank_stat: Stat,
    readers: Mutex<LruCache<NodeId, Arc<Mutex<ReadAhead, rank::Handle>>>>,
}

impl PackFilesystem {
    pub fn new(packs: Arc<Packs>, contents: Contents) -> Result<Self> {
        let attributes = format::Attributes {
            mode: FileType::Directory.as_raw_mode() | 0o555,
            ..format::Attributes::of_new_directory()
        };
        Ok(Self {
            packs,
            contents,
            folder: Member { attributes, names: 1, ..Member::default() },
            blank_stat: rustix::fs::stat("/")?,
            readers: Mutex::new(LruCache::new(FOLLOWED)),
        })
    }

    /// The set, if `node` is the directory of its folders.
    fn set_at(&self, node: Node) -> Option<&PackSet> {
        match &self.contents {
            Contents::Many(set) if node.folder == 0 => Some(set),
            _ => None,
        }
    }

    fn pack(&self, node: Node) -> Result<Arc<Pack>> {
        match &self.contents {
            Contents::One(pack) => Ok(pack.clone()),
            Contents::Many(set) => set.open(node.folder.checked_sub(1).ok_or(Errno::ISDIR)?),
        }
    }

    fn member(&self, node: Node) -> Result<Member> {
        match &self.contents {
            Contents::Many(_) if node.member == 0 => Ok(self.folder.clone()),
            _ => self.pack(node)?.member(node.member),
        }
    }

    fn text(&self, node: Node) -> Result<Window> {
        let pack = self.pack(node)?;
        pack.text(&pack.member(node.member)?)
    }

    fn describe(&self, folder: usize, member: &Member) -> Attributes {
        let format::Attributes { mode, uid, gid, device, accessed, modified, .. } =
            member.attributes;
        let mut stat = self.blank_stat;
        stat.st_mode = mode;
        stat.st_uid = uid;
        stat.st_gid = gid;
        stat.st_rdev = device;
        stat.st_nlink = member.names.into();
        stat.st_size = member.size as _;
        // A member has no stored size of its own, and with too few blocks `tar -S` takes it for holes.
        stat.st_blocks = member.size.div_ceil(SECTOR) as _;
        stat.st_atime = accessed.tv_sec;
        stat.st_atime_nsec = accessed.tv_nsec as _;
        stat.st_mtime = modified.tv_sec;
        stat.st_mtime_nsec = modified.tv_nsec as _;
        stat.st_ctime = stat.st_mtime;
        stat.st_ctime_nsec = stat.st_mtime_nsec;
        let id = Node { folder, member: member.inode }.id();
        Attributes { id, generation: 0, stat, stability: Stability::Fixed, is_being_filled: false }
    }

    fn parent(&self, node: Node) -> Result<Node> {
        if node.member == 0 {
            return Ok(Node::top_of(0));
        }
        let pack = self.pack(node)?;
        let mut path = pack.member(node.member)?.path;
        path.pop();
        Ok(Node { member: pack.find(&path)?.number, ..node })
    }

    /// Small files are followed all together, since those that are read in turn lie side by side.
    fn read_ahead(&self, node: Node, text: &Window, offset: u64, count: usize) {
        let is_small = text.size() < DEFAULT_SEGMENT_SIZE;
        let followed = if is_small { Node::top_of(node.folder) } else { node };
        let reader = self.readers.lock().get_or_insert(followed.id(), Arc::default).clone();
        let Some(mut reader) = reader.try_lock() else { return };
        if is_small {
            text.file.read_ahead(&mut reader, text.start + offset.min(text.size()), count);
        } else {
            text.read_ahead(&mut reader, offset, count);
        }
    }
}

impl Served for PackFilesystem {
    fn store(&self) -> Option<&Filesystem> {
        None
    }

    fn engine(&self) -> &Arc<Engine> {
        &self.packs.engine
    }

    /// No pack is opened for it.
    fn path(&self, id: NodeId) -> PathBuf {
        let node = Node::of(id);
        let mut path = PathBuf::from("/");
        let pack = match (&self.contents, node.folder.checked_sub(1)) {
            (Contents::One(pack), _) => Some(pack.clone()),
            (Contents::Many(_), None) => None,
            (Contents::Many(set), Some(number)) => {
                path.extend(set.name(number));
                set.if_open(number)
            }
        };
        if let Some(Ok(member)) = pack.map(|pack| pack.member(node.member)) {
            path.extend(&member.path);
        }
        path
    }

    /// A pack counts once it has been opened.
    fn space(&self) -> Result<StatVfs> {
        let headers: Vec<&Header> = match &self.contents {
            Contents::One(pack) => vec![pack.header()],
            Contents::Many(set) => set.headers().collect(),
        };
        Ok(StatVfs {
            f_bsize: SECTOR,
            f_frsize: SECTOR,
            f_blocks: headers.iter().map(|header| header.length().div_ceil(SECTOR)).sum(),
            f_bfree: 0,
            f_bavail: 0,
            f_files: headers.iter().map(|header| u64::from(header.count)).sum(),
            f_ffree: 0,
            f_favail: 0,
            f_fsid: 0,
            f_flag: StatVfsMountFlags::RDONLY,
            f_namemax: NAME_MAX as u64,
        })
    }

    fn look_up(&self, parent: NodeId, name: &OsStr) -> Result<Attributes> {
        let parent = Node::of(parent);
        if name.len() > NAME_MAX {
            return Err(Errno::NAMETOOLONG.into());
        }
        if let Some(set) = self.set_at(parent) {
            let number = set.number_of(name).ok_or(Errno::NOENT)?;
            return Ok(self.describe(number + 1, &self.folder));
        }
        let child = self.pack(parent)?.child(&self.member(parent)?, name)?;
        Ok(self.describe(parent.folder, &child.ok_or(Errno::NOENT)?))
    }

    fn attributes(&self, id: NodeId) -> Result<Attributes> {
        let node = Node::of(id);
        Ok(self.describe(node.folder, &self.member(node)?))
    }

    fn link_target(&self, id: NodeId) -> Result<CString> {
        let target = self.member(Node::of(id))?.target.into_os_string().into_vec();
        CString::new(target).map_err(|_| Error::damaged("a link's target holds a zero byte"))
    }

    fn xattr(&self, id: NodeId, name: &OsStr) -> Result<Vec<u8>> {
        let mut xattrs = self.member(Node::of(id))?.attributes.xattrs.into_iter();
        let (_, value) = xattrs.find(|(known, _)| known == name.as_bytes()).ok_or(Errno::NODATA)?;
        Ok(value)
    }

    fn xattr_names(&self, id: NodeId) -> Result<Vec<u8>> {
        let xattrs = self.member(Node::of(id))?.attributes.xattrs;
        Ok(xattrs.into_iter().flat_map(|(name, _)| name.into_iter().chain([0])).collect())
    }

    fn open(&self, _: NodeId, flags: OFlags, _: bool) -> Result<(HandleId, Caching)> {
        if writes(flags) { Err(Errno::ROFS.into()) } else { Ok((NO_HANDLE, Caching::Keep)) }
    }

    fn read(&self, id: NodeId, _: HandleId, offset: u64, count: usize) -> Result<Bytes> {
        let node = Node::of(id);
        let text = self.text(node)?;
        self.read_ahead(node, &text, offset, count);
        text.read(offset, count)
    }

    fn seek(&self, id: NodeId, _: HandleId, offset: u64, wants_hole: bool) -> Result<u64> {
        let text = self.text(Node::of(id))?;
        let found = match wants_hole {
            _ if offset >= text.size() => None,
            true => Some(text.next_hole(offset)?),
            false => text.next_data(offset)?,
        };
        Ok(found.ok_or(Errno::NXIO)?)
    }

    fn open_listing(&self, id: NodeId) -> Result<HandleId> {
        let node = Node::of(id);
        if self.set_at(node).is_none() {
            self.pack(node)?;
        }
        Ok(NO_HANDLE)
    }

    /// After the dots, a position is that of the last entry given: its folder, or its member.
    fn list(
        &self,
        id: NodeId,
        _: HandleId,
        from: u64,
        add: &mut dyn FnMut(&DirectoryEntry) -> bool,
    ) -> Result<()> {
        let mut offer = |name: &OsStr, next: u64, attributes: Attributes| {
            let inode = attributes.id.0;
            let kind = crate::system::kind(&attributes.stat);
            add(&DirectoryEntry { name, inode, kind, next, attributes: Some(&attributes) })
        };
        let node = Node::of(id);
        if from == 0 && !offer(".".as_ref(), 1, self.attributes(id)?) {
            return Ok(());
        }
        if from < DOTS && !offer("..".as_ref(), DOTS, self.attributes(self.parent(node)?.id())?) {
            return Ok(());
        }
        let last = from.saturating_sub(DOTS);
        if let Some(set) = self.set_at(node) {
            for (folder, name) in set.names().enumerate().skip(last as usize) {
                let folder = folder + 1;
                if !offer(name, DOTS + folder as u64, self.describe(folder, &self.folder)) {
                    break;
                }
            }
            return Ok(());
        }
        let pack = self.pack(node)?;
        if last >= pack.count() {
            return Ok(());
        }
        for child in pack.children(&self.member(node)?, Some(last)) {
            let child = child?;
            if !offer(child.name(), DOTS + child.number, self.describe(node.folder, &child)) {
                break;
            }
        }
        Ok(())
    }
}
