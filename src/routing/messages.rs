//! The contents of ndn-dv's packets. Where ndnd's code and its specification differ, this follows the code.

use super::INFINITY;
use crate::wire::{Name, WireError, tlv, types};

const STATE_VECTOR: u32 = 201;
const ENTRY: u32 = 202;
const DESTINATION: u32 = 204;
const NEXT_ROUTER: u32 = 206;
const COST: u32 = 208;
const OTHER_COST: u32 = 210;
const POSITION: u32 = 210;
const BOOT: u32 = 212;
const SEQUENCE: u32 = 214;
const RESET: u32 = 302;
const ADD: u32 = 304;
const REMOVE: u32 = 306;
/// Ours alone: the publisher's neighbours. The type is not critical, so ndnd passes over it.
const LINKS: u32 = 33_100;

/// A prefix of this cost or more is absent. ndnd's snapshots list a prefix that has just been withdrawn so.
pub const ABSENT: u64 = u32::MAX as u64;

/// How far a router has got. The default is before its first publication.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position {
    /// When it started, in Unix seconds.
    pub boot: u64,
    pub sequence: u64,
}

pub fn encode_vector(entries: &[(Name<'_>, Position)]) -> Vec<u8> {
    let mut out = Vec::new();
    tlv::put_nested(&mut out, STATE_VECTOR, |out| {
        for (router, position) in entries {
            tlv::put_nested(out, ENTRY, |out| {
                router.encode(out);
                tlv::put_nested(out, POSITION, |out| {
                    tlv::put_nni(out, BOOT, position.boot);
                    tlv::put_nni(out, SEQUENCE, position.sequence);
                });
            });
        }
    });
    out
}

/// The bytes that one router takes in a state vector.
pub fn vector_entry_size(router: Name<'_>, position: Position) -> usize {
    let numbers = tlv::size(BOOT, tlv::nni_size(position.boot)) + tlv::size(SEQUENCE, tlv::nni_size(position.sequence));
    tlv::size(ENTRY, tlv::size(types::NAME, router.as_bytes().len()) + tlv::size(POSITION, numbers))
}

/// Each router's newest position. Its earlier boots no longer count.
pub fn parse_vector(content: &[u8]) -> Result<Vec<(Name<'_>, Position)>, WireError> {
    let mut entries = Vec::new();
    for entry in values_of(require(content, STATE_VECTOR)?, ENTRY) {
        let entry = entry?;
        let mut newest = Position::default();
        for position in values_of(entry, POSITION) {
            let position = position?;
            newest = newest.max(Position { boot: number(position, BOOT)?, sequence: number(position, SEQUENCE)? });
        }
        entries.push((name_in(entry)?, newest));
    }
    Ok(entries)
}

/// One line of an advertisement.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Advertised<'a> {
    pub destination: Name<'a>,
    pub next_router: Name<'a>,
    pub distance: u8,
    /// The distance through any other router.
    pub other_distance: u8,
}

impl<'a> Advertised<'a> {
    pub fn encode(&self, out: &mut Vec<u8>) {
        tlv::put_nested(out, ENTRY, |out| {
            tlv::put_nested(out, DESTINATION, |out| self.destination.encode(out));
            tlv::put_nested(out, NEXT_ROUTER, |out| self.next_router.encode(out));
            tlv::put_nni(out, COST, self.distance.into());
            tlv::put_nni(out, OTHER_COST, self.other_distance.into());
        });
    }

    pub fn parse_all(content: &'a [u8]) -> Result<Vec<Self>, WireError> {
        values_of(content, ENTRY).map(|entry| Self::parse(entry?)).collect()
    }

    fn parse(entry: &'a [u8]) -> Result<Self, WireError> {
        let distance = |kind| number(entry, kind).map(|cost| cost.min(INFINITY.into()) as u8);
        Ok(Self {
            destination: name_in(require(entry, DESTINATION)?)?,
            next_router: name_in(require(entry, NEXT_ROUTER)?)?,
            distance: distance(COST)?,
            other_distance: distance(OTHER_COST)?,
        })
    }
}

/// An update of a router's prefixes. A snapshot is one that resets and adds.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Update<'a> {
    pub router: Name<'a>,
    pub is_reset: bool,
    pub added: Vec<(Name<'a>, u64)>,
    pub removed: Vec<Name<'a>>,
    /// All its neighbours, if it tells of them.
    pub links: Option<Vec<Name<'a>>>,
}

impl<'a> Update<'a> {
    pub fn to_vec(&self) -> Vec<u8> {
        let mut out = Vec::new();
        tlv::put_nested(&mut out, DESTINATION, |out| self.router.encode(out));
        if self.is_reset {
            tlv::put(&mut out, RESET, &[]);
        }
        for (prefix, cost) in &self.added {
            tlv::put_nested(&mut out, ADD, |out| {
                prefix.encode(out);
                tlv::put_nni(out, COST, *cost);
            });
        }
        for prefix in &self.removed {
            tlv::put_nested(&mut out, REMOVE, |out| prefix.encode(out));
        }
        if let Some(links) = &self.links {
            tlv::put_nested(&mut out, LINKS, |out| links.iter().for_each(|router| router.encode(out)));
        }
        out
    }

    pub fn parse(content: &'a [u8]) -> Result<Self, WireError> {
        let mut update = Self { router: name_in(require(content, DESTINATION)?)?, ..Self::default() };
        for element in tlv::elements(content) {
            let tlv::Element { kind, value, .. } = element?;
            match kind {
                RESET => update.is_reset = true,
                ADD => update.added.push((name_in(value)?, number(value, COST)?)),
                REMOVE => update.removed.push(name_in(value)?),
                LINKS => {
                    let routers = values_of(value, types::NAME).map(|name| Name::parse(name?));
                    update.links = Some(routers.collect::<Result<_, _>>()?);
                }
                _ => {}
            }
        }
        Ok(update)
    }
}

/// The first Name among `fields`.
pub fn name_in(fields: &[u8]) -> Result<Name<'_>, WireError> {
    Name::parse(require(fields, types::NAME)?)
}

fn number(fields: &[u8], kind: u32) -> Result<u64, WireError> {
    tlv::nni(require(fields, kind)?)
}

fn require(fields: &[u8], kind: u32) -> Result<&[u8], WireError> {
    values_of(fields, kind).next().unwrap_or(Err(WireError::Missing(kind)))
}

fn values_of(fields: &[u8], kind: u32) -> impl Iterator<Item = Result<&[u8], WireError>> {
    tlv::elements(fields).filter_map(move |element| match element {
        Ok(element) => (element.kind == kind).then_some(Ok(element.value)),
        Err(error) => Some(Err(error)),
    })
}
