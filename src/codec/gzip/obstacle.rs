//! Why a gzip or zip file was not rebuilt, as far as its first bytes tell.

use super::inflate::{Inflater, Room};
use super::member::{self, Header};
use super::{Predictors, Scanner, Split, content};

/// The deflate data that is inflated of a gzip file, and of each member of a zip file.
const GZIP_SAMPLE: usize = 32 << 10;
const ZIP_SAMPLE: usize = 512;
const MEMORY: usize = 6 << 20;

/// What the deflate data of a file holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Contents {
    /// Of the kinds that are rebuilt.
    Text,
    Reads,
    /// In a gzip file binary data, and in a zip file anything but a genome.
    Other,
}

impl Contents {
    /// This takes far less time than [`would_rebuild`].
    pub fn of(start: &[u8]) -> Self {
        let text = |mut inflater: Inflater, bytes: &[u8], most: usize| {
            inflater
                .inflate(&bytes[..bytes.len().min(most)], Room::PIECE)
                .inflated
                .map(|it| it.text)
        };
        if start.starts_with(&member::GZIP_MAGIC) {
            return match text(Inflater::before_gzip_header(), start, GZIP_SAMPLE) {
                Some(text) if content::holds_reads(&text) => Self::Reads,
                Some(text) if !content::is_binary(&text) => Self::Text,
                _ => Self::Other,
            };
        }
        let is_genome = |position: usize| {
            let Header::Whole { length, .. } = Header::read(&start[position..]) else {
                return false;
            };
            text(Inflater::before_first_block(), &start[position + length..], ZIP_SAMPLE)
                .is_some_and(|text| content::starts_as_genome(&text))
        };
        if member::magic_positions(start).into_iter().any(is_genome) {
            Self::Text
        } else {
            Self::Other
        }
    }
}

/// Whether short reconstructions would rebuild most of a file's first segment, or of a part of it.
pub fn would_rebuild(start: &[u8]) -> bool {
    let mut scanner = Scanner::default();
    scanner.start_segment(start, true);
    let Some(split) = Split::new(scanner, start, &Predictors::new(1), MEMORY, drop) else {
        return false;
    };
    let stretches = split.head.pieces.iter().flat_map(|piece| &piece.stretches);
    let close = stretches
        .filter(|it| !it.reconstruction.is_empty() && it.reconstruction.len() < it.length / 16);
    close.map(|stretch| stretch.length).sum::<usize>() > start.len() / 2
}
