//! What the core knows about faces. Sockets are the face layer's.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use smallvec::{SmallVec, smallvec};

use super::Health;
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
    /// The address at the other end of a TCP face.
    pub(crate) tcp_peer: Option<std::net::IpAddr>,
    /// What traffic on it costs. A price makes it a border face.
    pub price: Option<f64>,
    /// A border face's share of the traffic, relative to the other border faces' shares.
    pub share: f64,
    /// Its link cuts frames that are too long into fragments, so it may be sent one of over 8800 bytes.
    pub(crate) fragments: bool,
    /// Its Interests are not answered from disk. The router's own tasks erase false Data from memory and ask again.
    pub(crate) skips_disk: bool,
    /// Strategies skip a next hop that is down, unless the Interest has none that is up.
    pub up: bool,
}

impl Default for FaceInfo {
    fn default() -> Self {
        Self {
            local: false,
            link_type: LinkType::PointToPoint,
            local_fields: false,
            tags: true,
            router: false,
            tcp_peer: None,
            price: None,
            share: 1.0,
            fragments: false,
            skips_disk: false,
            up: true,
        }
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
    #[inline]
    pub fn add(&self, amount: u64) {
        self.0.store(self.get().wrapping_add(amount), Relaxed);
    }

    #[inline]
    pub fn set(&self, value: u64) {
        self.0.store(value, Relaxed);
    }

    #[inline]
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
    /// How many nanoseconds the face's latest Data was waited for.
    pub latest_wait: Counter,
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
    pub health: Arc<Health>,
}

/// The rates of the probes and floods that a face causes, and of those that it is sent, and how it replies.
#[derive(Default)]
pub struct ProbeRates {
    pub caused: RateLimiter,
    pub sent: RateLimiter,
    pub replies: super::ReplyTimer,
}

impl Face {
    /// Stands in for a face that has closed, for a packet of its own that has passed all checks.
    pub fn closed(id: FaceId) -> Self {
        Self::new(id, FaceInfo::application(), 0)
    }

    fn new(id: FaceId, info: FaceInfo, workers: usize) -> Self {
        let traffic = (0..workers).map(|_| Traffic::default()).collect();
        let (sent_tags, probes, health) = Default::default();
        Self { id, info, weight: None, traffic, sent_tags, probes, health }
    }

    #[inline]
    pub fn takes_tags(&self) -> bool {
        self.info.tags && !self.info.local
    }

    #[inline]
    pub fn is_point_to_point(&self) -> bool {
        self.info.link_type == LinkType::PointToPoint
    }

    /// Whether probes and steered Interests may cross it. They need tags and Nacks, and stay within the domain.
    pub fn may_explore(&self) -> bool {
        self.takes_tags() && self.is_point_to_point() && self.info.price.is_none()
    }

    /// Whether a packet that came from `source` may leave on this face, as far as direction goes.
    #[inline]
    pub fn may_follow(&self, source: FaceId) -> bool {
        self.id != source || self.info.link_type == LinkType::AdHoc
    }
}

const FAN_OUT: usize = 64;
/// A leaf with more faces than this becomes a branch.
const MAX_LEAF: usize = 4;

/// A node of a trie on the digits of a face's id in base 64, the lowest first.
#[derive(Clone)]
enum Node {
    /// Sorted by id.
    Leaf(Arc<[Face]>),
    Branch(Arc<[Node; FAN_OUT]>),
}

impl Node {
    fn empty() -> Self {
        Self::Leaf(Arc::default())
    }

    /// Sets or removes a face. `divisor` selects the digit that this node would branch on.
    fn replace(&mut self, id: FaceId, face: Option<Face>, divisor: u64) {
        let digit = |id: FaceId| (u64::from(id.0) / divisor) as usize % FAN_OUT;
        match self {
            Self::Leaf(old) => {
                let before = old.iter().filter(|old| old.id < id);
                let after = old.iter().filter(|old| old.id > id);
                let faces: Arc<[Face]> = before.chain(&face).chain(after).cloned().collect();
                if faces.len() <= MAX_LEAF {
                    *old = faces;
                    return;
                }
                let mut children = std::array::from_fn(|_| Self::empty());
                for face in faces.iter() {
                    children[digit(face.id)].replace(face.id, Some(face.clone()), divisor * FAN_OUT as u64);
                }
                *self = Self::Branch(Arc::new(children));
            }
            Self::Branch(children) => {
                Arc::make_mut(children)[digit(id)].replace(id, face, divisor * FAN_OUT as u64);
                if children.iter().all(|child| matches!(child, Self::Leaf(faces) if faces.is_empty())) {
                    *self = Self::empty();
                }
            }
        }
    }
}

/// All faces. A clone shares them, and a change copies only one path of the trie.
#[derive(Clone)]
pub struct Faces {
    roots: [Node; FAN_OUT],
    workers: usize,
    down_count: usize,
}

impl Faces {
    pub fn new(workers: usize) -> Self {
        Self { roots: std::array::from_fn(|_| Node::empty()), workers, down_count: 0 }
    }

    #[inline]
    pub fn any_is_down(&self) -> bool {
        self.down_count != 0
    }

    #[inline(always)]
    pub fn get(&self, id: FaceId) -> Option<&Face> {
        let mut digits = id.0 as usize;
        let mut node = &self.roots[digits % FAN_OUT];
        loop {
            match node {
                Node::Leaf(faces) => return faces.iter().find(|face| face.id == id),
                Node::Branch(children) => {
                    digits /= FAN_OUT;
                    node = &children[digits % FAN_OUT];
                }
            }
        }
    }

    /// Adds a face, or changes one and keeps its counters.
    pub fn set(&mut self, id: FaceId, info: FaceInfo, weight: Option<f64>) {
        let face = self.get(id).cloned().unwrap_or_else(|| Face::new(id, info, self.workers));
        self.replace(id, Some(Face { info, weight, ..face }));
    }

    pub fn remove(&mut self, id: FaceId) {
        self.replace(id, None);
    }

    fn replace(&mut self, id: FaceId, face: Option<Face>) {
        self.down_count -= usize::from(self.get(id).is_some_and(|old| !old.info.up));
        self.down_count += usize::from(face.as_ref().is_some_and(|new| !new.info.up));
        self.roots[id.0 as usize % FAN_OUT].replace(id, face, FAN_OUT as u64);
    }

    /// The application on this host that these next hops lead to, if the cheapest one is such.
    pub fn producer(&self, hops: &[NextHop]) -> Option<FaceId> {
        let cheapest = hops.iter().find_map(|hop| self.get(hop.face))?;
        (cheapest.info.local && cheapest.id != FaceId::NULL).then_some(cheapest.id)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Face> {
        let mut path: SmallVec<[_; 4]> = smallvec![self.roots.iter()];
        let leaves = std::iter::from_fn(move || {
            loop {
                match path.last_mut()?.next() {
                    Some(Node::Leaf(faces)) => return Some(faces.iter()),
                    Some(Node::Branch(children)) => path.push(children.iter()),
                    None => drop(path.pop()),
                }
            }
        });
        leaves.flatten()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn the_trie_holds_what_a_set_would_and_a_clone_is_untouched(
            changes in prop::collection::vec((any::<bool>(), 0..12u32, prop::sample::select(&[0, 6, 12, 24, 28][..])), 0..200),
        ) {
            let (mut faces, mut model) = (Faces::new(1), BTreeSet::new());
            let ids = |faces: &Faces| faces.iter().map(|face| face.id).collect::<BTreeSet<_>>();
            for (adds, number, shift) in changes {
                let (id, earlier, earlier_model) = (FaceId(number << shift), faces.clone(), model.clone());
                if adds {
                    faces.set(id, FaceInfo::default(), None);
                    model.insert(id);
                } else {
                    faces.remove(id);
                    model.remove(&id);
                }
                prop_assert_eq!(faces.get(id).is_some(), adds);
                prop_assert!(model.iter().all(|id| faces.get(*id).is_some_and(|face| face.id == *id)));
                prop_assert_eq!((ids(&faces), faces.iter().count(), ids(&earlier)), (model.clone(), model.len(), earlier_model));
            }
        }
    }
}
