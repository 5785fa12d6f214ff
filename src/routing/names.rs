//! The names of ndn-dv. N is the network's name, and R a router's, which is N and one more component.

use super::{MAX_PREFIX_BYTES, MAX_ROUTER_NAME_BYTES};
use crate::wire::control::MAX_PREFIX_LENGTH;
use crate::wire::{Component, Name, NameBuf, Scope};

const LOCALHOP: Name<'static> = Name::trusted(b"\x08\x08localhop");
const DV: Name<'static> = Name::trusted(b"\x20\x02DV");
const DV_ADS: Name<'static> = Name::trusted(b"\x20\x02DV\x20\x03ADS");
const DV_ADV: Name<'static> = Name::trusted(b"\x20\x02DV\x20\x03ADV");
const DV_PFS: Name<'static> = Name::trusted(b"\x20\x02DV\x20\x03PFS");
const DV_KEY: Name<'static> = Name::trusted(b"\x20\x02DV\x08\x03KEY");

pub const ACTIVE: Name<'static> = Name::trusted(b"\x20\x03ACT");
pub const PASSIVE: Name<'static> = Name::trusted(b"\x20\x03PSV");
/// Ours alone: a router's address, sent to a multicast group.
pub const HELLO: Name<'static> = Name::trusted(b"\x20\x05HELLO");
pub const SYNC: Name<'static> = Name::trusted(b"\x20\x04SYNC");
pub const SVS: Name<'static> = Name::trusted(b"\x20\x03svs\x36\x01\x03");
pub const SNAPSHOT: Name<'static> = Name::trusted(b"\x20\x04SNAP");
pub const METADATA: Name<'static> = Name::trusted(b"\x20\x08metadata");

/// A network and one router in it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Names {
    network: NameBuf,
    router: NameBuf,
    /// `N/32=DV/32=PFS`
    group: NameBuf,
    /// `/localhop/N/32=DV/32=ADS`
    heartbeats: NameBuf,
}

impl Names {
    /// Says what is wrong with a network's name, if anything is.
    pub fn check_network(network: Name<'_>) -> Result<(), &'static str> {
        if !(1..=3).contains(&network.len()) {
            return Err("expected a name of 1 to 3 components, such as \"/net\"");
        }
        if network.scope() != Scope::Global {
            return Err("a network cannot be under /localhost or /localhop");
        }
        Ok(())
    }

    pub fn new(network: Name<'_>, router: Name<'_>) -> Result<Self, String> {
        Self::check_network(network)?;
        let names = Self {
            network: network.to_buf(),
            router: router.to_buf(),
            group: join(&[network, DV_PFS]),
            heartbeats: join(&[LOCALHOP, network, DV_ADS]),
        };
        if router.as_bytes().len() > MAX_ROUTER_NAME_BYTES {
            return Err(format!("a router's name has at most {MAX_ROUTER_NAME_BYTES} bytes"));
        }
        if !names.is_router(router) {
            return Err(format!("expected {network} and one more component, such as \"{network}/r1\", not {router}"));
        }
        Ok(names)
    }

    pub fn network(&self) -> Name<'_> {
        self.network.as_name()
    }

    pub fn router(&self) -> Name<'_> {
        self.router.as_name()
    }

    pub(super) fn group(&self) -> Name<'_> {
        self.group.as_name()
    }

    pub(super) fn heartbeats(&self) -> Name<'_> {
        self.heartbeats.as_name()
    }

    /// The name of the Interests that carry state vectors.
    pub(super) fn sync(&self) -> NameBuf {
        join(&[self.group(), SVS])
    }

    /// The prefix of a router's updates and snapshots.
    pub(super) fn publications(&self, router: Name<'_>) -> NameBuf {
        join(&[self.group(), router])
    }

    /// The same, for one of its boots.
    pub(super) fn publications_of_boot(&self, router: Name<'_>, boot: u64) -> NameBuf {
        self.publications(router).with_number(Component::TIMESTAMP, boot)
    }

    /// The prefixes whose Interests must reach the router's face.
    pub fn served(&self) -> [NameBuf; 5] {
        let router = self.router();
        [self.heartbeats.clone(), advertisements(router), self.sync(), self.publications(router), keys(router)]
    }

    /// The prefixes that hold the protocol's packets, and so need a plain strategy.
    pub fn reserved(&self) -> [NameBuf; 2] {
        [join(&[LOCALHOP, self.network()]), self.group.clone()]
    }

    pub(super) fn is_router(&self, name: Name<'_>) -> bool {
        let Some(last) = name.strip_prefix(self.network()) else { return false };
        name.as_bytes().len() <= MAX_ROUTER_NAME_BYTES && last.len() == 1 && last != DV
    }

    /// The router that must have signed a heartbeat, an advertisement, a vector, an update or a snapshot.
    pub(super) fn signer_of<'a>(&self, data: Name<'a>) -> Option<Name<'a>> {
        let rest = data.strip_prefix(self.group()).or_else(|| data.strip_prefix(LOCALHOP))?;
        Some(rest.prefix(self.network().len() + 1)).filter(|router| self.is_router(*router))
    }

    /// Whether a router may announce `prefix`. One among the protocol's own names would divert its packets.
    pub fn is_routable(&self, prefix: Name<'_>) -> bool {
        let is_reserved = prefix.strip_prefix(self.network()).is_some_and(|rest| rest.starts_with(DV));
        let fits = prefix.as_bytes().len() <= MAX_PREFIX_BYTES && prefix.len() <= MAX_PREFIX_LENGTH;
        fits && !is_reserved && prefix.scope() == Scope::Global
    }
}

/// `/localhop/R/32=DV/32=ADV`
pub fn advertisements(router: Name<'_>) -> NameBuf {
    join(&[LOCALHOP, router, DV_ADV])
}

pub fn advertisement(router: Name<'_>, boot: u64, sequence: u64) -> NameBuf {
    advertisements(router).with_number(Component::TIMESTAMP, boot).with_number(Component::VERSION, sequence)
}

/// `R/32=DV/KEY`
pub fn keys(router: Name<'_>) -> NameBuf {
    join(&[router, DV_KEY])
}

/// `publications` is that of one boot.
pub fn update(publications: NameBuf, sequence: u64) -> NameBuf {
    publications.with_number(Component::SEQUENCE, sequence).with_number(Component::VERSION, 0)
}

pub fn join(parts: &[Name<'_>]) -> NameBuf {
    parts.iter().fold(NameBuf::new(), |name, part| name.with_suffix(*part))
}
