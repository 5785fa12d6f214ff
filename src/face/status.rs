//! What management asks of one face, and what it is told.

use std::time::Duration;

use crate::face::uri::FaceUri;
use crate::pipeline::{DownReason, FaceId, LinkType};

/// The MTU that `nfdc` and our own commands send for `auto`.
pub(crate) const AUTO_MTU: u64 = u64::MAX;

/// What ends a face.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Persistency {
    /// A transport error.
    Persistent,
    /// A transport error, silence, or the need for room.
    OnDemand,
    /// Nothing but a command.
    Permanent,
}

/// Changes to a face. `None` leaves a setting as it is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct FaceOptions {
    pub persistency: Option<Persistency>,
    pub local_fields: Option<bool>,
    pub reliability: Option<bool>,
    pub liveness: Option<bool>,
    pub congestion_marking: Option<bool>,
    pub marking_interval: Option<Duration>,
    pub marking_threshold: Option<u64>,
    /// A value above the link's own MTU removes the override. [`AUTO_MTU`] also has the face follow the path's.
    pub mtu: Option<u64>,
}

/// A face to open towards a peer.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct FaceRequest {
    pub remote: FaceUri,
    /// The `dev://` interface of an Ethernet face.
    pub local: Option<FaceUri>,
    pub options: FaceOptions,
    /// Fail if the peer cannot be reached now. Otherwise a permanent face is made anyway, and keeps trying.
    pub wait: bool,
}

/// A face at one moment.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct FaceStatus {
    pub id: FaceId,
    pub remote: FaceUri,
    pub local: FaceUri,
    pub is_local: bool,
    pub link_type: LinkType,
    pub persistency: Persistency,
    pub up: bool,
    /// Whether its peer is watched, so that it also goes down on silence and send errors.
    pub liveness: bool,
    pub health: FaceHealth,
    /// When an on-demand datagram face will close, unless its peer speaks.
    pub expires_in: Option<Duration>,
    pub local_fields: bool,
    pub reliability: bool,
    pub congestion_marking: bool,
    /// The base interval and the threshold of congestion marking. Built-in faces have neither.
    pub marking: Option<(Duration, u64)>,
    pub mtu: Option<usize>,
    pub in_bytes: u64,
    pub out_bytes: u64,
    /// What waits for a stream's reader.
    pub queued_bytes: usize,
}

/// How a face's peer is doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct FaceHealth {
    pub down: Option<DownReason>,
    /// How long ago any frame came from it.
    pub last_heard: Option<Duration>,
    /// Of liveness checks or, if it answers none, of the latest Interest that it answered.
    pub rtt: Option<Duration>,
    /// Interests that it left unanswered.
    pub timeouts: u64,
    /// Frames that could not be sent, or that ICMP reported as not delivered.
    pub send_errors: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum EventKind {
    Created,
    Destroyed,
    Up,
    Down,
}

#[derive(Clone, Debug)]
pub(crate) struct FaceEvent {
    pub kind: EventKind,
    pub face: FaceStatus,
}

impl std::fmt::Display for EventKind {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str(match self {
            Self::Created => "created",
            Self::Destroyed => "destroyed",
            Self::Up => "up",
            Self::Down => "down",
        })
    }
}
