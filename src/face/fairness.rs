//! Who gives way when a table is full: whoever holds most, starting with what they used longest ago.

use std::cmp::Reverse;
use std::net::{IpAddr, Ipv6Addr};

use super::Mac;
use crate::pipeline::Time;

/// The party that a face is charged to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Owner {
    Host(IpAddr),
    Station(Mac),
    Process(i32),
}

impl From<IpAddr> for Owner {
    /// An IPv6 host commands a whole /64, except on its own link.
    fn from(address: IpAddr) -> Self {
        Self::Host(match address {
            IpAddr::V6(address) if !address.is_unicast_link_local() => {
                Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into()
            }
            _ => address,
        })
    }
}

/// Chooses `count` of the entries, each given as its owner, its last use and itself.
///
/// This sorts them all, so callers free many at a time.
pub(super) fn give_way<O: Ord, T: Copy>(entries: impl Iterator<Item = (O, Time, T)>, count: usize) -> Vec<T> {
    let mut entries: Vec<_> = entries.collect();
    entries.sort_unstable_by(|a, b| a.0.cmp(&b.0).then(b.1.cmp(&a.1)));
    let holdings = entries.chunk_by(|a, b| a.0 == b.0);
    let mut ranked: Vec<_> = holdings.flat_map(|held| held.iter().enumerate()).collect();
    ranked.sort_unstable_by_key(|(newer_ones, entry)| (Reverse(*newer_ones), entry.1));
    ranked.iter().take(count).map(|(_, entry)| entry.2).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_largest_holder_loses_its_oldest_until_it_is_level_with_the_next() {
        let entries = [('a', 1), ('b', 2), ('b', 3), ('c', 7), ('c', 4), ('c', 6), ('c', 5)];
        let chosen = give_way(entries.iter().map(|&(owner, used)| (owner, Time::from_nanos(used), used)), 4);
        assert_eq!(chosen, [4, 5, 2, 6]);
    }
}
