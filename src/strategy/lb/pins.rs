//! Which objects are popular, and the next hop that each keeps to: algorithms 1 and 2 of the FOCAL paper.
//!
//! The paper pins every popular object. But an object that its next hop does not cache then has the rate of one path
//! instead of all. So by default an object is balanced like any other until most of the Data from its assigned next
//! hop comes from the cache there, and again when that ends.

use super::load::Load;
use crate::table::{FaceId, Recent, Time};

/// What is left of an object's count after each period, so that the ranking follows a change in popularity.
const DECAY: f64 = 0.99;

/// The weight of each Data in an object's moving hit ratio.
const HIT_SAMPLE_SHARE: f64 = 0.25;
/// The hit ratio above which the next hop counts as caching the object.
const CACHED_HIT_RATIO: f64 = 0.5;

#[derive(Clone, Copy)]
pub struct PinSettings {
    /// Of the k-LRU filter, and the objects in each.
    pub lists: usize,
    pub size: usize,
    /// The paper's ΔT: how often the popular objects are assigned to faces.
    pub period_ms: u64,
    /// The paper's ΔT_f over ΔT: how often the faces are ranked.
    pub periods_per_ranking: u32,
    pub pins_always: bool,
}

struct Flow {
    prefix: u64,
    interests: f64,
    face: Option<FaceId>,
    /// Of the object's recent Data from that face, the share that came from the first cache.
    hit_ratio: f64,
}

/// A k-LRU filter: a request moves an object on to the next list only if the one before still holds it.
pub struct Pins {
    /// The first list, with the chunk of each object that was asked for last.
    seen: Recent<u64>,
    between: Vec<Recent<()>>,
    popular: Recent<Flow>,
    settings: PinSettings,
}

impl Pins {
    pub fn new(settings: PinSettings) -> Self {
        let between = (2..settings.lists).map(|_| Recent::new(settings.size)).collect();
        Self { seen: Recent::new(settings.size), between, popular: Recent::new(settings.size), settings }
    }

    pub fn has_popular_objects(&self) -> bool {
        !self.popular.is_empty()
    }

    pub fn on_data(&mut self, object: u64, face: FaceId, is_hit: bool) {
        if let Some(flow) = self.popular.peek(object).filter(|flow| flow.face == Some(face)) {
            flow.hit_ratio += HIT_SAMPLE_SHARE * (f64::from(is_hit) - flow.hit_ratio);
        }
    }

    /// Counts an Interest, and gives its object's next hop if it has one.
    pub fn on_interest(&mut self, load: &mut Load, now: Time, prefix: u64, object: u64, chunk: u64) -> Option<FaceId> {
        self.filter(prefix, object, chunk);
        if load.next_pinning <= now {
            load.next_pinning = now.plus_ms(self.settings.period_ms);
            self.assign_faces(prefix, &load.ranked_weights(now, self.settings.periods_per_ranking));
        }
        let flow = self.popular.peek(object)?;
        flow.interests += 1.0;
        flow.face.filter(|_| self.settings.pins_always || flow.hit_ratio > CACHED_HIT_RATIO)
    }

    fn filter(&mut self, prefix: u64, object: u64, chunk: u64) {
        // The cache may answer an object's first chunks, so a new request shows only as a step back.
        let last_chunk = self.seen.touch(object).map(|last| std::mem::replace(last, chunk));
        if last_chunk.is_some_and(|last| last < chunk) {
            return;
        }
        let mut is_passed_on = last_chunk.is_some();
        if !is_passed_on {
            self.seen.insert(object, chunk);
        }
        for list in &mut self.between {
            let was_held = list.touch(object).is_some();
            if is_passed_on && !was_held {
                list.insert(object, ());
            }
            is_passed_on = was_held;
        }
        if self.popular.touch(object).is_none() && is_passed_on {
            self.popular.insert(object, Flow { prefix, interests: 0.0, face: None, hit_ratio: 0.0 });
        }
    }

    /// Fills the faces, in their order, with the prefix's objects, most popular first.
    fn assign_faces(&mut self, prefix: u64, weights: &[(FaceId, f64)]) {
        let mut flows: Vec<_> = self.popular.values().filter(|flow| flow.prefix == prefix).collect();
        flows.sort_by(|a, b| b.interests.total_cmp(&a.interests));
        let interests: f64 = flows.iter().map(|flow| flow.interests).sum();
        let scale = interests / weights.iter().map(|(_, weight)| weight).sum::<f64>();
        let (mut faces, mut face, mut room) = (weights.iter(), None, 0.0);
        for flow in flows {
            while room <= flow.interests / 2.0
                && let Some((next, weight)) = faces.next()
            {
                face = Some(*next);
                room += weight * scale;
            }
            room -= flow.interests;
            if flow.face != face {
                flow.face = face;
                flow.hit_ratio = 0.0;
            }
            flow.interests *= DECAY;
        }
    }
}
