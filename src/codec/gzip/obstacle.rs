//! Why a gzip or zip file was not rebuilt, as far as its first bytes tell.

use super::content;
use super::inflate::{Inflater, Room};
use super::member::{self, Header};

/// The deflate data that is inflated of a gzip file, and of each member of a zip file.
const GZIP_SAMPLE: usize = 32 << 10;
const ZIP_SAMPLE: usize = 512;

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
