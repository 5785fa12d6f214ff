//! What must be remembered to refuse a command that comes a second time.

use std::collections::{BTreeSet, HashMap, VecDeque};
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;

use super::{GRACE_MS, Privilege};
use crate::table::{LimitEvent, LimitEvents};
use crate::wire::control::SignedCommand;
use crate::wire::{Name, NameBuf};

/// Past this the oldest nonce is forgotten. Nonces guard only commands that anyone could sign afresh.
pub(super) const MAX_NONCES: usize = 65_536;

#[derive(Default)]
pub(super) struct ReplayGuard {
    /// Only verified signatures get here, so the config bounds it.
    latest: HashMap<(Privilege, NameBuf), u64>,
    hasher: RandomState,
    nonces: BTreeSet<u64>,
    /// Each with the time after which its command is refused as too old anyway.
    nonces_by_age: VecDeque<(u64, u64)>,
    limit_events: Arc<LimitEvents>,
}

impl ReplayGuard {
    pub fn new(limit_events: Arc<LimitEvents>) -> Self {
        Self { limit_events, ..Self::default() }
    }

    /// Records the timestamp if it is later than every one before from this key.
    pub fn is_later(&mut self, privilege: Privilege, key: Name<'_>, unix_ms: u64) -> bool {
        let latest = self.latest.entry((privilege, key.to_buf())).or_default();
        let is_later = unix_ms > *latest;
        *latest = unix_ms.max(*latest);
        is_later
    }

    /// Records the command's nonce if it is new for its key.
    pub fn is_unseen(&mut self, command: &SignedCommand<'_>, now_unix_ms: u64) -> bool {
        let nonce = self.hasher.hash_one((command.info.key, command.nonce));
        if !self.nonces.insert(nonce) {
            return false;
        }
        self.nonces_by_age.push_back((nonce, command.unix_ms + GRACE_MS));
        while let Some((oldest, until)) =
            self.nonces_by_age.pop_front_if(|(_, until)| *until < now_unix_ms || self.nonces.len() > MAX_NONCES)
        {
            self.nonces.remove(&oldest);
            if until >= now_unix_ms {
                self.limit_events.count(LimitEvent::CommandNonceEvicted);
            }
        }
        true
    }
}
