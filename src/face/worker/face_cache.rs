//! A worker's own copies of the faces that it has met, so that packets need no shared table.

use std::ops::{Index, IndexMut, Range};
use std::sync::Arc;

use hashbrown::HashMap;

use crate::face::link::BacklogSampler;
use crate::face::peer::Peer;
use crate::face::table::{ChannelId, FaceSettings, FaceTable, SharedFace};
use crate::pipeline::{FaceId, Time};

pub(super) struct CachedFace {
    pub shared: Arc<SharedFace>,
    /// A copy of the shared face's settings, as of `version`.
    pub settings: FaceSettings,
    version: u32,
    /// The longest datagram that the kernel has not refused to send with GSO. 0 without GSO.
    pub max_segment: usize,
    /// When to forget those refusals, since a path's MTU can grow again.
    pub retry_offload_at: Time,
    /// When a large frame next makes the face ask for its path's MTU.
    pub next_mtu_check: Time,
    pub backlog_sampler: BacklogSampler,
    /// The Sequences that this worker has taken from the link's counter and not yet used.
    pub reserved_sequences: Range<u64>,
    /// Where the face's output of this round is collected, if it has any.
    pub output_index: Option<usize>,
}

impl CachedFace {
    fn new(shared: Arc<SharedFace>) -> Self {
        Self {
            // The version is read first, so that a change in between is noticed later.
            version: shared.version(),
            settings: shared.settings(),
            max_segment: max_segment(&shared),
            shared,
            retry_offload_at: Time::MAX,
            next_mtu_check: Time::ZERO,
            backlog_sampler: BacklogSampler::default(),
            reserved_sequences: 0..0,
            output_index: None,
        }
    }

    /// Forgets that the kernel has refused GSO, once that is due.
    #[inline]
    pub fn retry_offload(&mut self, now: Time) {
        if now >= self.retry_offload_at {
            self.max_segment = max_segment(&self.shared);
            self.retry_offload_at = Time::MAX;
        }
    }

    #[inline]
    pub fn refresh(&mut self) {
        let version = self.shared.version();
        if version != self.version {
            self.version = version;
            self.settings = self.shared.settings();
        }
    }
}

fn max_segment(face: &SharedFace) -> usize {
    if face.transport.uses_gso() { usize::MAX } else { 0 }
}

/// A position in the [`FaceCache`]. It is valid until the next `remove`, which comes only between rounds.
pub(super) type FaceSlot = usize;

/// Every lookup brings the face's settings up to date, and finds nothing if the face has closed.
#[derive(Default)]
pub(super) struct FaceCache {
    faces: Vec<CachedFace>,
    by_id: HashMap<FaceId, FaceSlot>,
    by_peer: HashMap<(ChannelId, Peer), FaceSlot>,
}

impl FaceCache {
    /// Asks the table if the face is not cached.
    #[inline]
    pub fn find(&mut self, table: &FaceTable, id: FaceId) -> Option<FaceSlot> {
        match self.by_id.get(&id) {
            Some(&slot) => self.unless_closed(slot),
            None => self.insert(table.get(id)?),
        }
    }

    #[inline]
    pub fn find_peer(&mut self, channel: ChannelId, peer: Peer) -> Option<FaceSlot> {
        let slot = *self.by_peer.get(&(channel, peer))?;
        self.unless_closed(slot)
    }

    #[inline]
    fn unless_closed(&mut self, slot: FaceSlot) -> Option<FaceSlot> {
        let face = &mut self.faces[slot];
        face.refresh();
        if face.settings.closed { None } else { Some(slot) }
    }

    #[cold]
    pub fn insert(&mut self, face: Arc<SharedFace>) -> Option<FaceSlot> {
        let peer_key = face.peer_key();
        let slot = *self.by_id.entry(face.id).or_insert_with(|| {
            self.faces.push(CachedFace::new(face));
            self.faces.len() - 1
        });
        self.unless_closed(slot)?;
        if let Some(key) = peer_key {
            self.by_peer.insert(key, slot);
        }
        Some(slot)
    }

    /// The last face moves into the freed slot.
    pub fn remove(&mut self, id: FaceId) {
        let Some(slot) = self.by_id.remove(&id) else { return };
        let removed = self.faces.swap_remove(slot);
        // A peer may have a newer face by now, so its entry is touched only if it leads to the face in question.
        if let Some(key) = removed.shared.peer_key()
            && self.by_peer.get(&key) == Some(&slot)
        {
            self.by_peer.remove(&key);
        }
        let Some(moved) = self.faces.get(slot) else { return };
        let old_slot = self.faces.len();
        self.by_id.insert(moved.shared.id, slot);
        if let Some(key) = moved.shared.peer_key()
            && self.by_peer.get(&key) == Some(&old_slot)
        {
            self.by_peer.insert(key, slot);
        }
    }
}

impl Index<FaceSlot> for FaceCache {
    type Output = CachedFace;

    #[inline]
    fn index(&self, slot: FaceSlot) -> &CachedFace {
        &self.faces[slot]
    }
}

impl IndexMut<FaceSlot> for FaceCache {
    #[inline]
    fn index_mut(&mut self, slot: FaceSlot) -> &mut CachedFace {
        &mut self.faces[slot]
    }
}
