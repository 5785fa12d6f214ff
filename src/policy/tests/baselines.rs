//! The published replacement policies: what sets each apart, and their hit ratios beside libCacheSim's.

use super::*;

fn cached(rig: &Rig, keys: std::ops::Range<usize>) -> Vec<usize> {
    keys.filter(|key| rig.is_cached(&format!("/{key}"))).collect()
}

/// A skewed catalog that drifts, with repeats of recent requests and a scan. It uses integers alone, so that any
/// language can make the same requests.
fn mixed_requests() -> Vec<usize> {
    let mut state = 1_u64;
    let mut below = |bound: usize| {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (state >> 33) as usize % bound
    };
    let mut keys = Vec::new();
    for request in 0..12_000 {
        let key = if (6000..6500).contains(&request) {
            100_000 + request
        } else if request > 100 && below(4) == 0 {
            keys[request - 1 - below(100)]
        } else {
            let catalog = 2 << below(12);
            request / 4000 * 40 + below(catalog)
        };
        keys.push(key);
    }
    keys
}

#[test]
fn hit_ratios_are_those_of_libcachesim() {
    // From libCacheSim 0.3.5, with its default parameters, on the same requests.
    for (name, expected) in [
        ("lru", 0.6627),
        ("s3-fifo", 0.6849),
        ("sieve", 0.6577),
        ("arc", 0.6829),
        ("lfu", 0.5478),
        ("slru", 0.6839),
        ("gdsf", 0.6692),
    ] {
        let found = hit_ratio(&mut rig(200, "lce", name), mixed_requests());
        assert!((found - expected).abs() < 0.005, "{name}: {found}, not {expected}");
    }
}

#[test]
fn a_scan_does_not_flush_what_is_asked_for_again_and_again() {
    for name in ["lru", "s3-fifo", "sieve", "arc", "lfu", "slru", "w-tinylfu", "gdsf"] {
        let rig = &mut rig(40, "lce", name);
        hit_ratio(rig, (100..140).chain((0..80).map(|request| request % 10)).chain(200..300));
        assert_eq!(cached(rig, 0..10).len(), if name == "lru" { 0 } else { 10 }, "{name}");
    }
}

#[test]
fn s3_fifo_and_arc_protect_a_name_that_returns_soon_after_its_eviction() {
    for name in ["s3-fifo", "arc"] {
        let rig = &mut rig(10, "lce", name);
        // ARC keeps ghosts only beside packets that have had a hit.
        hit_ratio(rig, [50, 51, 52, 53, 50, 51, 52, 53].into_iter().chain(0..12));
        let last_evicted = cached(rig, 0..12)[0] - 1;
        hit_ratio(rig, [last_evicted].into_iter().chain(100..130));
        assert_eq!(cached(rig, 0..12), [last_evicted], "{name}");
    }
}

#[test]
fn w_tinylfu_lets_a_newcomer_stay_only_if_it_is_asked_for_more_often() {
    let rig = &mut rig(4, "lce", "w-tinylfu");
    hit_ratio(rig, [0, 1, 2, 0, 1, 2, 8, 9]);
    assert_eq!(cached(rig, 0..10), [0, 1, 2, 9]);
    hit_ratio(rig, [9, 9, 9, 9, 7]);
    assert_eq!(cached(rig, 3..10), [7, 9]);
}

#[test]
fn gdsf_evicts_the_large_packet_only_when_the_capacity_is_in_bytes() {
    for (capacity, evicted) in [(Capacity::Packets(3), "/small"), (Capacity::Bytes(3300), "/large")] {
        let rig = &mut rig(3, "lce", "gdsf");
        for (uri, size) in [("/small", 100), ("/large", 2000), ("/other", 100), ("/new", 1000)] {
            if uri == "/new" {
                rig.control.configure_cache(|cache| cache.capacity = capacity);
            }
            rig.pass_through(uri, &crate::wire::DataBuilder::new(name(uri).as_name(), &vec![0; size]).to_vec());
        }
        assert_eq!(rig.counters().evictions, 1);
        assert!(!rig.is_cached(evicted), "{capacity}");
    }
}
