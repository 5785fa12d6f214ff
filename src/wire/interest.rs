//! Interest packets.

use super::quick::Reader;
use super::{Component, Data, Name, WireError, sha256, tlv, types};

const DEFAULT_LIFETIME_MS: u64 = 4000;

/// A checked view of an Interest.
#[derive(Clone, Copy, Debug)]
#[cfg_attr(test, derive(PartialEq))]
pub struct Interest<'a> {
    wire: &'a [u8],
    name: Name<'a>,
    /// Where in the name its implicit digest starts.
    digest_at: Option<u32>,
    lifetime_ms: u64,
    nonce: u32,
    // Offsets into `wire`, 0 when absent: of the values of the first two, and of the other two elements.
    nonce_at: u32,
    hop_limit_at: u32,
    hint_at: u32,
    parameters_at: u32,
    can_be_prefix: bool,
    must_be_fresh: bool,
}

impl<'a> Interest<'a> {
    /// Checks one whole Interest element. It accepts and refuses what NFD does.
    #[inline]
    pub fn parse(wire: &'a [u8]) -> Result<Self, WireError> {
        Self::parse_usual(wire).map_or_else(|| Self::parse_any(wire), Ok)
    }

    #[inline(always)]
    pub(crate) fn parse_usual(wire: &'a [u8]) -> Option<Self> {
        let mut reader = Reader::inside(wire, types::INTEREST)?;
        let name = reader.name()?;
        let can_be_prefix = reader.flag(types::CAN_BE_PREFIX);
        let must_be_fresh = reader.flag(types::MUST_BE_FRESH);
        let nonce = reader.fixed([types::NONCE as u8, 4])?;
        let nonce_at = reader.position() as u32 - 4;
        let lifetime_ms = reader.integer(types::INTEREST_LIFETIME, DEFAULT_LIFETIME_MS)?;
        let has_hop_limit = reader.fixed::<2, 1>([types::HOP_LIMIT as u8, 1]).is_some();
        if !reader.is_at_end() {
            return None;
        }
        let hop_limit_at = if has_hop_limit { wire.len() as u32 - 1 } else { 0 };
        Some(Self {
            wire,
            name,
            digest_at: None,
            lifetime_ms,
            nonce: u32::from_be_bytes(*nonce),
            nonce_at,
            hop_limit_at,
            hint_at: 0,
            parameters_at: 0,
            can_be_prefix,
            must_be_fresh,
        })
    }

    #[inline(never)]
    pub(super) fn parse_any(wire: &'a [u8]) -> Result<Self, WireError> {
        let (first, mut rest) = tlv::split(tlv::whole(wire, types::INTEREST)?)?;
        if first.kind != types::NAME {
            return Err(WireError::Missing(types::NAME));
        }
        let (name, shape) = Name::parse_shape(first.value)?;
        if name.is_empty() || shape.parameters_digests > 1 {
            return Err(WireError::BadValue(types::NAME));
        }
        let mut interest = Self {
            wire,
            name,
            digest_at: (shape.last_kind == Component::IMPLICIT_DIGEST).then_some(shape.last_at),
            lifetime_ms: DEFAULT_LIFETIME_MS,
            nonce: 0,
            nonce_at: 0,
            hop_limit_at: 0,
            hint_at: 0,
            parameters_at: 0,
            can_be_prefix: false,
            must_be_fresh: false,
        };
        let mut reached = 1;
        while !rest.is_empty() {
            let (element, after) = tlv::split(rest)?;
            rest = after;
            let place = place(element.kind);
            if place > reached {
                reached = place;
                interest.read(element)?;
            } else {
                element.skip()?;
            }
        }
        Ok(interest)
    }

    #[inline(always)]
    fn read(&mut self, element: tlv::Element<'a>) -> Result<(), WireError> {
        let at = |part| tlv::offset(self.wire, part) as u32;
        match (element.kind, element.value.len()) {
            (types::NONCE, 4) => {
                self.nonce = element.nni()? as u32;
                self.nonce_at = at(element.value);
            }
            (types::INTEREST_LIFETIME, _) => self.lifetime_ms = element.nni()?,
            (types::CAN_BE_PREFIX, 0) => self.can_be_prefix = true,
            (types::MUST_BE_FRESH, 0) => self.must_be_fresh = true,
            (types::HOP_LIMIT, 1) => self.hop_limit_at = at(element.value),
            (types::APPLICATION_PARAMETERS, _) => self.parameters_at = at(element.wire),
            (types::FORWARDING_HINT, _) => {
                hint_names(element.value).try_for_each(|name| name.map(drop))?;
                self.hint_at = at(element.wire);
            }
            (kind, _) => return Err(WireError::BadValue(kind)),
        }
        Ok(())
    }

    /// The whole packet.
    #[inline]
    pub fn wire(&self) -> &'a [u8] {
        self.wire
    }

    /// The name, with its implicit digest if it has one.
    #[inline]
    pub fn name(&self) -> Name<'a> {
        self.name
    }

    /// The name less its implicit digest, and that digest.
    #[inline(always)]
    pub fn split_digest(&self) -> (Name<'a>, Option<&'a [u8]>) {
        let Some(at) = self.digest_at else { return (self.name, None) };
        let (name, last) = self.name.as_bytes().split_at(at as usize);
        (Name::trusted(name), Some(&last[last.len() - 32..]))
    }

    /// Whether Data with a longer name may answer.
    #[inline]
    pub fn can_be_prefix(&self) -> bool {
        self.can_be_prefix
    }

    /// Whether a cache may answer only with fresh Data.
    #[inline]
    pub fn must_be_fresh(&self) -> bool {
        self.must_be_fresh
    }

    /// The nonce, read big-endian.
    #[inline]
    pub fn nonce(&self) -> Option<u32> {
        self.nonce_at().map(|_| self.nonce)
    }

    /// The lifetime in milliseconds.
    #[inline]
    pub fn lifetime_ms(&self) -> u64 {
        self.lifetime_ms
    }

    /// How many more forwarders the Interest may cross.
    #[inline]
    pub fn hop_limit(&self) -> Option<u8> {
        Some(self.wire[self.hop_limit_at()?])
    }

    #[inline]
    pub(crate) fn nonce_at(&self) -> Option<usize> {
        (self.nonce_at != 0).then_some(self.nonce_at as usize)
    }

    #[inline]
    pub(crate) fn hop_limit_at(&self) -> Option<usize> {
        (self.hop_limit_at != 0).then_some(self.hop_limit_at as usize)
    }

    #[inline]
    pub(crate) fn has_hint(&self) -> bool {
        self.hint_at != 0
    }

    fn element_at(&self, at: u32) -> Option<tlv::Element<'a>> {
        let (element, _) = tlv::split(&self.wire[at as usize..]).ok().filter(|_| at != 0)?;
        Some(element)
    }

    /// The names of the forwarding hint, most preferred first.
    pub fn hints(&self) -> impl Iterator<Item = Name<'a>> + use<'a> {
        hint_names(self.element_at(self.hint_at).map_or(&[], |hint| hint.value)).flatten()
    }

    /// The value of ApplicationParameters.
    pub fn parameters(&self) -> Option<&'a [u8]> {
        Some(self.element_at(self.parameters_at)?.value)
    }

    /// ApplicationParameters and every element after it: what the parameters digest covers.
    pub fn parameters_and_signature(&self) -> Option<&'a [u8]> {
        (self.parameters_at != 0).then(|| &self.wire[self.parameters_at as usize..])
    }

    /// Whether `data` answers this Interest. Freshness matters to caches only, and is not tested.
    pub fn matches(&self, data: &Data<'_>) -> bool {
        let (name, digest) = self.split_digest();
        self.name == data.name()
            || (self.can_be_prefix && data.name().starts_with(self.name))
            || digest.is_some_and(|digest| name == data.name() && digest == data.implicit_digest())
    }

    /// This Interest with a hop limit that is 1 lower, if it has one. `copy` must hold a copy of its wire.
    #[inline]
    pub(crate) fn with_one_hop_less<'c>(&self, copy: &'c mut [u8]) -> Interest<'c> {
        if let Some(at) = self.hop_limit_at() {
            copy[at] = self.wire[at].saturating_sub(1);
        }
        let name = self.name.as_bytes();
        Interest { wire: copy, name: Name::trusted(&copy[tlv::offset(self.wire, name)..][..name.len()]), ..*self }
    }

    /// Appends this Interest with the three fields that a forwarder may change.
    pub(crate) fn rewrite(&self, nonce: u32, hop_limit: Option<u8>, keep_hint: bool, out: &mut Vec<u8>) {
        let hint = self.element_at(self.hint_at).filter(|_| keep_hint);
        let fields = InterestBuilder {
            name: self.name,
            can_be_prefix: self.can_be_prefix,
            must_be_fresh: self.must_be_fresh,
            hints: &[],
            nonce: Some(nonce),
            lifetime_ms: Some(self.lifetime_ms).filter(|lifetime| *lifetime != DEFAULT_LIFETIME_MS),
            hop_limit,
            tail: None,
        };
        let tail = self.parameters_and_signature().unwrap_or_default();
        fields.put(self.name, hint.map_or(&[], |hint| hint.wire), tail, out);
    }
}

/// An element's position in the packet; 0 if it has none.
#[inline(always)]
const fn place(kind: u32) -> u8 {
    match kind {
        types::CAN_BE_PREFIX => 2,
        types::MUST_BE_FRESH => 3,
        types::FORWARDING_HINT => 4,
        types::NONCE => 5,
        types::INTEREST_LIFETIME => 6,
        types::HOP_LIMIT => 7,
        types::APPLICATION_PARAMETERS => 8,
        _ => 0,
    }
}

fn hint_names(hint: &[u8]) -> impl Iterator<Item = Result<Name<'_>, WireError>> {
    fn read(element: tlv::Element<'_>) -> Result<Option<Name<'_>>, WireError> {
        match element.kind {
            types::NAME => Name::parse(element.value).map(Some),
            types::DELEGATION => {
                let name = tlv::find(element.value, types::NAME).ok_or(WireError::Missing(types::NAME))?;
                Name::parse(name.value).map(Some)
            }
            _ => element.skip().map(|()| None),
        }
    }
    tlv::elements(hint).filter_map(|element| element.and_then(read).transpose())
}

/// Encodes an Interest.
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct InterestBuilder<'a> {
    name: Name<'a>,
    can_be_prefix: bool,
    must_be_fresh: bool,
    hints: &'a [Name<'a>],
    nonce: Option<u32>,
    lifetime_ms: Option<u64>,
    hop_limit: Option<u8>,
    tail: Option<&'a [u8]>,
}

impl<'a> InterestBuilder<'a> {
    /// An Interest for `name` with no other field.
    pub fn new(name: Name<'a>) -> Self {
        Self {
            name,
            can_be_prefix: false,
            must_be_fresh: false,
            hints: &[],
            nonce: None,
            lifetime_ms: None,
            hop_limit: None,
            tail: None,
        }
    }

    /// Lets Data with a longer name answer.
    pub fn can_be_prefix(self, can_be_prefix: bool) -> Self {
        Self { can_be_prefix, ..self }
    }

    /// Keeps caches from answering with stale Data.
    pub fn must_be_fresh(self, must_be_fresh: bool) -> Self {
        Self { must_be_fresh, ..self }
    }

    /// Sets the forwarding hint.
    pub fn hints(self, hints: &'a [Name<'a>]) -> Self {
        Self { hints, ..self }
    }

    /// Sets the nonce.
    pub fn nonce(self, nonce: u32) -> Self {
        Self { nonce: Some(nonce), ..self }
    }

    /// Sets the lifetime.
    pub fn lifetime_ms(self, lifetime_ms: u64) -> Self {
        Self { lifetime_ms: Some(lifetime_ms), ..self }
    }

    /// Sets the hop limit.
    pub fn hop_limit(self, hop_limit: u8) -> Self {
        Self { hop_limit: Some(hop_limit), ..self }
    }

    /// Ends the packet with these encoded elements, ApplicationParameters first, and appends their digest to the name.
    pub fn parameters_and_signature(self, elements: &'a [u8]) -> Self {
        Self { tail: Some(elements), ..self }
    }

    /// Appends the packet to `out`.
    #[inline]
    pub fn encode(&self, out: &mut Vec<u8>) {
        let mut hint = Vec::new();
        if !self.hints.is_empty() {
            tlv::put_nested(&mut hint, types::FORWARDING_HINT, |hint| {
                self.hints.iter().for_each(|name| name.encode(hint));
            });
        }
        let Some(tail) = self.tail else {
            return self.put(self.name, &hint, &[], out);
        };
        let mut name = self.name.as_bytes().to_vec();
        tlv::put(&mut name, Component::PARAMETERS_DIGEST.into(), &sha256(tail));
        self.put(Name::trusted(&name), &hint, tail, out);
    }

    /// The packet.
    pub fn to_vec(&self) -> Vec<u8> {
        let mut out = Vec::new();
        self.encode(&mut out);
        out
    }

    #[inline]
    fn put(&self, name: Name<'_>, hint: &[u8], tail: &[u8], out: &mut Vec<u8>) {
        tlv::put_nested(out, types::INTEREST, |out| {
            name.encode(out);
            if self.can_be_prefix {
                tlv::put_header(out, types::CAN_BE_PREFIX, 0);
            }
            if self.must_be_fresh {
                tlv::put_header(out, types::MUST_BE_FRESH, 0);
            }
            out.extend_from_slice(hint);
            if let Some(nonce) = self.nonce {
                tlv::put(out, types::NONCE, &nonce.to_be_bytes());
            }
            if let Some(lifetime_ms) = self.lifetime_ms {
                tlv::put_nni(out, types::INTEREST_LIFETIME, lifetime_ms);
            }
            if let Some(hop_limit) = self.hop_limit {
                tlv::put(out, types::HOP_LIMIT, &[hop_limit]);
            }
            out.extend_from_slice(tail);
        });
    }
}
