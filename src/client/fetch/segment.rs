//! Checking a Data packet, and deciding when to give up on one that keeps arriving damaged.

use std::time::Duration;

use super::intact::is_intact;
use super::naming::Naming;
use crate::client::{APPLICATION_NACK, ClientError};
use crate::wire::Data;
use crate::wire::control::{SignatureInfo, signature_type};

/// How often a damaged packet is asked for again before its freshness period is waited out.
const QUICK_RETRIES: u32 = 2;

pub(super) const DAMAGED: &str = "is damaged: it does not match its digest";

#[derive(Debug)]
pub(super) struct Segment {
    pub number: u64,
    pub last: Option<u64>,
    pub content: Vec<u8>,
}

impl Segment {
    pub fn new(data: &Data<'_>, naming: Naming, number: u64) -> Self {
        let last = data.final_block_id().and_then(|last| naming.segment(last));
        Self { number, last, content: data.content().to_vec() }
    }
}

/// Only a digest is verified. Other signatures need a trust policy, which a file transfer does not have.
pub(super) fn is_damaged(data: &Data<'_>) -> bool {
    let has_digest = SignatureInfo::parse(data.signature_info()).is_ok_and(|info| info.kind == signature_type::DIGEST);
    has_digest && !is_intact(data)
}

pub(super) fn check_not_refused(data: &Data<'_>) -> Result<(), ClientError> {
    if data.content_type() == APPLICATION_NACK {
        return Err(ClientError::BadData(data.name().to_buf(), "was refused by its producer"));
    }
    Ok(())
}

/// The damaged copies of one packet that have come so far.
///
/// A cache may hold the damage. The session asks its own router to erase the packet, and the next Interest has
/// MustBeFresh, which passes other routers' copies once they are stale.
#[derive(Default)]
pub(super) struct Damage {
    copies: u32,
}

impl Damage {
    /// Counts one more copy. Returns how long to pause before asking again, or the error if that is no use.
    pub fn add(&mut self, data: &Data<'_>, timeout: Duration) -> Result<Duration, ClientError> {
        self.copies += 1;
        let freshness = Duration::from_millis(data.freshness_ms());
        if self.copies <= QUICK_RETRIES {
            Ok(Duration::ZERO)
        } else if self.copies == QUICK_RETRIES + 1 && freshness < timeout / 2 {
            Ok(freshness)
        } else {
            Err(ClientError::BadData(data.name().to_buf(), DAMAGED))
        }
    }
}
