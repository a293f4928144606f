//! Finds a position among a recipe's spans and patches. A read visits hundreds of recipes that are
//! not in the processor's cache, where a binary search would miss it at every step.

use crate::codec::span::stored::recipe::{Patch, Recipe};

/// Spans and patches for each entry, on average. Fewer shorten the scans, and take more memory.
const PER_ENTRY: usize = 8;

pub struct Directory {
    shift: u32,
    /// For every `1 << shift` positions, the span that holds the first and the patches before it.
    entries: Vec<[u32; 2]>,
}

impl Directory {
    pub fn new(recipe: &Recipe) -> Self {
        let wanted = (recipe.spans.len() + recipe.patches.len()) / PER_ENTRY + 1;
        let shift = (recipe.length as usize / wanted + 1).next_power_of_two().ilog2();
        let mut last = [0; 2];
        let entries = (0..recipe.length).step_by(1 << shift).map(|position| {
            last = scan(recipe, last, position);
            last
        });
        Self { shift, entries: entries.collect() }
    }

    pub fn weight(&self) -> usize {
        size_of_val(&self.entries[..])
    }

    /// The index of the span that holds `position`, and the patches from there on.
    #[inline]
    pub fn find<'a>(&self, recipe: &'a Recipe, position: u32) -> (usize, &'a [Patch]) {
        let [span, patch] = scan(recipe, self.entries[(position >> self.shift) as usize], position);
        (span as usize, &recipe.patches[patch as usize..])
    }
}

#[inline]
fn scan(recipe: &Recipe, [span, patch]: [u32; 2], position: u32) -> [u32; 2] {
    let spans = count_leading(&recipe.spans[span as usize + 1..], |span| span.start <= position);
    let patches = &recipe.patches[patch as usize..];
    [span + spans, patch + count_leading(patches, |patch| patch.position() < position)]
}

/// Mostly they are few, but a cluster of edits must not cost a long scan.
#[inline]
fn count_leading<T>(items: &[T], is_leading: impl Fn(&T) -> bool) -> u32 {
    let few = items.iter().take(4 * PER_ENTRY).take_while(|item| is_leading(item)).count();
    (if few < 4 * PER_ENTRY { few } else { items.partition_point(is_leading) }) as u32
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::codec::span::stored::recipe::{Diagonal, Source};

    #[test]
    fn it_finds_what_a_binary_search_does() {
        for seed in 0..40 {
            let (mut random, mut recipe) = (fastrand::Rng::with_seed(seed), Recipe::default());
            for _ in 0..random.usize(1..200) {
                let longest = if random.u8(..50) == 0 { 5000 } else { 4 };
                let (start, length) = (recipe.length, random.u32(1..longest));
                recipe.copy(Diagonal::through(Source(0), false, 0, 0), length);
                let patched = (start..recipe.length).take(100).filter(|_| random.bool());
                recipe.patches.extend(patched.map(|position| Patch::new(position, 1)));
            }
            let directory = Directory::new(&recipe);
            for position in 0..recipe.length {
                let (span, patches) = directory.find(&recipe, position);
                assert_eq!(span, recipe.span_at(position));
                assert_eq!(patches.len(), recipe.patches_from(position).len());
            }
        }
    }
}
