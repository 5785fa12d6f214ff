//! One case of a benchmark: its traffic, its links, and how the forwarder is set up.

use std::fmt::Display;

use serde::{Serialize, Serializer};

use super::Medium;
use super::traffic::Traffic;
use crate::policy::ReplacementSpec;
use crate::strategy::StrategySpec;
use crate::wire::MAX_FRAME;

/// What a PIT token of the traffic adds to a packet, with the frame around both.
const TOKEN_OVERHEAD: usize = 16;

#[derive(Clone, Debug, Serialize)]
pub struct Plan {
    /// What the results call it. It is empty if there is only one.
    pub case: String,
    pub transport: Medium,
    /// GSO and GRO at both ends, or at neither.
    pub offload: bool,
    /// Both ends of each link fragment above this size.
    pub mtu: Option<usize>,
    /// Both ends of each link acknowledge its frames.
    pub reliability: bool,
    #[serde(flatten)]
    pub traffic: Traffic,
    /// Interests in flight, on all faces together.
    pub window: usize,
    /// A consumer sends its Interests in multiples of this.
    pub run_length: usize,
    /// Producers for each route.
    pub next_hops: usize,
    /// Without one, the forwarder's own choice stays.
    #[serde(serialize_with = "as_optional_text")]
    pub strategy: Option<StrategySpec>,
    #[serde(serialize_with = "as_text")]
    pub replacement: ReplacementSpec,
    pub workers: usize,
    /// Each consumer's datagrams go to one of namefwd's workers, and those of its producer to the next.
    pub cross_workers: bool,
    /// Threads that play the consumers and producers.
    pub generators: usize,
    /// In packets. The warm-up fills it.
    pub cache: u64,
    pub seconds: f64,
    pub rounds: usize,
}

fn as_text<S: Serializer>(value: &impl Display, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(value)
}

fn as_optional_text<S: Serializer>(value: &Option<impl Display>, serializer: S) -> Result<S::Ok, S::Error> {
    value.as_ref().map(ToString::to_string).serialize(serializer)
}

impl Plan {
    /// The number of faces that answer Interests.
    pub(super) fn producers(&self) -> usize {
        self.traffic.faces * self.next_hops
    }

    /// Says why the plan cannot work.
    pub(super) fn check(&self) -> Result<(), String> {
        let traffic = &self.traffic;
        if traffic.max_payload < traffic.payload {
            return Err(format!("--max-payload is below the payload of {} bytes", traffic.payload));
        }
        let size = traffic.largest_data() + if traffic.pit_token > 0.0 { TOKEN_OVERHEAD } else { 0 };
        if size > MAX_FRAME {
            return Err(format!("the name and the payload make {size} bytes; a packet holds 8800"));
        }
        if traffic.catalog != 0 && traffic.hit_ratio > 0.0 {
            return Err("--hit-ratio does not apply to names from a catalog; add --catalog 0".into());
        }
        if self.transport == Medium::Unix && (self.mtu.is_some() || self.reliability) {
            return Err("a Unix socket has no --mtu and no --reliability".into());
        }
        if self.cross_workers && (self.transport != Medium::Udp || traffic.consumers != traffic.faces) {
            return Err("--cross-workers needs UDP, and as many --consumers as --faces".into());
        }
        if self.generators > traffic.consumers {
            return Err(format!("{} generators need as many consumers", self.generators));
        }
        Ok(())
    }
}
