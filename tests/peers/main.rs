//! The real NFD, nfdc, ndn-tools and NLSR. Each test runs when its programs are on PATH.

#[path = "../support/mod.rs"]
pub mod support;

mod chain;
mod end_hosts;
mod ndn_tools;
mod ndnd;
mod nfdc;
mod nlsr;
mod situations;
mod tlv;

use support::Namespace;

/// `N` namespaces, if these peers are there to run in them.
fn namespaces<const N: usize>(peers: &[&str]) -> Option<[Namespace; N]> {
    support::has_peers(peers).then_some(())?;
    (0..N).map(|_| Namespace::new()).collect::<Option<Vec<_>>>()?.try_into().ok()
}
