//! Processor hints, vector instructions and copies for the hot path. Other processors get plain code.

const CACHE_LINE: usize = 64;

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

/// Starts loading every cache line of a value that is about to be used. It need not be valid.
#[inline(always)]
pub fn prefetch_whole<T>(value: *const T) {
    let start = value.cast::<u8>();
    for line in 0..size_of::<T>().div_ceil(CACHE_LINE) {
        prefetch(start.wrapping_add(line * CACHE_LINE));
    }
    prefetch(start.wrapping_add(size_of::<T>() - 1));
}

/// Starts loading these bytes.
#[inline]
pub fn prefetch_bytes(bytes: &[u8]) {
    each_line(bytes, prefetch);
}

/// Starts loading these bytes, which are about to be overwritten.
#[inline]
pub fn prefetch_bytes_to_write(bytes: &[u8]) {
    each_line(bytes, prefetch_to_write);
}

/// Visits the lines four at a time, which may go a little past the end but is easier to predict.
#[inline(always)]
fn each_line(bytes: &[u8], visit: impl Fn(*const u8)) {
    let mut line = bytes.as_ptr().map_addr(|address| address & !(CACHE_LINE - 1));
    while line < bytes.as_ptr_range().end {
        for _ in 0..4 {
            visit(line);
            line = line.wrapping_add(CACHE_LINE);
        }
    }
}

/// As `extend_from_slice`, but inlined, and with no call at all for a packet as short as most Interests.
#[inline(always)]
pub fn append(to: &mut Vec<u8>, bytes: &[u8]) {
    let size = bytes.len();
    to.reserve(size);
    // SAFETY: the writes cover the `size` spare bytes and no more. The reads stay within `bytes`, which cannot be part
    // of `to` while that is borrowed.
    unsafe {
        let (from, place) = (bytes.as_ptr(), to.as_mut_ptr().add(to.len()));
        if (32..=64).contains(&size) {
            place.copy_from_nonoverlapping(from, 32);
            place.add(size - 32).copy_from_nonoverlapping(from.add(size - 32), 32);
        } else {
            place.copy_from_nonoverlapping(from, size);
        }
        to.set_len(to.len() + size);
    }
}

/// As `copy_from_slice`, but whole cache lines go straight to memory, and are not first read from it.
#[inline(never)]
pub fn copy_uncached(to: &mut [u8], bytes: &[u8]) {
    assert_eq!(to.len(), bytes.len());
    let lines_start = (to.as_ptr().addr().wrapping_neg() % CACHE_LINE).min(bytes.len());
    let lines_end = lines_start + (bytes.len() - lines_start) / CACHE_LINE * CACHE_LINE;
    to[..lines_start].copy_from_slice(&bytes[..lines_start]);
    to[lines_end..].copy_from_slice(&bytes[lines_end..]);
    let (to, lines) = (&mut to[lines_start..lines_end], &bytes[lines_start..lines_end]);
    #[cfg(target_arch = "x86_64")]
    // SAFETY: `to` is as long as `lines`, and starts at a cache line unless it is empty. The fence completes the writes
    // before anything else can touch them. SSE2 is part of x86-64.
    unsafe {
        use std::arch::x86_64::*;
        let place = to.as_mut_ptr().cast::<__m128i>();
        for (at, part) in lines.as_chunks::<16>().0.iter().enumerate() {
            _mm_stream_si128(place.add(at), _mm_loadu_si128(part.as_ptr().cast()));
        }
        _mm_sfence();
    }
    #[cfg(not(target_arch = "x86_64"))]
    to.copy_from_slice(lines);
}

/// How many bytes the two have in common at their start.
#[inline]
pub fn common_prefix_len(a: &[u8], b: &[u8]) -> usize {
    let len = a.len().min(b.len());
    let Some(last_start) = len.checked_sub(16) else {
        return a.iter().zip(b).take_while(|(a, b)| a == b).count();
    };
    let mut start = 0;
    loop {
        // The last window overlaps the one before it.
        let (Some(a), Some(b)) = (a[start..].first_chunk(), b[start..].first_chunk()) else { return start };
        let differences = differing_bytes(a, b);
        if differences != 0 || start == last_start {
            return start + differences.trailing_zeros() as usize;
        }
        start = last_start.min(start + 16);
    }
}

/// A mask in which bit `i` says whether `a[i]` differs from `b[i]`.
#[inline(always)]
fn differing_bytes(a: &[u8; 16], b: &[u8; 16]) -> u16 {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: the unaligned loads read the 16 bytes of each array; SSE2 is part of x86-64.
    unsafe {
        use std::arch::x86_64::*;
        !_mm_movemask_epi8(_mm_cmpeq_epi8(_mm_loadu_si128(a.as_ptr().cast()), _mm_loadu_si128(b.as_ptr().cast())))
            as u16
    }
    #[cfg(not(target_arch = "x86_64"))]
    a.iter().zip(b).rev().fold(0, |mask, (a, b)| mask << 1 | u16::from(a != b))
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
            // The C library's comparison can take a hundred times longer on an empty slice, whose address is not mapped.
            0 => true,
            1..4 => (a[0] == b[0]) & (a[a.len() / 2] == b[a.len() / 2]) & (a.last() == b.last()),
            4..8 => same_ends::<4>(a, b),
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
    fn copying_agrees_with_the_standard_library_at_every_size_and_alignment() {
        let bytes: Vec<u8> = (0..=255).cycle().take(300).collect();
        for (start, size) in (0..70).flat_map(|start| (0..300).map(move |size| (start, size))) {
            let (mut ours, body) = (vec![9; start + size], &bytes[..size]);
            copy_uncached(&mut ours[start..], body);
            append(&mut ours, body);
            assert_eq!(ours, [&vec![9; start], body, body].concat());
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
                assert_eq!([common_prefix_len(&bytes, &changed), common_prefix_len(&bytes, &bytes[..at])], [at; 2]);
            }
        }
    }
}
