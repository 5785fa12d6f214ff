//! Huge pages for large tables.
//!
//! A table that is read at random waits for the page tables on nearly every access, most of all in a virtual machine,
//! and a prefetch stalls for that too. Many systems give huge pages only to memory that asks for them.

use std::alloc::{self, Layout};
use std::ops::{Deref, DerefMut};
use std::ptr::NonNull;

/// On x86-64, and on Arm with 4 KiB pages.
pub(crate) const HUGE_PAGE: usize = 2 << 20;

/// Asks for huge pages for the parts of an allocation that are first written from now on.
pub(crate) fn prefer_huge_pages<T>(start: *const T, len: usize) {
    // SAFETY: the call takes an integer and only reads.
    let page_size = unsafe { libc::sysconf(libc::_SC_PAGESIZE) } as usize;
    // The advice must cover the allocator's header too. Otherwise its mapping is split, and can grow only by a copy.
    let header = start.addr() % page_size;
    let first_page = start.cast::<libc::c_void>().wrapping_byte_sub(header);
    // SAFETY: the advice changes no byte and no access right. A kernel without huge pages refuses it, which is harmless.
    unsafe {
        libc::madvise(first_page.cast_mut(), header + len * size_of::<T>(), libc::MADV_HUGEPAGE);
    }
}

/// As `Box<[T]>`, but in huge pages if it fills one.
pub(crate) struct HugeSlice<T: Copy> {
    start: NonNull<T>,
    len: usize,
}

// SAFETY: it owns its items, as a box does.
unsafe impl<T: Copy + Send> Send for HugeSlice<T> {}
// SAFETY: as above.
unsafe impl<T: Copy + Sync> Sync for HugeSlice<T> {}

impl<T: Copy> HugeSlice<T> {
    pub fn filled(item: T, len: usize) -> Self {
        let layout = Self::layout(len);
        assert!(layout.size() > 0);
        // SAFETY: the size is not zero.
        let start = NonNull::new(unsafe { alloc::alloc(layout) }.cast::<T>());
        let start = start.unwrap_or_else(|| alloc::handle_alloc_error(layout));
        if layout.size() >= HUGE_PAGE {
            prefer_huge_pages(start.as_ptr(), len);
        }
        for position in 0..len {
            // SAFETY: the allocation has room for `len` items.
            unsafe { start.add(position).write(item) };
        }
        Self { start, len }
    }

    fn layout(len: usize) -> Layout {
        let layout = Layout::array::<T>(len).expect("a table fits in memory");
        let alignment = if layout.size() >= HUGE_PAGE { HUGE_PAGE } else { 1 };
        layout.align_to(alignment).expect("a table fits in memory")
    }
}

impl<T: Copy> Drop for HugeSlice<T> {
    fn drop(&mut self) {
        // SAFETY: it was allocated with this layout, and items that are `Copy` need no dropping.
        unsafe { alloc::dealloc(self.start.as_ptr().cast(), Self::layout(self.len)) };
    }
}

impl<T: Copy> Clone for HugeSlice<T> {
    fn clone(&self) -> Self {
        let mut copy = Self::filled(self[0], self.len);
        copy.copy_from_slice(self);
        copy
    }
}

impl<T: Copy> Deref for HugeSlice<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        // SAFETY: all `len` items were written when it was made.
        unsafe { std::slice::from_raw_parts(self.start.as_ptr(), self.len) }
    }
}

impl<T: Copy> DerefMut for HugeSlice<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T] {
        // SAFETY: as above, and it is borrowed alone.
        unsafe { std::slice::from_raw_parts_mut(self.start.as_ptr(), self.len) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slice_is_filled_cloned_whole_and_aligned_once_it_fills_a_huge_page() {
        for len in [1, 1000, HUGE_PAGE / 8, HUGE_PAGE / 8 * 3 + 1] {
            let mut slice = HugeSlice::filled(7_u64, len);
            slice[len - 1] = 8;
            let copy = slice.clone();
            slice.fill(0);
            assert_eq!((copy.len(), copy.iter().sum::<u64>()), (len, 7 * len as u64 + 1));
            assert!(len * 8 < HUGE_PAGE || copy.as_ptr().addr() % HUGE_PAGE == 0);
        }
    }
}
