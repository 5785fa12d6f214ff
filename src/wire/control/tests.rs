use proptest::collection::vec;
use proptest::option::of;
use proptest::prelude::*;

use super::*;
use crate::wire::{Component, DataBuilder, Interest, InterestBuilder, NameBuf, WireError, sha256, tlv};

fn name(uri: &str) -> NameBuf {
    uri.parse().unwrap()
}

fn element(kind: u32, children: &[&[u8]]) -> Vec<u8> {
    let mut out = Vec::new();
    tlv::put(&mut out, kind, &children.concat());
    out
}

#[test]
fn a_registration_and_its_reply_have_nfds_bytes() {
    let request = ControlParameters::named(name("/a").as_name());
    let command = command_name(LOCALHOST_NFD, "rib/register", &request);
    assert_eq!(command, name("/localhost/nfd/rib/register/h%05%07%03%08%01a"));
    let body = ControlParameters { face_id: Some(256), origin: Some(0), cost: Some(0), flags: Some(1), ..request };
    let expected =
        b"\x65\x1b\x66\x01\xc8\x67\x02OK\x68\x12\x07\x03\x08\x01a\x69\x02\x01\x00\x6f\x01\x00\x6a\x01\x00\x6c\x01\x01";
    assert_eq!(ControlResponse::ok(body).to_vec(), expected);
}

#[test]
fn parameters_come_in_any_order_among_unknown_fields_and_the_last_duplicate_wins() {
    let wire = element(104, &[&[137, 1, 99], &[3, 1, 0], &[106, 1, 1], &[201, 0], &[106, 2, 0, 2]]);
    let expected = ControlParameters { mtu: Some(99), cost: Some(2), ..Default::default() };
    assert_eq!(ControlParameters::parse(&wire), Ok(expected));
    assert_eq!(ControlParameters::parse(&element(104, &[&[111, 4, 0, 1, 0, 0]])), Err(WireError::BadValue(111)));
    assert_eq!(ControlResponse::parse(&element(101, &[&[102, 1, 200]])), Err(WireError::Missing(103)));
}

#[test]
fn a_scheme_filter_matches_either_uri_but_only_whole() {
    let face = FaceStatus { uri: "fd://7".into(), local_uri: "unix:///a".into(), ..Default::default() };
    let matches = |scheme: &str| FaceFilter { scheme: Some(scheme.into()), ..Default::default() }.matches(&face);
    assert_eq!(["fd", "unix", "uni", ""].map(matches), [true, true, false, false]);
}

#[test]
fn the_old_form_signs_every_component_but_the_last() {
    let info = element(22, &[&[27, 1, 0]]);
    let signed = [&[1, 0][..], b"random", &info].map(Component::generic).into_iter().fold(name("/c"), NameBuf::with);
    let full = signed.clone().with(Component::generic(&element(23, &[b"signature"])));
    let wire = InterestBuilder::new(full.as_name()).to_vec();
    let command = SignedCommand::parse(&Interest::parse(&wire).unwrap()).unwrap();
    assert_eq!((command.unix_ms, command.nonce, command.signature), (256, &b"random"[..], &b"signature"[..]));
    assert_eq!(command.message, signed.as_name().as_bytes());
}

#[test]
fn a_time_that_the_signature_does_not_cover_is_refused() {
    let tail = [&[36, 0][..], &[46, 1, 9], &element(44, &[&[27, 1, 0], &[38, 1, 1], &[40, 1, 1]])].concat();
    let wire = InterestBuilder::new(name("/c").as_name()).parameters_and_signature(&tail).to_vec();
    assert_eq!(SignedCommand::parse(&Interest::parse(&wire).unwrap()).map(drop), Err(WireError::Missing(44)));
}

#[test]
fn an_announcement_lasts_until_its_expiry_or_the_end_of_its_validity() {
    const START: u64 = 1_700_000_000_000;
    let period = element(253, &[&element(254, &[b"20231114T221320"]), &element(255, &[b"20231114T221330"])]);
    let content = [&[109, 2, 0x13, 0x88][..], &period].concat();
    let wire = DataBuilder::new(name("/p/32=PA/v=1/seg=0").as_name(), &content).content_type(5).to_vec();
    let announcement = Announcement::parse(&wire).unwrap();
    assert_eq!(announcement.prefix, name("/p").as_name());
    let lifetimes = [START - 1, START, START + 8000, START + 10_001].map(|now| announcement.lifetime_ms(now));
    assert_eq!(lifetimes, [0, 5000, 2000, 0]);
    let misnamed = DataBuilder::new(name("/p/PA/v=1/seg=0").as_name(), &content).content_type(5).to_vec();
    assert!(Announcement::parse(&misnamed).is_err());
}

fn any_name() -> impl Strategy<Value = NameBuf> {
    vec(vec(any::<u8>(), 0..6), 0..4)
        .prop_map(|parts| parts.iter().map(Component::generic).fold(NameBuf::new(), NameBuf::with))
}

fn any_number() -> impl Strategy<Value = u64> {
    (any::<u64>(), 0..64u32).prop_map(|(bits, shift)| bits >> shift)
}

prop_compose! {
    fn any_parameters()(
        names in [of(any_name()), of(any_name())],
        texts in proptest::array::uniform4(of(".{0,200}")),
        numbers in proptest::array::uniform11(of(any_number())),
        origin in of(any::<u16>()),
        persistency in of(prop_oneof![Just(Persistency::OnDemand), Just(Persistency::Permanent)]),
    ) -> ControlParameters {
        let ([name, strategy], [uri, local_uri, admission, replacement]) = (names, texts);
        let [face_id, cost, capacity, count, flags, mask, expiration_ms, marking_interval_ns, congestion_threshold,
            mtu, capacity_bytes] = numbers;
        ControlParameters {
            name, face_id, uri, local_uri, origin, cost, capacity, count, flags, mask, strategy, expiration_ms,
            persistency, marking_interval_ns, congestion_threshold, mtu, admission, replacement, capacity_bytes,
        }
    }
}

prop_compose! {
    fn any_rib_entry()(
        prefix in any_name(),
        routes in vec((any_number(), any::<u16>(), any_number(), 0..4u64, of(any_number())), 0..4),
    ) -> RibEntry {
        let route = |(face_id, origin, cost, flags, expiration_ms)| RouteRecord { face_id, origin, cost, flags, expiration_ms };
        RibEntry { prefix, routes: routes.into_iter().map(route).collect() }
    }
}

/// Whatever parses must encode to something that parses to the same.
fn reparse<R: Record + PartialEq + std::fmt::Debug>(fields: &[u8]) {
    if let Ok(record) = R::parse_fields(fields) {
        assert_eq!(R::parse(&record.to_vec()), Ok(record));
    }
}

fn parse_as_everything(bytes: &[u8]) {
    let parsers = [
        reparse::<ControlParameters>,
        reparse::<ControlResponse>,
        reparse::<GeneralStatus>,
        reparse::<FaceStatus>,
        reparse::<FaceFilter>,
        reparse::<FaceEvent>,
        reparse::<ChannelStatus>,
        reparse::<FibEntry>,
        reparse::<RibEntry>,
        reparse::<CsInfo>,
        reparse::<StrategyChoice>,
    ];
    let fields = tlv::split(bytes).map_or(bytes, |(element, _)| element.value);
    parsers.iter().for_each(|parse| parse(fields));
    let _ = Announcement::parse(bytes).map(|announcement| announcement.lifetime_ms(1));
    let _ = Interest::parse(bytes).map(|interest| SignedCommand::parse(&interest));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(4), ..Default::default() })]

    #[test]
    fn responses_round_trip(code: u32, text in ".{0,20}", body in of(any_parameters())) {
        let response = ControlResponse { code, text, body };
        prop_assert_eq!(ControlResponse::parse(&response.to_vec()), Ok(response));
    }

    #[test]
    fn datasets_round_trip(entries in vec(any_rib_entry(), 0..8)) {
        let dataset: Vec<u8> = entries.iter().flat_map(Record::to_vec).collect();
        prop_assert_eq!(RibEntry::parse_all(&dataset), Ok(entries));
    }

    #[test]
    fn signed_commands_round_trip(name in any_name(), parameters: Vec<u8>, unix_ms in any_number(), nonce: u64) {
        let wire = SignedCommand::encode(name.as_name(), &parameters, &DigestSigner, unix_ms, nonce);
        let command = SignedCommand::parse(&Interest::parse(&wire).unwrap()).unwrap();
        prop_assert_eq!((command.unix_ms, command.nonce), (unix_ms, &nonce.to_be_bytes()[..]));
        prop_assert_eq!(command.signature, sha256(&command.message));
    }

    #[test]
    fn damaged_messages_never_panic(
        parameters in any_parameters(),
        entry in any_rib_entry(),
        damage in vec((any::<prop::sample::Index>(), any::<u8>()), 0..4),
    ) {
        let command = command_name(LOCALHOST_NFD, "rib/register", &ControlParameters::for_face(1));
        let samples = [
            parameters.to_vec(),
            ControlResponse::ok(parameters).to_vec(),
            Announcement::encode(entry.prefix.as_name(), 1, 1000),
            entry.to_vec(),
            FaceStatus::default().to_vec(),
            FaceEvent::default().to_vec(),
            GeneralStatus::default().to_vec(),
            CsInfo::default().to_vec(),
            SignedCommand::encode(command.as_name(), &[], &DigestSigner, 1, 1),
        ];
        for mut sample in samples {
            for (at, byte) in &damage {
                *at.get_mut(&mut sample) = *byte;
            }
            parse_as_everything(&sample);
        }
    }
}
