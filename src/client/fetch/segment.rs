//! Checking a Data packet, and deciding when to give up on one that keeps arriving damaged.

use std::time::Duration;

use super::intact::is_intact;
use super::naming::Naming;
use super::session::Context;
use crate::client::{APPLICATION_NACK, ClientError};
use crate::security::Refusal;
use crate::wire::Data;
use crate::wire::control::{SignatureInfo, signature_type};

/// How often a damaged packet is asked for again before its freshness period is waited out.
pub(super) const QUICK_RETRIES: u32 = 2;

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

/// What is wrong with a packet.
pub(super) enum Fault {
    Damaged,
    Untrusted(Refusal),
}

pub(super) fn signature_type(data: &Data<'_>) -> Option<u64> {
    Some(SignatureInfo::parse(data.signature_info()).ok()?.kind)
}

/// Whether it has a digest that does not match. That much can be checked without trust.
pub(super) fn is_damaged(data: &Data<'_>) -> bool {
    signature_type(data) == Some(signature_type::DIGEST) && !is_intact(data)
}

pub(super) fn check_not_refused(data: &Data<'_>) -> Result<(), ClientError> {
    if data.content_type() == APPLICATION_NACK {
        return Err(ClientError::BadData(data.name().to_buf(), "was refused by its producer"));
    }
    Ok(())
}

/// The bad copies of one packet that have come so far.
///
/// A cache may hold the damage. The session asks its own router to erase the packet, and the next Interest has
/// MustBeFresh, which passes other routers' copies once they are stale. With trust, each next hop is tried too.
#[derive(Default)]
pub(super) struct Damage {
    copies: u32,
    has_waited: bool,
}

impl Damage {
    /// Counts one more copy. Returns how long to pause before asking again, or the error if that is no use.
    pub fn add(&mut self, data: &Data<'_>, fault: Fault, cx: &mut Context) -> Result<Duration, ClientError> {
        self.copies += 1;
        cx.report_damaged(data.name());
        let freshness = Duration::from_millis(data.freshness_ms());
        // Each search for a certificate has had its own retries.
        let is_hopeless = self.copies > 1 && matches!(fault, Fault::Untrusted(Refusal::Unavailable(_)));
        if !is_hopeless && self.copies <= QUICK_RETRIES + cx.detours.next_hops(data.name()).len() as u32 {
            return Ok(Duration::ZERO);
        }
        if !is_hopeless && !self.has_waited && freshness < cx.options.timeout / 2 {
            self.has_waited = true;
            return Ok(freshness);
        }
        Err(match fault {
            Fault::Damaged => ClientError::BadData(data.name().to_buf(), DAMAGED),
            Fault::Untrusted(refusal) => ClientError::Untrusted(data.name().to_buf(), refusal.into()),
        })
    }

    /// Which retry an Interest is, given how many since the last copy got no answer. It is 0 without damage.
    pub fn retry(&self, unanswered: u32) -> u32 {
        if self.copies == 0 { 0 } else { self.copies.saturating_add(unanswered) }
    }
}
