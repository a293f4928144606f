//! What FOLCA's rules earn over looking up words alone.

use std::path::{Path, PathBuf};

use crate::measure::{children_seconds, grouped, medians, table};
use crate::support::{TestStore, succeed};

/// The stored bytes and the processor seconds of an import on one thread.
fn import(directory: &Path, is_words_only: bool) -> [f64; 2] {
    let (store, before) = (TestStore::new(), children_seconds());
    let mut command = store.command("import");
    command.args(["--threads", "1"]).arg(directory).arg(&store.backing);
    succeed(command.envs(is_words_only.then_some(("FOLCAFS_WORDS_ONLY", "1"))));
    [store.stored_bytes() as f64, children_seconds() - before]
}

pub fn run(directories: &[PathBuf]) {
    table(&["Set", "With rules, bytes", "Words alone", "With rules, processor s", "Words alone"]);
    for directory in directories {
        let [bytes, seconds, word_bytes, word_seconds] = medians(|| {
            let both = [false, true].map(|is_words_only| import(directory, is_words_only));
            both.as_flattened().try_into().unwrap()
        });
        println!(
            "| {} | {} | {:+.1}% | {seconds:.2} | {:+.0}% |",
            directory.file_name().unwrap_or_default().display(),
            grouped(bytes as u64),
            100.0 * (word_bytes / bytes - 1.0),
            100.0 * (word_seconds / seconds - 1.0),
        );
    }
}
