//! Runs the six steps on one segment.

use std::ops::Range;

use super::assemble::assemble;
use super::fasta::{self, Split};
use super::leaves::{Finder, NewRules};
use super::recipe::{Recipe, Source};
use super::resolve::Resolver;
use super::search::{Texts, search};
use super::segment::Sections;
use super::worth::drop_poor_leaves;
use super::{Alphabet, Sources, edits, literals, range};
use crate::error::Result;
use crate::ids::Address;
use crate::ids::FileKey;

/// A coded segment.
pub struct Encoded {
    pub head: Vec<u8>,
    pub body: Vec<u8>,
    /// The other files that it draws on.
    pub source_files: Vec<FileKey>,
}

/// Encodes segments. It keeps a few megabytes of buffers from one to the next.
#[derive(Default)]
pub struct Encoder {
    codes: Vec<u8>,
    finder: Finder,
}

impl Encoder {
    /// Encodes 1 to [`MAX_TEXT`](super::MAX_TEXT) bytes. Without a `library` it uses literals alone.
    pub fn encode(&mut self, text: &[u8], library: Option<&dyn Sources>) -> Result<Encoded> {
        let split = split(text, &mut self.codes);
        let (alphabet, symbols) = symbols(text, &self.codes, split.as_ref());
        let breaks =
            split.as_ref().map_or_else(|| vec![text.len() as u32], |split| split.shape.breaks());
        let mut recipe = Recipe::default();
        if let Some(library) = library {
            self.finder.find(
                symbols,
                alphabet,
                library.rule_index(),
                library.salt(),
                library.file(),
            );
            drop_poor_leaves(&mut self.finder.leaves, symbols.len());
            let mut texts = Texts::new(symbols, alphabet, library);
            let (spans, patches) =
                search(&mut texts, &self.finder.leaves, &self.finder.relatives, &breaks);
            recipe =
                assemble(&spans, &patches, &texts.addresses, symbols.len() as u32, library.file());
        } else {
            self.finder.new_rules = NewRules::default();
            recipe.take_literals(symbols.len() as u32);
        }

        let mut coder = range::Encoder::default();
        let (spelling, titles) = match split {
            Some(mut split) => {
                split.shape.code(&mut coder)?;
                split.into_sections()?
            }
            None => Default::default(),
        };
        edits::write(&mut coder, &recipe, alphabet, &breaks)?;
        let (checksums, coded) = (Sections::checksums_of(text), coder.finish());
        let (mut head, mut body) = (Vec::new(), Vec::new());
        Sections {
            alphabet,
            text_length: text.len(),
            checksums: &checksums,
            spelling: &spelling,
            titles: &titles,
            coded: &coded,
        }
        .write(&mut head);

        let pieces = recipe.pieces().filter(|(diagonal, _)| diagonal.source == Source::LITERALS);
        let pieces: Vec<&[u8]> = pieces
            .map(|(_, Range { start, end })| &symbols[start as usize..end as usize])
            .collect();
        match pieces[..] {
            [only] => literals::write(only, alphabet, &mut head, &mut body),
            _ => literals::write(&pieces.concat(), alphabet, &mut head, &mut body),
        }
        let mut source_files: Vec<FileKey> = recipe.source_files().collect();
        source_files.sort_unstable();
        source_files.dedup();
        Ok(Encoded { head, body, source_files })
    }

    /// What the dictionary should learn from the segment that was last encoded.
    pub fn new_rules(&self) -> &NewRules {
        &self.finder.new_rules
    }

    /// Teaches the dictionary a stored segment, as encoding it did.
    pub fn reindex(&mut self, address: Address, library: &dyn Sources) -> Result<()> {
        let segment = library.segment(address)?;
        self.codes.resize(self.codes.len().max(segment.recipe.length as usize), 0);
        let symbols = &mut self.codes[..segment.recipe.length as usize];
        Resolver::new(library).read_symbols(address, 0, symbols)?;
        self.finder.find(
            symbols,
            segment.alphabet,
            library.rule_index(),
            library.salt(),
            library.file(),
        );
        self.finder.new_rules.insert_into(library.rule_index(), address);
        Ok(())
    }
}

fn split(text: &[u8], codes: &mut Vec<u8>) -> Option<Split> {
    codes.resize(codes.len().max(text.len()), 0);
    fasta::split(text, codes)
}

fn symbols<'a>(text: &'a [u8], codes: &'a [u8], split: Option<&Split>) -> (Alphabet, &'a [u8]) {
    split.map_or((Alphabet::Bytes, text), |split| (Alphabet::Bases, &codes[..split.base_count]))
}
