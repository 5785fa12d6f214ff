//! A consumer: which name it asks for next, and whether what comes back is right.

use std::time::Duration;

use hashbrown::HashMap;
use hashbrown::hash_map::Entry;

use super::packets::{InterestFields, NameId, Packets, PitToken, Received, Suffix, unwrap};
use super::{Names, Traffic, below, scatter};
use crate::wire::types;

const SEGMENTS_PER_OBJECT: u64 = 16;
/// A name that is already pending is drawn again, at most this often.
const MAX_DRAWS: usize = 64;

/// Data that answered a pending Interest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Answer {
    /// The time that was given to [`Consumer::ask`].
    pub asked_at: Duration,
    /// The size of the packet, without link headers.
    pub size: usize,
}

/// What no correct forwarder delivers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum WrongData {
    /// Some byte of the packet is wrong.
    #[error("the forwarder delivered Data that no producer sent")]
    Content,
    /// Its PIT token is not that of the Interest, which is then given up.
    #[error("the forwarder delivered Data without the PIT token of its Interest, or with another")]
    PitToken,
}

/// One face's source of Interests. It never has two pending for one name.
pub struct Consumer {
    packets: Packets,
    index: u64,
    /// The number of the first object, which keeps different runs from sharing names.
    first_object: u64,
    /// How many random numbers, new names and feeds it has used.
    draws: u64,
    new_names: u64,
    polls: u64,
    repeats: bool,
    /// The size of its catalog, or 0, and the fifth roots of the catalog's two ends.
    ranks: u64,
    roots: (f64, f64),
    /// When each pending Interest was made, by its name's key.
    pending: HashMap<u64, Duration>,
    scratch: Vec<u8>,
}

/// Whether a hash falls in the given share of all hashes.
#[inline]
fn is_within(hash: u64, share: f64) -> bool {
    f64::from((hash >> 32) as u32) < share * 4_294_967_296.0
}

/// A rank below `ranks` by Zipf's law with exponent 0.8, in its continuous form. The distribution function is then a
/// fifth root, so a draw takes only multiplications.
#[inline]
fn zipf_rank(hash: u64, ranks: u64, roots: (f64, f64)) -> u64 {
    let unit = (hash >> 11) as f64 / (1_u64 << 53) as f64;
    let position = (roots.0 + unit * (roots.1 - roots.0)).powi(5);
    ((position - 0.5) as u64).min(ranks - 1)
}

impl Consumer {
    pub(super) fn new(traffic: &Traffic, index: usize, seed: u64) -> Self {
        let start = 1 << 54 | scatter(!seed) >> 10;
        let mut consumer = Self {
            packets: Packets::new(traffic),
            index: index as u64,
            first_object: start.next_multiple_of(traffic.faces as u64),
            draws: scatter(start + index as u64),
            new_names: 0,
            polls: 0,
            repeats: true,
            ranks: 0,
            roots: (0.0, 0.0),
            pending: HashMap::new(),
            scratch: Vec::new(),
        };
        consumer.ranks = consumer.part_of(traffic.catalog);
        consumer.roots = (0.5_f64.powf(0.2), (consumer.ranks as f64 + 0.5).powf(0.2));
        consumer
    }

    /// Switches the repeats of [`Traffic::hit_ratio`] off or on. Without them, new names fill a cache.
    pub fn set_repeats(&mut self, repeats: bool) {
        self.repeats = repeats;
    }

    /// How many Interests await their Data.
    pub fn pending(&self) -> usize {
        self.pending.len()
    }

    /// Gives up the Interests that were made before this time, and returns their number.
    pub fn expire(&mut self, made_before: Duration) -> usize {
        self.pending.extract_if(|_, asked_at| *asked_at < made_before).count()
    }

    /// Appends the next Interest's frame. Returns false, and appends nothing, if every name that it drew is pending.
    #[inline]
    pub fn ask(&mut self, now: Duration, out: &mut Vec<u8>) -> bool {
        let is_discovery = self.chance(self.packets.traffic().discovery);
        for _ in 0..MAX_DRAWS {
            let (name, can_be_prefix) = if is_discovery { (self.next_discovery(), true) } else { self.next_name() };
            if let Entry::Vacant(entry) = self.pending.entry(name.key()) {
                entry.insert(now);
                let fields = InterestFields {
                    can_be_prefix,
                    must_be_fresh: is_discovery || self.chance(self.packets.traffic().must_be_fresh),
                    hop_limit: self.chance(self.packets.traffic().hop_limit),
                    nonce: self.draw() as u32,
                    pit_token: self.pit_token(name),
                };
                self.packets.put_interest(name, fields, out);
                return true;
            }
        }
        false
    }

    /// Checks a frame. It gives `None` for Data that comes after its Interest was given up, and for any other packet.
    /// So a refused Interest stays pending until it expires, and a forwarder without a route is not flooded.
    #[inline]
    pub fn receive(&mut self, frame: &[u8]) -> Result<Option<Answer>, WrongData> {
        let Received { packet, pit_token } = unwrap(frame);
        if packet.first() != Some(&(types::DATA as u8)) {
            return Ok(None);
        }
        let name = self.packets.check_data(packet, &mut self.scratch).ok_or(WrongData::Content)?;
        let asked_at = self.pending.remove(&name.key());
        let expected = self.pit_token(name);
        if pit_token != expected.as_ref().map_or(&[][..], |token| token) {
            return Err(WrongData::PitToken);
        }
        Ok(asked_at.map(|asked_at| Answer { asked_at, size: packet.len() }))
    }

    #[inline]
    fn draw(&mut self) -> u64 {
        self.draws = self.draws.wrapping_add(1);
        scatter(self.draws)
    }

    #[inline]
    fn chance(&mut self, share: f64) -> bool {
        share > 0.0 && is_within(self.draw(), share)
    }

    /// It follows from the consumer and the name, so that late Data can be checked too.
    #[inline]
    fn pit_token(&self, name: NameId) -> Option<PitToken> {
        let share = self.packets.traffic().pit_token;
        if share == 0.0 {
            return None;
        }
        let hash = scatter(name.key() ^ scatter(!self.index));
        let [token @ .., _, _] = hash.to_le_bytes();
        is_within(hash, share).then_some(token)
    }

    /// Consumers share the catalog and the feeds, unless each keeps to a producer of its own.
    #[inline]
    fn shares_names(&self) -> bool {
        let traffic = self.packets.traffic();
        traffic.consumers != traffic.faces
    }

    /// How many of the catalog's names, or of the feeds, this consumer draws from.
    #[inline]
    fn part_of(&self, total: u64) -> u64 {
        if self.shares_names() { total } else { total.div_ceil(self.packets.traffic().consumers as u64) }
    }

    /// The next name, and whether it is asked for with CanBePrefix.
    #[inline]
    fn next_name(&mut self) -> (NameId, bool) {
        let (number, is_shared) = self.next_number();
        let traffic = self.packets.traffic();
        let can_be_prefix = traffic.can_be_prefix > 0.0 && is_within(scatter(!number), traffic.can_be_prefix);
        // Objects that are asked for by prefix have one segment, so that only one Data can answer.
        let (object, suffix) = match traffic.names {
            Names::Sequential => (number, Suffix::Empty),
            Names::Scattered if can_be_prefix => (number, Suffix::Version),
            Names::Scattered => (number, Suffix::Segment(0)),
            Names::Mixed if can_be_prefix => (number | 1 << 40, Suffix::Version),
            Names::Mixed => (number / SEGMENTS_PER_OBJECT, Suffix::Segment((number % SEGMENTS_PER_OBJECT) as u8)),
        };
        (NameId { object: self.object(object, is_shared), suffix }, can_be_prefix)
    }

    fn next_discovery(&mut self) -> NameId {
        let feeds = self.part_of(self.packets.traffic().feeds);
        let object = if feeds == 0 {
            self.next_name().0.object
        } else {
            self.polls += 1;
            self.object(self.polls % feeds, self.shares_names())
        };
        NameId { object, suffix: Suffix::Metadata }
    }

    /// The number of the next name, and whether it means the same name to all consumers.
    #[inline]
    fn next_number(&mut self) -> (u64, bool) {
        if self.ranks != 0 {
            return (zipf_rank(self.draw(), self.ranks, self.roots), self.shares_names());
        }
        let Traffic { hit_ratio, hit_names, consumers, .. } = *self.packets.traffic();
        if self.repeats && self.new_names > 0 && self.chance(hit_ratio) {
            let recent = hit_names.div_ceil(consumers as u64).min(self.new_names);
            let age = below(self.draw(), recent);
            return (self.new_names - age, false);
        }
        self.new_names += 1;
        (self.new_names, false)
    }

    #[inline]
    fn object(&self, number: u64, is_shared: bool) -> u64 {
        let Traffic { names, faces, consumers, .. } = *self.packets.traffic();
        let unique = if is_shared { number } else { number * consumers as u64 + self.index };
        let object = self.first_object + unique;
        if names == Names::Sequential {
            return object;
        }
        // The remainder by the number of faces is kept, since it chooses the producer.
        (scatter(object) >> 17) * faces as u64 + object % faces as u64
    }
}
