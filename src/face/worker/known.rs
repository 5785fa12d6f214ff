//! A worker's own view of the faces that it has met, so that packets need no shared table.

use std::ops::{Index, IndexMut, Range};
use std::sync::Arc;

use hashbrown::HashMap;

use crate::face::hub::Hub;
use crate::face::link::Sampler;
use crate::face::port::{Peer, PortId};
use crate::face::state::{Face, Settings, Transport};
use crate::pipeline::{FaceId, Time};

/// A face keeps a list of frames with room for this many. A longer list is shared, so that faces that were busy once
/// hold no memory, and those that are busy now allocate none.
const OWN_FRAMES: usize = 64;
const SPARE_LISTS: usize = 256;

pub(super) struct Known {
    pub face: Arc<Face>,
    pub settings: Settings,
    version: u32,
    /// The longest datagram that the kernel has not refused to send with GSO.
    pub max_segment: usize,
    /// When to forget those refusals, since a path's MTU can grow again.
    pub retry_offload: Time,
    pub sampler: Sampler,
    /// This round's output.
    pub frames: Vec<Range<usize>>,
    is_pending: bool,
}

impl Known {
    fn new(face: Arc<Face>) -> Self {
        let (version, settings) = (face.version(), face.settings());
        let sampler = Sampler::default();
        Self {
            face,
            settings,
            version,
            max_segment: usize::MAX,
            retry_offload: Time::MAX,
            sampler,
            frames: Vec::new(),
            is_pending: false,
        }
    }

    #[inline]
    pub fn refresh(&mut self) {
        let version = self.face.version();
        if version != self.version {
            (self.version, self.settings) = (version, self.face.settings());
        }
    }

    fn key(&self) -> Option<(PortId, Peer)> {
        if let Transport::Datagram(port, peer) = &self.face.transport { Some((port.id, *peer)) } else { None }
    }
}

/// A place in [`KnownFaces`]. It is valid until the next `forget`, which comes only between rounds.
pub(super) type Slot = usize;

#[derive(Default)]
pub(super) struct KnownFaces {
    slots: Vec<Known>,
    by_id: HashMap<FaceId, Slot>,
    by_peer: HashMap<(PortId, Peer), Slot>,
    /// The faces with output or link work in this round, each after the port that it sends on.
    pub pending: Vec<(Option<PortId>, Slot)>,
    spare_lists: Vec<Vec<Range<usize>>>,
}

impl KnownFaces {
    #[inline]
    pub fn find(&mut self, hub: &Hub, id: FaceId) -> Option<Slot> {
        match self.by_id.get(&id) {
            Some(&slot) => self.unless_closed(slot),
            None => self.learn(hub.face(id)?),
        }
    }

    #[inline]
    pub fn find_peer(&mut self, port: PortId, peer: Peer) -> Option<Slot> {
        self.unless_closed(*self.by_peer.get(&(port, peer))?)
    }

    #[inline]
    fn unless_closed(&mut self, slot: Slot) -> Option<Slot> {
        self.slots[slot].refresh();
        (!self.slots[slot].settings.closed).then_some(slot)
    }

    #[cold]
    pub fn learn(&mut self, face: Arc<Face>) -> Option<Slot> {
        let slot = *self.by_id.entry(face.id).or_insert_with(|| {
            self.slots.push(Known::new(face));
            self.slots.len() - 1
        });
        self.unless_closed(slot)?;
        self.by_peer.extend(self.slots[slot].key().map(|key| (key, slot)));
        Some(slot)
    }

    pub fn forget(&mut self, id: FaceId) {
        let Some(slot) = self.by_id.remove(&id) else { return };
        // A peer may have a newer face by now, so its entry is touched only if it leads here.
        if let Some(key) = self.slots.swap_remove(slot).key()
            && self.by_peer.get(&key) == Some(&slot)
        {
            self.by_peer.remove(&key);
        }
        let Some(moved) = self.slots.get(slot) else { return };
        self.by_id.insert(moved.face.id, slot);
        if let Some(entry) = moved.key().and_then(|key| self.by_peer.get_mut(&key))
            && *entry == self.slots.len()
        {
            *entry = slot;
        }
    }

    /// Makes sure that the face is looked at when this round's output is sent.
    #[inline]
    pub fn mark_pending(&mut self, slot: Slot) -> &mut Known {
        let known = &mut self.slots[slot];
        if !std::mem::replace(&mut known.is_pending, true) {
            self.pending.push((known.key().map(|key| key.0), slot));
            if known.frames.capacity() == 0 {
                known.frames = self.spare_lists.pop().unwrap_or_default();
            }
        }
        known
    }

    /// The caller has taken the face out of `pending`.
    #[inline]
    pub fn mark_done(&mut self, slot: Slot) {
        let known = &mut self.slots[slot];
        known.is_pending = false;
        known.frames.clear();
        if known.frames.capacity() > OWN_FRAMES {
            let list = std::mem::take(&mut known.frames);
            self.spare_lists.extend((self.spare_lists.len() < SPARE_LISTS).then_some(list));
        }
    }
}

impl Index<Slot> for KnownFaces {
    type Output = Known;

    #[inline]
    fn index(&self, slot: Slot) -> &Known {
        &self.slots[slot]
    }
}

impl IndexMut<Slot> for KnownFaces {
    #[inline]
    fn index_mut(&mut self, slot: Slot) -> &mut Known {
        &mut self.slots[slot]
    }
}
