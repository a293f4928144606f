//! The head of a gzip record: its pieces, and the records within it that hold their text.

use std::ops::Range;

use super::limits::{MAX_NESTED, MAX_PIECE_TEXT, MAX_STRETCHES, PIECE};
use super::reconstruction;
use super::writers::Predictor;
use crate::codec::limits::MAX_TEXT;
use crate::codec::nested::Nested;
use crate::error::{Error, Result};
use crate::wire::{Put, Take};

/// The first byte of such a head.
pub const METHOD: u8 = 7;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    /// The file is gzip members and nothing else, up to here. Each piece is one stretch. One without
    /// a reconstruction is kept in the body.
    Gzip,
    /// A stretch without a reconstruction stands in the text as it is.
    Archive,
}

/// Bytes of a piece that are all of one stream, or all of none.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Stretch {
    pub length: usize,
    /// It may be empty.
    pub reconstruction: Vec<u8>,
    /// What it needs of the record's text.
    pub text: Range<usize>,
}

/// One block of the segment.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Piece {
    pub checksum: u32,
    /// At least one.
    pub stretches: Vec<Stretch>,
}

impl Piece {
    pub fn length(&self) -> usize {
        self.stretches.iter().map(|stretch| stretch.length).sum()
    }

    pub fn has_reconstruction(&self) -> bool {
        self.stretches.iter().any(|stretch| !stretch.reconstruction.is_empty())
    }

    /// What it needs of the record's text. That is nothing if it is kept in the body.
    pub fn text(&self) -> Range<usize> {
        let start = self.stretches.iter().map(|stretch| stretch.text.start).min();
        let end = self.stretches.last().map(|stretch| stretch.text.end);
        start.unwrap_or(0)..end.unwrap_or(0)
    }

    /// Its bytes, given the text of [`Self::text`]. Its checksum has yet to vouch for them.
    pub fn rebuild(&self, text: &[u8], predictor: &mut Predictor) -> Result<Vec<u8>> {
        let start = self.text().start;
        let mut bytes = Vec::with_capacity(self.length());
        for stretch in &self.stretches {
            let own = stretch.text.start - start..stretch.text.end - start;
            let own = text.get(own).ok_or_else(senseless)?;
            if stretch.reconstruction.is_empty() {
                bytes.extend(own);
            } else {
                bytes.extend(
                    reconstruction::rebuild(
                        &stretch.reconstruction,
                        own,
                        stretch.length,
                        predictor,
                    )?
                    .bytes,
                );
            }
        }
        Ok(bytes)
    }

    /// `end` is where the text of the pieces before it ends.
    fn load(bytes: &mut &[u8], form: Form, mut left: usize, mut end: usize) -> Result<Self> {
        let checksum = bytes.take_u32()?;
        let mut stretches = Vec::new();
        let mut room = MAX_PIECE_TEXT;
        while left > 0 {
            let length = match form {
                Form::Gzip => left,
                Form::Archive => bytes.take_at_most(left)?,
            };
            if length == 0 || stretches.len() == MAX_STRETCHES {
                return Err(senseless());
            }
            let reconstruction = bytes.take_section()?.to_vec();
            let mut text = end..end;
            if !reconstruction.is_empty() {
                text.start -= bytes.take_at_most(end.min(room))?;
                text.end += bytes.take_at_most(room - text.len())?;
                room -= text.len();
            } else if form == Form::Archive {
                text.end += length;
            }
            end = text.end;
            left -= length;
            stretches.push(Stretch { length, reconstruction, text });
        }
        Ok(Self { checksum, stretches })
    }
}

fn senseless() -> Error {
    Error::damaged("the head of a gzip record makes no sense")
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Head {
    pub form: Form,
    /// Of the segment.
    pub length: usize,
    /// In the gzip form, the last bytes of a short segment: a file's trailer. They let a reader of
    /// the text check it without rebuilding a piece.
    pub trailer: Option<[u8; 8]>,
    pub pieces: Vec<Piece>,
    pub nested: Vec<Nested>,
}

impl Head {
    pub fn store(&self) -> Vec<u8> {
        let mut bytes = vec![METHOD];
        if self.form == Form::Archive {
            bytes.put_number(0);
        } else if let Some(trailer) = self.trailer {
            bytes.extend([0, 0]);
            bytes.extend(trailer);
        }
        bytes.put_number(self.length as u64);
        let mut end = 0;
        for piece in &self.pieces {
            bytes.put_u32(piece.checksum);
            for stretch in &piece.stretches {
                if self.form == Form::Archive {
                    bytes.put_number(stretch.length as u64);
                }
                bytes.put_section(&stretch.reconstruction);
                if !stretch.reconstruction.is_empty() {
                    bytes.put_number((end - stretch.text.start) as u64);
                    bytes.put_number((stretch.text.end - end) as u64);
                }
                end = stretch.text.end;
            }
        }
        for nested in &self.nested {
            nested.store(&mut bytes);
        }
        bytes
    }

    pub fn load(mut bytes: &[u8]) -> Result<Self> {
        if bytes.take_u8()? != METHOD {
            return Err(senseless());
        }
        let mut form = Form::Gzip;
        let mut trailer = None;
        match bytes {
            [0, 0, rest @ ..] => {
                let (last, rest) = rest.split_first_chunk().ok_or_else(senseless)?;
                trailer = Some(*last);
                bytes = rest;
            }
            [0, rest @ ..] => {
                form = Form::Archive;
                bytes = rest;
            }
            _ => {}
        }
        let length = bytes.take_at_most(MAX_TEXT)?;
        let mut head = Self { form, length, trailer, pieces: Vec::new(), nested: Vec::new() };
        for start in (0..length).step_by(PIECE) {
            let piece_length = PIECE.min(length - start);
            head.pieces.push(Piece::load(&mut bytes, form, piece_length, head.text_length())?);
        }
        while !bytes.is_empty() && head.nested.len() < MAX_NESTED {
            head.nested.push(Nested::load(&mut bytes)?);
        }
        let fewest = head.text_length().div_ceil(MAX_TEXT);
        let most = if form == Form::Gzip { fewest } else { MAX_NESTED };
        if !bytes.is_empty() || fewest == 0 || !(fewest..=most).contains(&head.nested.len()) {
            return Err(senseless());
        }
        Ok(head)
    }

    pub fn text_length(&self) -> usize {
        self.pieces.last().map_or(0, |piece| piece.text().end)
    }

    /// Whether the body has this piece as it is.
    pub fn keeps(&self, piece: &Piece) -> bool {
        self.form == Form::Gzip && !piece.has_reconstruction()
    }

    /// Where a nested record starts in the body.
    pub fn nested_offset(&self, index: usize) -> usize {
        self.nested[..index].iter().map(|nested| nested.length).sum()
    }

    /// Where a kept piece starts in the body. After the last piece, the body ends.
    pub fn kept_offset(&self, index: usize) -> usize {
        let kept = self.pieces[..index].iter().filter(|piece| self.keeps(piece));
        self.nested_offset(self.nested.len()) + kept.map(Piece::length).sum::<usize>()
    }
}
