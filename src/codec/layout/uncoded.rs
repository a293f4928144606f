//! A text's parts with the symbols in plain, so that tests and fuzzers reach a layout's reader
//! without going through spans and zstd.

use super::alphabet::Alphabet;
use super::join::Layout;
use super::shape::{Kind, Sections, Shape};
use super::split::Splitter;
use crate::codec::Form;
use crate::codec::entropy::range::{Decoder, Encoder};
use crate::codec::limits::{BLOCK, MAX_TEXT};
use crate::error::{Error, Result};
use crate::ids::SymbolPosition;
use crate::wire::{Put, Take};

/// The layout that `text` gets, and its parts.
pub fn split(text: &[u8]) -> Result<(Kind, Vec<u8>)> {
    let mut splitter = Splitter::default();
    let mut coder = Encoder::default();
    let mut parts = Vec::new();
    let mut split = splitter.split(text)?;
    split.shape.code(&mut coder, Form::Second)?;
    parts.put_number(text.len() as u64);
    let Sections { spelling, headers, gaps } = &split.sections;
    for section in [&coder.finish()[..], spelling, headers, gaps] {
        parts.put_section(section);
    }
    for (alphabet, _) in split.shape.streams() {
        parts.put_section(split.symbols(alphabet));
    }
    Ok((split.shape.kind(), parts))
}

/// The text that `parts` make up. No checksum covers it.
pub fn join(kind: Kind, mut parts: &[u8]) -> Result<Vec<u8>> {
    let length = parts.take_at_most(MAX_TEXT)?.max(1);
    let shape = Shape::read(&mut Decoder::new(parts.take_section()?), Form::Second, kind, length)?;
    let mut section = || parts.take_section();
    let sections = Sections {
        spelling: section()?.into(),
        headers: section()?.into(),
        gaps: section()?.into(),
    };
    let streams = shape.streams().into_iter().map(|(alphabet, _)| Ok((alphabet, section()?)));
    let streams = streams.collect::<Result<Vec<(Alphabet, &[u8])>>>()?;
    let mut fetch = |wanted, SymbolPosition(from), out: &mut [u8]| {
        let stream = streams.iter().find(|(alphabet, _)| *alphabet == wanted);
        let symbols =
            stream.and_then(|(_, symbols)| symbols.get(from as usize..)?.get(..out.len()));
        out.copy_from_slice(symbols.ok_or_else(|| Error::damaged("a stream is too short"))?);
        Ok(())
    };
    let layout = Layout::new(shape, Form::Second, &sections, length)?;
    let mut text = vec![0; length];
    // Backwards, since no block may rest on an earlier one.
    for (number, block) in text.chunks_mut(BLOCK).enumerate().rev() {
        layout.join(number, block, &mut fetch)?;
    }
    Ok(text)
}
