//! A frame as the link service sees it: its own headers, and the packet's headers as opaque bytes.

use crate::wire::{WireError, tlv, types};

/// The encoded size of an Ack or a TxSequence.
pub(super) const ACK_SIZE: usize = tlv::size(types::ACK, 8);
pub(super) const SEQUENCE_SIZE: usize = tlv::size(types::SEQUENCE, 8);

/// The fields are in wire order. Slices of headers hold whole elements.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::face) struct Parts<'a> {
    pub sequence: Option<u64>,
    pub index: u64,
    pub count: u64,
    pub early_headers: &'a [u8],
    pub mark: &'a [u8],
    pub acks: &'a [u8],
    pub tx_sequence: Option<u64>,
    pub late_headers: &'a [u8],
    /// Empty in an idle frame.
    pub payload: &'a [u8],
}

impl<'a> Parts<'a> {
    pub const IDLE: Parts<'static> = Parts {
        sequence: None,
        index: 0,
        count: 1,
        early_headers: &[],
        mark: &[],
        acks: &[],
        tx_sequence: None,
        late_headers: &[],
        payload: &[],
    };

    /// Whether the frame starts with a Sequence, as every fragment does.
    #[inline(always)]
    pub fn has_sequence(frame: &[u8]) -> bool {
        const LP_PACKET: u8 = types::LP_PACKET as u8;
        const SEQUENCE: u8 = types::SEQUENCE as u8;
        match frame {
            [LP_PACKET, 0..=0xFC, first, ..] | [LP_PACKET, 0xFD, _, _, first, ..] => *first == SEQUENCE,
            _ => false,
        }
    }

    pub fn parse(frame: &'a [u8]) -> Result<Self, WireError> {
        let mut parts: Self = Parts::IDLE;
        if frame.first() != Some(&(types::LP_PACKET as u8)) {
            return Ok(Self { payload: frame, ..parts });
        }
        let mut previous = 0;
        let mut rest = tlv::whole(frame, types::LP_PACKET)?;
        while !rest.is_empty() {
            let (element, after) = tlv::split(rest)?;
            let tlv::Element { kind, value, wire } = element;
            rest = after;
            if kind == types::FRAGMENT && rest.is_empty() && !value.is_empty() {
                parts.payload = value;
                break;
            }
            if kind <= previous && (kind, previous) != (types::ACK, types::ACK) {
                return Err(WireError::Unexpected(kind));
            }
            previous = kind;
            let number = || value.try_into().map(u64::from_be_bytes).map_err(|_| WireError::BadValue(kind));
            // The headers ascend, so those of one group are neighbours.
            let end = tlv::offset(frame, wire) + wire.len();
            let grow = |group: &mut &'a [u8]| *group = &frame[end - wire.len() - group.len()..end];
            match kind {
                types::SEQUENCE => parts.sequence = Some(number()?),
                types::FRAG_INDEX => parts.index = element.nni()?,
                types::FRAG_COUNT => parts.count = element.nni()?,
                types::PIT_TOKEN..types::CONGESTION_MARK => grow(&mut parts.early_headers),
                types::CONGESTION_MARK => parts.mark = wire,
                types::ACK => number().map(|_| grow(&mut parts.acks))?,
                types::TX_SEQUENCE => parts.tx_sequence = Some(number()?),
                types::NON_DISCOVERY.. => grow(&mut parts.late_headers),
                _ => return Err(WireError::Unexpected(kind)),
            }
        }
        Ok(parts)
    }

    pub fn acks(&self) -> impl Iterator<Item = u64> {
        tlv::elements(self.acks).flatten().filter_map(|ack| ack.nni().ok())
    }

    /// The size of the headers that belong to the packet and not to the link.
    pub fn packet_headers_size(&self) -> usize {
        self.early_headers.len() + self.mark.len() + self.late_headers.len()
    }

    fn headers_size(&self) -> usize {
        let position = |value| tlv::size(types::FRAG_INDEX, tlv::nni_size(value));
        self.sequence.map_or(0, |_| SEQUENCE_SIZE)
            + if self.count > 1 { position(self.index) + position(self.count) } else { 0 }
            + self.tx_sequence.map_or(0, |_| ACK_SIZE)
            + self.acks.len()
            + self.packet_headers_size()
    }

    fn value_size(&self) -> usize {
        self.headers_size() + if self.payload.is_empty() { 0 } else { tlv::size(types::FRAGMENT, self.payload.len()) }
    }

    fn is_bare(&self) -> bool {
        self.headers_size() == 0 && !self.payload.is_empty()
    }

    /// The length of what `encode` appends.
    pub fn size(&self) -> usize {
        if self.is_bare() { self.payload.len() } else { tlv::size(types::LP_PACKET, self.value_size()) }
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        if self.is_bare() {
            return out.extend_from_slice(self.payload);
        }
        tlv::put_header(out, types::LP_PACKET, self.value_size());
        if let Some(sequence) = self.sequence {
            tlv::put(out, types::SEQUENCE, &sequence.to_be_bytes());
        }
        if self.count > 1 {
            tlv::put_nni(out, types::FRAG_INDEX, self.index);
            tlv::put_nni(out, types::FRAG_COUNT, self.count);
        }
        out.extend_from_slice(self.early_headers);
        out.extend_from_slice(self.mark);
        out.extend_from_slice(self.acks);
        if let Some(tx_sequence) = self.tx_sequence {
            tlv::put(out, types::TX_SEQUENCE, &tx_sequence.to_be_bytes());
        }
        out.extend_from_slice(self.late_headers);
        if !self.payload.is_empty() {
            tlv::put(out, types::FRAGMENT, self.payload);
        }
    }
}
