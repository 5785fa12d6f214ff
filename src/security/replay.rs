//! What must be remembered to refuse a signed Interest that comes a second time.

use std::collections::{BTreeSet, HashMap, HashSet, VecDeque};
use std::hash::{BuildHasher, Hash, RandomState};
use std::sync::Arc;

use crate::table::{LimitEvent, LimitEvents};
use crate::wire::control::SignedCommand;

/// How far a command's timestamp may be from the clock.
pub const GRACE_MS: u64 = 120_000;
/// For how long after a command an earlier one of its key may still come, where packets can be reordered.
const REORDER_MS: u64 = 500;
/// For each of the nonces, the keys and the recent commands.
const MAX_RECORDS: usize = 65_536;

#[derive(Default)]
pub struct ReplayGuard {
    hasher: RandomState,
    /// By key. Only verified signatures get here.
    keys: HashMap<u64, Timestamps>,
    /// No key that was forgotten had a later timestamp.
    forgotten_until: u64,
    /// The key and timestamp of each command of the last [`REORDER_MS`], and in the queue also when it came.
    recent: HashSet<(u64, u64)>,
    recent_by_age: VecDeque<(u64, u64, u64)>,
    nonces: BTreeSet<u64>,
    /// Each with the time after which its command is refused as too old anyway.
    nonces_by_age: VecDeque<(u64, u64)>,
    limit_events: Arc<LimitEvents>,
}

#[derive(Clone, Copy)]
struct Timestamps {
    latest: u64,
    /// The latest of the commands that are no longer recent.
    settled: u64,
}

impl ReplayGuard {
    pub fn new(limit_events: Arc<LimitEvents>) -> Self {
        Self { limit_events, ..Self::default() }
    }

    /// Records the timestamp if it is later than every one before from this key. If `may_be_reordered`, it need only
    /// differ from those that have just come. No timestamp passes twice.
    pub fn is_later(
        &mut self,
        key: impl Hash,
        unix_ms: u64,
        now: u64,
        may_be_reordered: impl FnOnce() -> bool,
    ) -> bool {
        self.settle(now);
        let key = self.hasher.hash_one(key);
        let unknown = Timestamps { latest: self.forgotten_until, settled: self.forgotten_until };
        let Timestamps { latest, settled } = self.keys.get(&key).copied().unwrap_or(unknown);
        let is_new = unix_ms > settled && !self.recent.contains(&(key, unix_ms));
        if !is_new || (unix_ms <= latest && !may_be_reordered()) {
            return false;
        }
        self.keys.insert(key, Timestamps { latest: latest.max(unix_ms), settled });
        self.recent.insert((key, unix_ms));
        self.recent_by_age.push_back((key, unix_ms, now));
        if self.keys.len() > MAX_RECORDS {
            self.forget_older_keys(now);
        }
        true
    }

    fn settle(&mut self, now: u64) {
        while let Some((key, unix_ms, _)) = self
            .recent_by_age
            .pop_front_if(|(.., came)| now.abs_diff(*came) > REORDER_MS || self.recent.len() >= MAX_RECORDS)
        {
            self.recent.remove(&(key, unix_ms));
            if let Some(timestamps) = self.keys.get_mut(&key) {
                timestamps.settled = timestamps.settled.max(unix_ms);
            }
        }
    }

    fn forget_older_keys(&mut self, now: u64) {
        let mut times: Vec<_> = self.keys.values().map(|timestamps| timestamps.latest).collect();
        let median = *times.select_nth_unstable(MAX_RECORDS / 2).1;
        self.keys.retain(|_, timestamps| timestamps.latest > median);
        self.forgotten_until = self.forgotten_until.max(median);
        if median + GRACE_MS >= now {
            self.limit_events.count(LimitEvent::CommandKeysEvicted);
        }
    }

    /// Records the command's nonce if it is new for its key. Past the limit the oldest is forgotten: nonces alone guard
    /// only commands that anyone could sign afresh.
    pub fn is_unseen(&mut self, command: &SignedCommand<'_>, now: u64) -> bool {
        let nonce = self.hasher.hash_one((command.info.key, command.nonce));
        if !self.nonces.insert(nonce) {
            return false;
        }
        self.nonces_by_age.push_back((nonce, command.unix_ms + GRACE_MS));
        while let Some((oldest, until)) =
            self.nonces_by_age.pop_front_if(|(_, until)| *until < now || self.nonces.len() > MAX_RECORDS)
        {
            self.nonces.remove(&oldest);
            if until >= now {
                self.limit_events.count(LimitEvent::CommandNonceEvicted);
            }
        }
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::security::tests::NOW;
    use crate::wire::control::{DigestSigner, Signer};

    #[test]
    fn only_the_newest_nonces_are_kept() {
        let events = Arc::new(LimitEvents::default());
        let mut guard = ReplayGuard::new(events.clone());
        let mut is_unseen = |nonce: usize, unix_ms| {
            let (info, nonce) = (DigestSigner.info(), &nonce.to_be_bytes());
            guard
                .is_unseen(&SignedCommand { info, unix_ms, nonce, message: Vec::new().into(), signature: &[] }, unix_ms)
        };
        assert!((0..=MAX_RECORDS).all(|nonce| is_unseen(nonce, NOW)));
        assert_eq!([is_unseen(1, NOW), is_unseen(0, NOW)], [false, true]);
        assert_eq!([is_unseen(1, NOW + GRACE_MS), is_unseen(9, NOW + GRACE_MS)], [true, false]);
        assert_eq!([is_unseen(2, NOW + GRACE_MS + 1), is_unseen(9, NOW + GRACE_MS + 1)], [true, true]);
        assert_eq!(events.total(LimitEvent::CommandNonceEvicted), 3, "those too old to matter do not count");
    }

    #[test]
    fn reordered_commands_pass_once_and_only_for_a_moment() {
        let mut guard = ReplayGuard::default();
        assert!(guard.is_later("key", NOW + 9, NOW, || false));
        assert!(!guard.is_later("key", NOW + 1, NOW, || false));
        let mut passes = |offset, now| guard.is_later("key", NOW + offset, now, || true);
        assert_eq!([1, 2, 1, 9].map(|offset| passes(offset, NOW + REORDER_MS)), [true, true, false, false]);
        assert_eq!([3, 9, 10].map(|offset| passes(offset, NOW + REORDER_MS + 1)), [false, false, true]);
    }

    #[test]
    fn a_forgotten_key_cannot_be_replayed() {
        let mut guard = ReplayGuard::default();
        let keys = 0..MAX_RECORDS as u64 + 9;
        assert!(keys.clone().all(|key| guard.is_later(key, NOW + key, NOW, || true)));
        assert!(guard.keys.len() < MAX_RECORDS && guard.recent.len() <= MAX_RECORDS);
        assert!(!keys.clone().any(|key| guard.is_later(key, NOW + key, NOW, || true)));
        assert!(guard.is_later(0u64, NOW + keys.end, NOW, || true));
    }
}
