//! One face, as all threads share it.
//!
//! Workers keep a copy of its settings and compare `version` once per burst, so they write no shared line.

use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU32, AtomicU64};
use std::time::Duration;

use parking_lot::Mutex;

use super::internal::InternalQueue;
use super::link::Link;
use super::port::{Peer, Port};
use super::stream::Stream;
use super::{FaceOptions, FaceStatus, FaceUri, Persistency};
use crate::pipeline::{FaceId, FaceInfo, LinkType, Time};
use crate::wire::MAX_FRAME;

/// Below this, a packet could need more fragments than a peer accepts.
pub(super) const MIN_MTU: usize = 64;

pub(super) enum Transport {
    Datagram(Arc<Port>, Peer),
    Stream(Stream),
    Internal(Arc<InternalQueue>),
    Nowhere,
}

#[derive(Clone, Copy)]
pub(super) struct Settings {
    pub info: FaceInfo,
    pub persistency: Persistency,
    pub up: bool,
    pub closed: bool,
    pub reliability: bool,
    pub congestion_marking: bool,
    pub marking_interval: Duration,
    pub marking_threshold: u64,
    /// `None` for a stream.
    pub link_mtu: Option<usize>,
    pub mtu_override: usize,
    /// Our address that the peer last wrote to.
    pub source: Option<IpAddr>,
    /// These two apply while the face is on-demand.
    pub rate_cap: Option<u64>,
    pub idle_timeout: Option<Duration>,
}

impl Settings {
    pub fn new(persistency: Persistency, is_local: bool, congestion_marking: bool) -> Self {
        Self {
            info: FaceInfo { local: is_local, ..FaceInfo::default() },
            persistency,
            up: true,
            closed: false,
            reliability: false,
            congestion_marking,
            marking_interval: Duration::from_millis(100),
            marking_threshold: 65_536,
            link_mtu: None,
            mtu_override: MAX_FRAME,
            source: None,
            rate_cap: None,
            idle_timeout: None,
        }
    }

    #[inline]
    pub fn mtu(&self) -> Option<usize> {
        self.link_mtu.map(|mtu| mtu.min(self.mtu_override).max(MIN_MTU))
    }

    /// Takes all the options, or none and returns those that cannot be had.
    pub fn apply(&mut self, options: &FaceOptions, remote: &FaceUri) -> Result<(), FaceOptions> {
        let can_persist = self.info.link_type == LinkType::PointToPoint
            && matches!(remote, FaceUri::Udp(_) | FaceUri::Tcp(_) | FaceUri::Ether(_));
        let refused = FaceOptions {
            persistency: options.persistency.filter(|wanted| !can_persist && *wanted != self.persistency),
            local_fields: options.local_fields.filter(|on| *on && !self.info.local),
            mtu: options.mtu.filter(|mtu| self.link_mtu.is_none() || *mtu < MIN_MTU as u64),
            ..FaceOptions::default()
        };
        if refused != FaceOptions::default() {
            return Err(refused);
        }
        self.persistency = options.persistency.unwrap_or(self.persistency);
        self.info.local_fields = options.local_fields.unwrap_or(self.info.local_fields);
        self.reliability = options.reliability.unwrap_or(self.reliability);
        self.congestion_marking = options.congestion_marking.unwrap_or(self.congestion_marking);
        self.marking_interval = options.marking_interval.unwrap_or(self.marking_interval);
        self.marking_threshold = options.marking_threshold.unwrap_or(self.marking_threshold);
        self.mtu_override = options.mtu.map_or(self.mtu_override, |mtu| mtu.min(MAX_FRAME as u64) as usize);
        Ok(())
    }
}

/// One worker's counts. With a single writer, they need no locked instruction.
#[derive(Default)]
#[repr(align(128))]
struct Traffic {
    in_bytes: AtomicU64,
    out_bytes: AtomicU64,
    heard: AtomicU64,
}

/// A face that is yet to get its number.
pub(super) struct Draft {
    pub remote: FaceUri,
    pub local: FaceUri,
    pub transport: Transport,
    pub settings: Settings,
}

pub(super) struct Face {
    pub id: FaceId,
    pub remote: FaceUri,
    pub local: FaceUri,
    pub transport: Transport,
    pub link: Link,
    settings: Mutex<Settings>,
    version: AtomicU32,
    traffic: Box<[Traffic]>,
}

impl Face {
    pub fn new(id: FaceId, draft: Draft, workers: usize, now: Time) -> Self {
        let Draft { remote, local, transport, settings } = draft;
        let traffic = (0..workers).map(|_| Traffic { heard: now.as_nanos().into(), ..Traffic::default() }).collect();
        Self { id, remote, local, transport, link: Link::new(), settings: settings.into(), version: 0.into(), traffic }
    }

    pub fn settings(&self) -> Settings {
        *self.settings.lock()
    }

    #[inline]
    pub fn version(&self) -> u32 {
        self.version.load(Acquire)
    }

    pub fn change<T>(&self, change: impl FnOnce(&mut Settings) -> T) -> T {
        let result = change(&mut self.settings.lock());
        self.version.fetch_add(1, Release);
        result
    }

    pub fn stream(&self) -> Option<&Stream> {
        if let Transport::Stream(stream) = &self.transport { Some(stream) } else { None }
    }

    pub fn is_on(&self, port: &Port) -> bool {
        matches!(&self.transport, Transport::Datagram(own, _) if own.id == port.id)
    }

    #[inline]
    pub fn count_received(&self, worker: usize, now: Time, bytes: usize) {
        let traffic = &self.traffic[worker];
        traffic.in_bytes.store(traffic.in_bytes.load(Relaxed) + bytes as u64, Relaxed);
        traffic.heard.store(now.as_nanos(), Relaxed);
    }

    #[inline]
    pub fn count_sent(&self, worker: usize, bytes: usize) {
        let sent = &self.traffic[worker].out_bytes;
        sent.store(sent.load(Relaxed) + bytes as u64, Relaxed);
    }

    pub fn last_heard(&self) -> Time {
        Time::from_nanos(self.traffic.iter().map(|traffic| traffic.heard.load(Relaxed)).max().unwrap_or(0))
    }

    /// When silence will close the face.
    pub fn expiry(&self) -> Option<Time> {
        let settings = self.settings();
        let timeout = settings.idle_timeout.filter(|_| settings.persistency == Persistency::OnDemand)?;
        Some(self.last_heard() + timeout)
    }

    /// Received and sent.
    pub fn bytes(&self) -> (u64, u64) {
        let received = self.traffic.iter().map(|traffic| traffic.in_bytes.load(Relaxed)).sum();
        (received, self.traffic.iter().map(|traffic| traffic.out_bytes.load(Relaxed)).sum())
    }

    pub fn status(&self, now: Time) -> FaceStatus {
        let (settings, (in_bytes, out_bytes)) = (self.settings(), self.bytes());
        let is_built_in = matches!(self.transport, Transport::Internal(_) | Transport::Nowhere);
        FaceStatus {
            id: self.id,
            remote: self.remote.clone(),
            local: self.local.clone(),
            is_local: settings.info.local,
            link_type: settings.info.link_type,
            persistency: settings.persistency,
            up: settings.up,
            expires_in: self.expiry().map(|expiry| expiry - now),
            local_fields: settings.info.local_fields,
            reliability: settings.reliability,
            congestion_marking: settings.congestion_marking,
            marking: (!is_built_in).then_some((settings.marking_interval, settings.marking_threshold)),
            mtu: Some(settings.mtu().unwrap_or(MAX_FRAME)),
            in_bytes,
            out_bytes,
            queued_bytes: self.stream().map_or(0, Stream::queued_bytes),
        }
    }
}
