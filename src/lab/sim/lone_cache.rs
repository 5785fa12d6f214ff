//! One router with its clients and repositories on it, as cache simulators have it.
//!
//! A request for one packet ends in the instant at which it starts, so it needs no events and goes straight to the
//! router's cache. The results are those of the full path, which a test holds it to.

use super::clients::DownloadSpec;
use super::links::PathInfo;
use super::meter::Meter;
use super::repository;
use super::router::Router;
use crate::lab::network::Network;
use crate::lab::policies::mentions;
use crate::lab::scenario::Experiment;
use crate::lab::workload::{Chunk, Request, names};
use crate::pipeline::{Lookup, MAX_PREFETCHED, Outbox};
use crate::wire::{Data, NameBuf};

pub(super) struct LoneCache {
    prefixes: Vec<NameBuf>,
    freshness_ms: Option<u64>,
    /// Of the first chunk of each request in the present batch.
    names: Vec<NameBuf>,
    hashes: Vec<u64>,
    wire: Vec<u8>,
    outbox: Outbox,
}

impl LoneCache {
    /// If the network is one. Any strategy but the default might do more than pass a miss on.
    pub fn new(experiment: &Experiment, network: &Network) -> Option<Self> {
        let has_links = experiment.clients.link.is_some() || network.repositories.iter().any(|it| it.link.is_some());
        let is_lone = matches!(&network.policies[..], [only] if mentions(&only.strategy, "best-route")) && !has_links;
        is_lone.then(|| Self {
            prefixes: (0..network.repositories.len()).map(names::prefix).collect(),
            freshness_ms: experiment.workload.freshness_ms,
            names: vec![NameBuf::new(); MAX_PREFETCHED],
            hashes: Vec::new(),
            wire: Vec::new(),
            outbox: Outbox::default(),
        })
    }

    /// For up to [`MAX_PREFETCHED`] requests, whose waits for memory then overlap.
    pub fn prepare(&mut self, batch: &[Request], network: &Network, router: &mut Router) {
        for (&Request { object, .. }, name) in batch.iter().zip(&mut self.names) {
            let prefix = &self.prefixes[network.catalog.repository_of(object)];
            Chunk { object, index: 0 }.write_name(prefix.as_name(), name);
        }
        let names = self.names[..batch.len()].iter().map(NameBuf::as_name);
        router.forwarder.prefetch_names(names, &mut self.hashes, &mut self.outbox);
    }

    /// Does the request at this `index` of the batch. `object_size` gives the size of a whole object.
    #[inline]
    pub fn fetch(
        &mut self,
        index: usize,
        spec: &DownloadSpec,
        router: &mut Router,
        meter: &mut Meter,
        object_size: impl FnOnce() -> Option<u64>,
    ) {
        let (name, freshness_ms, wire) = (self.names[index].as_name(), self.freshness_ms, &mut self.wire);
        let lookup = Lookup { name, hash: self.hashes[index], must_be_fresh: freshness_ms.is_some() };
        let produce = || {
            let wire = wire;
            wire.clear();
            repository::encode_data(name, object_size(), freshness_ms, wire);
            Data::parse(wire).expect("it was just encoded")
        };
        let mut info = spec.info;
        let is_hit = router.forwarder.look_up_or_produce(info.started, &lookup, produce, &mut self.outbox);
        router.counters.interests += 1;
        router.counters.data_sent += 1;
        router.counters.hits += u64::from(is_hit);
        if !is_hit {
            meter.serve(info.price, info.rank_class);
            info.has_missed = true;
        }
        meter.deliver(&info, PathInfo { from_cache: is_hit, ..PathInfo::default() });
        meter.complete(&info, info.started);
    }
}
