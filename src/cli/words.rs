//! Counts and sizes as the commands print them.

use indicatif::HumanBytes;

use crate::ops::entries::Tally;

pub fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// The last line of an import or an export.
pub fn summary(tally: &Tally, verb: &str) -> String {
    let done = format!("{} {verb} ({})", counted(tally.copied, "file"), HumanBytes(tally.bytes));
    let rest = [(tally.present, "there already"), (tally.failed, "failed")]
        .into_iter()
        .filter(|&(count, _)| count > 0)
        .map(|(count, what)| format!("{count} {what}"));
    std::iter::once(done).chain(rest).collect::<Vec<_>>().join(", ")
}
