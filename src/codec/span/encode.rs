//! Encodes one segment: splits its text, and then seeds, aligns and codes each stream of symbols.

use super::align::{SourceReader, assemble, search};
use super::decode::Resolver;
use super::seed::{Finder, NewRules, drop_poor_leaves};
use super::sources::Sources;
use super::stored::head::Head;
use super::stored::recipe::{Recipe, Source};
use super::stored::{edits, literals};
use crate::codec::entropy::range;
use crate::codec::layout::{Alphabet, Splitter};
use crate::error::Result;
use crate::ids::{Address, FileKey, SymbolPosition};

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
        let (mut split, mut coder) = (self.splitter.split(text)?, range::Encoder::default());
        let (mut tables, mut body, mut source_files) = (Vec::new(), Vec::new(), Vec::new());
        split.shape.code(&mut coder)?;
        self.finder.new_rules.clear();
        for (alphabet, breaks) in split.shape.streams() {
            let symbols = split.symbols(alphabet);
            let recipe = match sources {
                Some(sources) => find_recipe(&mut self.finder, symbols, alphabet, &breaks, sources),
                None => Recipe::of_literals(symbols.len() as u32),
            };
            edits::write(&mut coder, &recipe, alphabet, &breaks)?;
            write_literals(&recipe, symbols, alphabet, &mut tables, &mut body);
            source_files.extend(recipe.source_files());
        }
        let head = Head {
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
        let (segment, mut resolver) = (sources.segment(address)?, Resolver::new(sources));
        self.finder.new_rules.clear();
        for stream in &segment.streams {
            let mut symbols = vec![0; stream.recipe.length as usize];
            resolver.read_symbols(address, stream.alphabet, SymbolPosition(0), &mut symbols)?;
            seed(&mut self.finder, &symbols, stream.alphabet, sources);
        }
        self.finder.new_rules.insert_into(sources.rule_index(), address);
        Ok(())
    }
}

fn seed(finder: &mut Finder, symbols: &[u8], alphabet: Alphabet, sources: &dyn Sources) {
    finder.find(symbols, alphabet, sources.rule_index(), sources.salt(), sources.file());
}

fn find_recipe(
    finder: &mut Finder,
    symbols: &[u8],
    alphabet: Alphabet,
    breaks: &[u32],
    sources: &dyn Sources,
) -> Recipe {
    seed(finder, symbols, alphabet, sources);
    drop_poor_leaves(&mut finder.leaves, symbols.len(), alphabet);
    let mut reader = SourceReader::new(symbols, alphabet, sources);
    let (spans, patches) = search(&mut reader, &finder.leaves, &finder.relatives, breaks);
    assemble(&spans, &patches, &reader.addresses, symbols.len() as u32, sources.file())
}

fn write_literals(
    recipe: &Recipe,
    symbols: &[u8],
    alphabet: Alphabet,
    table: &mut Vec<u8>,
    body: &mut Vec<u8>,
) {
    let pieces = recipe.pieces().filter(|(diagonal, _)| diagonal.source == Source::LITERALS);
    let pieces: Vec<&[u8]> =
        pieces.map(|(_, text)| &symbols[text.start as usize..text.end as usize]).collect();
    match pieces[..] {
        [only] => literals::write(only, alphabet, table, body),
        _ => literals::write(&pieces.concat(), alphabet, table, body),
    }
}
