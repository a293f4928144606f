//! zstd for what spans cannot cover: literals and header lines. Frames carry no magic number,
//! length or checksum, since the segment has its own.

use std::cell::RefCell;

use zstd::zstd_safe::{CCtx, CParameter, DCtx, DParameter, FrameFormat};

use crate::error::{Error, Result};

thread_local! {
    static COMPRESSOR: RefCell<CCtx<'static>> = RefCell::default();
    static DECOMPRESSOR: RefCell<DCtx<'static>> = RefCell::default();
}

/// A frame that holds `bytes`, unless it would be no shorter than they are.
pub fn compress(bytes: &[u8], level: i32) -> Option<Vec<u8>> {
    COMPRESSOR.with_borrow_mut(|context| {
        context.set_parameter(CParameter::Format(FrameFormat::Magicless)).ok()?;
        context.set_parameter(CParameter::ContentSizeFlag(false)).ok()?;
        context.set_parameter(CParameter::CompressionLevel(level)).ok()?;
        let mut frame = Vec::with_capacity(zstd::zstd_safe::compress_bound(bytes.len()));
        context.compress2(&mut frame, bytes).ok()?;
        (frame.len() < bytes.len()).then_some(frame)
    })
}

/// The content of a frame, which must not exceed `limit` bytes.
pub fn decompress(frame: &[u8], limit: usize) -> Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(limit);
    DECOMPRESSOR
        .with_borrow_mut(|context| {
            context.set_parameter(DParameter::Format(FrameFormat::Magicless))?;
            context.decompress(&mut bytes, frame)
        })
        .map_err(|code| {
            Error::damaged(format!("bad zstd frame: {}", zstd::zstd_safe::get_error_name(code)))
        })?;
    Ok(bytes)
}
