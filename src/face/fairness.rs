//! What a full table evicts: the least recently used entries of the owners that hold the most.

use std::cmp::Reverse;
use std::net::{IpAddr, Ipv6Addr};

use crate::face::uri::Mac;
use crate::pipeline::Time;

/// The party that a face is charged to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Owner {
    Host(IpAddr),
    Station(Mac),
    Process(i32),
}

impl From<IpAddr> for Owner {
    /// An IPv6 host can pick any address of its /64, so that counts as one owner, unless it is link-local.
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
pub(super) fn choose_victims<O: Ord, T: Copy>(entries: impl Iterator<Item = (O, Time, T)>, count: usize) -> Vec<T> {
    let mut entries: Vec<_> = entries.collect();
    entries.sort_unstable_by(|a, b| a.0.cmp(&b.0).then(b.1.cmp(&a.1)));
    // An entry's rank is the number of newer entries that its owner has. The highest ranks go first.
    let by_owner = entries.chunk_by(|a, b| a.0 == b.0);
    let mut ranked: Vec<_> = by_owner.flat_map(|held| held.iter().enumerate()).collect();
    ranked.sort_unstable_by_key(|(rank, entry)| (Reverse(*rank), entry.1));
    ranked.iter().take(count).map(|(_, entry)| entry.2).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_largest_holder_loses_its_oldest_until_it_is_level_with_the_next() {
        let entries = [('a', 1), ('b', 2), ('b', 3), ('c', 7), ('c', 4), ('c', 6), ('c', 5)];
        let chosen = choose_victims(entries.iter().map(|&(owner, used)| (owner, Time::from_nanos(used), used)), 4);
        assert_eq!(chosen, [4, 5, 2, 6]);
    }
}
