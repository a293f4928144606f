//! Algorithm 1 of the paper: one queue per level turns symbols into 2-trees and 2-2-trees.
//!
//! Its choices depend on neighbouring symbols alone, so the parses of equal text fall into step
//! wherever that text stands.

/// The symbols and the reverse dictionary that a [`Parser`] works with.
pub trait Grammar {
    /// A terminal or a variable.
    type Symbol: Copy + Default;

    /// The symbol's place in the total order that landmarks use. Equal symbols rank equally.
    fn rank(&self, symbol: Self::Symbol) -> u64;

    /// The paper's `Update`: the variable that replaces a digram.
    fn update(&mut self, left: Self::Symbol, right: Self::Symbol) -> Self::Symbol;
}

/// The paper's landmark function, on the ranks of `q[2]`, `q[3]` and `q[4]`.
///
/// The pair after a local minimum is preferred. Two minima are never adjacent, so every preferred
/// pair is built, whatever came before it. A repetition has a minimum at its start at most.
#[inline]
#[allow(clippy::needless_bitwise_bool, reason = "one unpredictable branch is cheaper than two")]
pub fn is_landmark(before: u64, middle: u64, after: u64) -> bool {
    (middle < before) & (middle <= after)
}

/// The paper's `q_k`. Its first two symbols are context only, so just a rank is kept of them.
#[derive(Clone, Copy, Default)]
struct Queue<S> {
    /// The rank of `q[2]`. Zero stands for the dummy symbols at the start.
    context: u64,
    /// `q[3]` and `q[4]`.
    waiting: [S; 2],
    count: usize,
}

/// The online parser. It holds at most two symbols for each level.
pub struct Parser<S> {
    queues: Vec<Queue<S>>,
}

impl<S> Default for Parser<S> {
    fn default() -> Self {
        Self { queues: Vec::new() }
    }
}

impl<S: Copy + Default> Parser<S> {
    /// Reads one terminal.
    #[inline]
    pub fn push<G: Grammar<Symbol = S>>(&mut self, grammar: &mut G, terminal: S) {
        self.process_symbol(grammar, 0, terminal);
    }

    /// The paper's `ProcessSymbol`, with its tail call as a loop.
    #[inline(always)]
    #[allow(clippy::inline_always, reason = "most calls only store a symbol")]
    fn process_symbol<G: Grammar<Symbol = S>>(
        &mut self,
        grammar: &mut G,
        mut level: usize,
        mut symbol: S,
    ) {
        loop {
            if level == self.queues.len() {
                self.queues.push(Queue::default());
            }
            let queue = &mut self.queues[level];
            let [third, fourth] = queue.waiting;
            if queue.count == 0 {
                queue.waiting[0] = symbol;
                queue.count = 1;
                return;
            }
            let rank = grammar.rank(symbol);
            if queue.count == 2 {
                let pair = grammar.update(fourth, symbol);
                symbol = grammar.update(third, pair);
            } else if is_landmark(queue.context, grammar.rank(third), rank) {
                queue.waiting[1] = symbol;
                queue.count = 2;
                return;
            } else {
                symbol = grammar.update(third, symbol);
            }
            queue.context = rank;
            queue.count = 0;
            level += 1;
        }
    }

    /// Drains the queues from the lowest level up and returns the root, if anything was read.
    /// The parser is then as new.
    pub fn finish<G: Grammar<Symbol = S>>(&mut self, grammar: &mut G) -> Option<S> {
        let mut level = 0;
        let mut root = None;
        while let Some(&Queue { waiting: [first, second], count, .. }) = self.queues.get(level) {
            level += 1;
            let symbol = match count {
                0 => continue,
                1 if level == self.queues.len() => {
                    root = Some(first);
                    break;
                }
                1 => first,
                _ => grammar.update(first, second),
            };
            self.process_symbol(grammar, level, symbol);
        }
        self.queues.clear();
        root
    }
}
