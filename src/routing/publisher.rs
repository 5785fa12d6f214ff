//! This router's prefixes and links, as the numbered updates and the snapshots that other routers fetch.

use std::collections::BTreeMap;

use super::MAX_PREFIXES_PER_ROUTER;
use super::messages::{ABSENT, Position, Update};
use super::names::{self, METADATA, Names, SNAPSHOT, join};
use super::objects::{FRESHNESS_MS, Store};
use super::output::{Counter, Output};
use super::trust::Trust;
use crate::wire::{Component, DataBuilder, Name, NameBuf, tlv, types};

/// ndnd turns to a snapshot only when it is 100 behind.
const KEPT_UPDATES: usize = 150;
/// Cached metadata may still name an earlier one.
const KEPT_SNAPSHOTS: usize = 8;

#[derive(Clone, Default, PartialEq)]
struct Announced {
    prefixes: BTreeMap<NameBuf, u64>,
    links: Vec<NameBuf>,
}

pub struct Publisher {
    position: Position,
    published: Announced,
    /// What the next update will make it.
    wanted: Announced,
    updates: Store,
    snapshots: Store,
    /// The name and the packet that lead to the newest snapshot.
    metadata: (NameBuf, Vec<u8>),
}

impl Publisher {
    pub fn new(boot: u64) -> Self {
        Self {
            position: Position { boot, sequence: 0 },
            published: Announced::default(),
            wanted: Announced::default(),
            updates: Store::new(KEPT_UPDATES),
            snapshots: Store::new(KEPT_SNAPSHOTS),
            metadata: Default::default(),
        }
    }

    pub fn position(&self) -> Position {
        self.position
    }

    pub fn prefixes(&self) -> &BTreeMap<NameBuf, u64> {
        &self.wanted.prefixes
    }

    /// Starts again from the first update, as after a restart.
    pub fn restart(&mut self, boot: u64) {
        *self = Self { wanted: std::mem::take(&mut self.wanted), ..Self::new(boot) };
    }

    /// The router's own name is always announced as well.
    pub fn set_prefixes(&mut self, prefixes: BTreeMap<NameBuf, u64>, names: &Names, out: &mut Output) {
        let wanted = &mut self.wanted.prefixes;
        *wanted = BTreeMap::from([(names.router().to_buf(), 0)]);
        let mut refused = None;
        for (prefix, cost) in prefixes {
            if wanted.len() < MAX_PREFIXES_PER_ROUTER && names.is_routable(prefix.as_name()) {
                wanted.entry(prefix).or_insert(cost.min(ABSENT - 1));
            } else {
                refused = Some(prefix);
            }
        }
        if let Some(prefix) = refused {
            let why = format!("it is too long or reserved, or there are more than {MAX_PREFIXES_PER_ROUTER}");
            out.refuse(Counter::PrefixesRefused, format!("cannot announce {prefix}: {why}"));
        }
    }

    pub fn set_links(&mut self, links: Vec<NameBuf>) {
        self.wanted.links = links;
    }

    pub fn has_news(&self) -> bool {
        self.position.sequence == 0 || self.wanted != self.published
    }

    /// Makes one update of all that has changed.
    pub fn publish(&mut self, names: &Names, trust: &Trust, out: &mut Output) {
        if !self.has_news() {
            return;
        }
        let (old, new) = (&self.published.prefixes, &self.wanted.prefixes);
        let added = new.iter().filter(|(prefix, cost)| old.get(*prefix) != Some(cost));
        let removed = old.keys().filter(|prefix| !new.contains_key(*prefix));
        let mut update = Update {
            router: names.router(),
            is_reset: false,
            added: added.map(|(prefix, cost)| (prefix.as_name(), *cost)).collect(),
            removed: removed.map(NameBuf::as_name).collect(),
            links: (self.wanted.links != self.published.links).then(|| self.wanted.link_names()),
        };
        // So no update is larger than the largest snapshot.
        if self.position.sequence == 0 || update.added.len() + update.removed.len() > MAX_PREFIXES_PER_ROUTER {
            update = self.wanted.snapshot(names.router());
        }
        self.position.sequence += 1;
        let name =
            names::update(names.publications_of_boot(names.router(), self.position.boot), self.position.sequence);
        self.updates.publish(name, &update.to_vec(), trust, out.now.unix_ms);
        self.published = self.wanted.clone();
        out.count(Counter::UpdatesPublished);
    }

    /// The Data for an Interest under this router's publications.
    pub fn answer(&mut self, name: Name<'_>, names: &Names, trust: &Trust, unix_ms: u64) -> Option<&[u8]> {
        let snapshots = names.publications_of_boot(names.router(), self.position.boot).with_suffix(SNAPSHOT);
        let discovery = join(&[snapshots.as_name(), METADATA]);
        if name == discovery.as_name() && self.position.sequence > 0 {
            self.take_snapshot(snapshots, discovery, names, trust, unix_ms)?;
            return Some(&self.metadata.1);
        }
        self.updates.segment(name).or_else(|| self.snapshots.segment(name))
    }

    /// Snapshots are made when they are asked for, once for each update at most.
    fn take_snapshot(
        &mut self,
        snapshots: NameBuf,
        discovery: NameBuf,
        names: &Names,
        trust: &Trust,
        unix_ms: u64,
    ) -> Option<()> {
        let version = self.position.sequence;
        let name = discovery.with_number(Component::VERSION, version).with_number(Component::SEGMENT, 0);
        if self.metadata.0 == name {
            return Some(());
        }
        let snapshot = self.published.snapshot(names.router()).to_vec();
        self.snapshots.publish(snapshots.with_number(Component::VERSION, version), &snapshot, trust, unix_ms);
        let (object, last_segment) = self.snapshots.newest()?;
        let mut content = Vec::new();
        object.encode(&mut content);
        tlv::put_nested(&mut content, types::FINAL_BLOCK_ID, |out| {
            tlv::put_nni(out, Component::SEGMENT.into(), last_segment);
        });
        let data = DataBuilder::new(name.as_name(), &content).freshness_ms(FRESHNESS_MS).final_segment(0);
        let packet = trust.sign(data, unix_ms);
        self.metadata = (name, packet);
        Some(())
    }
}

impl Announced {
    fn link_names(&self) -> Vec<Name<'_>> {
        self.links.iter().map(NameBuf::as_name).collect()
    }

    fn snapshot<'a>(&'a self, router: Name<'a>) -> Update<'a> {
        Update {
            router,
            is_reset: true,
            added: self.prefixes.iter().map(|(prefix, cost)| (prefix.as_name(), *cost)).collect(),
            removed: Vec::new(),
            links: (!self.links.is_empty()).then(|| self.link_names()),
        }
    }
}
