//! Hop-by-hop tags: NDNLPv2 headers that other forwarders skip. `docs/caching.md` has the formats.
//!
//! Nothing authenticates a tag, so a value out of range saturates and a malformed one counts as absent.

use super::quick::Reader;
use super::tlv;

const TSI: u32 = 900;
const TSB: u32 = 904;
const COST: u32 = 908;
const DISTANCE: u32 = 912;
const CENTRALITY: u32 = 916;
const MARK: u32 = 920;
const STEER: u32 = 924;
/// A probe or its answer, in a frame without a packet.
pub(super) const PROBE: u32 = 928;
const PATH_ID: u32 = 932;

/// The cost tag is a fixed-point number with this many steps to 1.
const COST_UNIT: f64 = 65536.0;

/// The type and length of a tag whose value is one byte.
const fn one_byte_header(kind: u32) -> [u8; 4] {
    (0xFD << 24 | kind << 8 | 1).to_be_bytes()
}

/// The tags on one frame.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Tags {
    /// On an Interest, the caches crossed so far. On Data, the caches between source and client.
    pub tsi: Option<u8>,
    /// On Data: the receiver is this many caches below the source.
    pub tsb: Option<u8>,
    /// On Data: links to the nearest upstream copy.
    pub distance: Option<u8>,
    /// On Data: the holder suggests that the next cache keep it.
    pub mark: bool,
    /// On an Interest: a word from the sender's strategy to the receiver's. 0 is none.
    pub steer: u8,
    /// The highest betweenness centrality on the Interest's path.
    pub centrality: u32,
    pub(crate) cost: Option<u32>,
    /// On an Interest that takes a parallel path: that path's number. 0 is none.
    pub(crate) path_id: u32,
}

impl Tags {
    pub(crate) const NONE: Self =
        Self { tsi: None, tsb: None, distance: None, mark: false, steer: 0, centrality: 0, cost: None, path_id: 0 };

    /// On Data: the weight that the border router gave it.
    #[inline]
    pub fn cost(&self) -> Option<f64> {
        self.cost.map(|steps| f64::from(steps) / COST_UNIT)
    }

    /// Sets the weight, to the nearest 1/65536.
    pub fn set_cost(&mut self, weight: f64) {
        self.cost = Some((weight * COST_UNIT).round() as u32);
    }

    /// Takes in a header, which is ignored unless it is a tag.
    #[inline(always)]
    pub(super) fn read(&mut self, element: tlv::Element<'_>) {
        let number = element.nni().ok();
        let byte = || number.map(|number| u8::try_from(number).unwrap_or(u8::MAX));
        let word = || number.map(|number| u32::try_from(number).unwrap_or(u32::MAX));
        match element.kind {
            TSI => self.tsi = byte(),
            TSB => self.tsb = byte(),
            COST => self.cost = word(),
            DISTANCE => self.distance = byte(),
            CENTRALITY => self.centrality = word().unwrap_or(0),
            MARK => self.mark = true,
            STEER => self.steer = byte().unwrap_or(0),
            PATH_ID => self.path_id = word().unwrap_or(0),
            _ => {}
        }
    }

    /// Whether there are any but the three one-byte counts that routers usually send.
    #[inline]
    pub(super) fn has_unusual(&self) -> bool {
        self.mark | (self.steer != 0) | (self.centrality != 0) | self.cost.is_some() | (self.path_id != 0)
    }

    /// Takes the usual tags, each if it comes next and in its shortest form.
    #[inline(always)]
    pub(super) fn read_usual(&mut self, reader: &mut Reader<'_>) {
        let mut take = |kind| reader.fixed(one_byte_header(kind)).map(|[value]| *value);
        self.tsi = take(TSI);
        self.tsb = take(TSB);
        self.distance = take(DISTANCE);
    }

    /// The type and length of each usual tag in wire order, with its value if it is present.
    #[inline(always)]
    pub(super) fn usual(&self) -> [([u8; 4], Option<u8>); 3] {
        [(one_byte_header(TSI), self.tsi), (one_byte_header(TSB), self.tsb), (one_byte_header(DISTANCE), self.distance)]
    }

    /// Calls `put` with the type and value of each tag present, in wire order.
    #[inline(always)]
    pub(super) fn each(&self, mut put: impl FnMut(u32, u64)) {
        let mut put_some = |kind, value: Option<u32>| {
            if let Some(value) = value {
                put(kind, value.into());
            }
        };
        put_some(TSI, self.tsi.map(u32::from));
        put_some(TSB, self.tsb.map(u32::from));
        put_some(COST, self.cost);
        put_some(DISTANCE, self.distance.map(u32::from));
        put_some(CENTRALITY, Some(self.centrality).filter(|value| *value != 0));
        put_some(MARK, self.mark.then_some(1));
        put_some(STEER, Some(self.steer.into()).filter(|value| *value != 0));
        put_some(PATH_ID, Some(self.path_id).filter(|value| *value != 0));
    }
}
