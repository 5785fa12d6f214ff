//! A queue of slots, any of which can leave in O(1).

/// Link 0 is both ends of the ring, and slot `n` has link `n + 1`, so no operation needs a special case.
#[derive(Clone, Copy, Default)]
struct Link {
    older: u32,
    newer: u32,
}

pub struct Queue {
    links: Vec<Link>,
}

impl Default for Queue {
    fn default() -> Self {
        Self { links: vec![Link::default()] }
    }
}

impl Queue {
    /// Adds a slot that is not in the queue, as its newest.
    #[inline(always)]
    pub fn push(&mut self, slot: u32) {
        let link = slot + 1;
        if link as usize >= self.links.len() {
            std::hint::cold_path();
            self.links.resize(link as usize + 1, Link::default());
        }
        let older = std::mem::replace(&mut self.links[0].older, link);
        self.links[older as usize].newer = link;
        self.links[link as usize] = Link { older, newer: 0 };
    }

    /// The slot must be in the queue.
    #[inline]
    pub fn remove(&mut self, slot: u32) {
        let Link { older, newer } = self.links[slot as usize + 1];
        self.links[older as usize].newer = newer;
        self.links[newer as usize].older = older;
    }

    #[inline]
    pub fn oldest(&self) -> Option<u32> {
        self.links[0].newer.checked_sub(1)
    }

    /// Fills `slots` from the oldest on, and returns how many there were.
    #[inline]
    pub fn copy_oldest(&self, slots: &mut [u32]) -> usize {
        let oldest_first =
            std::iter::successors(self.oldest(), |slot| self.links[*slot as usize + 1].newer.checked_sub(1));
        slots.iter_mut().zip(oldest_first).map(|(place, slot)| *place = slot).count()
    }
}
