//! Prefix announcements: Data that asks for a route, named `<prefix>/32=PA/v=<n>/seg=0`.

use std::ops::RangeInclusive;

use super::signed::{require, validity};
use crate::wire::{Component, Data, DataBuilder, Name, WireError, tlv, types};

const CONTENT_TYPE: u32 = 5;
const EXPIRATION_PERIOD: u32 = 109;
const KEYWORD: Name<'static> = Name::trusted(b"\x20\x02PA");

/// A checked prefix announcement. Parsing does not verify its signature.
#[derive(Clone, Debug)]
pub struct Announcement<'a> {
    pub data: Data<'a>,
    pub prefix: Name<'a>,
    expiration_ms: u64,
    validity: Option<RangeInclusive<u64>>,
}

impl<'a> Announcement<'a> {
    /// Checks one whole Data element.
    pub fn parse(wire: &'a [u8]) -> Result<Self, WireError> {
        let data = Data::parse(wire)?;
        if data.content_type() != CONTENT_TYPE {
            return Err(WireError::BadValue(types::CONTENT_TYPE));
        }
        let prefix = data.name().prefix(data.name().len().saturating_sub(3));
        let suffix = data.name().strip_prefix(prefix).unwrap_or_default();
        let is_number = |index, kind| suffix.get(index).and_then(|part| part.number(kind)).is_some();
        if !(suffix.starts_with(KEYWORD) && is_number(1, Component::VERSION) && is_number(2, Component::SEGMENT)) {
            return Err(WireError::BadValue(types::NAME));
        }
        let expiration_ms = require(data.content(), EXPIRATION_PERIOD)?.nni()?;
        Ok(Self { data, prefix, expiration_ms, validity: validity(data.content())? })
    }

    /// How long a route made at `now_unix_ms` lasts; 0 outside the validity period.
    pub fn lifetime_ms(&self, now_unix_ms: u64) -> u64 {
        match &self.validity {
            Some(period) if !period.contains(&now_unix_ms) => 0,
            Some(period) => self.expiration_ms.min(period.end() - now_unix_ms),
            None => self.expiration_ms,
        }
    }

    /// An announcement of `prefix`, signed with a digest.
    pub fn encode(prefix: Name<'_>, version: u64, expiration_ms: u64) -> Vec<u8> {
        let name = prefix.to_buf().with_suffix(KEYWORD);
        let name = name.with_number(Component::VERSION, version).with_number(Component::SEGMENT, 0);
        let mut content = Vec::new();
        tlv::put_nni(&mut content, EXPIRATION_PERIOD, expiration_ms);
        DataBuilder::new(name.as_name(), &content).content_type(CONTENT_TYPE).to_vec()
    }
}
