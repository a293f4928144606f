//! The parse of [`super::parser`], built a level at a time, for terminals that are all at hand.
//!
//! A rule's name is a fingerprint of its children's names, so naming one changes nothing and texts
//! parse in parallel. That leaves no branch to mispredict. The terminals are called words here,
//! as the span method's are.

use std::hint::select_unpredictable;
use std::ops::Range;

use super::fingerprint;
use super::parser::is_landmark;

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
        let words = if reversed { &self.reversed } else { names };
        let mut count = names.len();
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

    /// A node's name, and its first and last terminal plus one.
    type Node = (u64, u32, u32);

    /// Notes every node that the online parser makes.
    #[derive(Default)]
    struct Made(Vec<Node>);

    impl Grammar for Made {
        type Symbol = Node;

        fn rank(&self, node: Node) -> u64 {
            node.0
        }

        fn update(&mut self, left: Node, right: Node) -> Node {
            self.0.push((fingerprint(left.0, right.0), left.1, right.2));
            self.0[self.0.len() - 1]
        }
    }

    /// The nodes of `tree`, with the inner node of each 2-2-tree, which a level leaves out.
    fn binary_nodes(tree: &Tree, mut below: Vec<Node>) -> Vec<Node> {
        let mut nodes = Vec::new();
        for level in 1..=tree.height() {
            let parents: Vec<Node> =
                tree.level(level).map(|(name, under)| (name, under.start, under.end)).collect();
            for &parent in &parents {
                let is_child = |node: &&Node| parent.1 <= node.1 && node.2 <= parent.2;
                match below.iter().filter(is_child).collect::<Vec<_>>()[..] {
                    [only] => assert_eq!(*only, parent),
                    [_, _] => nodes.push(parent),
                    [_, middle, right] => {
                        let ends = (middle.1.min(right.1), middle.2.max(right.2));
                        nodes.extend([parent, (fingerprint(middle.0, right.0), ends.0, ends.1)]);
                    }
                    _ => panic!("a node has one to three children"),
                }
            }
            below = parents;
        }
        nodes
    }

    #[test]
    fn the_nodes_are_those_of_the_online_parser() {
        let (mut random, mut tree) = (fastrand::Rng::with_seed(1), Tree::default());
        for length in 0..400 {
            let kinds = [1, 3, u64::MAX][length % 3];
            let names: Vec<u64> = (0..length).map(|_| random.u64(..kinds)).collect();
            let mut terminals: Vec<Node> =
                names.iter().zip(0..).map(|(&name, at)| (name, at, at + 1)).collect();
            let reversed = random.bool();
            tree.parse(&names, reversed);
            if reversed {
                terminals.reverse();
            }
            let (mut parser, mut made) = (Parser::default(), Made::default());
            for (at, terminal) in (0..).zip(&terminals) {
                parser.push(&mut made, (terminal.0, at, at + 1));
            }
            parser.finish(&mut made);
            for node in made.0.iter_mut().filter(|_| reversed) {
                (node.1, node.2) = (length as u32 - node.2, length as u32 - node.1);
            }
            let mut nodes = binary_nodes(&tree, terminals);
            nodes.sort_unstable();
            made.0.sort_unstable();
            assert_eq!(nodes, made.0, "{length} terminals");
        }
    }
}
