//! The addresses at the ends of links.

use std::fmt::{self, Display};
use std::net::Ipv4Addr;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::plan::{Plan, Port};
use super::{Error, Result};

pub(super) const NDN_PORT: u16 = 6363;
/// The most nodes on one host, or in one Docker network.
const MAX_LOCAL_NODES: usize = 1000;
const SUBNET_BITS: u32 = 10;
/// 198.18.0.0/15 is set aside for tests of network devices (RFC 2544).
const TEST_RANGE: Ipv4Addr = Ipv4Addr::new(198, 18, 0, 0);
const TEST_SUBNETS: u32 = 128;

/// What carries packets over a link.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
pub(crate) enum Framing {
    Udp,
    Ethernet,
}

/// An IPv4 /22.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Subnet(Ipv4Addr);

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) enum Addressing {
    /// Each link is a veth pair with a /30 of its own.
    PerLink,
    /// Each node has one interface on a common network.
    Shared(Subnet),
    /// Each node is found in DNS by its id.
    Named,
}

impl Subnet {
    /// All subnets of the test range, starting at one that depends on `name`.
    pub(super) fn candidates(name: &str) -> impl Iterator<Item = Self> + use<> {
        let first = xxhash_rust::xxh3::xxh3_64(name.as_bytes()) as u32 % TEST_SUBNETS;
        let subnet = |index: u32| Self((TEST_RANGE.to_bits() + ((index % TEST_SUBNETS) << SUBNET_BITS)).into());
        (first..first + TEST_SUBNETS).map(subnet)
    }

    /// Docker keeps the first address for its gateway.
    pub(super) fn host(self, node: usize) -> Ipv4Addr {
        (self.0.to_bits() + 2 + node as u32).into()
    }
}

impl FromStr for Subnet {
    type Err = &'static str;

    fn from_str(text: &str) -> std::result::Result<Self, Self::Err> {
        let address = text.strip_suffix("/22").and_then(|address| address.parse::<Ipv4Addr>().ok());
        let address = address.filter(|address| address.to_bits().trailing_zeros() >= SUBNET_BITS);
        address.map(Self).ok_or("expected an IPv4 /22, such as 10.77.4.0/22")
    }
}

impl Display for Subnet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/22", self.0)
    }
}

impl Addressing {
    pub fn device(&self, port: Port) -> String {
        if matches!(self, Self::PerLink) { format!("link{}", port.link) } else { "eth0".into() }
    }

    pub fn ip(&self, plan: &Plan, port: Port) -> Ipv4Addr {
        match self {
            Self::Shared(subnet) => subnet.host(plan.owner(port)),
            _ => (TEST_RANGE.to_bits() + 4 * port.link as u32 + 1 + port.side as u32).into(),
        }
    }

    /// The face URI that reaches `port`.
    pub fn uri(&self, plan: &Plan, port: Port, framing: Framing) -> String {
        match (self, framing) {
            (Self::Named, _) => format!("udp://{}:{NDN_PORT}", plan.nodes[plan.owner(port)].id),
            (_, Framing::Udp) => format!("udp4://{}:{NDN_PORT}", self.ip(plan, port)),
            (_, Framing::Ethernet) => format!("ether://[{}]", mac(self.ip(plan, port))),
        }
    }
}

/// The hardware address that goes with an IP address.
pub(super) fn mac(ip: Ipv4Addr) -> String {
    let [a, b, c, d] = ip.octets();
    format!("02:42:{a:02x}:{b:02x}:{c:02x}:{d:02x}")
}

pub(super) fn check_fits_one_host(plan: &Plan) -> Result {
    match plan.nodes.len() {
        ..=MAX_LOCAL_NODES => Ok(()),
        count => Err(Error::Usage(format!(
            "{count} routers are over the limit of {MAX_LOCAL_NODES} for one host; export them with --format kubernetes"
        ))),
    }
}
