//! An inner node of the name order: children in order, with a separating name between each two.

use std::ops::Range;

use super::code;
use crate::table::Time;

pub struct Branch<T> {
    pub children: Vec<T>,
    /// For each child, a time after which nothing in it is fresh. It may be later than it need be.
    pub fresh_until: Vec<Time>,
    /// Child `i + 1` has the names from separator `i` on.
    separators: Vec<Box<[u8]>>,
    /// Of the separators, against `base`.
    codes: Vec<u64>,
    continuations: Vec<u64>,
    /// The middle separator, as of some time ago.
    base: Box<[u8]>,
    changes_since_rebase: usize,
}

impl<T> Default for Branch<T> {
    fn default() -> Self {
        Self {
            children: Vec::new(),
            fresh_until: Vec::new(),
            separators: Vec::new(),
            codes: Vec::new(),
            continuations: Vec::new(),
            base: Box::default(),
            changes_since_rebase: 0,
        }
    }
}

impl<T> Branch<T> {
    pub fn with_child(child: T) -> Self {
        Self { children: vec![child], fresh_until: vec![Time::ZERO], ..Self::default() }
    }

    pub fn len(&self) -> usize {
        self.children.len()
    }

    /// The position of the child that a name belongs in.
    #[inline]
    pub fn position(&self, name: &[u8]) -> usize {
        self.position_by_code(name, self.code(name))
    }

    #[inline(always)]
    pub fn code(&self, name: &[u8]) -> u64 {
        code::code(name, &self.base)
    }

    /// As [`position`](Self::position), given the name's [`code`](Self::code).
    #[inline(always)]
    pub fn position_by_code(&self, name: &[u8], code: u64) -> usize {
        let end = self.codes.partition_point(|held| *held <= code);
        if end > 0 && self.codes[end - 1] == code { self.position_among_equal_codes(name, end) } else { end }
    }

    #[inline(never)]
    fn position_among_equal_codes(&self, name: &[u8], end: usize) -> usize {
        let code = self.codes[end - 1];
        let start = self.codes[..end].partition_point(|held| *held < code);
        let (continuation, equal) = (code::continuation(name, code), &self.continuations[start..end]);
        let end = start + equal.partition_point(|held| *held <= continuation);
        if end == start || self.continuations[end - 1] != continuation {
            return end;
        }
        let start = start + equal.partition_point(|held| *held < continuation);
        start + self.separators[start..end].partition_point(|separator| **separator <= *name)
    }

    /// The positions of the children that may have names under `prefix`.
    pub fn range_under(&self, prefix: &[u8]) -> Range<usize> {
        let first = self.position(prefix);
        let later = &self.separators[first..];
        // Most prefixes end within one child.
        if later.first().is_none_or(|separator| !separator.starts_with(prefix)) {
            return first..first + 1;
        }
        first..first + 1 + later.partition_point(|separator| separator.starts_with(prefix))
    }

    /// The name at which a child starts. The first has none.
    pub fn start_of(&self, position: usize) -> Option<&[u8]> {
        Some(self.separators.get(position.checked_sub(1)?)?)
    }

    pub fn latest_fresh_until(&self) -> Time {
        self.fresh_until.iter().copied().max().unwrap_or(Time::ZERO)
    }

    #[inline]
    pub fn extend_freshness(&mut self, position: usize, fresh_until: Time) {
        self.fresh_until[position] = self.fresh_until[position].max(fresh_until);
    }

    /// Adds a child that has the names from `separator` on, which were those of the child at `position`.
    pub fn insert_after(&mut self, position: usize, separator: Box<[u8]>, child: T, fresh_until: Time) {
        self.children.insert(position + 1, child);
        self.fresh_until.insert(position + 1, fresh_until);
        let code = self.code(&separator);
        self.codes.insert(position, code);
        self.continuations.insert(position, code::continuation(&separator, code));
        self.separators.insert(position, separator);
        self.changes_since_rebase += 1;
        if self.changes_since_rebase > self.separators.len() * 2 / 3 {
            self.rebase();
        }
    }

    /// Takes out a child. Its names then belong in the child before it, or if it was the first, in the next.
    pub fn remove(&mut self, position: usize) -> T {
        if !self.separators.is_empty() {
            self.separators.remove(position.saturating_sub(1));
            self.codes.remove(position.saturating_sub(1));
            self.continuations.remove(position.saturating_sub(1));
        }
        self.fresh_until.remove(position);
        self.children.remove(position)
    }

    /// Takes out the children from `position` on. Returns the name at which they start, and them.
    pub fn split_off(&mut self, position: usize) -> (Box<[u8]>, Self) {
        let mut later = Self {
            children: self.children.split_off(position),
            fresh_until: self.fresh_until.split_off(position),
            separators: self.separators.split_off(position),
            ..Self::default()
        };
        let separator = self.separators.pop().unwrap_or_default();
        self.rebase();
        later.rebase();
        (separator, later)
    }

    /// Takes in the children of the next branch, which start at `separator`.
    pub fn append(&mut self, separator: Box<[u8]>, later: Self) {
        self.children.extend(later.children);
        self.fresh_until.extend(later.fresh_until);
        self.separators.push(separator);
        self.separators.extend(later.separators);
        self.rebase();
    }

    /// Codes tell names apart best near their base, so it follows the middle of the separators.
    fn rebase(&mut self) {
        self.base = self.separators.get(self.separators.len() / 2).cloned().unwrap_or_default();
        self.codes.clear();
        self.continuations.clear();
        for separator in &self.separators {
            let code = code::code(separator, &self.base);
            self.codes.push(code);
            self.continuations.push(code::continuation(separator, code));
        }
        self.changes_since_rebase = 0;
    }
}
