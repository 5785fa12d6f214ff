//! Data packets. The forwarder never re-encodes one: its signature and digest depend on the exact bytes.

use super::quick::Reader;
use super::{Component, Name, WireError, sha256, tlv, types};

/// A checked view of a Data packet.
#[derive(Clone, Copy, Debug)]
#[cfg_attr(test, derive(PartialEq))]
pub struct Data<'a> {
    wire: &'a [u8],
    name: Name<'a>,
    freshness_ms: u64,
}

impl<'a> Data<'a> {
    /// Checks one whole Data element, but not its signature. It accepts and refuses what NFD does.
    #[inline]
    pub fn parse(wire: &'a [u8]) -> Result<Self, WireError> {
        Self::parse_usual(wire).map_or_else(|| Self::parse_any(wire), Ok)
    }

    #[inline(always)]
    pub(crate) fn parse_usual(wire: &'a [u8]) -> Option<Self> {
        let mut reader = Reader::inside(wire, types::DATA)?;
        let name = reader.name()?;
        let mut freshness_ms = 0;
        if let Some(meta_info) = reader.element(types::META_INFO).filter(|value| !value.is_empty()) {
            freshness_ms = MetaInfo::read_freshness(wire.get(meta_info)?)?;
        }
        reader.element(types::CONTENT)?;
        let signature_info = reader.element(types::SIGNATURE_INFO)?;
        reader.element(types::SIGNATURE_VALUE)?;
        let [27, 1, _, locator @ ..] = wire.get(signature_info)? else { return None };
        let is_usual =
            reader.is_at_end() && (locator.is_empty() || Reader::inside(locator, types::KEY_LOCATOR).is_some());
        is_usual.then_some(Self { wire, name, freshness_ms })
    }

    #[inline(never)]
    pub(super) fn parse_any(wire: &'a [u8]) -> Result<Self, WireError> {
        let (first, mut rest) = tlv::split(tlv::whole(wire, types::DATA)?)?;
        if first.kind != types::NAME {
            return Err(WireError::Missing(types::NAME));
        }
        let mut data = Self { wire, name: Name::parse_shape(first.value)?.0, freshness_ms: 0 };
        let (mut reached, mut has_signature_info) = (0, false);
        while !rest.is_empty() {
            let (element, after) = tlv::split(rest)?;
            rest = after;
            // The four known types are in packet order.
            if element.kind <= reached || !(types::META_INFO..=types::SIGNATURE_VALUE).contains(&element.kind) {
                element.skip()?;
                continue;
            }
            reached = element.kind;
            if reached == types::META_INFO {
                data.freshness_ms = MetaInfo::parse(element.value)?.freshness_ms;
            } else if reached == types::SIGNATURE_INFO {
                check_signature_info(element.value)?;
                has_signature_info = true;
            }
        }
        if !has_signature_info {
            return Err(WireError::Missing(types::SIGNATURE_INFO));
        }
        if reached != types::SIGNATURE_VALUE {
            return Err(WireError::Missing(types::SIGNATURE_VALUE));
        }
        Ok(data)
    }

    /// The whole packet.
    #[inline]
    pub fn wire(&self) -> &'a [u8] {
        self.wire
    }

    /// The name, which never includes the implicit digest.
    #[inline]
    pub fn name(&self) -> Name<'a> {
        self.name
    }

    /// How long a cached copy stays fresh, in milliseconds.
    #[inline]
    pub fn freshness_ms(&self) -> u64 {
        self.freshness_ms
    }

    fn body(&self) -> &'a [u8] {
        tlv::whole(self.wire, types::DATA).unwrap_or_default()
    }

    fn field(&self, kind: u32) -> &'a [u8] {
        tlv::find(self.body(), kind).map_or(&[], |element| element.value)
    }

    fn meta_info(&self) -> MetaInfo<'a> {
        MetaInfo::parse(self.field(types::META_INFO)).unwrap_or_default()
    }

    /// The payload.
    pub fn content(&self) -> &'a [u8] {
        self.field(types::CONTENT)
    }

    /// The kind of payload; 0 is plain bytes.
    pub fn content_type(&self) -> u32 {
        self.meta_info().content_type
    }

    /// The last name component of the object's last chunk.
    pub fn final_block_id(&self) -> Option<Component<'a>> {
        self.meta_info().final_block_id
    }

    /// The value of SignatureInfo.
    pub fn signature_info(&self) -> &'a [u8] {
        self.field(types::SIGNATURE_INFO)
    }

    /// The value of SignatureValue.
    pub fn signature_value(&self) -> &'a [u8] {
        self.field(types::SIGNATURE_VALUE)
    }

    /// The bytes that the signature covers.
    pub fn signed_bytes(&self) -> &'a [u8] {
        let body = self.body();
        let end = tlv::find(body, types::SIGNATURE_VALUE).map_or(0, |value| tlv::offset(body, value.wire));
        &body[..end]
    }

    /// The SHA-256 of the whole packet, computed on each call.
    pub fn implicit_digest(&self) -> [u8; 32] {
        sha256(self.wire)
    }
}

#[derive(Default)]
struct MetaInfo<'a> {
    content_type: u32,
    freshness_ms: u64,
    final_block_id: Option<Component<'a>>,
}

impl<'a> MetaInfo<'a> {
    /// `None` if it is not valid.
    #[inline(always)]
    fn read_freshness(value: &'a [u8]) -> Option<u64> {
        match *value {
            [kind, 2, high, low] if u32::from(kind) == types::FRESHNESS_PERIOD => {
                Some(u16::from_be_bytes([high, low]).into())
            }
            _ => Some(Self::parse(value).ok()?.freshness_ms),
        }
    }

    /// From the first unknown or misplaced child on, the rest is the application's own.
    #[inline]
    fn parse(mut rest: &'a [u8]) -> Result<Self, WireError> {
        let (mut info, mut reached) = (Self::default(), 0);
        while !rest.is_empty() {
            let (element, after) = tlv::split(rest)?;
            rest = after;
            match element.kind {
                kind if kind <= reached => reached = u32::MAX,
                types::CONTENT_TYPE => {
                    let content_type = element.nni()?.try_into();
                    info.content_type = content_type.map_err(|_| WireError::BadValue(element.kind))?;
                }
                types::FRESHNESS_PERIOD => info.freshness_ms = element.nni()?,
                types::FINAL_BLOCK_ID => {
                    info.final_block_id = Some(Component::from_element(tlv::split(element.value)?.0)?);
                }
                _ => reached = u32::MAX,
            }
            reached = reached.max(element.kind);
        }
        Ok(info)
    }
}

#[inline]
fn check_signature_info(mut rest: &[u8]) -> Result<(), WireError> {
    let (mut has_type, mut has_locator) = (false, false);
    while !rest.is_empty() {
        let (element, after) = tlv::split(rest)?;
        rest = after;
        match element.kind {
            types::SIGNATURE_TYPE if !has_type && !has_locator => {
                has_type = true;
                if element.nni()? > u16::MAX.into() {
                    return Err(WireError::BadValue(element.kind));
                }
            }
            types::KEY_LOCATOR if !has_locator => has_locator = true,
            types::SIGNATURE_NONCE if element.value.is_empty() => return Err(WireError::BadValue(element.kind)),
            types::SIGNATURE_TIME => drop(element.nni()?),
            types::VALIDITY_PERIOD => {}
            _ => element.skip()?,
        }
    }
    if has_type { Ok(()) } else { Err(WireError::Missing(types::SIGNATURE_TYPE)) }
}

/// Encodes a Data packet.
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct DataBuilder<'a> {
    name: Name<'a>,
    content: &'a [u8],
    content_type: u32,
    freshness_ms: u64,
    final_segment: Option<u64>,
}

impl<'a> DataBuilder<'a> {
    /// Data that is stale as soon as it is cached.
    pub fn new(name: Name<'a>, content: &'a [u8]) -> Self {
        Self { name, content, content_type: 0, freshness_ms: 0, final_segment: None }
    }

    /// Sets the kind of payload.
    pub fn content_type(self, content_type: u32) -> Self {
        Self { content_type, ..self }
    }

    /// Sets how long a cached copy stays fresh.
    pub fn freshness_ms(self, freshness_ms: u64) -> Self {
        Self { freshness_ms, ..self }
    }

    /// Names the object's last segment.
    pub fn final_segment(self, segment: u64) -> Self {
        Self { final_segment: Some(segment), ..self }
    }

    /// Appends the packet with a SHA-256 digest as its signature.
    pub fn encode(&self, out: &mut Vec<u8>) {
        self.encode_signed(&[27, 1, 0], sha256, out);
    }

    /// Appends the packet with the null signature, which costs nothing to make and proves nothing.
    pub fn encode_unsigned(&self, out: &mut Vec<u8>) {
        self.encode_signed(&[27, 1, 200], |_| [], out);
    }

    /// Appends the packet with this SignatureInfo value, and the signature that `sign` makes of the signed bytes.
    pub fn encode_signed<S: AsRef<[u8]>>(
        &self,
        signature_info: &[u8],
        sign: impl FnOnce(&[u8]) -> S,
        out: &mut Vec<u8>,
    ) {
        tlv::put_nested(out, types::DATA, |out| {
            let start = out.len();
            self.name.encode(out);
            tlv::put_nested(out, types::META_INFO, |out| {
                if self.content_type != 0 {
                    tlv::put_nni(out, types::CONTENT_TYPE, self.content_type.into());
                }
                if self.freshness_ms != 0 {
                    tlv::put_nni(out, types::FRESHNESS_PERIOD, self.freshness_ms);
                }
                if let Some(segment) = self.final_segment {
                    tlv::put_nested(out, types::FINAL_BLOCK_ID, |out| {
                        tlv::put_nni(out, Component::SEGMENT.into(), segment);
                    });
                }
            });
            tlv::put(out, types::CONTENT, self.content);
            tlv::put(out, types::SIGNATURE_INFO, signature_info);
            let signature = sign(&out[start..]);
            tlv::put(out, types::SIGNATURE_VALUE, signature.as_ref());
        });
    }

    /// The packet, with a SHA-256 digest as its signature.
    pub fn to_vec(&self) -> Vec<u8> {
        let mut out = Vec::new();
        self.encode(&mut out);
        out
    }
}
