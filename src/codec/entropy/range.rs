//! An adaptive binary range coder.
//!
//! [`Coder`] has one shape for both directions: each call takes the value to write and returns the
//! value that the stream holds. So a structure is described once, and its reader cannot drift.

use std::ops::RangeInclusive;

use super::purpose::Purpose;

/// Below this the range is widened by a byte.
const NARROW: u32 = 1 << 24;
const PROBABILITY_BITS: u32 = 16;
/// A bit's estimate follows about this many of its last values. More would suit steady odds, and
/// fewer would follow a change sooner. The format fixes it.
const MEMORY: usize = 60;
const RAW_BITS_AT_ONCE: u32 = 12;

/// The learned probability that a bit is zero.
#[derive(Clone, Copy)]
#[repr(C, align(4))]
pub struct Bit {
    zero: u16,
    seen: u16,
}

impl Default for Bit {
    fn default() -> Self {
        Self { zero: 1 << (PROBABILITY_BITS - 1), seen: 0 }
    }
}

impl Bit {
    /// Starts as if it had seen two bits, with ones in the proportion of `ones` to `all`. Trusting a
    /// guess any further cost more where it was wrong than it saved.
    pub fn expecting(ones: u32, all: u32) -> Self {
        Self { zero: (((all - ones) << PROBABILITY_BITS) / all) as u16, seen: 2 }
    }
    pub fn probability(self, bit: bool) -> f64 {
        let zero = f64::from(self.zero) / f64::from(1 << PROBABILITY_BITS);
        if bit { 1.0 - zero } else { zero }
    }

    #[inline]
    fn learn(&mut self, bit: bool) {
        const STEPS: [i32; MEMORY.next_power_of_two()] = {
            let mut steps = [0; _];
            let mut seen = 0;
            while seen <= MEMORY {
                steps[seen] = (1 << 15) / (seen as i32 + 2);
                seen += 1;
            }
            steps
        };
        let zero = i32::from(self.zero);
        let target = std::hint::select_unpredictable(bit, 32, 65504);
        let step = STEPS[usize::from(self.seen) % STEPS.len()];
        self.zero = (zero + (((target - zero) * step) >> 15)) as u16;
        self.seen += u16::from(usize::from(self.seen) < MEMORY);
    }
}

/// A value below `N`, a power of two, as a tree of bits.
#[derive(Clone, Copy)]
pub struct Symbol<const N: usize>([Bit; N]);

impl<const N: usize> Default for Symbol<N> {
    fn default() -> Self {
        Self([Bit::default(); N])
    }
}

impl<const N: usize> Symbol<N> {
    /// Expects each value in proportion to its weight, from 1 to 512.
    pub fn weighted(weight: impl Fn(u32) -> u32) -> Self {
        let mut sums = [[0; N], std::array::from_fn(|value| weight(value as u32))];
        let sums = sums.as_flattened_mut();
        let mut model = Self::default();
        for node in (1..N).rev() {
            sums[node] = sums[2 * node] + sums[2 * node + 1];
            model.0[node] = Bit::expecting(sums[2 * node + 1], sums[node]);
        }
        model
    }

    /// Expects the `usual` values alike, and the others half as often for each step beyond them.
    pub fn expecting(usual: RangeInclusive<u32>) -> Self {
        let steps = |value: u32| value.abs_diff(value.clamp(*usual.start(), *usual.end()));
        Self::weighted(|value| 512 >> steps(value).min(9))
    }
}

/// A value below 2³² − 1. Its magnitude is learned, and so are all digits of small values.
#[derive(Clone, Copy, Default)]
pub struct Number {
    magnitude: Symbol<32>,
    small: [Bit; 16],
}

impl Number {
    /// Expects values of about 2 to the `usual` powers.
    pub fn expecting(usual: RangeInclusive<u32>) -> Self {
        Self { magnitude: Symbol::expecting(usual), small: [Bit::expecting(1, 2); 16] }
    }
}

/// A stream that is being written or read.
pub trait Coder {
    /// Whether the values that it is given count. A reader's need not be worked out.
    const WRITES: bool = false;

    /// Says what the next steps are for.
    fn turn_to(&mut self, _: Purpose) {}

    fn bit(&mut self, model: &mut Bit, bit: bool) -> bool;

    /// At most [`RAW_BITS_AT_ONCE`] bits at even odds.
    fn few_raw_bits(&mut self, count: u32, value: u32) -> u32;

    #[inline]
    fn raw_bits(&mut self, mut count: u32, value: u64) -> u64 {
        let mut coded = 0;
        while count > 0 {
            let step = count.min(RAW_BITS_AT_ONCE);
            count -= step;
            let digits = (value >> count) as u32 & ((1 << step) - 1);
            coded = coded << step | u64::from(self.few_raw_bits(step, digits));
        }
        coded
    }

    #[inline]
    fn symbol<const N: usize>(&mut self, model: &mut Symbol<N>, value: u32) -> u32 {
        let mut node = 1;
        for shift in (0..N.ilog2()).rev() {
            node = node << 1 | usize::from(self.bit(&mut model.0[node], value >> shift & 1 == 1));
        }
        (node - N) as u32
    }

    #[inline]
    fn number(&mut self, model: &mut Number, value: u32) -> u32 {
        let value = value.saturating_add(1);
        let digits = self.symbol(&mut model.magnitude, value.ilog2());
        if digits > 3 {
            return (1 << digits | self.raw_bits(digits, value.into()) as u32) - 1;
        }
        let mut node = 1;
        for shift in (0..digits).rev() {
            let context = &mut model.small[(1 << digits) + node - 1];
            node = node << 1 | usize::from(self.bit(context, value >> shift & 1 == 1));
        }
        node as u32 - 1
    }

    /// A value from 1 to 2⁶⁴ − 1.
    fn wide(&mut self, model: &mut Symbol<64>, value: u64) -> u64 {
        let digits = self.symbol(model, value.max(1).ilog2());
        1 << digits | self.raw_bits(digits, value)
    }
}

/// Writes a stream.
pub struct Encoder {
    bytes: Vec<u8>,
    low: u32,
    range: u32,
}

impl Default for Encoder {
    fn default() -> Self {
        Self { bytes: Vec::new(), low: 0, range: u32::MAX }
    }
}

impl Encoder {
    #[inline]
    fn narrow(&mut self, skip: u32, range: u32) {
        let carry;
        (self.low, carry) = self.low.overflowing_add(skip);
        if carry {
            for byte in self.bytes.iter_mut().rev() {
                *byte = byte.wrapping_add(1);
                if *byte != 0 {
                    break;
                }
            }
        }
        self.range = range;
        while self.range < NARROW {
            self.bytes.push((self.low >> 24) as u8);
            self.low <<= 8;
            self.range <<= 8;
        }
    }

    /// Ends the stream. Its reader supplies zeros past the end, so none are kept.
    pub fn finish(mut self) -> Vec<u8> {
        self.narrow(self.low.wrapping_neg() % NARROW, NARROW - 1);
        while self.bytes.pop_if(|byte| *byte == 0).is_some() {}
        self.bytes
    }
}

impl Coder for Encoder {
    const WRITES: bool = true;

    #[inline]
    fn bit(&mut self, model: &mut Bit, bit: bool) -> bool {
        let split = (self.range >> PROBABILITY_BITS) * u32::from(model.zero);
        let (skip, range) = if bit { (split, self.range - split) } else { (0, split) };
        self.narrow(skip, range);
        model.learn(bit);
        bit
    }

    #[inline]
    fn few_raw_bits(&mut self, count: u32, value: u32) -> u32 {
        let step = self.range >> count;
        self.narrow(value * step, step);
        value
    }
}

/// Reads a stream. Any bytes decode to something: callers bound and check what they get.
pub struct Decoder<'a> {
    bytes: std::slice::Iter<'a, u8>,
    code: u32,
    range: u32,
}

impl<'a> Decoder<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        let mut bytes = bytes.iter();
        let code =
            (0..4).fold(0, |code, _| code << 8 | u32::from(bytes.next().copied().unwrap_or(0)));
        Self { bytes, code, range: u32::MAX }
    }

    #[inline]
    fn narrow(&mut self, skip: u32, range: u32) {
        self.code -= skip;
        self.range = range;
        while self.range < NARROW {
            self.code = self.code << 8 | u32::from(self.bytes.next().copied().unwrap_or(0));
            self.range <<= 8;
        }
    }
}

impl Coder for Decoder<'_> {
    #[inline]
    fn bit(&mut self, model: &mut Bit, _: bool) -> bool {
        let split = (self.range >> PROBABILITY_BITS) * u32::from(model.zero);
        let bit = self.code >= split;
        let (skip, range) =
            std::hint::select_unpredictable(bit, (split, self.range - split), (0, split));
        self.narrow(skip, range);
        model.learn(bit);
        bit
    }

    /// Both models that may come next are loaded before the bit is known, which halves the wait.
    #[inline]
    fn symbol<const N: usize>(&mut self, model: &mut Symbol<N>, _: u32) -> u32 {
        let mut node = 1;
        let mut current = model.0[1];
        for _ in 0..N.ilog2() {
            let after_zero = model.0[2 * node % N];
            let after_one = model.0[(2 * node + 1) % N];
            let bit = self.bit(&mut current, false);
            model.0[node] = current;
            current = std::hint::select_unpredictable(bit, after_one, after_zero);
            node = node << 1 | usize::from(bit);
        }
        (node - N) as u32
    }

    #[inline]
    fn few_raw_bits(&mut self, count: u32, _: u32) -> u32 {
        let step = self.range >> count;
        let value = (self.code / step).min((1 << count) - 1);
        self.narrow(value * step, step);
        value
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn code_all(coder: &mut impl Coder, values: &[u64]) -> Vec<u64> {
        let (mut bit, mut number, mut wide) = Default::default();
        let code = |(index, &value): (usize, &u64)| match index % 3 {
            0 => u64::from(coder.bit(&mut bit, value == 1)),
            1 => u64::from(coder.number(&mut number, value as u32)),
            _ => coder.wide(&mut wide, value),
        };
        values.iter().enumerate().map(code).collect()
    }

    #[test]
    fn any_values_come_back() {
        for seed in 0..500 {
            let mut random = fastrand::Rng::with_seed(seed);
            let value = |index| match index % 3 {
                0 => u64::from(random.u64(..=seed) == 0),
                1 => u64::from(random.u32(..u32::MAX) >> random.u32(..32)),
                _ => (random.u64(..) >> random.u32(..64)).max(1),
            };
            let values: Vec<u64> = (0..seed * 3).map(value).collect();
            let mut encoder = Encoder::default();
            code_all(&mut encoder, &values);
            let bytes = encoder.finish();
            assert_eq!(code_all(&mut Decoder::new(&bytes), &vec![0; values.len()]), values);
        }
    }
}
