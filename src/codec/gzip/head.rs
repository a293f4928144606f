//! The head of a gzip record: its pieces, and the records within it that hold their text.

use std::ops::Range;

use super::limits::{MAX_PIECE_TEXT, PIECE};
use crate::codec::limits::MAX_TEXT;
use crate::codec::nested::Nested;
use crate::error::{Error, Result};
use crate::wire::{Put, Take};

/// The first byte of such a head.
pub const METHOD: u8 = 7;

/// One block of the segment.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Piece {
    pub checksum: u32,
    /// Empty if the body has the piece as it is.
    pub recipe: Vec<u8>,
    /// What the recipe needs of the record's text.
    pub text: Range<usize>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Head {
    /// Of the segment's gzip bytes.
    pub length: usize,
    pub pieces: Vec<Piece>,
    /// Each has [`MAX_TEXT`] bytes of the text, or its rest.
    pub nested: Vec<Nested>,
}

impl Head {
    pub fn store(&self) -> Vec<u8> {
        let (mut bytes, mut end) = (vec![METHOD], 0);
        bytes.put_number(self.length as u64);
        for piece in &self.pieces {
            bytes.put_u32(piece.checksum);
            bytes.put_section(&piece.recipe);
            if !piece.recipe.is_empty() {
                bytes.put_number((end - piece.text.start) as u64);
                bytes.put_number((piece.text.end - end) as u64);
                end = piece.text.end;
            }
        }
        for nested in &self.nested {
            nested.store(&mut bytes);
        }
        bytes
    }

    pub fn load(mut bytes: &[u8]) -> Result<Self> {
        let senseless = || Error::damaged("the head of a gzip record makes no sense");
        if bytes.take_u8()? != METHOD {
            return Err(senseless());
        }
        let (length, mut pieces, mut end) = (bytes.take_at_most(MAX_TEXT)?, Vec::new(), 0);
        for _ in 0..length.div_ceil(PIECE) {
            let (checksum, recipe) = (bytes.take_u32()?, bytes.take_section()?.to_vec());
            let mut text = end..end;
            if !recipe.is_empty() {
                text.start -= bytes.take_at_most(end.min(MAX_PIECE_TEXT))?;
                text.end += bytes.take_at_most(MAX_PIECE_TEXT - text.len())?;
            }
            end = text.end;
            pieces.push(Piece { checksum, recipe, text });
        }
        let nested =
            (0..end.div_ceil(MAX_TEXT)).map(|_| Nested::load(&mut bytes)).collect::<Result<_>>()?;
        if bytes.is_empty() && end > 0 {
            Ok(Self { length, pieces, nested })
        } else {
            Err(senseless())
        }
    }

    pub fn text_length(&self) -> usize {
        self.pieces.last().map_or(0, |piece| piece.text.end)
    }

    pub fn piece_length(&self, index: usize) -> usize {
        (self.length - index * PIECE).min(PIECE)
    }

    /// Where a nested record starts in the body.
    pub fn nested_offset(&self, index: usize) -> usize {
        self.nested[..index].iter().map(|nested| nested.length).sum()
    }

    /// Where a piece without a recipe starts in the body. After the last piece, the body ends.
    pub fn kept_offset(&self, index: usize) -> usize {
        let kept = (0..index).filter(|&index| self.pieces[index].recipe.is_empty());
        self.nested_offset(self.nested.len())
            + kept.map(|index| self.piece_length(index)).sum::<usize>()
    }
}
