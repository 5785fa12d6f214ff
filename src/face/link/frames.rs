//! A buffer of encoded frames.

use std::ops::Range;

use super::fields::LpFields;

/// Frames, one after another.
#[derive(Default)]
pub(in crate::face) struct FrameBuffer {
    pub bytes: Vec<u8>,
    pub ranges: Vec<Range<usize>>,
}

impl FrameBuffer {
    pub fn push_encoded(&mut self, frame: &[u8]) {
        let start = self.bytes.len();
        self.bytes.extend_from_slice(frame);
        self.ranges.push(start..self.bytes.len());
    }

    #[inline]
    pub fn push(&mut self, fields: &LpFields<'_>) {
        let start = self.bytes.len();
        fields.encode(&mut self.bytes);
        self.ranges.push(start..self.bytes.len());
    }
}
