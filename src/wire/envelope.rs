//! What goes before a packet whose only link headers are the usual tags.

use super::{UsualTags, types};

/// The start of a frame, up to its packet. Packets of one flow mostly have the same, so it pays to keep the last.
#[derive(Clone, Copy, Default)]
pub(crate) struct Envelope {
    bytes: [u8; 32],
    size: usize,
    /// The tags and the packet size that it was made for.
    key: u64,
}

impl Envelope {
    /// Makes it the envelope for these tags around a packet that fits a frame. With no tags it is empty.
    #[inline(always)]
    pub fn fit(&mut self, tags: UsualTags, packet_size: usize) -> &Self {
        let key = tags.key() << 32 | packet_size as u64;
        if key != self.key {
            self.key = key;
            self.write(tags, packet_size);
        }
        self
    }

    /// Its bytes, with litter after them, and how many they are.
    #[inline(always)]
    pub fn padded(&self) -> (&[u8; 32], usize) {
        (&self.bytes, self.size)
    }

    #[inline(never)]
    fn write(&mut self, tags: UsualTags, packet_size: usize) {
        let [tsi, tsb, distance] = tags.words();
        let tags_size = tsi.1 + tsb.1 + distance.1;
        self.size = 0;
        if tags_size != 0 {
            let fragment = header(types::FRAGMENT, packet_size);
            for (word, size) in
                [header(types::LP_PACKET, tags_size + fragment.1 + packet_size), tsi, tsb, distance, fragment]
            {
                self.bytes[self.size..][..8].copy_from_slice(&word.to_be_bytes());
                self.size += size;
            }
        }
    }
}

/// A type and a length in the top bytes of a word, and how many bytes they take.
#[inline(always)]
fn header(kind: u32, length: usize) -> (u64, usize) {
    match length as u64 {
        short @ ..0xFD => (u64::from(kind) << 56 | short << 48, 2),
        long => (u64::from(kind) << 56 | 0xFD << 48 | long << 32, 4),
    }
}
