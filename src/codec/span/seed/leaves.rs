//! Looks the parse tree up from its root down. The highest nodes that are known are the
//! leaves of the segment's POPPT. The nodes above them are its new rules.

use std::ops::Range;
use std::sync::LazyLock;

use super::words::{CUT_REACH, Words};
use crate::codec::layout::Alphabet;
use crate::codec::span::effort::Effort;
use crate::codec::span::stored::recipe::{Diagonal, Recipe, Source};
use crate::folca::levels::Tree;
use crate::folca::rule_index::{Key, LockedRules, Place};
use crate::ids::{Address, SymbolPosition};

/// Shorter words match by chance, and could not pay for a span: 16 bases take the 32 bits of a jump.
pub const SHORTEST_WORD: u32 = 16;

/// `FOLCAFS_WORDS_ONLY` in the environment turns the rules off, so that the `grammar` benchmark can
/// measure what they earn.
static USES_RULES: LazyLock<bool> =
    LazyLock::new(|| std::env::var_os("FOLCAFS_WORDS_ONLY").is_none());

/// Which strand of its source a leaf reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Strand {
    Same,
    Opposite,
    /// A word has one name on both.
    Unknown,
}

/// Text that is likely to stand somewhere else too.
#[derive(Clone, Debug)]
pub struct Leaf {
    pub text: Range<u32>,
    /// `None` for the segment itself.
    pub source: Option<Address>,
    /// The lowest position of the text in the source.
    pub position: SymbolPosition,
    pub strand: Strand,
    /// Its level in the parse tree. Words are level 0.
    #[cfg_attr(not(test), expect(dead_code, reason = "the tests compare it with the POPPT's"))]
    pub height: u32,
}

impl Leaf {
    pub fn diagonal(&self, source: Source, reverse: bool) -> Diagonal {
        Diagonal::through(
            source,
            reverse,
            if reverse { self.text.end - 1 } else { self.text.start },
            self.position.0 as i32,
        )
    }
}

/// What a segment adds to the rule index once it is stored.
#[derive(Clone, Default)]
pub struct NewRules {
    rules: Vec<(Key, SymbolPosition)>,
    used: Vec<Key>,
    /// Some of the rules that stand for new text, each with how many it stands for.
    sample: Vec<(Key, usize)>,
    /// The rule index is not to keep them whole.
    pub(in crate::codec::span) is_thinned: bool,
}

/// How much had been added to [`NewRules`].
#[derive(Clone, Copy)]
pub struct Mark {
    rules: usize,
    used: usize,
    sample: usize,
    is_thinned: bool,
}

impl NewRules {
    pub fn clear(&mut self) {
        self.rules.clear();
        self.used.clear();
        self.sample.clear();
        self.is_thinned = false;
    }

    /// Adds the rules of new text.
    fn add(&mut self, rules: impl Iterator<Item = (Key, SymbolPosition)>) {
        // So many tell a sixteenth from nothing, and take microseconds to look up.
        const SAMPLE: usize = 256;
        let first = self.rules.len();
        self.rules.extend(rules);
        // Chosen by name, so that texts with rules in common have some of those in both samples.
        let step = ((self.rules.len() - first) / SAMPLE).next_power_of_two();
        let chosen = self.rules[first..].iter().filter(|rule| rule.0.spread() & (step - 1) == 0);
        self.sample.extend(chosen.map(|rule| (rule.0, step)));
    }

    /// Some names of the new text's rules. Texts that have much in common have some of them alike.
    pub fn sampled_names(&self) -> impl Iterator<Item = usize> {
        self.sample.iter().map(|(key, _)| key.spread())
    }

    /// About what share of the new text has entered `rule_index` since it was encoded.
    pub fn known_share<'a>(all: impl Iterator<Item = &'a Self>, rule_index: &LockedRules) -> f64 {
        let (keys, weights): (Vec<_>, Vec<_>) = all.flat_map(|new| &new.sample).copied().unzip();
        let mut known = 0;
        rule_index.read().find(&keys, |index, _| known += weights[index]);
        known as f64 / weights.iter().sum::<usize>().max(1) as f64
    }

    /// Goes back to when it was `earlier`.
    pub fn rewind(&mut self, earlier: Mark) {
        self.rules.truncate(earlier.rules);
        self.used.truncate(earlier.used);
        self.sample.truncate(earlier.sample);
        self.is_thinned = earlier.is_thinned;
    }

    pub fn mark(&self) -> Mark {
        Mark {
            rules: self.rules.len(),
            used: self.used.len(),
            sample: self.sample.len(),
            is_thinned: self.is_thinned,
        }
    }

    pub fn extend(&mut self, rules: impl Iterator<Item = (Key, SymbolPosition)>) {
        self.rules.extend(rules);
    }

    /// Enters the rules, as those of the record at `segment`.
    pub fn insert_into(&self, rule_index: &LockedRules, segment: Address) {
        let mut rule_index = rule_index.write();
        rule_index.note_used(&self.used);
        if self.is_thinned {
            rule_index.insert_thinned(segment, &self.rules);
        } else {
            rule_index.insert_whole(segment, &self.rules);
        }
    }

    /// The same for a segment that the index holds thinned.
    pub fn restore_into(&self, rule_index: &LockedRules, segment: Address) {
        rule_index.write().restore_rules(segment, &self.rules);
    }
}

/// Finds leaves. It keeps its buffers from one segment to the next.
#[derive(Default)]
pub struct Finder {
    pub words: Words,
    /// In text order, and none within another.
    pub leaves: Vec<Leaf>,
    pub new_rules: NewRules,
    tree: Tree,
    /// For each word, the end of the furthest leaf that holds it.
    covered: Vec<u32>,
    /// The nodes being looked up: their keys, and their words.
    keys: Vec<Key>,
    nodes: Vec<Range<u32>>,
    unknown: Vec<(Key, Range<u32>)>,
    /// A hash table of the first node with each name in the level at hand.
    firsts: Vec<u32>,
}

/// Frequency cannot rank the rules of a first genome, so a word's own hash samples it instead.
fn word_key(name: u64) -> Key {
    Key::new(name, 1 + name.leading_zeros())
}

impl Finder {
    /// Finds the leaves of `symbols` and adds to the new rules.
    pub fn find(
        &mut self,
        symbols: &[u8],
        alphabet: Alphabet,
        rule_index: &LockedRules,
        salt: u64,
        effort: Effort,
    ) {
        self.words.cut(symbols, alphabet, salt);
        self.leaves.clear();
        self.unknown.clear();
        self.covered.clear();
        self.covered.resize(self.words.names.len(), 0);

        if *USES_RULES {
            self.descend(rule_index, Strand::Same);
            if alphabet == Alphabet::Bases && self.many_uncovered_words_are_known(rule_index) {
                self.descend(rule_index, Strand::Opposite);
            }
        }
        self.gather_words(1);
        self.look_up(
            rule_index,
            if alphabet == Alphabet::Bases { Strand::Unknown } else { Strand::Same },
            0,
        );

        self.leaves
            .sort_by_key(|leaf| u64::from(leaf.text.start) << 32 | u64::from(!leaf.text.end));
        self.leaves.dedup_by(|later, earlier| later.text.end <= earlier.text.end);

        // Most first genomes never get a relative, and those that do are restored then.
        let is_thinned = effort == Effort::Usual
            && self.leaves.iter().map(|leaf| leaf.text.len()).sum::<usize>() < symbols.len() / 8
            && rule_index.read().has_many_rules();
        let is_wanted = |(key, words): &&(Key, Range<u32>)| {
            (!is_thinned || key.outlasts_thinning())
                && self.covered[words.start as usize] < words.end
        };
        let position = |words: &Range<u32>| SymbolPosition(self.words.starts[words.start as usize]);
        let rules =
            self.unknown.iter().filter(is_wanted).map(|(key, words)| (*key, position(words)));
        self.new_rules.add(rules);
        self.new_rules.is_thinned |= is_thinned;
    }

    /// Adds the words and rules of stored `symbols` that their sources lack: those that hold a literal,
    /// a patch or a joint of the `recipe`.
    pub fn add_edited_rules(
        &mut self,
        symbols: &[u8],
        alphabet: Alphabet,
        recipe: &Recipe,
        salt: u64,
    ) {
        self.words.cut(symbols, alphabet, salt);
        let starts = &self.words.starts;
        let mut is_edited = vec![false; self.words.names.len()];
        let joints = recipe.placed_spans().map(|(diagonal, text)| {
            if diagonal.source == Source::LITERALS { text } else { text.start..text.start }
        });
        let patches = recipe.patches.iter().map(|patch| patch.position()..patch.position() + 1);
        for edit in joints.chain(patches) {
            let first = starts[1..].partition_point(|&end| end + CUT_REACH <= edit.start);
            let end = starts[..is_edited.len()].partition_point(|&at| at < edit.end + CUT_REACH);
            is_edited[first..end].fill(true);
        }
        // For each word, how many before it are edited.
        let mut edited = vec![0];
        for ((ends, &name), is_edited) in starts.windows(2).zip(&self.words.names).zip(is_edited) {
            if is_edited && ends[1] - ends[0] >= SHORTEST_WORD {
                self.new_rules.rules.push((word_key(name), SymbolPosition(ends[0])));
            }
            edited.push(edited[edited.len() - 1] + u32::from(is_edited));
        }
        self.tree.parse(&self.words.names, false);
        for level in (1..=self.tree.height()).filter(|_| *USES_RULES) {
            for (name, Range { start, end }) in self.tree.level(level) {
                if edited[start as usize] < edited[end as usize] {
                    let position = SymbolPosition(self.words.starts[start as usize]);
                    self.new_rules.rules.push((Key::new(name, level), position));
                }
            }
        }
    }

    fn text(&self, words: &Range<u32>) -> Range<u32> {
        self.words.starts[words.start as usize]..self.words.starts[words.end as usize]
    }

    fn descend(&mut self, rule_index: &LockedRules, strand: Strand) {
        self.tree.parse(&self.words.names, strand == Strand::Opposite);
        for level in (1..=self.tree.height()).rev() {
            self.keys.clear();
            self.nodes.clear();
            for (name, words) in self.tree.level(level) {
                if self.covered[words.start as usize] < words.end {
                    self.keys.push(Key::new(name, level));
                    self.nodes.push(words);
                }
            }
            self.look_up(rule_index, strand, level);
        }
    }

    /// Makes every `step`th word that no leaf covers a node to look up.
    fn gather_words(&mut self, step: usize) {
        self.keys.clear();
        self.nodes.clear();
        for word in (0..self.covered.len()).step_by(step) {
            if self.covered[word] == 0
                && self.words.starts[word + 1] - self.words.starts[word] >= SHORTEST_WORD
            {
                self.keys.push(word_key(self.words.names[word]));
                self.nodes.push(word as u32..word as u32 + 1);
            }
        }
    }

    /// Known words under unknown rules are the sign of the other strand. Without many of them, a
    /// second parse is not worth its time.
    fn many_uncovered_words_are_known(&mut self, rule_index: &LockedRules) -> bool {
        // One word in 16 is enough to tell whether a twentieth of them are known.
        const STEP: usize = 16;
        self.gather_words(STEP);
        let mut known = 0;
        rule_index.read().find(&self.keys, |_, _| known += 1);
        known * STEP > self.covered.len() / 20
    }

    /// Looks the gathered nodes up in the dictionary, and then among those before them.
    fn look_up(&mut self, rule_index: &LockedRules, strand: Strand, height: u32) {
        let mut hits = Vec::new();
        rule_index.read().find(&self.keys, |index, place| hits.push((index, place)));
        let mut hits = hits.into_iter().peekable();
        self.firsts.clear();
        self.firsts.resize((4 * (self.keys.len() - hits.len())).next_power_of_two(), u32::MAX);
        for index in 0..self.keys.len() {
            let (key, words) = (self.keys[index], self.nodes[index].clone());
            let (source, position) = if let Some((_, Place { segment, position })) =
                hits.next_if(|hit| hit.0 == index)
            {
                self.new_rules.used.push(key);
                (Some(segment), position)
            } else if strand == Strand::Opposite {
                continue;
            } else if let Some(first) = self.first_with_key(index) {
                (None, SymbolPosition(self.text(&self.nodes[first]).start))
            } else {
                self.unknown.push((key, words));
                continue;
            };
            self.leaves.push(Leaf { text: self.text(&words), source, position, strand, height });
            for end in &mut self.covered[words.start as usize..words.end as usize] {
                *end = words.end.max(*end);
            }
        }
    }

    /// An earlier node of this level with the same key. If there is none, this one is noted.
    #[inline]
    fn first_with_key(&mut self, index: usize) -> Option<usize> {
        let mut slot = self.keys[index].spread();
        loop {
            slot &= self.firsts.len() - 1;
            match self.firsts[slot] {
                u32::MAX => break,
                first if self.keys[first as usize] == self.keys[index] => {
                    return Some(first as usize);
                }
                _ => slot += 1,
            }
        }
        self.firsts[slot] = index as u32;
        None
    }
}
