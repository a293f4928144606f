//! Reads the content of a zstd file, with a limit on its window.

use std::fs::File;
use std::io::{self, BufRead, Read, Seek, SeekFrom};
use std::os::unix::fs::FileExt;

use zstd::stream::raw::{DParameter, Decoder, Operation};
use zstd::zstd_safe::{self, FrameHeader, FrameHeaderStatus, zstd_sys::ZSTD_FrameType_e};

use super::errors::broken;
use crate::error::{Error, Result};

/// One block, so that most calls of a decoder have a whole one.
pub const INPUT_BUFFER: usize = 128 << 10;
/// What `zstd --long=31` needs.
const LONGEST_WINDOW_LOG: u32 = if usize::BITS > 32 { 31 } else { 30 };

/// The most memory that the window of the first frame can take.
pub fn first_window(file: &File) -> Result<u64> {
    let mut offset = 0;
    while let Some(header) = frame_header(file, offset)? {
        offset += u64::from(header.headerSize);
        if header.frameType != ZSTD_FrameType_e::ZSTD_skippableFrame {
            let window = header.windowSize.min(header.frameContentSize);
            return content_bound(file, offset, header.blockSizeMax.into(), window);
        }
        // pzstd puts such a frame before each of its own.
        offset += header.frameContentSize;
    }
    Ok(0)
}

/// The memory that the first frame of a stream says it needs.
pub fn declared_window(mut input: impl Read) -> Result<u64> {
    let header = read_header(&mut Vec::new(), &mut input)?;
    Ok(header.map_or(0, |header| header.windowSize.min(header.frameContentSize)))
}

fn frame_header(mut file: &File, offset: u64) -> io::Result<Option<FrameHeader>> {
    file.seek(SeekFrom::Start(offset))?;
    read_header(&mut Vec::new(), &mut file)
}

/// Reads the header of a frame into the empty `bytes`. Gives `None` unless a sound one is there.
fn read_header(bytes: &mut Vec<u8>, input: &mut impl Read) -> io::Result<Option<FrameHeader>> {
    loop {
        let needed = match zstd_safe::get_frame_header(bytes) {
            Ok(FrameHeaderStatus::Complete(header)) => return Ok(Some(header)),
            Ok(FrameHeaderStatus::Incomplete { src_size }) => src_size,
            Err(_) => return Ok(None),
        };
        input.take(needed.saturating_sub(bytes.len()) as u64).read_to_end(bytes)?;
        if bytes.len() < needed {
            return Ok(None);
        }
    }
}

fn is_filled(file: &File, bytes: &mut [u8], offset: u64) -> io::Result<bool> {
    match file.read_exact_at(bytes, offset) {
        Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Ok(false),
        read => read.map(|()| true),
    }
}

/// The most content that the blocks (RFC 8878) from `offset` on can have, counted up to `enough`.
/// A frame that was compressed from a pipe declares a window and no size.
fn content_bound(file: &File, mut offset: u64, largest_block: u64, enough: u64) -> Result<u64> {
    let mut bound = 0;
    let mut header = [0; 4];
    while bound < enough && is_filled(file, &mut header[..3], offset)? {
        let header = u64::from(u32::from_le_bytes(header));
        let (is_last, size) = (header & 1 == 1, header >> 3);
        let (stored, content) = match header >> 1 & 3 {
            0 => (size, size),
            1 => (1, size),
            _ => (size, largest_block),
        };
        bound += content;
        offset += 3 + stored;
        if is_last {
            break;
        }
    }
    Ok(bound.min(enough))
}

pub struct ZstdReader<R> {
    input: R,
    /// What was read of the present frame, and is still to be decoded.
    header: Vec<u8>,
    window_limit: u64,
    /// With the window that it serves.
    decoder: Option<(Decoder<'static>, u64)>,
    /// The content of the present frame so far. `None` between frames.
    produced: Option<u64>,
}

impl<R: BufRead> ZstdReader<R> {
    pub fn new(input: R, window_limit: u64) -> Self {
        Self { input, header: Vec::new(), window_limit, decoder: None, produced: None }
    }

    fn start_frame(&mut self) -> io::Result<()> {
        let header = read_header(&mut self.header, &mut self.input)?
            .ok_or_else(|| io::Error::other("it is truncated, or not in zstd format"))?;
        // A decoder keeps a larger window's buffer, and would fill all of it.
        self.decoder.take_if(|(_, window)| *window != header.windowSize);
        if self.decoder.is_none() {
            let mut decoder = Decoder::new()?;
            decoder.set_parameter(DParameter::WindowLogMax(LONGEST_WINDOW_LOG))?;
            self.decoder = Some((decoder, header.windowSize));
        }
        self.produced = Some(0);
        Ok(())
    }

    fn decode(&mut self, out: &mut [u8]) -> io::Result<usize> {
        loop {
            let (Some((decoder, window)), Some(produced)) = (&mut self.decoder, &mut self.produced)
            else {
                if self.decoder.is_some() && self.input.fill_buf()?.is_empty() {
                    return Ok(0);
                }
                self.start_frame()?;
                continue;
            };
            let step;
            if self.header.is_empty() {
                step = decoder.run_on_buffers(self.input.fill_buf()?, out)?;
                self.input.consume(step.bytes_read);
            } else {
                step = decoder.run_on_buffers(&self.header, out)?;
                self.header.drain(..step.bytes_read);
            }
            *produced += step.bytes_written as u64;
            // The window is allocated whole, but takes memory only as content fills it.
            if (*produced).min(*window) > self.window_limit {
                return Err(Error::unsupported(format!(
                    "its zstd window of {}M needs more than the {}M that are left; raise --memory",
                    window.div_ceil(1 << 20),
                    self.window_limit >> 20
                ))
                .into());
            }
            if step.remaining == 0 {
                self.produced = None;
            } else if step.bytes_read + step.bytes_written == 0 {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
            if step.bytes_written > 0 {
                return Ok(step.bytes_written);
            }
        }
    }
}

impl<R: BufRead> Read for ZstdReader<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        // The limit is checked between calls of the decoder, so one call must not do much.
        let room = out.len().min(INPUT_BUFFER);
        if room == 0 { Ok(0) } else { self.decode(&mut out[..room]).map_err(|e| broken("zstd", e)) }
    }
}
