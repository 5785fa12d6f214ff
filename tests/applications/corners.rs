//! Cases that have broken other forwarders for their applications.

use std::time::Duration;

use namefwd::wire::control::{FaceStatus, GeneralStatus, Record};
use namefwd::wire::{Component, Data, DataBuilder, MAX_FRAME, NackReason};

use crate::support::{App, Router, data, interest, interest_with, name, wait_until};

fn start() -> (Router, App, App) {
    let router = Router::start("[forwarding]\nworkers = 2");
    let (consumer, mut producer) = (router.app(), router.app());
    producer.register("/a");
    (router, consumer, producer)
}

#[test]
fn a_pit_token_of_every_length_comes_back_on_data_and_on_nacks() {
    let (_router, mut consumer, mut producer) = start();
    for length in 1..=32 {
        let token = vec![length; length.into()];
        let mut ask = |uri: &str, answer: &mut dyn FnMut()| {
            consumer.send_with(&interest(uri), |headers| headers.pit_token = &token);
            answer();
            let received = consumer.receive();
            assert_eq!(received.frame().headers.pit_token, token, "{received:?}");
            received.nack()
        };
        let uri = format!("/a/{length}");
        let mut answer = || {
            producer.receive();
            producer.send(&data(&uri, b""));
        };
        assert_eq!(ask(&uri, &mut answer), None);
        assert_eq!(ask(&uri, &mut || ()), None, "from the cache");
        assert_eq!(ask("/unrouted", &mut || ()), Some(NackReason::NoRoute));
        let mut refuse = || {
            let received = producer.receive();
            producer.send_with(received.interest().wire(), |headers| headers.nack = Some(NackReason::Congestion));
        };
        assert_eq!(ask(&format!("/a/refused/{length}"), &mut refuse), Some(NackReason::Congestion));
    }
    let status = interest_with("/localhost/nfd/status/general", |interest| interest.can_be_prefix(true));
    consumer.send_with(&status, |headers| headers.pit_token = b"management");
    assert_eq!(consumer.receive().frame().headers.pit_token, b"management");
}

#[test]
fn a_nonce_with_leading_zeros_keeps_its_four_bytes() {
    let (_router, mut consumer, mut producer) = start();
    for nonce in [0, 1, 0x100] {
        // The hop limit makes the router rewrite the packet.
        let with_limit =
            |limit| interest_with(&format!("/a/{nonce}"), |interest| interest.nonce(nonce).hop_limit(limit));
        consumer.send(&with_limit(5));
        assert_eq!(producer.receive().interest().wire(), with_limit(4));
    }
}

#[test]
fn a_name_with_an_implicit_digest_gets_exactly_that_packet() {
    let (router, mut consumer, mut producer) = start();
    let [wanted, other] = [&b"wanted"[..], b"other"].map(|content| data("/a/1", content));
    let digest = Data::parse(&wanted).unwrap().implicit_digest();
    let full = name("/a/1").with(Component::new(Component::IMPLICIT_DIGEST, &digest).unwrap()).to_string();
    consumer.send(&interest(&full));
    producer.receive();
    producer.send(&[other, wanted.clone()].concat());
    assert_eq!(consumer.receive().data().wire(), wanted);
    assert_eq!(router.get(&full), b"wanted");
    assert_eq!(producer.try_receive(Duration::ZERO), None);
}

#[test]
fn data_of_the_largest_size_reaches_an_application_that_asked_with_a_token() {
    let (_router, mut consumer, mut producer) = start();
    for size in [MAX_FRAME - 40, MAX_FRAME - 1, MAX_FRAME] {
        let uri = format!("/a/{size}");
        let overhead = data(&uri, &[0; 8000]).len() - 8000;
        let packet = data(&uri, &vec![7; size - overhead]);
        consumer.send_with(&interest(&uri), |headers| headers.pit_token = &[9; 32]);
        producer.receive();
        producer.send(&packet);
        let received = consumer.receive();
        assert!(received.0.len() <= MAX_FRAME && received.data().wire() == packet, "{size}");
    }
}

#[test]
fn stale_data_does_not_hide_a_fresh_longer_name() {
    let (_router, mut consumer, mut producer) = start();
    let fresh = || interest_with("/a/1", |interest| interest.can_be_prefix(true).must_be_fresh(true));
    for answer in [DataBuilder::new(name("/a/1").as_name(), b"stale").to_vec(), data("/a/1/z", b"fresh")] {
        consumer.send(&fresh());
        producer.receive();
        producer.send(&answer);
        assert_eq!(consumer.receive().data().wire(), answer);
    }
    assert_eq!(consumer.express(&fresh()).data().content(), b"fresh");
}

#[test]
fn when_a_producer_leaves_its_pending_interests_expire_and_another_takes_over() {
    let (router, mut consumer, mut producer) = start();
    consumer.send(&interest("/a/retried"));
    (0..100).for_each(|index| consumer.send(&interest_with(&format!("/a/{index}"), |it| it.lifetime_ms(1000))));
    producer.receive();
    drop(producer);
    wait_until("its face is gone", || consumer.dataset::<FaceStatus>("faces/list").len() == 4);
    assert_eq!(consumer.express(&interest("/a/new")).nack(), Some(NackReason::NoRoute));

    let mut successor = router.app();
    successor.register("/a");
    wait_until("a retransmission reaches the new producer", || {
        consumer.send(&interest("/a/retried"));
        successor.try_receive(Duration::from_millis(50)).is_some()
    });
    successor.send(&data("/a/retried", b""));
    consumer.express(&interest("/a/retried")).data();
    // The request for the status is the one entry left.
    wait_until("the PIT is empty", || {
        GeneralStatus::parse_fields(&consumer.fetch("/localhost/nfd/status/general")).unwrap().pit_entries == 1
    });
}
