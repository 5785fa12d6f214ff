//! The bytes of cached packets, in one dense array for each size class.
//!
//! A general allocator cannot give back the pages between the packets that survive, so a shift from small packets to
//! large ones would double the memory. Here the last buffers of a class move into its gaps, and its array shrinks.

use crate::sys::memory::copy_uncached;
use crate::table::free_list::{FreeList, Move};
use crate::table::trimmed_vec::TrimmedVec;

/// Classes are this far apart up to `LINEAR_UP_TO` bytes. From there on, each doubling has `CLASSES_PER_DOUBLING`.
const LINEAR_STEP: usize = 16;
const CLASSES_PER_DOUBLING: usize = 16;
const LINEAR_UP_TO: usize = LINEAR_STEP * CLASSES_PER_DOUBLING;
/// Gaps of this size in a class are not worth closing.
const TOLERATED_GAP_BYTES: usize = 4096;
/// From this size on, a packet is written straight to memory, and leaves the processor's caches to the sockets.
pub const UNCACHED_FROM: usize = 4096;

/// Where one packet is.
#[derive(Clone, Copy, Default)]
#[repr(C, packed(2))]
pub struct Buffer {
    position: u32,
    len: u16,
    class: u8,
}

impl Buffer {
    #[inline]
    pub fn len(self) -> usize {
        self.len.into()
    }

    pub fn move_to(&mut self, position: u32) {
        self.position = position;
    }
}

#[derive(Default)]
struct SizeClass {
    buffer_size: usize,
    bytes: TrimmedVec<u8>,
    /// For each buffer, the slot of the entry that refers to it.
    owners: TrimmedVec<u32>,
    free: FreeList,
    tolerated_gaps: usize,
}

#[derive(Default)]
pub struct Buffers {
    /// Up to the largest class that has been used.
    classes: Vec<SizeClass>,
    /// A bit for each class that has too many gaps.
    fragmented: u128,
    memory: usize,
}

/// The class for a packet of 1 byte or more.
#[inline]
fn class_of(packet_size: usize) -> usize {
    let last_byte = packet_size - 1;
    let doublings = (last_byte | LINEAR_UP_TO).ilog2() - LINEAR_UP_TO.ilog2();
    doublings as usize * CLASSES_PER_DOUBLING + (last_byte >> doublings) / LINEAR_STEP
}

fn buffer_size(class: usize) -> usize {
    let doublings = (class / CLASSES_PER_DOUBLING).saturating_sub(1);
    ((class - doublings * CLASSES_PER_DOUBLING + 1) * LINEAR_STEP) << doublings
}

impl Buffers {
    /// The largest packet that it can hold.
    pub const MAX_PACKET_SIZE: usize = 16 << 10;

    /// The memory of the buffers in use.
    pub fn memory(&self) -> usize {
        self.memory
    }

    #[inline]
    pub fn get(&self, buffer: Buffer) -> &[u8] {
        let class = &self.classes[usize::from(buffer.class)];
        &class.bytes[buffer.position as usize * class.buffer_size..][..buffer.len()]
    }

    /// Where a buffer starts, for prefetching. The buffer may have been freed.
    #[inline(always)]
    pub fn address(&self, buffer: Buffer) -> *const u8 {
        let Some(class) = self.classes.get(usize::from(buffer.class)) else { return std::ptr::null() };
        class.bytes.as_ptr().wrapping_add(buffer.position as usize * class.buffer_size)
    }

    #[inline]
    pub fn insert(&mut self, owner: u32, packet: &[u8]) -> Buffer {
        let number = class_of(packet.len());
        if number >= self.classes.len() {
            self.add_classes_up_to(number);
        }
        let class = &mut self.classes[number];
        let position = class.free.pop().unwrap_or_else(|| class.add_buffer());
        class.owners[position as usize] = owner;
        class.write(position, packet);
        self.memory += class.buffer_size + size_of::<u32>();
        Buffer { position, len: packet.len() as u16, class: number as u8 }
    }

    /// Gives an owner another packet, in the same buffer if that has the right size.
    #[inline(always)]
    pub fn replace(&mut self, owner: u32, old: Buffer, packet: &[u8]) -> Buffer {
        if packet.len() != old.len() && class_of(packet.len()) != usize::from(old.class) {
            self.remove(old);
            return self.insert(owner, packet);
        }
        self.classes[usize::from(old.class)].write(old.position, packet);
        Buffer { len: packet.len() as u16, ..old }
    }

    #[cold]
    fn add_classes_up_to(&mut self, last: usize) {
        let sizes = (self.classes.len()..=last).map(buffer_size);
        self.classes.extend(sizes.map(|buffer_size| SizeClass {
            buffer_size,
            tolerated_gaps: TOLERATED_GAP_BYTES / buffer_size,
            ..SizeClass::default()
        }));
    }

    #[inline]
    pub fn remove(&mut self, buffer: Buffer) {
        let class = &mut self.classes[usize::from(buffer.class)];
        class.free.push(buffer.position);
        if class.needs_compaction() {
            std::hint::cold_path();
            self.fragmented |= 1 << buffer.class;
        }
        self.memory -= class.buffer_size + size_of::<u32>();
    }

    pub fn set_owner(&mut self, buffer: Buffer, owner: u32) {
        self.classes[usize::from(buffer.class)].owners[buffer.position as usize] = owner;
    }

    #[inline]
    pub fn needs_compaction(&self) -> bool {
        self.fragmented != 0
    }

    /// Closes the gaps of the classes that have too many. `moved` is told each owner whose buffer has a new position.
    pub fn compact(&mut self, mut moved: impl FnMut(u32, u32)) {
        while self.fragmented != 0 {
            let class = &mut self.classes[self.fragmented.trailing_zeros() as usize];
            self.fragmented &= self.fragmented - 1;
            // A new packet may have filled the gap meanwhile.
            if !class.needs_compaction() {
                continue;
            }
            let size = class.buffer_size;
            let compaction = class.free.compact(class.owners.len());
            for Move { from, to } in compaction.moves {
                let start = from as usize * size;
                class.bytes.copy_within(start..start + size, to as usize * size);
                class.owners[to as usize] = class.owners[from as usize];
                moved(class.owners[to as usize], to);
            }
            class.owners.truncate(compaction.len);
            class.bytes.truncate(compaction.len * size);
        }
    }
}

impl SizeClass {
    #[inline(always)]
    fn write(&mut self, position: u32, packet: &[u8]) {
        let place = &mut self.bytes[position as usize * self.buffer_size..][..packet.len()];
        if packet.len() < UNCACHED_FROM {
            place.copy_from_slice(packet);
        } else {
            copy_uncached(place, packet);
        }
    }

    #[inline]
    fn needs_compaction(&self) -> bool {
        self.free.needs_compaction(self.owners.len(), self.tolerated_gaps)
    }

    #[inline(never)]
    fn add_buffer(&mut self) -> u32 {
        self.owners.push(0);
        self.bytes.extend_to(self.owners.len() * self.buffer_size, 0);
        self.owners.len() as u32 - 1
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_size_has_the_smallest_class_that_holds_it_and_wastes_a_sixteenth_at_most() {
        for size in 1..=Buffers::MAX_PACKET_SIZE {
            let class = class_of(size);
            assert!(class < u128::BITS as usize && size <= buffer_size(class), "{size}");
            assert!(class == 0 || buffer_size(class - 1) < size, "{size}");
            assert!(buffer_size(class) - size < LINEAR_STEP.max(size / 16 + 1), "{size}");
        }
    }
}
