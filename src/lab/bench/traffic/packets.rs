//! The traffic's names and packets, and the producer that answers with them.
//!
//! Every byte of a Data follows from its name, so a consumer checks one by encoding it again. The encoders write their
//! bytes directly, so that the generator stays cheaper than what it measures.
//!
//! | Names | An object | A segment adds |
//! |---|---|---|
//! | Sequential | `/bench/<route>/<padding>/seg=<object>` | nothing |
//! | Scattered | `/bench/<route>/<padding>/<object>` | `v=1/seg=0` |
//! | Mixed | `/bench/<route>/<0 to 4 folders>/<object>` | `v=1/seg=<0 to 15>` |

use super::{Names, SHORTEST_NAME, Traffic, below, scatter};
use crate::wire::{Component, MAX_FRAME, Name, NameBuf, tlv, types};

/// `/bench`, and the type and length of the route's component.
const HEAD: &[u8] = b"\x08\x05bench\x08\x04";
const ROUTE_END: usize = HEAD.len() + 4;
/// A folder's component, less the three letters that end it.
const FOLDER: &[u8; 9] = b"\x08\x0afolder-";
const FOLDER_SIZE: usize = FOLDER.len() + 3;
const MAX_FOLDERS: u64 = 4;
const OBJECT_SIZE: usize = 10;
/// Objects' numbers are below this, so that a name's key has a byte left for its segment.
const OBJECT_LIMIT: u64 = 1 << 56;

const VERSION: &[u8] = b"\x36\x01\x01";
const METADATA: &[u8] = b"\x20\x08metadata";
const SEGMENT_HEADER: [u8; 2] = [Component::SEGMENT as u8, 1];

const LIFETIME_OF_ONE_SECOND: &[u8] = b"\x0c\x02\x03\xe8";
const HOP_LIMIT: &[u8] = b"\x22\x01\x40";
const FRESH_FOR_AN_HOUR: u64 = 3_600_000;
/// SignatureInfo and SignatureValue of the null signature.
const SIGNATURE: &[u8] = b"\x16\x03\x1b\x01\xc8\x17\x00";
/// Content starts with up to this many bytes of a hash of the name, and goes on as `FILLER` does.
const STAMP_SIZE: usize = 8;
static FILLER: [u8; MAX_FRAME] = {
    let mut bytes = [0; MAX_FRAME];
    let mut at = 0;
    while at < MAX_FRAME {
        // The period is prime, so that swapped fragments or blocks do not look alike.
        bytes[at] = (at % 251) as u8;
        at += 1;
    }
    bytes
};

/// What follows the object's component in a name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Suffix {
    /// A sequential name ends with the object.
    Empty,
    /// `v=1`, in a CanBePrefix Interest.
    Version,
    /// `v=1/seg=<number>`.
    Segment(u8),
    /// `32=metadata`, in a discovery Interest.
    Metadata,
    /// `32=metadata/v=<version>/seg=0`, in its answer.
    MetadataVersion(u64),
}

impl Suffix {
    #[inline]
    fn size(self) -> usize {
        match self {
            Self::Empty => 0,
            Self::Version => VERSION.len(),
            Self::Segment(_) => VERSION.len() + 3,
            Self::Metadata => METADATA.len(),
            Self::MetadataVersion(_) => METADATA.len() + 10 + 3,
        }
    }

    #[inline]
    fn encode(self, out: &mut Vec<u8>) {
        match self {
            Self::Empty => {}
            Self::Version => out.extend_from_slice(VERSION),
            Self::Segment(segment) => {
                out.extend_from_slice(VERSION);
                out.extend_from_slice(&SEGMENT_HEADER);
                out.push(segment);
            }
            Self::Metadata => out.extend_from_slice(METADATA),
            Self::MetadataVersion(version) => {
                out.extend_from_slice(METADATA);
                tlv::put(out, Component::VERSION.into(), &version.to_be_bytes());
                out.extend_from_slice(&SEGMENT_HEADER);
                out.push(0);
            }
        }
    }

    /// Tells the suffixes apart by their sizes, and does not check their fixed bytes.
    #[inline]
    fn parse(bytes: &[u8]) -> Option<Self> {
        match bytes.len() {
            0 => Some(Self::Empty),
            3 => Some(Self::Version),
            6 => Some(Self::Segment(bytes[5])),
            10 => Some(Self::Metadata),
            23 => Some(Self::MetadataVersion(u64::from_be_bytes(*bytes[12..].first_chunk()?))),
            _ => None,
        }
    }
}

/// A name of the traffic, as numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct NameId {
    /// Its remainder by the number of faces is its producer.
    pub object: u64,
    pub suffix: Suffix,
}

impl NameId {
    /// A number that an Interest's name shares with the name of its Data, and with no other.
    #[inline]
    pub fn key(self) -> u64 {
        let part = match self.suffix {
            Suffix::Empty | Suffix::Version => 0,
            Suffix::Segment(segment) => segment,
            Suffix::Metadata | Suffix::MetadataVersion(_) => u8::MAX,
        };
        self.object << 8 | u64::from(part)
    }
}

/// ndnd sends tokens of this length, and takes no other.
pub(super) type PitToken = [u8; 6];

/// The fields of an Interest besides its name.
#[derive(Clone, Copy)]
pub(super) struct InterestFields {
    pub can_be_prefix: bool,
    pub must_be_fresh: bool,
    pub hop_limit: bool,
    pub nonce: u32,
    pub pit_token: Option<PitToken>,
}

/// What the generator reads of a frame.
#[derive(Default)]
pub(in crate::lab::bench) struct Received<'a> {
    /// Empty in an idle frame and in a Nack.
    pub packet: &'a [u8],
    pub pit_token: &'a [u8],
}

#[inline]
pub(in crate::lab::bench) fn unwrap(frame: &[u8]) -> Received<'_> {
    let Ok(fields) = tlv::whole(frame, types::LP_PACKET) else { return Received { packet: frame, pit_token: &[] } };
    let mut received = Received::default();
    for field in tlv::elements(fields).flatten() {
        match field.kind {
            types::PIT_TOKEN => received.pit_token = field.value,
            types::FRAGMENT => received.packet = field.value,
            types::NACK => break,
            _ => {}
        }
    }
    received
}

/// Appends what goes before a packet of `size` bytes to give it this PIT token, which is nothing for an empty one.
#[inline]
fn put_link_headers(pit_token: &[u8], size: usize, out: &mut Vec<u8>) {
    if !pit_token.is_empty() {
        let length = tlv::size(types::PIT_TOKEN, pit_token.len()) + tlv::size(types::FRAGMENT, size);
        tlv::put_header(out, types::LP_PACKET, length);
        tlv::put(out, types::PIT_TOKEN, pit_token);
        tlv::put_header(out, types::FRAGMENT, size);
    }
}

/// The parts of a Data packet that vary in size.
struct DataLayout {
    name_size: usize,
    freshness_ms: u64,
    content_size: usize,
}

impl DataLayout {
    #[inline]
    fn meta_info_size(&self) -> usize {
        if self.freshness_ms == 0 { 0 } else { tlv::size(types::FRESHNESS_PERIOD, tlv::nni_size(self.freshness_ms)) }
    }

    #[inline]
    fn value_size(&self) -> usize {
        tlv::size(types::NAME, self.name_size)
            + tlv::size(types::META_INFO, self.meta_info_size())
            + tlv::size(types::CONTENT, self.content_size)
            + SIGNATURE.len()
    }

    /// The content after its stamp.
    #[inline]
    fn filler(&self) -> &'static [u8] {
        &FILLER[..self.content_size.saturating_sub(STAMP_SIZE)]
    }
}

/// Encodes and recognises the packets of one kind of traffic.
pub(super) struct Packets {
    traffic: Traffic,
    /// The padding's whole component. Mixed names have none.
    padding: Vec<u8>,
}

impl Packets {
    pub fn new(traffic: &Traffic) -> Self {
        let mut padding = Vec::new();
        if traffic.names != Names::Mixed {
            let suffix = if traffic.names == Names::Sequential { Suffix::Empty } else { Suffix::Segment(0) };
            let room = traffic.name_length.saturating_sub(SHORTEST_NAME + suffix.size());
            // From 253 bytes on, the padding's own length takes two bytes more.
            let length = if room >= 255 { room - 2 } else { room.min(252) };
            tlv::put(&mut padding, Component::GENERIC.into(), &vec![b'x'; length]);
        }
        Self { traffic: traffic.clone(), padding }
    }

    pub fn traffic(&self) -> &Traffic {
        &self.traffic
    }

    /// One of the routes that lead to the object's producer.
    #[inline]
    fn route(&self, object: u64) -> u32 {
        let Traffic { routes, faces, .. } = self.traffic;
        if routes == 1 {
            return 0;
        }
        let producer = (object % faces as u64) as u32;
        let its_routes = (routes - producer).div_ceil(faces as u32);
        below(scatter(object), its_routes.into()) as u32 * faces as u32 + producer
    }

    /// How many folders belong to the route's prefix.
    #[inline]
    fn route_folders(&self, route: u32) -> u64 {
        if self.traffic.names == Names::Mixed { u64::from(route % 3) } else { 0 }
    }

    #[inline]
    fn folders(&self, object: u64, route: u32) -> u64 {
        if self.traffic.names != Names::Mixed {
            return 0;
        }
        let fewest = self.route_folders(route);
        fewest + below(scatter(!object), MAX_FOLDERS + 1 - fewest)
    }

    #[inline]
    fn put_route_prefix(&self, route: u32, out: &mut Vec<u8>) {
        out.extend_from_slice(HEAD);
        out.extend_from_slice(&route.to_be_bytes());
        for depth in 0..self.route_folders(route) {
            put_folder(route.into(), depth, out);
        }
    }

    pub fn route_prefix(&self, route: u32) -> NameBuf {
        let mut bytes = Vec::new();
        self.put_route_prefix(route, &mut bytes);
        Name::trusted(&bytes).to_buf()
    }

    #[inline]
    fn name_size(&self, folders: u64, suffix: Suffix) -> usize {
        ROUTE_END + self.padding.len() + folders as usize * FOLDER_SIZE + OBJECT_SIZE + suffix.size()
    }

    /// Appends the Name element, given the object's route and number of folders.
    #[inline]
    fn put_name(&self, name: NameId, route: u32, folders: u64, out: &mut Vec<u8>) {
        tlv::put_header(out, types::NAME, self.name_size(folders, name.suffix));
        self.put_route_prefix(route, out);
        out.extend_from_slice(&self.padding);
        for depth in self.route_folders(route)..folders {
            put_folder(name.object, depth, out);
        }
        let kind = if self.traffic.names == Names::Sequential { Component::SEGMENT } else { Component::GENERIC };
        tlv::put(out, kind.into(), &name.object.to_be_bytes());
        name.suffix.encode(out);
    }

    /// Reads the numbers in the name of an Interest or Data, and checks no other byte.
    #[inline]
    fn parse_name(&self, packet: &[u8], kind: u32) -> Option<NameId> {
        let (name, _) = tlv::split(tlv::whole(packet, kind).ok()?).ok()?;
        let mut rest = name.value.get(ROUTE_END + self.padding.len()..)?;
        while rest.starts_with(&FOLDER[..2]) {
            rest = rest.get(FOLDER_SIZE..)?;
        }
        let (object, suffix) = rest.get(2..)?.split_first_chunk()?;
        let object = u64::from_be_bytes(*object);
        if object >= OBJECT_LIMIT {
            return None;
        }
        Some(NameId { object, suffix: Suffix::parse(suffix)? })
    }

    #[inline]
    pub fn put_interest(&self, name: NameId, fields: InterestFields, out: &mut Vec<u8>) {
        let route = self.route(name.object);
        let folders = self.folders(name.object, route);
        let length = tlv::size(types::NAME, self.name_size(folders, name.suffix))
            + 2 * usize::from(fields.can_be_prefix)
            + 2 * usize::from(fields.must_be_fresh)
            + tlv::size(types::NONCE, 4)
            + LIFETIME_OF_ONE_SECOND.len()
            + HOP_LIMIT.len() * usize::from(fields.hop_limit);
        if let Some(token) = fields.pit_token {
            put_link_headers(&token, tlv::size(types::INTEREST, length), out);
        }
        tlv::put_header(out, types::INTEREST, length);
        self.put_name(name, route, folders, out);
        if fields.can_be_prefix {
            tlv::put_header(out, types::CAN_BE_PREFIX, 0);
        }
        if fields.must_be_fresh {
            tlv::put_header(out, types::MUST_BE_FRESH, 0);
        }
        tlv::put(out, types::NONCE, &fields.nonce.to_be_bytes());
        out.extend_from_slice(LIFETIME_OF_ONE_SECOND);
        if fields.hop_limit {
            out.extend_from_slice(HOP_LIMIT);
        }
    }

    #[inline]
    fn freshness_ms(&self, suffix: Suffix) -> u64 {
        match suffix {
            Suffix::MetadataVersion(_) => self.traffic.version_freshness_ms.into(),
            _ if self.traffic.must_be_fresh > 0.0 => FRESH_FOR_AN_HOUR,
            _ => 0,
        }
    }

    /// Appends a Data frame up to the end of its stamp. The filler and the signature must follow.
    #[inline]
    fn put_data_head(&self, name: NameId, pit_token: &[u8], out: &mut Vec<u8>) -> DataLayout {
        let route = self.route(name.object);
        let folders = self.folders(name.object, route);
        let version = if let Suffix::MetadataVersion(version) = name.suffix { version } else { 0 };
        let stamp = scatter(name.key()) ^ version;
        let sizes = self.traffic.max_payload - self.traffic.payload + 1;
        let layout = DataLayout {
            name_size: self.name_size(folders, name.suffix),
            freshness_ms: self.freshness_ms(name.suffix),
            content_size: self.traffic.payload + below(stamp, sizes as u64) as usize,
        };
        put_link_headers(pit_token, tlv::size(types::DATA, layout.value_size()), out);
        tlv::put_header(out, types::DATA, layout.value_size());
        self.put_name(name, route, folders, out);
        tlv::put_header(out, types::META_INFO, layout.meta_info_size());
        if layout.freshness_ms != 0 {
            tlv::put_nni(out, types::FRESHNESS_PERIOD, layout.freshness_ms);
        }
        tlv::put_header(out, types::CONTENT, layout.content_size);
        out.extend_from_slice(&stamp.to_le_bytes()[..layout.content_size.min(STAMP_SIZE)]);
        layout
    }

    /// The name of a Data packet, if every byte of it is what a producer sends under that name.
    #[inline]
    pub fn check_data(&self, packet: &[u8], scratch: &mut Vec<u8>) -> Option<NameId> {
        let name = self.parse_name(packet, types::DATA)?;
        scratch.clear();
        let layout = self.put_data_head(name, &[], scratch);
        let rest = packet.strip_prefix(&scratch[..])?.strip_prefix(layout.filler())?;
        (rest == SIGNATURE).then_some(name)
    }

    pub fn largest_data(&self) -> usize {
        let folders = if self.traffic.names == Names::Mixed { MAX_FOLDERS } else { 0 };
        let suffix = match self.traffic.names {
            _ if self.traffic.discovery > 0.0 => Suffix::MetadataVersion(0),
            Names::Sequential => Suffix::Empty,
            Names::Scattered | Names::Mixed => Suffix::Segment(0),
        };
        let layout = DataLayout {
            name_size: self.name_size(folders, suffix),
            freshness_ms: self.freshness_ms(suffix),
            content_size: self.traffic.max_payload,
        };
        tlv::size(types::DATA, layout.value_size())
    }
}

#[inline]
fn put_folder(owner: u64, depth: u64, out: &mut Vec<u8>) {
    let [first, second, third, ..] = scatter(owner << 2 | depth).to_le_bytes();
    out.extend_from_slice(FOLDER);
    out.extend_from_slice(&[first, second, third].map(|byte| b'a' + byte % 16));
}

/// Answers any Interest of the traffic.
pub struct Producer {
    packets: Packets,
    /// Each answer to discovery has a higher version than all before it.
    last_version: u64,
}

impl Producer {
    pub(super) fn new(traffic: &Traffic) -> Self {
        Self { packets: Packets::new(traffic), last_version: 0 }
    }

    /// If the frame holds one of the traffic's Interests, appends the frame that answers it, with the same PIT token,
    /// and returns the Interest's size.
    #[inline]
    pub fn answer(&mut self, frame: &[u8], out: &mut Vec<u8>) -> Option<usize> {
        let Received { packet, pit_token } = unwrap(frame);
        let mut name = self.packets.parse_name(packet, types::INTEREST)?;
        match name.suffix {
            Suffix::Version => name.suffix = Suffix::Segment(0),
            Suffix::Metadata => {
                self.last_version += 1;
                name.suffix = Suffix::MetadataVersion(self.last_version);
            }
            _ => {}
        }
        let layout = self.packets.put_data_head(name, pit_token, out);
        out.extend_from_slice(layout.filler());
        out.extend_from_slice(SIGNATURE);
        Some(packet.len())
    }
}
