//! NFD's management protocol: commands, their replies and signatures, status datasets and prefix announcements.
//!
//! None of this is on the forwarding path, so these are owned values and not views.

#[macro_use]
mod record;

mod announcement;
mod command;
mod datasets;
mod signed;
pub(crate) mod traceroute;

#[cfg(test)]
mod tests;

pub use announcement::Announcement;
pub use command::{ControlParameters, ControlResponse, command_name};
pub use datasets::{
    ChannelStatus, CsInfo, FaceEvent, FaceFilter, FaceHealth, FaceStatus, FibEntry, GeneralStatus, NextHopRecord,
    RibEntry, RouteRecord, StrategyChoice,
};
pub use record::Record;
pub use signed::{DigestSigner, SignatureInfo, SignedCommand, Signer, signature_type};
#[cfg(feature = "client")]
pub(crate) use signed::{put_validity, validity};

use super::Name;

/// `/localhost/nfd`
pub const LOCALHOST_NFD: Name<'static> = Name::trusted(b"\x08\x09localhost\x08\x03nfd");
/// `/localhop/nfd`
pub const LOCALHOP_NFD: Name<'static> = Name::trusted(b"\x08\x08localhop\x08\x03nfd");

/// The most components that the prefix of a route or of a strategy choice may have.
pub const MAX_PREFIX_LENGTH: usize = 32;

/// Who made a route. Any other 16-bit value is allowed too.
pub mod origin {
    pub const APP: u16 = 0;
    pub const CLIENT: u16 = 65;
    pub const ANNOUNCEMENT: u16 = 129;
    pub const STATIC: u16 = 255;

    /// The names that `nfdc` uses.
    pub const NAMES: [(u16, &str); 7] = [
        (APP, "app"),
        (64, "autoreg"),
        (CLIENT, "client"),
        (66, "autoconf"),
        (128, "nlsr"),
        (ANNOUNCEMENT, "prefixann"),
        (STATIC, "static"),
    ];
}

/// The bits of the Flags and Mask fields: of faces, of routes, and of the cache.
pub mod flag {
    pub const LOCAL_FIELDS: u64 = 1;
    pub const RELIABILITY: u64 = 2;
    pub const CONGESTION_MARKING: u64 = 4;
    /// namefwd's own, and so well above NFD's.
    pub const LIVENESS: u64 = 1 << 16;

    pub const CHILD_INHERIT: u64 = 1;
    pub const CAPTURE: u64 = 2;

    pub const ADMIT: u64 = 1;
    pub const SERVE: u64 = 2;

    /// The bits that are on.
    pub fn pack<const N: usize>(bits: [(u64, bool); N]) -> u64 {
        bits.into_iter().filter(|(_, on)| *on).fold(0, |flags, (bit, _)| flags | bit)
    }
}

/// Status codes of a [`ControlResponse`].
pub mod status {
    pub const OK: u32 = 200;
    pub const MALFORMED: u32 = 400;
    pub const UNAUTHORIZED: u32 = 403;
    pub const NOT_FOUND: u32 = 404;
    pub const UNSUPPORTED: u32 = 406;
    pub const CONFLICT: u32 = 409;
    pub const NO_SUCH_FACE: u32 = 410;
    pub const PREFIX_TOO_LONG: u32 = 414;
    /// namefwd's own: a table is at its limit.
    pub const FULL: u32 = 503;
    pub const CANNOT_CONNECT: u32 = 504;
}

enumeration! {
    /// What becomes of a face that is idle or fails.
    Persistency { Persistent = 0 "persistent", OnDemand = 1 "on-demand", Permanent = 2 "permanent" }
}

enumeration! {
    /// Whether the peer is on this host.
    Scope { NonLocal = 0 "non-local", Local = 1 "local" }
}

enumeration! {
    /// How many peers hear a face.
    LinkType { PointToPoint = 0 "point-to-point", MultiAccess = 1 "multi-access", AdHoc = 2 "adhoc" }
}

enumeration! {
    /// What happened to a face.
    FaceEventKind { Created = 1 "created", Destroyed = 2 "destroyed", Up = 3 "up", Down = 4 "down" }
}
