//! A file on a server, as chunks in a bounded cache.
//!
//! A read that misses fetches what it needs, and as much again as lies cached just before it. So a
//! seek costs little, and a reader that goes on in order soon has several requests side by side.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use super::http::{CONNECTIONS, Client, failed};
use super::server::{Answer, Server};
use crate::error::{Error, Result};
use crate::format::{MAX_SIZE, ReadAt};
use crate::store::cache::Cache;
use crate::system::locks::Mutex;
use crate::url::Url;

const CHUNK: u64 = 256 << 10;
const CHUNKS_PER_REQUEST: u64 = 4;
/// Up to this length, round trips cost more than bytes do, so every request is a full one.
const SHORT_FILE: u64 = 16 << 20;
/// A pack's header lies within so many bytes, and tells it from every other pack.
const HEAD_BYTES: usize = 512;

/// Whoever puts one into the cache fills it, and the others wait.
type Chunk = Arc<OnceLock<Result<Vec<u8>>>>;

/// Connections and a cache, for any number of files.
pub struct Network {
    client: OnceLock<Result<Arc<Client>>>,
    /// By the number of the file, and that of the chunk.
    chunks: Cache<(u64, u64), Chunk>,
    /// The most chunks that are fetched before anyone asks for them.
    most_ahead: u64,
    files_opened: AtomicU64,
}

impl Network {
    /// The cache takes up to `bytes`. Nothing is set up before the first file is opened.
    pub fn new(bytes: usize) -> Arc<Self> {
        Arc::new(Self {
            client: OnceLock::new(),
            chunks: Cache::new(bytes),
            most_ahead: (bytes as u64 / CHUNK / 4).min(CONNECTIONS as u64 * CHUNKS_PER_REQUEST),
            files_opened: AtomicU64::new(0),
        })
    }

    /// Fetches the file's first chunk, which also tells its length.
    pub fn open(self: &Arc<Self>, url: Url) -> Result<Arc<dyn ReadAt>> {
        let client = self.client.get_or_init(|| Client::new().map(Arc::new)).clone()?;
        let server = Server::new(client, url)?;
        let Answer { bytes, file_length, tag } = server.fetch(&(0..CHUNK))?;
        if file_length > MAX_SIZE {
            return Err(failed("the server gives an impossible length"));
        }
        let file = RemoteFile {
            network: self.clone(),
            number: self.files_opened.fetch_add(1, Relaxed),
            server,
            length: file_length,
            head: bytes[..bytes.len().min(HEAD_BYTES)].to_vec(),
            tag: Mutex::new(tag),
        };
        self.chunks.put((file.number, 0), Arc::new(Ok(bytes).into()), CHUNK as usize);
        Ok(Arc::new(file))
    }
}

struct RemoteFile {
    network: Arc<Network>,
    number: u64,
    server: Server,
    length: u64,
    head: Vec<u8>,
    /// The last tag that was known to be this file's.
    tag: Mutex<Option<String>>,
}

/// Neighbouring chunks that one request is to fill.
struct Request<'a> {
    file: &'a RemoteFile,
    first: u64,
    chunks: Vec<Chunk>,
}

impl Request<'_> {
    fn end(&self) -> u64 {
        self.first + self.chunks.len() as u64
    }

    fn run(&self) {
        let range = self.first * CHUNK..self.file.length.min(self.end() * CHUNK);
        match self.file.fetch(&range) {
            Ok(bytes) => {
                for (chunk, bytes) in self.chunks.iter().zip(bytes.chunks(CHUNK as usize)) {
                    let _ = chunk.set(Ok(bytes.to_vec()));
                }
            }
            Err(error) => self.fail(&error),
        }
    }

    /// Those who wait get the error, and the next reader tries again.
    fn fail(&self, error: &Error) {
        for (index, chunk) in (self.first..).zip(&self.chunks) {
            if chunk.get().is_none() {
                self.file.network.chunks.remove(&(self.file.number, index));
                let _ = chunk.set(Err(error.clone()));
            }
        }
    }
}

impl Drop for Request<'_> {
    /// After a panic, nobody may be left waiting.
    fn drop(&mut self) {
        self.fail(&failed("the request was given up"));
    }
}

impl RemoteFile {
    fn fetch(&self, range: &Range<u64>) -> Result<Vec<u8>> {
        let answer = self.fetch_again(range)?;
        let has_new_tag = *self.tag.lock() != answer.tag;
        if has_new_tag {
            // A mirror, or an upload of the same bytes, has another tag too.
            if self.fetch_again(&(0..HEAD_BYTES as u64))?.bytes != self.head {
                return Err(replaced());
            }
            *self.tag.lock() = answer.tag;
        }
        Ok(answer.bytes)
    }

    /// A request after the first. Its errors must not read as if a file in the pack were missing.
    fn fetch_again(&self, range: &Range<u64>) -> Result<Answer> {
        match self.server.fetch(range) {
            Ok(answer) if answer.file_length == self.length => Ok(answer),
            Ok(_) => Err(replaced()),
            Err(error) if error.errno() == libc::ENOENT => {
                Err(failed("the pack was removed from the server during use"))
            }
            Err(error) => Err(failed(error.to_string())),
        }
    }

    fn cached(&self, index: u64) -> Option<Chunk> {
        self.network.chunks.get(&(self.number, index))
    }

    /// The chunks that are worth fetching together with `needed`.
    fn widen(&self, needed: &Range<u64>) -> Range<u64> {
        let before = (0..needed.start).rev().take(self.network.most_ahead as usize);
        let streak = before.take_while(|&index| self.cached(index).is_some()).count() as u64;
        let mut start = needed.start;
        let mut end = needed.end.max(start + streak);
        if self.length <= SHORT_FILE {
            start -= start % CHUNKS_PER_REQUEST;
            end = end.next_multiple_of(CHUNKS_PER_REQUEST);
        }
        start..end.min(self.length.div_ceil(CHUNK))
    }

    /// The chunks of `needed`, each filled or about to be filled by another thread.
    fn chunks(&self, needed: &Range<u64>) -> Vec<Chunk> {
        let cached: Option<Vec<Chunk>> = needed.clone().map(|index| self.cached(index)).collect();
        if let Some(chunks) = cached {
            return chunks;
        }
        let mut chunks = Vec::new();
        let mut requests: Vec<Request> = Vec::new();
        let first_missing = needed.clone().find(|&index| self.cached(index).is_none());
        let wide = self.widen(&(first_missing.unwrap_or(needed.start)..needed.end));
        for index in wide.start.min(needed.start)..wide.end {
            let (chunk, is_new) =
                self.network.chunks.get_or_default((self.number, index), CHUNK as usize);
            if needed.contains(&index) {
                chunks.push(chunk.clone());
            }
            match requests.last_mut() {
                _ if !is_new => {}
                Some(last) if last.end() == index && index - last.first < CHUNKS_PER_REQUEST => {
                    last.chunks.push(chunk);
                }
                _ => requests.push(Request { file: self, first: index, chunks: vec![chunk] }),
            }
        }
        requests.chunks(CONNECTIONS).for_each(run_side_by_side);
        chunks
    }
}

fn run_side_by_side(requests: &[Request]) {
    let Some((first, others)) = requests.split_first() else { return };
    std::thread::scope(|scope| {
        for request in others {
            let thread = std::thread::Builder::new().name("fetch".into());
            if thread.spawn_scoped(scope, || request.run()).is_err() {
                request.run();
            }
        }
        first.run();
    });
}

fn replaced() -> Error {
    failed("the pack was replaced on the server during use; open it again")
}

impl ReadAt for RemoteFile {
    fn length(&self) -> Result<u64> {
        Ok(self.length)
    }

    fn read_up_to(&self, offset: u64, count: usize) -> Result<Vec<u8>> {
        let end = offset.saturating_add(count as u64).min(self.length);
        if offset >= end {
            return Ok(Vec::new());
        }
        let needed = offset / CHUNK..end.div_ceil(CHUNK);
        let mut bytes = Vec::with_capacity((end - offset) as usize);
        for (index, chunk) in needed.clone().zip(self.chunks(&needed)) {
            let chunk = chunk.wait().as_ref().map_err(Error::clone)?;
            let start = index * CHUNK;
            let wanted = offset.saturating_sub(start) as usize..CHUNK.min(end - start) as usize;
            bytes.extend(&chunk[wanted]);
        }
        Ok(bytes)
    }
}
