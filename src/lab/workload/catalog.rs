//! The objects of one run: where each is kept, how large and how popular it is. All of it is
//! computed from the object's number, so a catalog of any size takes no memory.

use super::ranking::Ranking;
use super::zipf::Zipf;
use super::{Change, MAX_CHUNKS, Request, Workload};
use crate::lab::random::{self, Random};
use rand::RngExt;

const SIZE_SAMPLE: u64 = 10_000;
/// As large as the most chunks of the largest size, and far enough from overflow for sums.
const MAX_OBJECT_BYTES: u64 = (MAX_CHUNKS as u64) << 30;

/// Objects are numbered from 0; until the first shuffle, in falling popularity within a catalog.
/// Under churn, an object's successor has its number plus the size of the catalog.
#[derive(Debug, Clone)]
pub(crate) struct Catalog {
    workload: Workload,
    zipf: Zipf,
    ranking: Ranking,
    /// Under churn: the order in which ranks pass to new objects, and how many have so far.
    turns: Ranking,
    replaced: u64,
    shares: Vec<f64>,
    /// The running sum of `shares`.
    cumulative_shares: Vec<f64>,
    split_key: u64,
    size_key: u64,
    seed: u64,
}

impl Catalog {
    /// `shares` has each repository's part of the objects, and sums to 1.
    pub fn new(workload: &Workload, shares: Vec<f64>, seed: u64) -> Self {
        let mut sum = 0.0;
        let cumulative_shares = shares.iter().map(|share| {
            sum += share;
            sum
        });
        Self {
            workload: workload.clone(),
            zipf: Zipf::new(workload.objects, workload.alpha, workload.plateau),
            ranking: Ranking::in_order(workload.objects),
            turns: Ranking::shuffled(workload.objects, &mut random::stream(seed, "churn")),
            replaced: 0,
            cumulative_shares: cumulative_shares.collect(),
            shares,
            split_key: random::derive(seed, "split"),
            size_key: random::derive(seed, "sizes"),
            seed,
        }
    }

    /// The number of objects, over all repositories.
    pub fn len(&self) -> u64 {
        self.workload.objects * self.catalogs()
    }

    fn catalogs(&self) -> u64 {
        if self.workload.separate_catalogs { self.shares.len() as u64 } else { 1 }
    }

    pub fn repository_of(&self, object: u64) -> usize {
        match self.shares.len() {
            1 => 0,
            _ if self.workload.separate_catalogs => (object % self.catalogs()) as usize,
            _ => self.repository_at(random::hashed_uniform(self.split_key, object)),
        }
    }

    fn repository_at(&self, draw: f64) -> usize {
        self.cumulative_shares.partition_point(|&bound| bound <= draw).min(self.cumulative_shares.len() - 1)
    }

    pub fn has_whole_objects(&self) -> bool {
        self.workload.whole_objects
    }

    pub fn chunk_size(&self) -> u64 {
        self.workload.chunk_size
    }

    pub fn has_unequal_sizes(&self) -> bool {
        self.workload.geometric_sizes || self.workload.trace.as_ref().is_some_and(|trace| trace.has_sizes())
    }

    /// Of a trace's objects, or else as expected.
    pub fn total_bytes(&self) -> f64 {
        if self.workload.trace.is_some() {
            return (0..self.len()).map(|object| self.bytes_of(object) as f64).sum();
        }
        self.len() as f64 * f64::from(self.workload.chunks) * self.workload.chunk_size as f64
    }

    /// As [`Self::total_bytes`], in packets.
    pub fn total_chunks(&self) -> f64 {
        if self.workload.trace.is_some() {
            return (0..self.len()).map(|object| f64::from(self.chunks_of(object))).sum();
        }
        self.len() as f64 * if self.workload.whole_objects { 1.0 } else { f64::from(self.workload.chunks) }
    }

    pub fn chunks_of(&self, object: u64) -> u32 {
        self.chunks_in(self.bytes_of(object))
    }

    /// The packets that carry an object of this size.
    #[inline]
    pub fn chunks_in(&self, bytes: u64) -> u32 {
        if self.workload.whole_objects || bytes <= self.workload.chunk_size {
            return 1;
        }
        bytes.div_ceil(self.workload.chunk_size).min(MAX_CHUNKS.into()) as u32
    }

    #[inline]
    pub fn bytes_of(&self, object: u64) -> u64 {
        self.bytes_with(object, self.workload.trace.as_ref().map_or(0, |trace| trace.size_of(object)))
    }

    /// As [`Self::bytes_of`], also for an object whose size a trace gives with each request.
    #[inline]
    pub fn bytes_for(&self, request: &Request) -> u64 {
        self.bytes_with(request.object, request.traced_size)
    }

    /// The geometric mean of some objects' sizes, which a few huge ones do not sway.
    pub fn typical_bytes(&self) -> u64 {
        let sample = self.len().min(SIZE_SAMPLE);
        let logarithms = (0..sample).map(|index| (self.bytes_of(index * (self.len() / sample)) as f64).ln());
        (logarithms.sum::<f64>() / sample as f64).exp().round() as u64
    }

    #[inline]
    fn bytes_with(&self, object: u64, traced_size: u64) -> u64 {
        let chunk_size = self.workload.chunk_size;
        match &self.workload.trace {
            Some(trace) if traced_size > 0 => {
                traced_size.saturating_mul(trace.size_unit(chunk_size)).min(MAX_OBJECT_BYTES)
            }
            _ => u64::from(self.drawn_chunks(object)) * chunk_size,
        }
    }

    #[inline]
    fn drawn_chunks(&self, object: u64) -> u32 {
        let Workload { chunks, geometric_sizes, .. } = &self.workload;
        if !geometric_sizes {
            return *chunks;
        }
        let draw = 1.0 - random::hashed_uniform(self.size_key, object);
        let extra = draw.ln() / (-1.0 / f64::from(*chunks)).ln_1p();
        (extra as u32).min(MAX_CHUNKS - 1) + 1
    }

    /// The object's present rank within its catalog, from 1. A trace and shot noise have none.
    pub fn rank_of(&self, object: u64) -> u64 {
        self.ranking.rank_of(object / self.catalogs() % self.workload.objects) + 1
    }

    /// How often the object is asked for at present, in proportion to the others.
    pub fn weight_of(&self, object: u64) -> f64 {
        if let Some(trace) = &self.workload.trace {
            return trace.requests_for(object) as f64;
        }
        let rank = self.rank_of(object);
        if self.holder_of(rank - 1) != object / self.catalogs() {
            return 0.0;
        }
        let weight = self.zipf.weight(rank);
        if self.workload.separate_catalogs { weight * self.shares[self.repository_of(object)] } else { weight }
    }

    /// Before any shuffle, no object from this number on has a higher weight times price than this.
    pub fn value_bound(&self, object: u64, prices: &[f64]) -> f64 {
        if self.workload.trace.is_some() {
            return f64::INFINITY;
        }
        let weight = self.zipf.weight(object / self.catalogs() + 1);
        let part = |share: f64| if self.workload.separate_catalogs { share } else { share.ceil() };
        self.shares.iter().zip(prices).map(|(&share, price)| weight * part(share) * price).fold(0.0, f64::max)
    }

    /// Gives the objects the ranks that they have after this many shuffles, or replacements by churn.
    pub fn set_epoch(&mut self, epoch: u64) {
        if let Some(Change::Churn(_)) = self.workload.change {
            self.replaced = epoch;
            return;
        }
        self.ranking = match epoch {
            0 => Ranking::in_order(self.workload.objects),
            _ => Ranking::shuffled(self.workload.objects, &mut random::stream(self.seed, &format!("ranks {epoch}"))),
        };
    }

    /// The object of each catalog that has this place at present, counted from 0.
    #[inline]
    fn holder_of(&self, place: u64) -> u64 {
        if self.replaced == 0 {
            return self.ranking.object_at(place);
        }
        let objects = self.workload.objects;
        let generation = (self.replaced + self.turns.object_at(place)) / objects;
        generation * objects + place
    }

    /// A place in the order of popularity, from 0.
    #[inline]
    pub(super) fn draw_place(&self, random: &mut Random) -> u64 {
        self.zipf.sample(random) - 1
    }

    #[inline]
    pub(super) fn draw_object_at(&self, place: u64, random: &mut Random) -> u64 {
        let object = self.holder_of(place);
        match self.catalogs() {
            1 => object,
            catalogs => object * catalogs + self.repository_at(random.random()) as u64,
        }
    }
}
