//! What is found, evicted and erased while nothing goes wrong.

use std::collections::BTreeMap;

use super::*;
use crate::disk::index::Index;
use crate::table::Random;
use crate::wire::{Component, NameBuf, sha256};

const MIB: u64 = 1 << 20;

/// Runs a check while the last region is open, after a crash, and after a restart.
fn in_each_state(rig: &mut Rig, check: impl Fn(&Rig)) {
    check(rig);
    rig.crash(|_| {});
    check(rig);
    rig.restart();
    check(rig);
}

#[test]
fn large_runs_are_served_from_a_real_file_system_with_one_read_each() {
    let mut rig = Rig::inside(tempfile::tempdir().unwrap(), 32 * MIB);
    let (a, b) = (segments("/a/v=1", 0..150, 8000), segments("/b/v=1", 0..150, 8000));
    let interleaved: Vec<_> = a.iter().zip(&b).flat_map(|(a, b)| [a.clone(), b.clone()]).rev().collect();
    rig.write(&interleaved);
    in_each_state(&mut rig, |rig| {
        assert_eq!(rig.count(|counters| &counters.packets), 300);
        let before = rig.count(|counters| &counters.read_bytes);
        assert_eq!(rig.served(&a), 150);
        // None of the other object lies between its segments.
        assert!(rig.count(|counters| &counters.read_bytes) - before < 150 * 8200);
        assert_eq!(rig.served(&b), 150);
        assert_eq!(rig.find("/a/v=1/seg=150", false, false), None);
        assert_eq!(rig.find("/a/v=1", false, false), None);
    });
}

#[test]
fn freshness_follows_the_wall_clock_across_restarts() {
    let mut rig = Rig::new(MIB);
    rig.write(&[packet("/a/seg=0", 10, 100), packet("/a/seg=1", 10, 5000), packet("/never", 10, 0)]);
    rig.now_ms += 100;
    in_each_state(&mut rig, |rig| {
        assert!(rig.find("/a/seg=0", false, true).is_none() && rig.find("/a/seg=0", false, false).is_some());
        assert!(rig.find("/never", false, true).is_none());
        assert_eq!(rig.first_under("/a", true), "/a/seg=1");
        assert_eq!(rig.first_under("/a", false), "/a/seg=0");
    });
    rig.now_ms -= 101;
    assert_eq!(rig.first_under("/a", true), "none", "the clock is before their arrival");
    rig.now_ms += 5001;
    assert_eq!(rig.first_under("/a", true), "none");
    rig.write(&[packet("/a/seg=1", 10, 5000)]);
    assert_eq!(rig.first_under("/a", true), "/a/seg=1");
}

#[test]
fn a_prefix_finds_the_latest_version_however_many_regions_lie_between() {
    let mut rig = Rig::new(2 * MIB);
    for version in [1, 300] {
        rig.write(&[packet(&format!("/f/32=metadata/v={version}/seg=0"), 20, 1)]);
        for part in 0..12 {
            rig.write(&segments(&format!("/f/v={version}"), part * 40..part * 40 + 40, 50));
            rig.writer.seal_open_region();
        }
    }
    rig.write(&[packet("/g/v=1/seg=0", 1, 0), packet("/g/v=3/seg=70", 1, 0), packet("/g/v=2/seg=0", 1, 0)]);
    in_each_state(&mut rig, |rig| {
        assert_eq!(rig.first_under("/f/32=metadata", false), "/f/32=metadata/v=300/seg=0");
        assert_eq!(rig.first_under("/f/v=1", false), "/f/v=1/seg=0");
        assert_eq!(rig.first_under("/f/v=1/seg=77", false), "/f/v=1/seg=77");
        assert_eq!(rig.first_under("/g", false), "/g/v=3/seg=70");
        assert_eq!(rig.first_under("/g/v=3", false), "/g/v=3/seg=70");
        assert_eq!(rig.first_under("/f/v=2", false), "none");
        assert_eq!(rig.first_under("/f/v=1/seg=480", false), "none");
    });
}

#[test]
fn the_latest_packet_of_a_name_answers_unless_a_digest_names_another() {
    let mut rig = Rig::new(MIB);
    let [first, second, third] = [10, 11, 12].map(|size| packet("/a/seg=5", size, 0));
    rig.write(std::slice::from_ref(&first));
    rig.writer.seal_open_region();
    rig.write(&[second, third.clone()]);
    in_each_state(&mut rig, |rig| {
        assert_eq!(rig.find("/a/seg=5", false, false), Some(third.clone()));
        let with_digest = |digest: &[u8]| {
            let name = name("/a/seg=5");
            let query =
                CacheQuery { name: name.as_name(), digest: Some(digest), can_be_prefix: false, must_be_fresh: false };
            rig.search(&query)
        };
        assert_eq!(with_digest(&sha256(&first)), Some(first.clone()));
        assert_eq!(with_digest(&[0; 32]), None);
    });
    assert_eq!(rig.erase("/a/seg=5", 1), 1);
    assert_eq!(rig.find("/a/seg=5", false, false), None, "one erasure takes every copy of a segment");
}

#[test]
fn the_oldest_packets_leave_and_the_files_keep_within_the_capacity() {
    let mut rig = Rig::new(MIB);
    let packets = segments("/a", 0..3000, 900);
    for batch in packets.chunks(70) {
        rig.write(batch);
        assert!(size_of_files(rig.folder.path()) <= MIB);
    }
    assert_eq!((rig.served(&packets[..1900]), rig.served(&packets[2300..])), (0, 700));
    let held = rig.count(|counters| &counters.packets);
    assert_eq!((held, held + rig.count(|counters| &counters.evictions)), (rig.served(&packets) as u64, 3000));

    rig.writer.capacity = MIB / 4;
    rig.restart();
    assert!(size_of_files(rig.folder.path()) <= MIB / 4);
    assert_eq!(rig.served(&packets[2900..]), 100);
}

#[test]
fn an_erasure_takes_no_more_than_its_limit_and_frees_whole_regions() {
    let mut rig = Rig::new(MIB);
    let packets = segments("/a", 0..200, 900);
    rig.write(&packets);
    assert_eq!(rig.erase("/a", 7), 7);
    in_each_state(&mut rig, |rig| assert_eq!(rig.served(&packets), 193));
    assert_eq!(rig.erase("/", u64::MAX), 193);
    assert_eq!((files(rig.folder.path()).len(), rig.count(|counters| &counters.bytes)), (1, 0));
}

fn random_name(random: &mut Random) -> NameBuf {
    let mut name = NameBuf::new();
    for _ in 0..random.below(4) {
        match random.below(8) {
            0..4 => name.push(Component::generic(["a", "b"][random.below(2)])),
            4..7 => name.push_number(Component::SEGMENT, [0, 1, 31, 32, 33, 256, u64::MAX][random.below(7)]),
            // The same number as 1, at more than its least length.
            _ => name.push(Component::new(Component::SEGMENT, &[0, 1]).unwrap()),
        }
    }
    name
}

#[test]
fn any_writes_erasures_and_restarts_agree_with_a_sorted_map() {
    for seed in 0..60 {
        let mut random = Random::new(seed, "test", 0);
        let (mut rig, mut model) = (Rig::new(64 * MIB), BTreeMap::<NameBuf, Vec<u8>>::new());
        for step in 0..12u8 {
            match random.below(8) {
                0 => rig.restart(),
                1 => rig.crash(|_| {}),
                2 | 3 => {
                    let prefix = random_name(&mut random);
                    rig.writer.erase(prefix.as_name(), u64::MAX).unwrap();
                    model.retain(|name, _| !name.as_name().starts_with(prefix.as_name()));
                }
                _ => {
                    let names: Vec<_> = (0..12).map(|_| random_name(&mut random)).collect();
                    let packets: Vec<_> = names
                        .iter()
                        .zip(0..)
                        .map(|(name, at)| DataBuilder::new(name.as_name(), &[step, at]).to_vec())
                        .collect();
                    rig.write(&packets);
                    model.extend(names.into_iter().zip(packets));
                }
            }
            for _ in 0..12 {
                let (name, can_be_prefix) = (random_name(&mut random), random.chance(0.5));
                let first = model.range(name.clone()..).next();
                let expected = first
                    .filter(|(held, _)| **held == name || can_be_prefix && held.as_name().starts_with(name.as_name()));
                let found =
                    rig.search(&CacheQuery { name: name.as_name(), digest: None, can_be_prefix, must_be_fresh: false });
                assert_eq!(found.as_ref(), expected.map(|(_, wire)| wire), "seed {seed}, {name}, {can_be_prefix}");
            }
        }
    }
}

#[test]
fn the_index_takes_at_most_16_bytes_a_packet_even_if_every_name_is_deep_and_new() {
    let mut rig = Rig::new(1 << 30);
    let packets: Vec<_> = (0..30_000).map(|number| packet(&format!("/{number}/a/b/c/v=1/seg=0"), 1, 0)).collect();
    let when_empty = rig.writer.store.index_memory() + 256 * 4 * 6;
    for batch in packets.chunks(5000) {
        rig.write(batch);
    }
    rig.restart();
    assert!(rig.writer.store.index_memory() - when_empty <= 16 * packets.len(), "{}", rig.writer.store.index_memory());
    assert_eq!(rig.served(&packets[20_000..21_000]), 1000);
    assert_eq!(rig.first_under("/12345/a/b/c", false), "/12345/a/b/c/v=1/seg=0");
}

#[test]
fn the_index_keeps_its_size_while_regions_come_and_go() {
    let (index, mut random) = (Index::default(), Random::new(1, "test", 0));
    let mut keys = Vec::new();
    for region in 1..=60u16 {
        let age = |id: u16| (id + 20 > region).then_some(id.into());
        keys.push(Vec::from_iter(
            (0..1500).map(|_| (random.below(1 << 32) as u64) << 32 | random.below(1 << 32) as u64),
        ));
        for key in keys.last().unwrap().iter().chain([&7]) {
            index.insert(*key, region, age);
        }
    }
    assert!(keys.iter().zip(1..).skip(40).all(|(keys, id)| keys.iter().all(|key| index.regions(*key).contains(&id))));
    assert!(index.memory() < Index::default().memory() + 20 * 1500 * 8 + 256 * 4 * 6, "{}", index.memory());
    assert!((41..=60).all(|id| index.regions(7).contains(&id)) && index.regions(7).len() <= 32);
}
