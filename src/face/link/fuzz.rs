//! One end of a reliable link, for the fuzz targets.

use std::sync::atomic::AtomicU64;

use super::{FrameBuffer, LinkEncoder, LpFields, Reassembler, Reliability, Sequences};
use crate::face::counters::Counters;
use crate::face::peer::Peer;
use crate::pipeline::{FaceId, Time};
use crate::wire::{Frame, Packet};

const MTU: usize = 100;

/// Receives the frames, gives `deliver` each packet that they make, and sends that packet back in slices.
pub fn fuzz_link<'a>(frames: impl Iterator<Item = &'a [u8]>, deliver: fn(&[u8])) {
    let mut reliability = Reliability::new(7);
    let mut reassembler = Reassembler::default();
    let counters = Counters::new();
    let next_sequence = AtomicU64::new(0);
    let mut now = Time::ZERO;
    for frame in frames {
        now = now.plus_ms(frame.len() as u64);
        reassembler.expire(now, &counters);
        let Some(fields) = LpFields::parse(frame).ok().filter(|fields| reliability.receive(now, fields)) else {
            continue;
        };
        let whole = match (fields.index, fields.count) {
            (0, 1) => Some(frame.to_vec()),
            _ => reassembler
                .add(now, (FaceId(256), Peer::Connected), &fields, 4096, &counters)
                .map(|whole| whole.bytes().to_vec()),
        };
        let Some(whole) = whole else { continue };
        deliver(&whole);
        // The link is only ever given what the forwarder made.
        let Ok(Frame { packet: Packet::Data(data), .. }) = Frame::parse(&whole) else { continue };
        let mut out = FrameBuffer::default();
        let reliability = Some(&mut reliability);
        let counters = &counters;
        let sequences = Sequences { shared: &next_sequence, reserved: &mut (0..0) };
        let mut encoder =
            LinkEncoder { now, mtu: Some(MTU), mark: true, sequences, reliability, counters, out: &mut out };
        encoder.encode(data.wire());
        encoder.finish();
        assert!(out.ranges.iter().all(|range| range.len() <= MTU));
    }
}
