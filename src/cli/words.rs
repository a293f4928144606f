//! Counts, sizes and paths as the commands print them.

use std::fmt::Write;
use std::path::Path;

use indicatif::HumanBytes;
use serde_json::{Value, json};

use crate::error::Escaped;
use crate::ops::entries::Tally;
use crate::ops::stats::Unsaved;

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

/// What such a command says beside it: of files that saved nothing, and of those left out.
pub fn remarks(tally: &Tally, unsaved: Unsaved) -> impl Iterator<Item = String> {
    let unsaved = (unsaved.files > 0).then(|| unsaved.to_string());
    let foreign = tally.foreign.example.as_ref().map(|example| {
        let files = counted(tally.foreign.count, "ordinary file");
        format!("left out {files} in the backing directory, such as {}", Escaped(example))
    });
    unsaved.into_iter().chain(foreign)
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
