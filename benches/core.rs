//! The core without sockets: parsing, each table, and the whole pipeline. Throughput is in packets.

mod support;

use std::hint::black_box;

use criterion::{Criterion, Throughput};
use namefwd::pipeline::{Capacity, NextHop, Settings};
use namefwd::wire::{DataBuilder, Frame, Headers, InterestBuilder, NameBuf};
use support::{BURST, PRODUCER, Traffic, route_prefix, router};

fn parsing(criterion: &mut Criterion) {
    let name: NameBuf = "/example/video/intro/v=1/seg=42".parse().unwrap();
    let interest = InterestBuilder::new(name.as_name()).nonce(1).lifetime_ms(1000).to_vec();
    let data = DataBuilder::new(name.as_name(), &[0; 1024]).freshness_ms(1000).to_vec();
    let (mut headers, mut tagged) = (Headers::default(), Vec::new());
    (headers.tags.tsi, headers.tags.tsb) = (Some(3), Some(1));
    headers.encode(&data, &mut tagged);
    let mut group = criterion.benchmark_group("parse");
    group.throughput(Throughput::Elements(1));
    for (label, frame) in [("interest", interest), ("data", data), ("tagged data", tagged)] {
        group.bench_function(label, |bencher| bencher.iter(|| black_box(&Frame::parse(black_box(&frame))).is_ok()));
    }
}

fn fib(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("fib");
    for routes in [1000, 1_000_000] {
        let control = std::cell::LazyCell::new(|| router(Settings::default(), routes));
        let spread = |number: u32| route_prefix(number.wrapping_mul(0x9E37_79B9) % routes);
        group.bench_function(format!("look up among {routes}"), |bencher| {
            let (tables, names): (_, Vec<_>) = (control.tables(), (0..routes.min(100_000)).map(spread).collect());
            let mut names = names.iter().cycle();
            bencher.iter(|| tables.route_for(names.next().unwrap().as_name()).unwrap().1.len());
        });
        group.bench_function(format!("update among {routes}"), |bencher| {
            let mut prefixes = (0..).map(spread);
            let hops = [NextHop { face: PRODUCER, cost: 1 }];
            bencher.iter(|| control.update(|tables| tables.set_route(prefixes.next().unwrap().as_name(), &hops)));
        });
    }
}

/// A router with no cache leaves the PIT's work; a hit touches nothing but the cache.
fn pit_and_cache(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("table");
    group.throughput(Throughput::Elements(2 * BURST as u64)).bench_function("pit", |bencher| {
        let mut settings = Settings::default();
        settings.capacity = Capacity::Packets(0);
        let mut traffic = Traffic::new(&router(settings, 1), 0, 100, 1);
        bencher.iter(|| traffic.exchange(1));
    });
    group.throughput(Throughput::Elements(BURST as u64)).bench_function("cache hit", |bencher| {
        let mut traffic = Traffic::new(&router(Settings::default(), 1), 0, 100, 1);
        let first = traffic.next;
        traffic.exchange(65_536 / BURST as u64);
        bencher.iter(|| {
            traffic.next = first + (traffic.next - first) % 65_536;
            traffic.ask();
        });
    });
}

/// Names never repeat, and the cache is full. `ratios` compares policies and table sizes.
fn pipeline(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("pipeline");
    group.throughput(Throughput::Elements(2 * BURST as u64));
    for payload in [100, 1024, 8000] {
        let mut traffic = std::cell::LazyCell::new(|| {
            let mut traffic = Traffic::new(&router(Settings::default(), 1), 0, payload, 1);
            traffic.exchange(65_536 / BURST as u64);
            traffic
        });
        group.bench_function(format!("{payload} bytes"), |bencher| bencher.iter(|| traffic.exchange(1)));
    }
}

fn main() {
    let mut criterion = Criterion::default().configure_from_args();
    [parsing, fib, pit_and_cache, pipeline].into_iter().for_each(|benchmark| benchmark(&mut criterion));
    criterion.final_summary();
}
