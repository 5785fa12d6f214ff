//! The part of a face that can change while it is open.

use std::net::IpAddr;
use std::time::Duration;

use crate::face::status::{AUTO_MTU, FaceOptions, Persistency};
use crate::face::uri::FaceUri;
use crate::pipeline::{DownReason, FaceInfo, LinkType};
use crate::wire::MAX_FRAME;

/// Below this, a packet could need more fragments than a peer accepts.
pub(in crate::face) const MIN_MTU: usize = 64;

#[derive(Clone, Copy)]
pub(in crate::face) struct FaceSettings {
    /// What the forwarder knows of the face.
    pub info: FaceInfo,
    pub persistency: Persistency,
    /// It has its connection, or its channel has a carrier.
    pub up: bool,
    pub liveness: bool,
    /// What liveness has found wrong.
    pub failure: Option<DownReason>,
    /// For a UDP or TCP face with liveness: the interface towards its peer has no carrier.
    pub lacks_carrier: bool,
    pub closed: bool,
    pub reliability: bool,
    pub congestion_marking: bool,
    pub marking_interval: Duration,
    pub marking_threshold: u64,
    /// The longest frame that the link carries. `None` for a stream.
    pub link_mtu: Option<usize>,
    /// The MTU that the operator chose, or `AUTO_MTU`.
    pub mtu_override: u64,
    /// The MTU of a UDP face's path, once it has been asked for.
    pub path_mtu: Option<usize>,
    /// The peer has sent us fragments, and so can take ours.
    pub peer_fragments: bool,
    /// Our address that the peer last wrote to, and that replies therefore come from.
    pub local_address: Option<IpAddr>,
    /// The most bytes a second that are sent, while the face is on-demand.
    pub rate_cap: Option<u64>,
    /// How much silence closes the face, while it is on-demand.
    pub idle_timeout: Option<Duration>,
}

impl FaceSettings {
    /// For a face to another host, with no congestion marking.
    pub fn new(persistency: Persistency) -> Self {
        Self {
            info: FaceInfo::default(),
            persistency,
            up: true,
            liveness: false,
            failure: None,
            lacks_carrier: false,
            closed: false,
            reliability: false,
            congestion_marking: false,
            marking_interval: Duration::from_millis(100),
            marking_threshold: 65_536,
            link_mtu: None,
            mtu_override: MAX_FRAME as u64,
            path_mtu: None,
            peer_fragments: false,
            local_address: None,
            rate_cap: None,
            idle_timeout: None,
        }
    }

    pub fn down_reason(&self, remote: &FaceUri) -> Option<DownReason> {
        match remote {
            _ if self.up => self.failure,
            FaceUri::Tcp(_) if !self.lacks_carrier => Some(DownReason::NotConnected),
            _ => Some(DownReason::NoCarrier),
        }
    }

    /// The size above which frames are fragmented. `None` for a stream, whose reader cannot reassemble.
    #[inline]
    pub fn mtu(&self) -> Option<usize> {
        let limit = match self.path_mtu {
            Some(path_mtu) if self.follows_path_mtu() => path_mtu,
            _ => self.mtu_override.min(MAX_FRAME as u64) as usize,
        };
        Some(self.link_mtu?.min(limit).max(MIN_MTU))
    }

    /// Whether to fragment at the path's MTU. Client libraries cannot reassemble, so this needs a sign from the peer,
    /// or `auto` on a face that the operator made.
    #[inline]
    pub fn follows_path_mtu(&self) -> bool {
        let is_asked_for = self.mtu_override == AUTO_MTU && self.persistency != Persistency::OnDemand;
        let peer_reassembles = self.peer_fragments || self.reliability;
        let has_override = self.mtu_override < MAX_FRAME as u64;
        self.info.link_type == LinkType::PointToPoint && (is_asked_for || peer_reassembles && !has_override)
    }

    /// Takes all the options, or takes none and returns those that this face cannot have.
    pub fn apply(&mut self, options: &FaceOptions, remote: &FaceUri) -> Result<(), FaceOptions> {
        let can_persist = self.info.link_type == LinkType::PointToPoint
            && matches!(remote, FaceUri::Udp(_) | FaceUri::Tcp(_) | FaceUri::Ether(_));
        let refused = FaceOptions {
            persistency: options.persistency.filter(|wanted| !can_persist && *wanted != self.persistency),
            local_fields: options.local_fields.filter(|on| *on && !self.info.local),
            liveness: options.liveness.filter(|on| *on && !can_persist),
            mtu: options.mtu.filter(|mtu| self.link_mtu.is_none() || *mtu < MIN_MTU as u64),
            ..FaceOptions::default()
        };
        if refused != FaceOptions::default() {
            return Err(refused);
        }
        self.persistency = options.persistency.unwrap_or(self.persistency);
        self.info.local_fields = options.local_fields.unwrap_or(self.info.local_fields);
        self.reliability = options.reliability.unwrap_or(self.reliability);
        self.liveness = options.liveness.unwrap_or(self.liveness);
        self.congestion_marking = options.congestion_marking.unwrap_or(self.congestion_marking);
        self.marking_interval = options.marking_interval.unwrap_or(self.marking_interval);
        self.marking_threshold = options.marking_threshold.unwrap_or(self.marking_threshold);
        self.mtu_override = options.mtu.unwrap_or(self.mtu_override);
        Ok(())
    }
}
