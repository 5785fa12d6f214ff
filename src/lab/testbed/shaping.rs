//! Rates, delays, loss and cuts, as the kernel's queueing disciplines at the sending end of a link.
//!
//! A link with an interface of its own has its queue at the root. Where links share an interface,
//! each has a class, which a filter picks by the neighbour's hardware address.

use super::addressing::{Addressing, mac};
use super::plan::{Plan, Port};
use crate::lab::topology::LinkSpec;

/// About what headers add to a chunk.
const OVERHEAD_BYTES: u64 = 150;
/// A token bucket must hold whole frames, and what falls due while its timer is late.
const MIN_BURST_BYTES: f64 = 3200.0;
const BURST_SECONDS: f64 = 0.002;

pub(super) struct Shaping<'a> {
    pub plan: &'a Plan,
    pub addressing: &'a Addressing,
    /// Whether the kernel can delay and lose packets.
    pub has_netem: bool,
}

impl Shaping<'_> {
    /// Whether the link needs a queue of its own while it is not cut.
    pub fn is_needed(&self, port: Port) -> bool {
        let spec = &self.plan.links[port.link].spec;
        spec.rate.is_some() || self.has_netem && needs_netem(spec)
    }

    /// The `tc` commands that give each link of a node a class, if they share an interface.
    pub fn classes(&self, node: usize) -> Vec<String> {
        if matches!(self.addressing, Addressing::PerLink) {
            return Vec::new();
        }
        let class = |port: &Port| {
            let (class, peer) = (self.class(*port), mac(self.addressing.ip(self.plan, port.opposite())));
            [
                format!(
                    "class add dev eth0 parent 1: classid {class} htb rate 100gbit quantum 60000 burst 1m cburst 1m"
                ),
                format!("filter add dev eth0 parent 1: protocol all prio 1 u32 match ether dst {peer} flowid {class}"),
            ]
        };
        let root = "qdisc add dev eth0 root handle 1: htb".to_owned();
        [root].into_iter().chain(self.plan.nodes[node].ports.iter().flat_map(class)).collect()
    }

    fn class(&self, port: Port) -> String {
        let ports = &self.plan.nodes[self.plan.owner(port)].ports;
        format!("1:{:x}", 1 + ports.iter().take_while(|other| **other != port).count())
    }

    /// The `tc` command that sets a port's queue. A cut link drops every packet and reports no error, as a cut cable does.
    pub fn queue(&self, port: Port, is_cut: bool) -> String {
        let place = match self.addressing {
            Addressing::PerLink => format!("dev {} root", self.addressing.device(port)),
            _ => format!("dev eth0 parent {}", self.class(port)),
        };
        let discipline =
            if is_cut { "pfifo limit 0".into() } else { self.discipline(&self.plan.links[port.link].spec) };
        format!("qdisc replace {place} {discipline}")
    }

    fn discipline(&self, spec: &LinkSpec) -> String {
        let packet_bytes = self.plan.chunk_size + OVERHEAD_BYTES;
        match spec.rate {
            _ if self.has_netem && needs_netem(spec) => {
                // netem's limit also counts the packets that are on their way.
                let per_second = spec.rate.map_or(1e6, |rate| rate / 8.0 / packet_bytes.min(1500) as f64);
                let limit = spec.queue as u64 + 1 + (per_second * spec.delay.as_secs_f64()).ceil() as u64;
                let rate = spec.rate.map(|rate| format!(" rate {rate:.0}bit")).unwrap_or_default();
                format!("netem limit {limit} delay {}us loss {}%{rate}", spec.delay.as_micros(), 100.0 * spec.loss)
            }
            Some(rate) => {
                let burst = (rate / 8.0 * BURST_SECONDS).max(MIN_BURST_BYTES);
                let limit = ((spec.queue as u64 + 1) * packet_bytes).min(u32::MAX.into());
                format!("tbf rate {rate:.0}bit burst {burst:.0} limit {limit}")
            }
            None => "pfifo limit 10000".into(),
        }
    }
}

pub(super) fn needs_netem(spec: &LinkSpec) -> bool {
    !spec.delay.is_zero() || spec.loss > 0.0
}

pub(super) fn can_drop(spec: &LinkSpec) -> bool {
    spec.rate.is_some() || spec.loss > 0.0
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::lab::testbed::plan::tests::plan;

    #[test]
    fn netem_takes_all_of_a_link_and_a_token_bucket_only_its_rate() {
        let plan =
            plan("topology = { kind = 'line', routers = 2, rate = '8 Mb/s', delay = '5 ms', loss = 0.02, queue = 9 }");
        let queue = |has_netem| {
            Shaping { plan: &plan, addressing: &Addressing::PerLink, has_netem }.queue(Port { link: 0, side: 1 }, false)
        };
        assert_eq!(queue(true), "qdisc replace dev link0 root netem limit 15 delay 5000us loss 2% rate 8000000bit");
        assert_eq!(queue(false), "qdisc replace dev link0 root tbf rate 8000000bit burst 3200 limit 11740");
    }
}
