//! What the core knows about faces. Sockets are the face layer's.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use super::rate_limiter::RateLimiter;

/// A face's number. Numbers are never reused, so a stale one finds nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct FaceId(pub u32);

impl FaceId {
    /// The router's own management.
    pub const MANAGEMENT: Self = Self(1);
    /// What applications see as the origin of a cache hit.
    pub const CONTENT_STORE: Self = Self(254);
    /// Discards what it is sent.
    pub const NULL: Self = Self(255);
}

impl fmt::Display for FaceId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Who hears a frame that is sent on a face.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum LinkType {
    /// One peer. Only these faces carry Nacks.
    #[default]
    PointToPoint,
    /// Several peers, which all hear each other.
    MultiAccess,
    /// Several peers that may not hear each other, so a packet may go back out where it came in.
    AdHoc,
}

/// How the core treats a face. The default is a point-to-point link to another host.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct FaceInfo {
    /// An application on this host.
    pub local: bool,
    /// Who hears its frames.
    pub link_type: LinkType,
    /// It is told where packets came from, and may choose next hops.
    pub local_fields: bool,
    /// It is sent namefwd's tags, unless it is local.
    pub tags: bool,
    /// The operator set it up, so the peer is known to be a router.
    pub router: bool,
    /// What traffic on it costs. A price makes it a border face.
    pub price: Option<f64>,
    /// A border face's share of the traffic, relative to the other border faces' shares.
    pub share: f64,
}

impl Default for FaceInfo {
    fn default() -> Self {
        let link_type = LinkType::PointToPoint;
        Self { local: false, link_type, local_fields: false, tags: true, router: false, price: None, share: 1.0 }
    }
}

impl FaceInfo {
    /// An application on this host.
    pub fn application() -> Self {
        Self { local: true, ..Self::default() }
    }
}

/// One way towards a prefix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NextHop {
    /// Where to send.
    pub face: FaceId,
    /// Lower is better.
    pub cost: u64,
}

/// A count with one writer, which therefore needs no locked instruction.
#[derive(Default)]
pub struct Counter(AtomicU64);

impl Counter {
    #[inline(always)]
    pub fn add(&self, amount: u64) {
        self.0.store(self.get().wrapping_add(amount), Relaxed);
    }

    #[inline(always)]
    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

/// One worker's counts of Interests, Data and Nacks. Processors fetch cache lines in pairs, hence the alignment.
#[derive(Default)]
#[repr(align(128))]
pub struct Traffic {
    pub received: [Counter; 3],
    pub sent: [Counter; 3],
}

#[derive(Clone)]
pub struct Face {
    pub id: FaceId,
    pub info: FaceInfo,
    /// For a border face, the cost tag that Data from it gets.
    pub weight: Option<f64>,
    /// One for each worker.
    pub traffic: Arc<[Traffic]>,
    /// The peer has sent our tags, so it is a namefwd router.
    pub sent_tags: Arc<AtomicBool>,
    pub probes: Arc<ProbeRates>,
}

/// The rates of the probes and floods that a face causes, and of those that it is sent, and how it replies.
#[derive(Default)]
pub struct ProbeRates {
    pub caused: RateLimiter,
    pub sent: RateLimiter,
    pub replies: super::ReplyTimer,
}

impl Face {
    #[inline(always)]
    pub fn takes_tags(&self) -> bool {
        self.info.tags && !self.info.local
    }

    #[inline(always)]
    pub fn is_point_to_point(&self) -> bool {
        self.info.link_type == LinkType::PointToPoint
    }

    /// Whether probes and steered Interests may cross it. They need tags and Nacks, and stay within the domain.
    pub fn may_explore(&self) -> bool {
        self.takes_tags() && self.is_point_to_point() && self.info.price.is_none()
    }

    /// Whether a packet that came from `source` may leave on this face, as far as direction goes.
    #[inline(always)]
    pub fn may_follow(&self, source: FaceId) -> bool {
        self.id != source || self.info.link_type == LinkType::AdHoc
    }
}

const GROUPS: usize = 64;

/// All faces, in groups sorted by id. A change copies one group.
#[derive(Clone)]
pub struct Faces {
    groups: [Arc<[Face]>; GROUPS],
    workers: usize,
}

impl Faces {
    pub fn new(workers: usize) -> Self {
        let empty: Arc<[Face]> = Arc::new([]);
        Self { groups: std::array::from_fn(|_| empty.clone()), workers }
    }

    #[inline(always)]
    pub fn get(&self, id: FaceId) -> Option<&Face> {
        match &*self.groups[id.0 as usize % GROUPS] {
            [first, ..] if first.id == id => Some(first),
            group => group.binary_search_by_key(&id, |face| face.id).ok().map(|at| &group[at]),
        }
    }

    /// Adds a face, or changes one and keeps its counters.
    pub fn set(&mut self, id: FaceId, info: FaceInfo, weight: Option<f64>) {
        let (traffic, sent_tags, probes) = match self.get(id) {
            Some(old) => (old.traffic.clone(), old.sent_tags.clone(), old.probes.clone()),
            None => ((0..self.workers).map(|_| Traffic::default()).collect(), Arc::default(), Arc::default()),
        };
        self.replace(id, Some(Face { id, info, weight, traffic, sent_tags, probes }));
    }

    pub fn remove(&mut self, id: FaceId) {
        self.replace(id, None);
    }

    fn replace(&mut self, id: FaceId, face: Option<Face>) {
        let group = &mut self.groups[id.0 as usize % GROUPS];
        let (before, after) = (group.iter().filter(|old| old.id < id), group.iter().filter(|old| old.id > id));
        *group = before.chain(&face).chain(after).cloned().collect();
    }

    /// The application on this host that these next hops lead to, if the cheapest one is such.
    pub fn producer(&self, hops: &[NextHop]) -> Option<FaceId> {
        let cheapest = hops.iter().find_map(|hop| self.get(hop.face))?;
        (cheapest.info.local && cheapest.id != FaceId::NULL).then_some(cheapest.id)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Face> {
        self.groups.iter().flat_map(|group| group.iter())
    }
}
