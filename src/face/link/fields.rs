//! A frame as the link service sees it: its own headers, and the packet's headers as opaque bytes.

use crate::wire::{WireError, tlv, types};

/// The encoded size of an Ack or a TxSequence.
pub(super) const ACK_SIZE: usize = tlv::size(types::ACK, 8);
pub(super) const SEQUENCE_SIZE: usize = tlv::size(types::SEQUENCE, 8);

/// An Ack header.
#[inline]
pub(super) fn encode_ack(tx_sequence: u64) -> [u8; ACK_SIZE] {
    encode_long_field(types::ACK, tx_sequence)
}

/// A header with a type of three bytes and a value of eight.
#[inline]
fn encode_long_field(kind: u32, value: u64) -> [u8; ACK_SIZE] {
    let mut field = [0; ACK_SIZE];
    field[..4].copy_from_slice(&[0xFD, (kind >> 8) as u8, kind as u8, 8]);
    field[4..].copy_from_slice(&value.to_be_bytes());
    field
}

/// The fields are in wire order. Slices of headers hold whole elements.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::face) struct LpFields<'a> {
    pub sequence: Option<u64>,
    /// FragIndex and FragCount.
    pub index: u64,
    pub count: u64,
    /// Write a FragCount that would fit one byte in two, which makes the frame one byte longer.
    pub has_wide_count: bool,
    /// The packet's headers that come before the CongestionMark, such as its PIT token.
    pub early_headers: &'a [u8],
    pub mark: &'a [u8],
    pub acks: &'a [u8],
    pub tx_sequence: Option<u64>,
    /// The packet's headers that come after the TxSequence, such as its tags.
    pub late_headers: &'a [u8],
    /// Empty in an idle frame.
    pub payload: &'a [u8],
}

impl<'a> LpFields<'a> {
    pub const IDLE: LpFields<'static> = LpFields {
        sequence: None,
        index: 0,
        count: 1,
        has_wide_count: false,
        early_headers: &[],
        mark: &[],
        acks: &[],
        tx_sequence: None,
        late_headers: &[],
        payload: &[],
    };

    /// Whether the frame starts with a Sequence, as every fragment does.
    #[inline]
    pub fn has_sequence(frame: &[u8]) -> bool {
        const LP_PACKET: u8 = types::LP_PACKET as u8;
        const SEQUENCE: u8 = types::SEQUENCE as u8;
        match frame {
            [LP_PACKET, 0..=0xFC, first, ..] | [LP_PACKET, 0xFD, _, _, first, ..] => *first == SEQUENCE,
            _ => false,
        }
    }

    pub fn is_fragment(&self) -> bool {
        self.index != 0 || self.count != 1
    }

    /// The Sequence of the packet's first fragment.
    pub fn first_sequence(&self) -> Option<u64> {
        Some(self.sequence?.wrapping_sub(self.index))
    }

    #[inline]
    pub fn parse(frame: &'a [u8]) -> Result<Self, WireError> {
        let mut fields: Self = LpFields::IDLE;
        if frame.first() != Some(&(types::LP_PACKET as u8)) {
            return Ok(Self { payload: frame, ..fields });
        }
        let mut previous = 0;
        let mut rest = tlv::whole(frame, types::LP_PACKET)?;
        while !rest.is_empty() {
            let (element, after) = tlv::split(rest)?;
            let tlv::Element { kind, value, wire } = element;
            rest = after;
            if kind == types::FRAGMENT && rest.is_empty() && !value.is_empty() {
                fields.payload = value;
                break;
            }
            if kind <= previous && (kind, previous) != (types::ACK, types::ACK) {
                return Err(WireError::Unexpected(kind));
            }
            previous = kind;
            let number = || value.try_into().map(u64::from_be_bytes).map_err(|_| WireError::BadValue(kind));
            // Headers come in order of type, so a group's slice can simply be extended to the end of this one.
            let end = tlv::offset(frame, wire) + wire.len();
            let grow = |group: &mut &'a [u8]| *group = &frame[end - wire.len() - group.len()..end];
            match kind {
                types::SEQUENCE => fields.sequence = Some(number()?),
                types::FRAG_INDEX => fields.index = element.nni()?,
                types::FRAG_COUNT => fields.count = element.nni()?,
                types::PIT_TOKEN..types::CONGESTION_MARK => grow(&mut fields.early_headers),
                types::CONGESTION_MARK => fields.mark = wire,
                types::ACK => {
                    number()?;
                    grow(&mut fields.acks);
                }
                types::TX_SEQUENCE => fields.tx_sequence = Some(number()?),
                types::NON_DISCOVERY.. => grow(&mut fields.late_headers),
                _ => return Err(WireError::Unexpected(kind)),
            }
        }
        Ok(fields)
    }

    #[inline]
    pub fn acks(&self) -> impl Iterator<Item = u64> {
        tlv::elements(self.acks).flatten().filter_map(|ack| ack.nni().ok())
    }

    /// The packet, if the frame is whole and has no header that the forwarder needs.
    #[inline]
    pub fn bare_packet(&self) -> Option<&'a [u8]> {
        let is_nested = self.payload.first() == Some(&(types::LP_PACKET as u8));
        let is_bare = !self.is_fragment() && self.packet_headers_size() == 0 && !self.payload.is_empty();
        if is_bare && !is_nested { Some(self.payload) } else { None }
    }

    /// The size of the headers that belong to the packet and not to the link.
    pub fn packet_headers_size(&self) -> usize {
        self.early_headers.len() + self.mark.len() + self.late_headers.len()
    }

    #[inline]
    fn headers_size(&self) -> usize {
        let mut size = self.acks.len() + self.packet_headers_size();
        if self.sequence.is_some() {
            size += SEQUENCE_SIZE;
        }
        if self.count > 1 {
            let count_size = if self.has_wide_count { 2 } else { tlv::nni_size(self.count) };
            size += tlv::size(types::FRAG_INDEX, tlv::nni_size(self.index)) + tlv::size(types::FRAG_COUNT, count_size);
        }
        if self.tx_sequence.is_some() {
            size += ACK_SIZE;
        }
        size
    }

    #[inline]
    fn value_size(&self) -> usize {
        self.headers_size() + if self.payload.is_empty() { 0 } else { tlv::size(types::FRAGMENT, self.payload.len()) }
    }

    fn is_bare(&self) -> bool {
        self.headers_size() == 0 && !self.payload.is_empty()
    }

    /// The length of what `encode` appends.
    #[inline]
    pub fn size(&self) -> usize {
        if self.is_bare() { self.payload.len() } else { tlv::size(types::LP_PACKET, self.value_size()) }
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        if self.is_bare() {
            out.extend_from_slice(self.payload);
            return;
        }
        tlv::put_header(out, types::LP_PACKET, self.value_size());
        if let Some(sequence) = self.sequence {
            out.extend_from_slice(&[types::SEQUENCE as u8, 8]);
            out.extend_from_slice(&sequence.to_be_bytes());
        }
        if self.count > 1 {
            tlv::put_nni(out, types::FRAG_INDEX, self.index);
            if self.has_wide_count {
                tlv::put(out, types::FRAG_COUNT, &(self.count as u16).to_be_bytes());
            } else {
                tlv::put_nni(out, types::FRAG_COUNT, self.count);
            }
        }
        put_headers(out, self.early_headers);
        put_headers(out, self.mark);
        put_headers(out, self.acks);
        if let Some(tx_sequence) = self.tx_sequence {
            out.extend_from_slice(&encode_long_field(types::TX_SEQUENCE, tx_sequence));
        }
        put_headers(out, self.late_headers);
        if !self.payload.is_empty() {
            tlv::put(out, types::FRAGMENT, self.payload);
        }
    }
}

/// Most groups of headers are empty, and the test is much cheaper than a call to copy nothing.
#[inline]
fn put_headers(out: &mut Vec<u8>, headers: &[u8]) {
    if !headers.is_empty() {
        out.extend_from_slice(headers);
    }
}
