//! The frames that a call produced.

use std::ops::Range;

use crate::table::FaceId;
use crate::wire::{Name, tlv};

#[derive(Clone, Copy, Default)]
struct Span {
    face: FaceId,
    length: u32,
    start: usize,
}

/// Frames to send, in the order of the packets that caused them. Drain it and reuse it: it then stops allocating.
#[derive(Default)]
pub struct Outbox {
    bytes: Vec<u8>,
    spans: Vec<Span>,
    /// TLV elements of type `ENTERED` or `LEFT`, each holding a name.
    cache_changes: Vec<u8>,
}

const ENTERED: u32 = 1;
const LEFT: u32 = 2;

impl Outbox {
    /// How many frames there are.
    #[inline]
    pub fn len(&self) -> usize {
        self.spans.len()
    }

    /// Whether there are none.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.spans.is_empty()
    }

    /// Each frame, with the face to send it on.
    #[inline]
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (FaceId, &[u8])> {
        self.spans().map(|(face, range)| (face, &self.bytes[range]))
    }

    /// The frame at this position.
    #[inline]
    pub fn get(&self, position: usize) -> Option<(FaceId, &[u8])> {
        self.spans.get(position).map(|span| (span.face, &self.bytes[span.start..][..span.length as usize]))
    }

    /// Forgets the frames, and keeps the memory.
    #[inline]
    pub fn clear(&mut self) {
        self.bytes.clear();
        self.spans.clear();
        self.cache_changes.clear();
    }

    /// The one buffer that holds every frame.
    #[inline]
    pub(crate) fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// Where each frame is in [`bytes`](Self::bytes).
    #[inline]
    pub(crate) fn spans(&self) -> impl ExactSizeIterator<Item = (FaceId, Range<usize>)> {
        self.spans.iter().map(|span| (span.face, span.start..span.start + span.length as usize))
    }

    /// Adds the frame that `encode` appends.
    #[inline(always)]
    pub(super) fn push(&mut self, face: FaceId, encode: impl FnOnce(&mut Vec<u8>)) {
        let start = self.bytes.len();
        encode(&mut self.bytes);
        self.spans.push(Span { face, length: (self.bytes.len() - start) as u32, start });
    }

    /// Puts the frames from position `first` on in the order of `ranges`, which must cover them once.
    pub(super) fn reorder(&mut self, first: usize, ranges: &[Range<usize>]) {
        let end = self.spans.len();
        for position in ranges.iter().cloned().flatten() {
            self.spans.push(self.spans[position]);
        }
        self.spans.drain(first..end);
    }

    /// The names that entered (`true`) or left the cache, in order, if the rules ask for them.
    #[inline]
    pub(crate) fn cache_changes(&self) -> impl Iterator<Item = (Name<'_>, bool)> {
        tlv::elements(&self.cache_changes).flatten().map(|change| (Name::trusted(change.value), change.kind == ENTERED))
    }

    #[inline(never)]
    pub(super) fn log_cache_change(&mut self, name: Name<'_>, entered: bool) {
        tlv::put(&mut self.cache_changes, if entered { ENTERED } else { LEFT }, name.as_bytes());
    }
}
