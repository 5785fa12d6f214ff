//! One end of a reliable link, for the fuzz targets.

use std::sync::atomic::AtomicU64;

use super::{Frames, Origin, Parts, Reassembler, Reliability, Wrapper};
use crate::face::counters::Counters;
use crate::pipeline::{FaceId, Time};
use crate::wire::{Frame, Packet};

const MTU: usize = 100;

/// Receives the frames, gives `deliver` each packet that they make, and sends that packet back in slices.
pub fn fuzz_link<'a>(frames: impl Iterator<Item = &'a [u8]>, deliver: fn(&[u8])) {
    let (mut reliability, mut reassembler, counters) = (Reliability::new(7), Reassembler::default(), Counters::new());
    let (next_sequence, mut now) = (AtomicU64::new(0), Time::ZERO);
    for frame in frames {
        now = now.plus_ms(frame.len() as u64);
        reassembler.expire(now, &counters);
        let Some(parts) = Parts::parse(frame).ok().filter(|parts| reliability.receive(now, parts)) else { continue };
        let whole = match (parts.index, parts.count) {
            (0, 1) => Some(frame),
            _ => reassembler.add(now, (FaceId(256), Origin::OnlyPeer), &parts, 4096, &counters),
        };
        let Some(whole) = whole else { continue };
        deliver(whole);
        // The link is only ever given what the forwarder made.
        let (Ok(Frame { packet: Packet::Data(data), .. }), mut out) = (Frame::parse(whole), Frames::default()) else {
            continue;
        };
        let (reliability, counters, next_sequence) = (Some(&mut reliability), &counters, &next_sequence);
        let mut wrapper =
            Wrapper { now, mtu: Some(MTU), mark: true, next_sequence, reliability, counters, out: &mut out };
        wrapper.wrap(data.wire());
        wrapper.finish();
        assert!(out.ranges.iter().all(|range| range.len() <= MTU));
    }
}
