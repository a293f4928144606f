//! Each kernel, as this processor runs it, against its portable twin.

use std::hint::black_box;

use crate::measure::{medians, seconds, table};
use crate::support::{random_bases, wrapped};

// The kernels are not part of the library's interface.
#[allow(dead_code, unused_imports)]
#[path = "../../src/kernels/mod.rs"]
mod chosen;

/// Fits the second-level cache, as a block does.
const BASES: usize = 120_000;

macro_rules! compare {
    ($name:ident($($argument:expr),*)) => {
        let speed = |work: &mut dyn FnMut()| 200.0 * BASES as f64 / 1e9 / seconds(|| (0..200).for_each(|_| work()));
        let [fast, portable] = medians(|| {
            [speed(&mut || _ = black_box(chosen::$name($(black_box($argument)),*))), speed(&mut || _ = black_box(chosen::portable::$name($(black_box($argument)),*)))]
        });
        println!("| `{}` | {fast:.1} | {portable:.1} | {:.1}× |", stringify!($name), fast / portable);
    };
}

#[allow(clippy::unit_arg)]
pub fn run() {
    let letters = random_bases(1, BASES);
    let (mut lines, twin) = (wrapped(&letters, 60, "\n"), letters.clone());
    let (mut codes, mut packed) = (vec![0; lines.len()], vec![0; BASES / 4]);
    let mut marks = vec![0; BASES / 8];
    table(&["Kernel, billion bases a second", "AVX2", "Portable", "Ratio"]);
    compare!(read_lines(&lines, *b"ACGT", 60, b"\n", &mut codes));
    compare!(read_bases(&letters, *b"ACGT", &mut codes));
    compare!(pack(&codes[..BASES], &mut packed));
    compare!(mark_cuts(&codes[..BASES + chosen::KMER - 1], &mut marks));
    compare!(common_prefix(&letters, &twin));
    compare!(unpack(&packed, 0, &mut codes[..BASES]));
    compare!(reverse_complement(&mut codes[..BASES]));
    compare!(spell(&mut codes[..BASES]));
    compare!(write_lines(&letters, 60, b"\n", &mut lines));
}
