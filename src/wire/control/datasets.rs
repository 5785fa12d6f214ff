//! The records of the status datasets, the face query and the face events.

use super::{FaceEventKind, LinkType, Persistency, Scope};
use crate::wire::NameBuf;

record! {
    /// `status/general`. The dataset is the bare fields.
    GeneralStatus = 21 {
        version: String = 128,
        start_unix_ms: u64 = 129,
        now_unix_ms: u64 = 130,
        name_tree_entries: u64 = 131,
        fib_entries: u64 = 132,
        pit_entries: u64 = 133,
        measurement_entries: u64 = 134,
        cs_entries: u64 = 135,
        in_interests: u64 = 144,
        in_data: u64 = 145,
        in_nacks: u64 = 151,
        out_interests: u64 = 146,
        out_data: u64 = 147,
        out_nacks: u64 = 152,
        satisfied_interests: u64 = 153,
        unsatisfied_interests: u64 = 154,
    }
}

record! {
    /// A record of `faces/list` and `faces/query`.
    FaceStatus = 128 {
        face_id: u64 = 105,
        uri: String = 114,
        local_uri: String = 129,
        /// The time until an on-demand face is next checked for idleness.
        expiration_ms: Option<u64> = 109,
        scope: Scope = 132,
        persistency: Persistency = 133,
        link_type: LinkType = 134,
        marking_interval_ns: Option<u64> = 135,
        congestion_threshold: Option<u64> = 136,
        mtu: Option<u64> = 137,
        in_interests: u64 = 144,
        in_data: u64 = 145,
        in_nacks: u64 = 151,
        out_interests: u64 = 146,
        out_data: u64 = 147,
        out_nacks: u64 = 152,
        in_bytes: u64 = 148,
        out_bytes: u64 = 149,
        flags: u64 = 108,
        /// What the config calls it. This and `health` are namefwd's own; NFD's clients skip them.
        name: Option<String> = 900,
        health: Option<FaceHealth> = 902,
    }
}

record! {
    /// How the peer of a [`FaceStatus`] is doing.
    FaceHealth = 902 {
        /// Absent while the face is up.
        down_reason: Option<String> = 904,
        last_heard_ms: Option<u64> = 906,
        rtt_ns: Option<u64> = 908,
        timeouts: u64 = 910,
        send_errors: u64 = 912,
    }
}

record! {
    /// The argument of `faces/query`.
    FaceFilter = 150 {
        face_id: Option<u64> = 105,
        scheme: Option<String> = 131,
        uri: Option<String> = 114,
        local_uri: Option<String> = 129,
        scope: Option<Scope> = 132,
        persistency: Option<Persistency> = 133,
        link_type: Option<LinkType> = 134,
    }
}

impl FaceFilter {
    /// Whether `face` has every property given. The scheme may be that of either URI.
    pub fn matches(&self, face: &FaceStatus) -> bool {
        fn allows<T: PartialEq>(wanted: &Option<T>, actual: &T) -> bool {
            wanted.as_ref().is_none_or(|wanted| wanted == actual)
        }
        let has_scheme = |uri: &str| uri.split_once("://").map(|(scheme, _)| scheme) == self.scheme.as_deref();
        allows(&self.face_id, &face.face_id)
            && (self.scheme.is_none() || has_scheme(&face.uri) || has_scheme(&face.local_uri))
            && allows(&self.uri, &face.uri)
            && allows(&self.local_uri, &face.local_uri)
            && allows(&self.scope, &face.scope)
            && allows(&self.persistency, &face.persistency)
            && allows(&self.link_type, &face.link_type)
    }
}

record! {
    /// The content of one packet of `faces/events`.
    FaceEvent = 192 {
        kind: FaceEventKind = 193,
        face_id: u64 = 105,
        uri: String = 114,
        local_uri: String = 129,
        scope: Scope = 132,
        persistency: Persistency = 133,
        link_type: LinkType = 134,
        flags: u64 = 108,
    }
}

record! {
    /// A record of `faces/channels`: one listener.
    ChannelStatus = 130 {
        local_uri: String = 129,
    }
}

record! {
    /// A record of `fib/list`.
    FibEntry = 128 {
        prefix: NameBuf = 7,
        next_hops: Vec<NextHopRecord> = 129,
    }
}

record! {
    /// One next hop of a [`FibEntry`].
    NextHopRecord = 129 {
        face_id: u64 = 105,
        cost: u64 = 106,
    }
}

record! {
    /// A record of `rib/list`.
    RibEntry = 128 {
        prefix: NameBuf = 7,
        routes: Vec<RouteRecord> = 129,
    }
}

record! {
    /// One route of a [`RibEntry`].
    RouteRecord = 129 {
        face_id: u64 = 105,
        origin: u16 = 111,
        cost: u64 = 106,
        flags: u64 = 108,
        /// The time left.
        expiration_ms: Option<u64> = 109,
    }
}

record! {
    /// `cs/info`. The optional fields are namefwd's own; NFD's clients skip them.
    CsInfo = 128 {
        capacity: u64 = 131,
        flags: u64 = 108,
        entries: u64 = 135,
        hits: u64 = 129,
        misses: u64 = 130,
        admission: Option<String> = 900,
        replacement: Option<String> = 902,
        capacity_bytes: Option<u64> = 904,
        bytes: Option<u64> = 906,
    }
}

record! {
    /// A record of `strategy-choice/list`.
    StrategyChoice = 128 {
        prefix: NameBuf = 7,
        strategy: NameBuf = 107,
    }
}
