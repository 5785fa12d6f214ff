//! NDNLPv2 frames: a bare packet, or headers followed by one.
//!
//! Fragmentation and reliability belong to the link service, which hands this module whole packets.

use super::padding::skip_padding;
use super::tags::PROBE;
use super::{Data, Interest, MAX_FRAME, Tags, WireError, quick, tlv, types};
use crate::sys::memory::append_after;

const MAX_TOKEN_LEN: usize = 32;
/// The largest packet with its headers. Reassembly has room for this.
const MAX_FRAGMENTED_FRAME: usize = MAX_FRAME + 1024;
/// Room for the start of a frame that has only a PIT token and the usual tags.
const USUAL_HEADERS_ROOM: usize = 64;

/// Why an Interest was refused. The order is that of rising severity.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum NackReason {
    /// The upstream is overloaded.
    Congestion,
    /// The upstream has seen this nonce before.
    Duplicate,
    /// The upstream has nowhere to send it.
    NoRoute,
    /// No reason, or an unknown one.
    Unspecified,
}

impl NackReason {
    fn parse(header: &[u8]) -> Result<Self, WireError> {
        let code = tlv::find(header, types::NACK_REASON).map(|reason| reason.nni()).transpose()?;
        Ok(match code {
            Some(50) => Self::Congestion,
            Some(100) => Self::Duplicate,
            Some(150) => Self::NoRoute,
            _ => Self::Unspecified,
        })
    }

    fn code(self) -> u64 {
        match self {
            Self::Congestion => 50,
            Self::Duplicate => 100,
            // Some libraries take a Nack without a reason for a new Interest.
            Self::NoRoute | Self::Unspecified => 150,
        }
    }
}

/// The headers that travel with one packet. An empty slice is an absent header.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Headers<'a> {
    /// The downstream's opaque value, of 1 to 32 bytes, which the reply carries back.
    pub pit_token: &'a [u8],
    /// Makes the Interest a Nack.
    pub nack: Option<NackReason>,
    /// Tells an application where the packet came from.
    pub incoming_face: Option<u64>,
    /// An application's choice of upstream.
    pub next_hop_face: Option<u64>,
    /// The receiver must not cache this Data.
    pub no_cache: bool,
    /// Not 0 if the packet met a long queue.
    pub congestion_mark: u64,
    /// Self-learning: the Interest follows a known route.
    pub non_discovery: bool,
    /// Self-learning: an encoded prefix announcement.
    pub prefix_announcement: &'a [u8],
    /// namefwd's own tags.
    pub tags: Tags,
}

/// What a frame carries.
#[derive(Clone, Copy, Debug)]
#[cfg_attr(test, derive(PartialEq))]
#[non_exhaustive]
pub enum Packet<'a> {
    /// An Interest.
    Interest(Interest<'a>),
    /// Data.
    Data(Data<'a>),
    /// A refused Interest.
    Nack(NackReason, Interest<'a>),
    /// The value of a nearest-replica probe header. It has no Fragment, so other forwarders see an idle frame.
    Probe(&'a [u8]),
    /// Nothing.
    Idle,
}

/// A checked view of one link frame.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Frame<'a> {
    /// The headers; all absent on a bare packet.
    pub headers: Headers<'a>,
    /// The packet.
    pub packet: Packet<'a>,
}

impl<'a> Frame<'a> {
    pub(crate) const IDLE: Frame<'static> = Frame { headers: Headers::NONE, packet: Packet::Idle };

    /// Checks one whole frame. A slice of a fragmented packet is an error.
    #[inline]
    pub fn parse(wire: &'a [u8]) -> Result<Self, WireError> {
        let mut frame = Frame::IDLE;
        frame.read(wire)?;
        Ok(frame)
    }

    /// Parses in place, which spares a burst the copying of each result. After an error the frame means nothing.
    #[inline(always)]
    pub(crate) fn read(&mut self, wire: &'a [u8]) -> Result<(), WireError> {
        self.headers = Headers::NONE;
        match self.read_usual(wire) {
            Some(()) => Ok(()),
            None => self.read_any(wire),
        }
    }

    /// Reads a packet of the usual shape that is bare, or has only a PIT token and the usual tags.
    #[inline(always)]
    pub(super) fn read_usual(&mut self, wire: &'a [u8]) -> Option<()> {
        let mut packet = wire;
        if let Some(mut reader) = quick::Reader::inside(wire, types::LP_PACKET) {
            if let Some(token) = reader.element(types::PIT_TOKEN) {
                self.headers.pit_token = wire.get(token).filter(|token| (1..=MAX_TOKEN_LEN).contains(&token.len()))?;
            }
            self.headers.tags.read_usual(&mut reader);
            skip_padding(&mut reader);
            let fragment = reader.element(types::FRAGMENT).filter(|_| reader.is_at_end())?;
            packet = wire.get(fragment)?;
        }
        match u32::from(*packet.first()?) {
            types::DATA => self.packet = Packet::Data(Data::parse_usual(packet)?),
            _ => self.packet = Packet::Interest(Interest::parse_usual(packet)?),
        }
        Some(())
    }

    #[inline(never)]
    pub(super) fn read_any(&mut self, mut wire: &'a [u8]) -> Result<(), WireError> {
        *self = Frame::IDLE;
        if wire.first() == Some(&(types::LP_PACKET as u8)) {
            match self.read_headers(tlv::whole(wire, types::LP_PACKET)?)? {
                Some(fragment) => wire = fragment,
                None => return Ok(()),
            }
        }
        let headers = &self.headers;
        let for_data = headers.no_cache || !headers.prefix_announcement.is_empty();
        let for_interest = headers.next_hop_face.is_some() || headers.non_discovery;
        let is_data = wire.first() == Some(&(types::DATA as u8));
        self.packet = match (is_data, headers.nack) {
            (true, None) if !for_interest => Packet::Data(Data::parse(wire)?),
            (false, None) if !for_data => Packet::Interest(Interest::parse(wire)?),
            (false, Some(reason)) if !for_data && !for_interest => Packet::Nack(reason, Interest::parse(wire)?),
            _ => return Err(WireError::BadValue(types::LP_PACKET)),
        };
        Ok(())
    }

    /// Returns the Fragment.
    #[inline]
    fn read_headers(&mut self, mut rest: &'a [u8]) -> Result<Option<&'a [u8]>, WireError> {
        let mut previous = 0;
        while !rest.is_empty() {
            let (element, after) = tlv::split(rest)?;
            rest = after;
            if element.kind == types::FRAGMENT && rest.is_empty() {
                return Ok(Some(element.value));
            }
            if element.kind <= previous && (element.kind, previous) != (types::ACK, types::ACK) {
                return Err(WireError::Unexpected(element.kind));
            }
            previous = element.kind;
            match element.kind {
                PROBE => self.packet = Packet::Probe(element.value),
                852..=959 if element.kind % 4 == 0 => self.headers.tags.read(element),
                _ => self.headers.read(element)?,
            }
        }
        Ok(None)
    }

    /// Appends a frame that holds only a probe header with this value.
    pub(crate) fn encode_probe(value: &[u8], out: &mut Vec<u8>) {
        tlv::put_header(out, types::LP_PACKET, tlv::size(PROBE, value.len()));
        tlv::put(out, PROBE, value);
    }
}

impl<'a> Headers<'a> {
    pub(crate) const NONE: Headers<'static> = Headers {
        pit_token: &[],
        nack: None,
        incoming_face: None,
        next_hop_face: None,
        no_cache: false,
        congestion_mark: 0,
        non_discovery: false,
        prefix_announcement: &[],
        tags: Tags::NONE,
    };

    fn read(&mut self, element: tlv::Element<'a>) -> Result<(), WireError> {
        let tlv::Element { kind, value, .. } = element;
        let require = |holds: bool| if holds { Ok(()) } else { Err(WireError::BadValue(kind)) };
        match kind {
            types::PIT_TOKEN => {
                require((1..=MAX_TOKEN_LEN).contains(&value.len()))?;
                self.pit_token = value;
            }
            types::SEQUENCE | types::ACK | types::TX_SEQUENCE => require(value.len() == 8)?,
            types::FRAG_INDEX => require(element.nni()? == 0)?,
            types::FRAG_COUNT => require(element.nni()? == 1)?,
            types::NACK => self.nack = Some(NackReason::parse(value)?),
            types::INCOMING_FACE_ID => self.incoming_face = Some(element.nni()?),
            types::NEXT_HOP_FACE_ID => self.next_hop_face = Some(element.nni()?),
            types::CACHE_POLICY => {
                require(tlv::nni(tlv::whole(value, types::CACHE_POLICY_TYPE)?)? == 1)?;
                self.no_cache = true;
            }
            types::CONGESTION_MARK => self.congestion_mark = element.nni()?,
            types::NON_DISCOVERY => {
                require(value.is_empty())?;
                self.non_discovery = true;
            }
            types::PREFIX_ANNOUNCEMENT => self.prefix_announcement = Data::parse(value)?.wire(),
            800..=959 if kind % 4 == 0 => {}
            _ => return Err(WireError::Unexpected(kind)),
        }
        Ok(())
    }

    #[inline(always)]
    fn has_unusual(&self) -> bool {
        self.nack.is_some()
            | self.incoming_face.is_some()
            | self.next_hop_face.is_some()
            | self.no_cache
            | (self.congestion_mark != 0)
            | self.non_discovery
            | !self.prefix_announcement.is_empty()
            | self.tags.has_unusual()
    }

    /// Appends a frame with these headers around `packet`, or the bare packet if there are none.
    ///
    /// Headers that would push the frame past [`MAX_FRAME`] are left out: first the tags and the announcement,
    /// then the other advisory ones, then the token. A Nack header always stays.
    #[inline(always)]
    pub fn encode(&self, packet: &[u8], out: &mut Vec<u8>) {
        self.encode_for_link(packet, &false, out);
    }

    /// On a link that `fragments`, only the tags give way: they alone must not cause fragments, which applications
    /// cannot read. The flag is a reference, so that the usual case does not load it.
    #[inline(always)]
    pub(crate) fn encode_for_link(&self, packet: &[u8], fragments: &bool, out: &mut Vec<u8>) {
        if self.has_unusual() || self.pit_token.len() > MAX_TOKEN_LEN || packet.len() > MAX_FRAME - USUAL_HEADERS_ROOM {
            // A copy, so that the usual case can stay in registers.
            let copy = *self;
            return if *fragments { copy.encode_long(packet, out) } else { copy.encode_any(packet, out) };
        }
        append_after(
            out,
            #[inline(always)]
            |room| self.write_usual(packet.len(), room),
            packet,
        );
    }

    /// Writes all of a frame that comes before its packet, and returns its size. That is 0 if there are no headers.
    #[inline(always)]
    fn write_usual(&self, packet_size: usize, room: &mut [u8; USUAL_HEADERS_ROOM]) -> usize {
        let (token, tags) = (self.pit_token, self.tags.usual());
        let token_size = if token.is_empty() { 0 } else { 2 + token.len() };
        let headers_size = token_size + tags.iter().map(|(_, value)| 5 * usize::from(value.is_some())).sum::<usize>();
        if headers_size == 0 {
            return 0;
        }
        let fragment_size = if packet_size < 0xFD { 2 } else { 4 } + packet_size;
        let mut used = quick::put_header(room, types::LP_PACKET, headers_size + fragment_size);
        if !token.is_empty() {
            room[used] = types::PIT_TOKEN as u8;
            room[used + 1] = token.len() as u8;
            room[used + 2..][..token.len()].copy_from_slice(token);
            used += token_size;
        }
        for (header, value) in tags {
            if let Some(value) = value {
                room[used..used + 4].copy_from_slice(&header);
                room[used + 4] = value;
                used += 5;
            }
        }
        used + quick::put_header(&mut room[used..], types::FRAGMENT, packet_size)
    }

    #[inline(never)]
    fn encode_long(&self, packet: &[u8], out: &mut Vec<u8>) {
        let is_done = self.put_within(MAX_FRAME, packet, out)
            || Headers { tags: Tags::NONE, ..*self }.put_within(MAX_FRAME, packet, out)
            || self.put_within(MAX_FRAGMENTED_FRAME, packet, out);
        if !is_done {
            Headers { prefix_announcement: &[], ..*self }.put_frame(packet, out);
        }
    }

    #[inline(never)]
    pub(super) fn encode_any(&self, packet: &[u8], out: &mut Vec<u8>) {
        if self.put_within(MAX_FRAME, packet, out) {
            return;
        }
        let standard = Headers { tags: Tags::NONE, prefix_announcement: &[], ..*self };
        let reply = Headers { pit_token: self.pit_token, nack: self.nack, ..Headers::NONE };
        if !standard.put_within(MAX_FRAME, packet, out) && !reply.put_within(MAX_FRAME, packet, out) {
            Headers { nack: self.nack, ..Headers::NONE }.put_frame(packet, out);
        }
    }

    /// Appends the frame if it has at most `limit` bytes.
    fn put_within(&self, limit: usize, packet: &[u8], out: &mut Vec<u8>) -> bool {
        let start = out.len();
        self.put_frame(packet, out);
        let fits = out.len() - start <= limit;
        if !fits {
            out.truncate(start);
        }
        fits
    }

    fn put_frame(&self, packet: &[u8], out: &mut Vec<u8>) {
        let start = out.len();
        self.put_all(out);
        let headers_size = out.len() - start;
        if headers_size != 0 {
            // The frame's own header is appended and turned into place now, so that the packet need not move.
            tlv::put_header(out, types::LP_PACKET, headers_size + tlv::size(types::FRAGMENT, packet.len()));
            out[start..].rotate_left(headers_size);
            tlv::put_header(out, types::FRAGMENT, packet.len());
        }
        out.extend_from_slice(packet);
    }

    fn put_all(&self, out: &mut Vec<u8>) {
        if !self.pit_token.is_empty() {
            tlv::put(out, types::PIT_TOKEN, self.pit_token);
        }
        if let Some(reason) = self.nack {
            tlv::put_nested(out, types::NACK, |out| tlv::put_nni(out, types::NACK_REASON, reason.code()));
        }
        if let Some(face) = self.incoming_face {
            tlv::put_nni(out, types::INCOMING_FACE_ID, face);
        }
        if let Some(face) = self.next_hop_face {
            tlv::put_nni(out, types::NEXT_HOP_FACE_ID, face);
        }
        if self.no_cache {
            tlv::put_nested(out, types::CACHE_POLICY, |out| tlv::put_nni(out, types::CACHE_POLICY_TYPE, 1));
        }
        if self.congestion_mark != 0 {
            tlv::put_nni(out, types::CONGESTION_MARK, self.congestion_mark);
        }
        if self.non_discovery {
            tlv::put_header(out, types::NON_DISCOVERY, 0);
        }
        if !self.prefix_announcement.is_empty() {
            tlv::put(out, types::PREFIX_ANNOUNCEMENT, self.prefix_announcement);
        }
        self.tags.each(|kind, value| tlv::put_nni(out, kind, value));
    }
}
