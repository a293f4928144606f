//! A writer's chain that has every position but for a few ranges.
//!
//! While none of those lies in the window, the quick [`TieredChains`] answer. Else a plain one does.

use std::ops::Range;

use super::chains::{Chain, Query};
use super::limits::WINDOW;
use super::tiers::TieredChains;
use super::token::Token;

pub struct SparseChain<'a> {
    tiers: &'a mut TieredChains,
    plain: &'a mut Chain,
    /// `plain` has the window before this position, but for what is left out.
    entered: usize,
    /// From this position on, nothing in the window is left out.
    whole_from: usize,
}

impl<'a> SparseChain<'a> {
    /// Both chains have just been restarted.
    pub fn new(tiers: &'a mut TieredChains, plain: &'a mut Chain) -> Self {
        Self { tiers, plain, entered: 0, whole_from: 0 }
    }

    /// No later search lies before the end of `positions`.
    pub fn leave_out(&mut self, text: &[u8], positions: Range<usize>) {
        self.entered = self.entered.max(positions.start.saturating_sub(WINDOW));
        self.enter_up_to(text, positions.start);
        self.entered = positions.end;
        self.whole_from = positions.end + WINDOW;
    }

    fn enter_up_to(&mut self, text: &[u8], end: usize) {
        (end..self.entered).rev().for_each(|at| self.plain.take_back(text, at));
        (self.entered..end).for_each(|at| self.plain.enter(text, at));
        self.entered = end;
    }

    #[inline]
    pub fn search(&mut self, text: &[u8], query: Query) -> Token {
        if query.at >= self.whole_from {
            return self.tiers.search(text, query);
        }
        self.enter_up_to(text, query.at);
        self.plain.search(text, query)
    }
}
