//! The contract that every policy in the tables keeps. What sets each apart is in the files beside this one.

mod admission;
mod baselines;
mod density;
mod replacement;

use std::collections::BTreeSet;

use super::spec::Descriptor;
use super::{AdmissionSpec, Random, ReplacementSpec, Resident};
use crate::pipeline::tests::*;
use crate::pipeline::{Capacity, Counters, Settings, Time};
use crate::wire::Tags;

fn rig(capacity: u64, admission: &str, replacement: &str) -> Rig {
    let (admission, replacement) = (admission.parse().unwrap(), replacement.parse().unwrap());
    Rig::new(Settings { capacity: Capacity::Packets(capacity), admission, replacement, ..Settings::default() })
}

/// `A` asks, and on a miss `UP` answers after `ms` with these tags. Returns the frames of the step that had the Data.
#[track_caller]
fn request_with(rig: &mut Rig, uri: &str, ms: u64, set: impl FnOnce(&mut Tags)) -> Sent {
    let mut sent = rig.send(A, &interest(uri, 1));
    if sent.0[0].0 == UP {
        rig.wait_ms(ms);
        sent = rig.send(UP, &framed(&data(uri), |headers| set(&mut headers.tags)));
    }
    assert!(sent.0.len() == 1 && sent.0[0].0 == A && sent.0[0].1.ends_with(&data(uri)), "{}", sent.text());
    sent
}

#[track_caller]
fn request(rig: &mut Rig, uri: &str) -> Sent {
    request_with(rig, uri, 0, |_| {})
}

/// Requests `/KEY` for each key, and returns the share that the cache answered.
fn hit_ratio(rig: &mut Rig, keys: impl IntoIterator<Item = usize>) -> f64 {
    let before = rig.counters().hits;
    let mut requests = 0;
    for key in keys {
        request(rig, &format!("/{key}"));
        requests += 1;
    }
    (rig.counters().hits - before) as f64 / f64::from(requests)
}

/// Skewed requests whose Data has any tags at all, with the cache resized and emptied on the way.
fn exercise(admission: &str, replacement: &str) -> Counters {
    let (rig, mut random) = (&mut rig(8, admission, replacement), Random::new(5, "test", 0));
    for (capacity, most_bytes) in
        [(Capacity::Packets(8), u64::MAX), (Capacity::Bytes(900), 900), (Capacity::Packets(1), 999)]
    {
        rig.control.configure_cache(|cache| cache.capacity = capacity);
        for _ in 0..80 {
            let uri = format!("/{}/seg={}", (random.unit().powi(3) * 20.0) as u32, random.below(2));
            let [ms, cost] = [3, 3].map(|bound| random.below(bound));
            let [tsi, tsb, distance] = [(); 3].map(|()| [None, Some(0), Some(1), Some(2), Some(255)][random.below(5)]);
            request_with(rig, &uri, ms as u64, |tags| {
                (tags.tsi, tags.tsb, tags.distance, tags.mark) = (tsi, tsb, distance, tsi == tsb);
                tags.set_cost([0.0, 1.0, f64::INFINITY][cost]);
            });
            let counters = rig.counters();
            assert!(counters.cache_entries <= 8 && counters.cache_bytes <= most_bytes, "{admission}, {replacement}");
        }
        rig.control.erase_cached(name("/0").as_name(), usize::MAX);
    }
    rig.counters()
}

#[test]
fn any_admission_with_any_replacement_delivers_all_data_within_the_capacity() {
    for admission in super::admission::TABLE {
        for replacement in super::replacement::TABLE {
            let counters = exercise(admission.name, replacement.name);
            assert_eq!(counters.admitted + counters.declined, counters.misses, "{}", admission.name);
        }
    }
}

#[test]
fn the_seed_decides_what_any_admission_keeps_and_any_term_can_be_multiplied() {
    for descriptor in super::admission::TABLE {
        assert_eq!(
            exercise(descriptor.name, "random"),
            exercise(&format!("lce * {}", descriptor.name), "random"),
            "{}",
            descriptor.name
        );
        assert_eq!(exercise(&format!("{} * never", descriptor.name), "lru").admitted, 0, "{}", descriptor.name);
    }
}

#[test]
fn every_admission_but_never_comes_to_keep_what_is_asked_for_all_the_time() {
    for descriptor in super::admission::TABLE {
        let rig = &mut rig(4, descriptor.name, "lru");
        let is_kept = (0..8000).take(if descriptor.name == "never" { 100 } else { usize::MAX }).any(|_| {
            request(rig, "/a");
            rig.is_cached("/a")
        });
        assert_eq!(is_kept, descriptor.name != "never", "{}", descriptor.name);
    }
}

#[test]
fn any_replacement_names_only_packets_that_it_holds_and_loses_track_of_none() {
    for descriptor in super::replacement::TABLE {
        let mut policy = descriptor.name.parse::<ReplacementSpec>().unwrap().instance();
        let (mut held, mut random) = (BTreeSet::new(), Random::new(1, "test", 0));
        for now in (0..5000).map(|ms| Time::ZERO.plus_ms(ms)) {
            let (slot, unsolicited) = (random.below(30) as u32, random.chance(0.2));
            let resident = Resident {
                fresh_until: now.plus_ms(random.below(50) as u64),
                unsolicited,
                hash: random.below(60) as u64,
                size: 1 + random.below(9000) as u64,
                note: 0.0,
            };
            match random.below(4) {
                _ if held.insert(slot) => policy.inserted(slot, resident),
                0 => policy.used(slot),
                1 => policy.refreshed(slot, resident),
                2 => policy.spared(slot),
                _ => policy.removed(held.take(&slot).unwrap()),
            }
            assert!(held.is_empty() || held.contains(&policy.victim(now, &mut random)), "{}", descriptor.name);
        }
        while !held.is_empty() {
            let victim = policy.victim(Time::ZERO.plus_ms(5000), &mut random);
            policy.removed(held.take(&victim).expect(descriptor.name));
        }
    }
}

#[test]
fn any_replacement_follows_packets_to_their_new_slots_and_gives_memory_back() {
    for descriptor in super::replacement::TABLE {
        let mut policy = descriptor.name.parse::<ReplacementSpec>().unwrap().instance();
        let mut random = Random::new(1, "test", 0);
        let packet = |slot: u32| Resident {
            fresh_until: Time::MAX,
            unsolicited: false,
            hash: u64::from(slot).wrapping_mul(0x9E37_79B9_7F4A_7C15),
            size: 1,
            note: 0.0,
        };
        let mut held: BTreeSet<u32> = (0..20_000).collect();
        for &slot in &held {
            policy.inserted(slot, packet(slot));
            policy.used(random.below(slot as usize + 1) as u32);
        }
        let full = policy.memory();
        while held.len() > 100 {
            let victim = policy.victim(Time::ZERO, &mut random);
            policy.removed(held.take(&victim).expect(descriptor.name));
        }
        let free = (0..100).filter(|slot| !held.contains(slot));
        for (&from, to) in held.range(100..).zip(free) {
            policy.moved(from, to, packet(from));
        }
        policy.truncate(100);
        assert!(policy.memory() < full / 10, "{}: {} of {full} bytes", descriptor.name, policy.memory());
        let mut evicted = BTreeSet::new();
        for _ in 0..100 {
            let victim = policy.victim(Time::ZERO, &mut random);
            policy.removed(victim);
            evicted.insert(victim);
        }
        assert!(evicted.into_iter().eq(0..100), "{}", descriptor.name);
    }
}

#[test]
fn every_admission_takes_its_own_defaults_and_refuses_nonsense() {
    for descriptor in super::admission::TABLE {
        for parameter in descriptor.parameters {
            let with = |value| format!("{}({}={value})", descriptor.name, parameter.name).parse::<AdmissionSpec>();
            assert!(with(parameter.default).is_ok(), "{}", descriptor.name);
            assert!(["-1", "nan", "1e99", ""].into_iter().all(|value| with(value).is_err()), "{}", descriptor.name);
        }
    }
}

#[test]
fn the_manual_gives_every_name_and_default() {
    fn check<T>(table: &[Descriptor<T>]) {
        let manual = include_str!("../../../docs/caching.md");
        for descriptor in table {
            assert!(
                [format!("`{}`", descriptor.name), format!("`{}(", descriptor.name)]
                    .iter()
                    .any(|name| manual.contains(name))
            );
            for parameter in descriptor.parameters {
                assert!(manual.contains(&format!("{}={}", parameter.name, parameter.default)), "{}", parameter.name);
            }
        }
    }
    check(super::admission::TABLE);
    check(super::replacement::TABLE);
    check(crate::strategy::TABLE);
}
