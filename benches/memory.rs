//! The resident memory of a real router whose cache has a capacity in bytes, as the traffic shifts from one shape to
//! another: `cargo bench --bench memory`.

#[path = "../tests/support/mod.rs"]
pub mod support;

use std::ops::Range;

use namefwd::wire::{Component, DataBuilder, InterestBuilder, NameBuf};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use support::{App, Router, name, run};

/// Bytes in one exchange with the router, which its socket buffers must hold.
const BATCH_BYTES: usize = 100_000;
/// So many early packets are asked for again and again, which keeps them scattered among the others.
const KEPT: usize = 5000;

struct Shape {
    label: &'static str,
    name_padding: Range<usize>,
    content: Range<usize>,
    /// Whether the Interests have `CanBePrefix` and `MustBeFresh`.
    searches: bool,
}

const SHAPES: [Shape; 6] = [
    Shape { label: "Empty Data", name_padding: 0..1, content: 0..1, searches: false },
    Shape { label: "8000 B", name_padding: 0..1, content: 8000..8001, searches: false },
    Shape { label: "Empty Data, all by `CanBePrefix`", name_padding: 0..1, content: 0..1, searches: true },
    Shape { label: "Names of up to 4000 B", name_padding: 0..4000, content: 0..1, searches: true },
    Shape { label: "0 to 8000 B", name_padding: 0..50, content: 0..8000, searches: false },
    Shape { label: "100 B", name_padding: 0..1, content: 100..101, searches: false },
];

struct Traffic {
    consumer: App,
    producer: App,
    random: StdRng,
    kept: Vec<NameBuf>,
    asked: usize,
}

impl Traffic {
    /// Fetches new Data of this shape until it adds up to `bytes`.
    fn fetch(&mut self, shape: &Shape, bytes: usize) {
        let mut fetched = 0;
        while fetched < bytes {
            let (mut interests, mut answers, mut count) = (Vec::new(), Vec::new(), 0);
            while answers.len() < BATCH_BYTES && count < 256 {
                let mut prefix = name("/m").with_number(Component::VERSION, self.random.random());
                prefix.push(Component::generic(&vec![b'n'; self.random.random_range(shape.name_padding.clone())]));
                let full = prefix.clone().with_number(Component::SEGMENT, 0);
                let asked = InterestBuilder::new(if shape.searches { prefix.as_name() } else { full.as_name() });
                asked.can_be_prefix(shape.searches).must_be_fresh(shape.searches).nonce(1).encode(&mut interests);
                let content = vec![0; self.random.random_range(shape.content.clone())];
                DataBuilder::new(full.as_name(), &content).encode_unsigned(&mut answers);
                count += 1;
                if self.kept.len() < KEPT && self.random.random_ratio(1, 200) {
                    self.kept.push(full);
                }
            }
            self.consumer.send(&interests);
            (0..count).for_each(|_| drop(self.producer.receive()));
            self.producer.send(&answers);
            (0..count).for_each(|_| drop(self.consumer.receive()));
            self.use_kept(answers.len() / 5000 + 2);
            fetched += answers.len() + 128 * count;
        }
    }

    /// The producer asks, since it has no route but itself. So each is answered, from the cache or with a Nack.
    fn use_kept(&mut self, count: usize) {
        let mut interests = Vec::new();
        for _ in 0..count.min(self.kept.len()) {
            self.asked += 1;
            let name = self.kept[self.asked % self.kept.len()].as_name();
            InterestBuilder::new(name).nonce(self.asked as u32).encode(&mut interests);
        }
        self.producer.send(&interests);
        (0..count.min(self.kept.len())).for_each(|_| drop(self.producer.receive()));
    }
}

fn main() {
    // `cargo test --all-targets` runs this too, and should not take long.
    let capacity: usize = if std::env::args().any(|argument| argument == "--bench") { 256 << 20 } else { 1 << 20 };
    println!("| Workers | Admission | Traffic | Resident, of the capacity | Peak so far |\n|--:|---|---|--:|--:|");
    for (workers, admission) in [(1, "lce"), (4, "lce"), (1, "worth")] {
        let config = format!(
            "forwarding.workers = {workers}\ncache = {{ capacity = \"{capacity} B\", admission = \"{admission}\" }}"
        );
        let router = Router::start(&config);
        let random = StdRng::seed_from_u64(1);
        let mut traffic =
            Traffic { consumer: router.app(), producer: router.app(), random, kept: Vec::new(), asked: 0 };
        traffic.producer.register("/m");
        let idle = router.process.memory();
        let report = |label: &str| {
            let [now, peak] = [router.process.memory(), router.process.peak_memory()]
                .map(|bytes| bytes.saturating_sub(idle) as f64 / capacity as f64);
            println!("| {workers} | {admission} | {label} | {now:.2} | {peak:.2} |");
        };
        for shape in &SHAPES {
            traffic.fetch(shape, capacity * 3 / 2);
            report(shape.label);
        }
        run(&mut router.namefwd(&["cache", "set", "--capacity", &format!("{} B", capacity / 4)])).success();
        report("A quarter of the capacity");
        run(&mut router.namefwd(&["cache", "erase", "/"])).success();
        report("Erased");
    }
}
