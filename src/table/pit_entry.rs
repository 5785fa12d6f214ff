//! One pending Interest: who waits for it, and where it was sent.

use std::ops::Range;

use smallvec::SmallVec;

use super::{Face, FaceId, Time};
use crate::sys::memory::append;
use crate::wire::{Interest, NackReason, Name, Tags, tlv};

const FACE_ID_SIZE: usize = size_of::<u32>();
/// Of the Interests in one entry. It bounds the search through them, and leaves room for three of the largest.
const MAX_KEPT_BYTES: usize = 32 << 10;

/// A downstream's PIT token. Those that forwarders issue are short, and stay inline.
#[derive(Clone, Debug)]
pub enum Token {
    Short(u8, [u8; 14]),
    Long(Box<(u8, [u8; 32])>),
}

impl Default for Token {
    #[inline]
    fn default() -> Self {
        Self::new(&[])
    }
}

impl Token {
    #[inline(always)]
    pub fn new(bytes: &[u8]) -> Self {
        fn padded<const N: usize>(bytes: &[u8]) -> [u8; N] {
            let mut array = [0; N];
            array[..bytes.len()].copy_from_slice(bytes);
            array
        }
        match bytes.len() {
            0 => Self::Short(0, [0; _]),
            length @ ..=14 => Self::Short(length as u8, padded(bytes)),
            length => Self::Long(Box::new((length as u8, padded(bytes)))),
        }
    }

    #[inline(always)]
    pub fn as_bytes(&self) -> &[u8] {
        match self {
            Self::Short(length, bytes) => &bytes[..usize::from(*length)],
            Self::Long(long) => &long.1[..usize::from(long.0)],
        }
    }
}

/// A downstream's latest Interest.
#[derive(Clone, Debug, Default)]
pub struct InRecord {
    pub face: FaceId,
    pub nonce: u32,
    pub expiry: Time,
    pub token: Token,
    /// The highest centrality on the path so far, this router's included.
    pub centrality: u32,
    /// Caches on the path so far, this router's included.
    pub tsi: u8,
    /// The Interest's steering tag.
    pub steer: u8,
    pub non_discovery: bool,
}

/// The latest Interest sent to an upstream.
#[derive(Clone, Copy, Debug, Default)]
pub struct OutRecord {
    pub face: FaceId,
    pub nonce: u32,
    pub sent: Time,
    pub lifetime_ms: u32,
    /// The strategy's suppression interval for this upstream.
    pub suppression_ms: f32,
    pub nack: Option<NackReason>,
    /// The steering tag that it was sent with.
    pub steer: u8,
    pub non_discovery: bool,
    /// The strategy has given up waiting for it, and counted that. Its Data is still welcome.
    pub has_timed_out: bool,
}

impl InRecord {
    /// The tags of an Interest that is sent on for this downstream.
    #[inline(always)]
    pub fn tags_towards(&self, upstream: &Face, steer: u8, path_id: u32) -> Tags {
        let tags = Tags { tsi: Some(self.tsi), centrality: self.centrality, steer, path_id, ..Tags::NONE };
        if upstream.takes_tags() { tags } else { Tags::NONE }
    }
}

impl OutRecord {
    #[inline]
    pub fn has_expired(&self, now: Time) -> bool {
        self.sent.plus_ms(self.lifetime_ms.into()) <= now
    }

    #[inline]
    pub fn is_pending(&self, now: Time) -> bool {
        self.nack.is_none() && !self.has_expired(now)
    }
}

/// As `push`. That is never inlined, and so would build the record on the stack and stall on copying it.
#[inline(always)]
pub fn push_record<T: Default>(list: &mut SmallVec<[T; 1]>, record: T) {
    if list.spilled() || !list.is_empty() {
        std::hint::cold_path();
        list.push(record);
    } else {
        // The old list is empty and inline, so forgetting it leaks nothing and spares the call that drops it.
        std::mem::forget(std::mem::replace(list, SmallVec::from_buf([T::default()])));
        list[0] = record;
    }
}

/// The buffer for an Interest. The allocator rounds up as much, and Interests that differ by a few bytes can share one.
const fn buffer_size(interest_size: usize) -> usize {
    (interest_size + 8).next_multiple_of(16) - 8
}

#[derive(Default)]
pub struct PitEntry {
    pub(super) hash: u64,
    /// The first Interest, as it is forwarded. Empty in a free slot.
    ///
    /// After it come the Interests that differ from it in more than the nonce, each behind its face's id. They are
    /// needed only for Nacks, and cost the usual entry nothing here.
    pub(super) wire: Vec<u8>,
    pub ins: SmallVec<[InRecord; 1]>,
    pub outs: SmallVec<[OutRecord; 1]>,
    /// When the last downstream stops waiting.
    pub expiry: Time,
    /// When the strategy wants to be called, or [`Time::MAX`].
    pub alarm: Time,
    /// The strategy's own.
    pub note: u32,
    /// What the entry counts for against the PIT's limit on bytes.
    pub(super) charge: u32,
    name_len_without_digest: u16,
    name_len: u16,
    name_at: u8,
    flags: u8,
    pub has_hint: bool,
}

impl PitEntry {
    const CAN_BE_PREFIX: u8 = 1;
    pub const MUST_BE_FRESH: u8 = 2;
    /// The strategy wants to hear of Data and expiry.
    pub const WATCHED: u8 = 4;
    /// The strategy wants to hear of new next hops.
    pub const AWAITS_HOPS: u8 = 8;
    /// Data came, and the entry stays only to time slower upstreams.
    pub const SATISFIED: u8 = 16;
    /// The slot is in the PIT's list of those that await hops. This outlives the entry.
    pub(super) const LISTED: u8 = 32;
    /// It was flooded, so its Data writes the TFIB.
    pub const FLOODED: u8 = 64;
    /// The answer to a probe makes its alarm fire early.
    pub const AWAITS_ANSWER: u8 = 128;

    #[inline(always)]
    fn selectors(interest: &Interest<'_>) -> u8 {
        (u8::from(interest.can_be_prefix()) * Self::CAN_BE_PREFIX)
            | (u8::from(interest.must_be_fresh()) * Self::MUST_BE_FRESH)
    }

    /// Makes a free slot the entry for `interest`, reusing its buffers.
    #[inline(always)]
    pub(super) fn fill(&mut self, hash: u64, interest: &Interest<'_>, expiry: Time) {
        let name = interest.name().as_bytes();
        if self.wire.capacity() < interest.wire().len() {
            std::hint::cold_path();
            self.wire = Vec::with_capacity(buffer_size(interest.wire().len()));
        }
        append(&mut self.wire, interest.wire());
        self.hash = hash;
        self.expiry = expiry;
        self.alarm = Time::MAX;
        self.note = 0;
        self.name_at = tlv::offset(interest.wire(), name) as u8;
        self.name_len = name.len() as u16;
        self.name_len_without_digest = interest.split_digest().0.as_bytes().len() as u16;
        self.flags = (self.flags & Self::LISTED) | Self::selectors(interest);
        self.has_hint = interest.has_hint();
    }

    /// Whether Data with a longer name answers it.
    #[inline]
    pub fn is_for_prefix(&self) -> bool {
        self.has(Self::CAN_BE_PREFIX) && self.digest().is_none()
    }

    #[inline]
    pub fn has(&self, flag: u8) -> bool {
        self.flags & flag != 0
    }

    #[inline]
    pub fn set(&mut self, flag: u8, on: bool) {
        self.flags = if on { self.flags | flag } else { self.flags & !flag };
    }

    #[inline(always)]
    pub fn is_for(&self, interest: &Interest<'_>) -> bool {
        self.flags & (Self::CAN_BE_PREFIX | Self::MUST_BE_FRESH) == Self::selectors(interest)
            && self.name() == interest.name()
    }

    /// The first Interest.
    #[inline]
    pub fn wire(&self) -> &[u8] {
        &self.wire[..tlv::element_size(&self.wire).unwrap_or(0)]
    }

    /// The latest Interest of this downstream, apart from its nonce.
    pub fn interest_of(&self, face: FaceId) -> &[u8] {
        self.find_interest_of(face).map_or(self.wire(), |range| &self.wire[range][FACE_ID_SIZE..])
    }

    fn find_interest_of(&self, face: FaceId) -> Option<Range<usize>> {
        let mut start = self.wire().len();
        while let Some((id, rest)) = self.wire[start..].split_first_chunk::<FACE_ID_SIZE>() {
            let end = start + FACE_ID_SIZE + tlv::element_size(rest)?;
            if *id == face.0.to_ne_bytes() {
                return Some(start..end);
            }
            start = end;
        }
        None
    }

    /// Remembers the latest Interest of a downstream. Without room for it, the first stands in, and the result is false.
    pub fn keep_interest_of(&mut self, face: FaceId, interest: &Interest<'_>, may_grow: bool) -> bool {
        if let Some(earlier) = self.find_interest_of(face) {
            self.wire.drain(earlier);
        }
        let (first, new) = (self.wire(), interest.wire());
        let nonce_at = interest.nonce_at().unwrap_or(0);
        if first.len() == new.len()
            && first[..nonce_at] == new[..nonce_at]
            && first[nonce_at + 4..] == new[nonce_at + 4..]
        {
            return true;
        }
        if !may_grow || self.wire.len() + FACE_ID_SIZE + new.len() > MAX_KEPT_BYTES {
            return false;
        }
        self.wire.extend_from_slice(&face.0.to_ne_bytes());
        self.wire.extend_from_slice(new);
        true
    }

    #[inline]
    pub fn name(&self) -> Name<'_> {
        Name::trusted(&self.wire[usize::from(self.name_at)..usize::from(self.name_at) + usize::from(self.name_len)])
    }

    pub fn name_hash(&self) -> u64 {
        self.hash
    }

    #[inline(always)]
    pub fn name_without_digest(&self) -> Name<'_> {
        let start = usize::from(self.name_at);
        Name::trusted(&self.wire[start..start + usize::from(self.name_len_without_digest)])
    }

    #[inline(always)]
    pub fn digest(&self) -> Option<&[u8]> {
        (self.name_len_without_digest != self.name_len)
            .then(|| &self.name().as_bytes()[usize::from(self.name_len) - 32..])
    }

    #[inline]
    pub fn deadline(&self) -> Time {
        self.expiry.min(self.alarm)
    }

    pub fn in_record(&self, face: FaceId) -> Option<&InRecord> {
        self.ins.iter().find(|record| record.face == face)
    }

    #[inline]
    pub fn out_record(&self, face: FaceId) -> Option<&OutRecord> {
        self.outs.iter().find(|record| record.face == face)
    }

    #[inline]
    pub fn is_pending_upstream(&self, now: Time) -> bool {
        self.outs.iter().any(|record| record.is_pending(now))
    }

    pub fn holds_nonce(&self, nonce: u32) -> bool {
        self.ins.iter().any(|record| record.nonce == nonce) || self.outs.iter().any(|record| record.nonce == nonce)
    }
}
