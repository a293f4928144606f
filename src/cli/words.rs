//! Counts, sizes and paths as the commands print them.

use std::fmt::Write;
use std::path::Path;

use indicatif::HumanBytes;
use serde_json::{Value, json};

use crate::error::Escaped;
use crate::ops::entries::Tally;

pub fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// The last line of a command that copies a tree.
pub fn summary(tally: &Tally, verb: &str) -> String {
    let done = format!("{} {verb} ({})", counted(tally.copied, "file"), HumanBytes(tally.bytes));
    let rest = [(tally.present, "there already"), (tally.failed, "failed")]
        .into_iter()
        .filter(|&(count, _)| count > 0)
        .map(|(count, what)| format!("{count} {what}"));
    std::iter::once(done).chain(rest).collect::<Vec<_>>().join(", ")
}

/// What such a command says beside it: of files that stayed compressed, and of those left out.
pub fn remarks(tally: &Tally, left_packed: u64) -> impl Iterator<Item = String> {
    let packed = (left_packed > 0).then(|| {
        let files = counted(left_packed, "file");
        format!("{files} went in still compressed, and can share nothing; --extract stores the content, as --decompress does for gzip and zstd")
    });
    let foreign = tally.foreign.example.as_ref().map(|example| {
        let files = counted(tally.foreign.count, "ordinary file");
        format!("left out {files} in the backing directory, such as {}", Escaped(example))
    });
    packed.into_iter().chain(foreign)
}

/// An object with the key `path`, and with `path_hex` if that is not UTF-8.
pub fn path_as_json(path: &Path) -> Value {
    if let Some(text) = path.to_str() {
        return json!({ "path": text });
    }
    let bytes = path.as_os_str().as_encoded_bytes();
    let mut text = String::new();
    for chunk in bytes.utf8_chunks() {
        text += chunk.valid();
        for byte in chunk.invalid() {
            let _ = write!(text, "{}{byte:02x}", char::REPLACEMENT_CHARACTER);
        }
    }
    let mut hex = String::new();
    for byte in bytes {
        let _ = write!(hex, "{byte:02x}");
    }
    json!({ "path": text, "path_hex": hex })
}
