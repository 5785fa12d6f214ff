//! A capacity in bytes bounds all of the cache's memory, as a counting allocator sees it.

use super::*;
use crate::table::Random;
use crate::wire::{Component, Data};

const CAPACITY: usize = 4 << 20;

/// Unsolicited Data is cached, and misses have no route, which leaves the PIT out of the count.
fn rig(workers: usize, admission: &str, replacement: &str) -> Rig {
    let (admission, replacement) = (admission.parse().unwrap(), replacement.parse().unwrap());
    let capacity = Capacity::Bytes(CAPACITY as u64);
    let rig = Rig::new(Settings { workers, capacity, admission, replacement, ..Settings::default() });
    rig.rules(|rules| rules.unsolicited = Unsolicited::AdmitAll);
    rig.route("/", &[]);
    rig
}

/// Offers more than the capacity. Every so often it uses one of `kept`, which pins those among the others.
fn fill(rig: &mut Rig, kept: &mut Vec<NameBuf>, name_sizes: usize, content_sizes: std::ops::Range<usize>) {
    let mut random = Random::new(content_sizes.end as u64, "test", name_sizes);
    let mut offered = 0;
    for number in 0.. {
        let mut name = NameBuf::new().with_number(Component::VERSION, random.below(1 << 40) as u64);
        name.push(Component::generic(&vec![b'n'; random.below(name_sizes)]));
        let (content, mut wire) = (vec![0; content_sizes.start + random.below(content_sizes.len())], Vec::new());
        DataBuilder::new(name.as_name(), &content).encode_unsigned(&mut wire);
        rig.send(UP, &wire);
        if kept.len() < 100 && number % 100 == 0 {
            kept.push(name);
        }
        if number % 4 == 0 {
            let again = InterestBuilder::new(kept[number / 4 % kept.len()].as_name()).nonce(number as u32);
            for (_, frame) in rig.send(APP, &again.to_vec()).0.iter().filter(|(_, frame)| frame[0] == 6) {
                assert_eq!(Data::parse(frame).unwrap().name(), kept[number / 4 % kept.len()].as_name());
            }
        }
        offered += wire.len() + 128;
        if offered > 3 * CAPACITY / 2 {
            return;
        }
    }
}

#[test]
fn memory_follows_the_capacity_through_any_shift_in_sizes_and_is_given_back() {
    for (workers, admission, replacement) in [(1, "lce", "lru"), (3, "lce", "random"), (1, "worth", "priority-fifo")] {
        let (rig, kept) = (&mut rig(workers, admission, replacement), &mut Vec::new());
        let mut held = 0;
        let mut measure = |work: &mut dyn FnMut()| {
            held += allocation_counter::measure(work).bytes_current;
            held as f64 / CAPACITY as f64
        };
        for (name_sizes, content_sizes) in [(1, 0..1), (1, 8000..8001), (3000, 0..1), (50, 0..2000), (1, 0..1)] {
            let share = measure(&mut || fill(rig, kept, name_sizes, content_sizes.clone()));
            // The allocator also counts room that was reserved and never written, which is not resident.
            assert!((0.9..1.25).contains(&share), "{share} under {replacement} after {content_sizes:?}");
            assert!(rig.counters().cache_bytes as usize <= CAPACITY + CAPACITY / 50);
        }
        let share = measure(&mut || drop(rig.control.configure_cache(|it| it.capacity = Capacity::Bytes(1 << 20))));
        assert!(share < 0.55, "{share} under {replacement} at a quarter of the capacity");
        let share = measure(&mut || assert!(!rig.control.erase_cached(name("/").as_name(), usize::MAX).1));
        assert!(share < 0.3, "{share} under {replacement} when empty");
    }
}

#[test]
fn an_empty_cache_takes_little_memory_whatever_its_capacity_and_policies() {
    for admission in crate::policy::admission::TABLE {
        let used = allocation_counter::measure(|| {
            let (capacity, admission) = (Capacity::Bytes(8 << 30), admission.name.parse().unwrap());
            Rig::new(Settings { capacity, admission, workers: 4, ..Settings::default() });
        });
        assert!(used.bytes_max < 1 << 20, "{} bytes under {}", used.bytes_max, admission.name);
    }
}

#[test]
fn tables_by_object_count_against_the_capacity_and_leave_most_of_it_to_packets() {
    let held_under = |admission: &str| {
        let (capacity, admission) = (Capacity::Bytes(CAPACITY as u64), admission.parse().unwrap());
        let mut rig = Rig::new(Settings { capacity, admission, ..Settings::default() });
        rig.route("/", &[(UP, 0)]);
        for number in 0..8000 {
            let name = name(&format!("/object/{number}/seg=0"));
            let mut wire = Vec::new();
            DataBuilder::new(name.as_name(), &[0; 1000]).encode_unsigned(&mut wire);
            rig.send(APP, &InterestBuilder::new(name.as_name()).nonce(number).to_vec());
            rig.send(UP, &wire);
        }
        rig.counters().cache_entries as f64
    };
    let without_tables = held_under("lce");
    for admission in ["wave", "lac-plus(epsilon=1, window=100)"] {
        let share = held_under(admission) / without_tables;
        assert!((0.85..0.98).contains(&share), "{share} under {admission}");
    }
}
