//! The fuzz targets of the gzip model: any bytes written, and any recipe read.

use std::io::Write;

use super::inflate::Inflater;
use super::limits::PIECE;
use super::piece::{Modelled, model, rebuild};
use super::writers::Predictor;
use crate::error::Result;
use crate::wire::{Put, Take};

/// Each piece that gets a recipe. The first byte of the input chooses their size.
fn modelled(input: &[u8]) -> Vec<(&[u8], Modelled)> {
    let Some((&size, file)) = input.split_first() else { return Vec::new() };
    let (mut inflater, mut predictor) = (Inflater::default(), Predictor::default());
    let pieces = file.chunks(64 * usize::from(size) + 61);
    pieces
        .filter_map(|bytes| {
            Some((bytes, model(bytes, inflater.inflate(bytes)?, None, &mut predictor)?))
        })
        .collect()
}

pub fn write(input: &[u8]) {
    for (bytes, piece) in modelled(input) {
        let rebuilt = rebuild(&piece.recipe, &piece.text, bytes.len(), &mut Predictor::default());
        assert!(rebuilt.is_ok_and(|rebuilt| rebuilt.bytes == bytes), "a piece did not come back");
    }
}

pub fn read(mut input: &[u8]) -> Result<()> {
    let (length, recipe) = (input.take_at_most(PIECE)?, input.take_section()?);
    rebuild(recipe, input, length, &mut Predictor::default())?.inflater(input).inflate(recipe);
    Ok(())
}

/// Two members, of which the first has a flush.
pub fn gzipped(text: &[u8], level: u32) -> Vec<u8> {
    let member = |parts: &[&[u8]]| {
        let mut encoder =
            flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::new(level));
        parts
            .iter()
            .try_for_each(|part| encoder.write_all(part).and_then(|()| encoder.flush()))
            .unwrap();
        encoder.finish().unwrap()
    };
    [member(&[&text[..20], &text[20..]]), member(&[text])].concat()
}

pub fn write_seeds(text: &[u8]) -> Vec<Vec<u8>> {
    [0, 1, 6].map(|level| [vec![9], gzipped(text, level)].concat()).into()
}

pub fn read_seeds(text: &[u8]) -> Vec<Vec<u8>> {
    let seed = |(bytes, piece): (&[u8], Modelled)| {
        let mut seed = Vec::new();
        seed.put_number(bytes.len() as u64);
        seed.put_section(&piece.recipe);
        [seed, piece.text].concat()
    };
    write_seeds(text).iter().flat_map(|input| modelled(input)).map(seed).collect()
}
