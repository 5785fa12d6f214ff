//! One step of a trace, as it crosses the trace socket: a line of JSON.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde::{Deserialize, Serialize};

use crate::pipeline::{Kind, Step};
use crate::wire::{Frame, NameBuf, Packet};

/// The client's one line.
#[derive(Debug, Serialize, Deserialize)]
pub struct Request {
    pub prefix: NameBuf,
    /// Whether records carry whole frames.
    pub frames: bool,
}

/// The router's first line. Records follow unless it is a refusal.
#[derive(Debug, Serialize, Deserialize)]
pub struct Answer {
    pub refusal: Option<String>,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Record {
    pub unix_micros: u64,
    /// `received`, `sent`, `dropped`, `hit`, `miss`, `aggregated`, `admitted`, `declined`, `evicted` or `unsatisfied`.
    pub step: String,
    /// `interest`, `data` or `nack`, if one was received or sent.
    pub packet: Option<String>,
    pub name: NameBuf,
    pub face: Option<u32>,
    pub remote: Option<String>,
    /// The reason for a decision, or the fields of a packet.
    pub detail: String,
    /// Steps just before this one that were left out because the client was too slow.
    pub lost: u64,
    /// In base64.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub frame: Option<String>,
}

impl Record {
    pub fn frame_bytes(&self) -> Option<Vec<u8>> {
        BASE64_STANDARD.decode(self.frame.as_ref()?).ok()
    }

    /// The parts of a record that its step decides.
    pub(super) fn of(step: Step<'_>, with_frame: bool) -> Self {
        let decision = |step: &str, detail: String| Self { step: step.into(), detail, ..Self::default() };
        let packet = |step, kind, frame: &[u8]| Self {
            packet: Some(kind_name(kind).into()),
            frame: with_frame.then(|| BASE64_STANDARD.encode(frame)),
            ..decision(step, fields(frame))
        };
        match step {
            Step::Received(kind, frame) => packet("received", kind, frame),
            Step::Sent(kind, frame) => packet("sent", kind, frame),
            Step::Dropped(reason) => decision("dropped", format!("{}: {}", reason.name(), reason.help())),
            Step::CacheHit => decision("hit", "the cache has matching Data".into()),
            Step::CacheMiss => decision("miss", "the cache has no matching Data".into()),
            Step::Aggregated => decision("aggregated", "the same Interest is already pending".into()),
            Step::Admitted(weight) => decision("admitted", chance(weight)),
            Step::Declined(weight) => decision("declined", chance(weight)),
            Step::Evicted => decision("evicted", "to make room in the cache".into()),
            Step::Unsatisfied => decision("unsatisfied", "the PIT entry ended without Data".into()),
        }
    }
}

fn kind_name(kind: Kind) -> &'static str {
    match kind {
        Kind::Interest => "interest",
        Kind::Data => "data",
        Kind::Nack => "nack",
    }
}

fn chance(weight: f64) -> String {
    format!("the policy gave it a chance of {}", (weight.clamp(0.0, 1.0) * 1e6).round() / 1e6)
}

fn fields(wire: &[u8]) -> String {
    let Ok(Frame { headers, packet }) = Frame::parse(wire) else { return String::new() };
    let flag = |name: &str, is_set: bool| is_set.then(|| name.to_owned());
    let mut fields = match packet {
        Packet::Interest(interest) => vec![
            interest.nonce().map(|nonce| format!("nonce={nonce:08x}")),
            Some(format!("lifetime={}ms", interest.lifetime_ms())),
            interest.hop_limit().map(|limit| format!("hop-limit={limit}")),
            flag("can-be-prefix", interest.can_be_prefix()),
            flag("must-be-fresh", interest.must_be_fresh()),
        ],
        Packet::Data(data) => {
            vec![
                Some(format!("content={}B", data.content().len())),
                Some(format!("freshness={}ms", data.freshness_ms())),
            ]
        }
        Packet::Nack(reason, _) => vec![Some(format!("reason={reason:?}"))],
        Packet::Probe(_) | Packet::Idle => Vec::new(),
    };
    fields.extend([
        headers.tags.tsi.map(|tsi| format!("tsi={tsi}")),
        headers.tags.tsb.map(|tsb| format!("tsb={tsb}")),
        headers.tags.distance.map(|distance| format!("distance={distance}")),
        headers.tags.cost().map(|cost| format!("cost={cost:.3}")),
        flag("no-cache", headers.no_cache),
        flag("congestion-mark", headers.congestion_mark != 0),
    ]);
    fields.into_iter().flatten().collect::<Vec<_>>().join(" ")
}
