//! The load's packets, made by patching templates so that the generator is cheaper than what it measures.
//!
//! A name is `/bench/<route>/<padding>/seg=<number>`. The content starts with that number, as far as it fits.

use std::ops::Range;

use super::{BenchError, Plan};
use crate::wire::{Component, Data, DataBuilder, Interest, InterestBuilder, MAX_FRAME, NameBuf, tlv};

/// The encoded size of a name without padding.
pub const SHORTEST_NAME: usize = 25;
const ROUTE: Range<usize> = 9..13;

pub fn route_prefix(route: u32) -> NameBuf {
    NameBuf::new().with(Component::generic("bench")).with(Component::generic(&route.to_be_bytes()))
}

pub struct Packets {
    interest: Vec<u8>,
    data: Vec<u8>,
    interest_name: Range<usize>,
    nonce_at: usize,
    data_name: Range<usize>,
    /// The part of the content that holds the number.
    stamp: Range<usize>,
}

fn place(whole: &[u8], part: &[u8]) -> Range<usize> {
    tlv::offset(whole, part)..tlv::offset(whole, part) + part.len()
}

impl Packets {
    pub fn new(plan: &Plan) -> Result<Self, BenchError> {
        // From 253 bytes on, the padding's own length takes two bytes more.
        let padding = plan.name_length.saturating_sub(SHORTEST_NAME);
        let padding = vec![b'x'; if padding >= 255 { padding - 2 } else { padding.min(252) }];
        let name = route_prefix(0).with(Component::generic(&padding)).with_number(Component::SEGMENT, u64::MAX);
        let interest = InterestBuilder::new(name.as_name()).nonce(0).lifetime_ms(1000).to_vec();
        let (content, mut data): (Vec<u8>, _) = ((0..plan.payload).map(|at| at as u8).collect(), Vec::new());
        DataBuilder::new(name.as_name(), &content).encode_unsigned(&mut data);
        let (Ok(asking), Ok(answer), ..=MAX_FRAME) = (Interest::parse(&interest), Data::parse(&data), data.len())
        else {
            return Err(BenchError::Plan(format!(
                "the name and the payload make {} bytes; a packet holds 8800",
                data.len()
            )));
        };
        let (interest_name, nonce_at) = (place(&interest, asking.name().as_bytes()), asking.nonce_at().unwrap_or(0));
        let data_name = place(&data, answer.name().as_bytes());
        let stamp = place(&data, &answer.content()[..plan.payload.min(8)]);
        Ok(Self { interest, data, interest_name, nonce_at, data_name, stamp })
    }

    #[inline]
    pub fn put_interest(&self, route: u32, number: u64, nonce: u32, out: &mut Vec<u8>) {
        let start = out.len();
        out.extend_from_slice(&self.interest);
        let packet = &mut out[start..];
        packet[self.interest_name.start..][ROUTE].copy_from_slice(&route.to_be_bytes());
        packet[self.interest_name.end - 8..][..8].copy_from_slice(&number.to_be_bytes());
        packet[self.nonce_at..][..4].copy_from_slice(&nonce.to_be_bytes());
    }

    /// The route and the number in a name of the load's shape.
    #[inline]
    fn read_name(&self, name: &[u8]) -> Option<(u32, u64)> {
        let route = name.get(ROUTE).filter(|_| name.len() == self.data_name.len())?;
        Some((u32::from_be_bytes(route.try_into().ok()?), u64::from_be_bytes(*name.last_chunk()?)))
    }

    /// Appends the answer to an Interest, if it is one of the load's.
    #[inline]
    pub fn put_data(&self, interest: &[u8], out: &mut Vec<u8>) -> bool {
        let Some(name) = interest.get(self.interest_name.clone()) else { return false };
        let Some((_, number)) = self.read_name(name).filter(|_| interest[0] == self.interest[0]) else { return false };
        let start = out.len();
        out.extend_from_slice(&self.data);
        let packet = &mut out[start..];
        packet[self.data_name.clone()].copy_from_slice(name);
        packet[self.stamp.clone()].copy_from_slice(&number.to_le_bytes()[..self.stamp.len()]);
        true
    }

    /// The route and the number of Data, if every byte of it is what the producer sends for those.
    #[inline]
    pub fn check_data(&self, packet: &[u8]) -> Option<(u32, u64)> {
        let (route, number) = self.read_name(packet.get(self.data_name.clone())?)?;
        let (name, stamp) = (&self.data_name, &self.stamp);
        let same = |range: Range<usize>| packet.get(range.clone()) == Some(&self.data[range]);
        let is_right = packet.len() == self.data.len()
            && same(0..name.start + ROUTE.start)
            && same(name.start + ROUTE.end..name.end - 8)
            && same(name.end..stamp.start)
            && packet[stamp.clone()] == number.to_le_bytes()[..stamp.len()]
            && same(stamp.end..packet.len());
        is_right.then_some((route, number))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::client::bench::Medium;

    #[test]
    fn packets_are_valid_and_any_changed_byte_is_noticed() {
        for (payload, name_length) in [(0, 25), (3, 40), (100, 277), (300, 400)] {
            let (transport, hit_ratio, seconds) = (Medium::Udp, 0.0, 1.0);
            let (window, routes, faces, workers, cache, rounds) = (1, 1, 1, 1, 1, 1);
            let plan = Plan {
                transport,
                offload: false,
                payload,
                name_length,
                hit_ratio,
                window,
                routes,
                faces,
                workers,
                cache,
                seconds,
                rounds,
            };
            let (packets, mut interest, mut data) = (Packets::new(&plan).unwrap(), Vec::new(), Vec::new());
            packets.put_interest(7, 1 << 40, 9, &mut interest);
            assert!(packets.put_data(&interest, &mut data));
            let (asking, answer) = (Interest::parse(&interest).unwrap(), Data::parse(&data).unwrap());
            assert!(asking.matches(&answer) && asking.name().starts_with(route_prefix(7).as_name()));
            assert_eq!((asking.name().as_bytes().len(), answer.content().len()), (name_length, payload));
            assert_eq!(packets.check_data(&data), Some((7, 1 << 40)));
            for at in 0..data.len() {
                let mut damaged = data.clone();
                damaged[at] ^= 1;
                assert_ne!(packets.check_data(&damaged), Some((7, 1 << 40)), "byte {at}");
            }
        }
    }
}
