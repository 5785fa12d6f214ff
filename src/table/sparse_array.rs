//! An array of fixed length that takes memory only as its items are written.
//!
//! It is cut into segments. Each starts as a short list of the items written, and becomes a plain array when that list
//! is an eighth as long as the segment. So no write has to allocate more than one segment.

use crate::sys::memory::prefetch;

const SEGMENT_LEN: usize = 1024;
const DENSE_DIVISOR: usize = 8;

struct Segment<T> {
    items: Vec<T>,
    /// While the segment is a list, the position of each item, in rising order.
    positions: Option<Vec<u16>>,
}

pub struct SparseArray<T> {
    segments: Box<[Segment<T>]>,
    len: usize,
    /// How many items there is room for in all segments.
    allocated: usize,
}

impl<T: Clone + Default> SparseArray<T> {
    pub fn new(len: usize) -> Self {
        let empty = |_| Segment { items: Vec::new(), positions: Some(Vec::new()) };
        Self { segments: (0..len.div_ceil(SEGMENT_LEN)).map(empty).collect(), len, allocated: 0 }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn memory(&self) -> usize {
        size_of_val(&*self.segments) + self.allocated * size_of::<T>()
    }

    #[inline]
    pub fn prefetch(&self, position: usize) {
        prefetch(self.segments[position / SEGMENT_LEN].items.as_ptr().wrapping_add(position % SEGMENT_LEN));
    }

    /// `None` stands for an item that was never written.
    #[inline]
    pub fn get(&self, position: usize) -> Option<&T> {
        let segment = &self.segments[position / SEGMENT_LEN];
        let within = position % SEGMENT_LEN;
        match &segment.positions {
            None => segment.items.get(within),
            Some(positions) => segment.items.get(positions.binary_search(&(within as u16)).ok()?),
        }
    }

    #[inline]
    pub fn get_or_default(&mut self, position: usize) -> &mut T {
        let (number, mut within) = (position / SEGMENT_LEN, position % SEGMENT_LEN);
        if self.segments[number].positions.is_some() {
            within = self.list(number, within);
        }
        &mut self.segments[number].items[within]
    }

    /// Makes sure that a segment which is a list has this item, and returns where in its `items` that is.
    #[inline(never)]
    fn list(&mut self, number: usize, within: usize) -> usize {
        let segment = &mut self.segments[number];
        let Some(positions) = &mut segment.positions else { return within };
        let mut place = match positions.binary_search(&(within as u16)) {
            Ok(place) => return place,
            Err(place) => place,
        };
        self.allocated -= segment.items.capacity();
        let segment_len = SEGMENT_LEN.min(self.len - number * SEGMENT_LEN);
        if positions.len() < segment_len / DENSE_DIVISOR {
            positions.insert(place, within as u16);
            segment.items.insert(place, T::default());
        } else {
            let listed = std::mem::replace(&mut segment.items, vec![T::default(); segment_len]);
            for (position, item) in positions.iter().zip(listed) {
                segment.items[usize::from(*position)] = item;
            }
            segment.positions = None;
            place = within;
        }
        self.allocated += segment.items.capacity();
        place
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::table::Random;

    #[test]
    fn it_holds_what_a_plain_array_would_while_its_segments_turn_dense() {
        let (mut sparse, mut plain) = (SparseArray::<u32>::new(2500), [0; 2500]);
        let mut random = Random::new(1, "test", 0);
        for _ in 0..2000 {
            let [written, read] = [(); 2].map(|()| random.below(plain.len()));
            *sparse.get_or_default(written) += 1;
            plain[written] += 1;
            assert_eq!(sparse.get(read).copied().unwrap_or(0), plain[read]);
        }
        assert!((0..2500).all(|position| sparse.get(position) == Some(&plain[position])));
    }
}
