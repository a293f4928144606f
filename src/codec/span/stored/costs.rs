//! Where the bytes of a stored segment go.

use super::head::Head;
use crate::codec::entropy::Purpose;
use crate::codec::entropy::range::{Bit, Coder, Decoder};
use crate::error::Result;

/// The bytes spent on each [`Purpose`], over any number of segments.
#[derive(Default)]
pub struct Costs([f64; Purpose::NAMES.len()]);

impl Costs {
    /// Adds the segment with this head. Its checksums and lengths have no purpose here.
    pub fn add(&mut self, head: &[u8]) -> Result<()> {
        let head = Head::parse(head)?;
        let mut meter =
            Meter { decoder: Decoder::new(head.coded), purpose: Purpose::Layout, costs: self };
        let (_, streams) = head.decode(&mut meter)?;
        for (purpose, bytes) in [
            (Purpose::Literals, streams.iter().map(|stream| stream.literals.stored_length()).sum()),
            (Purpose::Layout, head.sections.gaps.len()),
            (Purpose::Headers, head.sections.headers.len()),
            (Purpose::Case, head.sections.spelling.len()),
        ] {
            self.0[purpose as usize] += bytes as f64;
        }
        Ok(())
    }

    pub fn by_name(&self) -> impl Iterator<Item = (&'static str, u64)> {
        Purpose::NAMES.into_iter().zip(self.0.map(|bytes| bytes.round() as u64))
    }
}

/// A decoder that books what each step took.
struct Meter<'a> {
    decoder: Decoder<'a>,
    purpose: Purpose,
    costs: &'a mut Costs,
}

impl Coder for Meter<'_> {
    fn turn_to(&mut self, purpose: Purpose) {
        self.purpose = purpose;
    }

    fn bit(&mut self, model: &mut Bit, wanted: bool) -> bool {
        let before = *model;
        let bit = self.decoder.bit(model, wanted);
        self.costs.0[self.purpose as usize] -= before.probability(bit).log2() / 8.0;
        bit
    }

    fn few_raw_bits(&mut self, count: u32, wanted: u32) -> u32 {
        self.costs.0[self.purpose as usize] += f64::from(count) / 8.0;
        self.decoder.few_raw_bits(count, wanted)
    }
}
