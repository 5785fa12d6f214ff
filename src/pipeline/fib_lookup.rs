//! Finding an Interest's route and strategy.

use super::context::PipelineCx;
use crate::strategy::Strategy;
use crate::table::{Face, NextHops, PitEntry, PrefixMatch, Route};
use crate::wire::{Interest, Name};

/// The first half of a FIB lookup, which [`lookahead`](super::lookahead) does early when the FIB is large.
pub type FibWalk<'a> = PrefixMatch<'a, NextHops>;

#[derive(Clone, Copy)]
pub struct FibLookup<'a> {
    pub route: Option<&'a Route>,
    pub strategy: &'a dyn Strategy,
    /// Where the strategy sends every new Interest that may go there, if it always decides so.
    pub fixed_next_hop: Option<&'a Face>,
}

impl<'a> PipelineCx<'a> {
    /// The strategy goes by the name, and the route by the forwarding hint if there is one.
    #[inline(always)]
    pub(super) fn look_up_fib(&mut self, interest: &Interest<'_>, walk: Option<&FibWalk<'a>>) -> FibLookup<'a> {
        if interest.has_hint() { self.look_up_by_hint(interest) } else { self.look_up_by_name(interest.name(), walk) }
    }

    pub(super) fn look_up_fib_for_entry(&mut self, entry: &PitEntry) -> FibLookup<'a> {
        if entry.has_hint
            && let Ok(interest) = Interest::parse(entry.wire())
        {
            return self.look_up_by_hint(&interest);
        }
        self.look_up_by_name(entry.name(), None)
    }

    /// The latest lookup, if it holds for this name too. Packets mostly come in runs under one prefix.
    #[inline(always)]
    pub(super) fn remembered_lookup(&self, name: Name<'_>) -> Option<FibLookup<'a>> {
        let lookup = self.last_lookup?;
        if name.starts_with(Name::trusted(&self.state.last_lookup_prefix)) { Some(lookup) } else { None }
    }

    #[inline(always)]
    fn look_up_by_name(&mut self, name: Name<'_>, walk: Option<&FibWalk<'a>>) -> FibLookup<'a> {
        self.remembered_lookup(name).unwrap_or_else(|| self.look_up_and_remember(name, walk))
    }

    #[inline(never)]
    fn look_up_and_remember(&mut self, name: Name<'_>, walk: Option<&FibWalk<'a>>) -> FibLookup<'a> {
        let tables = self.tables;
        let walk = walk.copied().unwrap_or_else(|| tables.fib.walk(name));
        let (strategy, strategy_deciding_len) = tables.strategy_for(name);
        let lookup = self.complete_lookup(tables.fib.confirm(walk, name), strategy);
        if let (Some(for_route), Some(for_strategy)) = (walk.deciding_len, strategy_deciding_len) {
            self.state.last_lookup_prefix.clear();
            self.state.last_lookup_prefix.extend_from_slice(&name.as_bytes()[..for_route.max(for_strategy)]);
            self.last_lookup = Some(lookup);
        }
        lookup
    }

    #[inline(never)]
    fn look_up_by_hint(&mut self, interest: &Interest<'_>) -> FibLookup<'a> {
        if interest.hints().next().is_none() {
            return self.look_up_by_name(interest.name(), None);
        }
        let route = interest.hints().find_map(|hint| self.tables.fib.longest_match(hint));
        self.complete_lookup(route, self.tables.strategy_for(interest.name()).0)
    }

    #[inline]
    fn complete_lookup(&self, route: Option<&'a Route>, strategy: &'a dyn Strategy) -> FibLookup<'a> {
        let fixed = route.and_then(|route| strategy.fixed_next_hop(&route.value));
        let fixed_next_hop = fixed.and_then(|face| self.tables.faces.get(face)).filter(|face| face.info.up);
        FibLookup { route, strategy, fixed_next_hop }
    }
}
