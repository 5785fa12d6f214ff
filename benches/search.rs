//! The slowest `CanBePrefix` searches in a cache of a million packets: `cargo bench --bench search`.
//!
//! Each search is timed once, through the whole pipeline. The slowest includes whatever interrupted it.

pub mod support;

use std::time::{Duration, Instant};

use namefwd::pipeline::{Capacity, FaceId, Forwarder, NextHop, Outbox, Settings, Time};
use namefwd::wire::{Component, DataBuilder, InterestBuilder, Name, NameBuf};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use support::{PRODUCER, router};

const CONSUMER: FaceId = FaceId(256);
const SEARCHES: usize = 2000;

type Shape = fn(u64) -> NameBuf;

fn scatter(number: u64) -> u64 {
    number.wrapping_mul(0x9E37_79B9_7F4A_7C15).rotate_left(29)
}

fn under(prefix: &str) -> NameBuf {
    prefix.parse().unwrap()
}

const SHAPES: [(&str, Shape); 6] = [
    ("One file", |number| under("/file/v=1").with_number(Component::SEGMENT, number)),
    ("Versions of one feed", |number| {
        under("/feed").with_number(Component::VERSION, number).with_number(Component::SEGMENT, 0)
    }),
    ("Random names under one prefix", |number| under("/flat").with(Component::generic(&scatter(number).to_be_bytes()))),
    ("A deep binary tree", |number| {
        (0..22).fold(NameBuf::new(), |name, bit| name.with(Component::generic(&[(number >> bit & 1) as u8])))
    }),
    ("Names that differ after 500 bytes", |number| {
        under("/long")
            .with(Component::generic(&[&[(number % 3) as u8; 500][..], &scatter(number).to_be_bytes()].concat()))
    }),
    ("Objects of 16 segments", |number| {
        let object = scatter(number / 16);
        under(&format!("/site/{}/object/{object}", object % 1000)).with_number(Component::SEGMENT, number % 16)
    }),
];

/// Every packet is stale but one in ten thousand. The cache evicts at random, and has been filled twice over.
fn filled(shape: Shape, packets: u64) -> Forwarder {
    let mut settings = Settings::default();
    settings.capacity = Capacity::Packets(packets);
    settings.replacement = "random".parse().unwrap();
    let control = router(settings, 0);
    control.update(|tables| tables.set_route(Name::ROOT, &[NextHop { face: PRODUCER, cost: 0 }]));
    let (mut forwarder, mut outbox) = (control.forwarder(), Outbox::default());
    for number in 0..2 * packets {
        let (name, mut data) = (shape(number), Vec::new());
        let freshness_ms = if number % 10_000 == 9999 { 3_600_000 } else { 1 };
        DataBuilder::new(name.as_name(), b"").freshness_ms(freshness_ms).encode_unsigned(&mut data);
        let interest = InterestBuilder::new(name.as_name()).nonce(1).to_vec();
        forwarder.handle_burst(Time::ZERO, &[(CONSUMER, &interest), (PRODUCER, &data)], &mut outbox);
        outbox.clear();
    }
    control.update(|tables| tables.set_route(Name::ROOT, &[]));
    forwarder
}

fn main() {
    // `cargo test --all-targets` runs this too, and should not take long.
    let packets = if std::env::args().any(|argument| argument == "--bench") { 1_000_000 } else { 1000 };
    println!("| Names | Hits | Median | Slowest |\n|---|--:|--:|--:|");
    for (label, shape) in SHAPES {
        let (mut forwarder, mut outbox) = (filled(shape, packets), Outbox::default());
        let hits_before = forwarder.control().counters().hits;
        let mut random = StdRng::seed_from_u64(1);
        let mut times: Vec<Duration> = (0..SEARCHES as u32)
            .map(|nonce| {
                // A third of the names were never cached.
                let name = shape(random.random_range(0..3 * packets));
                let prefix = name.as_name().prefix(random.random_range(1..=name.as_name().len()));
                let interest =
                    InterestBuilder::new(prefix).can_be_prefix(true).must_be_fresh(random.random()).nonce(nonce);
                let (interest, start) = (interest.to_vec(), Instant::now());
                forwarder.handle_packet(Time::from_nanos(1_000_000_000), CONSUMER, &interest, &mut outbox);
                outbox.clear();
                start.elapsed()
            })
            .collect();
        times.sort();
        let hits = (forwarder.control().counters().hits - hits_before) as f64 / SEARCHES as f64;
        println!("| {label} | {:.0}% | {:.1?} | {:.1?} |", 100.0 * hits, times[SEARCHES / 2], times[SEARCHES - 1]);
    }
}
