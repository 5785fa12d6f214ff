//! Making a frame longer with a header that every receiver skips, so that frames of different sizes become equal.

use super::{quick, tlv, types};

/// The last of the types that NDNLPv2 lets a receiver ignore, so it follows any tag.
const PADDING: u16 = 956;
/// The header's type and length, for a value of under 253 bytes.
const HEADER_SIZE: usize = 4;
/// A frame may be made longer by up to this much.
pub(crate) const MAX_PADDING: usize = HEADER_SIZE + 252;
/// A frame's own length takes two more bytes from 253 on, so these sizes cannot be reached from a smaller one.
const UNREACHABLE: std::ops::Range<usize> = 255..260;

/// The least size to which every frame of up to `longest` bytes can be padded.
pub(crate) fn padded_size(longest: usize) -> usize {
    let size = longest + HEADER_SIZE;
    if UNREACHABLE.contains(&size) { UNREACHABLE.end } else { size }
}

/// Appends `frame`, padded to a [`padded_size`]. A frame that has no link headers or no packet is appended as it is.
#[inline]
pub(crate) fn put_padded(frame: &[u8], size: usize, out: &mut Vec<u8>) {
    let value_size = size - if size < UNREACHABLE.start { 2 } else { 4 };
    let Some((headers, fragment)) = split_at_fragment(frame) else { return out.extend_from_slice(frame) };
    let Some(zeros @ ..0xFD) = value_size.checked_sub(headers.len() + HEADER_SIZE + fragment.len()) else {
        return out.extend_from_slice(frame);
    };
    let start = out.len();
    out.resize(start + size - fragment.len(), 0);
    let room = &mut out[start..];
    let headers_at = quick::put_header(room, types::LP_PACKET, value_size);
    let padding_at = headers_at + headers.len();
    room[headers_at..padding_at].copy_from_slice(headers);
    let [high, low] = PADDING.to_be_bytes();
    room[padding_at..][..HEADER_SIZE].copy_from_slice(&[0xFD, high, low, zeros as u8]);
    out.extend_from_slice(fragment);
}

/// A frame's headers, and its Fragment element.
#[inline]
fn split_at_fragment(frame: &[u8]) -> Option<(&[u8], &[u8])> {
    let fields = tlv::whole(frame, types::LP_PACKET).ok()?;
    let fragment = tlv::find(fields, types::FRAGMENT)?;
    Some(fields.split_at(tlv::offset(fields, fragment.wire)))
}

/// Passes padding, if that comes next.
#[inline(always)]
pub(super) fn skip_padding(reader: &mut quick::Reader<'_>) {
    let [high, low] = PADDING.to_be_bytes();
    reader.skip_short([0xFD, high, low]);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::{DataBuilder, Frame, Headers, NameBuf};

    #[test]
    fn a_padded_frame_has_the_size_asked_for_and_reads_as_before() {
        let name: NameBuf = "/a".parse().unwrap();
        let mut headers = Headers { pit_token: b"token", ..Headers::NONE };
        headers.tags.tsi = Some(1);
        for (content, shorter_by) in (100..300).flat_map(|content| (0..70).map(move |by| (content, by))) {
            let (mut frame, mut padded) = (Vec::new(), Vec::new());
            headers.encode(&DataBuilder::new(name.as_name(), &vec![7; content]).to_vec(), &mut frame);
            let size = padded_size(frame.len() + shorter_by);
            put_padded(&frame, size, &mut padded);
            let (before, mut quick, mut full) = (Frame::parse(&frame).unwrap(), Frame::IDLE, Frame::IDLE);
            assert!(padded.len() == size && quick.read_usual(&padded).is_some() && full.read_any(&padded).is_ok());
            assert!([quick, full].iter().all(|after| (after.headers, after.packet) == (before.headers, before.packet)));
        }
    }
}
