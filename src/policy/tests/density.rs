//! `density` on the kinds of traffic that each defeat some simpler policy.

use super::*;

fn density(capacity: u64) -> Rig {
    rig(capacity, "density", "lru")
}

#[test]
fn a_file_a_little_larger_than_the_cache_is_mostly_hit() {
    let rig = &mut density(100);
    let passes = |count: usize| (0..120 * count).map(|request| request % 120);
    hit_ratio(rig, passes(1));
    assert!(hit_ratio(rig, passes(30)) > 0.8);
}

#[test]
fn it_follows_frequency_where_that_tells_and_recency_where_that_does() {
    let mut random = Random::new(1, "test", 0);
    let steady: Vec<usize> = (0..15_000).map(|_| 2000_f64.powf(random.unit()) as usize).collect();
    // Each name is asked for during a short time, and never again.
    let moving: Vec<usize> = (0..15_000).map(|request| request / 4 + random.below(40)).collect();
    for (keys, best, worst) in [(steady, ("worth", "lru"), "lru"), (moving, ("lce", "lru"), "lfu")] {
        let [ours, best, worst] = [("density", "lru"), best, ("lce", worst)]
            .map(|(admission, replacement)| hit_ratio(&mut rig(50, admission, replacement), keys.iter().copied()));
        assert!(ours > best - 0.02 && best > worst + 0.08, "{ours} beside {best} and {worst}");
    }
}

#[test]
fn of_equally_popular_data_it_keeps_what_comes_from_far() {
    let rig = &mut density(20);
    let mut random = Random::new(1, "test", 0);
    for _ in 0..3000 {
        let key = random.below(40);
        request_with(rig, &format!("/{key}"), 0, |tags| tags.distance = Some(if key < 20 { 1 } else { 10 }));
    }
    assert!((20..40).filter(|key| rig.is_cached(&format!("/{key}"))).count() >= 18);
}

#[test]
fn its_replacement_comes_and_goes_with_it_and_the_packets_stay() {
    let rig = &mut rig(10, "lce", "fifo");
    hit_ratio(rig, 0..10);
    for (admission, replacement) in [("density(cost=price)", "density"), ("lce", "fifo")] {
        let settings = rig.control.configure_cache(|cache| cache.admission = admission.parse().unwrap());
        assert_eq!(settings.replacement_in_use().to_string(), replacement);
        assert_eq!(hit_ratio(rig, 0..10), 1.0);
    }
}

#[test]
fn it_grows_with_use_up_to_64_bytes_a_slot() {
    const SLOTS: usize = 20_000;
    const FIXED_BYTES: usize = 64 << 10;
    let mut policy = "density".parse::<ReplacementSpec>().unwrap().instance();
    policy.set_capacity(SLOTS);
    assert!(policy.memory() < FIXED_BYTES / 2);
    for name in 0..10 * SLOTS as u64 {
        let hash = name.wrapping_mul(0x9E37_79B9_7F4A_7C15);
        policy.missed(hash);
        if name < SLOTS as u64 {
            policy.inserted(
                name as u32,
                Resident { fresh_until: Time::MAX, unsolicited: false, hash, size: 1, note: 0.0 },
            );
        }
    }
    assert!((60 * SLOTS..64 * SLOTS + FIXED_BYTES).contains(&policy.memory()), "{}", policy.memory());
}
