use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use rand::{RngExt, SeedableRng};

use super::*;
use crate::sys::udp;

/// Two routers, with `/far` routed from the first to a producer at the second.
fn line(
    options: FaceOptions,
    via: impl FnOnce(SocketAddr, SocketAddr) -> [SocketAddr; 2],
) -> ([Rig; 2], Client, Client) {
    let (near, far) = (Rig::new(2), Rig::new(2));
    let [towards_far, towards_near] = via(near.listen_udp(), far.listen_udp());
    near.route("/far", near.create(FaceUri::Udp(towards_far), options).unwrap().id);
    far.create(FaceUri::Udp(towards_near), options).unwrap();
    let (consumer, producer) = (near.app().0, far.producer("/far"));
    ([near, far], consumer, producer)
}

#[test]
fn a_peer_gets_a_face_over_either_ip_version_and_survives_its_own_garbage() {
    for (workers, address) in [(1, "127.0.0.1:0"), (4, "127.0.0.1:0"), (4, "[::1]:0")] {
        let rig = Rig::new(workers);
        let producer = rig.producer("/p");
        let peer = Client::udp(rig.listen(Listener::Udp(UdpListener::new(address.parse().unwrap()))));
        peer.fetch(&producer, "/p/1", 100);
        let face = rig.find(&FaceUri::Udp(peer.address())).unwrap();
        assert_eq!((face.persistency, face.is_local), (Persistency::OnDemand, false));
        for garbage in [&[0xFF; 30][..], &[100, 3, 81, 9, 0], &[5; 9000], &[interest("/p/x"), vec![0]].concat()] {
            peer.send(garbage);
        }
        peer.fetch(&producer, "/p/2", 8000);
        assert_eq!(rig.find(&face.remote).unwrap().id, face.id);
        assert_eq!(rig.count(Counter::Oversized), 1);
    }
}

#[test]
fn replies_come_from_the_address_that_the_peer_last_wrote_to() {
    let rig = Rig::new(2);
    let listener = UdpListener { allow: AddressFilter::loopback(), ..UdpListener::new(([0; 4], 0).into()) };
    let port = rig.listen(Listener::Udp(listener)).port();
    let peer = Client::udp(([127, 0, 0, 5], port).into());
    peer.check_in();
    assert_eq!(rig.find(&FaceUri::Udp(peer.address())).unwrap().local.to_string(), format!("udp4://127.0.0.5:{port}"));
    peer.0.connect(&SocketAddr::from(([127, 0, 0, 6], port)).into()).unwrap();
    peer.check_in();
}

#[test]
fn a_coalesced_burst_is_answered_in_full_and_in_few_messages() {
    let rig = Rig::new(1);
    let router = rig.listen_udp();
    let socket = udp::Socket::bind(loopback(), &udp::Options { offload: true, ..Default::default() }).unwrap();
    socket.raw().set_read_timeout(Some(PATIENCE)).unwrap();
    let (mut batch, mut buffer, mut received) = (udp::Batch::new(), Vec::new(), udp::Received::new());
    batch.to(router.into(), socket.max_segment(), 0);
    let names: Vec<_> = (100..160).map(|number| format!("/nowhere/{number}")).collect();
    for interest in names.iter().map(|name| interest(name)) {
        batch.push(buffer.len()..buffer.len() + interest.len());
        buffer.extend(interest);
    }
    socket.send(&mut batch, &buffer, true, |_, fault| panic!("{fault:?}"));
    assert_eq!(socket.receive(&mut received, true).unwrap(), 1);
    let answers: Vec<_> = received.iter().flat_map(|run| run.segments()).map(summary).collect();
    assert_eq!(answers, names.iter().map(|name| format!("Nack {name}")).collect::<Vec<_>>());
}

#[test]
fn mixed_sizes_are_regrouped_and_none_is_lost() {
    let rig = Rig::new(1);
    let peer = Client::udp(rig.listen_udp());
    rig.route("/p", rig.create(FaceUri::Udp(peer.address()), FaceOptions::default()).unwrap().id);
    let names: BTreeSet<_> = (0..90).map(|number| format!("/p/{number:02}/{}", "x".repeat(1 + number % 3))).collect();
    rig.app().0.send(&names.iter().flat_map(|name| interest(name)).collect::<Vec<_>>());
    let got: BTreeSet<_> = names.iter().map(|_| summary(&peer.receive()).replace("Interest ", "")).collect();
    assert_eq!(got, names);
}

#[test]
fn packets_are_cut_to_the_mtu_and_put_together_again() {
    let ([near, far], consumer, producer) = line(FaceOptions { mtu: Some(200), ..Default::default() }, |a, b| [b, a]);
    let largest = 8800 - (data("/far/c", 8000).len() - 8000);
    for (name, size) in [("/far/a", 10), ("/far/b", 3000), ("/far/c", largest)] {
        consumer.fetch(&producer, name, size);
    }
    let face = near.faces.list().into_iter().find(|face| face.remote.scheme() == "udp4").unwrap();
    assert!(face.in_bytes > 11_700 * 200 / 180, "{} bytes cannot hold the fragments' headers", face.in_bytes);
    let mtu = |mtu| near.faces.update(face.id, &FaceOptions { mtu: Some(mtu), ..Default::default() });
    assert_eq!(mtu(63), Err(UpdateError::Refused(FaceOptions { mtu: Some(63), ..Default::default() })));
    assert_eq!(mtu(u64::MAX).unwrap().mtu, Some(8800));
    assert_eq!(far.count(Counter::Oversized), 0);
}

#[test]
fn fragments_may_come_in_any_order_and_twice() {
    let rig = Rig::new(4);
    let listener = UdpListener { spread: true, ..UdpListener::new(loopback()) };
    let (consumer, peer) = (rig.app().0, Client::udp(rig.listen(Listener::Udp(listener))));
    rig.route("/p", rig.create(FaceUri::Udp(peer.address()), FaceOptions::default()).unwrap().id);
    // Short and long fragments have their Sequence at different offsets.
    for (name, slice) in [("/p/short", 100), ("/p/long", 1000)] {
        consumer.send(&interest(name));
        peer.receive();
        let whole = data(name, slice * 4);
        for index in [4, 2, 2, 0, 3, 1] {
            let (mut frame, payload) = (Vec::new(), whole.chunks(slice).nth(index).unwrap());
            let (sequence, index) = (Some((slice + index) as u64), index as u64);
            link::LpFields { sequence, index, count: 5, payload, ..link::LpFields::IDLE }.encode(&mut frame);
            peer.send(&frame);
        }
        assert_eq!(consumer.receive(), whole);
    }
    assert_eq!(rig.count(Counter::BadFragments), 2);
}

#[test]
fn silence_closes_an_on_demand_face_and_no_other() {
    let rig = Rig::new(1);
    let router = rig.listen_udp();
    let (passing, staying) = (Client::udp(router), Client::udp(router));
    [&passing, &staying].iter().for_each(|peer| peer.check_in());
    let Err(CreateError::Exists(kept)) = rig.create(FaceUri::Udp(staying.address()), FaceOptions::default()) else {
        panic!("the peer already has a face")
    };
    assert!(kept.expires_in.unwrap() > Duration::from_secs(500));
    assert_eq!(rig.faces.update(kept.id, &persistency(Persistency::Persistent)).unwrap().expires_in, None);
    let mut events = rig.faces.events();
    rig.listen(Listener::Udp(UdpListener { idle_timeout: Duration::from_millis(50), ..UdpListener::new(loopback()) }));
    let event = wait_for("an event", || events.try_recv().ok());
    assert_eq!((event.kind, event.face.remote), (EventKind::Destroyed, FaceUri::Udp(passing.address())));
    assert!(rig.control.tables().face(event.face.id).is_none() && rig.faces.get(kept.id).is_some());
    passing.check_in();
}

#[test]
fn a_peer_that_is_gone_ends_a_persistent_face_but_not_a_permanent_one() {
    let rig = Rig::new(2);
    let (router, consumer) = (rig.listen_udp(), rig.app().0);
    // A socket that is connected elsewhere refuses the router's datagrams, yet keeps its port.
    let peers = [Client::udp(router), Client::udp(router)];
    peers.iter().for_each(|peer| peer.0.connect(&peer.address().into()).unwrap());
    let [permanent, persistent] = [(0, Persistency::Permanent), (1, Persistency::Persistent)].map(|(index, kind)| {
        let face = rig.create(FaceUri::Udp(peers[index].address()), persistency(kind)).unwrap().id;
        rig.route(&format!("/{index}"), face);
        consumer.send(&interest(&format!("/{index}/lost")));
        face
    });
    wait_for("the face's end", || rig.faces.get(persistent).is_none().then_some(()));
    peers[0].0.connect(&router.into()).unwrap();
    consumer.fetch(&peers[0], "/0/found", 10);
    assert!(rig.faces.get(permanent).unwrap().up);
}

#[test]
fn a_router_without_a_udp_listener_can_still_dial() {
    let (near, far) = (Rig::new(1), Rig::new(1));
    near.route("/far", near.create(FaceUri::Udp(far.listen_udp()), FaceOptions::default()).unwrap().id);
    near.app().0.fetch(&far.producer("/far"), "/far/1", 100);
}

#[test]
fn requests_that_make_no_sense_are_refused() {
    let (rig, plain) = (Rig::new(1), FaceOptions::default());
    for (uri, options) in [
        ("udp://224.0.23.170", plain),
        ("udp://0.0.0.0", plain),
        ("unix:///a.sock", plain),
        ("udp://127.0.0.1:9", persistency(Persistency::OnDemand)),
        ("udp://127.0.0.1:9", FaceOptions { local_fields: Some(true), ..plain }),
        ("udp://127.0.0.1:9", FaceOptions { mtu: Some(63), ..plain }),
        ("tcp://127.0.0.1:9", FaceOptions { mtu: Some(1400), ..plain }),
    ] {
        assert!(matches!(rig.create(uri.parse().unwrap(), options), Err(CreateError::Unsupported(_))), "{uri}");
    }
    assert_eq!(rig.faces.list().len(), 3);
}

/// Passes datagrams between two routers until told to stop, and loses a tenth of them.
fn lossy_relay(socket: &UdpSocket, ends: [SocketAddr; 2], stop: &AtomicBool) {
    let (mut random, mut buffer) = (rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(4), [0; 9000]);
    socket.set_read_timeout(Some(Duration::from_millis(20))).unwrap();
    let deadline = Instant::now() + 2 * PATIENCE;
    while !stop.load(Relaxed) && Instant::now() < deadline {
        if let Ok((length, from)) = socket.recv_from(&mut buffer)
            && random.random_bool(0.9)
        {
            socket.send_to(&buffer[..length], ends[usize::from(from == ends[0])]).unwrap();
        }
    }
}

#[test]
fn with_reliability_99_percent_are_answered_across_a_link_that_loses_a_tenth() {
    const COUNT: usize = 2000;
    let (relay, stop, mut ends) = (UdpSocket::bind(loopback()).unwrap(), AtomicBool::new(false), [loopback(); 2]);
    crate::sys::socket::enlarge_buffers(&relay, 4 << 20).unwrap();
    let options = FaceOptions { reliability: Some(true), mtu: Some(1400), ..FaceOptions::default() };
    let ([near, _far], consumer, producer) = line(options, |near, far| {
        ends = [near, far];
        [relay.local_addr().unwrap(); 2]
    });
    let answered = std::thread::scope(|scope| {
        scope.spawn(|| lossy_relay(&relay, ends, &stop));
        scope.spawn(|| {
            while let Some(request) = producer.try_receive() {
                producer.send(&data(&summary(&request).replace("Interest ", ""), 2000));
            }
        });
        // The consumer keeps 100 Interests open, and never sends one twice.
        let (mut sent, mut answered) = (0, BTreeSet::new());
        consumer.0.set_read_timeout(Some(Duration::from_secs(2))).unwrap();
        let mut silences = 0;
        while answered.len() < COUNT && silences < if answered.len() * 100 >= COUNT * 99 { 1 } else { 20 } {
            while sent < COUNT.min(answered.len() + 100) {
                consumer.send(&interest(&format!("/far/{sent}")));
                sent += 1;
            }
            match consumer.try_receive() {
                Some(frame) => assert!(summary(&frame).starts_with("Data") && answered.insert(summary(&frame))),
                None => silences += 1,
            }
        }
        stop.store(true, Relaxed);
        producer.0.shutdown(std::net::Shutdown::Read).unwrap();
        answered.len()
    });
    println!("{answered} of {COUNT} answered");
    assert!(answered * 100 >= COUNT * 99 && near.count(Counter::Retransmissions) > 100);
}

#[test]
fn a_reliable_link_that_four_workers_use_numbers_its_frames_in_the_order_in_which_they_leave() {
    const EACH: usize = 500;
    let rig = Rig::new(4);
    let peer = Client::udp(rig.listen_udp());
    let options = FaceOptions { reliability: Some(true), ..FaceOptions::default() };
    rig.route("/p", rig.create(FaceUri::Udp(peer.address()), options).unwrap().id);
    // This makes the worker that reads the peer the link's writer.
    peer.check_in();
    let consumers = [(); 4].map(|()| rig.app().0);
    let (mut names, mut last_tx_sequence) = (BTreeSet::new(), 0);
    for round in 0..EACH / 10 {
        std::thread::scope(|scope| {
            for (index, consumer) in consumers.iter().enumerate() {
                scope.spawn(move || {
                    (0..10).for_each(|it| consumer.send(&interest(&format!("/p/{index}/{round}/{it}"))))
                });
            }
        });
        while names.len() < 40 * (round + 1) {
            let frame = peer.receive();
            let tx_sequence = link::LpFields::parse(&frame).unwrap().tx_sequence.unwrap();
            assert!(tx_sequence > last_tx_sequence, "{tx_sequence} came after {last_tx_sequence}");
            last_tx_sequence = tx_sequence;
            names.extend(Some(summary(&frame)).filter(|it| it.starts_with("Interest")));
        }
    }
}
