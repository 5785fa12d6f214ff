//! The fixed point of aNET (Rosensweig, Kurose and Towsley) and of its iNRR extension: each cache is
//! solved alone, its misses become its neighbours' requests, and so on until nothing changes.
//! Equations are numbered as in Rossini and Rossi, "Coupling Caching and Forwarding".

use super::cache::{Cache, NEVER_EVICTS};
use super::demand::Class;
use super::nearest::Neighbourhood;
use super::scope::Forwarding;
use crate::lab::network::Network;
use crate::lab::topology::{Graph, Neighbour};

/// The change of all rates in one round, over their sum, below which they have settled.
const TOLERANCE: f64 = 1e-5;
/// Damping. Under iNRR neighbours send misses to each other, and the undamped iteration would oscillate.
const INRR_STEP: f64 = 0.7;
/// The share of all requests that a warm cache may still miss only because it has never had their chunks.
const COLD_MISSES: f64 = 0.01;

pub(super) struct System<'a> {
    pub network: &'a Network,
    pub classes: Vec<Class>,
    pub caches: Vec<Cache>,
    forwarding: Forwarding,
    /// By router, if misses go to the nearest copy.
    pub neighbourhoods: Vec<Neighbourhood>,
    /// By router, its share of the clients.
    pub clients: Vec<f64>,
    /// By class, then router: how often each chunk is asked for there.
    pub rates: Vec<Vec<f64>>,
    /// By router, its cache's characteristic time, in requests.
    pub times: Vec<f64>,
}

/// What becomes of the requests for one chunk.
pub(super) struct Flows {
    /// By router.
    pub presence: Vec<f64>,
    /// By [`direction`], the misses that cross a link.
    pub crossing: Vec<f64>,
    /// The misses that reach the repository.
    pub served: f64,
}

/// Numbers the way from `router` over one of its links; the way back is that number `^ 1`.
pub(super) fn direction(graph: &Graph, router: usize, via: Neighbour) -> usize {
    2 * via.link + usize::from(graph.links()[via.link].ends[0] != router)
}

impl<'a> System<'a> {
    pub fn new(network: &'a Network, classes: Vec<Class>, caches: Vec<Cache>, forwarding: Forwarding) -> Self {
        let routers = network.graph.len();
        let mut clients = vec![0.0; routers];
        for &router in &network.clients {
            clients[router] += 1.0 / network.clients.len() as f64;
        }
        let rates = classes.iter().map(|class| clients.iter().map(|share| share * class.rate).collect()).collect();
        let mut neighbourhoods = Vec::new();
        if forwarding == Forwarding::NearestCopy {
            neighbourhoods.extend((0..routers).map(|router| Neighbourhood::of(&network.graph, router)));
        }
        Self { network, classes, caches, forwarding, neighbourhoods, clients, rates, times: vec![0.0; routers] }
    }

    /// Iterates until the rates settle, or else gives the change that is left.
    pub fn solve(&mut self, max_rounds: u32) -> Result<(), f64> {
        let mut change = f64::INFINITY;
        self.solve_caches();
        for _ in 0..max_rounds {
            change = self.pass_on_misses();
            self.solve_caches();
            if change < TOLERANCE {
                return Ok(());
            }
        }
        Err(change)
    }

    /// Whether this many requests fill every cache, or bring one with room for everything nearly all that is asked for.
    pub fn is_warm_after(&self, requests: f64) -> bool {
        self.caches.iter().zip(&self.times).enumerate().all(|(router, (cache, &time))| {
            let cold_misses = self.classes.iter().zip(&self.rates).map(|(class, rates)| {
                class.chunks * rates[router] * (-cache.admission * rates[router] * requests).exp()
            });
            let asked = || self.classes.iter().map(|class| class.chunks * class.rate).sum::<f64>();
            if time < NEVER_EVICTS { time <= requests } else { cold_misses.sum::<f64>() <= COLD_MISSES * asked() }
        })
    }

    /// Equations 2 and 3.
    fn solve_caches(&mut self) {
        for (router, cache) in self.caches.iter().enumerate() {
            let demand = self.classes.iter().zip(&self.rates).map(|(class, rates)| (class.chunks, rates[router]));
            self.times[router] = cache.characteristic_time(demand, self.times[router]);
        }
    }

    /// Equations 1 and 5. Gives the relative change.
    fn pass_on_misses(&mut self) -> f64 {
        let step = if self.forwarding == Forwarding::NearestCopy { INRR_STEP } else { 1.0 };
        let (graph, mut change, mut total) = (&self.network.graph, 0.0, 0.0);
        for index in 0..self.classes.len() {
            let (class, crossing) = (self.classes[index], self.flows(index).crossing);
            for (router, rate) in self.rates[index].iter_mut().enumerate() {
                let incoming = graph.neighbours(router).iter().map(|&via| crossing[direction(graph, router, via) ^ 1]);
                let new = self.clients[router] * class.rate + incoming.sum::<f64>();
                change += class.chunks * (new - *rate).abs();
                total += class.chunks * new;
                *rate += step * (new - *rate);
            }
        }
        change / total
    }

    /// Equations 4 and 10.
    pub fn flows(&self, class: usize) -> Flows {
        let (graph, rates) = (&self.network.graph, &self.rates[class]);
        let repository = &self.network.repositories[self.classes[class].repository];
        let presence: Vec<f64> =
            (0..graph.len()).map(|at| self.caches[at].presence(rates[at], self.times[at])).collect();
        let (mut crossing, mut served) = (vec![0.0; 2 * graph.links().len()], 0.0);
        for router in 0..graph.len() {
            let mut misses = rates[router] * (1.0 - presence[router]);
            if let Some(neighbourhoods) = self.neighbourhoods.get(router).filter(|_| misses > 0.0) {
                misses =
                    neighbourhoods.send_to_copies(misses, repository.distance_from(router), &presence, &mut crossing);
            }
            let next = &repository.routes.next[router];
            let cheapest = next.iter().take_while(|hop| hop.cost == next[0].cost).count();
            let used = &next[..if self.forwarding == Forwarding::First { cheapest.min(1) } else { cheapest }];
            for hop in used {
                crossing[direction(graph, router, hop.via)] += misses / used.len() as f64;
            }
            if router == repository.router {
                served = misses;
            }
        }
        Flows { presence, crossing, served }
    }
}
