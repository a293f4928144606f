//! Enters again the rules of segments that were thinned when the rule index was saved.
//!
//! What is saved is enough to tell which files a new text is related to. Only those are read and
//! parsed again, and each segment once.

use super::decode::{Resolver, Stream};
use super::seed::{Finder, Leaf, NewRules, Samples, gains, ranking};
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

/// Restores the files that most of the `leaves` lie in. Tells whether any was thinned.
pub fn restore_relatives(leaves: &[Leaf], sources: &dyn Sources) -> bool {
    let mut wanted = Vec::new();
    for file in ranking(leaves, FILES, |segment| segment.file) {
        let mut segments = sources.rule_index().read().thinned(file);
        if segments.is_empty() || !sources.may_draw_on(file) {
            continue;
        }
        let gains = gains(leaves.iter());
        let gain = |address: &Address| gains.get(&Some(*address)).map_or(0, |gain| *gain);
        if segments.len() > FEW_SEGMENTS {
            segments.retain(|address| gain(address) >= 8 * LEAST_GAIN);
            segments.sort_by_key(|address| !gain(address));
        } else if segments.iter().map(gain).sum::<usize>() < LEAST_GAIN {
            continue;
        }
        wanted.extend(segments.into_iter().take(FEW_SEGMENTS));
    }
    // Older segments first, so that a rule gets its first place.
    wanted.sort_unstable();
    let mut finder = Finder::default();
    for &address in &wanted {
        finder.new_rules = NewRules::default();
        let read = for_each_stream(address, sources, |stream, symbols| {
            finder.add_edited_rules(symbols, stream.alphabet, &stream.recipe, sources.salt());
            if stream.alphabet != Alphabet::Bytes {
                let samples = Samples::of(&finder.words, stream.alphabet);
                finder.new_rules.extend(samples.entries(address.file));
            }
        });
        if let Err(error) = read {
            log::warn!("a relative is left out of the dictionary: {error}");
        }
        finder.new_rules.restore_into(sources.rule_index(), address);
    }
    !wanted.is_empty()
}
