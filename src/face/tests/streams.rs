use std::os::unix::fs::PermissionsExt;

use super::*;
use crate::wire::Headers;

/// Asks for `count` packets of 8000 bytes under `/p`, and reads none of them.
pub(super) fn stall(consumer: &Client, producer: &Client, label: &str, count: usize) {
    for name in (0..count).map(|number| format!("/p/{label}/{number}")) {
        consumer.send(&interest(&name));
        producer.receive();
        producer.send(&data(&name, 8000));
    }
    producer.check_in();
}

#[test]
fn a_stream_may_bring_one_byte_at_a_time_or_many_packets_at_once() {
    let rig = Rig::new(2);
    let (producer, (consumer, face)) = (rig.producer("/p"), rig.app());
    let name = format!("/p/{}", "long".repeat(70));
    for byte in interest(&name) {
        consumer.send(&[byte]);
        std::thread::sleep(Duration::from_micros(200));
    }
    assert_eq!(summary(&producer.receive()), format!("Interest {name}"));
    let many: Vec<u8> = (0..20_000).flat_map(|number| interest(&format!("/p/{number}"))).collect();
    let before = rig.faces.get(face).unwrap().in_bytes;
    consumer.send(&many);
    // So heavy a peer gets both workers, which keep the order only within each name.
    let received: std::collections::HashSet<_> = (0..20_000).map(|_| summary(&producer.receive())).collect();
    assert!((0..20_000).all(|number| received.contains(&format!("Interest /p/{number}"))));
    wait_for("the byte count", || (rig.faces.get(face).unwrap().in_bytes == before + many.len() as u64).then_some(()));
}

#[test]
fn a_bad_packet_is_dropped_but_an_endless_one_ends_the_connection() {
    let rig = Rig::new(1);
    let (app, face) = rig.app();
    app.send(&[5, 3, 1, 2, 3, 77, 0]);
    app.check_in();
    app.send(&[6, 0xFD, 0x22, 0x5D]);
    assert_eq!(app.try_receive(), None);
    wait_for("the face's end", || rig.faces.get(face).is_none().then_some(()));
    assert_eq!(rig.count(Counter::BrokenStreams), 1);
}

#[test]
fn a_web_request_cannot_smuggle_packets_onto_a_local_tcp_face() {
    let rig = Rig::new(1);
    let (producer, browser) =
        (rig.producer("/p"), Client::tcp(rig.listen(Listener::Tcp(TcpListener::new(loopback())))));
    // As an element, "PO" has 79 bytes of value, so the Interest starts exactly where the next would.
    browser.send(&[format!("POST /{:75}", "").into_bytes(), interest("/p/smuggled")].concat());
    assert_eq!((browser.try_receive(), rig.count(Counter::BrokenStreams)), (None, 1));
    producer.check_in();
}

#[test]
fn no_frame_to_an_application_exceeds_8800_bytes() {
    let rig = Rig::new(1);
    let (producer, consumer) = (rig.producer("/p"), rig.app().0);
    let overhead = data("/p/8750", 8000).len() - 8000;
    for size in 8750..=8800 {
        let (name, mut frame) = (format!("/p/{size}"), Vec::new());
        Headers { pit_token: &[7; 32], ..Headers::NONE }.encode(&interest(&name), &mut frame);
        consumer.send(&frame);
        producer.receive();
        producer.send(&data(&name, size - overhead));
        let answer = consumer.receive();
        assert!(answer.len() <= 8800 && answer.ends_with(&data(&name, size - overhead)), "{size}");
    }
}

#[test]
fn a_reader_that_stalls_loses_whole_frames_and_holds_up_nobody() {
    let rig = Rig::with_limits(2, Limits { send_queue_bytes: 200_000, ..Limits::default() });
    let (producer, (slow, face)) = (rig.producer("/p"), rig.app());
    stall(&slow, &producer, "slow", 200);
    rig.app().0.fetch(&producer, "/p/quick", 10);
    assert!((190_000..=200_000).contains(&rig.faces.get(face).unwrap().queued_bytes));
    let kept = 200 - rig.count(Counter::SendQueueDrops);
    assert!(kept < 200);
    (0..kept).for_each(|number| assert_eq!(summary(&slow.receive()), format!("Data /p/slow/{number}")));
    slow.check_in();
    assert_eq!(rig.faces.get(face).unwrap().queued_bytes, 0);
}

#[test]
fn a_queue_that_stays_long_gets_congestion_marks_unless_they_are_off() {
    for is_on in [true, false] {
        let rig = Rig::new(1);
        let (producer, (slow, face)) = (rig.producer("/p"), rig.app());
        let marking_interval = Some(Duration::from_millis(10));
        rig.faces
            .update(face, &FaceOptions { congestion_marking: Some(is_on), marking_interval, ..Default::default() })
            .unwrap();
        for round in 0..5 {
            stall(&slow, &producer, &round.to_string(), 10);
            std::thread::sleep(Duration::from_millis(15));
        }
        let marks: Vec<_> = (0..50).map(|_| Frame::parse(&slow.receive()).unwrap().headers.congestion_mark).collect();
        let total: u64 = marks.iter().sum();
        assert_eq!((marks[0], total > 0, total), (0, is_on, rig.count(Counter::CongestionMarks)));
    }
}

#[test]
fn a_stale_socket_is_replaced_and_any_other_file_is_left_alone() {
    let rig = Rig::new(1);
    let (stale, precious) = (rig.folder.path().join("stale.sock"), rig.folder.path().join("notes"));
    drop(std::os::unix::net::UnixListener::bind(&stale).unwrap());
    std::fs::write(&precious, "keep").unwrap();
    let listen = |path: &PathBuf| rig.faces.listen(&Listener::Unix(UnixListener::new(path.clone())));
    listen(&stale).unwrap();
    Client::new(UnixStream::connect(&stale).unwrap()).check_in();
    assert_eq!(std::fs::metadata(&stale).unwrap().permissions().mode() & 0o777, 0o666);
    assert!(listen(&precious).unwrap_err().to_string().contains("not a socket"));
    assert!(listen(&rig.folder.path().join("x".repeat(120))).unwrap_err().to_string().contains("at most 107 bytes"));
    rig.faces.shutdown();
    assert!(!stale.exists() && std::fs::read(&precious).unwrap() == b"keep");
}

#[test]
fn a_permanent_face_outlives_its_peer_and_a_persistent_one_does_not() {
    let (near, far) = (Rig::new(2), Rig::new(1));
    // No other test takes ports on these addresses while the peer is away.
    let [address, other] =
        [78, 79].map(|host| far.listen(Listener::Tcp(TcpListener::new(([127, 0, 0, host], 0).into()))));
    let permanent = near.create(FaceUri::Tcp(address), persistency(Persistency::Permanent)).unwrap().id;
    let persistent = near.create(FaceUri::Tcp(other), FaceOptions::default()).unwrap().id;
    near.route("/far", permanent);
    let consumer = near.app().0;
    consumer.fetch(&far.producer("/far"), "/far/before", 8000);
    let mut events = near.faces.events();
    drop(far);
    let mut next = || wait_for("an event", || events.try_recv().ok().map(|event| (event.face.id, event.kind)));
    let seen = [next(), next()];
    assert!(
        seen.contains(&(permanent, EventKind::Down)) && seen.contains(&(persistent, EventKind::Destroyed)),
        "{seen:?}"
    );
    assert!(matches!(near.create(FaceUri::Tcp(other), FaceOptions::default()), Err(CreateError::Unreachable(_))));

    let far = Rig::new(1);
    let producer = far.producer("/far");
    far.listen(Listener::Tcp(TcpListener::new(address)));
    assert_eq!(next(), (permanent, EventKind::Up));
    consumer.fetch(&producer, "/far/after", 8000);
}

#[test]
fn a_configured_face_may_be_made_before_its_peer_is_there() {
    let (near, far) = (Rig::new(1), Rig::new(1));
    let (socket, address) = listener::accept::bind_tcp(loopback()).unwrap();
    let options = persistency(Persistency::Permanent);
    let request = FaceRequest { remote: FaceUri::Tcp(address), local: None, options, wait: false };
    let face = near.runtime.block_on(near.faces.create(request)).unwrap();
    assert!(!face.up);
    far.listen(Listener::Tcp(TcpListener::new(address)));
    drop(socket);
    wait_for("the connection", || near.faces.get(face.id).filter(|face| face.up));
}

#[test]
fn four_workers_that_write_to_one_stream_deliver_every_frame_whole_and_once() {
    const EACH: usize = 400;
    let rig = Rig::with_limits(4, Limits { send_queue_bytes: 64 << 20, ..Limits::default() });
    let consumer = rig.app().0;
    let producers = [0, 1, 2, 3].map(|index| rig.producer(&format!("/{index}")));
    let name = |index: usize, number: usize| format!("/{index}/{number}");
    for (index, producer) in producers.iter().enumerate() {
        consumer.send(&(0..EACH).flat_map(|number| interest(&name(index, number))).collect::<Vec<_>>());
        (0..EACH).for_each(|_| drop(producer.receive()));
    }
    std::thread::scope(|scope| {
        for (index, producer) in producers.iter().enumerate() {
            scope.spawn(move || (0..EACH).for_each(|number| producer.send(&data(&name(index, number), 20 * number))));
        }
        let mut missing: std::collections::HashSet<_> =
            (0..4 * EACH).map(|it| data(&name(it % 4, it / 4), 20 * (it / 4))).collect();
        while !missing.is_empty() {
            let frame = consumer.receive();
            let Packet::Data(got) = Frame::parse(&frame).unwrap().packet else { panic!("{}", summary(&frame)) };
            assert!(missing.remove(got.wire()), "a frame was damaged or repeated");
        }
    });
    consumer.check_in();
}
