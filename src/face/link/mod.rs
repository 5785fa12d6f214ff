//! The NDNLPv2 link service: fragmentation, reassembly, reliability and congestion marks.
//!
//! It does no I/O. A frame that needs none of these never comes here.

mod duplicates;
mod encoder;
mod fields;
mod frames;
#[cfg(any(test, fuzzing))]
pub(super) mod fuzz;
mod grouping;
mod marking;
mod padding;
mod rate;
mod reassembly;
mod reliability;
mod sequences;
mod unacked;
mod writer;

#[cfg(test)]
mod tests;

use std::sync::atomic::AtomicU64;

use parking_lot::Mutex;

pub(super) use encoder::LinkEncoder;
pub(super) use fields::LpFields;
pub(super) use frames::FrameBuffer;
pub(super) use grouping::SizeGrouper;
pub(super) use marking::{BacklogSampler, CongestionMarker};
pub(super) use padding::pad_runs;
pub(super) use rate::TokenBucket;
pub(super) use reassembly::Reassembler;
pub(super) use reliability::Reliability;
pub(super) use sequences::Sequences;

/// The state of one link, which all workers share. Plain frames touch none of it.
#[repr(align(128))]
pub(super) struct LinkState {
    pub next_sequence: AtomicU64,
    pub reliability: Mutex<Reliability>,
    pub writer: writer::LinkWriter,
    pub marker: Mutex<CongestionMarker>,
    pub rate_limiter: Mutex<TokenBucket>,
}

impl LinkState {
    pub fn new() -> Self {
        // A random start keeps the peer from taking our frames for repeats after a restart.
        let start = rand::random::<u64>() >> 1;
        Self {
            next_sequence: AtomicU64::new(start),
            reliability: Mutex::new(Reliability::new(start)),
            writer: writer::LinkWriter::new(),
            marker: Mutex::default(),
            rate_limiter: Mutex::default(),
        }
    }
}
