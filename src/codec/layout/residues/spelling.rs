//! Lower case and RNA's U, as the residues at which the spelling switches.
//!
//! A soft-masked genome switches every few hundred bases. So the switches are stored in stretches,
//! and a small read decodes only those that it touches.

use std::ops::Range;
use std::sync::OnceLock;

use crate::codec::entropy::range::{Coder, Decoder, Encoder, Number};
use crate::codec::layout::counts::{advance, code_length};
use crate::codec::limits::MAX_TEXT;
use crate::error::{Error, Result};
use crate::wire::{Put, Take};

/// Residues in a stretch, so that a block touches two at most. Each starts in upper case and with T.
const STRETCH: usize = 128 << 10;

#[derive(Default)]
pub struct Switches {
    /// Between upper and lower case.
    pub case: Vec<u32>,
    /// Between T and U.
    pub uracil: Vec<u32>,
}

impl Switches {
    fn code(&mut self, coder: &mut impl Coder) -> Result<()> {
        for switches in [&mut self.case, &mut self.uracil] {
            code_length(coder, &mut Number::default(), switches, STRETCH + 1)?;
            let mut runs = [Number::default(); 2];
            let mut last = 0;
            for (index, switch) in switches.iter_mut().enumerate() {
                last =
                    advance(last, coder.number(&mut runs[index % 2], switch.saturating_sub(last)))?;
                *switch = last;
            }
        }
        Ok(())
    }

    /// A section for each stretch of so many `residues`, but for the empty ones at the end.
    pub fn store(&self, residues: usize) -> Result<Vec<u8>> {
        let mut stored = Vec::new();
        let mut needed = 0;
        for start in (0..residues as u32).step_by(STRETCH) {
            let within = |switches: &[u32]| {
                let [first, end] = [start + 1, start + STRETCH as u32]
                    .map(|limit| switches.partition_point(|&at| at < limit));
                (first % 2 == 1)
                    .then_some(0)
                    .into_iter()
                    .chain(switches[first..end].iter().map(|at| at - start))
                    .collect()
            };
            let mut encoder = Encoder::default();
            Self { case: within(&self.case), uracil: within(&self.uracil) }.code(&mut encoder)?;
            let section = encoder.finish();
            stored.put_section(&section);
            needed = if section.is_empty() { needed } else { stored.len() };
        }
        stored.truncate(needed);
        Ok(stored)
    }
}

/// The stored switches of a segment.
pub struct Spelling(Vec<(Vec<u8>, OnceLock<Result<Switches>>)>);

impl Spelling {
    pub fn load(mut stored: &[u8]) -> Result<Self> {
        let mut stretches = Vec::new();
        while !stored.is_empty() {
            if stretches.len() == MAX_TEXT / STRETCH {
                return Err(Error::damaged("the spelling runs past the segment"));
            }
            stretches.push((stored.take_section()?.to_vec(), OnceLock::new()));
        }
        Ok(Self(stretches))
    }

    /// About how many bytes of memory this takes once decoded.
    pub fn weight(&self) -> usize {
        let count = |stored| Decoder::new(stored).number(&mut Number::default(), 0) as usize;
        self.0
            .iter()
            .map(|(stored, _)| 128 + 5 * stored.len() + 4 * count(stored).min(STRETCH))
            .sum()
    }

    fn switches(&self, stretch: usize) -> Result<&Switches> {
        let (stored, decoded) = &self.0[stretch];
        let decode = || {
            let mut switches = Switches::default();
            switches.code(&mut Decoder::new(stored)).map(|()| switches)
        };
        decoded.get_or_init(decode).as_ref().map_err(Error::clone)
    }

    pub fn has_uracil(&self) -> Result<bool> {
        for stretch in 0..self.0.len() {
            if !self.switches(stretch)?.uracil.is_empty() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Respells `residues`, which start at number `first` in upper case and with T.
    pub fn apply(&self, first: usize, residues: &mut [u8]) -> Result<()> {
        let end = first + residues.len();
        for index in first / STRETCH..end.div_ceil(STRETCH).min(self.0.len()) {
            let switches = self.switches(index)?;
            let Range { start, end } = first.max(index * STRETCH)..end.min((index + 1) * STRETCH);
            let part = &mut residues[start - first..end - first];
            respell(&switches.uracil, start % STRETCH, part, |letter| {
                if letter == b'T' { b'U' } else { letter }
            });
            respell(&switches.case, start % STRETCH, part, |letter| letter.to_ascii_lowercase());
        }
        Ok(())
    }
}

/// Applies `change` to the residues that lie after an odd number of `switches`.
fn respell(switches: &[u32], first: usize, residues: &mut [u8], change: impl Fn(u8) -> u8) {
    let passed = switches.partition_point(|&at| at as usize <= first) / 2 * 2;
    let length = residues.len();
    let place = |at: &u32| (*at as usize).saturating_sub(first).min(length);
    for pair in switches[passed..].chunks(2).take_while(|pair| place(&pair[0]) < length) {
        for letter in &mut residues[place(&pair[0])..pair.get(1).map_or(length, place)] {
            *letter = change(*letter);
        }
    }
}
