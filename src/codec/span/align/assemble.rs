//! Turns the search's choice into a recipe that keeps the format's rules for copies within a segment.
//!
//! The search compares with the final text. A reader repeats a period before it patches, and
//! follows at most [`MAX_OWN_HOPS`] such copies. So spans are cut where those would differ.

use std::ops::Range;

use super::paths::Chosen;
use crate::codec::span::stored::recipe::{
    Diagonal, MAX_OWN_HOPS, Patch, Recipe, Source, repeat_period,
};
use crate::ids::{Address, FileKey};

/// The recipe for `length` symbols of `file`. `addresses` says what the sources in `spans` are.
pub fn assemble(
    spans: &[Chosen],
    patches: &[Patch],
    addresses: &[Address],
    length: u32,
    file: FileKey,
) -> Recipe {
    let last_own = spans.iter().rfind(|span| span.diagonal.source == Source::OWN);
    let depths = vec![0; last_own.map_or(0, |span| span.text.end as usize)];
    let mut assembly = Assembly { recipe: Recipe::default(), patches, depths };
    let mut numbers = vec![None; addresses.len()];
    for Chosen { text, diagonal } in spans {
        assembly.literals_until(text.start);
        if diagonal.source == Source::OWN {
            while assembly.recipe.length < text.end {
                assembly.own_span(*diagonal, assembly.recipe.length..text.end);
            }
            continue;
        }
        let index = diagonal.source.0 as usize;
        let sources = &mut assembly.recipe.sources;
        let source = *numbers[index].get_or_insert_with(|| {
            let address = addresses[index];
            sources.push(Address {
                file: if address.file == file { FileKey::NONE } else { address.file },
                ..address
            });
            Source(sources.len() as u32 - 1)
        });
        assembly.copy_until(Diagonal { source, ..*diagonal }, text.end);
    }
    assembly.literals_until(length);
    assembly.recipe
}

struct Assembly<'a> {
    recipe: Recipe,
    /// Those not passed yet.
    patches: &'a [Patch],
    /// For each position, the copies within the segment that lead to it.
    depths: Vec<u8>,
}

impl<'a> Assembly<'a> {
    fn patches_until(&mut self, end: u32) -> &'a [Patch] {
        let count = self.patches.iter().take_while(|patch| patch.position() < end).count();
        self.patches.split_off(..count).unwrap_or_default()
    }

    fn literals_until(&mut self, end: u32) {
        self.patches_until(end);
        self.recipe.take_literals(end - self.recipe.length);
    }

    fn copy_until(&mut self, diagonal: Diagonal, end: u32) {
        let patches = self.patches_until(end);
        self.recipe.patches.extend(patches);
        self.recipe.copy(diagonal, end - self.recipe.length);
    }

    /// Adds as much of `text` as one span, or one stretch of literals, can take.
    fn own_span(&mut self, diagonal: Diagonal, text: Range<u32>) {
        let period = if diagonal.reverse { u32::MAX } else { diagonal.offset.unsigned_abs() };
        let (done, ahead) = self.depths.split_at_mut(text.start as usize);
        let from = diagonal.read_by(text.start) as usize;
        let once = text.len().min(period as usize);
        let too_deep = done[from] == MAX_OWN_HOPS;
        let alike = |depth: &&u8| (**depth == MAX_OWN_HOPS) == too_deep;
        let count = if diagonal.reverse {
            done[..=from].iter().rev().take(once).take_while(alike).count()
        } else if too_deep {
            done[from..].iter().take(once).take_while(alike).count()
        } else {
            let read = &done[from..done.len().min(from + once)];
            memchr::memchr(MAX_OWN_HOPS, read).unwrap_or(read.len())
        };
        let mut end = text.start + count as u32;
        if too_deep {
            return self.literals_until(end);
        }
        if diagonal.reverse {
            ahead
                .iter_mut()
                .zip(done[..=from].iter().rev())
                .take(count)
                .for_each(|(to, from)| *to = from + 1);
        } else {
            ahead[..count].iter_mut().zip(&done[from..]).for_each(|(to, from)| *to = from + 1);
            if count as u32 == period {
                // The search saw a patch come back a period later. A reader would not.
                end = self
                    .patches
                    .first()
                    .map_or(text.end, |patch| text.end.min(patch.position() + period));
                repeat_period(&mut ahead[..(end - text.start) as usize], count);
            }
        }
        self.copy_until(diagonal, end);
    }
}
