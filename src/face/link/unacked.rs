//! The frames that a reliable link has sent and may have to send again.
//!
//! TxSequences are consecutive, so the frames form a queue that an Ack indexes directly. Their bytes lie back to back
//! in one buffer, and steady traffic allocates nothing.

use std::collections::VecDeque;

use crate::pipeline::Time;

#[derive(Clone, Copy)]
pub(super) struct UnackedFrame {
    pub sent_at: Time,
    pub retransmissions: u8,
    /// The Sequence of the first fragment, if the frame is one of several.
    pub packet: Option<u64>,
}

struct Entry {
    /// `None` once it has been acknowledged or abandoned.
    frame: Option<UnackedFrame>,
    length: usize,
}

#[derive(Default)]
pub(super) struct UnackedFrames {
    /// From the oldest frame that is still unacknowledged on.
    entries: VecDeque<Entry>,
    /// The TxSequence of the first entry.
    first: u64,
    bytes: Vec<u8>,
    /// Where the first entry's bytes start.
    start: usize,
}

impl UnackedFrames {
    pub fn new(first_tx_sequence: u64) -> Self {
        Self { first: first_tx_sequence, ..Self::default() }
    }

    pub fn next_tx_sequence(&self) -> u64 {
        self.first + self.entries.len() as u64
    }

    /// The memory in use, which includes acknowledged frames that are newer than the oldest unacknowledged one.
    pub fn size(&self) -> usize {
        self.bytes.len() - self.start + self.entries.len() * size_of::<Entry>()
    }

    /// Keeps a copy of the frame that has just been sent with the next TxSequence.
    #[inline]
    pub fn push(&mut self, frame: UnackedFrame, bytes: &[u8]) {
        // The freed part is reclaimed once it is the larger, so each byte is moved at most once on average.
        if self.start > self.bytes.len() / 2 && self.bytes.len() + bytes.len() > self.bytes.capacity() {
            self.bytes.drain(..self.start);
            self.start = 0;
        }
        self.bytes.extend_from_slice(bytes);
        self.entries.push_back(Entry { frame: Some(frame), length: bytes.len() });
    }

    /// The oldest frame, with its TxSequence.
    pub fn oldest(&self) -> Option<(u64, UnackedFrame)> {
        Some((self.first, self.entries.front()?.frame?))
    }

    pub fn oldest_bytes(&self) -> &[u8] {
        let length = self.entries.front().map_or(0, |entry| entry.length);
        &self.bytes[self.start..][..length]
    }

    #[inline]
    pub fn remove(&mut self, tx_sequence: u64) -> Option<UnackedFrame> {
        let index = usize::try_from(tx_sequence.checked_sub(self.first)?).ok()?;
        let frame = self.entries.get_mut(index)?.frame.take();
        self.trim();
        frame
    }

    /// Removes every fragment of a packet, and returns their number.
    pub fn remove_packet(&mut self, packet: u64) -> usize {
        let is_of_packet = |frame: &mut UnackedFrame| frame.packet == Some(packet);
        let removed = self.entries.iter_mut().filter_map(|entry| entry.frame.take_if(is_of_packet)).count();
        self.trim();
        removed
    }

    #[inline]
    fn trim(&mut self) {
        while let Some(entry) = self.entries.pop_front_if(|entry| entry.frame.is_none()) {
            self.first += 1;
            self.start += entry.length;
        }
        if self.entries.is_empty() {
            self.bytes.clear();
            self.start = 0;
        }
    }
}
