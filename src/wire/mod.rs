//! NDN packet format 0.3 and NDNLPv2, as checked zero-copy views and encoders.
//!
//! A view checks its bytes once, in `parse`, and borrows them. No input makes a parser panic.

// Public only for the integration tests and the fuzz targets.
#[doc(hidden)]
pub mod control;
mod data;
mod error;
mod interest;
mod lp;
mod name;
mod padding;
mod peek;
mod probe;
mod quick;
mod scope;
mod tags;
pub(crate) mod tlv;
mod uri;

#[cfg(test)]
mod tests;

pub use data::{Data, DataBuilder};
pub use error::WireError;
pub use interest::{Interest, InterestBuilder};
pub use lp::{Frame, Headers, NackReason, Packet};
pub use name::{Component, Components, Name, NameBuf};
pub(crate) use padding::{MAX_PADDING, padded_size, put_padded};
pub(crate) use peek::{Peeked, peek, salvage_name};
pub(crate) use probe::{Probe, Question};
pub(crate) use scope::Scope;
pub use tags::Tags;
pub use uri::UriError;

/// The largest frame that NDN software accepts, link headers included.
pub const MAX_FRAME: usize = 8800;

/// Type numbers of the packet format.
pub(crate) mod types {
    pub const INTEREST: u32 = 5;
    pub const DATA: u32 = 6;
    pub const NAME: u32 = 7;
    pub const NONCE: u32 = 10;
    pub const INTEREST_LIFETIME: u32 = 12;
    pub const MUST_BE_FRESH: u32 = 18;
    pub const META_INFO: u32 = 20;
    pub const CONTENT: u32 = 21;
    pub const SIGNATURE_INFO: u32 = 22;
    pub const SIGNATURE_VALUE: u32 = 23;
    pub const CONTENT_TYPE: u32 = 24;
    pub const FRESHNESS_PERIOD: u32 = 25;
    pub const FINAL_BLOCK_ID: u32 = 26;
    pub const SIGNATURE_TYPE: u32 = 27;
    pub const KEY_LOCATOR: u32 = 28;
    pub const FORWARDING_HINT: u32 = 30;
    pub const DELEGATION: u32 = 31;
    pub const CAN_BE_PREFIX: u32 = 33;
    pub const HOP_LIMIT: u32 = 34;
    pub const APPLICATION_PARAMETERS: u32 = 36;
    pub const SIGNATURE_NONCE: u32 = 38;
    pub const SIGNATURE_TIME: u32 = 40;
    pub const INTEREST_SIGNATURE_INFO: u32 = 44;
    pub const INTEREST_SIGNATURE_VALUE: u32 = 46;
    pub const VALIDITY_PERIOD: u32 = 253;

    pub const FRAGMENT: u32 = 80;
    pub const SEQUENCE: u32 = 81;
    pub const FRAG_INDEX: u32 = 82;
    pub const FRAG_COUNT: u32 = 83;
    pub const PIT_TOKEN: u32 = 98;
    pub const LP_PACKET: u32 = 100;
    pub const NACK: u32 = 800;
    pub const NACK_REASON: u32 = 801;
    pub const INCOMING_FACE_ID: u32 = 812;
    pub const NEXT_HOP_FACE_ID: u32 = 816;
    pub const CACHE_POLICY: u32 = 820;
    pub const CACHE_POLICY_TYPE: u32 = 821;
    pub const CONGESTION_MARK: u32 = 832;
    pub const ACK: u32 = 836;
    pub const TX_SEQUENCE: u32 = 840;
    pub const NON_DISCOVERY: u32 = 844;
    pub const PREFIX_ANNOUNCEMENT: u32 = 848;
}

pub(crate) fn sha256(bytes: &[u8]) -> [u8; 32] {
    use sha2::Digest;
    sha2::Sha256::digest(bytes).into()
}
