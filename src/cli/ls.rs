//! `folcafs ls`

use std::io::{self, BufWriter, Write};
use std::path::PathBuf;

use rustix::fs::FileType;
use serde_json::Value;

use super::Outcome;
use super::words::path_as_json;
use crate::error::{At, Error, ErrorKind, Escaped, Result};
use crate::format::Attributes;
use crate::ops::tree::{Entry, Listed, Readers, Selection, Text, is_in_store};
use crate::store::pack::PackPath;

/// List all that a pack or a store holds, without a mount
#[derive(clap::Args)]
#[command(
    after_long_help = "Each line has a path from PATH on, with a slash after a directory. Bytes that do not print are escaped.
-l puts the mode, owner, group, size and modification time (UTC) before it.

--json prints one array. The keys of each entry are path, type, size, mode, uid, gid, mtime (in seconds
since 1970) and mtime_nsec, and for a symbolic link target. A path that is not UTF-8 also has path_hex.

Examples:
  folcafs ls lab.folcapack
  folcafs ls -l lab.folcapack/human
  folcafs ls --json /backing"
)]
pub struct Arguments {
    /// A pack, a backing directory or a mountpoint, or a path in one of them
    path: PathBuf,
    /// Show modes, owners, sizes and times
    #[arg(short, long)]
    long: bool,
    /// Print one JSON array
    #[arg(long)]
    json: bool,
}

/// What `ls -l` and `--json` call a type.
fn type_names(kind: FileType) -> (char, &'static str) {
    match kind {
        FileType::RegularFile => ('-', "file"),
        FileType::Directory => ('d', "directory"),
        FileType::Symlink => ('l', "symlink"),
        FileType::Fifo => ('p', "fifo"),
        FileType::Socket => ('s', "socket"),
        FileType::CharacterDevice => ('c', "character device"),
        FileType::BlockDevice => ('b', "block device"),
        FileType::Unknown => ('?', "unknown"),
    }
}

fn mode_letters(attributes: &Attributes) -> String {
    let has = |bit: u32| attributes.mode & bit != 0;
    let mut letters = String::from(type_names(attributes.kind()).0);
    for (shift, special_bit, special) in [(6, 0o4000, 's'), (3, 0o2000, 's'), (0, 0o1000, 't')] {
        letters.push(if has(4 << shift) { 'r' } else { '-' });
        letters.push(if has(2 << shift) { 'w' } else { '-' });
        letters.push(match (has(special_bit), has(1 << shift)) {
            (true, true) => special,
            (true, false) => special.to_ascii_uppercase(),
            (false, true) => 'x',
            (false, false) => '-',
        });
    }
    letters
}

/// A time that no calendar has is shown in seconds.
fn date(seconds: i64) -> String {
    let time = jiff::Timestamp::from_second(seconds);
    time.map_or_else(|_| seconds.to_string(), |time| time.strftime("%Y-%m-%d %H:%M").to_string())
}

fn size(entry: &Entry) -> u64 {
    entry.text.as_ref().map_or(entry.target.as_os_str().len() as u64, Text::source_size)
}

fn short_line(listed: &Listed) -> String {
    format!("{}{}", Escaped(&listed.path), if listed.kind().is_dir() { "/" } else { "" })
}

fn long_line(listed: &Listed) -> Result<String> {
    let entry = listed.open()?;
    let Attributes { uid, gid, modified, .. } = entry.attributes;
    let mode = mode_letters(&entry.attributes);
    let date = date(modified.tv_sec);
    let line =
        format!("{mode} {uid:>5} {gid:>5} {:>12} {date} {}", size(&entry), short_line(listed));
    Ok(if listed.kind().is_symlink() {
        format!("{line} -> {}", Escaped(&entry.target))
    } else {
        line
    })
}

fn as_json(entry: &Entry) -> Value {
    let attributes = &entry.attributes;
    let mut object = path_as_json(&entry.path);
    object["type"] = type_names(attributes.kind()).1.into();
    object["size"] = size(entry).into();
    object["mode"] = (attributes.mode & 0o7777).into();
    object["uid"] = attributes.uid.into();
    object["gid"] = attributes.gid.into();
    object["mtime"] = attributes.modified.tv_sec.into();
    object["mtime_nsec"] = attributes.modified.tv_nsec.into();
    if attributes.kind().is_symlink() {
        object["target"] = entry.target.to_string_lossy().into();
    }
    object
}

impl Arguments {
    pub(super) fn run(self) -> Result<Outcome> {
        self.require_listable().at(&self.path)?;
        let sources = std::slice::from_ref(&self.path);
        let selection = Selection { sources, takes_contents: true, ..Selection::default() };
        let mut out = BufWriter::new(io::stdout().lock());
        let mut outcome = Outcome::Done;
        let mut is_first = true;
        for listed in selection.list(Readers::with_default_memory()?) {
            match listed.and_then(|listed| self.line(&listed)) {
                Ok(line) if self.json => {
                    let before = if std::mem::take(&mut is_first) { "[" } else { "," };
                    write!(out, "{before}\n{line}").at("standard output")?;
                }
                Ok(line) => writeln!(out, "{line}").at("standard output")?,
                Err(error) => {
                    super::report(&error);
                    outcome = Outcome::Failed;
                }
            }
        }
        // A list that could not be read must not look like an empty one.
        if self.json && (!is_first || outcome == Outcome::Done) {
            writeln!(out, "{}", if is_first { "[]" } else { "\n]" }).at("standard output")?;
        }
        out.flush().at("standard output")?;
        Ok(outcome)
    }

    fn require_listable(&self) -> Result<()> {
        let is_listable = PackPath::of(&self.path)?.is_some()
            || is_in_store(&self.path)?
            || crate::mount_table::mount_of(&self.path.canonicalize()?)?.is_some();
        if is_listable { Ok(()) } else { Err(Error::new(ErrorKind::Io, "not a pack or a store")) }
    }

    fn line(&self, listed: &Listed) -> Result<String> {
        if self.json {
            Ok(as_json(&listed.open()?).to_string())
        } else if self.long {
            long_line(listed)
        } else {
            Ok(short_line(listed))
        }
    }
}
