//! The first datagrams of peers that have no face yet.
//!
//! Making a face takes the face table's lock and a change of the forwarder's tables, and either may be busy for long.
//! So a worker only asks the control plane for the face, and keeps the peer's datagrams until it has the answer.

use hashbrown::HashMap;

use crate::face::fairness::Owner;
use crate::face::peer::Peer;
use crate::face::table::ChannelId;
use crate::face::transport::{Framing, RxMessage};

/// What one worker may keep. One host may take half of it, so that its flood leaves room for other new peers.
const MAX_BYTES: usize = 4 << 20;
/// What a peer and a message count for, beyond their bytes. This allows about 4,000 peers.
const PEER_OVERHEAD: usize = 768;
const MESSAGE_OVERHEAD: usize = 128;

pub(super) struct HeldMessage {
    bytes: Vec<u8>,
    framing: Framing,
}

impl HeldMessage {
    pub fn as_message(&self, sender: Peer) -> RxMessage<'_> {
        RxMessage { framing: self.framing, ..RxMessage::single(sender, &self.bytes) }
    }
}

struct WaitingPeer {
    owner: Owner,
    messages: Vec<HeldMessage>,
    size: usize,
}

pub(super) enum Held {
    /// It is the peer's first message, so its face has to be asked for.
    First,
    Later,
    /// There was no room for it.
    Dropped,
}

#[derive(Default)]
pub(super) struct NewPeers {
    waiting: HashMap<(ChannelId, Peer), WaitingPeer>,
    size_by_owner: HashMap<Owner, usize>,
    size: usize,
}

impl NewPeers {
    pub fn is_waiting(&self, channel: ChannelId, peer: Peer) -> bool {
        self.waiting.contains_key(&(channel, peer))
    }

    pub fn hold(&mut self, channel: ChannelId, owner: Owner, message: &RxMessage<'_>) -> Held {
        let is_first = !self.is_waiting(channel, message.sender);
        let size = message.bytes.len() + MESSAGE_OVERHEAD + if is_first { PEER_OVERHEAD } else { 0 };
        let owner_size = self.size_by_owner.get(&owner).copied().unwrap_or(0) + size;
        if self.size + size > MAX_BYTES || owner_size > MAX_BYTES / 2 {
            return Held::Dropped;
        }
        self.size += size;
        self.size_by_owner.insert(owner, owner_size);
        let new_peer = WaitingPeer { owner, messages: Vec::new(), size: 0 };
        let peer = self.waiting.entry((channel, message.sender)).or_insert(new_peer);
        peer.size += size;
        peer.messages.push(HeldMessage { bytes: message.bytes.to_vec(), framing: message.framing });
        if is_first { Held::First } else { Held::Later }
    }

    /// Ends a peer's wait, and returns its messages in order.
    pub fn take(&mut self, channel: ChannelId, peer: Peer) -> Vec<HeldMessage> {
        let Some(peer) = self.waiting.remove(&(channel, peer)) else { return Vec::new() };
        self.size -= peer.size;
        if let Some(size) = self.size_by_owner.get_mut(&peer.owner) {
            *size -= peer.size;
            if *size == 0 {
                self.size_by_owner.remove(&peer.owner);
            }
        }
        peer.messages
    }
}
