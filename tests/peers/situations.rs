//! Situations of forwarding and management over real sockets. Each runs on namefwd, and also on NFD if that is on PATH.

use std::path::PathBuf;
use std::time::Duration;

use namefwd::wire::control::{ControlParameters, FibEntry, flag};
use namefwd::wire::{Component, Data, DataBuilder, Headers, InterestBuilder, NackReason};

use crate::support::{
    App, Namespace, Nfd, Received, Router, data, has_peers, interest, interest_with, name, wait_until,
};
use crate::tlv;

/// NFD and namefwd suppress a retransmission for 10 ms at first.
const PAST_SUPPRESSION: Duration = Duration::from_millis(60);

struct Forwarder {
    socket: PathBuf,
    host: Namespace,
    is_nfd: bool,
}

fn on_both(situation: impl Fn(&Forwarder)) {
    let config = Nfd::CONFIG.replace("tables {", "tables {\nnetwork_region {\n/here/town\n}");
    let Some(host) = Namespace::new() else { return };
    if has_peers(&["nfd", "nfdc"]) {
        println!("on NFD");
        let nfd = Nfd::start(&host, &config);
        situation(&Forwarder { socket: nfd.socket(), host: host.clone(), is_nfd: true });
    }
    println!("on namefwd");
    let router = Router::start_from_nfd_conf(Some(&host), &config);
    situation(&Forwarder { socket: router.socket(), host, is_nfd: false });
}

impl Forwarder {
    fn local(&self) -> App {
        App::unix(&self.socket)
    }

    /// A neighbour over UDP, whose face exists.
    fn remote(&self) -> App {
        let mut app = self.host.enter(|| App::udp(6363));
        settle(&mut app);
        app
    }

    fn producer(&self, prefix: &str, cost: u64) -> App {
        let mut app = self.local();
        app.must("rib/register", &ControlParameters { cost: Some(cost), ..named(prefix) });
        self.wait_for_hop(prefix, face_id(&mut app));
        app
    }

    fn route(&self, prefix: &str, neighbour: &App) {
        let mut admin = self.local();
        let created =
            admin.command("faces/create", &ControlParameters { uri: Some(neighbour.udp_uri()), ..Default::default() });
        let face_id = created.body.unwrap().face_id;
        admin.must("fib/add-nexthop", &ControlParameters { face_id, ..named(prefix) });
    }

    /// NFD answers a registration before its FIB has the next hop.
    fn wait_for_hop(&self, prefix: &str, face: u64) {
        let has_hop =
            |entry: &FibEntry| entry.prefix == name(prefix) && entry.next_hops.iter().any(|hop| hop.face_id == face);
        wait_until("the FIB follows", || self.local().dataset("fib/list").iter().any(has_hop));
    }

    fn choose(&self, prefix: &str, strategy: &str) {
        let strategy = Some(name(&format!("/localhost/nfd/strategy/{strategy}")));
        self.local().must("strategy-choice/set", &ControlParameters { strategy, ..named(prefix) });
    }
}

fn named(prefix: &str) -> ControlParameters {
    ControlParameters::named(name(prefix).as_name())
}

fn face_id(app: &mut App) -> u64 {
    app.must("faces/update", &ControlParameters::default()).face_id.unwrap()
}

fn enable_local_fields(app: &mut App) {
    let mut parameters = ControlParameters::default();
    parameters.set_flag(flag::LOCAL_FIELDS, Some(true));
    app.must("faces/update", &parameters);
}

/// Returns once the forwarder has dealt with all that this face has sent.
fn settle(app: &mut App) {
    let refusal = app.express(&interest(&format!("/nowhere/{}", rand::random::<u64>())));
    assert_eq!(refusal.nack(), Some(NackReason::NoRoute));
}

/// None of the faces has been sent anything. The one that acted last comes first.
#[track_caller]
fn assert_silent<const N: usize>(apps: [&mut App; N]) {
    for app in apps {
        settle(app);
        assert_eq!(app.try_receive(Duration::ZERO), None);
    }
}

/// Refuses the Interest that was received.
fn refuse(app: &mut App, request: &Received, reason: NackReason) {
    app.send_with(request.interest().wire(), |headers| headers.nack = Some(reason));
}

fn with_nonce(uri: &str, nonce: u32) -> Vec<u8> {
    interest_with(uri, |interest| interest.nonce(nonce))
}

/// The packet of a frame, whatever its kind.
fn packet(frame: &Received) -> &[u8] {
    header(frame, tlv::FRAGMENT).unwrap_or(&frame.0)
}

/// The next packet, which must come in several fragments, and the headers of the first.
#[track_caller]
fn reassemble(app: &mut App) -> (Vec<u8>, Received) {
    let first = app.receive();
    let count = *header(&first, tlv::FRAG_COUNT).expect("a fragment").last().unwrap();
    let mut whole = packet(&first).to_vec();
    for _ in 1..count {
        whole.extend_from_slice(packet(&app.receive()));
    }
    (whole, first)
}

fn header(frame: &Received, kind: u16) -> Option<&[u8]> {
    tlv::find(tlv::find(&frame.0, tlv::LP_PACKET)?, kind)
}

#[test]
fn a_loop_draws_a_duplicate_nack_except_under_multicast() {
    on_both(|forwarder| {
        forwarder.choose("/flood", "multicast");
        for (prefix, is_refused) in [("/best", true), ("/flood", false)] {
            let (mut first, mut second, mut producer) =
                (forwarder.local(), forwarder.remote(), forwarder.producer(prefix, 0));
            let expect_loop = |app: &mut App, looped: &[u8]| {
                app.send(looped);
                if is_refused {
                    assert_eq!(app.receive().nack(), Some(NackReason::Duplicate));
                }
                assert_silent([app]);
            };
            // While the entry is pending, from another downstream and from the upstream.
            let uri = format!("{prefix}/a");
            let pending = interest_with(&uri, |interest| interest.must_be_fresh(true));
            first.send(&pending);
            producer.receive();
            expect_loop(&mut second, &pending);
            expect_loop(&mut producer, &pending);
            // Afterwards, by the dead nonce that Data which is stale at once leaves.
            producer.send(&DataBuilder::new(name(&uri).as_name(), b"").to_vec());
            first.receive().data();
            expect_loop(&mut second, &pending);
            assert_silent([&mut producer, &mut first]);
        }
    });
}

#[test]
fn headers_that_do_not_fit_cause_fragments() {
    on_both(|forwarder| {
        let (mut neighbour, mut producer) = (forwarder.remote(), forwarder.producer("/p", 0));
        for size in [8783, 8800] {
            let uri = format!("/p/{size}");
            let largest = data(&uri, &vec![1; size + 1000 - data(&uri, &[0; 1000]).len()]);
            assert_eq!(largest.len(), size);
            for (token, is_cached) in [([7; 8], false), ([9; 8], true)] {
                neighbour.send_with(&interest(&uri), |headers| headers.pit_token = &token);
                if !is_cached {
                    producer.receive();
                    producer.send(&largest);
                }
                let (whole, first) = reassemble(&mut neighbour);
                assert!(whole == largest);
                assert_eq!(header(&first, tlv::PIT_TOKEN), Some(&token[..]));
            }
        }
        let uri =
            format!("/nowhere/{}", "x".repeat(8795 + 1000 - interest(&format!("/nowhere/{}", "x".repeat(1000))).len()));
        neighbour.send(&interest(&uri));
        assert!(header(&reassemble(&mut neighbour).1, tlv::NACK).is_some());
    });
}

#[test]
fn each_downstream_is_refused_with_its_own_latest_interest() {
    on_both(|forwarder| {
        let mut producer = forwarder.producer("/p", 0);
        let hint = name("/p/elsewhere");
        let hinted =
            InterestBuilder::new(name("/p/a").as_name()).hints(&[hint.as_name()]).nonce(3).lifetime_ms(52_000).to_vec();
        let lasting =
            |nonce, lifetime_ms| interest_with("/p/a", |interest| interest.nonce(nonce).lifetime_ms(lifetime_ms));
        let mut apps = [(); 4].map(|()| forwarder.local());
        // The first and the second downstream change their minds, the second back to what the first began with.
        let sent = [
            (0, lasting(1, 50_000)),
            (1, lasting(2, 51_000)),
            (2, hinted),
            (3, lasting(4, 53_000)),
            (0, lasting(5, 54_000)),
            (1, lasting(6, 50_000)),
        ];
        for (index, interest) in &sent {
            apps[*index].send(interest);
            settle(&mut apps[*index]);
        }
        settle(&mut producer);
        let latest = std::iter::from_fn(|| producer.try_receive(Duration::ZERO)).last().unwrap();
        refuse(&mut producer, &latest, NackReason::Congestion);
        for (index, interest) in &sent[2..] {
            let nack = apps[*index].receive();
            assert_eq!((nack.nack(), packet(&nack)), (Some(NackReason::Congestion), &interest[..]));
        }
    });
}

#[test]
fn a_nack_counts_only_from_the_upstream_with_the_nonce_that_it_was_sent() {
    on_both(|forwarder| {
        let (mut consumer, mut stranger, mut producer) =
            (forwarder.local(), forwarder.local(), forwarder.producer("/p", 0));
        consumer.send(&with_nonce("/p/a", 1));
        let request = producer.receive();
        refuse(&mut stranger, &request, NackReason::NoRoute);
        producer.send_with(&with_nonce("/p/a", 2), |headers| headers.nack = Some(NackReason::NoRoute));
        producer.send_with(&with_nonce("/p/b", 1), |headers| headers.nack = Some(NackReason::NoRoute));
        assert_silent([&mut stranger, &mut producer, &mut consumer]);
        refuse(&mut producer, &request, NackReason::Duplicate);
        assert_eq!(consumer.receive().nack(), Some(NackReason::Duplicate));
    });
}

#[test]
fn a_retransmission_tries_the_next_hop_and_the_mildest_refusal_comes_back() {
    on_both(|forwarder| {
        let (mut consumer, mut near, mut far) =
            (forwarder.local(), forwarder.producer("/p", 1), forwarder.producer("/p", 2));
        // The same nonce from the same face is no loop.
        let request = interest("/p/a");
        consumer.send(&request);
        let to_near = near.receive();
        std::thread::sleep(PAST_SUPPRESSION);
        consumer.send(&request);
        let to_far = far.receive();
        refuse(&mut near, &to_near, NackReason::Congestion);
        assert_silent([&mut near, &mut consumer, &mut far]);
        refuse(&mut far, &to_far, NackReason::NoRoute);
        assert_eq!(consumer.receive().nack(), Some(NackReason::Congestion));
    });
}

#[test]
fn a_neighbour_that_waits_for_us_as_we_wait_for_it_is_refused() {
    on_both(|forwarder| {
        let (mut consumer, mut peer, mut last) =
            (forwarder.local(), forwarder.producer("/p", 1), forwarder.producer("/p", 2));
        consumer.send(&interest("/p/a"));
        peer.receive();
        std::thread::sleep(PAST_SUPPRESSION);
        peer.send(&interest("/p/a"));
        let request = last.receive();
        refuse(&mut last, &request, NackReason::NoRoute);
        assert_eq!(peer.receive().nack(), Some(NackReason::NoRoute));
        assert_silent([&mut consumer]);
    });
}

#[test]
fn a_nack_without_a_reason_gains_one_here() {
    on_both(|forwarder| {
        let (mut consumer, mut producer) = (forwarder.local(), forwarder.producer("/p", 0));
        consumer.send(&interest("/p/a"));
        let request = producer.receive();
        producer.send(&tlv::frame(&[(tlv::NACK, &[]), (tlv::FRAGMENT, request.interest().wire())]));
        let expected = if forwarder.is_nfd { NackReason::Unspecified } else { NackReason::NoRoute };
        assert_eq!(consumer.receive().nack(), Some(expected));
    });
}

#[test]
fn without_a_way_on_each_strategy_refuses_or_waits() {
    on_both(|forwarder| {
        for (strategy, refuses) in
            [("best-route", true), ("asf", true), ("random", true), ("multicast", false), ("access", false)]
        {
            let prefix = format!("/{strategy}");
            forwarder.choose(&prefix, strategy);
            forwarder.choose(&format!("/localhop{prefix}"), strategy);
            forwarder.choose(&format!("/localhost{prefix}"), strategy);
            let (mut app, mut neighbour, mut upstream) =
                (forwarder.producer(&prefix, 0), forwarder.remote(), forwarder.remote());
            forwarder.route(&format!("/localhop{prefix}"), &upstream);
            forwarder.route(&format!("/localhost{prefix}"), &upstream);
            let expect = |app: &mut App, uri: String| {
                app.send(&interest(&uri));
                if refuses {
                    assert_eq!(app.receive().nack(), Some(NackReason::NoRoute), "{uri}");
                }
                assert_silent([app]);
            };
            // The only next hop is where it came from, or is out of the name's scope.
            expect(&mut app, format!("{prefix}/a"));
            expect(&mut app, format!("/localhost{prefix}/a"));
            expect(&mut neighbour, format!("/localhop{prefix}/a"));
            assert_silent([&mut upstream]);
            app.send(&interest(&format!("/localhop{prefix}/b")));
            upstream.receive().interest();
        }
    });
}

#[test]
fn localhost_packets_from_a_neighbour_are_dropped() {
    on_both(|forwarder| {
        let (mut consumer, mut neighbour, mut producer) =
            (forwarder.local(), forwarder.remote(), forwarder.producer("/localhost/p", 0));
        neighbour.send(&interest("/localhost/p/a"));
        assert_silent([&mut neighbour, &mut producer]);
        consumer.send(&interest("/localhost/p/a"));
        producer.receive();
        neighbour.send(&data("/localhost/p/a", b"forged"));
        assert_silent([&mut neighbour, &mut consumer]);
    });
}

#[test]
fn multicast_keeps_nacks_to_itself_and_tries_a_next_hop_that_comes_later() {
    on_both(|forwarder| {
        forwarder.choose("/p", "multicast");
        let (mut consumer, mut one, mut other) =
            (forwarder.local(), forwarder.producer("/p", 1), forwarder.producer("/p", 2));
        consumer.send(&interest("/p/a"));
        let request = one.receive();
        other.receive();
        refuse(&mut one, &request, NackReason::NoRoute);
        assert_silent([&mut one, &mut consumer]);
        // The downstream's own route is no new way for its Interest.
        consumer.must("rib/register", &ControlParameters { cost: Some(3), ..named("/p") });
        // Costs rise, since NFD takes the dearest next hop for the new one.
        let mut late = forwarder.producer("/p", 4);
        assert_eq!(late.receive().interest().name(), name("/p/a").as_name());
        assert_silent([&mut consumer, &mut other]);
        late.send(&data("/p/a", b""));
        consumer.receive().data();
    });
}

#[test]
fn an_interest_gains_a_nonce_and_loses_a_hop_and_its_token() {
    on_both(|forwarder| {
        let (mut consumer, mut producer, mut neighbour) =
            (forwarder.local(), forwarder.producer("/app", 0), forwarder.remote());
        forwarder.route("/far", &neighbour);
        consumer
            .send_with(&InterestBuilder::new(name("/app/a").as_name()).to_vec(), |headers| headers.pit_token = b"mine");
        let request = producer.receive();
        assert!(request.interest().nonce().is_some() && request.frame().headers.pit_token.is_empty());
        let limited = |uri, hops| interest_with(uri, |interest| interest.hop_limit(hops));
        for (uri, hops) in [("/app/0", 0), ("/far/1", 1), ("/app/1", 1), ("/far/2", 2)] {
            consumer.send(&limited(uri, hops));
        }
        for (app, uri, hops) in [(&mut producer, "/app/1", 0), (&mut neighbour, "/far/2", 1)] {
            let request = app.receive();
            assert_eq!(
                (request.interest().name().to_string(), request.interest().hop_limit()),
                (uri.into(), Some(hops))
            );
        }
        assert_silent([&mut consumer, &mut producer, &mut neighbour]);
    });
}

#[test]
fn a_hint_leads_the_way_until_it_names_this_region() {
    on_both(|forwarder| {
        let (mut consumer, mut producer, mut transit) =
            (forwarder.local(), forwarder.producer("/p", 0), forwarder.producer("/there", 0));
        let mut ask = |uri: &str, hints: &[&str]| {
            let hints: Vec<_> = hints.iter().map(|hint| name(hint)).collect();
            let hints: Vec<_> = hints.iter().map(|hint| hint.as_name()).collect();
            consumer.send(&InterestBuilder::new(name(uri).as_name()).hints(&hints).nonce(1).to_vec());
        };
        ask("/p/1", &["/unknown", "/there"]);
        assert_eq!(transit.receive().interest().hints().count(), 2);
        ask("/p/2", &["/there", "/here"]);
        assert_eq!(producer.receive().interest().hints().count(), 0);
        // A hint below the region has not arrived, and the name is no fallback.
        ask("/p/3", &["/here/town/street"]);
        assert_eq!(consumer.receive().nack(), Some(NackReason::NoRoute));
    });
}

#[test]
fn local_fields_work_only_on_a_face_that_asked_for_them() {
    on_both(|forwarder| {
        let (mut consumer, mut routed, mut chosen) =
            (forwarder.local(), forwarder.producer("/p", 0), forwarder.local());
        let (consumer_id, chosen_id) = (face_id(&mut consumer), face_id(&mut chosen));
        consumer.send_with(&interest("/p/a"), |headers| headers.next_hop_face = Some(chosen_id));
        assert_silent([&mut consumer, &mut routed, &mut chosen]);

        enable_local_fields(&mut consumer);
        enable_local_fields(&mut chosen);
        consumer.send_with(&interest("/p/gone"), |headers| headers.next_hop_face = Some(99_999));
        consumer.send_with(&interest("/p/a"), |headers| {
            headers.next_hop_face = Some(chosen_id);
            headers.incoming_face = Some(7);
        });
        assert_eq!(chosen.receive().frame().headers.incoming_face, Some(consumer_id));
        chosen.send(&data("/p/a", b""));
        assert_eq!(consumer.receive().frame().headers.incoming_face, Some(chosen_id));
        assert_eq!(consumer.express(&interest("/p/a")).frame().headers.incoming_face, Some(254));
        assert_silent([&mut consumer, &mut routed]);
    });
}

#[test]
fn a_header_on_the_wrong_kind_of_packet_drops_it_and_a_mark_travels_on() {
    on_both(|forwarder| {
        let (mut consumer, mut producer) = (forwarder.local(), forwarder.producer("/p", 0));
        enable_local_fields(&mut producer);
        consumer.send_with(&interest("/p/a"), |headers| headers.no_cache = true);
        assert_silent([&mut consumer, &mut producer]);
        consumer.send_with(&interest("/p/a"), |headers| headers.congestion_mark = 1);
        assert_eq!(producer.receive().frame().headers.congestion_mark, 1);
        let wrong: [fn(&mut Headers<'_>); 3] = [
            |headers| headers.next_hop_face = Some(300),
            |headers| headers.non_discovery = true,
            |headers| headers.nack = Some(NackReason::NoRoute),
        ];
        for set in wrong {
            producer.send_with(&data("/p/a", b""), set);
        }
        assert_silent([&mut producer, &mut consumer]);
        producer.send_with(&data("/p/a", b""), |headers| headers.congestion_mark = 1);
        assert_eq!(consumer.receive().frame().headers.congestion_mark, 1);
    });
}

#[test]
fn data_from_any_face_goes_once_to_each_downstream_that_still_waits() {
    on_both(|forwarder| {
        let [mut twice, mut by_digest, mut gone, mut bystander] = [(); 4].map(|()| forwarder.local());
        let mut producer = forwarder.producer("/p", 0);
        let packet = data("/p/a/b", b"x");
        let digest = Data::parse(&packet).unwrap().implicit_digest();
        let full_name = name("/p/a/b").with(Component::new(Component::IMPLICIT_DIGEST, &digest).unwrap());
        twice.send(&interest_with("/p/a", |interest| interest.can_be_prefix(true)));
        twice.send(&interest("/p/a/b"));
        // This one is for exactly a prefix of the name.
        bystander.send(&interest("/p/a"));
        by_digest.send(&interest(&full_name.to_string()));
        (0..4).for_each(|_| drop(producer.receive()));
        gone.send(&interest_with("/p/a/b", |interest| interest.lifetime_ms(1)));
        settle(&mut gone);
        std::thread::sleep(PAST_SUPPRESSION);
        forwarder.local().send(&packet);
        for app in [&mut twice, &mut by_digest] {
            assert_eq!(app.receive().data().wire(), packet);
        }
        assert_silent([&mut twice, &mut by_digest, &mut gone, &mut bystander]);
    });
}

#[test]
fn the_cache_keeps_what_was_asked_for_and_answers_with_the_first_that_fits() {
    on_both(|forwarder| {
        let (mut consumer, mut producer) = (forwarder.local(), forwarder.producer("/p", 0));
        for (uri, freshness_ms, no_cache) in [("/p/c", 3_600_000, false), ("/p/b", 0, false), ("/p/a", 3_600_000, true)]
        {
            consumer.send(&interest(uri));
            producer.receive();
            let packet = DataBuilder::new(name(uri).as_name(), b"").freshness_ms(freshness_ms).to_vec();
            producer.send_with(&packet, |headers| headers.no_cache = no_cache);
            assert!(!consumer.receive().frame().headers.no_cache);
        }
        producer.send(&data("/p/0", b"unsolicited"));
        settle(&mut producer);
        for (must_be_fresh, expected) in [(false, "/p/b"), (true, "/p/c")] {
            let found = consumer
                .express(&interest_with("/p", |interest| interest.can_be_prefix(true).must_be_fresh(must_be_fresh)));
            assert_eq!(found.data().name().to_string(), expected);
        }
        assert_silent([&mut producer]);
    });
}

#[test]
fn fragments_are_joined_in_any_order_and_an_idle_or_broken_frame_is_passed_over() {
    on_both(|forwarder| {
        let (mut neighbour, mut producer) = (forwarder.remote(), forwarder.producer("/p", 0));
        let whole = interest("/p/in/three/pieces");
        let pieces: Vec<_> = whole.chunks(whole.len().div_ceil(3)).collect();
        neighbour.send(&tlv::frame(&[]));
        neighbour.send(&tlv::frame(&[(tlv::FRAGMENT, &tlv::element(tlv::INTEREST, &[]))]));
        for index in [2, 0, 2, 1] {
            neighbour.send(&tlv::frame(&[
                (tlv::SEQUENCE, &(1000 + u64::from(index)).to_be_bytes()),
                (tlv::FRAG_INDEX, &[index]),
                (tlv::FRAG_COUNT, &[3]),
                (tlv::FRAGMENT, pieces[usize::from(index)]),
            ]));
        }
        assert_eq!(producer.receive().interest().wire(), whole);
        assert_silent([&mut neighbour, &mut producer]);
    });
}

#[test]
fn a_command_at_the_edge_of_what_is_allowed_gets_nfds_status() {
    on_both(|forwarder| {
        let mut admin = forwarder.local();
        let (deepest, too_deep) = ("/a".repeat(32), "/a".repeat(33));
        let strategy = |prefix: &str, tail: &str| ControlParameters {
            strategy: Some(name(&format!("/localhost/nfd/strategy/{tail}"))),
            ..named(prefix)
        };
        let on_missing_face = ControlParameters { face_id: Some(99_999), ..named("/a") };
        let to = |uri: &str| ControlParameters { uri: Some(uri.into()), ..ControlParameters::default() };
        for (verb, parameters, expected) in [
            ("rib/register", named(&deepest), 200),
            ("rib/register", named(&too_deep), 414),
            ("rib/unregister", named("/never/registered"), 200),
            ("fib/add-nexthop", named(&too_deep), 414),
            ("fib/add-nexthop", on_missing_face.clone(), 410),
            ("fib/remove-nexthop", on_missing_face, 200),
            ("fib/add-nexthop", ControlParameters::default(), 400),
            ("strategy-choice/set", strategy("/a", "asf/%FD%05/max-timeouts~3"), 200),
            ("strategy-choice/set", strategy("/a", "asf/%FD%04"), 409),
            ("strategy-choice/set", strategy("/a", "asf/v=4"), 409),
            ("strategy-choice/set", strategy("/a", "asf/v=6"), 404),
            ("strategy-choice/set", strategy("/a", "asf/v=5/probing-interval~999"), 409),
            ("strategy-choice/set", strategy("/a", "best-route/v=5/retx-suppression-initial~0"), 409),
            ("strategy-choice/set", strategy("/a", "random/v=1/key~value"), 409),
            ("strategy-choice/set", strategy(&too_deep, "random"), 414),
            ("strategy-choice/unset", named("/never/chosen"), 200),
            ("strategy-choice/unset", named("/"), 400),
            ("faces/destroy", ControlParameters::for_face(99_999), 200),
            ("faces/update", ControlParameters::for_face(99_999), 404),
            ("faces/update", ControlParameters { mtu: Some(1000), ..ControlParameters::default() }, 409),
            ("faces/create", to("udp4://127.0.0.9:7"), 200),
            ("faces/create", to("udp4://127.0.0.9:7"), 409),
            ("faces/create", to("udp4://127.0.0.9"), 400),
            ("faces/create", to("udp4://224.0.23.170:56363"), 406),
            ("cs/erase", ControlParameters { count: Some(0), ..named("/a") }, 400),
        ] {
            assert_eq!(admin.command(verb, &parameters).code, expected, "{verb} {parameters:?}");
        }
    });
}

#[test]
fn routes_are_inherited_until_a_capture_and_come_back_when_it_goes() {
    on_both(|forwarder| {
        let mut apps = [(); 3].map(|()| forwarder.local());
        let ids = apps.each_mut().map(face_id);
        let both = flag::CHILD_INHERIT | flag::CAPTURE;
        for (app, prefix, cost, flags) in [
            (0, "/a", 50, flag::CHILD_INHERIT),
            (1, "/a/b", 5, both),
            (2, "/a/b/c", 7, 0),
            (0, "/a/d", 90, 0),
            (2, "/a/d/e", 1, 0),
        ] {
            apps[app]
                .must("rib/register", &ControlParameters { cost: Some(cost), flags: Some(flags), ..named(prefix) });
            forwarder.wait_for_hop(prefix, ids[app]);
        }
        let expect = |prefix: &str, hops: &[(usize, u64)]| {
            let has_hops = |entry: &FibEntry| {
                let listed = entry.next_hops.iter().map(|hop| (hop.face_id, hop.cost));
                entry.prefix == name(prefix) && listed.eq(hops.iter().map(|&(app, cost)| (ids[app], cost)))
            };
            wait_until(&format!("{prefix} has {hops:?}"), || {
                forwarder.local().dataset("fib/list").iter().any(has_hops)
            });
        };
        expect("/a/b", &[(1, 5)]);
        expect("/a/b/c", &[(1, 5), (2, 7)]);
        expect("/a/d", &[(0, 90)]);
        expect("/a/d/e", &[(2, 1), (0, 50)]);
        apps[1].must("rib/unregister", &named("/a/b"));
        // NFD does not bring back what the capture had hidden.
        expect("/a/b/c", if forwarder.is_nfd { &[(2, 7)] } else { &[(2, 7), (0, 50)] });
    });
}
