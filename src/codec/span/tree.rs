//! Step 3: runs FOLCA over the words. A rule's name is a fingerprint of its children's names, so
//! segments need no shared counter and parse in parallel.
//!
//! The tree is the one that the online parser builds. Since a segment's words are all at hand and
//! naming a rule changes nothing, it is built a level at a time, with no branch to mispredict.

use std::hint::select_unpredictable;
use std::ops::Range;

use crate::folca::fingerprint;
use crate::folca::parser::is_landmark;

/// The nodes at one height.
#[derive(Default)]
struct Level {
    names: Vec<u64>,
    /// The first word under each, in the order parsed, and last the count of words.
    firsts: Vec<u32>,
}

impl Level {
    /// Becomes the parents of the nodes `names`. `first` gives the first word under a node.
    fn build(&mut self, names: &[u64], first: impl Fn(usize) -> u32) {
        self.names.clear();
        self.firsts.clear();
        let (mut at, mut context) = (0, 0);
        while let Some(&[left, middle, right]) = names[at..].first_chunk() {
            let is_three = is_landmark(context, left, middle);
            let rest = select_unpredictable(is_three, fingerprint(middle, right), middle);
            self.names.push(fingerprint(left, rest));
            self.firsts.push(first(at));
            context = select_unpredictable(is_three, right, middle);
            at += 2 + usize::from(is_three);
        }
        if let Some(last) = names[at..].iter().copied().reduce(fingerprint) {
            self.names.push(last);
            self.firsts.push(first(at));
        }
        self.firsts.push(first(names.len()));
    }
}

/// The parse tree of one strand, level by level.
#[derive(Default)]
pub struct Tree {
    /// `levels[0]` holds the parents of the words. Those from `height` on are spare.
    levels: Vec<Level>,
    height: usize,
    /// The words' names in the order parsed, if that is backwards.
    reversed: Vec<u64>,
}

impl Tree {
    /// Replaces the tree with that of the words `names`, read backwards if `reversed`.
    pub fn parse(&mut self, names: &[u64], reversed: bool) {
        self.reversed.clear();
        if reversed {
            self.reversed.extend(names.iter().rev());
        }
        let (words, mut count) = (if reversed { &self.reversed } else { names }, names.len());
        self.height = 0;
        while count > 1 {
            self.height += 1;
            self.levels.resize_with(self.levels.len().max(self.height), Level::default);
            match &mut self.levels[..self.height] {
                [.., below, level] => level.build(&below.names, |node| below.firsts[node]),
                lowest => lowest[0].build(words, |word| word as u32),
            }
            count = self.levels[self.height - 1].names.len();
        }
    }

    /// No level above this one has nodes. Words are level 0.
    pub fn height(&self) -> u32 {
        self.height as u32
    }

    /// The names at a level from 1 up, each with its words as the forward strand numbers them.
    pub fn level(&self, level: u32) -> impl Iterator<Item = (u64, Range<u32>)> {
        let (Level { names, firsts }, count) =
            (&self.levels[level as usize - 1], self.reversed.len() as u32);
        let words = firsts.windows(2).map(move |ends| match count {
            0 => ends[0]..ends[1],
            _ => count - ends[1]..count - ends[0],
        });
        names.iter().copied().zip(words)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::folca::parser::{Grammar, Parser};

    struct Fingerprints;

    impl Grammar for Fingerprints {
        type Symbol = u64;

        fn rank(&self, name: u64) -> u64 {
            name
        }

        fn update(&mut self, left: u64, right: u64) -> u64 {
            fingerprint(left, right)
        }
    }

    #[test]
    fn the_root_is_that_of_the_online_parser() {
        let (mut random, mut tree) = (fastrand::Rng::with_seed(1), Tree::default());
        for length in 2..600 {
            let kinds = [1, 3, u64::MAX][length % 3];
            let mut names: Vec<u64> = (0..length).map(|_| random.u64(..kinds)).collect();
            let reversed = random.bool();
            tree.parse(&names, reversed);
            if reversed {
                names.reverse();
            }
            let mut parser = Parser::default();
            for name in names {
                parser.push(&mut Fingerprints, name);
            }
            let root = (parser.finish(&mut Fingerprints).unwrap(), 0..length as u32);
            assert_eq!(tree.level(tree.height()).collect::<Vec<_>>(), [root]);
        }
    }
}
