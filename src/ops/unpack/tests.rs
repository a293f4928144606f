//! Whole, cut and odd files of both formats.

use std::io::{self, Write};
use std::process::Command;

use flate2::Crc;

use super::*;
use crate::error::ErrorKind;

const MIB: u64 = 1 << 20;

fn file_of(bytes: &[u8]) -> File {
    let mut file = tempfile::tempfile().unwrap();
    file.write_all(bytes).and_then(|()| file.rewind()).unwrap();
    file
}

fn content(bytes: &[u8], packing: Packing, window_limit: u64) -> Result<Vec<u8>> {
    let mut text = Vec::new();
    unpack(&file_of(bytes), packing, window_limit)?.read_to_end(&mut text)?;
    Ok(text)
}

/// `fields` follow the first ten bytes of the header.
fn member(text: &[u8], flags: u8, fields: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(text).unwrap();
    let plain = encoder.finish().unwrap();
    let mut header = [&plain[..3], &[flags], &plain[4..10], fields].concat();
    if flags & 2 != 0 {
        let mut sum = Crc::new();
        sum.update(&header);
        header.extend(&sum.sum().to_le_bytes()[..2]);
    }
    [&header, &plain[10..]].concat()
}

fn frame(length: u64, window_log: u32) -> Vec<u8> {
    let mut encoder = ::zstd::Encoder::new(Vec::new(), 1).unwrap();
    encoder.include_checksum(true).and_then(|()| encoder.window_log(20)).unwrap();
    io::copy(&mut io::repeat(b'A').take(length), &mut encoder).unwrap();
    let mut bytes = encoder.finish().unwrap();
    bytes[5] = (window_log as u8 - 10) << 3;
    bytes
}

const SKIPPABLE: &[u8] = b"\x50\x2a\x4d\x18\x02\0\0\0ab";

#[test]
fn gzip_files_get_the_verdict_and_the_text_of_the_gzip_program() {
    let (plain, lzw) = (member(b"GATTACA\n", 0, b""), b"\x1f\x9d\x90a\0".to_vec());
    let full = member(b"ACGT\n", 31, b"\x05\0XY\x01\0zname\0comment\0");
    let mut zip = b"PK\x03\x04\x0a\0\0\0\0\0\0\0\0\0\x43\xbe\xb7\xe8".to_vec();
    zip.extend(b"\x01\0\0\0\x01\0\0\0\x01\0\0\0na");
    let long_name = member(b"N", 8, &[vec![b'n'; 200_000], vec![0]].concat());
    let old = [b"\x1f\x9e", &plain[2..]].concat();
    let mut cases = vec![vec![0; 9], long_name, old, lzw.clone(), b"\x1f\x9d\x9f".to_vec()];
    cases.extend([zip.clone(), zip[..30].to_vec()]);
    for tail in [&b"\0"[..], &vec![0; 200_000], b"x", b"xy", b"\0\0x", &lzw, &zip] {
        cases.push([&plain, tail].concat());
    }
    cases.push([&plain[..], &[0; 4], &plain].concat());
    let both = [full, plain].concat();
    for at in 0..both.len() {
        cases.push(both[..at].to_vec());
        cases.push([&both[..at], &[both[at] ^ 0x20], &both[at + 1..]].concat());
    }
    let mut accepted = 0;
    for bytes in cases {
        let output = Command::new("gzip").arg("-dc").stdin(file_of(&bytes)).output().unwrap();
        let expected = output.status.success().then_some(output.stdout);
        accepted += usize::from(expected.is_some());
        let found = content(&bytes, Packing::Gzip, 0).map_err(|error| error.kind());
        assert_eq!(found, expected.ok_or(ErrorKind::Damaged), "{}", bytes.escape_ascii());
    }
    assert!(accepted > 10);
}

#[test]
fn a_bgzip_file_is_whole_only_with_its_empty_last_block() {
    let block = |text: &[u8]| member(text, 4, b"\x0b\0XY\x01\0zBC\x02\0\0\0");
    let (text, end) = (block(b"ACGT"), block(b""));
    for padding in [&[][..], &[0; 7]] {
        let whole = [&text, &end, &text, &end, padding].concat();
        assert_eq!(content(&whole, Packing::Gzip, 0).unwrap(), b"ACGTACGT");
        for cut in [[&text, padding].concat(), [&text, &end, &text, padding].concat()] {
            let error = content(&cut, Packing::Gzip, 0).unwrap_err();
            assert!(error.to_string().contains("truncated"), "{error}");
        }
    }
}

#[test]
fn a_zstd_file_is_cut_only_between_frames() {
    let parts = [SKIPPABLE.to_vec(), frame(300_000, 20), frame(5, 27)];
    let (bytes, first_end) = (parts.concat(), parts[0].len() + parts[1].len());
    for cut in 0..=bytes.len() {
        let ends = [(SKIPPABLE.len(), 0), (first_end, 300_000), (bytes.len(), 300_005)];
        let expected = ends.iter().find(|end| end.0 == cut).map(|end| vec![b'A'; end.1]);
        let found = content(&bytes[..cut], Packing::Zstd, MIB).map_err(|error| error.kind());
        assert!(found == expected.ok_or(ErrorKind::Damaged), "cut at {cut}");
    }
}

#[test]
fn each_zstd_frame_needs_the_smaller_of_its_window_and_its_content() {
    for (length, window_log, needed) in [(MIB, 30, MIB), (5 * MIB, 21, 2 * MIB)] {
        let alone = [SKIPPABLE, &frame(length, window_log)].concat();
        assert_eq!(window_bytes(&file_of(&alone), Packing::Zstd).unwrap(), needed);
        for bytes in [[&frame(5, 20)[..], &alone, &alone].concat(), alone] {
            assert!(content(&bytes, Packing::Zstd, needed).unwrap().len() as u64 >= length);
            let error = content(&bytes, Packing::Zstd, needed - 1).unwrap_err();
            assert_eq!(error.kind(), ErrorKind::Unsupported);
            assert!(error.to_string().ends_with("raise --memory"), "{error}");
        }
    }
    let sized = ::zstd::bulk::compress(&[7; 1000], 1).unwrap();
    assert_eq!(window_bytes(&file_of(&sized), Packing::Zstd).unwrap(), 1000);
}

#[test]
fn a_failed_read_is_not_called_damage() {
    let directory = File::open("/").unwrap();
    assert!(window_bytes(&directory, Packing::Zstd).is_err());
    for packing in [Packing::Gzip, Packing::Zstd] {
        let error = unpack(&directory, packing, MIB).unwrap().read(&mut [0]).unwrap_err();
        assert_eq!(error.raw_os_error(), Some(libc::EISDIR));
    }
}
