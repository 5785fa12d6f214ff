//! Puts one step of the forwarder into words, for a trace's record.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;

use crate::client::trace::Record;
use crate::pipeline::{DropReason, Kind, Step};
use crate::wire::{Component, Frame, Packet, WireError, types};

/// The parts of a record that its step decides.
pub(super) fn describe(step: Step<'_>, with_frame: bool) -> Record {
    let decision = |step: &str, detail: String| Record { step: step.into(), detail, ..Record::default() };
    let packet = |step, kind, frame: &[u8]| Record {
        packet: Some(kind_name(kind).into()),
        frame: with_frame.then(|| BASE64_STANDARD.encode(frame)),
        ..decision(step, fields(frame))
    };
    match step {
        Step::Received(kind, frame) => packet("received", kind, frame),
        Step::Sent(kind, frame) => packet("sent", kind, frame),
        Step::Dropped(reason) => decision("dropped", format!("{}: {}", reason.name(), reason.help())),
        Step::Malformed(frame) => Record {
            frame: with_frame.then(|| BASE64_STANDARD.encode(frame)),
            ..decision("dropped", format!("{}: {}", DropReason::Malformed.name(), damage(frame)))
        },
        Step::CacheHit => decision("hit", "the cache has matching Data".into()),
        Step::CacheMiss => decision("miss", "the cache has no matching Data".into()),
        Step::Aggregated => decision("aggregated", "the same Interest is already pending".into()),
        Step::Admitted(weight) => decision("admitted", chance(weight)),
        Step::Declined(weight) => decision("declined", chance(weight)),
        Step::Evicted => decision("evicted", "to make room in the cache".into()),
        Step::Unsatisfied => decision("unsatisfied", "the PIT entry ended without Data".into()),
    }
}

/// The specification's names for the elements that are most often at fault.
const ELEMENTS: [(u32, &str); 16] = [
    (Component::PARAMETERS_DIGEST as u32, "ParametersSha256DigestComponent"),
    (types::NAME, "Name"),
    (types::NONCE, "Nonce"),
    (types::INTEREST_LIFETIME, "InterestLifetime"),
    (types::MUST_BE_FRESH, "MustBeFresh"),
    (types::META_INFO, "MetaInfo"),
    (types::CONTENT, "Content"),
    (types::SIGNATURE_INFO, "SignatureInfo"),
    (types::SIGNATURE_VALUE, "SignatureValue"),
    (types::FINAL_BLOCK_ID, "FinalBlockId"),
    (types::SIGNATURE_TYPE, "SignatureType"),
    (types::FORWARDING_HINT, "ForwardingHint"),
    (types::CAN_BE_PREFIX, "CanBePrefix"),
    (types::HOP_LIMIT, "HopLimit"),
    (types::APPLICATION_PARAMETERS, "ApplicationParameters"),
    (types::PIT_TOKEN, "PitToken"),
];

/// What is wrong with a frame.
fn damage(frame: &[u8]) -> String {
    let Err(error) = Frame::parse(frame) else { return DropReason::Malformed.help().into() };
    let (WireError::Missing(kind) | WireError::Unexpected(kind) | WireError::BadValue(kind)) = error else {
        return error.to_string();
    };
    match ELEMENTS.iter().find(|(known, _)| *known == kind) {
        Some((_, name)) => format!("{error} ({name})"),
        None => error.to_string(),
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
