//! The dictionary's file in the cache directory. It holds the rules that are worth most, and
//! anything wrong with it means a rebuild.

use std::collections::VecDeque;
use std::fs::{DirBuilder, File};
use std::hash::Hasher;
use std::io::{self, BufReader, BufWriter, Read, Write};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use twox_hash::XxHash3_64;

use crate::error::{At, Error, Result};
use crate::folca::rule_index::{Bucket, RuleIndex};
use crate::ids::{Address, FileKey, FileNumber, RecordOffset};
use crate::store::backing::Backing;
use crate::store::pins::Pins;
use crate::store::settings::Share;

/// Changes whenever words, rules or entries are named otherwise.
const MAGIC: u64 = u64::from_le_bytes(*b"FOLCADC4");
const BUFFER: usize = 256 << 10;
const MAX_LIST: u64 = 1 << 24;

/// Where the dictionary of a store is kept. Copies of a store go their own ways, so the path counts.
pub fn cache_file(directory: &Path, backing: &Backing) -> PathBuf {
    directory.join(format!(
        "{:016x}.dictionary",
        XxHash3_64::oneshot(backing.path.as_os_str().as_bytes())
    ))
}

/// The files that the dictionary has yet to index.
#[derive(Default)]
pub struct Backlog {
    pub files: VecDeque<FileNumber>,
    /// Those that changed hands, by their new owner.
    pub handed_over: Vec<(u32, FileNumber)>,
}

/// The dictionary's file for one store.
pub struct CacheFile<'a> {
    pub backing: &'a Backing,
    pub pins: &'a Pins,
    pub share: Share,
    pub directory: Option<&'a Path>,
}

/// Hashes what passes through it.
struct Hashed<T>(T, XxHash3_64);

impl<T: Write> Write for Hashed<T> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes).inspect(|&count| self.1.write(&bytes[..count]))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

impl<T: Read> Read for Hashed<T> {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        self.0.read(bytes).inspect(|&count| self.1.write(&bytes[..count]))
    }
}

fn write_list(out: &mut impl Write, values: impl Iterator<Item = u64>) -> io::Result<()> {
    let values: Vec<u64> = values.collect();
    out.write_all(&(values.len() as u64).to_ne_bytes())?;
    out.write_all(bytemuck::cast_slice(&values))
}

fn read_list(input: &mut impl Read) -> io::Result<Vec<u64>> {
    let mut next = || {
        let mut bytes = [0; 8];
        input.read_exact(&mut bytes).map(|()| u64::from_ne_bytes(bytes))
    };
    (0..next()?.min(MAX_LIST)).map(|_| next()).collect()
}

impl CacheFile<'_> {
    fn path(&self) -> Result<PathBuf> {
        let directory = self
            .directory
            .ok_or_else(|| Error::usage("there is no cache directory; give --cache-dir"))?;
        Ok(cache_file(directory, self.backing))
    }

    fn identity(&self) -> [u64; 3] {
        [MAGIC, self.backing.id, self.share as u64]
    }

    pub fn save(&self, rules: &mut RuleIndex, backlog: &Backlog) -> Result<()> {
        let path = self.path()?;
        rules.keep_files(|file| file.number().is_some());
        let write = || {
            let directory = path.parent().unwrap_or(&path);
            DirBuilder::new().recursive(true).mode(0o700).create(directory)?;
            let file = tempfile::Builder::new().prefix("unfinished-").tempfile_in(directory)?;
            let mut out = BufWriter::with_capacity(BUFFER, Hashed(file, XxHash3_64::new()));
            let geometry = rules.geometry().into_iter().chain([self.pins.next_number()?.0]);
            let packed =
                |&(owner, number): &(u32, FileNumber)| u64::from(owner) << 32 | u64::from(number.0);
            write_list(&mut out, self.identity().into_iter())?;
            write_list(&mut out, geometry.map(u64::from))?;
            write_list(&mut out, backlog.files.iter().map(|number| number.0.into()))?;
            write_list(&mut out, backlog.handed_over.iter().map(packed))?;
            write_list(
                &mut out,
                rules.slots().iter().flat_map(|slot| [slot.file.0, slot.offset.0]),
            )?;
            let width = RuleIndex::entry_bytes(rules.slots().len());
            let thinned = rules.save(|bucket| {
                out.write_all(&[bucket.len() as u8])?;
                bucket.iter().try_for_each(|entry| out.write_all(&entry.to_le_bytes()[..width]))
            })?;
            write_list(&mut out, thinned.into_iter())?;
            let Hashed(mut file, hash) =
                out.into_inner().map_err(io::IntoInnerError::into_error)?;
            file.write_all(&hash.finish().to_le_bytes())?;
            file.persist(&path).map_err(io::Error::from)?;
            Ok::<_, Error>(())
        };
        write().at(&path)
    }

    /// The saved dictionary or an empty one. The files that it lacks go into the `backlog`.
    pub fn load(&self, budget: usize, backlog: &mut Backlog) -> Result<RuleIndex> {
        let numbers = self.pins.links.all_numbers()?;
        let next_number = self.pins.next_number()?;
        let saved = self.path().and_then(|path| {
            let saved = File::open(&path).and_then(|file| read(&file, self.identity(), budget));
            let is_ahead = saved.as_ref().is_ok_and(|saved| saved.next_number > next_number);
            if is_ahead { Err(io::Error::other("it is newer than the store")) } else { saved }
                .at(path)
        });
        let mut saved = match saved {
            Ok(saved) => saved,
            Err(error) => {
                log::info!("starting with an empty dictionary: {error}");
                backlog.files.extend(numbers);
                return Ok(RuleIndex::new(budget)?);
            }
        };
        saved.rules.keep_files(|file| {
            file.number().is_some_and(|number| numbers.binary_search(&number).is_ok())
        });
        backlog.files.extend(saved.backlog.iter().map(|&number| FileNumber(number as u32)));
        backlog.files.extend(numbers.iter().filter(|&&number| number >= saved.next_number));
        let unpacked = |&both: &u64| ((both >> 32) as u32, FileNumber(both as u32));
        backlog.handed_over.extend(saved.handed_over.iter().map(unpacked));
        Ok(saved.rules)
    }
}

/// What a saved dictionary holds beside its table.
struct Saved {
    rules: RuleIndex,
    /// The first number that it has not seen.
    next_number: FileNumber,
    backlog: Vec<u64>,
    handed_over: Vec<u64>,
}

fn read(file: &File, identity: [u64; 3], budget: usize) -> io::Result<Saved> {
    let content = file.metadata()?.len().saturating_sub(8);
    let mut input = BufReader::with_capacity(BUFFER, Hashed(file.take(content), XxHash3_64::new()));
    if read_list(&mut input)? != identity {
        return Err(io::Error::other("it belongs to another store, version or --share"));
    }
    let [first_bits, bits, next_number] = read_list(&mut input)?[..] else {
        return Err(io::Error::other("it is damaged"));
    };
    let backlog = read_list(&mut input)?;
    let handed_over = read_list(&mut input)?;
    let slots: Vec<_> = read_list(&mut input)?
        .as_chunks()
        .0
        .iter()
        .map(|&[file, offset]| Address { file: FileKey(file), offset: RecordOffset(offset) })
        .collect();
    let mut rules = RuleIndex::new(budget)?;
    let width = RuleIndex::entry_bytes(slots.len());
    rules.restore([first_bits as u32, bits as u32], slots, || {
        let mut count = [0];
        let mut bucket = Bucket::default();
        input.read_exact(&mut count)?;
        for entry in bucket.iter_mut().take(count[0].into()) {
            let mut bytes = [0; 8];
            input.read_exact(&mut bytes[..width])?;
            *entry = u64::from_le_bytes(bytes);
        }
        Ok(bucket)
    })?;
    rules.note_thinned(&read_list(&mut input)?);
    let mut expected = [0; 8];
    std::os::unix::fs::FileExt::read_exact_at(file, &mut expected, content)?;
    if input.get_ref().1.finish() != u64::from_le_bytes(expected) && !cfg!(fuzzing) {
        return Err(io::Error::other("it fails its checksum"));
    }
    Ok(Saved { rules, next_number: FileNumber(next_number as u32), backlog, handed_over })
}

/// The table in a saved dictionary of any store.
#[cfg(any(fuzzing, test))]
pub fn saved_rules(mut file: &File, budget: usize) -> io::Result<RuleIndex> {
    let identity = read_list(&mut file)?.try_into().unwrap_or_default();
    io::Seek::rewind(&mut file)?;
    read(file, identity, budget).map(|saved| saved.rules)
}
