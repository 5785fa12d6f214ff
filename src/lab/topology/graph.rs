//! An undirected graph of named routers, with at most one link between two of them.

use std::time::Duration;

use hashbrown::HashMap;

pub(crate) const MAX_ROUTERS: usize = 100_000;

/// How a link behaves, the same in both directions.
#[derive(Debug, Clone, Copy, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) struct LinkSpec {
    pub delay: Duration,
    /// Bits per second, if limited.
    pub rate: Option<f64>,
    /// Packets that may wait to be sent; more are dropped.
    pub queue: usize,
    /// The probability that a packet is lost.
    pub loss: f64,
}

impl Default for LinkSpec {
    fn default() -> Self {
        Self { delay: Duration::from_millis(1), rate: None, queue: 1000, loss: 0.0 }
    }
}

/// The properties that a file gives for a link. An infinite rate lifts the limit.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct LinkChange {
    pub delay: Option<Duration>,
    pub rate: Option<f64>,
    pub queue: Option<usize>,
    pub loss: Option<f64>,
}

impl LinkChange {
    pub fn applied_to(&self, spec: LinkSpec) -> LinkSpec {
        LinkSpec {
            delay: self.delay.unwrap_or(spec.delay),
            rate: self.rate.or(spec.rate).filter(|rate| rate.is_finite()),
            queue: self.queue.unwrap_or(spec.queue),
            loss: self.loss.unwrap_or(spec.loss),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Link {
    pub ends: [usize; 2],
    pub spec: LinkSpec,
}

/// The far end of one of a router's links.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Neighbour {
    pub router: usize,
    pub link: usize,
}

/// Routers and links are numbered from 0 in the order in which they were added.
#[derive(Debug, Clone, Default)]
pub(crate) struct Graph {
    names: Vec<String>,
    by_name: HashMap<String, usize>,
    links: Vec<Link>,
    by_ends: HashMap<[usize; 2], usize>,
    neighbours: Vec<Vec<Neighbour>>,
}

impl Graph {
    /// The number of routers.
    pub fn len(&self) -> usize {
        self.names.len()
    }

    pub fn name(&self, router: usize) -> &str {
        &self.names[router]
    }

    /// The router with this name, or else the only one that has it in another letter case.
    pub fn find(&self, name: &str) -> Option<usize> {
        self.find_exact(name).or_else(|| {
            let mut alike = (0..self.len()).filter(|&router| self.names[router].eq_ignore_ascii_case(name));
            alike.next().filter(|_| alike.next().is_none())
        })
    }

    pub fn find_exact(&self, name: &str) -> Option<usize> {
        self.by_name.get(name).copied()
    }

    pub fn link_between(&self, [a, b]: [usize; 2]) -> Option<usize> {
        self.by_ends.get(&[a.min(b), a.max(b)]).copied()
    }

    pub fn links(&self) -> &[Link] {
        &self.links
    }

    pub fn neighbours(&self, router: usize) -> &[Neighbour] {
        &self.neighbours[router]
    }

    /// The router with this name, which is added if it is new.
    pub fn add_router(&mut self, name: &str) -> usize {
        *self.by_name.entry_ref(name).or_insert_with(|| {
            self.names.push(name.to_owned());
            self.neighbours.push(Vec::new());
            self.names.len() - 1
        })
    }

    /// Links two different routers. A link that is already there stays as it is.
    pub fn connect(&mut self, [a, b]: [usize; 2], spec: LinkSpec) -> &mut LinkSpec {
        let link = *self.by_ends.entry([a.min(b), a.max(b)]).or_insert_with(|| {
            let link = self.links.len();
            self.links.push(Link { ends: [a, b], spec });
            self.neighbours[a].push(Neighbour { router: b, link });
            self.neighbours[b].push(Neighbour { router: a, link });
            link
        });
        &mut self.links[link].spec
    }

    pub(super) fn change_links(&mut self, change: &LinkChange) {
        for link in &mut self.links {
            link.spec = change.applied_to(link.spec);
        }
    }

    /// The routers of each connected part, largest part first.
    pub fn parts(&self) -> Vec<Vec<usize>> {
        let mut seen = vec![false; self.len()];
        let mut parts = Vec::new();
        for start in 0..self.len() {
            if seen[start] {
                continue;
            }
            seen[start] = true;
            let (mut part, mut next) = (vec![start], 0);
            while let Some(&router) = part.get(next) {
                for neighbour in &self.neighbours[router] {
                    if !seen[neighbour.router] {
                        seen[neighbour.router] = true;
                        part.push(neighbour.router);
                    }
                }
                next += 1;
            }
            part.sort_unstable();
            parts.push(part);
        }
        parts.sort_by_key(|part| std::cmp::Reverse(part.len()));
        parts
    }

    /// These routers, with the links among them.
    pub(super) fn subgraph(&self, routers: &[usize]) -> Self {
        let mut kept = Self::default();
        let mut renumbered = vec![None; self.len()];
        for &router in routers {
            renumbered[router] = Some(kept.add_router(self.name(router)));
        }
        for link in &self.links {
            if let [Some(a), Some(b)] = link.ends.map(|end| renumbered[end]) {
                kept.connect([a, b], link.spec);
            }
        }
        kept
    }
}
