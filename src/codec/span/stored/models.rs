//! The adaptive models of a recipe, and the odds that they start with.

use std::sync::LazyLock;

use crate::codec::Form;
use crate::codec::entropy::range::{Bit, Number, Symbol};

/// Each pair of models is for elsewhere and for a break between records, unless it says otherwise.
#[derive(Clone, Default)]
pub struct Models {
    pub has_literals: [Bit; 2],
    pub literals: Number,
    pub is_near: [Bit; 2],
    pub recent: Number,
    /// By whether the diagonal is the last one, and whether literals came between.
    pub is_insertion: [Bit; 2],
    pub is_straight: [Bit; 4],
    pub shift: [Number; 2],
    pub is_own: Bit,
    pub is_known: Bit,
    pub known: Number,
    pub is_known_file: Bit,
    pub is_own_file: Bit,
    pub file: Symbol<64>,
    pub is_first_record: Bit,
    pub record: Symbol<64>,
    pub is_reverse: Bit,
    pub is_aligned: [Bit; 2],
    pub misalignment: Number,
    /// By the length of the last run, since differences come in clusters.
    pub is_patch: [Bit; 4],
    pub run: [Number; 4],
    pub is_break: Bit,
    pub last_run: Number,
    pub is_round: Bit,
    pub zeros: Symbol<16>,
    pub round_run: Number,
    pub base: Symbol<4>,
    pub byte: Symbol<256>,
}

impl Models {
    pub fn new(form: Form) -> Self {
        static SECOND: LazyLock<Models> = LazyLock::new(Models::expecting_a_relative);
        if form == Form::First { Self::default() } else { SECOND.clone() }
    }

    /// Rough guesses, which the format fixes: a short recipe is one of a close relative, and a long
    /// one soon learns its own odds.
    fn expecting_a_relative() -> Self {
        let sixteenths = |ones| Bit::expecting(ones, 16);
        Self {
            has_literals: [sixteenths(2); 2],
            literals: Number::expecting(0..=7),
            is_near: [8, 4].map(sixteenths),
            recent: Number::expecting(0..=1),
            is_insertion: [1, 14].map(sixteenths),
            is_straight: [2, 2, 1, 1].map(sixteenths),
            shift: [1..=8, 1..=3].map(Number::expecting),
            is_own: sixteenths(1),
            is_known: sixteenths(6),
            known: Number::expecting(0..=4),
            is_known_file: sixteenths(4),
            is_own_file: sixteenths(1),
            file: Symbol::expecting(1..=12),
            is_first_record: sixteenths(4),
            record: Symbol::expecting(8..=19),
            is_reverse: sixteenths(4),
            is_aligned: [sixteenths(4); 2],
            misalignment: Number::expecting(2..=13),
            is_patch: [8, 12, 12, 12].map(sixteenths),
            run: [0..=14, 0..=7, 2..=12, 5..=14].map(Number::expecting),
            is_break: sixteenths(4),
            last_run: Number::expecting(4..=15),
            is_round: sixteenths(8),
            zeros: Symbol::expecting(0..=8),
            round_run: Number::expecting(0..=4),
            // A patch changes its base, and transitions are twice as common as transversions.
            base: Symbol::weighted(|difference| [1, 64, 256, 64][difference as usize]),
            byte: Symbol::default(),
        }
    }
}
