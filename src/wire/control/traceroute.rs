//! The probes of `namefwd traceroute`, and routers' answers.
//!
//! A probe is an Interest for `/32=traceroute/TARGET/NONCE` with a hop limit, where TARGET is one component that holds
//! the target's encoded components. The target is also its forwarding hint, by which other forwarders route it. The
//! name is not under the target, or a cached answer would satisfy `CanBePrefix` Interests for the target itself.

use super::record;
use crate::wire::{Component, InterestBuilder, Name, NameBuf};

const TRACEROUTE: Name<'static> = Name::trusted(b"\x20\x0atraceroute");
/// A bit of the first byte of NONCE.
const PAST_CACHES: u8 = 1;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Request<'a> {
    pub target: Name<'a>,
    /// Whether to go on from a cache that has the target.
    pub past_caches: bool,
}

impl<'a> Request<'a> {
    /// Whether this is the name of a probe or an answer.
    #[inline(always)]
    pub fn owns(name: Name<'_>) -> bool {
        name.as_bytes().starts_with(TRACEROUTE.as_bytes())
    }

    pub fn parse(name: Name<'a>) -> Option<Self> {
        let mut components = name.strip_prefix(TRACEROUTE)?.components();
        let target = Name::parse(components.next()?.value()).ok()?;
        let flags = components.next()?.value().first()?;
        Some(Self { target, past_caches: flags & PAST_CACHES != 0 })
    }

    /// A probe's name and its packet. Each probe needs its own `random`.
    pub fn encode(&self, hop_limit: u8, lifetime_ms: u64, random: u64) -> (NameBuf, Vec<u8>) {
        let flags = if self.past_caches { PAST_CACHES } else { 0 };
        let nonce = [&[flags][..], &random.to_be_bytes()].concat();
        let name =
            TRACEROUTE.to_buf().with(Component::generic(self.target.as_bytes())).with(Component::generic(&nonce));
        let hints = [self.target];
        let interest = InterestBuilder::new(name.as_name()).must_be_fresh(true).hints(&hints).nonce(random as u32);
        let wire = interest.lifetime_ms(lifetime_ms).hop_limit(hop_limit).to_vec();
        (name, wire)
    }
}

enumeration! {
    /// What a router does with the target.
    Code {
        Router = 1 "router",
        Producer = 2 "producer",
        Cache = 3 "cache",
        Forwards = 4 "forwards",
        NoRoute = 5 "no_route",
        Discards = 6 "discards",
        Loop = 7 "loop",
        Declines = 8 "declines"
    }
}

record! {
    /// The content of the Data that answers a probe is the bare fields. One that declines has only its code.
    Answer = 21 {
        router: Option<NameBuf> = 7,
        code: Code = 128,
        /// The cached packet, or the prefix of the route.
        matched: Option<NameBuf> = 130,
        /// The next hop's name in the config, or else its id.
        face: Option<String> = 132,
        flags: u64 = 134,
        /// The first next hop by cost, if it is passed over.
        skipped: Option<String> = 136,
    }
}

impl Answer {
    pub const FACE_IS_DOWN: u64 = 1;
    pub const IS_STALE: u64 = 2;
    pub const SKIPPED_IS_DOWN: u64 = 4;

    pub fn new(code: Code) -> Self {
        Self { code, ..Self::default() }
    }
}
