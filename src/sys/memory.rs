//! Processor hints, vector instructions and copies for the hot path. Other processors get plain code.

/// Starts loading the cache line at `address`, which need not be valid.
#[inline(always)]
pub fn prefetch<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults and has no effect that the program can see; SSE is part of x86-64.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

/// As [`prefetch`], but also takes the line from other processors, so that a write need not wait for that.
#[inline(always)]
pub fn prefetch_to_write<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: as above; the few x86-64 processors without this instruction pass over it.
    unsafe {
        std::arch::asm!("prefetchw [{}]", in(reg) address.addr(), options(nostack, readonly, preserves_flags));
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

/// Starts loading every cache line of a value that is about to be written.
#[inline(always)]
pub fn prefetch_whole<T>(value: &T) {
    let start = std::ptr::from_ref(value).cast::<u8>();
    (0..size_of::<T>() + 63).step_by(64).for_each(|at| prefetch_to_write(start.wrapping_add(at)));
}

/// As `extend_from_slice`, but inlined, and with no call at all for a packet as short as most Interests.
#[inline(always)]
pub fn append(to: &mut Vec<u8>, bytes: &[u8]) {
    append_after(to, (&[], 0), bytes);
}

/// Appends the first `used` bytes of `head`, and then `body`.
#[inline(always)]
pub fn append_after<const N: usize>(to: &mut Vec<u8>, (head, used): (&[u8; N], usize), body: &[u8]) {
    let (start, used, size) = (to.len(), used.min(N), body.len());
    to.reserve(N + size);
    // SAFETY: the writes end within the `N + size` spare bytes, and cover the first `used + size` of them. The reads
    // stay within `head` and `body`, which cannot be part of `to` while that is borrowed.
    unsafe {
        let (from, place) = (body.as_ptr(), to.as_mut_ptr().add(start));
        place.copy_from_nonoverlapping(head.as_ptr(), N);
        let place = place.add(used);
        if (32..=64).contains(&size) {
            place.copy_from_nonoverlapping(from, 32);
            place.add(size - 32).copy_from_nonoverlapping(from.add(size - 32), 32);
        } else {
            place.copy_from_nonoverlapping(from, size);
        }
        to.set_len(start + used + size);
    }
}

/// As `extend_from_slice`, but whole cache lines go straight to memory, and are not first read from it.
#[inline(never)]
pub fn append_uncached(to: &mut Vec<u8>, bytes: &[u8]) {
    to.reserve(bytes.len());
    let (head, rest) = bytes.split_at((to.as_ptr_range().end.addr().wrapping_neg() % 64).min(bytes.len()));
    let (lines, tail) = rest.split_at(rest.len() / 64 * 64);
    to.extend_from_slice(head);
    #[cfg(target_arch = "x86_64")]
    // SAFETY: the room is reserved, and starts at a cache line if there are any to write. The fence completes the
    // writes before anything else can touch them. SSE2 is part of x86-64.
    unsafe {
        use std::arch::x86_64::*;
        let place = to.as_mut_ptr().add(to.len()).cast::<__m128i>();
        for (at, part) in lines.as_chunks::<16>().0.iter().enumerate() {
            _mm_stream_si128(place.add(at), _mm_loadu_si128(part.as_ptr().cast()));
        }
        _mm_sfence();
        to.set_len(to.len() + lines.len());
    }
    #[cfg(not(target_arch = "x86_64"))]
    to.extend_from_slice(lines);
    to.extend_from_slice(tail);
}

/// As `==`, but with no call for the lengths of most names.
#[inline(always)]
pub fn same_bytes(a: &[u8], b: &[u8]) -> bool {
    #[inline(always)]
    fn same_ends<const N: usize>(a: &[u8], b: &[u8]) -> bool {
        (a.first_chunk::<N>() == b.first_chunk()) & (a.last_chunk::<N>() == b.last_chunk())
    }
    a.len() == b.len()
        && match a.len() {
            8..16 => same_ends::<8>(a, b),
            16..32 => same_ends::<16>(a, b),
            32..=64 => same_ends::<32>(a, b),
            _ => a == b,
        }
}

/// A mask in which bit `i` says whether `lanes[i]` equals `wanted`.
#[inline(always)]
pub fn lanes_equal(lanes: &[u16; 8], wanted: u16) -> u8 {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: the unaligned load reads the 16 bytes of `lanes`; SSE2 is part of x86-64.
    unsafe {
        use std::arch::x86_64::*;
        let equal = _mm_cmpeq_epi16(_mm_loadu_si128(lanes.as_ptr().cast()), _mm_set1_epi16(wanted as i16));
        _mm_movemask_epi8(_mm_packs_epi16(equal, equal)) as u8
    }
    #[cfg(not(target_arch = "x86_64"))]
    lanes.iter().rev().fold(0, |mask, lane| mask << 1 | u8::from(*lane == wanted))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn appending_agrees_with_the_standard_library_at_every_size_and_alignment() {
        let bytes: Vec<u8> = (0..=255).cycle().take(300).collect();
        for (start, size) in (0..70).flat_map(|start| (0..300).map(move |size| (start, size))) {
            let (mut ours, body, used) = (vec![9; start], &bytes[..size], start % 5);
            append_uncached(&mut ours, body);
            append_after(&mut ours, (&[1, 2, 3, 4], used), body);
            append(&mut ours, body);
            assert_eq!(ours, [&vec![9; start], body, &[1, 2, 3, 4][..used], body, body].concat());
        }
    }

    #[test]
    fn any_changed_byte_is_noticed() {
        for size in 0..80 {
            let bytes = vec![7; size];
            assert!(same_bytes(&bytes, &bytes.clone()) && !same_bytes(&bytes, &vec![7; size + 1]));
            for at in 0..size {
                let mut changed = bytes.clone();
                changed[at] = 8;
                assert!(!same_bytes(&bytes, &changed), "byte {at} of {size}");
            }
        }
    }
}
