//! The pipeline without sockets, under other policies and table sizes: `cargo bench --bench ratios`.
//!
//! The cases take short turns, and each turn is compared with the default's in the same round, which cancels the
//! drift of a shared machine. Names never repeat, and every cache is full.

pub mod support;

use std::time::Instant;

use namefwd::pipeline::{Capacity, Settings};
use rand::SeedableRng;
use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use support::{BURST, Traffic, router};

const EXCHANGES_PER_TURN: u64 = 300;

#[derive(Clone, Copy)]
struct Case {
    label: &'static str,
    admission: &'static str,
    packets: u64,
    routes: u32,
}

impl Case {
    fn start(self) -> Traffic {
        let mut settings = Settings::default();
        settings.capacity = Capacity::Packets(self.packets);
        settings.admission = self.admission.parse().unwrap();
        let control = router(settings, self.routes);
        let mut traffic = Traffic::new(&control, 0, 100, self.routes);
        while control.counters().cache_entries < self.packets {
            traffic.exchange(64);
        }
        traffic
    }
}

/// Nanoseconds for each packet.
fn turn(traffic: &mut Traffic) -> f64 {
    let start = Instant::now();
    traffic.exchange(EXCHANGES_PER_TURN);
    start.elapsed().as_nanos() as f64 / (2 * BURST * EXCHANGES_PER_TURN as usize) as f64
}

fn quartiles(values: impl Iterator<Item = f64>) -> [f64; 3] {
    let mut values: Vec<_> = values.collect();
    values.sort_by(f64::total_cmp);
    [1, 2, 3].map(|quarter| values[values.len() * quarter / 4])
}

fn main() {
    // `cargo test --all-targets` runs this too, and should not take long.
    let is_bench = std::env::args().any(|argument| argument == "--bench");
    let usual = Case { label: "The default", admission: "lce", packets: 65_536, routes: 1 };
    let mut cases = vec![usual];
    cases.extend(["lcd", "probcache", "coa", "worth"].map(|admission| Case { label: admission, admission, ..usual }));
    if is_bench {
        cases.push(Case { label: "Ten times the cache", packets: 655_360, ..usual });
        cases.push(Case { label: "A million routes and packets", packets: 1_000_000, routes: 1_000_000, ..usual });
    }
    let mut running: Vec<_> = cases.iter().map(|case| case.start()).collect();
    let (mut order, mut random): (Vec<_>, _) = ((0..cases.len()).collect(), StdRng::seed_from_u64(1));
    let round = |_| {
        // A turn pays for what the one before did to the processor's caches, so no case may always follow the same.
        order.shuffle(&mut random);
        let mut times = vec![0.0; cases.len()];
        order.iter().for_each(|&case| times[case] = turn(&mut running[case]));
        times
    };
    let rounds: Vec<Vec<f64>> = (0..if is_bench { 101 } else { 1 }).map(round).collect();
    println!("| Case | ns a packet | Rate against the default | Its quartiles |");
    for (index, case) in cases.iter().enumerate() {
        let [_, time, _] = quartiles(rounds.iter().map(|round| round[index]));
        let [low, ratio, high] = quartiles(rounds.iter().map(|round| round[0] / round[index]));
        println!("| {} | {time:.0} | {ratio:.2} | {low:.2} to {high:.2} |", case.label);
    }
}
