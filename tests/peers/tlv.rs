//! Just enough TLV to read and write the link frames that the library does not: fragments, and broken ones.

pub const INTEREST: u16 = 5;
pub const FRAGMENT: u16 = 80;
pub const SEQUENCE: u16 = 81;
pub const FRAG_INDEX: u16 = 82;
pub const FRAG_COUNT: u16 = 83;
pub const PIT_TOKEN: u16 = 98;
pub const LP_PACKET: u16 = 100;
pub const NACK: u16 = 800;

fn number(bytes: &[u8]) -> Option<(u16, &[u8])> {
    match bytes {
        [0xFD, high, low, rest @ ..] => Some((u16::from_be_bytes([*high, *low]), rest)),
        [byte, rest @ ..] => Some(((*byte).into(), rest)),
        [] => None,
    }
}

/// The value of the first element of this type.
pub fn find(mut elements: &[u8], wanted: u16) -> Option<&[u8]> {
    loop {
        let (kind, rest) = number(elements)?;
        let (length, rest) = number(rest)?;
        let value;
        (value, elements) = rest.split_at_checked(length.into())?;
        if kind == wanted {
            return Some(value);
        }
    }
}

pub fn element(kind: u16, value: &[u8]) -> Vec<u8> {
    let encode = |number: u16| match number.to_be_bytes() {
        [0, low @ ..0xFD] => vec![low],
        [high, low] => vec![0xFD, high, low],
    };
    [encode(kind), encode(value.len() as u16), value.to_vec()].concat()
}

/// An LpPacket with these fields.
pub fn frame(fields: &[(u16, &[u8])]) -> Vec<u8> {
    element(LP_PACKET, &fields.iter().flat_map(|(kind, value)| element(*kind, value)).collect::<Vec<_>>())
}
