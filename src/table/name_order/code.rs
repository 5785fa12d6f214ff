//! Offset-value codes: integers that sort as the names they stand for, so that most comparisons read no name.
//!
//! A name is coded against a base name that it is likely to resemble. The code says how many bytes the two share and
//! on which side of the base the name lies, and then holds the bytes that follow. So a long common prefix costs
//! nothing. A lower code means an earlier name; only equal codes need the names themselves.

use std::ops::RangeInclusive;

use crate::sys::memory::common_prefix_len;

/// The bytes of a name that a code holds, after 2 for its rank.
const VALUE_BYTES: usize = 6;
const VALUE_BITS: u32 = 8 * VALUE_BYTES as u32;
const VALUE_MASK: u64 = (1 << VALUE_BITS) - 1;
/// Names before the base rank upwards from 0 as they share more with it, and the others downwards from here.
/// No base is long enough for the two to meet.
const MAX_RANK: u64 = 0xFFFF;

#[inline(always)]
pub fn code(name: &[u8], base: &[u8]) -> u64 {
    code_at(name, base, common_prefix_len(name, base))
}

/// The 8 bytes of a name that follow those in its code. They order names whose codes are equal.
#[inline]
pub fn continuation(name: &[u8], code: u64) -> u64 {
    let rank = code >> VALUE_BITS;
    let shared = rank.min(MAX_RANK - rank) as usize;
    word_at(name, shared + VALUE_BYTES)
}

#[inline(always)]
fn code_at(name: &[u8], base: &[u8], shared: usize) -> u64 {
    let value = word_at(name, shared) >> (u64::BITS - VALUE_BITS);
    // A name that ends here reads as a zero, and is before the base even if that goes on with a zero.
    let next_byte = (value >> (VALUE_BITS - 8)) as u8;
    let is_before = base.get(shared).is_some_and(|base_byte| next_byte <= *base_byte);
    let rank = if is_before { shared as u64 } else { MAX_RANK - shared as u64 };
    rank << VALUE_BITS | value
}

/// The codes that names under `prefix` can have.
pub fn range_under(prefix: &[u8], base: &[u8]) -> RangeInclusive<u64> {
    let shared = common_prefix_len(prefix, base);
    let first = code_at(prefix, base, shared);
    if shared == prefix.len() {
        // The base is itself under the prefix, so such names lie on both sides of it.
        return first..=(MAX_RANK - shared as u64) << VALUE_BITS | VALUE_MASK;
    }
    let known_bytes = (prefix.len() - shared).min(VALUE_BYTES);
    first..=first | VALUE_MASK >> (8 * known_bytes)
}

/// The 8 bytes from `at` on as a big-endian number, with zeros past the end.
#[inline(always)]
fn word_at(bytes: &[u8], at: usize) -> u64 {
    let Some(last_start) = bytes.len().checked_sub(8) else {
        return word_in_short(bytes, at);
    };
    // Reading earlier bytes and shifting them out takes no branch.
    let start = at.min(last_start);
    let word = bytes[start..].first_chunk().map_or(0, |word| u64::from_be_bytes(*word));
    word.unbounded_shl(8 * (at - start) as u32)
}

#[cold]
fn word_in_short(bytes: &[u8], at: usize) -> u64 {
    (0..8).fold(0, |word, offset| word << 8 | u64::from(*bytes.get(at + offset).unwrap_or(&0)))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::table::Random;

    #[test]
    fn codes_never_contradict_the_order_and_a_prefix_covers_its_names() {
        let mut random = Random::new(1, "test", 0);
        for _ in 0..30_000 {
            let stem = vec![8; random.below(40)];
            let mut draw = || {
                let start = &stem[..stem.len().saturating_sub(random.below(3))];
                let rest: Vec<u8> = (0..random.below(18)).map(|_| [0, 8, 8, 255][random.below(4)]).collect();
                [start, &rest].concat()
            };
            let (base, mut pair) = (draw(), [draw(), draw()]);
            pair.sort();
            let [earlier, later] = &pair;
            let long = |name| (code(name, &base), continuation(name, code(name, &base)));
            assert!(long(earlier) <= long(later));
            let prefix = &later[..random.below(later.len() + 1)];
            assert!(range_under(prefix, &base).contains(&code(later, &base)));
        }
    }
}
