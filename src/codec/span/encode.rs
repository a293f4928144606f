//! Encodes one segment: splits its text, and then seeds, aligns and codes each stream of symbols.

use super::align::{SourceReader, assemble, round_ends, search};
use super::effort::Effort;
use super::restore::{Restoration, for_each_stream, restore_relatives};
use super::seed::{Finder, NewRules, Samples, drop_poor_leaves, elect};
use super::sources::Sources;
use super::stored::head::Head;
use super::stored::recipe::{Recipe, Source};
use super::stored::{edits, literals};
use crate::codec::Form;
use crate::codec::entropy::range;
use crate::codec::layout::{Alphabet, Splitter};
use crate::error::Result;
use crate::ids::{Address, FileKey};

/// A coded segment.
pub struct Encoded {
    /// It starts with its method byte.
    pub head: Vec<u8>,
    pub body: Vec<u8>,
    /// The other files that it draws on.
    pub source_files: Vec<FileKey>,
}

/// Encodes segments. It keeps a few megabytes of buffers from one to the next.
#[derive(Default)]
pub struct Encoder {
    splitter: Splitter,
    finder: Finder,
}

impl Encoder {
    /// Encodes 1 to `MAX_TEXT` bytes. Without `sources` it uses literals alone.
    pub fn encode(&mut self, text: &[u8], sources: Option<&dyn Sources>) -> Result<Encoded> {
        let mut split = self.splitter.split(text)?;
        let mut coder = range::Encoder::default();
        let mut tables = Vec::new();
        let mut body = Vec::new();
        let mut source_files = Vec::new();
        split.shape.code(&mut coder, Form::Second)?;
        self.finder.new_rules.clear();
        let effort = sources.map_or(Effort::Usual, Sources::effort);
        for (alphabet, breaks) in split.shape.streams() {
            let symbols = split.symbols(alphabet);
            let recipe = match sources {
                Some(sources) => find_recipe(&mut self.finder, symbols, alphabet, &breaks, sources),
                None => Recipe::of_literals(symbols.len() as u32),
            };
            edits::write(&mut coder, &recipe, alphabet, &breaks)?;
            write_literals(&recipe, symbols, alphabet, effort, &mut tables, &mut body);
            source_files.extend(recipe.source_files());
        }
        let head = Head {
            form: Form::Second,
            kind: split.shape.kind(),
            text_length: text.len(),
            checksums: &Head::checksums_of(text),
            sections: split.sections,
            coded: &coder.finish(),
            literals: &tables,
        };
        source_files.sort_unstable();
        source_files.dedup();
        Ok(Encoded { head: head.to_bytes(), body, source_files })
    }

    /// What the segment that was last encoded adds to the rule index, once it is stored.
    pub fn new_rules(&self) -> &NewRules {
        &self.finder.new_rules
    }

    /// Enters a stored segment into the rule index, as encoding it did.
    pub fn reindex(&mut self, address: Address, sources: &dyn Sources) -> Result<()> {
        self.finder.new_rules.clear();
        for_each_stream(address, sources, |stream, symbols| {
            seed(&mut self.finder, symbols, stream.alphabet, sources.unit_of(address), sources);
        })?;
        self.finder.new_rules.insert_into(sources.rule_index(), address);
        Ok(())
    }
}

/// Finds the leaves and new rules of `symbols`, which belong to `unit`. Gives their relatives and
/// samples, if they have any.
fn seed(
    finder: &mut Finder,
    symbols: &[u8],
    alphabet: Alphabet,
    unit: FileKey,
    sources: &dyn Sources,
) -> Option<(Vec<FileKey>, Samples)> {
    let earlier = finder.new_rules.mark();
    let find = |finder: &mut Finder| {
        finder.new_rules.rewind(earlier);
        finder.find(symbols, alphabet, sources.rule_index(), sources.salt(), sources.effort());
    };
    find(finder);
    let mut restoration = restore_relatives(&finder.leaves, symbols.len(), sources);
    if restoration == Restoration::Done {
        find(finder);
        // The rules that came back may tell of closer relatives, whose samples are wanted.
        restoration = restore_relatives(&finder.leaves, symbols.len(), sources);
    }
    finder.new_rules.is_thinned |= restoration == Restoration::Skipped;
    let relatives = elect(&finder.leaves, symbols.len(), sources);
    if alphabet == Alphabet::Bytes || relatives.is_empty() {
        return None;
    }
    let samples = Samples::of(&finder.words, alphabet);
    finder.new_rules.extend(samples.entries(unit));
    Some((relatives, samples))
}

fn find_recipe(
    finder: &mut Finder,
    symbols: &[u8],
    alphabet: Alphabet,
    breaks: &[u32],
    sources: &dyn Sources,
) -> Recipe {
    let mut relatives = Vec::new();
    if let Some((files, samples)) = seed(finder, symbols, alphabet, sources.unit(), sources) {
        for file in files {
            relatives.push(samples.find_in(file, alphabet, sources));
        }
    }
    drop_poor_leaves(&mut finder.leaves, symbols.len(), alphabet, sources);
    let mut reader = SourceReader::new(symbols, alphabet, sources);
    let is_crowded = sources.rule_index().read().is_crowded();
    let (mut spans, patches) =
        search(&mut reader, &finder.leaves, &relatives, breaks, sources.effort(), is_crowded);
    round_ends(&mut spans, &patches, breaks, &mut reader);
    assemble(&spans, &patches, &reader.addresses, symbols.len() as u32, sources.file())
}

fn write_literals(
    recipe: &Recipe,
    symbols: &[u8],
    alphabet: Alphabet,
    effort: Effort,
    table: &mut Vec<u8>,
    body: &mut Vec<u8>,
) {
    let spans = recipe.placed_spans().filter(|(diagonal, _)| diagonal.source == Source::LITERALS);
    let spans: Vec<&[u8]> =
        spans.map(|(_, text)| &symbols[text.start as usize..text.end as usize]).collect();
    match spans[..] {
        [only] => literals::write(only, alphabet, effort, table, body),
        _ => literals::write(&spans.concat(), alphabet, effort, table, body),
    }
}
