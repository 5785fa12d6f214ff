//! Straight-line readers for packets of the usual shape: known fields in order, one-byte types, and a name of under
//! 253 bytes without a digest. Each gives `None` for anything else, valid or not, and the full parser then decides.

use super::{Name, tlv};

/// The value of a leading element of this type, and what follows it. Lengths take one byte or three.
#[inline(always)]
pub fn field(bytes: &[u8], kind: u32) -> Option<(&[u8], &[u8])> {
    let (&[found, first], rest) = bytes.split_first_chunk()?;
    if u32::from(found) != kind {
        return None;
    }
    match first {
        ..0xFD => rest.split_at_checked(first.into()),
        0xFD => {
            let (length, rest) = rest.split_first_chunk()?;
            rest.split_at_checked(u16::from_be_bytes(*length).into())
        }
        _ => None,
    }
}

/// Takes a leading integer of this type from `bytes`, or gives `absent` if they start with something else.
#[inline(always)]
pub fn integer(bytes: &mut &[u8], kind: u32, absent: u64) -> Option<u64> {
    let Some((value, rest)) = field(bytes, kind) else { return Some(absent) };
    *bytes = rest;
    tlv::nni(value).ok()
}

/// Takes these exact bytes from the start of `bytes`, if they are there.
#[inline(always)]
pub fn skip<const N: usize>(bytes: &mut &[u8], start: [u8; N]) -> bool {
    match bytes.split_first_chunk() {
        Some((found, rest)) if *found == start => {
            *bytes = rest;
            true
        }
        _ => false,
    }
}

/// The name that starts a packet of this type, and the fields after it.
#[inline(always)]
pub fn packet(wire: &[u8], kind: u32) -> Option<(Name<'_>, &[u8])> {
    let (fields, []) = field(wire, kind)? else { return None };
    let (&[7, length @ 1..0xFD], rest) = fields.split_first_chunk()? else { return None };
    let (name, rest) = rest.split_at_checked(length.into())?;
    // A component with a long length would run past the end of so short a name.
    let mut at = 0;
    while at + 1 < name.len() && (3..0xFD).contains(&name[at]) {
        at += 2 + usize::from(name[at + 1]);
    }
    (at == name.len()).then_some((Name::trusted(name), rest))
}

/// Writes a one-byte type and a length under 65,536 at the start of `room`, and returns their size. It needs 4 bytes.
#[inline(always)]
pub fn put_header(room: &mut [u8], kind: u32, length: usize) -> usize {
    let (length, size) = if length < 0xFD { (length << 16, 2) } else { (0xFD << 16 | length, 4) };
    room[..4].copy_from_slice(&(kind << 24 | length as u32).to_be_bytes());
    size
}
