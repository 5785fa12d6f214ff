//! Each admission policy against its definition.

use super::*;

/// How many of `count` new names under `prefix` are kept.
fn kept(rig: &mut Rig, prefix: &str, count: usize, ms: u64, set: impl Fn(&mut Tags)) -> u64 {
    let before = rig.counters().admitted;
    (0..count).for_each(|number| drop(request_with(rig, &format!("{prefix}/{number}"), ms, &set)));
    rig.counters().admitted - before
}

#[test]
fn probcache_plus_divides_the_room_on_the_path_by_its_own_size() {
    // With c = 5 and x = 2, the sums are 4 + 3 + 2 + 1 and 1 + 2 + 3 + 4; with x = 4, they are 4 + 3 and 1 + 2.
    for (arguments, c, x, expected) in [
        ("bigger=edge, size=1", 5, 2, 400),
        ("bigger=core, size=2", 5, 2, 200),
        ("bigger=edge, size=2", 5, 4, 280),
        ("bigger=core, size=1", 5, 4, 240),
        ("bigger=edge", 5, 4, 140),
        ("bigger=core", 5, 2, 100),
        ("bigger=edge", 1, 1, 100),
        ("bigger=edge, size=2", 1, 1, 50),
    ] {
        let rig = &mut rig(4, &format!("probcache-plus({arguments})"), "lru");
        let kept = kept(rig, "/a", 1000, 0, |tags| (tags.tsi, tags.tsb) = (Some(c), Some(x)));
        assert!(kept.abs_diff(expected) < 40, "{arguments}, x = {x}: {kept}");
    }
}

#[test]
fn btw_keeps_data_only_where_no_cache_on_the_path_is_more_central() {
    let rig = &mut rig(4, "btw", "lru");
    rig.rules(|rules| rules.centrality = 5);
    assert_eq!(
        [4, 5, 6].map(|highest| kept(rig, &format!("/{highest}"), 1, 0, |tags| tags.centrality = highest)),
        [1, 1, 0]
    );
    assert_eq!(rig.send(A, &interest("/a", 1)).tags_to(UP).centrality, 5);
}

#[test]
fn two_lru_keeps_a_name_that_is_missed_again_while_its_list_holds_it() {
    let rig = &mut rig(2, "2lru", "lru");
    ["/a", "/b", "/c", "/b", "/a"].into_iter().for_each(|uri| drop(request(rig, uri)));
    assert_eq!(["/a", "/b", "/c"].map(|uri| rig.is_cached(uri)), [false, true, false]);
}

#[test]
fn wave_keeps_and_then_marks_exponentially_more_of_an_object() {
    let rig = &mut rig(100, "wave", "lru");
    // The cache below soon answers the chunks that were marked, so they are not asked for again.
    let mut marked = 0;
    for expected in [(1, 0), (3, 1), (7, 3), (15, 7)] {
        marked += (marked..20).filter(|chunk| request(rig, &format!("/a/seg={chunk}")).tags_to(A).mark).count();
        assert_eq!((rig.counters().cache_entries, marked), expected);
    }
    assert_eq!(kept(rig, "/unmarked", 1, 0, |tags| tags.tsb = Some(1)), 0);
    let sent = request_with(rig, "/marked", 0, |tags| (tags.tsb, tags.mark) = (Some(1), true));
    assert!(rig.is_cached("/marked") && !sent.tags_to(A).mark);
}

#[test]
fn lac_keeps_slow_data_in_proportion_to_its_latency() {
    let (rig, mut slow, mut fast) = (&mut rig(4, "lac(epsilon=0.2)", "lru"), 0, 0);
    for round in 0..1000 {
        slow += kept(rig, &format!("/slow/{round}"), 1, 3, |_| {});
        fast += kept(rig, &format!("/fast/{round}"), 1, 1, |_| {});
    }
    // Three slow ones are cached for each fast one, so the mean over cached Data is 2.5 ms.
    assert!(slow.abs_diff(240) < 40 && fast.abs_diff(80) < 25, "{slow} and {fast}");
}

#[test]
fn lac_plus_shares_its_second_term_among_the_outliers() {
    let rig = &mut rig(4, "lac-plus(epsilon=0, window=1000)", "lru");
    let mut chunks_kept = |object: &str, count, ms| {
        let before = rig.counters().admitted;
        (0..count).for_each(|chunk| drop(request_with(rig, &format!("/{object}/seg={chunk}"), ms, |_| {})));
        rig.counters().admitted - before
    };
    assert_eq!((0..18).map(|object| chunks_kept(&object.to_string(), 5, 1)).sum::<u64>(), 0);
    assert_eq!(chunks_kept("slow", 50, 41), 50);
    // The mean is now 4 ms and Q is 13.54 ms, so theta is 7.46 / (7.46 + 27.46).
    let kept = chunks_kept("slowish", 1000, 21);
    assert!(kept.abs_diff(214) < 40, "{kept}");
}

#[test]
fn lac_plus_forgets_outliers_after_a_few_cachefuls_of_other_data() {
    for (capacity, expected) in [(10, 1), (10_000, 0)] {
        let rig = &mut rig(capacity, "lac-plus(epsilon=0)", "lru");
        kept(rig, "/very-slow", 5, 900, |_| {});
        kept(rig, "/fast", 40, 1, |_| {});
        assert_eq!(kept(rig, "/slow", 1, 40, |_| {}), expected, "{capacity}");
    }
}

#[test]
fn worth_weighs_repeats_times_each_kind_of_cost() {
    for cost in ["hops", "price", "latency"] {
        let rig = &mut rig(1, &format!("worth(cost={cost}, adapt=no)"), "lru");
        let mut ask = |uri: &str, weight: u8| {
            request_with(rig, uri, if cost == "latency" { weight.into() } else { 0 }, |tags| match cost {
                "hops" => tags.distance = Some(weight),
                "price" => tags.set_cost(weight.into()),
                _ => {}
            });
            rig.is_cached(uri)
        };
        assert!((0..10).all(|_| ask("/near/a", 1)), "{cost}");
        assert_eq!([(); 4].map(|()| ask("/far/a", 4)), [false, false, false, true], "{cost}");
    }
}

#[test]
fn worth_meets_each_victim_in_turn_and_outlasts_a_scan() {
    for replacement in super::super::replacement::TABLE {
        let rig = &mut rig(4, "worth", replacement.name);
        for (uri, times) in [("/a", 9), ("/b", 9), ("/c", 9), ("/weak", 1)] {
            (0..times).for_each(|_| drop(request(rig, uri)));
        }
        assert_eq!(kept(rig, "/scan", 300, 0, |_| {}), 0, "{}", replacement.name);
        (0..60).for_each(|_| drop(request(rig, "/new")));
        assert!(rig.is_cached("/new"), "{}", replacement.name);
    }
}

#[test]
fn worth_follows_a_change_of_popularity_far_sooner_for_adapting() {
    let [adapting, fixed] = ["yes", "no"].map(|adapt| {
        let (rig, mut random) = (&mut rig(20, &format!("worth(adapt={adapt})"), "lru"), Random::new(1, "test", 0));
        let mut hits = |era: &str, count| {
            let before = rig.counters().hits;
            (0..count).for_each(|_| drop(request(rig, &format!("/{era}/{}", 100_f64.powf(random.unit()) as u32))));
            rig.counters().hits - before
        };
        hits("old", 3000);
        hits("new", 400)
    });
    assert!(adapting > 170 && fixed < 120, "{adapting} against {fixed}");
}
