//! What the core counts. Each worker has counters of its own, and readers add them up.

use crate::table::{Counter, Traffic};

macro_rules! drop_reasons {
    ($($(#[doc = $help:literal])+ $variant:ident = $name:literal,)+) => {
        /// Why a packet went no further.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum DropReason {
            $($(#[doc = $help])+ $variant,)+
        }

        impl DropReason {
            /// Every reason.
            pub const ALL: &[Self] = &[$(Self::$variant,)+];

            /// The reason's name in metrics and JSON.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)+
                }
            }

            /// The reason as a sentence.
            pub fn help(self) -> &'static str {
                match self {
                    $(Self::$variant => concat!($($help),+).trim(),)+
                }
            }
        }
    };
}

drop_reasons! {
    /// The frame is not a valid packet.
    Malformed = "malformed",
    /// The packet is, or would become, larger than 8800 bytes.
    TooLarge = "too_large",
    /// The face that it came from, or was to leave on, does not exist.
    UnknownFace = "unknown_face",
    /// The Interest's hop limit ran out.
    HopLimit = "hop_limit",
    /// A /localhost or /localhop name would leave its scope.
    Scope = "scope",
    /// The Interest's nonce was seen before.
    Loop = "loop",
    /// The Interest chose its next hop on a face that has not enabled local fields.
    NextHopNotAllowed = "next_hop_not_allowed",
    /// The strategy had nowhere to send the Interest.
    NoRoute = "no_route",
    /// The PIT is full, and the Interest's face holds the most of it.
    PitFull = "pit_full",
    /// A pending Interest gave way to that of a face which holds less of a full PIT.
    PitEvicted = "pit_evicted",
    /// No Interest is waiting for the Data.
    Unsolicited = "unsolicited",
    /// The Nack is not for the latest Interest sent on its face.
    UnmatchedNack = "unmatched_nack",
    /// The Nack came on a link that has several peers.
    NackOnSharedLink = "nack_on_shared_link",
    /// The probe has passed here before, or the answer is no nearer than an earlier one, or is for no known probe.
    Probe = "needless_probe",
    /// The probe came from an application, over a border, or on a link that has several peers or no tags.
    ProbeNotAllowed = "probe_not_allowed",
    /// The probe's face has sent more than its limit.
    ProbeRate = "probe_rate",
    /// The traceroute probe came from a face that the router does not answer.
    TracerouteDeclined = "traceroute_declined",
    /// Traceroute probes came faster than their limit.
    TracerouteRate = "traceroute_rate",
}

/// The three kinds of packet, as indices into [`Traffic`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Interest,
    Data,
    Nack,
}

/// Packets by kind.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct PacketCounts {
    /// Interests received.
    pub in_interests: u64,
    /// Data received.
    pub in_data: u64,
    /// Nacks received.
    pub in_nacks: u64,
    /// Interests sent.
    pub out_interests: u64,
    /// Data sent.
    pub out_data: u64,
    /// Nacks sent.
    pub out_nacks: u64,
}

impl PacketCounts {
    pub(super) fn sum<'a>(workers: impl Iterator<Item = &'a Traffic> + Clone) -> Self {
        let [in_interests, in_data, in_nacks] =
            [0, 1, 2].map(|kind| workers.clone().map(|worker| worker.received[kind].get()).sum());
        let [out_interests, out_data, out_nacks] =
            [0, 1, 2].map(|kind| workers.clone().map(|worker| worker.sent[kind].get()).sum());
        Self { in_interests, in_data, in_nacks, out_interests, out_data, out_nacks }
    }
}

macro_rules! counters {
    ($($(#[$doc:meta])+ $field:ident,)+) => {
        #[derive(Default)]
        pub(super) struct WorkerCounters {
            pub traffic: Traffic,
            $(pub $field: Counter,)+
            pub drops: [Counter; DropReason::ALL.len()],
        }

        /// A forwarder's totals since it started, and the present size of its tables.
        #[derive(Clone, Debug, Default, PartialEq, Eq)]
        #[non_exhaustive]
        pub struct Counters {
            /// Packets on all faces, past and present.
            pub packets: PacketCounts,
            $($(#[$doc])+ pub $field: u64,)+
            /// Entries in the PIT now.
            pub pit_entries: u64,
            /// Their memory.
            pub pit_bytes: u64,
            /// Packets in the cache now.
            pub cache_entries: u64,
            /// Their memory, with that of the cache's indexes and policies.
            pub cache_bytes: u64,
            /// Objects in the TFIB now.
            pub tfib_entries: u64,
            /// Objects that a full TFIB has forgotten early.
            pub tfib_evictions: u64,
            /// Probes remembered now.
            pub probe_entries: u64,
            /// Probes forgotten early, at the limit.
            pub probe_evictions: u64,
            drops: [u64; DropReason::ALL.len()],
        }

        impl Counters {
            pub(super) fn sum(workers: &[WorkerCounters]) -> Self {
                Self {
                    packets: PacketCounts::sum(workers.iter().map(|worker| &worker.traffic)),
                    $($field: workers.iter().map(|worker| worker.$field.get()).sum(),)+
                    drops: std::array::from_fn(|reason| workers.iter().map(|worker| worker.drops[reason].get()).sum()),
                    ..Self::default()
                }
            }
        }
    };
}

counters! {
    /// Interests answered, from the cache or by arriving Data.
    satisfied,
    /// PIT entries that ended without Data.
    unsatisfied,
    /// Interests that joined a pending one and went no further.
    aggregated,
    /// Interests that the cache answered.
    hits,
    /// Interests that it could not answer.
    misses,
    /// Data that the admission policy kept.
    admitted,
    /// Data that it declined.
    declined,
    /// Packets evicted to make room for arriving Data.
    evictions,
    /// Nearest-replica probes sent.
    probes_sent,
    /// Probes received.
    probes_received,
    /// Replies to probes sent, yes or no.
    answers_sent,
    /// Answers received.
    answers_received,
    /// Interests sent in a flood.
    flooded,
    /// Probes and flooded Interests that a limit held back.
    probes_withheld,
    /// Packets that one worker handed to another, which owns their shard.
    handoffs,
    /// Times that a worker ran such packets itself, since their owner had fallen too far behind.
    full_rings,
}

impl Counters {
    /// Packets dropped for this reason.
    pub fn dropped(&self, reason: DropReason) -> u64 {
        self.drops[reason as usize]
    }
}
