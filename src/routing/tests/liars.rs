//! What a neighbour can do by lying, and a stranger at all, when nothing is signed.

use std::time::Duration;

use super::network::{Network, prefix};
use super::{line, seconds};
use crate::pipeline::FaceId;
use crate::routing::fuzz::{FACE, Rig, advertisement, name};
use crate::routing::messages::{Position, Update, encode_vector, parse_vector};
use crate::routing::{MAX_PREFIXES, MAX_PREFIXES_PER_ROUTER, MAX_ROUTERS};
use crate::wire::{Data, Frame, MAX_FRAME, Name, NameBuf, Packet};

const FIRST: Position = Position { boot: 1, sequence: 1 };

fn routers(range: std::ops::Range<usize>) -> Vec<NameBuf> {
    range.map(|number| name(&format!("/net/x{number}"))).collect()
}

fn advertise(rig: &mut Rig, routers: &[NameBuf]) {
    rig.heartbeat(FACE);
    let content = advertisement(routers, 0);
    rig.serve(FACE, |_| content.clone());
}

fn claim(rig: &mut Rig, routers: &[NameBuf], position: Position) {
    for part in routers.chunks(200) {
        rig.vector(FACE, &encode_vector(&part.iter().map(|it| (it.as_name(), position)).collect::<Vec<_>>()));
    }
}

fn update(router: Name<'_>, prefixes: &[NameBuf], cost: u64) -> Vec<u8> {
    let added = prefixes.iter().map(|prefix| (prefix.as_name(), cost)).collect();
    Update { router, is_reset: true, added, ..Update::default() }.to_vec()
}

fn routed(rig: &mut Rig) -> Vec<String> {
    let changes = rig.router.take_route_changes().into_iter().filter(|change| !change.new.is_empty());
    changes.map(|change| change.prefix.to_string()).filter(|prefix| !prefix.contains("PFS/net")).collect()
}

/// The routers in each state vector that is sent next.
fn next_vectors(rig: &mut Rig) -> Vec<Vec<(String, Position)>> {
    rig.wait(Duration::from_millis(100));
    let sync = rig.router.names().sync();
    let vector = |frame: &Vec<u8>| {
        assert!(frame.len() <= MAX_FRAME);
        let Packet::Interest(interest) = Frame::parse(frame).unwrap().packet else { return None };
        let data = Data::parse(interest.parameters().filter(|_| interest.name().starts_with(sync.as_name()))?).unwrap();
        Some(parse_vector(data.content()).unwrap().iter().map(|(name, at)| (name.to_string(), *at)).collect())
    };
    rig.router.take_frames().iter().filter_map(vector).collect()
}

#[test]
fn invented_routers_fill_no_table_beyond_its_limit() {
    let mut rig = Rig::new();
    for round in 0..4 {
        let invented = routers(3000 * round..3000 * (round + 1));
        advertise(&mut rig, &invented);
        claim(&mut rig, &invented, FIRST);
        assert!(rig.router.take_frames().len() <= MAX_ROUTERS);
        assert_eq!(rig.router.status().routers.len(), MAX_ROUTERS + 1);
    }
    assert!(rig.router.status().events["routers_refused"] > 0);
    advertise(&mut rig, &routers(0..20_000));
    assert_eq!(rig.router.status().events["malformed"], 1);
}

#[test]
fn invented_prefixes_fill_no_table_beyond_its_limit() {
    let (mut rig, invented) = (Rig::new(), routers(0..18));
    advertise(&mut rig, &invented);
    claim(&mut rig, &invented, FIRST);
    let prefixes: Vec<_> = (0..4200).map(|number| name(&format!("/{number}"))).collect();
    let updates: Vec<_> = invented.iter().map(|router| update(router.as_name(), &prefixes, 0)).collect();
    rig.serve(FACE, |router| updates[invented.iter().position(|it| it.as_name() == router).unwrap()].clone());
    let status = rig.router.status();
    assert_eq!(status.learned_prefixes, MAX_PREFIXES);
    assert_eq!(status.routers.iter().map(|router| router.prefix_count).max(), Some(MAX_PREFIXES_PER_ROUTER));
}

#[test]
fn no_route_comes_of_a_reserved_name_an_endless_cost_or_anothers_update() {
    let (mut rig, liar) = (Rig::new(), [name("/net/liar")]);
    advertise(&mut rig, &[liar[0].clone(), name("/other/r1"), name("/net/a/b"), name("/net/32=DV"), name("/net/a")]);
    assert_eq!(rig.router.status().routers.len(), 2);
    let long = format!("/{}", "x".repeat(300));
    let prefixes = ["/localhost/nfd", "/localhop/nfd", "/net/32=DV/32=PFS/32=svs", &long, "/fine"].map(name);
    for (sequence, (router, cost, expected)) in
        (1..).zip([("/net/b", 0, &[][..]), ("/net/liar", u64::MAX, &[]), ("/net/liar", 0, &["/fine"])])
    {
        claim(&mut rig, &liar, Position { boot: 1, sequence });
        rig.wait(seconds(1));
        rig.serve(FACE, |_| update(name(router).as_name(), &prefixes, cost));
        assert_eq!(routed(&mut rig), expected);
    }
}

#[test]
fn a_false_position_is_not_passed_on_and_does_not_hide_the_true_one() {
    let (mut rig, victim) = (Rig::new(), [name("/net/b")]);
    advertise(&mut rig, &victim);
    claim(&mut rig, &victim, Position { boot: u64::MAX, sequence: u64::MAX });
    for _ in 0..300 {
        assert!(next_vectors(&mut rig).iter().all(|vector| vector.len() == 1));
    }
    advertise(&mut rig, &victim);
    claim(&mut rig, &victim, FIRST);
    rig.serve(FACE, |router| update(router, &[name("/true")], 0));
    assert_eq!(routed(&mut rig), ["/true"]);
    assert_eq!(next_vectors(&mut rig)[0][1], ("/net/b".into(), FIRST));
}

#[test]
fn a_vector_that_nears_a_whole_packet_draws_a_warning_and_a_longer_one_is_split() {
    for (count, warnings, packets) in [(200, 0, 1), (320, 1, 1), (600, 1, 2)] {
        let (mut rig, others) = (Rig::new(), routers(100..100 + count));
        advertise(&mut rig, &others);
        claim(&mut rig, &others, Position { boot: 1_800_000_000, sequence: 1 });
        rig.serve(FACE, |router| update(router, &[], 0));
        let vectors = next_vectors(&mut rig);
        assert_eq!((vectors.len(), vectors.concat().len()), (packets, count + 1));
        rig.wait(seconds(3));
        assert_eq!(rig.router.status().warnings.len(), warnings, "{count}");
    }
}

#[test]
fn a_face_that_is_not_configured_can_neither_join_nor_answer() {
    let (mut rig, stranger, liar) = (Rig::new(), FaceId(999), [name("/net/liar")]);
    rig.heartbeat(stranger);
    assert_eq!(rig.router.take_frames().len(), 0);
    rig.heartbeat(FACE);
    rig.serve(stranger, |_| advertisement(&liar, 0));
    assert_eq!(rig.router.status().routers.len(), 1);
    advertise(&mut rig, &liar);
    rig.vector(stranger, &encode_vector(&[(liar[0].as_name(), FIRST)]));
    assert_eq!((rig.router.take_frames().len(), rig.router.status().events["not_from_neighbour"]), (0, 3));

    let mut network = Network::new(2, &line(2), 1);
    network.unconfigure(0, 0);
    network.run(seconds(10));
    assert_eq!((network.next_hops(0, &prefix(1)), network.next_hops(1, &prefix(0))), (vec![], vec![]));
}
