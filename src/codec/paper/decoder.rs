//! Algorithm 4 of the paper: recovers the text of a stream, one POPPT after another.
//!
//! The leaves of a POPPT spell its text from left to right, so each is expanded as it is read and
//! no text waits for the root. Expansion runs on a stack of fixed size.

use std::io::Read;

use super::bits::BUFFER;
use super::nodes::{Expansion, Node, NodeReader};
use super::phrase::PHRASE_BYTES;
use super::pruning::pruning_of;
use crate::codec::method::Method;
use crate::error::{Error, Result};
use crate::folca::dictionary::{Dictionary, Symbol};
use crate::folca::poppt::MAX_STACK;

/// Covers the buffers for input and text, and the two stacks.
const FIXED_MEMORY: usize = 2 * BUFFER + (8 << 10);

/// The most that a decoder takes while it holds no more than `rules`.
pub(super) fn memory_bound(rules: usize) -> usize {
    Dictionary::<Expansion>::memory_for(rules).saturating_add(FIXED_MEMORY)
}

/// Decompresses one stretch of text. The stream need not be trusted.
pub struct Decoder<R> {
    nodes: NodeReader<R>,
    /// Symbols whose text comes next, the last one first.
    unexpanded: Vec<Symbol>,
    text: Box<[u8]>,
    /// The part of `text` that is yet to be handed out.
    start: usize,
    end: usize,
    /// How the stream ended. Every later read meets the same end.
    outcome: Option<Result<()>>,
}

impl<R: Read> Decoder<R> {
    /// Starts on a stream that fills `input` and holds `text_length` bytes of text.
    pub fn new(method: Method, input: R, text_length: u64, memory_limit: usize) -> Result<Self> {
        let pruning = pruning_of(method)?;
        if memory_limit < memory_bound(0) {
            return Err(Error::unsupported("decompression needs more memory than is allowed"));
        }
        Ok(Self {
            nodes: NodeReader::new(pruning, input, text_length, memory_limit - FIXED_MEMORY),
            unexpanded: Vec::with_capacity(MAX_STACK),
            text: vec![0; BUFFER].into(),
            start: 0,
            end: 0,
            outcome: None,
        })
    }

    /// Gives the next bytes of text, and zero at the end. The end of the stream has been checked
    /// by the time that the last byte comes out.
    pub fn read(&mut self, out: &mut [u8]) -> Result<usize> {
        if self.start == self.end && self.outcome.is_none() {
            (self.start, self.end) = (0, 0);
            match self.decompress() {
                Ok(length) => self.end = length,
                Err(error) => self.outcome = Some(Err(error)),
            }
        }
        if let Some(Err(error)) = &self.outcome {
            return Err(error.clone());
        }
        let length = out.len().min(self.end - self.start);
        out[..length].copy_from_slice(&self.text[self.start..][..length]);
        self.start += length;
        Ok(length)
    }

    /// The bytes that the decoder holds, with what a pruning borrows. It never passes the limit.
    #[cfg(test)]
    pub fn memory(&self) -> usize {
        memory_bound(self.nodes.dictionary().capacity())
    }

    /// The paper's `Decompress`. It pauses when `text` is full, and returns the length filled.
    fn decompress(&mut self) -> Result<usize> {
        let mut length = 0;
        loop {
            let mut symbol = match self.unexpanded.pop() {
                Some(symbol) => symbol,
                None => match self.nodes.next_node()? {
                    Some(Node::Leaf(label)) => label,
                    Some(Node::Internal | Node::Virtual) => continue,
                    None => break,
                },
            };
            let Some(place) = self.text[length..].first_chunk_mut::<PHRASE_BYTES>() else {
                self.unexpanded.push(symbol);
                return Ok(length);
            };
            let entries = self.nodes.dictionary().entries();
            loop {
                let rule = &entries[symbol as usize];
                if let Some(text) = rule.extra.phrase.padded_text() {
                    *place = *text;
                    length += rule.extra.phrase.length() as usize;
                    break;
                }
                if self.unexpanded.len() == MAX_STACK {
                    return Err(self.nodes.damaged("the grammar is deeper than any parse tree"));
                }
                self.unexpanded.push(rule.right);
                symbol = rule.left;
            }
        }
        self.outcome = Some(Ok(()));
        Ok(length)
    }
}
