//! Allow-lists of addresses and of network interfaces.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::str::FromStr;

use crate::face::uri::Mac;
use crate::sys::interface::Interface;

/// The addresses that share their first `length` bits with `address`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Subnet {
    address: IpAddr,
    length: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("expected an address or a subnet, such as 192.0.2.1, 10.0.0.0/8 or 2001:db8::/32")]
pub(crate) struct SubnetError;

impl Subnet {
    pub fn contains(&self, address: IpAddr) -> bool {
        let shared_bits = match (self.address, address.to_canonical()) {
            (IpAddr::V4(ours), IpAddr::V4(theirs)) => (ours.to_bits() ^ theirs.to_bits()).leading_zeros(),
            (IpAddr::V6(ours), IpAddr::V6(theirs)) => (ours.to_bits() ^ theirs.to_bits()).leading_zeros(),
            _ => return false,
        };
        shared_bits >= self.length
    }
}

impl FromStr for Subnet {
    type Err = SubnetError;

    fn from_str(text: &str) -> Result<Self, SubnetError> {
        let (address, length) = text.split_once('/').map_or((text, None), |(address, length)| (address, Some(length)));
        let address: IpAddr = address.parse().map_err(|_| SubnetError)?;
        let bits = if address.is_ipv4() { 32 } else { 128 };
        let length = length.map_or(Ok(bits), str::parse).ok().filter(|length| *length <= bits);
        Ok(match (address.to_canonical(), length.ok_or(SubnetError)?) {
            // Peers are compared in their IPv4 form, which a rule written as `::ffff:192.0.2.1` would never match.
            (address @ IpAddr::V4(_), length @ 96..) => Self { address, length: length - 96 },
            (_, length) => Self { address, length },
        })
    }
}

impl fmt::Display for Subnet {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}/{}", self.address, self.length)
    }
}

/// Permits the addresses that are in some subnet of `allow` and in none of `deny`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct AddressFilter {
    pub allow: Vec<Subnet>,
    pub deny: Vec<Subnet>,
}

impl AddressFilter {
    pub fn any() -> Self {
        Self::of([(Ipv4Addr::UNSPECIFIED.into(), 0), (Ipv6Addr::UNSPECIFIED.into(), 0)])
    }

    pub fn loopback() -> Self {
        Self::of([(Ipv4Addr::LOCALHOST.into(), 8), (Ipv6Addr::LOCALHOST.into(), 128)])
    }

    fn of(subnets: [(IpAddr, u32); 2]) -> Self {
        Self { allow: subnets.map(|(address, length)| Subnet { address, length }).into(), deny: Vec::new() }
    }

    pub fn permits(&self, address: IpAddr) -> bool {
        let listed = |subnets: &[Subnet]| subnets.iter().any(|subnet| subnet.contains(address));
        listed(&self.allow) && !listed(&self.deny)
    }
}

impl Default for AddressFilter {
    fn default() -> Self {
        Self::any()
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum InterfaceRule {
    Any,
    /// A name, in which `*` stands for any text and `?` for one character.
    Name(String),
    Ether(Mac),
    /// An interface with an address in this subnet.
    Subnet(Subnet),
}

impl InterfaceRule {
    pub(super) fn matches(&self, interface: &Interface) -> bool {
        match self {
            Self::Any => true,
            Self::Name(pattern) => glob(pattern.as_bytes(), interface.name.as_bytes()),
            Self::Ether(mac) => interface.mac == Some(mac.0),
            Self::Subnet(subnet) => interface.addresses.iter().any(|address| subnet.contains(*address)),
        }
    }
}

fn glob(pattern: &[u8], name: &[u8]) -> bool {
    // `reached[n]` says whether the pattern so far matches the first `n` bytes of the name.
    let mut reached = vec![false; name.len() + 1];
    reached[0] = true;
    for &symbol in pattern {
        if symbol == b'*' {
            for end in 1..=name.len() {
                reached[end] |= reached[end - 1];
            }
        } else {
            for end in (1..=name.len()).rev() {
                reached[end] = reached[end - 1] && (symbol == b'?' || symbol == name[end - 1]);
            }
            reached[0] = false;
        }
    }
    reached[name.len()]
}

/// Selects the interfaces that match some rule of `allow` and none of `deny`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct InterfaceFilter {
    pub allow: Vec<InterfaceRule>,
    pub deny: Vec<InterfaceRule>,
}

impl InterfaceFilter {
    pub(super) fn selects(&self, interface: &Interface) -> bool {
        let listed = |rules: &[InterfaceRule]| rules.iter().any(|rule| rule.matches(interface));
        listed(&self.allow) && !listed(&self.deny)
    }
}

impl Default for InterfaceFilter {
    fn default() -> Self {
        Self { allow: vec![InterfaceRule::Any], deny: Vec::new() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_must_be_allowed_and_not_denied() {
        let subnets = |list: &[&str]| list.iter().map(|text| text.parse().unwrap()).collect();
        let filter = AddressFilter { allow: subnets(&["10.0.0.0/9", "2001:db8::/32"]), deny: subnets(&["10.0.0.7"]) };
        let permits = |address: &str| filter.permits(address.parse().unwrap());
        assert!(permits("10.127.0.1") && permits("2001:db8::5") && permits("::ffff:10.0.0.6"));
        assert!(!permits("10.128.0.1") && !permits("10.0.0.7") && !permits("2001:db9::") && !permits("a00::"));
        assert_eq!("10.0.0.0/33".parse::<Subnet>(), Err(SubnetError));
    }

    #[test]
    fn a_rule_in_ipv4_mapped_form_is_its_ipv4_rule() {
        for (text, rule) in [
            ("::ffff:10.0.0.7", "10.0.0.7/32"),
            ("::ffff:10.0.0.0/104", "10.0.0.0/8"),
            ("::1", "::1/128"),
            ("10.0.0.0/8", "10.0.0.0/8"),
        ] {
            assert_eq!(text.parse::<Subnet>().unwrap().to_string(), rule);
        }
    }

    #[test]
    fn interface_names_match_like_file_names() {
        for (pattern, matches) in [("eth0", true), ("e*", true), ("*t?0*", true), ("eth", false), ("eth0?", false)] {
            assert_eq!(glob(pattern.as_bytes(), b"eth0"), matches, "{pattern}");
        }
    }
}
