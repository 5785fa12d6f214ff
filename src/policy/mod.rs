//! Caching policies: admission decides whether passing Data is kept, and replacement what makes room.
//!
//! A policy only decides; the pipeline moves the packets. Each is one file, and one descriptor in the table of its kind,
//! which configs, scenarios and commands all read. A [`Registry`](crate::Registry) adds yours.
//! Every shard has its own instance, called under its lock.

pub(crate) mod admission;
pub(crate) mod known;
mod pricing;
pub(crate) mod replacement;
pub(crate) mod spec;

#[cfg(test)]
mod tests;

#[cfg(doctest)]
#[doc = include_str!("../../docs/adding-a-policy.md")]
struct AddingAPolicy;

pub use admission::{Admission, AdmissionSpec, Factory, Offer, Request, ShardInfo, Site, Victim};
pub(crate) use pricing::Pricing;
pub use replacement::{CachedPacket, Newcomer, Replacement, ReplacementSpec, Resident};
pub use spec::{Descriptor, Parameter, Params, SpecError};

pub use crate::table::{ExpiringMap, MapLimits, Random, Recent};
