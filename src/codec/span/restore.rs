//! Enters again the rules of segments that the rule index holds thinned.
//!
//! What is left of them is enough to tell which files a new text is related to. Only those are read
//! and parsed again.

use std::cmp::Reverse;

use super::decode::{Resolver, Stream};
use super::seed::{Finder, Gain, Leaf, NewRules, Samples, gains, ranking};
use super::sources::Sources;
use crate::codec::layout::Alphabet;
use crate::error::Result;
use crate::ids::{Address, SymbolPosition};

/// The most files that are restored at a time. More find more of a text's small matches, and slow
/// down the first writes after a remount.
const FILES: usize = 6;
/// The most segments that are restored of one file for one text. A file with no more is restored
/// whole, since a bacterium's contigs come in any order.
const FEW_SEGMENTS: usize = 8;
/// The symbols of the text that must lie in a small file. A segment of a larger one needs eight times
/// as many. Fewer are false hits and scattered repeats, which would have the whole store read.
const LEAST_GAIN: usize = 256;
/// One false hit on a high rule stands for many symbols, so a file needs so many leaves too.
const LEAST_LEAVES: usize = 3;

/// Calls `take` with each stream of a stored segment, and its symbols.
pub fn for_each_stream(
    address: Address,
    sources: &dyn Sources,
    mut take: impl FnMut(&Stream, &[u8]),
) -> Result<()> {
    let mut resolver = Resolver::new(sources);
    for stream in &sources.segment(address)?.streams {
        let mut symbols = vec![0; stream.recipe.length as usize];
        resolver.read_symbols(address, stream.alphabet, SymbolPosition(0), &mut symbols)?;
        take(stream, &symbols);
    }
    Ok(())
}

/// What became of the thinned relatives of a text.
#[derive(PartialEq, Eq)]
pub enum Restoration {
    NoneWanted,
    Done,
    /// Restoring has been too frequent to be of use.
    Skipped,
}

/// Restores the files that most of the `leaves` lie in, of a text of `length` symbols.
pub fn restore_relatives(leaves: &[Leaf], length: usize, sources: &dyn Sources) -> Restoration {
    let rule_index = sources.rule_index().read();
    let is_close = leaves.iter().map(|leaf| leaf.text.len()).sum::<usize>() > length / 8;
    let mut gains = Vec::from_iter(gains(leaves));
    gains.sort_unstable_by_key(|&(segment, gain)| (Reverse(gain.symbols), segment));
    let mut wanted = Vec::new();
    for file in ranking(leaves, FILES, |segment| segment.file) {
        let in_file = gains.iter().filter(|(segment, _)| segment.file == file);
        let segments: Vec<_> = rule_index.segments_of(file).take(FEW_SEGMENTS + 1).collect();
        let is_thinned = |segment: &Address| rule_index.is_thinned(*segment);
        if segments.len() <= FEW_SEGMENTS && file != sources.file() {
            let symbols: usize = in_file.clone().map(|(_, gain)| gain.symbols).sum();
            let leaves: usize = in_file.map(|(_, gain)| gain.leaves).sum();
            if symbols >= LEAST_GAIN && leaves >= LEAST_LEAVES {
                wanted.extend(segments.into_iter().filter(is_thinned));
            }
            continue;
        }
        let earlier = wanted.len();
        let is_rich = |gain: &Gain| gain.symbols >= 8 * LEAST_GAIN && gain.leaves >= LEAST_LEAVES;
        let rich = in_file.filter(|(_, gain)| is_rich(gain)).map(|&(segment, _)| segment);
        wanted.extend(rich.take(FEW_SEGMENTS).filter(is_thinned));
        // A chromosome passes each segment of its relatives once, so restoring those would never
        // end. Where they are close, their high rules find nearly all.
        if wanted.len() > earlier && is_close && rule_index.restores_often() {
            drop(rule_index);
            sources.rule_index().write().shrink_whole_part();
            return Restoration::Skipped;
        }
    }
    drop(rule_index);
    wanted.retain(|segment| sources.may_draw_on(segment.file));
    if wanted.is_empty() {
        return Restoration::NoneWanted;
    }
    restore(wanted, sources);
    Restoration::Done
}

fn restore(mut wanted: Vec<Address>, sources: &dyn Sources) {
    // Older segments first, so that a rule gets its first place.
    wanted.sort_unstable();
    let mut finder = Finder::default();
    for &address in &wanted {
        finder.new_rules = NewRules::default();
        let read = for_each_stream(address, sources, |stream, symbols| {
            finder.add_edited_rules(symbols, stream.alphabet, &stream.recipe, sources.salt());
            if stream.alphabet != Alphabet::Bytes {
                let samples = Samples::of(&finder.words, stream.alphabet);
                finder.new_rules.extend(samples.entries(sources.unit_of(address)));
            }
        });
        if let Err(error) = read {
            log::warn!("a relative is left out of the dictionary: {error}");
        }
        finder.new_rules.restore_into(sources.rule_index(), address);
    }
}
