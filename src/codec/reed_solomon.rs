//! The erasure code of all parity. Data is a whole number of shards of one length.

use reed_solomon_simd::{ReedSolomonDecoder, ReedSolomonEncoder};

use crate::error::{Error, Result};

fn failed(error: reed_solomon_simd::Error) -> Error {
    Error::damaged(format!("Reed-Solomon coding failed: {error}"))
}

/// Makes `count` recovery shards.
pub fn encode(data: &[u8], shard_bytes: usize, count: usize) -> Result<Vec<Vec<u8>>> {
    let encode = || {
        let mut encoder = ReedSolomonEncoder::new(data.len() / shard_bytes, count, shard_bytes)?;
        data.chunks(shard_bytes).try_for_each(|shard| encoder.add_original_shard(shard))?;
        Ok(encoder.encode()?.recovery_iter().map(<[u8]>::to_vec).collect())
    };
    encode().map_err(failed)
}

/// Fills in the shards of `data` that are lost. Gives `false` if they are too many.
pub fn decode(
    data: &mut [u8],
    shard_bytes: usize,
    is_lost: &[bool],
    recovery: &[Option<Vec<u8>>],
) -> Result<bool> {
    let lost = is_lost.iter().filter(|&&is_lost| is_lost).count();
    if lost == 0 || lost > recovery.iter().flatten().count() {
        return Ok(lost == 0);
    }
    let mut decode = || {
        let mut decoder = ReedSolomonDecoder::new(is_lost.len(), recovery.len(), shard_bytes)?;
        let shards = data.chunks(shard_bytes).enumerate();
        for (index, shard) in shards.filter(|(index, _)| !is_lost[*index]) {
            decoder.add_original_shard(index, shard)?;
        }
        for (index, shard) in recovery.iter().enumerate() {
            shard.iter().try_for_each(|shard| decoder.add_recovery_shard(index, shard))?;
        }
        for (index, shard) in decoder.decode()?.restored_original_iter() {
            data[index * shard_bytes..][..shard_bytes].copy_from_slice(shard);
        }
        Ok(true)
    };
    decode().map_err(failed)
}
