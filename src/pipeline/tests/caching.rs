//! Admission, eviction and the tags.

use super::*;

fn rig(capacity: Capacity, admission: &str) -> Rig {
    Rig::new(Settings { capacity, admission: admission.parse().unwrap(), workers: 4, ..Settings::default() })
}

fn tagged(packet: &[u8], set: impl FnOnce(&mut Tags)) -> Vec<u8> {
    framed(packet, |headers| set(&mut headers.tags))
}

/// The share of 4000 different packets that is kept.
fn admitted_share(rig: &mut Rig, label: &str, upstream: FaceId, tsi: u8, set: impl Fn(&mut Tags)) -> f64 {
    let before = rig.counters().admitted;
    for number in 0..4000 {
        let uri = format!("/{label}/{number}");
        rig.send(A, &tagged(&interest(&uri, 1), |tags| tags.tsi = Some(tsi)));
        rig.send(upstream, &tagged(&data(&uri), &set));
    }
    (rig.counters().admitted - before) as f64 / 4000.0
}

#[test]
fn lru_evicts_what_was_used_longest_ago() {
    let rig = &mut rig(Capacity::Packets(2), "lce");
    rig.pass_through("/1", &data("/1"));
    rig.pass_through("/2", &data("/2"));
    rig.expect(B, &interest("/1", 1), "D /1 > 301");
    rig.pass_through("/3", &data("/3"));
    assert_eq!(["/1", "/2", "/3"].map(|uri| rig.is_cached(uri)), [true, false, true]);
    let counters = rig.counters();
    assert_eq!((counters.hits, counters.misses, counters.evictions), (1, 3, 1));
}

#[test]
fn a_capacity_in_bytes_holds_whatever_the_sizes() {
    let rig = &mut rig(Capacity::Bytes(5000), "lce");
    for (number, size) in [100, 100, 100, 4000, 8000, 900].into_iter().enumerate() {
        let uri = format!("/{number}");
        rig.pass_through(&uri, &DataBuilder::new(name(&uri).as_name(), &vec![0; size]).to_vec());
        assert!(rig.counters().cache_bytes <= 5000);
        assert_eq!(rig.is_cached(&uri), size < 5000);
    }
}

#[test]
fn one_name_holds_at_most_four_packets() {
    with_each_rig(|rig| {
        (0..20).for_each(|content| {
            drop(rig.pass_through("/a", &DataBuilder::new(name("/a").as_name(), &[content]).to_vec()))
        });
        assert_eq!(rig.counters().cache_entries, 4);
    });
}

#[test]
fn no_cache_is_obeyed_here_and_not_passed_on() {
    with_each_rig(|rig| {
        let sent = rig.pass_through("/a", &framed(&data("/a"), |headers| headers.no_cache = true));
        assert!(!sent.to(A).headers.no_cache && !rig.is_cached("/a"));
    });
}

#[test]
fn unsolicited_data_is_cached_only_as_the_rule_says() {
    use Unsolicited::*;
    for (rule, expected) in [
        (DropAll, [false, false]),
        (AdmitLocal, [true, false]),
        (AdmitNetwork, [false, true]),
        (AdmitAll, [true, true]),
    ] {
        with_each_rig(|rig| {
            rig.rules(|rules| rules.unsolicited = rule);
            rig.expect(APP, &data("/local"), "");
            rig.expect(UP, &data("/network"), "");
            assert_eq!(["/local", "/network"].map(|uri| rig.is_cached(uri)), expected);
        });
    }
}

#[test]
fn the_cache_can_be_changed_while_it_runs() {
    with_each_rig(|rig| {
        (0..100).map(|number| format!("/{number}")).for_each(|uri| drop(rig.pass_through(&uri, &data(&uri))));
        rig.control.configure_cache(|cache| (cache.admission, cache.serve) = ("never".parse().unwrap(), false));
        rig.pass_through("/new", &data("/new"));
        rig.expect(B, &interest("/7", 1), "I /7 > 302");
        assert_eq!(rig.counters().cache_entries, 100);
        rig.control.configure_cache(|cache| {
            (cache.capacity, cache.replacement) = (Capacity::Packets(16), "LRU".parse().unwrap())
        });
        assert_eq!((rig.counters().cache_entries, rig.is_cached("/99")), (16, true));
    });
}

#[test]
fn aggregated_downstreams_each_get_their_own_path_length() {
    let rig = &mut rig(Capacity::Packets(10), "lcd");
    assert_eq!(rig.send(A, &tagged(&interest("/a", 1), |tags| tags.tsi = Some(3))).tags_to(UP).tsi, Some(4));
    rig.send(B, &interest("/a", 2));
    rig.send(APP, &interest("/a", 3));
    let sent =
        rig.send(UP, &tagged(&data("/a"), |tags| (tags.tsi, tags.tsb, tags.distance) = (Some(5), Some(2), Some(3))));
    let seen = |face| (sent.tags_to(face).tsi, sent.tags_to(face).tsb, sent.tags_to(face).distance);
    assert_eq!([seen(A), seen(B)], [(Some(5), Some(3), Some(4)), (Some(2), Some(3), Some(4))]);
    assert_eq!(sent.0.iter().find(|sent| sent.0 == APP).unwrap().1, data("/a"));
    assert!(!rig.is_cached("/a"));
}

#[test]
fn a_hit_starts_the_tags_again_and_keeps_the_cost() {
    let rig = &mut rig(Capacity::Packets(10), "lcd");
    assert_eq!(rig.pass_through("/a", &tagged(&data("/a"), |tags| tags.set_cost(2.5))).tags_to(A).distance, None);
    let tags = rig.send(B, &tagged(&interest("/a", 1), |tags| tags.tsi = Some(2))).tags_to(B);
    assert_eq!((tags.tsi, tags.tsb, tags.cost()), (Some(2), Some(1), Some(2.5)));
    rig.face(B, |info| info.tags = false);
    assert_eq!(rig.send(B, &interest("/a", 2)).0, [(B, data("/a"))]);
}

#[test]
fn a_router_without_a_cache_counts_as_a_link_only_and_tags_saturate() {
    let bare = &mut rig(Capacity::Packets(0), "lce");
    assert_eq!(bare.send(A, &interest("/a", 1)).tags_to(UP).tsi, Some(0));
    let tags = bare.send(UP, &tagged(&data("/a"), |tags| tags.mark = true)).tags_to(A);
    assert_eq!((tags.tsb, tags.distance, tags.mark), (None, Some(2), true));
    let rig = &mut rig(Capacity::Packets(10), "probcache");
    assert_eq!(rig.send(A, &tagged(&interest("/a", 1), |tags| tags.tsi = Some(255))).tags_to(UP).tsi, Some(255));
    let tags = rig.send(UP, &tagged(&data("/a"), |tags| (tags.tsi, tags.tsb) = (Some(0), Some(255)))).tags_to(A);
    assert_eq!((tags.tsi, tags.tsb), (Some(255), Some(255)));
}

#[test]
fn probcache_admits_at_the_rate_of_its_formula() {
    let rig = &mut rig(Capacity::Packets(10), "probcache(window=2)");
    for (x, expected) in [(1, 0.5), (2, 0.75), (3, 0.75), (4, 0.5)] {
        let share = admitted_share(rig, &format!("x{x}"), UP, 4 - x, |tags| tags.tsb = Some(x));
        assert!((share - expected).abs() < 0.03, "x = {x}: {share}");
    }
}

#[test]
fn a_border_face_overwrites_the_cost_tag_and_only_the_product_is_clipped() {
    let rig = &mut rig(Capacity::Packets(10), "coa * fix(p=0.44)");
    rig.face(UP, |info| info.price = Some(1.0));
    rig.face(UP2, |info| info.price = Some(10.0));
    for (face, expected) in [(UP, 0.08), (UP2, 0.8), (B, 1.0)] {
        let share = admitted_share(rig, &face.to_string(), face, 0, |tags| tags.set_cost(100.0));
        assert!((share - expected).abs() < 0.02, "face {face}: {share}");
    }
}
