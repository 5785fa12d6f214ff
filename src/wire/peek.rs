//! Finding a frame's name without checking the frame, to tell which shard must handle it.

use super::{Component, Name, tlv, types};

/// For a valid frame, this is what parsing it would find.
pub(crate) struct Peeked<'a> {
    /// Less an Interest's implicit digest. It is unchecked, and good only for hashing.
    pub name: Name<'a>,
    pub is_data: bool,
    /// `false` means that the packet does not have `CanBePrefix`.
    pub may_be_prefix: bool,
}

/// Returns `None` if the frame has no packet.
#[inline]
pub(crate) fn peek(frame: &[u8]) -> Option<Peeked<'_>> {
    let (mut packet, _) = tlv::split(frame).ok()?;
    if packet.kind == types::LP_PACKET {
        let mut fields = packet.value;
        while packet.kind != types::FRAGMENT {
            (packet, fields) = tlv::split(fields).ok()?;
        }
        (packet, _) = tlv::split(packet.value).ok()?;
    }
    let (name, rest) = tlv::split(packet.value).ok()?;
    if packet.kind == types::DATA {
        return Some(Peeked { name: Name::trusted(name.value), is_data: true, may_be_prefix: false });
    }
    // `CanBePrefix` is not valid after either of these.
    let next_kind = rest.first().copied().map(u32::from);
    let may_be_prefix = !matches!(next_kind, Some(types::MUST_BE_FRESH | types::NONCE));
    Some(Peeked { name: without_digest(name.value), is_data: false, may_be_prefix })
}

/// The name in a frame that does not parse, if that much of it is whole. What follows the name may be cut off.
pub(crate) fn salvage_name(frame: &[u8]) -> Option<Name<'_>> {
    let (mut kind, _, mut value) = tlv::split_header(frame).ok()?;
    if kind == types::LP_PACKET {
        while tlv::split_header(value).ok()?.0 != types::FRAGMENT {
            value = tlv::split(value).ok()?.1;
        }
        (kind, _, value) = tlv::split_header(tlv::split_header(value).ok()?.2).ok()?;
    }
    let (name, _) = tlv::split(value).ok()?;
    if name.kind != types::NAME || ![types::INTEREST, types::DATA].contains(&kind) {
        return None;
    }
    Name::parse(name.value).ok()
}

#[inline]
fn without_digest(name: &[u8]) -> Name<'_> {
    const DIGEST_LEN: u8 = 32;
    // Only a name that may end in 32 bytes of value needs to be walked.
    if let Some([DIGEST_LEN, ..]) = name.last_chunk::<{ DIGEST_LEN as usize + 1 }>()
        && let Ok((_, shape)) = Name::parse_shape(name)
        && shape.last_kind == Component::IMPLICIT_DIGEST
    {
        return Name::trusted(&name[..shape.last_at as usize]);
    }
    Name::trusted(name)
}
