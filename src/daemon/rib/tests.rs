use std::collections::BTreeMap;
use std::time::Duration;

use proptest::prelude::*;

use super::*;
use crate::pipeline::{FaceInfo, Forwarder, Settings};

type Fib = BTreeMap<String, Vec<(u32, u64)>>;

fn name(uri: &str) -> NameBuf {
    uri.parse().unwrap()
}

/// A RIB whose forwarder has faces 1 to 4.
fn rib() -> Rib {
    let control = Forwarder::new(Settings::default()).control();
    control.update(|tables| (1..=4).for_each(|id| tables.set_face(FaceId(id), FaceInfo::application())));
    Rib::new(control)
}

fn route(face: u32, cost: u64, flags: u8) -> Route {
    Route { origin: 0, child_inherit: flags & 1 != 0, capture: flags & 2 != 0, ..Route::fixed(FaceId(face), cost) }
}

fn register(rib: &Rib, prefix: &str, route: Route) -> Result<(), RibError> {
    rib.update(|batch| batch.register(name(prefix).as_name(), route))
}

/// Each prefix's faces and costs, by face.
fn fib(rib: &Rib) -> Fib {
    let by_face = |hops: &[NextHop]| BTreeMap::from_iter(hops.iter().map(|hop| (hop.face.0, hop.cost))).into_iter();
    rib.control.tables().routes().map(|(prefix, hops)| (prefix.to_string(), by_face(hops).collect())).collect()
}

#[test]
fn routes_are_inherited_until_one_captures_and_the_nearer_wins() {
    let rib = rib();
    let routes = [("/a/b/c", 4, 7, 0), ("/a/d", 1, 90, 0), ("/", 1, 50, 1), ("/a", 2, 10, 0), ("/a/b", 3, 5, 3)];
    for (prefix, face, cost, flags) in routes {
        register(&rib, prefix, route(face, cost, flags)).unwrap();
    }
    let expected = [
        ("/", vec![(1, 50)]),
        ("/a", vec![(1, 50), (2, 10)]),
        ("/a/b", vec![(3, 5)]),
        ("/a/b/c", vec![(3, 5), (4, 7)]),
        ("/a/d", vec![(1, 90)]),
    ];
    assert_eq!(fib(&rib), expected.map(|(prefix, hops)| (prefix.into(), hops)).into());
}

#[test]
fn a_change_marks_only_the_prefixes_that_it_can_affect() {
    let mut table = Table::default();
    for prefix in ["/", "/a", "/a/1", "/a/2", "/aa", "/b/1"] {
        table.insert(name(prefix).as_name(), route(1, 0, 1));
    }
    table.take_changed();
    let mut marked = |prefix: &str, route| {
        table.insert(name(prefix).as_name(), route);
        table.take_changed().iter().map(|prefix| Name::trusted(prefix).to_string()).collect::<Vec<_>>()
    };
    assert_eq!(marked("/a", route(2, 0, 1)), ["/a", "/a/1", "/a/2"]);
    assert_eq!(marked("/", route(2, 0, 0)), ["/"]);
    assert_eq!(marked("/", Route { expires: Some(Instant::now()), ..route(1, 0, 1) }), ["/"], "a refresh");
}

#[test]
fn a_route_expires_unless_it_is_registered_again() {
    let (rib, hour, now) = (rib(), Duration::from_secs(3600), Instant::now());
    for (prefix, hours) in [("/a", 1), ("/b", 1), ("/b", 3)] {
        register(&rib, prefix, Route { expires: Some(now + hour * hours), ..route(1, 0, 1) }).unwrap();
    }
    assert_eq!(rib.expire(now + hour * 2), Some(now + hour * 3));
    assert_eq!(Vec::from_iter(fib(&rib).into_keys()), ["/b"]);
}

#[test]
fn at_the_limit_the_face_that_holds_most_gives_way_but_never_the_operator() {
    let rib = rib();
    rib.set_limit(7);
    (0..3).for_each(|index| register(&rib, &format!("/fixed/{index}"), Route::fixed(FaceId(1), 0)).unwrap());
    let taken =
        |face| (0..9).filter(|index| register(&rib, &format!("/{face}/{index}"), route(face, 0, 1)).is_ok()).count();
    assert_eq!([taken(2), taken(3)], [4, 2]);
    assert_eq!(register(&rib, "/2/0", route(2, 5, 1)), Ok(()), "a replacement needs no room");
    let prefixes = Vec::from_iter(fib(&rib).into_keys());
    assert_eq!(prefixes, ["/2/0", "/2/1", "/3/0", "/3/1", "/fixed/0", "/fixed/1", "/fixed/2"]);
    assert_eq!(rib.refused(), 5 + 9);
    assert_eq!(register(&rib, &format!("/{}", "x".repeat(1000)), route(4, 0, 1)), Err(RibError::Full(7)));
}

#[test]
fn a_direct_next_hop_is_not_inherited_and_a_pinned_one_stays_first() {
    let (rib, prefix) = (rib(), name("/a"));
    let hop = |face| NextHop { face: FaceId(face), cost: 0 };
    register(&rib, "/a", route(2, 0, 0)).unwrap();
    register(&rib, "/a/b", route(4, 0, 0)).unwrap();
    rib.pin(prefix.as_name(), Some(hop(1)));
    rib.add_next_hop(prefix.as_name(), hop(3)).unwrap();
    rib.remove_next_hop(prefix.as_name(), FaceId(1));
    assert_eq!(rib.control.tables().next_hops(prefix.as_name()), [1, 3, 2].map(hop));
    assert_eq!((rib.len(), &fib(&rib)["/a/b"][..]), (2, &[(4, 0)][..]));
    rib.control.update(|tables| tables.remove_face(FaceId(3)));
    rib.remove_lost_faces();
    assert_eq!(fib(&rib)["/a"], [(1, 0), (2, 0)]);
}

#[test]
fn one_neighbour_can_teach_only_so_many_routes_and_an_announcement_goes_with_its_route() {
    let rib = rib();
    let learn = |face, index: usize| {
        let wire = Announcement::encode(name(&format!("/{index}")).as_name(), 1, 1);
        rib.update(|batch| batch.learn(&Announcement::parse(&wire).unwrap(), Route::announced(FaceId(face), None)))
    };
    (0..MAX_LEARNED_PER_FACE).for_each(|index| learn(1, index).unwrap());
    assert_eq!(rib.control.limit_events().total(LimitEvent::AnnouncementNotKept), 16_384 - 4096);
    assert_eq!(
        [learn(1, 99_999), learn(1, 0), learn(2, 99_999)],
        [Err(RibError::Full(MAX_LEARNED_PER_FACE)), Ok(()), Ok(())]
    );
    assert!(rib.announcements().get(name("/0").as_name()).is_some());
    rib.remove_face(FaceId(1));
    assert_eq!((rib.announcements().get(name("/0").as_name()), rib.state.lock().routes.announced_units()), (None, 1));
}

/// The rule of NFD's RIB, applied from scratch.
fn expected_fib(routes: &[(NameBuf, Route)]) -> Fib {
    let entry = |prefix: &NameBuf| {
        let mut hops = BTreeMap::new();
        for holder in (0..=prefix.as_name().len()).rev().map(|length| prefix.as_name().prefix(length).to_buf()) {
            let mut own: Vec<_> = routes.iter().filter(|(name, _)| *name == holder).map(|(_, route)| route).collect();
            own.sort_by_key(|route| route.cost);
            for route in own.iter().filter(|route| holder == *prefix || route.child_inherit) {
                hops.entry(route.face.0).or_insert(route.cost);
            }
            if own.iter().any(|route| route.capture) {
                break;
            }
        }
        (prefix.to_string(), hops.into_iter().collect())
    };
    routes.iter().map(|(prefix, _)| entry(prefix)).collect()
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(7), ..Default::default() })]

    #[test]
    fn after_any_changes_the_fib_is_what_a_full_recomputation_gives(
        batches in prop::collection::vec(
            prop::collection::vec((0..10u8, "(/[ab]){0,3}", 1..=3u32, prop::sample::select(&[0u16, 255][..]), 0..3u64, 0..4u8), 1..4),
            1..20,
        ),
    ) {
        let (rib, mut model) = (rib(), Vec::<(NameBuf, Route)>::new());
        for changes in batches {
            rib.update(|batch| {
                for (action, prefix, face, origin, cost, flags) in changes {
                    let (prefix, route) = (name(&prefix), Route { origin, ..route(face, cost, flags) });
                    model.retain(|old| !(old.0 == prefix && old.1.is(route.face, origin) || action == 0 && old.1.face == route.face));
                    match action {
                        0 => batch.state.remove_face(route.face),
                        1..4 => batch.unregister(prefix.as_name(), route.face, origin),
                        _ => {
                            batch.register(prefix.as_name(), route).unwrap();
                            model.push((prefix, route));
                        }
                    }
                }
            });
            prop_assert_eq!((fib(&rib), rib.len()), (expected_fib(&model), model.len()));
        }
    }
}
