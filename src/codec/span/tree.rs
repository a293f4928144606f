//! Step 3: runs FOLCA over the words. A rule's name is a fingerprint of its children's names, so
//! segments need no shared counter and parse in parallel.

use std::ops::Range;

use crate::folca::fingerprint;
use crate::folca::parser::{Grammar, Parser};

/// A node of the parse tree.
#[derive(Clone, Copy, Default)]
pub struct Node {
    pub name: u64,
    /// The first word under it, in the order parsed.
    first: u32,
}

/// The parse tree of one strand, level by level.
#[derive(Default)]
pub struct Tree {
    /// `levels[0]` holds the parents of the words.
    levels: Vec<Vec<Node>>,
    word_count: u32,
    reversed: bool,
}

impl Grammar for Tree {
    type Symbol = Node;

    #[inline]
    fn rank(&self, node: Node) -> u64 {
        node.name
    }

    #[inline]
    fn update(&mut self, left: Node, right: Node) -> Node {
        Node { name: fingerprint(left.name, right.name), first: left.first }
    }

    #[inline]
    fn promoted(&mut self, level: usize, node: Node) {
        if level > self.levels.len() {
            self.levels.push(Vec::new());
        }
        self.levels[level - 1].push(node);
    }
}

impl Tree {
    /// Replaces the tree with that of the words `names`, read backwards if `reversed`.
    pub fn parse(&mut self, names: &[u64], reversed: bool) {
        self.levels.iter_mut().for_each(Vec::clear);
        (self.word_count, self.reversed) = (names.len() as u32, reversed);
        let mut parser = Parser::default();
        for first in 0..names.len() {
            let name = names[if reversed { names.len() - 1 - first } else { first }];
            parser.push(self, Node { name, first: first as u32 });
        }
        parser.finish(self);
    }

    /// No level above this one has nodes. Words are level 0.
    pub fn height(&self) -> u32 {
        self.levels.len() as u32
    }

    /// The names at a level from 1 up, each with its words as the forward strand numbers them.
    pub fn level(&self, level: u32) -> impl Iterator<Item = (u64, Range<u32>)> {
        let nodes = &self.levels[level as usize - 1];
        nodes.iter().enumerate().map(move |(index, node)| {
            let end = nodes.get(index + 1).map_or(self.word_count, |next| next.first);
            (
                node.name,
                if self.reversed {
                    self.word_count - end..self.word_count - node.first
                } else {
                    node.first..end
                },
            )
        })
    }
}
