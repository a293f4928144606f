//! Searches one file, by the quickest way that gives what a read of it would.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{BufReader, Read};
use std::ops::Range;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::Path;
use std::sync::{Arc, OnceLock};

use rustix::fs::{Access, AtFlags, CWD};

use super::gzip::{self, Members};
use super::parser::{Format, Parser};
use super::plan::Plan;
use super::rows::{Outcome, Sink};
use super::segment::Narrowed;
use super::store::OpenStore;
use super::walk::{Target, Way};
use crate::codec::BLOCK;
use crate::error::{Error, ErrorKind, IfPresent, Result};
use crate::format::Commit;
use crate::store::segment::StoredSegment;
use crate::store::{ReadAhead, StoredFile};

/// Rows leave after so much text at the latest, so that those of a large file come as they are found.
const FLUSH_EVERY: u64 = 64 << 20;
/// From this size on, the segments of one file are shared among the threads. Smaller files keep
/// the threads busy by their number, with less handing over.
const LARGE_FILE: u64 = 8 << 20;
/// How often the search of a file starts, if a writer changes the file each time.
const ATTEMPTS: usize = 4;

pub fn search(target: &Target, plan: &Plan, sink: &mut Sink) -> Result<Outcome> {
    let path = &target.real;
    let searched = match &target.way {
        Way::Skip => Ok(Outcome::Skipped),
        Way::Plain => search_plain(path, plan, sink),
        Way::Stored(store) => search_changing(path, store, sink),
        Way::Mounted { store, stored } => search_mounted(path, stored, store, sink),
    };
    match searched {
        Err(error) if error.errno() == libc::ENOENT && target.is_listed => Ok(Outcome::Gone),
        searched => searched,
    }
}

/// Leaves the access time alone where it may, and does not wait for a pipe that took a file's place.
fn open(path: &Path) -> Result<File> {
    let open = |flags| {
        File::options()
            .read(true)
            .custom_flags(flags | libc::O_NOFOLLOW | libc::O_NONBLOCK)
            .open(path)
    };
    Ok(match open(libc::O_NOATIME) {
        Err(error) if error.raw_os_error() == Some(libc::EPERM) => open(0),
        file => file,
    }?)
}

fn search_plain(path: &Path, plan: &Plan, sink: &mut Sink) -> Result<Outcome> {
    let mut file = open(path)?;
    let start = read_start(&mut file)?;
    search_stream(start, file, plan, sink)
}

/// The mount says whether the file may be read, and the backing file stands in only if it is the
/// same: the daemon may hold text that is not stored yet.
fn search_mounted(
    path: &Path,
    stored: &Path,
    store: &Arc<OpenStore>,
    sink: &mut Sink,
) -> Result<Outcome> {
    rustix::fs::accessat(CWD, path, Access::READ_OK, AtFlags::EACCESS)?;
    let shown = path.symlink_metadata()?;
    let through_store = |sink: &mut Sink| {
        let file = StoredFile::open(&store.engine, open(stored)?)?;
        let Commit { size, modified, .. } = file.commit();
        if (size, modified.tv_sec, modified.tv_nsec)
            != (shown.len(), shown.mtime(), shown.mtime_nsec())
        {
            return Err(Error::new(ErrorKind::Busy, "it is being written"));
        }
        search_stored(&file, store, sink)
    };
    through_store(sink).or_else(|error| {
        if !sink.restart() {
            return Err(error);
        }
        log::debug!("reading through the mount: {}", error.at(path));
        search_plain(path, &store.plan, sink)
    })
}

/// A writer may use the place of a record again while it is being read, which looks like damage.
fn search_changing(path: &Path, store: &Arc<OpenStore>, sink: &mut Sink) -> Result<Outcome> {
    let state = |path| {
        Commit::read(&store.engine.disk(open(path)?))
            .map(|commit| (commit.id, commit.root_checksum, commit.size))
    };
    for _ in 0..ATTEMPTS {
        let before = state(path)?;
        let file = StoredFile::open(&store.engine, open(path)?);
        match file.and_then(|file| search_stored(&file, store, sink)) {
            Err(error) if error.is_damage() && state(path).if_present()? != Some(before) => {}
            searched => return searched,
        }
        if !sink.restart() {
            break;
        }
    }
    Err(Error::new(ErrorKind::Busy, "it changed while it was searched"))
}

fn read_start(text: impl Read) -> Result<Vec<u8>> {
    let mut start = Vec::with_capacity(BLOCK);
    text.take(BLOCK as u64).read_to_end(&mut start)?;
    Ok(start)
}

fn search_stream(
    mut start: Vec<u8>,
    rest: impl Read,
    plan: &Plan,
    sink: &mut Sink,
) -> Result<Outcome> {
    let mut rest: Box<dyn Read> = Box::new(rest);
    if start.starts_with(gzip::MAGIC) {
        let packed = std::io::Cursor::new(start).chain(rest);
        rest = Box::new(Members::new(BufReader::with_capacity(BLOCK, packed)));
        start = read_start(&mut rest)?;
    }
    let Some(format) = Format::of(&start) else { return Ok(Outcome::Skipped) };
    let mut parser = Parser::new(format, plan, sink);
    parser.feed(&start);
    let fed = feed_stream(rest, &mut parser);
    // The matches before a failure are still matches.
    let outcome = parser.finish();
    fed.map(|()| outcome)
}

fn feed_stream(mut text: impl Read, parser: &mut Parser) -> Result<()> {
    let (mut buffer, mut unflushed) = (vec![0; BLOCK], 0);
    while parser.scanner.sink.wants_more() {
        match text.read(&mut buffer) {
            Ok(0) => break,
            Err(error) if error.kind() == std::io::ErrorKind::Interrupted => {}
            count => {
                let count = count?;
                parser.feed(&buffer[..count]);
                unflushed += count as u64;
            }
        }
        if unflushed >= FLUSH_EVERY {
            parser.scanner.sink.flush();
            unflushed = 0;
        }
    }
    Ok(())
}

/// A range of a stored file's text.
struct Text<'a> {
    file: &'a StoredFile,
    range: Range<u64>,
    ahead: ReadAhead,
}

impl Read for Text<'_> {
    fn read(&mut self, out: &mut [u8]) -> std::io::Result<usize> {
        let count = self.range.end.saturating_sub(self.range.start).min(out.len() as u64);
        let piece = self.file.read_piece(self.range.start, count as usize)?;
        out[..piece.len()].copy_from_slice(&piece);
        self.file.read_ahead(&mut self.ahead, self.range.start, piece.len());
        self.range.start += piece.len() as u64;
        Ok(piece.len())
    }
}

/// The first block is always decoded. It tells the format, and its checksum shows that the file
/// lies among the sources that it was written with.
fn search_stored(file: &StoredFile, store: &Arc<OpenStore>, sink: &mut Sink) -> Result<Outcome> {
    let mut text = Text { file, range: 0..file.size(), ahead: ReadAhead::default() };
    let start = read_start(&mut text)?;
    match Format::of(&start) {
        Some(format @ (Format::Fasta | Format::Gff))
            if !store.plan.query.verify && file.size() > BLOCK as u64 =>
        {
            let mut parser = Parser::new(format, &store.plan, sink);
            let fed = feed_segments(file, store, &mut parser);
            let outcome = parser.finish();
            fed.map(|()| outcome)
        }
        _ => search_stream(start, text, &store.plan, sink),
    }
}

/// A segment, which the first thread that gets to it narrows.
struct Pending {
    stored: StoredSegment,
    narrowed: OnceLock<Option<Narrowed>>,
}

impl Pending {
    /// After an error the segment is decoded, which fails only if a read would.
    fn narrowed(&self, store: &OpenStore) -> Option<&Narrowed> {
        let narrow = || {
            Narrowed::new(store, &self.stored)
                .inspect_err(|error| log::debug!("cannot follow the spans: {error}"))
        };
        self.narrowed.get_or_init(|| narrow().ok().flatten()).as_ref()
    }
}

fn feed_segments(file: &StoredFile, store: &Arc<OpenStore>, parser: &mut Parser) -> Result<()> {
    let threads = store.plan.budget.threads;
    let (size, segment_size) = (file.size(), file.segment_size());
    let ahead = if size >= LARGE_FILE && threads > 1 { 2 * threads } else { 0 };
    let (mut segments, mut queue, mut fed) = (file.segments(), VecDeque::new(), 0);
    let mut text = Text { file, range: 0..0, ahead: ReadAhead::default() };
    let mut decode = |from: u64, to: u64, parser: &mut Parser| {
        text.range = from..to;
        if from < to { feed_stream(&mut text, parser) } else { Ok(()) }
    };
    while parser.scanner.sink.wants_more() {
        while queue.len() <= ahead
            && let Some(stored) = segments.next()
        {
            let pending = Arc::new(Pending { stored: stored?, narrowed: OnceLock::new() });
            if !queue.is_empty() {
                let (pending, owner) = (Arc::downgrade(&pending), store.clone());
                store.helpers.offer(move |()| {
                    if let Some(pending) = pending.upgrade() {
                        pending.narrowed(&owner);
                    }
                });
            }
            queue.push_back(pending);
        }
        let Some(pending) = queue.pop_front() else { return decode(fed, size, parser) };
        let start = pending.stored.number.0.saturating_mul(segment_size).min(size);
        let end = start.saturating_add(pending.stored.length);
        // Before it there may be a hole.
        decode(fed, start, parser)?;
        match pending.narrowed(store).filter(|_| end <= size) {
            Some(narrowed) => {
                log::debug!("following the spans from byte {start}");
                narrowed.feed(store, &pending.stored, parser)?;
            }
            None => decode(start, end.min(size), parser)?,
        }
        if fed / FLUSH_EVERY < end / FLUSH_EVERY {
            parser.scanner.sink.flush();
        }
        fed = end;
    }
    Ok(())
}
