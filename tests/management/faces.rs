//! The `faces` module, its events, and the local fields.

use namefwd::wire::Component;
use namefwd::wire::control::{ControlParameters, FaceEvent, FaceEventKind, FaceStatus, Persistency, Record};

use crate::support::{App, Router, data, free_port, interest, interest_with};
use crate::{named, next_hops};

fn to(uri: &str) -> ControlParameters {
    ControlParameters { uri: Some(uri.into()), ..ControlParameters::default() }
}

fn with_flags(flags: u64, mask: u64, rest: ControlParameters) -> ControlParameters {
    ControlParameters { flags: Some(flags), mask: Some(mask), ..rest }
}

#[test]
fn a_face_is_created_once_changed_and_destroyed_with_its_routes() {
    let router = Router::start("");
    let (mut app, mut peer) = (router.app(), App::udp(router.port));
    let created = app.must("faces/create", &to(&peer.udp_uri()));
    let expected = ControlParameters {
        face_id: created.face_id,
        local_uri: Some(router.udp()),
        flags: Some(4),
        persistency: Some(Persistency::Persistent),
        marking_interval_ns: Some(100_000_000),
        congestion_threshold: Some(65_536),
        mtu: Some(8800),
        ..to(&peer.udp_uri())
    };
    assert_eq!(created, expected);
    let again = app.command("faces/create", &to(&peer.udp_uri().replace("udp4", "udp")));
    assert_eq!((again.code, again.body), (409, Some(expected.clone())));

    let face = ControlParameters::for_face(created.face_id.unwrap());
    app.must("rib/register", &ControlParameters { face_id: face.face_id, ..named("/a") });
    app.send(&interest("/a/1"));
    peer.receive().interest();

    let (persistency, mtu) = (Some(Persistency::Permanent), Some(1200));
    let updated = app.must("faces/update", &with_flags(2, 6, ControlParameters { persistency, mtu, ..face.clone() }));
    assert_eq!(updated, ControlParameters { uri: None, local_uri: None, flags: Some(2), persistency, mtu, ..expected });
    assert_eq!(app.must("faces/update", &ControlParameters { mtu: Some(u64::MAX), ..face.clone() }).mtu, Some(8800));

    for _ in 0..2 {
        assert_eq!(app.must("faces/destroy", &face), face);
    }
    assert_eq!(next_hops(&mut app, "/a"), []);
    assert!(app.dataset::<FaceStatus>("faces/list").iter().all(|left| Some(left.face_id) != face.face_id));
}

#[test]
fn each_fault_has_nfds_status_code_and_makes_no_face() {
    let router = Router::start("");
    let mut app = router.app();
    let (udp, tcp) = (to(&App::udp(router.port).udp_uri()), to(&format!("tcp4://127.0.0.1:{}", free_port())));
    let cases = [
        ("faces/create", to("nonsense"), 400),
        ("faces/create", to("udp4://127.0.0.1"), 400),
        ("faces/create", to("unix:///a.sock"), 400),
        ("faces/create", ControlParameters { flags: Some(2), ..udp.clone() }, 400),
        ("faces/create", ControlParameters { persistency: Some(Persistency::OnDemand), ..udp.clone() }, 406),
        ("faces/create", ControlParameters { local_uri: Some(router.udp()), ..udp.clone() }, 406),
        ("faces/create", ControlParameters { mtu: Some(63), ..udp.clone() }, 406),
        ("faces/create", with_flags(1, 1, udp), 406),
        ("faces/create", to("ether://[02:00:00:00:00:01]"), 406),
        ("faces/create", ControlParameters { mtu: Some(1000), ..tcp.clone() }, 406),
        ("faces/create", tcp, 504),
        ("faces/update", ControlParameters::for_face(9999), 404),
        ("faces/destroy", ControlParameters::for_face(0), 400),
        ("faces/destroy", ControlParameters::for_face(1), 200),
    ];
    for (verb, parameters, code) in cases {
        assert_eq!(app.command(verb, &parameters).code, code, "{verb} {parameters:?}");
    }
    let ids: Vec<_> = app.dataset::<FaceStatus>("faces/list").iter().map(|face| face.face_id).collect();
    assert_eq!(ids, [1, 254, 255, 256]);
}

#[test]
fn an_update_is_all_or_nothing_and_names_the_offending_fields() {
    let router = Router::start("");
    let mut app = router.app();
    let offending =
        ControlParameters { mtu: Some(1000), persistency: Some(Persistency::Permanent), ..Default::default() };
    let response = app.command("faces/update", &with_flags(1, 1, offending.clone()));
    assert_eq!((response.code, response.body), (409, Some(offending)));
    assert_eq!(app.must("faces/update", &ControlParameters::default()).flags.unwrap() & 1, 0);
}

#[test]
fn local_fields_tell_where_a_packet_came_from_and_choose_where_it_goes() {
    let router = Router::start("");
    let (mut daemon, mut other) = (router.app(), router.app());
    let (daemon_face, other_face) = (daemon.register("/daemon"), other.register("/other"));
    assert_eq!(daemon.must("faces/update", &with_flags(1, 1, ControlParameters::default())).face_id, Some(daemon_face));

    daemon.send_with(&interest("/unrouted"), |headers| headers.next_hop_face = Some(other_face));
    assert_eq!(other.receive().frame().headers.incoming_face, None);
    other.send(&data("/unrouted", b""));
    assert_eq!(daemon.receive().frame().headers.incoming_face, Some(other_face));
    assert_eq!(daemon.express(&interest("/unrouted")).frame().headers.incoming_face, Some(254));

    other.send_with(&interest("/daemon/not-allowed"), |headers| headers.next_hop_face = Some(daemon_face));
    other.send(&interest("/daemon/allowed"));
    let received = daemon.receive();
    assert_eq!(received.interest().name().to_string(), "/daemon/allowed");
    assert_eq!(received.frame().headers.incoming_face, Some(other_face));
}

#[test]
fn a_subscriber_waits_for_the_next_event_and_misses_none_of_a_burst() {
    let router = Router::start("");
    let mut subscriber = router.app();
    let stream = "/localhost/nfd/faces/events";
    let event = |subscriber: &mut App, number: u64| {
        let event = FaceEvent::parse(subscriber.express(&interest(&format!("{stream}/seq={number}"))).data().content());
        event.map(|event| (event.kind, event.face_id)).unwrap()
    };
    let oldest = subscriber.express(&interest_with(stream, |interest| interest.can_be_prefix(true)));
    assert_eq!(oldest.data().name().last().unwrap().number(Component::SEQUENCE), Some(0));
    assert_eq!(event(&mut subscriber, 0), (FaceEventKind::Created, 256));

    subscriber.send(&interest(&format!("{stream}/seq=1")));
    // The answer to this shows that management has seen the Interest, and has left it pending.
    subscriber.must("faces/update", &ControlParameters::default());
    let mut burst: Vec<_> = (0..20).map(|_| router.app()).collect();
    let first = FaceEvent::parse(subscriber.receive().data().content()).unwrap();
    assert_eq!(
        (first.kind, first.face_id, first.local_uri),
        (FaceEventKind::Created, 257, format!("unix://{}", router.socket().display()))
    );
    for number in 2..=20 {
        assert_eq!(event(&mut subscriber, number), (FaceEventKind::Created, 256 + number));
    }
    burst.pop();
    assert_eq!(event(&mut subscriber, 21), (FaceEventKind::Destroyed, 276));
}
