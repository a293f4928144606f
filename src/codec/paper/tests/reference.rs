//! The paper done the slow way: the whole parse tree, level by level, and then its POPPT by the
//! definition. Counters and prunings follow Algorithms 2 and 3 to the letter.

use std::collections::HashMap;
use std::fmt::Write;

use crate::codec::Method;
use crate::folca::fingerprint;

#[derive(Clone)]
enum Tree {
    Byte(u8),
    Pair(u64, Box<[Tree; 2]>),
}

impl Tree {
    fn rank(&self) -> u64 {
        match *self {
            Self::Byte(byte) => byte.into(),
            Self::Pair(rank, _) => rank,
        }
    }

    fn pair(left: Self, right: Self) -> Self {
        Self::Pair(fingerprint(left.rank(), right.rank()), Box::new([left, right]))
    }

    fn parse(text: &[u8]) -> Self {
        let mut level: Vec<_> = text.iter().copied().map(Self::Byte).collect();
        while level.len() > 1 {
            let ranks: Vec<_> = level.iter().map(Self::rank).collect();
            let is_landmark =
                |at: usize| at > 0 && ranks[at] < ranks[at - 1] && ranks[at] <= ranks[at + 1];
            let mut trees = std::mem::take(&mut level).into_iter().enumerate();
            while let Some((at, first)) = trees.next() {
                let mut next = || trees.next().unwrap().1;
                level.push(match ranks.len() - at {
                    1 => first,
                    3.. if is_landmark(at) => Self::pair(first, Self::pair(next(), next())),
                    _ => Self::pair(first, next()),
                });
            }
        }
        level.remove(0)
    }
}

/// A variable keeps its name for life here. Only labels are renumbered.
type Name = usize;

#[derive(Default)]
struct Reference {
    names: HashMap<[Name; 2], Name>,
    counts: HashMap<Name, u64>,
    /// The variables of the dictionary, oldest first.
    order: Vec<Name>,
    made: usize,
    delta: u64,
    bits: String,
    labels: Vec<usize>,
}

impl Reference {
    /// Walks the whole tree, and takes back what it wrote below a variable that it has seen before.
    fn visit(&mut self, tree: &Tree) -> Name {
        let (bits, labels) = (self.bits.len(), self.labels.len());
        let name = match tree {
            Tree::Byte(byte) => usize::from(*byte),
            Tree::Pair(_, children) => {
                let digram = [self.visit(&children[0]), self.visit(&children[1])];
                let Some(&name) = self.names.get(&digram) else { return self.add_rule(digram) };
                *self.counts.get_mut(&name).unwrap() += 1;
                name
            }
        };
        self.bits.truncate(bits);
        self.labels.truncate(labels);
        self.bits.push('0');
        self.labels.push(self.order.binary_search(&name).map_or(name, |place| 256 + place));
        name
    }

    fn add_rule(&mut self, digram: [Name; 2]) -> Name {
        let name = 256 + self.made;
        self.made += 1;
        self.names.insert(digram, name);
        self.counts.insert(name, self.delta + 1);
        self.order.push(name);
        self.bits.push('1');
        name
    }

    fn prune(&mut self, method: Method) {
        match method {
            Method::Freq { rules, vacancy } => loop {
                self.counts.values_mut().for_each(|count| *count -= 1);
                self.counts.retain(|_, count| *count > 0);
                if self.counts.len() as f64 <= f64::from(rules) * (1.0 - vacancy / 100.0) {
                    break;
                }
            },
            Method::Lossy { .. } => {
                self.delta += 1;
                self.counts.retain(|_, count| *count >= self.delta);
            }
            _ => self.counts.clear(),
        }
        let is_kept = |name: &Name| *name < 256 || self.counts.contains_key(name);
        self.order.retain(is_kept);
        self.names.retain(|_, name| is_kept(name));
        assert!(self.names.keys().flatten().all(is_kept), "a kept rule has a pruned child");
    }
}

/// The `B` and `L` lines of one POPPT for each text, with a pruning after each.
pub fn poppt_lines<'a>(method: Method, texts: impl Iterator<Item = &'a [u8]>) -> String {
    let mut reference = Reference::default();
    let mut lines = String::new();
    for text in texts {
        reference.visit(&Tree::parse(text));
        let labels: Vec<_> = reference.labels.drain(..).map(|label| label.to_string()).collect();
        writeln!(lines, "B {}1\nL {}", std::mem::take(&mut reference.bits), labels.join(" "))
            .unwrap();
        reference.prune(method);
    }
    lines
}
