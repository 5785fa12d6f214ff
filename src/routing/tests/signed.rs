use super::network::{Network, START_UNIX_MS, prefix};
use super::{line, seconds};
use crate::routing::fuzz::name;
use crate::routing::{Credentials, Event};
use crate::security::{KeyType, SigningKey, Validity};

const ALWAYS: Validity = 0..=2 * START_UNIX_MS;

fn key(identity: &str) -> SigningKey {
    SigningKey::generate(name(identity).as_name(), KeyType::Ed25519, &ALWAYS, 1).unwrap()
}

fn certified(identity: &str, issuer: &SigningKey, validity: &Validity) -> SigningKey {
    let key = key(identity);
    key.with_chain(issuer.issue(key.certificate(), validity, 1), issuer.chain()).unwrap()
}

/// The router `/net/rN` with `key`, which `Credentials::new` would not always allow.
fn holding(key: SigningKey, anchor: &SigningKey) -> Option<Credentials> {
    Some(Credentials { key, anchors: vec![anchor.certificate().clone()] })
}

fn member(index: usize, anchor: &SigningKey) -> Option<Credentials> {
    holding(certified(&format!("/net/r{index}/32=DV"), anchor, &ALWAYS), anchor)
}

#[test]
fn certified_routers_converge_even_over_a_link_that_only_one_end_has_configured() {
    let anchor = key("/net");
    let mut network = Network::signed((0..5).map(|index| member(index, &anchor)).collect(), &line(5), 1);
    network.unconfigure(2, 1);
    network.converge(5);

    // A new key loses no route, and a router that starts later needs only its certificate.
    network.act(0, |router, now| assert!(router.set_credentials(now, member(0, &anchor).as_ref())));
    for _ in 0..20 {
        network.run(seconds(1) / 10);
        assert!(network.has_converged());
    }
    network.start(4, member(4, &anchor), 0);
    network.converge(5);
    assert!(network.nodes.iter().all(|node| node.router.status().events["untrusted"] == 0));
}

#[test]
fn a_router_without_a_valid_certificate_adds_no_route() {
    let (anchor, identity) = (key("/net"), "/net/r2/32=DV");
    let insider = certified("/net/r9/32=DV", &anchor, &ALWAYS);
    let named_after_anchor = certified(&format!("{}/x", anchor.certificate().key_name()), &insider, &ALWAYS);
    let cases = [
        (None, "not signed by a key under /net/r2/32=DV/KEY"),
        (holding(key(identity), &anchor), "self-signed"),
        (holding(certified(identity, &key("/net"), &ALWAYS), &anchor), "not issued by an anchor"),
        (holding(certified(identity, &anchor, &(0..=START_UNIX_MS - 1000)), &anchor), "expired"),
        (
            holding(certified(identity, &anchor, &(START_UNIX_MS + 100_000..=*ALWAYS.end())), &anchor),
            "not valid before",
        ),
        (holding(certified(identity, &insider, &ALWAYS), &anchor), "not issued by an anchor"),
        (holding(certified(identity, &named_after_anchor, &ALWAYS), &anchor), "not issued by an anchor"),
        (holding(insider.clone(), &anchor), "not signed by a key under"),
    ];
    for (credentials, why) in cases {
        let mut network = Network::signed(vec![member(0, &anchor), member(1, &anchor), credentials], &line(3), 1);
        network.run(seconds(10));
        assert_eq!(network.next_hops(0, &prefix(1)), [(1, 1)], "{why}");
        assert_eq!((network.next_hops(0, &prefix(2)), network.next_hops(1, &prefix(2))), (vec![], vec![]), "{why}");
        assert_eq!(network.nodes[1].router.status().routers.len(), 2, "{why}");
        let events = &network.nodes[1].events;
        assert!(events.iter().any(|it| matches!(it, Event::Warning(text) if text.contains(why))), "{why}: {events:?}");
    }
}

#[test]
fn a_router_leaves_the_network_when_its_certificate_expires() {
    let anchor = key("/net");
    let brief = holding(certified("/net/r1/32=DV", &anchor, &(0..=START_UNIX_MS + 10_000)), &anchor);
    let mut network = Network::signed(vec![member(0, &anchor), brief], &line(2), 1);
    network.converge(5);
    network.run(seconds(45));
    assert_eq!(network.next_hops(0, &prefix(1)), []);
}
