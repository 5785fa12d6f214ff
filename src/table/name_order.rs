//! Cached names in canonical order, which only `CanBePrefix` Interests need.
//!
//! Storing a packet merely notes its slot. Each search looks through the noted slots and files a share of them
//! in a tree: rare searches leave the tree small, frequent ones leave nothing to look through, and none stalls
//! to sort a whole cache.

use std::collections::BTreeMap;
use std::ops::Bound;

use super::store::Stored;
use crate::wire::Name;

/// A search files one in this many of the slots that wait, and at least as many.
const FILING_SHARE: usize = 32;
/// A search gives up on the tree after this many stale names. A miss is always a legal answer.
const LONGEST_WALK: usize = 4096;

/// Where the order has a slot.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Filing {
    #[default]
    Absent,
    Waiting,
    Filed,
}

#[derive(Default)]
pub struct NameOrder {
    /// Each name is followed by a zero byte and its slot, so that packets of one name stay apart. No component
    /// starts with a zero, so a name still sorts before its children.
    filed: BTreeMap<Box<[u8]>, u32>,
    /// These slots may have been freed or refilled since.
    waiting: Vec<u32>,
}

fn key(name: Name<'_>, slot: u32) -> Box<[u8]> {
    [name.as_bytes(), &[0], &slot.to_be_bytes()].concat().into()
}

impl NameOrder {
    #[inline(always)]
    pub fn add(&mut self, slot: u32, entry: &mut Stored) {
        if entry.filing == Filing::Absent {
            entry.filing = Filing::Waiting;
            self.waiting.push(slot);
        }
    }

    #[inline(always)]
    pub fn remove(&mut self, slot: u32, entry: &mut Stored) {
        if entry.filing == Filing::Filed {
            self.unfile(slot, entry);
        }
    }

    #[inline(never)]
    fn unfile(&mut self, slot: u32, entry: &mut Stored) {
        entry.filing = Filing::Absent;
        self.filed.remove(&key(entry.name(), slot));
    }

    /// The slot with the first name under `prefix` among the entries that are `usable`.
    pub fn first(&mut self, entries: &mut [Stored], prefix: Name<'_>, usable: impl Fn(&Stored) -> bool) -> Option<u32> {
        let share = (self.waiting.len() / FILING_SHARE).max(FILING_SHARE);
        for slot in self.waiting.drain(self.waiting.len().saturating_sub(share)..) {
            let entry = &mut entries[slot as usize];
            entry.filing = if entry.is_free() { Filing::Absent } else { Filing::Filed };
            if !entry.is_free() {
                self.filed.insert(key(entry.name(), slot), slot);
            }
        }
        let entry = |slot: &u32| &entries[*slot as usize];
        let from_prefix = self.filed.range::<[u8], _>((Bound::Included(prefix.as_bytes()), Bound::Unbounded));
        let under_prefix = from_prefix.take_while(|(key, _)| key.starts_with(prefix.as_bytes()));
        let filed = under_prefix.map(|(_, slot)| slot).take(LONGEST_WALK).find(|slot| usable(entry(slot)));
        let matches = |entry: &Stored| !entry.is_free() && usable(entry) && entry.name().starts_with(prefix);
        let waiting = self.waiting.iter().filter(|slot| matches(entry(slot)));
        waiting.chain(filed).min_by_key(|slot| entry(slot).name()).copied()
    }
}
