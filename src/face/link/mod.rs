//! The NDNLPv2 link service: fragmentation, reassembly, reliability and congestion marks.
//!
//! It does no I/O. A frame that needs none of these never comes here.

mod fragment;
#[cfg(any(test, fuzzing))]
pub(super) mod fuzz;
mod marking;
mod parts;
mod rate;
mod reassembly;
mod reliability;

#[cfg(test)]
mod tests;

use std::sync::atomic::AtomicU64;

use parking_lot::Mutex;

pub(super) use fragment::{Frames, Wrapper};
pub(super) use marking::{Marker, Sampler};
pub(super) use parts::Parts;
pub(super) use rate::Bucket;
pub(super) use reassembly::{Origin, Reassembler};
pub(super) use reliability::Reliability;

/// The state of one link, which all workers share. Plain frames touch none of it.
#[repr(align(128))]
pub(super) struct Link {
    pub next_sequence: AtomicU64,
    pub reliability: Mutex<Reliability>,
    pub marker: Mutex<Marker>,
    pub bucket: Mutex<Bucket>,
}

impl Link {
    pub fn new() -> Self {
        // A random start keeps the peer from taking our frames for repeats after a restart.
        let start = rand::random::<u64>() >> 1;
        Self {
            next_sequence: AtomicU64::new(start),
            reliability: Mutex::new(Reliability::new(start)),
            marker: Mutex::default(),
            bucket: Mutex::default(),
        }
    }
}
