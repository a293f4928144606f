//! Where the bytes of a stored segment go.

use super::edits;
use super::range::{Bit, Coder, Decoder};
use super::segment::{Sections, Segment};
use crate::error::Result;
use crate::ids::Address;

/// What stored bytes say.
#[derive(Clone, Copy)]
pub enum Purpose {
    Literals,
    Patches,
    /// Where spans start and end, here and in their sources.
    Jumps,
    Sources,
    /// Line lengths, and letters that are no bases.
    Layout,
    Titles,
    Case,
}

const NAMES: [&str; 7] = ["literals", "patches", "jumps", "sources", "layout", "titles", "case"];

/// The bytes spent on each [`Purpose`], over any number of segments.
#[derive(Default)]
pub struct Costs([f64; NAMES.len()]);

impl Costs {
    /// Adds the segment with this head. Its checksums and lengths have no purpose here.
    pub fn add(&mut self, head: &[u8]) -> Result<()> {
        let sections = Sections::read(&mut { head })?;
        let literals = Segment::load(head, Address::default(), 0)?.literals.stored_length();
        for (purpose, bytes) in [
            (Purpose::Literals, literals),
            (Purpose::Titles, sections.titles.len()),
            (Purpose::Case, sections.spelling.len()),
        ] {
            self.0[purpose as usize] += bytes as f64;
        }
        let mut meter =
            Meter { decoder: Decoder::new(sections.coded), purpose: Purpose::Layout, costs: self };
        let (_, breaks) = sections.read_shape(&mut meter)?;
        edits::read(&mut meter, sections.alphabet, &breaks).map(drop)
    }

    pub fn by_name(&self) -> impl Iterator<Item = (&'static str, u64)> {
        NAMES.into_iter().zip(self.0.map(|bytes| bytes.round() as u64))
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
