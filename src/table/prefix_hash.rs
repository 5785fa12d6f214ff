//! The hashes of all prefixes of a name, in one pass: each follows from the one before.
//!
//! They are for tables that are asked about several prefixes of one name. Whole names have [`super::hash_name`].

use crate::wire::{Name, tlv};

/// The fractional digits of pi, which only keep a seed of 0 from giving poor keys.
const KEYS: [u64; 2] = [0x243F_6A88_85A3_08D3, 0x1319_8A2E_0370_7344];
const WINDOW: usize = 16;
/// Mask `n` keeps the first `n` bytes of a window.
const FIRST_BYTES: [u128; WINDOW] = {
    let (mut masks, mut n) = ([0; WINDOW], 0);
    while n < WINDOW {
        masks[n] = (1 << (8 * n)) - 1;
        n += 1;
    }
    masks
};

/// One prefix of a name.
#[derive(Clone, Copy)]
pub struct HashedPrefix {
    /// Its length in bytes.
    pub end: usize,
    pub hash: u64,
}

/// Yields the prefixes of 1 component, 2 components, and so on up to the whole name.
#[derive(Clone)]
pub struct PrefixHashes<'a> {
    name: &'a [u8],
    last: HashedPrefix,
    key: u64,
}

impl<'a> PrefixHashes<'a> {
    #[inline]
    pub fn new(name: Name<'a>, seed: u64) -> Self {
        Self { name: name.as_bytes(), last: Self::root(seed), key: seed.rotate_left(32) ^ KEYS[1] }
    }

    /// The prefix `/`.
    #[inline]
    pub fn root(seed: u64) -> HashedPrefix {
        HashedPrefix { end: 0, hash: seed ^ KEYS[0] }
    }

    /// The hash of the whole name.
    pub fn of(name: Name<'_>, seed: u64) -> u64 {
        PrefixHashes::new(name, seed).last().unwrap_or(Self::root(seed)).hash
    }

    /// Mixes in the 16 bytes that end at `end`. Bytes of earlier components do no harm: they are in the prefix too.
    #[inline]
    fn mix(&self, hash: u64, end: usize) -> u64 {
        let window = match self.name[..end].last_chunk::<WINDOW>() {
            Some(window) => u128::from_le_bytes(*window),
            None => self.short_window(end),
        };
        let product = u128::from(window as u64 ^ hash) * u128::from((window >> 64) as u64 ^ self.key);
        ((product >> 64) as u64 ^ product as u64).wrapping_add(hash)
    }

    /// The first `end` bytes, fewer than a window, with zeros after them.
    #[inline]
    fn short_window(&self, end: usize) -> u128 {
        match self.name.first_chunk::<WINDOW>() {
            Some(start) => u128::from_le_bytes(*start) & FIRST_BYTES[end % WINDOW],
            None => self.name[..end].iter().rev().fold(0, |window, byte| window << 8 | u128::from(*byte)),
        }
    }
}

impl Iterator for PrefixHashes<'_> {
    type Item = HashedPrefix;

    #[inline(always)]
    fn next(&mut self) -> Option<HashedPrefix> {
        let HashedPrefix { end: start, mut hash } = self.last;
        let end = start + tlv::element_size(&self.name[start..])?;
        let mut mixed_to = start + WINDOW;
        while mixed_to < end {
            hash = self.mix(hash, mixed_to);
            mixed_to += WINDOW;
        }
        self.last = HashedPrefix { end, hash: self.mix(hash, end) };
        Some(self.last)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;
    use crate::wire::NameBuf;

    #[test]
    fn a_prefix_has_one_hash_whatever_follows_it() {
        let name: NameBuf = format!("/a/bc/{}/seg=7/{}/...", "d".repeat(40), "e".repeat(300)).parse().unwrap();
        let hashes: Vec<_> = PrefixHashes::new(name.as_name(), 5).map(|prefix| (prefix.end, prefix.hash)).collect();
        let alone = name.as_name().prefixes().map(|prefix| (prefix.as_bytes().len(), PrefixHashes::of(prefix, 5)));
        assert_eq!(hashes, alone.skip(1).collect::<Vec<_>>());
    }

    #[test]
    fn similar_names_spread_over_the_low_and_the_high_bits() {
        for (seed, shape) in [0, 77].into_iter().flat_map(|seed| [(seed, "/"), (seed, "/site/host-")]) {
            let hash =
                |number| PrefixHashes::of(format!("{shape}{number}").parse::<NameBuf>().unwrap().as_name(), seed);
            let hashes: HashSet<u64> = (0..4096).map(hash).collect();
            assert_eq!(hashes.len(), 4096);
            for shift in [0, 26, 52] {
                let cells: HashSet<_> = hashes.iter().map(|hash| hash >> shift & 4095).collect();
                assert!(cells.len() > 2200, "{shape} with seed {seed} fills {} cells at bit {shift}", cells.len());
            }
        }
    }
}
