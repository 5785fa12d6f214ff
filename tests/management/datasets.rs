//! Status datasets and face queries.

use namefwd::wire::Component;
use namefwd::wire::control::{
    ChannelStatus, ControlResponse, CsInfo, FaceFilter, FaceStatus, GeneralStatus, Record, RibEntry, Scope,
};

use crate::support::{App, Router, data, interest, interest_with};

fn config_with_routes(peer: &App, routes: usize) -> String {
    let face = format!("[[face]]\nname = \"peer\"\nuri = \"{}\"\n", peer.udp_uri());
    (0..routes)
        .fold(face, |config, index| config + &format!("[[route]]\nprefix = \"/route/{index}\"\nface = \"peer\"\n"))
}

#[test]
fn a_dataset_of_many_segments_is_one_snapshot_whatever_changes_meanwhile() {
    let peer = App::new(std::net::UdpSocket::bind("127.0.0.1:0").unwrap());
    let router = Router::start(&config_with_routes(&peer, 10_000));
    let mut app = router.app();
    let first = app.express(&interest_with("/localhost/nfd/rib/list", |it| it.can_be_prefix(true).must_be_fresh(true)));
    let object = first.data().name().parent().unwrap().to_string();
    app.register("/a");
    assert_eq!(app.dataset::<RibEntry>("rib/list").len(), 10_001);

    let last = first.data().final_block_id().unwrap().number(Component::SEGMENT).unwrap();
    assert!(last > 30);
    let mut content = Vec::new();
    for number in 0..=last {
        let segment = app.express(&interest(&format!("{object}/seg={number}")));
        assert!(segment.data().content().len() == 8000 || number == last);
        assert_eq!(segment.data().freshness_ms(), 1000);
        content.extend_from_slice(segment.data().content());
    }
    assert_eq!(RibEntry::parse_all(&content).unwrap().len(), 10_000);
    assert_eq!(router.json(&["route", "list", "/route"]).as_array().unwrap().len(), 10_000);
}

#[test]
fn counters_follow_the_traffic_and_management_stays_out_of_the_cache() {
    let router = Router::start("");
    let (mut producer, mut consumer) = (router.app(), App::udp(router.port));
    producer.register("/a");
    let (asked, answer) = ([interest("/a/1"), interest("/a/1")], data("/a/1", b"content"));
    consumer.send(&asked[0]);
    producer.receive();
    producer.send(&answer);
    let answered = consumer.receive().0.len() + consumer.express(&asked[1]).0.len();

    let cache = producer.dataset::<CsInfo>("cs/info").remove(0);
    assert_eq!((cache.capacity, cache.flags, cache.entries, cache.hits, cache.misses), (65_536, 3, 1, 1, 1));
    let general = GeneralStatus::parse_fields(&producer.fetch("/localhost/nfd/status/general")).unwrap();
    assert_eq!((general.fib_entries, general.cs_entries), (2, 1));
    assert!(
        general.in_interests >= 2 && general.satisfied_interests >= 2 && general.start_unix_ms <= general.now_unix_ms
    );
    let face =
        producer.dataset::<FaceStatus>("faces/list").into_iter().find(|face| face.uri == consumer.udp_uri()).unwrap();
    assert_eq!((face.in_interests, face.out_data, face.scope), (2, 2, Scope::NonLocal));
    assert_eq!((face.in_bytes as usize, face.out_bytes as usize), (asked.concat().len(), answered));
    assert!(face.expiration_ms.is_some());
}

#[test]
fn a_query_gives_the_faces_that_match_and_a_bad_filter_is_refused() {
    let router = Router::start("");
    let (mut app, mut over_tcp) = (router.app(), App::tcp(router.port));
    let tcp_face = over_tcp.register("/a");
    let mut query = |filter: FaceFilter| {
        let faces = app.dataset::<FaceStatus>(&format!("faces/query/{}", Component::generic(&filter.to_vec())));
        faces.iter().map(|face| face.face_id).collect::<Vec<_>>()
    };
    let scheme = |scheme: &str| FaceFilter { scheme: Some(scheme.into()), ..FaceFilter::default() };
    assert_eq!(query(scheme("tcp4")), [tcp_face]);
    assert_eq!(query(FaceFilter { face_id: Some(1), ..scheme("internal") }), [1]);
    assert!(query(FaceFilter { scope: Some(Scope::NonLocal), ..scheme("tcp4") }).is_empty());
    assert_eq!(query(FaceFilter::default()).len(), 5);

    let refusal = app.express(&interest_with("/localhost/nfd/faces/query/junk", |it| it.can_be_prefix(true)));
    assert_eq!(
        (refusal.data().content_type(), ControlResponse::parse(refusal.data().content()).unwrap().code),
        (3, 400)
    );

    let mut channels: Vec<_> =
        app.dataset::<ChannelStatus>("faces/channels").into_iter().map(|it| it.local_uri).collect();
    channels.sort();
    assert_eq!(channels, [router.tcp(), router.udp(), format!("unix://{}", router.socket().display())]);
}
