//! The stored model, and the frequencies of bytes that follow from it.

use crate::error::Result;
use crate::kernels::lanes::SLOT_BITS;
use crate::wire::Take;

/// Two without a frame, three on this strand, and three on the other.
pub const STATES: usize = 8;
/// The states of the other strand use the weights of this one.
pub const STORED_STATES: usize = 5;

/// The state so many bases later. A byte is four bases, so it is that so many bytes later too.
#[inline]
pub const fn after(state: usize, steps: usize) -> usize {
    match state {
        0 | 1 => state,
        2..5 => 2 + (state - 2 + steps) % 3,
        _ => 5 + (state - 5 + steps) % 3,
    }
}

/// Where the weight of a trimer in a state is stored. A trimer is packed as bases are.
#[inline]
pub fn stored_place(state: usize, trimer: usize) -> (usize, usize) {
    if state < STORED_STATES {
        return (state, trimer);
    }
    (9 - state, (trimer >> 4 | trimer & 0b1100 | (trimer & 3) << 4) ^ 63)
}

/// For each state, how common each trimer is whose last base lies in that state, less one.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Model(pub(super) [[u8; 64]; STORED_STATES]);

/// The slots of one byte.
#[derive(Clone, Copy, Default)]
pub struct Slots {
    pub first: u16,
    pub count: u16,
}

impl Model {
    pub fn bytes(&self) -> &[u8] {
        self.0.as_flattened()
    }

    pub fn take(stored: &mut &[u8]) -> Result<Self> {
        stored.take_bytes(size_of::<Self>()).map(|bytes| Self(bytemuck::pod_read_unaligned(bytes)))
    }

    pub(super) fn weights(&self, state: usize) -> [u32; 64] {
        std::array::from_fn(|trimer| {
            let (state, trimer) = stored_place(state, trimer);
            u32::from(self.0[state][trimer]) + 1
        })
    }

    /// Calls `take` with each state and base before, numbered `4 * state + base`, and the slots of
    /// every byte there.
    pub(super) fn for_each_table(&self, mut take: impl FnMut(usize, &[Slots; 256])) {
        let weights: [_; STATES] = std::array::from_fn(|state| self.weights(state));
        let odds = weights.map(|weights| -> [u64; 64] {
            let all = |trimer: usize| weights[trimer & 15..].iter().step_by(16).sum::<u32>();
            std::array::from_fn(|trimer| ((weights[trimer] << 12) / all(trimer)).into())
        });
        for table in 0..4 * STATES {
            let (state, before) = (table / 4, table % 4);
            let pairs: [u32; 4] = std::array::from_fn(|base| {
                weights[state][base << 4 | before << 2..][..4].iter().sum()
            });
            let firsts = pairs.map(|pair| u64::from((pair << 12) / pairs.iter().sum::<u32>()));
            let [second, third, fourth] = [1, 2, 3].map(|steps| &odds[after(state, steps)]);
            let trimers: [u64; 64] = std::array::from_fn(|trimer| {
                firsts[trimer & 3] * second[(trimer & 15) << 2 | before] * third[trimer]
            });
            take(table, &share_slots(|byte| trimers[byte & 63] * fourth[byte >> 2]));
        }
    }
}

/// Gives each byte its share of the slots, and at least one. The `odds` add up to nearly 2⁴⁸. What
/// rounding has given or taken is made up slowly, so that most counts are the nearest.
#[inline]
fn share_slots(odds: impl Fn(usize) -> u64) -> [Slots; 256] {
    const UNIT: u32 = 48 - SLOT_BITS;
    let mut slots = [Slots::default(); 256];
    let mut first = 0;
    let mut owed = 0;
    for (byte, slots) in slots.iter_mut().enumerate() {
        let share = odds(byte) as i64;
        let most = (1 << SLOT_BITS) - first - (255 - byte as i64);
        let nearest = (share + (owed >> 4) + (1 << (UNIT - 1))) >> UNIT;
        let count = if byte == 255 { most } else { nearest.max(1).min(most) };
        *slots = Slots { first: first as u16, count: count as u16 };
        (first, owed) = (first + count, owed + share - (count << UNIT));
    }
    slots
}
