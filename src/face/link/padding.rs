//! Pads frames of nearly equal size to one size, so that GSO takes them as one run.
//!
//! Names differ by a few bytes, so even after [grouping](super::grouping) a burst of everyday traffic has almost as
//! many sizes as frames. The kernel's work for each run costs far more than the few bytes that join them.

use std::ops::Range;

use super::frames::FrameBuffer;
use crate::wire::{MAX_PADDING, padded_size, put_padded};

/// Frames in one run differ by at most this many bytes, or by this part of the longest.
const MIN_SPREAD: usize = 48;
const SPREAD_DIVISOR: usize = 8;
/// A stretch of frames is padded only if it would otherwise be at least this many runs.
const MIN_RUNS_SAVED: usize = 4;

/// Consecutive frames of nearly equal size.
struct Stretch {
    len: usize,
    /// The size to pad them to, if that is worth it.
    padded_size: Option<usize>,
}

/// The longest such stretch at the start of `frames`, which must not be empty.
#[inline]
fn first_stretch(frames: &[Range<usize>], max_size: usize) -> Stretch {
    let (mut shortest, mut longest, mut runs) = (frames[0].len(), frames[0].len(), 1);
    let mut len = 1;
    for pair in frames.windows(2) {
        let size = pair[1].len();
        if size != pair[0].len() {
            let allowed = (longest.max(size) / SPREAD_DIVISOR).clamp(MIN_SPREAD, MAX_PADDING - 16);
            if longest.max(size) - shortest.min(size) > allowed {
                break;
            }
            shortest = shortest.min(size);
            longest = longest.max(size);
            runs += 1;
        }
        len += 1;
    }
    Stretch { len, padded_size: Some(padded_size(longest)).filter(|size| runs >= MIN_RUNS_SAVED && *size <= max_size) }
}

/// If padding is worth it, moves `frames`, which are ranges of `bytes`, into `out` and returns `true`. No frame is made
/// longer than `max_size`.
pub(in crate::face) fn pad_runs(
    bytes: &[u8],
    frames: &mut Vec<Range<usize>>,
    max_size: usize,
    out: &mut FrameBuffer,
) -> bool {
    let stretches = || {
        let mut rest = &frames[..];
        std::iter::from_fn(move || {
            let stretch = (!rest.is_empty()).then(|| first_stretch(rest, max_size))?;
            let members;
            (members, rest) = rest.split_at(stretch.len);
            Some((members, stretch.padded_size))
        })
    };
    if frames.len() < MIN_RUNS_SAVED || stretches().all(|(_, padded_size)| padded_size.is_none()) {
        return false;
    }
    for (members, padded_size) in stretches() {
        for frame in members {
            let start = out.bytes.len();
            match padded_size {
                Some(size) => put_padded(&bytes[frame.clone()], size, &mut out.bytes),
                None => out.bytes.extend_from_slice(&bytes[frame.clone()]),
            }
            out.ranges.push(start..out.bytes.len());
        }
    }
    frames.clear();
    frames.append(&mut out.ranges);
    true
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::{DataBuilder, Headers, NameBuf};

    /// The frames' sizes after padding, less the size of one with no content.
    fn padded(content_sizes: &[usize], max_size: usize) -> Option<Vec<usize>> {
        let name: NameBuf = "/a".parse().unwrap();
        let encode = |size: usize, out: &mut FrameBuffer| {
            let mut frame = Vec::new();
            let data = DataBuilder::new(name.as_name(), &vec![0; 300 + size]).to_vec();
            Headers { pit_token: b"t", ..Headers::NONE }.encode(&data, &mut frame);
            out.push_encoded(&frame);
        };
        let (mut input, mut out, mut least) = (FrameBuffer::default(), FrameBuffer::default(), FrameBuffer::default());
        encode(0, &mut least);
        content_sizes.iter().for_each(|size| encode(*size, &mut input));
        pad_runs(&input.bytes, &mut input.ranges, least.bytes.len() + max_size, &mut out)
            .then(|| input.ranges.iter().map(|frame| frame.len() - least.bytes.len()).collect())
    }

    #[test]
    fn only_many_nearly_equal_sizes_are_padded_and_never_past_the_limit() {
        assert_eq!(padded(&[900, 40, 31, 30, 7, 7], 1000), Some(vec![900, 44, 44, 44, 44, 44]));
        assert_eq!(padded(&[40, 31, 30, 7, 7], 43), None);
        assert_eq!(padded(&[40, 40, 40, 30, 30, 30], 1000), None);
        assert_eq!(padded(&[600, 400, 200, 100, 0], 1000), None);
    }
}
