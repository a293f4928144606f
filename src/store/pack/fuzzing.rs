//! The fuzz target for packs, and packs whose catalogues say whatever a test wants.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Component;
use std::sync::{Arc, LazyLock};

use rustix::fs::FileType;

use super::reader::Packs;
use super::writer::PackWriter;
use crate::error::Result;
use crate::format::pack::{CatalogueWriter, Header, Member};
use crate::format::{Attributes, Disk, ReadAt};
use crate::store::engine::Engine;
use crate::store::settings::Settings;

/// What every forged pack has as its text.
pub const TEXT: &[u8] = b">one\nGATTACA\n";

fn settings() -> Settings {
    Settings { memory: 64 << 20, threads: Some(1), ..Settings::default() }
}

fn in_memory() -> File {
    rustix::fs::memfd_create("pack", rustix::fs::MemfdFlags::CLOEXEC).unwrap().into()
}

/// A member that is right but for its number, which [`forge`] gives it. A link leads to `target`.
pub fn member(path: &str, kind: FileType, target: &str) -> Member {
    let size = if kind.is_file() { TEXT.len() } else { target.len() };
    Member {
        names: 1,
        path: path.into(),
        attributes: Attributes {
            mode: kind.as_raw_mode() | 0o755,
            ..Attributes::of_new_directory()
        },
        size: size as u64,
        target: target.into(),
        ..Member::default()
    }
}

/// A pack with sound checksums, that lists the top and then `members` as they are. The `inode` of
/// each says how far back its first name is.
pub fn forge(members: &[Member]) -> Vec<u8> {
    let file = in_memory();
    let engine = Engine::new(None, settings()).unwrap();
    let mut writer = PackWriter::new(&engine, file.try_clone().unwrap(), in_memory(), 0).unwrap();
    writer.write(0, TEXT).unwrap();
    let Member { path, attributes, size, .. } = member("text", FileType::RegularFile, "");
    writer.add_file(path, attributes, size).unwrap();
    writer.finish(&|| Ok(())).unwrap();

    let header = Header::read(&file).unwrap();
    let disk = Disk::new(file);
    let mut catalogue = CatalogueWriter::new(&disk, header.data_bytes);
    let top = member("", FileType::Directory, "");
    for (number, member) in (0u64..).zip(std::iter::once(&top).chain(members)) {
        let inode = number.wrapping_sub(member.inode);
        catalogue.push(Member { number, inode, ..member.clone() }).unwrap();
    }
    let catalogue = catalogue.finish().unwrap();
    let data_bytes = catalogue.extent.end();
    let header = Header { catalogue, count: members.len() as u32 + 1, data_bytes, ..header };
    disk.write(0, &header.to_bytes()).unwrap();
    disk.file().read_up_to(0, data_bytes as usize).unwrap()
}

/// Whatever a walk yields has a plain path, and is what a lookup and a listing give.
pub fn read(input: &[u8]) -> Result<()> {
    const MOST_MEMBERS: usize = 64;
    static PACKS: LazyLock<Arc<Packs>> = LazyLock::new(|| Packs::new(settings()).unwrap());
    let file = in_memory();
    file.write_all_at(input, 0)?;
    let pack = PACKS.open(Arc::new(file))?;
    for member in pack.walk(&pack.member(0)?).take(MOST_MEMBERS) {
        let member = member?;
        assert!(member.path.components().all(|part| matches!(part, Component::Normal(_))));
        assert_eq!(pack.find(&member.path)?, member);
        if member.kind().is_dir() {
            for child in pack.children(&member, None).take(MOST_MEMBERS) {
                assert_eq!(child?.path.parent(), Some(&*member.path));
            }
        } else if member.kind().is_file() {
            let text = pack.text(&member)?;
            assert_eq!(text.read(0, 100)?.len() as u64, member.size.min(100));
            text.next_hole(0)?;
        }
    }
    Ok(())
}

pub fn seeds() -> Vec<Vec<u8>> {
    let file = |path| member(path, FileType::RegularFile, "");
    let mut labelled = file("d/labelled");
    labelled.attributes.xattrs.push((b"user.label".to_vec(), b"value".to_vec()));
    let tree = [
        Member { names: 2, ..file("a") },
        member("d", FileType::Directory, ""),
        member("d/e", FileType::Directory, ""),
        labelled,
        member("d/link", FileType::Symlink, "../a"),
        member("d.pipe", FileType::Fifo, ""),
        Member { names: 2, inode: 6, ..file("z") },
    ];
    let names: Vec<String> = (0..2100).map(|number| format!("{number:04}")).collect();
    let two_blocks: Vec<Member> = names.iter().map(|name| file(name)).collect();
    vec![forge(&[]), forge(&tree), forge(&two_blocks)]
}
