//! Checking digests, with a memory of the packets that have passed.
//!
//! SHA-256 is half of what a gateway spends on a cached packet, and it sends the same packets again and again. A
//! checksum that is ten times as fast recognises them. That is enough: a digest shows damage, not forgery.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use xxhash_rust::xxh3::xxh3_128_with_seed;

use crate::wire::{Data, sha256};

/// They take 16 MiB, and cover several GB of content. A packet replaces whichever had its slot.
const SLOTS: usize = 1 << 21;

static MEMORY: OnceLock<Memory> = OnceLock::new();

struct Memory {
    seed: u64,
    checksums: Box<[AtomicU64]>,
}

/// Turns the memory on for this process.
pub fn remember_intact_packets() {
    MEMORY.get_or_init(|| Memory::new(SLOTS, rand::random()));
}

/// Whether the packet's signature value is its digest.
pub(super) fn is_intact(data: &Data<'_>) -> bool {
    MEMORY.get().map_or_else(|| matches_digest(data), |memory| memory.check(data))
}

fn matches_digest(data: &Data<'_>) -> bool {
    data.signature_value() == sha256(data.signed_bytes())
}

impl Memory {
    fn new(slots: usize, seed: u64) -> Self {
        Self { seed, checksums: (0..slots).map(|_| AtomicU64::new(0)).collect() }
    }

    fn check(&self, data: &Data<'_>) -> bool {
        let hash = xxh3_128_with_seed(data.wire(), self.seed);
        let slot = &self.checksums[hash as usize % self.checksums.len()];
        let checksum = (hash >> 64) as u64;
        if slot.load(Relaxed) == checksum {
            return true;
        }
        let is_intact = matches_digest(data);
        if is_intact {
            slot.store(checksum, Relaxed);
        }
        is_intact
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::{DataBuilder, Name};

    #[test]
    fn a_damaged_copy_of_a_remembered_packet_never_passes() {
        let memory = Memory::new(1, 7);
        let wire = DataBuilder::new(Name::ROOT, &[0; 300]).to_vec();
        assert!(memory.check(&Data::parse(&wire).unwrap()));
        for at in (100..300).chain(wire.len() - 32..wire.len()) {
            let mut damaged = wire.clone();
            damaged[at] ^= 1;
            let damaged = Data::parse(&damaged).unwrap();
            assert!(!memory.check(&damaged) && !memory.check(&damaged));
        }
    }
}
