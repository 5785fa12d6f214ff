//! A list that never changes, and is copied quickly: every change to the FIB copies some hundreds of them.

use std::ops::Deref;

/// Up to `N` items lie inline, and `N` is below 256.
#[derive(Clone)]
pub enum InlineSlice<T: Copy, const N: usize> {
    Inline(u8, [T; N]),
    Boxed(Box<[T]>),
}

impl<T: Copy, const N: usize> InlineSlice<T, N> {
    pub fn new(items: &[T]) -> Self {
        match items.first().filter(|_| items.len() <= N) {
            Some(first) => Self::Inline(items.len() as u8, std::array::from_fn(|at| *items.get(at).unwrap_or(first))),
            None => Self::Boxed(items.into()),
        }
    }
}

impl<T: Copy, const N: usize> Deref for InlineSlice<T, N> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        match self {
            Self::Inline(length, items) => &items[..usize::from(*length)],
            Self::Boxed(items) => items,
        }
    }
}
