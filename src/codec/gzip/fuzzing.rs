//! The fuzz targets of the gzip model: any bytes written, and any reconstruction or head read.

use std::io::Write;

use super::head::Head;
use super::inflate::{Inflater, Room};
use super::limits::PIECE;
use super::reconstruction::{Modelled, model, rebuild};
use super::writers::Predictor;
use super::{Predictors, Scanner, Split};
use crate::codec::nested::Nested;
use crate::error::{Error, Result};
use crate::wire::{Put, Take};

/// The parts of a file. The first byte of the input chooses their size.
fn parts(input: &[u8]) -> impl Iterator<Item = &[u8]> {
    let (size, file) = input.split_first().unwrap_or((&0, &[]));
    file.chunks(64 * usize::from(*size) + 61)
}

/// Each stretch that gets a reconstruction.
fn modelled(input: &[u8]) -> Vec<(&[u8], Modelled)> {
    let mut inflater = Inflater::before_gzip_header();
    let mut predictor = Predictor::default();
    let model = |bytes| {
        let inflated = inflater.inflate(bytes, Room::PIECE).inflated?;
        Some((bytes, model(bytes, inflated, None, &mut predictor)?))
    };
    parts(input).filter_map(model).collect()
}

pub fn write(input: &[u8]) {
    for (bytes, stretch) in modelled(input) {
        let rebuilt =
            rebuild(&stretch.reconstruction, &stretch.text, bytes.len(), &mut Predictor::default());
        assert!(rebuilt.is_ok_and(|rebuilt| rebuilt.bytes == bytes), "a stretch did not come back");
    }
}

/// Splits the segments of a file in turn, and checks that each comes back from its stored head.
pub fn split_all<'a>(
    segments: impl Iterator<Item = &'a [u8]>,
    memory: usize,
) -> Vec<Option<Split>> {
    let predictors = Predictors::new(1);
    let mut next = Scanner::default();
    let split = |(index, bytes): (usize, &[u8])| {
        let mut scanner = std::mem::take(&mut next);
        scanner.start_segment(bytes, index == 0);
        let mut split = Split::new(scanner, bytes, &predictors, memory, |after| next = after)?;
        split.head.nested = vec![Nested { length: 9, checksum: 9 }; split.texts().count()];
        let head = Head::load(&split.head.store()).unwrap();
        let text = split.texts().collect::<Vec<_>>().concat();
        assert_eq!((&head, head.text_length()), (&split.head, text.len()));
        for (piece, bytes) in head.pieces.iter().zip(bytes.chunks(PIECE)) {
            let rebuilt = predictors.with(|it| piece.rebuild(&text[piece.text()], it)).unwrap();
            assert!(head.keeps(piece) || rebuilt == bytes, "a piece did not come back");
        }
        Some(split)
    };
    segments.enumerate().map(split).collect()
}

pub fn write_archive(input: &[u8]) {
    split_all(parts(input), 6 << 20);
}

/// A head, and then its text.
pub fn read_archive(mut input: &[u8]) -> Result<()> {
    let head = Head::load(input.take_section()?)?;
    let mut predictor = Predictor::default();
    for piece in &head.pieces {
        let text = input.get(piece.text()).ok_or_else(|| Error::damaged("too little text"))?;
        piece.rebuild(text, &mut predictor)?;
    }
    Ok(())
}

pub fn read(mut input: &[u8]) -> Result<()> {
    let (length, reconstruction) = (input.take_at_most(PIECE)?, input.take_section()?);
    let rebuilt = rebuild(reconstruction, input, length, &mut Predictor::default())?;
    Scanner::after(&rebuilt, input, true).scan(&reconstruction[..reconstruction.len().min(PIECE)]);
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
    let seed = |(bytes, stretch): (&[u8], Modelled)| {
        let mut seed = Vec::new();
        seed.put_number(bytes.len() as u64);
        seed.put_section(&stretch.reconstruction);
        [seed, stretch.text].concat()
    };
    write_seeds(text).iter().flat_map(|input| modelled(input)).map(seed).collect()
}

/// A member of a zip file that was written as a stream.
pub fn zip_member(deflated: &[u8]) -> Vec<u8> {
    let header = [b"PK\x03\x04\x14\0\x08\0\x08\0", &[0; 16][..], &[4, 0, 0, 0], b"name"];
    [&header.concat(), deflated, b"PK\x07\x08", &[7; 12]].concat()
}

pub fn write_archive_seeds(text: &[u8]) -> Vec<Vec<u8>> {
    let mut encoder = flate2::write::DeflateEncoder::new(Vec::new(), flate2::Compression::best());
    encoder.write_all(text).unwrap();
    let zip = zip_member(&encoder.finish().unwrap()).repeat(2);
    let archive = [zip, vec![0; 300], gzipped(text, 6), vec![0; 300]].concat();
    [20, 255].map(|size| [&[size], &archive[..]].concat()).into()
}

pub fn read_archive_seeds(text: &[u8]) -> Vec<Vec<u8>> {
    let seed = |split: Split| {
        let mut seed = Vec::new();
        seed.put_section(&split.head.store());
        split.texts().for_each(|text| seed.extend(text));
        seed
    };
    let inputs = write_archive_seeds(text);
    inputs.iter().flat_map(|input| split_all(parts(input), 6 << 20)).flatten().map(seed).collect()
}
