//! Processor hints and vector instructions for the tables. Other processors get plain code.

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
