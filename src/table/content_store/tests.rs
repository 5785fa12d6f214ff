//! The store against a plain sorted map, through growth, churn and shrinking.

use std::collections::BTreeMap;

use super::*;
use crate::table::{Random, hash_name};
use crate::wire::{Component, DataBuilder, NameBuf};

#[derive(Default)]
struct Checked {
    store: ContentStore,
    /// Each name's packet, and until when it is fresh.
    model: BTreeMap<NameBuf, (Vec<u8>, Time)>,
    /// In the order of insertion, apart from removals.
    names: Vec<NameBuf>,
}

impl Checked {
    fn slot(&self, name: &NameBuf) -> Option<u32> {
        self.store.find(hash_name(name.as_name(), 0), name.as_name(), None, None)
    }

    fn insert(&mut self, name: NameBuf, content_size: usize, fresh_until: Time) {
        let meta = CsMeta { fresh_until, ..CsMeta::default() };
        if let Some(slot) = self.slot(&name) {
            self.store.refresh(slot, meta);
            self.model.get_mut(&name).unwrap().1 = fresh_until;
            return;
        }
        let mut wire = Vec::new();
        DataBuilder::new(name.as_name(), &vec![content_size as u8; content_size]).encode_unsigned(&mut wire);
        self.store.insert(hash_name(name.as_name(), 0), &Data::parse(&wire).unwrap(), meta);
        self.model.insert(name.clone(), (wire, fresh_until));
        self.names.push(name);
    }

    fn remove(&mut self, position: usize) {
        let name = self.names.swap_remove(position);
        let slot = self.slot(&name).unwrap();
        assert_eq!(self.store.wire(slot), self.model.remove(&name).unwrap().0);
        self.store.remove(slot);
        if self.store.needs_compaction() {
            self.store.compact();
        }
    }

    fn search(&mut self, prefix: Name<'_>, fresh_at: Option<Time>) {
        let mut under = self.model.range(prefix.to_buf()..).take_while(|(name, _)| name.as_name().starts_with(prefix));
        let expected = under.find(|(_, (_, fresh_until))| fresh_at.is_none_or(|now| now < *fresh_until));
        let found = self.store.first_under(prefix, fresh_at).map(|slot| self.store.name(slot));
        assert_eq!(found, expected.map(|(name, _)| name.as_name()), "under {prefix}");
    }
}

fn numbered(prefix: &str, number: usize) -> NameBuf {
    prefix.parse::<NameBuf>().unwrap().with_number(Component::SEGMENT, number as u64)
}

/// Files in order, in reverse and interleaved, random names, and long components that differ only at their ends.
fn draw_name(shape: usize, step: usize, random: &mut Random) -> NameBuf {
    match shape {
        0 => numbered("/file", step),
        1 => numbered("/reverse", 1_000_000 - step),
        2 => numbered(&format!("/flows/{}/v=1", random.below(16)), step),
        3 => (0..=random.below(5)).map(|_| format!("/{}", random.below(12))).collect::<String>().parse().unwrap(),
        _ => {
            let [group, number] = [random.below(3), random.below(100_000)];
            format!("/{group}{}/{}{number}", "x".repeat(90), "%00".repeat(20)).parse().unwrap()
        }
    }
}

#[test]
fn a_search_finds_the_first_usable_name_whatever_came_and_went() {
    let (mut checked, mut random) = (Checked::default(), Random::new(1, "test", 0));
    let mut step = 0;
    for (shapes, target_len) in [(0..1, 9000), (0..5, 20_000), (3..5, 300), (1..3, 10_000), (0..5, 0), (3..4, 100)] {
        while checked.names.len() != target_len {
            step += 1;
            let now = Time::ZERO.plus_ms(step as u64);
            let name = draw_name(shapes.start + random.below(shapes.len()), step, &mut random);
            let prefix = name.as_name().prefix(random.below(5));
            if step % 16 == 0 {
                checked.search(prefix, random.chance(0.5).then_some(now));
            }
            let should_grow = checked.names.len() < target_len;
            if checked.names.is_empty() || random.chance(if should_grow { 0.85 } else { 0.15 }) {
                checked.insert(name, [0, 20, 300][random.below(3)], now.plus_ms([0, 50, 3000][random.below(3)]));
            } else {
                checked.remove(random.below(checked.names.len()));
            }
        }
        assert_eq!((checked.store.len(), checked.store.slots().count()), (target_len, target_len));
        let packet_bytes: usize = checked.store.slots().map(|slot| checked.store.wire(slot).len()).sum();
        let allowed = packet_bytes + 250 * target_len + (32 << 10);
        assert!(checked.store.memory() < allowed, "{} bytes for {target_len} packets", checked.store.memory());
    }
}

#[test]
fn the_one_fresh_packet_is_found_behind_any_number_of_stale_ones() {
    let mut checked = Checked::default();
    for number in 0..30_000 {
        checked.insert(numbered("/log", number), 0, Time::ZERO.plus_ms(number as u64));
    }
    for now in [29_998, 29_999] {
        checked.search(numbered("/log", 0).as_name().prefix(1), Some(Time::ZERO.plus_ms(now)));
    }
}

#[test]
fn searches_that_evicted_fresh_packets_mislead_give_up_early_but_make_progress() {
    let mut checked = Checked::default();
    for number in 0..20_000 {
        checked.insert(numbered("/log", number), 0, if number % 32 == 31 { Time::MAX } else { Time::ZERO });
    }
    (31..19_990).step_by(32).rev().for_each(|position| checked.remove(position));
    let found: Vec<_> = (0..6).map(|_| checked.store.first_under(Name::ROOT, Some(Time::ZERO))).collect();
    assert_eq!((found[0], found[5]), (None, checked.slot(&numbered("/log", 19_999))));
}
