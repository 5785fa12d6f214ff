//! Nearest-replica probes and their answers: the value of a link header. `docs/caching.md` has the format.

use super::{Name, WireError, tlv, types};

const RADIUS: u32 = 128;
const DISTANCE: u32 = 130;
const NOT_FOUND: u32 = 132;
const WANTS_NOT_FOUND: u32 = 134;

/// A meta-Interest: it asks who holds Data, and fetches none.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Question<'a> {
    pub nonce: u64,
    /// The links that it may cross, this one included.
    pub radius: u8,
    pub name: Name<'a>,
    pub can_be_prefix: bool,
    pub must_be_fresh: bool,
    /// Whether the sender understands [`Probe::NotFound`]. Release 0.1.0 would count one as malformed.
    pub wants_not_found: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Probe<'a> {
    Question(Question<'a>),
    /// The sender is `distance` links from a copy.
    Answer {
        nonce: u64,
        distance: u8,
    },
    /// The question that reached the sender with this radius leads to no copy that way.
    NotFound {
        nonce: u64,
        radius: u8,
    },
}

impl<'a> Probe<'a> {
    /// A frame without a packet cannot be fragmented, so a probe must fit any link.
    pub const MAX_NAME_BYTES: usize = 1024;

    /// Elements that it does not know are passed over.
    pub fn parse(value: &'a [u8]) -> Result<Self, WireError> {
        let (mut nonce, mut radius, mut distance, mut name) = (None, None, None, None);
        let (mut can_be_prefix, mut must_be_fresh, mut wants_not_found) = (false, false, false);
        let mut not_found = None;
        for element in tlv::elements(value) {
            let element = element?;
            let links = || element.nni().map(|links| u8::try_from(links).unwrap_or(u8::MAX));
            match element.kind {
                types::NONCE => nonce = Some(element.nni()?),
                RADIUS => radius = Some(links()?),
                DISTANCE => distance = Some(links()?),
                NOT_FOUND => not_found = Some(links()?),
                WANTS_NOT_FOUND => wants_not_found = true,
                types::NAME => name = Some(Name::parse(element.value)?),
                types::CAN_BE_PREFIX => can_be_prefix = true,
                types::MUST_BE_FRESH => must_be_fresh = true,
                _ => {}
            }
        }
        let nonce = nonce.ok_or(WireError::Missing(types::NONCE))?;
        match (name, radius, distance, not_found) {
            (None, None, Some(distance), _) => Ok(Self::Answer { nonce, distance }),
            (None, None, None, Some(radius)) => Ok(Self::NotFound { nonce, radius }),
            (Some(name), Some(radius @ 1..), None, _)
                if (1..=Self::MAX_NAME_BYTES).contains(&name.as_bytes().len()) =>
            {
                Ok(Self::Question(Question { nonce, radius, name, can_be_prefix, must_be_fresh, wants_not_found }))
            }
            _ => Err(WireError::BadValue(super::tags::PROBE)),
        }
    }

    /// Appends the header's value.
    pub fn encode(&self, out: &mut Vec<u8>) {
        match *self {
            Self::Question(question) => {
                tlv::put_nni(out, types::NONCE, question.nonce);
                tlv::put_nni(out, RADIUS, question.radius.into());
                question.name.encode(out);
                if question.can_be_prefix {
                    tlv::put_header(out, types::CAN_BE_PREFIX, 0);
                }
                if question.must_be_fresh {
                    tlv::put_header(out, types::MUST_BE_FRESH, 0);
                }
                if question.wants_not_found {
                    tlv::put_header(out, WANTS_NOT_FOUND, 0);
                }
            }
            Self::NotFound { nonce, radius } => {
                tlv::put_nni(out, types::NONCE, nonce);
                tlv::put_nni(out, NOT_FOUND, radius.into());
            }
            Self::Answer { nonce, distance } => {
                tlv::put_nni(out, types::NONCE, nonce);
                tlv::put_nni(out, DISTANCE, distance.into());
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn all_kinds_have_the_documented_bytes() {
        let name = Name::trusted(b"\x08\x01a");
        let question =
            Question { nonce: 7, radius: 3, name, can_be_prefix: true, must_be_fresh: true, wants_not_found: false };
        let newer = Question { can_be_prefix: false, must_be_fresh: false, wants_not_found: true, ..question };
        for (probe, bytes) in [
            (Probe::Question(question), &b"\x0a\x01\x07\x80\x01\x03\x07\x03\x08\x01a\x21\x00\x12\x00"[..]),
            (Probe::Question(newer), b"\x0a\x01\x07\x80\x01\x03\x07\x03\x08\x01a\x86\x00"),
            (Probe::NotFound { nonce: 7, radius: 3 }, b"\x0a\x01\x07\x84\x01\x03"),
            (Probe::Answer { nonce: 7, distance: 2 }, b"\x0a\x01\x07\x82\x01\x02"),
        ] {
            let mut encoded = Vec::new();
            probe.encode(&mut encoded);
            assert_eq!((&encoded[..], Probe::parse(bytes)), (bytes, Ok(probe)));
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn what_parses_survives_encoding(elements in prop::collection::vec(
            (prop::sample::select(&[7, 10, 10, 18, 33, 128, 130, 132, 134, 200][..]), prop::collection::vec(0_u8..9, 0..3)),
            0..5,
        )) {
            let (mut bytes, mut again) = (Vec::new(), Vec::new());
            elements.iter().for_each(|(kind, value)| tlv::put(&mut bytes, *kind, value));
            if let Ok(probe) = Probe::parse(&bytes) {
                probe.encode(&mut again);
                prop_assert_eq!(Probe::parse(&again), Ok(probe));
            }
        }
    }
}
