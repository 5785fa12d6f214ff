//! Two small experiments on real routers, which show where an admission policy leaves its copies.

mod line;

use rand::SeedableRng;
use rand_distr::{Distribution, Zipf};
use rand_xoshiro::Xoshiro256PlusPlus;
use serde::Serialize;

use crate::policy::AdmissionSpec;
use crate::wire::{Component, NameBuf};
use line::Line;
pub use line::{Failure, PRODUCERS, ROUTERS};

pub const OBJECTS: usize = 1000;
pub const SLOTS: usize = 10;
/// How many of the most popular objects are looked for at the end.
pub const WATCHED: usize = 30;

/// One request for an object that is asked for again and again.
#[derive(Serialize)]
pub struct Step {
    /// The links to the router that answered; one more than to the last router for a producer.
    pub distance: usize,
    /// The routers that then held it.
    pub copies: [bool; ROUTERS],
}

/// The results of many requests for many objects.
#[derive(Serialize)]
pub struct Mix {
    /// The share of requests that each router answered.
    pub answered: [f64; ROUTERS],
    pub server_load: f64,
    pub distance: f64,
    /// The mean price paid on the producers' links for one request.
    pub cost: f64,
    /// For each of the most popular objects, the routers that held it at the end.
    pub copies: Vec<[bool; ROUTERS]>,
}

/// Asks for one object until a copy could have crossed the whole line, and once more.
pub fn repeat(admission: &AdmissionSpec) -> Result<Vec<Step>, Failure> {
    Line::with(admission, SLOTS, |line| {
        let name = object(0);
        let step = |_| {
            let distance = line.fetch(name.as_name())?.unwrap_or(ROUTERS);
            Ok(Step { distance, copies: line.copies(name.as_name()) })
        };
        (0..=ROUTERS).map(step).collect()
    })
}

/// Sends every policy the same requests, of Zipf popularity. The first half only warms the caches.
pub fn mix(admission: &AdmissionSpec, requests: usize) -> Result<Mix, Failure> {
    let ranks = Zipf::new(OBJECTS as f64, 1.0)?.sample_iter(Xoshiro256PlusPlus::seed_from_u64(1));
    Line::with(admission, SLOTS, move |line| {
        let (mut answers, mut paid) = ([0_usize; ROUTERS + 1], 0.0);
        for (number, rank) in ranks.map(|rank| rank as usize - 1).take(requests).enumerate() {
            let router = line.fetch(object(rank).as_name())?;
            if number >= requests / 2 {
                answers[router.unwrap_or(ROUTERS)] += 1;
                if router.is_none() {
                    let (_, price) = producer(rank);
                    paid += price;
                }
            }
        }
        let counted = answers.iter().sum::<usize>() as f64;
        let shares = answers.map(|count| count as f64 / counted);
        Ok(Mix {
            answered: std::array::from_fn(|router| shares[router]),
            server_load: shares[ROUTERS],
            distance: shares.iter().zip(0..).map(|(share, links)| share * f64::from(links)).sum(),
            cost: paid / counted,
            copies: (0..WATCHED).map(|rank| line.copies(object(rank).as_name())).collect(),
        })
    })
}

/// The producers take turns down the ranks of popularity.
pub fn producer(rank: usize) -> (&'static str, f64) {
    PRODUCERS[rank % PRODUCERS.len()]
}

fn object(rank: usize) -> NameBuf {
    NameBuf::new().with(Component::generic(producer(rank).0)).with(Component::generic(&rank.to_string()))
}
