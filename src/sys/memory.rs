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

/// Calls `prefetch` for the cache lines of `len` bytes. It takes four at a time, which may go a little past the end
/// but is easier to predict.
#[inline(always)]
pub fn prefetch_range(start: *const u8, len: usize, prefetch: impl Fn(*const u8)) {
    let (mut line, end) = (start.map_addr(|address| address & !(CACHE_LINE - 1)), start.wrapping_add(len));
    while line < end {
        for _ in 0..4 {
            prefetch(line);
            line = line.wrapping_add(CACHE_LINE);
        }
    }
}

/// As `extend_from_slice`, but inlined, and with no call at all for a packet as short as most Interests.
#[inline(always)]
pub fn append(to: &mut Vec<u8>, bytes: &[u8]) {
    append_after::<0>(to, |_| 0, bytes);
}

/// Appends a header and then `body`. `write_header` gets `N` zero bytes, and returns how many of them it has used.
#[inline(always)]
pub fn append_after<const N: usize>(to: &mut Vec<u8>, write_header: impl FnOnce(&mut [u8; N]) -> usize, body: &[u8]) {
    let (start, size) = (to.len(), body.len());
    to.reserve(N + size);
    // SAFETY: the writes end within the `N + size` spare bytes, and cover the first `used + size` of them. The header's
    // room is initialised before it is lent. The reads stay within `body`, which cannot be part of `to` while that is
    // borrowed.
    unsafe {
        let room = to.as_mut_ptr().add(start);
        room.write_bytes(0, N);
        let used = write_header(&mut *room.cast()).min(N);
        let (from, place) = (body.as_ptr(), room.add(used));
        if (32..=64).contains(&size) {
            place.copy_from_nonoverlapping(from, 32);
            place.add(size - 32).copy_from_nonoverlapping(from.add(size - 32), 32);
        } else {
            place.copy_from_nonoverlapping(from, size);
        }
        to.set_len(start + used + size);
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
#[inline(always)]
pub fn common_prefix_len(a: &[u8], b: &[u8]) -> usize {
    let len = a.len().min(b.len());
    if !(16..=64).contains(&len) {
        return common_prefix_len_of_any(a, b);
    }
    // Four windows cover any such length without a branch. Those past the end move back and overlap the others.
    let mut differences = 0;
    for start in [0, 16, 32, 48] {
        let start = start.min(len - 16);
        // SAFETY: both have at least `len` bytes, and the window ends within those.
        differences |= u64::from(!unsafe { equal_bytes(a, b, start) }) << start;
    }
    len.min(differences.trailing_zeros() as usize)
}

#[inline(never)]
fn common_prefix_len_of_any(a: &[u8], b: &[u8]) -> usize {
    let len = a.len().min(b.len());
    if len < 16 {
        return a.iter().zip(b).take_while(|(a, b)| a == b).count();
    }
    let mut start = 0;
    loop {
        // SAFETY: both have at least `len` bytes, and `start` is at most `len - 16`.
        let equal = unsafe { equal_bytes(a, b, start) };
        if equal != u16::MAX || start == len - 16 {
            return start + equal.trailing_ones() as usize;
        }
        start = (start + 16).min(len - 16);
    }
}

/// A mask in which bit `i` says whether `a[start + i]` equals `b[start + i]`.
///
/// # Safety
/// Both must have 16 bytes from `start` on.
#[inline(always)]
unsafe fn equal_bytes(a: &[u8], b: &[u8], start: usize) -> u16 {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: the caller vouches for the bytes that the unaligned loads read; SSE2 is part of x86-64.
    unsafe {
        use std::arch::x86_64::*;
        let [a, b] = [a, b].map(|bytes| _mm_loadu_si128(bytes.as_ptr().add(start).cast()));
        _mm_movemask_epi8(_mm_cmpeq_epi8(a, b)) as u16
    }
    #[cfg(not(target_arch = "x86_64"))]
    a[start..start + 16].iter().zip(&b[start..start + 16]).rev().fold(0, |mask, (a, b)| mask << 1 | u16::from(a == b))
}

/// As `==`, but with no call for the lengths of most names.
#[inline(always)]
pub fn same_bytes(a: &[u8], b: &[u8]) -> bool {
    /// Compares the first and the last `T` of each.
    ///
    /// # Safety
    /// Both must have the same length, which is at least the size of `T`. Any bytes must be a valid `T`.
    #[inline(always)]
    unsafe fn same_ends<T: PartialEq>(a: &[u8], b: &[u8]) -> bool {
        // SAFETY: the caller vouches that there is a `T` at both offsets.
        let at = |bytes: &[u8], start: usize| unsafe { bytes.as_ptr().add(start).cast::<T>().read_unaligned() };
        let last = a.len() - size_of::<T>();
        (at(a, 0) == at(b, 0)) & (at(a, last) == at(b, last))
    }
    let len = a.len();
    if len != b.len() {
        return false;
    }
    // SAFETY: the lengths are equal, and each arm reads no more than its least length.
    unsafe {
        match len {
            32..=64 => {
                [0, 16, len - 32, len - 16].iter().fold(u16::MAX, |all, at| all & equal_bytes(a, b, *at)) == u16::MAX
            }
            16..32 => equal_bytes(a, b, 0) & equal_bytes(a, b, len - 16) == u16::MAX,
            8..16 => same_ends::<u64>(a, b),
            4..8 => same_ends::<u32>(a, b),
            // The C library's comparison can take a hundred times longer on an empty slice, whose address is not mapped.
            0 => true,
            _ => a == b,
        }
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
            append_after::<4>(&mut ours, |_| start % 5, body);
            assert_eq!(ours, [&vec![9; start], body, body, &[0; 4][..start % 5], body].concat());
        }
    }

    #[test]
    fn any_changed_byte_is_noticed() {
        for size in 0..100 {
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
