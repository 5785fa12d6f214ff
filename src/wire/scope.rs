//! How far a name may travel.

use super::{Component, Name};

const LOCALHOST: &[u8] = b"\x08\x09localhost";
const LOCALHOP: &[u8] = b"\x08\x08localhop";
const NFD: &[u8] = b"\x08\x03nfd";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    Global,
    /// `/localhop`: one link.
    Hop,
    /// `/localhost`: this host.
    Host,
}

impl Scope {
    /// Whether an Interest may pass between two faces, each local or not.
    #[inline(always)]
    pub fn allows(self, from_local: bool, to_local: bool) -> bool {
        match self {
            Self::Global => true,
            Self::Hop => from_local || to_local,
            Self::Host => from_local && to_local,
        }
    }
}

impl Name<'_> {
    #[inline(always)]
    pub(crate) fn scope(self) -> Scope {
        // One comparison settles nearly every name.
        if self.as_bytes().get(2..6) != Some(b"loca") {
            return Scope::Global;
        }
        std::hint::cold_path();
        match self.as_bytes() {
            bytes if bytes.starts_with(LOCALHOST) => Scope::Host,
            bytes if bytes.starts_with(LOCALHOP) => Scope::Hop,
            _ => Scope::Global,
        }
    }

    /// Whether an Interest of this name is a heartbeat or a state vector of ndn-dv, which is never answered.
    pub(crate) fn is_routing_message(self) -> bool {
        self.last().is_some_and(|last| last.kind() == Component::PARAMETERS_DIGEST)
            && self.components().any(|part| part.kind() == Component::KEYWORD && part.value() == b"DV")
    }

    /// Whether the name is under `/localhost/nfd` or `/localhop/nfd`.
    #[inline(always)]
    pub(crate) fn is_management(self) -> bool {
        match self.scope() {
            Scope::Global => false,
            Scope::Hop => self.as_bytes()[LOCALHOP.len()..].starts_with(NFD),
            Scope::Host => self.as_bytes()[LOCALHOST.len()..].starts_with(NFD),
        }
    }
}
