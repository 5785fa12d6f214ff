//! A channel: one datagram transport and the settings of the faces on it. Each peer of a channel has one face.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use arc_swap::ArcSwap;

use super::face::{ChannelId, FaceSpec};
use super::settings::FaceSettings;
use crate::face::fairness::Owner;
use crate::face::filter::AddressFilter;
use crate::face::peer::Peer;
use crate::face::status::Persistency;
use crate::face::transport::Transport;
use crate::face::uri::{FaceUri, Mac, scoped};
use crate::wire::MAX_FRAME;

/// The listener's settings that may change while it is open.
#[derive(Clone)]
pub(in crate::face) struct ChannelPolicy {
    /// Whether a datagram from an unknown peer makes a face.
    pub accept: bool,
    pub allowed_addresses: AddressFilter,
    /// Empty allows all.
    pub allowed_stations: Vec<Mac>,
    pub idle_timeout: Duration,
    /// The longest frame that the link carries.
    pub link_mtu: usize,
    /// The MTU that new faces start with.
    pub default_mtu: u64,
    pub rate_cap: Option<u64>,
    pub congestion_marking: bool,
}

impl ChannelPolicy {
    /// For a channel that only carries the faces that we open.
    pub fn closed() -> Self {
        Self {
            accept: false,
            allowed_addresses: AddressFilter::any(),
            allowed_stations: Vec::new(),
            idle_timeout: Duration::ZERO,
            link_mtu: MAX_FRAME,
            default_mtu: MAX_FRAME as u64,
            rate_cap: None,
            congestion_marking: true,
        }
    }

    /// If the peer may open a face, the party that the face is charged to.
    pub fn owner_if_accepted(&self, peer: Peer) -> Option<Owner> {
        match peer {
            _ if !self.accept => None,
            Peer::Udp(address) if address.port() != 0 && self.allowed_addresses.permits(address.ip()) => {
                Some(address.ip().into())
            }
            Peer::Ether(mac) if !mac.is_group() && self.allows_station(mac) => Some(Owner::Station(mac)),
            _ => None,
        }
    }

    fn allows_station(&self, mac: Mac) -> bool {
        self.allowed_stations.is_empty() || self.allowed_stations.contains(&mac)
    }

    /// Sets what the policy decides for every face, old or new.
    pub fn apply_to(&self, settings: &mut FaceSettings) {
        settings.link_mtu = Some(self.link_mtu.min(MAX_FRAME));
        settings.info.fragments = true;
        settings.rate_cap = self.rate_cap;
        settings.idle_timeout = Some(self.idle_timeout).filter(|timeout| !timeout.is_zero());
    }
}

pub(in crate::face) struct Channel {
    pub id: ChannelId,
    pub uri: FaceUri,
    pub policy: ArcSwap<ChannelPolicy>,
    transport: Arc<dyn Transport>,
    is_up: AtomicBool,
}

impl Channel {
    pub fn new(uri: FaceUri, transport: Arc<dyn Transport>, policy: ChannelPolicy) -> Arc<Self> {
        let policy = ArcSwap::from_pointee(policy);
        Arc::new(Self { id: ChannelId::unique(), uri, policy, transport, is_up: true.into() })
    }

    /// Sets the state that new faces start in.
    pub fn set_up(&self, up: bool) {
        self.is_up.store(up, Relaxed);
    }

    /// Our end as a peer sees it, given the address that a wildcard socket uses towards that peer.
    pub fn local_uri(&self, peer: Peer, local_address: Option<IpAddr>) -> FaceUri {
        match (&self.uri, peer, local_address) {
            (FaceUri::Udp(bound), Peer::Udp(peer), Some(address)) if bound.ip().is_unspecified() => {
                let zone = if let SocketAddr::V6(peer) = peer { peer.scope_id() } else { 0 };
                FaceUri::Udp(scoped(SocketAddr::new(address, bound.port()), zone))
            }
            (uri, ..) => uri.clone(),
        }
    }

    /// Describes a new face to `peer` on this channel.
    pub fn face_spec(&self, peer: Peer, persistency: Persistency, local_address: Option<IpAddr>) -> FaceSpec {
        let policy = self.policy.load();
        let mut settings = FaceSettings {
            congestion_marking: policy.congestion_marking,
            mtu_override: policy.default_mtu,
            local_address,
            up: self.is_up.load(Relaxed),
            ..FaceSettings::new(persistency)
        };
        policy.apply_to(&mut settings);
        let local = self.local_uri(peer, local_address);
        FaceSpec {
            remote: peer.uri(),
            local,
            transport: self.transport.clone(),
            channel: Some(self.id),
            peer,
            settings,
        }
    }
}
