use proptest::collection::vec;
use proptest::prelude::*;

use super::*;

/// `/a` with nonce 01020304.
const INTEREST: [u8; 13] = [5, 11, 7, 3, 8, 1, b'a', 10, 4, 1, 2, 3, 4];

fn element(kind: u32, children: &[&[u8]]) -> Vec<u8> {
    let mut out = Vec::new();
    tlv::put(&mut out, kind, &children.concat());
    out
}

fn interest_with(fields: &[&[u8]]) -> Result<(), WireError> {
    Interest::parse(&element(5, &[&[7, 3, 8, 1, b'a'], &fields.concat()])).map(drop)
}

fn data_with(fields: &[&[u8]]) -> Result<(), WireError> {
    Data::parse(&element(6, &[&[7, 0], &fields.concat()])).map(drop)
}

fn frame_with(headers: &[&[u8]]) -> Result<(), WireError> {
    Frame::parse(&element(100, &[&headers.concat(), &element(80, &[&INTEREST])])).map(drop)
}

#[test]
fn a_nack_with_a_token_has_the_specified_bytes() {
    let headers = Headers { pit_token: &[0xaa, 0xbb, 0xcc, 0xdd], nack: Some(NackReason::NoRoute), ..Headers::NONE };
    let mut wire = Vec::new();
    headers.encode(&INTEREST, &mut wire);
    let expected = b"\x64\x1e\x62\x04\xaa\xbb\xcc\xdd\xfd\x03\x20\x05\xfd\x03\x21\x01\x96\x50\x0d";
    assert_eq!(wire, [&expected[..], &INTEREST].concat());
    let name: NameBuf = "/a".parse().unwrap();
    assert_eq!(InterestBuilder::new(name.as_name()).nonce(0x0102_0304).to_vec(), INTEREST);
}

#[test]
fn interests_are_refused_and_tolerated_as_by_nfd() {
    let nonce: &[u8] = &[10, 4, 0, 0, 0, 1];
    assert_eq!(interest_with(&[nonce, nonce]), Err(WireError::Unexpected(10)));
    assert_eq!(interest_with(&[nonce, &[33, 0]]), Err(WireError::Unexpected(33)));
    assert_eq!(interest_with(&[&[10, 3, 0, 0, 1]]), Err(WireError::BadValue(10)));
    assert_eq!(interest_with(&[&[18, 1, 1]]), Err(WireError::BadValue(18)));
    assert_eq!(interest_with(&[&[12, 3, 0, 0, 1]]), Err(WireError::BadInteger));
    assert_eq!(interest_with(&[&[9, 0]]), Err(WireError::Unexpected(9)));
    assert_eq!(interest_with(&[&[30, 2, 9, 0]]), Err(WireError::Unexpected(9)));
    assert_eq!(Interest::parse(&[5, 2, 7, 0]).map(drop), Err(WireError::BadValue(7)));
    assert_eq!(interest_with(&[&[34, 1, 9], &[34, 2, 9, 9], &[46, 0], &[36, 0], &[36, 0], &[200, 0]]), Ok(()));
    assert_eq!(interest_with(&[&[30, 7, 31, 5, 30, 1, 0, 7, 0]]), Ok(()));
}

#[test]
fn data_is_refused_and_tolerated_as_by_nfd() {
    let (info, value): (&[u8], &[u8]) = (&[22, 3, 27, 1, 0], &[23, 0]);
    assert_eq!(data_with(&[info, value]), Ok(()));
    assert_eq!(data_with(&[&[20, 4, 9, 0, 25, 0], info, value, &[200, 0]]), Ok(()));
    assert_eq!(data_with(&[info]), Err(WireError::Missing(23)));
    assert_eq!(data_with(&[value]), Err(WireError::Missing(22)));
    assert_eq!(data_with(&[&[21, 0], &[20, 0], info, value]), Err(WireError::Unexpected(20)));
    assert_eq!(data_with(&[&[20, 2, 25, 0], info, value]), Err(WireError::BadInteger));
    assert_eq!(data_with(&[&[22, 5, 28, 0, 27, 1, 0], value]), Err(WireError::Unexpected(27)));
    assert_eq!(data_with(&[&[22, 0], value]), Err(WireError::Missing(27)));
}

#[test]
fn only_headers_in_the_ignorable_range_may_be_unknown() {
    for kind in (84..=97).chain(796..=1000).filter(|kind| !(800..=848).contains(kind) || kind % 4 != 0) {
        let ignorable = (800..=959).contains(&kind) && kind % 4 == 0;
        assert_eq!(frame_with(&[&element(kind, &[b"xyz"])]).is_ok(), ignorable, "type {kind}");
    }
    let (ack, unknown) = (element(836, &[&[0; 8]]), element(804, &[]));
    assert_eq!(frame_with(&[&unknown, &ack, &ack]), Ok(()));
    assert_eq!(frame_with(&[&ack, &unknown]), Err(WireError::Unexpected(804)));
    assert_eq!(frame_with(&[&unknown, &unknown]), Err(WireError::Unexpected(804)));
    assert_eq!(frame_with(&[&element(98, &[&[0; 33]])]), Err(WireError::BadValue(98)));
    assert_eq!(frame_with(&[&element(820, &[&element(821, &[&[1]])])]), Err(WireError::BadValue(100)));
    assert!(matches!(Frame::parse(&[100, 0]).unwrap().packet, Packet::Idle));
}

#[test]
fn optional_headers_give_way_near_the_size_limit() {
    let headers = Headers { pit_token: &[7; 8], tags: Tags { tsb: Some(2), ..Tags::NONE }, ..Headers::NONE };
    for size in 8700..=MAX_FRAME {
        let empty = DataBuilder::new(Name::ROOT, &[0; 1000]).to_vec().len() - 1000;
        let data = DataBuilder::new(Name::ROOT, &vec![0; size - empty]).to_vec();
        let mut wire = Vec::new();
        headers.encode(&data, &mut wire);
        assert!(wire.len() <= MAX_FRAME);
        let read = Frame::parse(&wire).unwrap().headers;
        assert_eq!(read.tags.tsb.is_some(), size <= MAX_FRAME - 23);
        assert_eq!(!read.pit_token.is_empty(), size <= MAX_FRAME - 18);
    }
}

#[test]
fn uris_read_and_print_as_in_ndn_cxx() {
    for (text, printed) in [
        ("", "/"),
        ("ndn:/a/b/", "/a/b"),
        ("ndn://host/a", "/a"),
        ("a/8=b/32=c", "/a/b/32=c"),
        ("/.../..../a+b%2f%zz", "/.../..../a%2Bb%2F%25zz"),
        ("/seg=0/v=300/50=%00%00%00/50=%00%01", "/seg=0/v=300/50=%00%00%00/50=%00%01"),
        ("/a:b", "/a%3Ab"),
    ] {
        assert_eq!(text.parse::<NameBuf>().unwrap().to_string(), printed);
    }
    for text in ["/a//b", "/.", "/..", "/seg=01", "/seg=+1", "/0=a", "/65536=a", "/x=1", "/1=a", "/sha256digest=0"] {
        assert!(text.parse::<NameBuf>().is_err(), "{text}");
    }
}

fn names() -> impl Strategy<Value = NameBuf> {
    let kind = prop_oneof![Just(8), Just(50), Just(54), 3..=u16::MAX];
    let value = prop_oneof![vec(any::<u8>(), 0..9), vec(Just(b'.'), 0..5), vec(any::<u8>(), 250..260)];
    vec((kind, value), 1..5).prop_map(|parts| {
        parts.iter().fold(NameBuf::new(), |name, (kind, value)| name.with(Component::new(*kind, value).unwrap()))
    })
}

/// Calls every accessor, since those trust what the parser checked.
fn read_everything(wire: &[u8]) {
    match Frame::parse(wire).map(|frame| frame.packet) {
        Ok(Packet::Interest(interest) | Packet::Nack(_, interest)) => {
            let _ = (interest.nonce(), interest.split_digest(), interest.name().split_segment());
            let mut again = Vec::new();
            interest.rewrite(7, interest.hop_limit(), true, &mut again);
            let again = Interest::parse(&again).unwrap();
            assert_eq!((again.name(), again.parameters()), (interest.name(), interest.parameters()));
            assert!(again.hints().eq(interest.hints()));
        }
        Ok(Packet::Data(data)) => {
            let _ = (data.content(), data.final_block_id(), data.signed_bytes(), data.name().to_string());
        }
        _ => {}
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::with_cases(1000)
    })]

    #[test]
    fn names_survive_their_uri(name in names()) {
        prop_assert_eq!(name.to_string().parse::<NameBuf>().unwrap(), name);
    }

    #[test]
    fn no_text_panics_the_uri_parser(text in vec(prop_oneof![any::<char>(), Just('%'), Just('='), Just('/')], 0..12)) {
        if let Ok(name) = text.iter().collect::<String>().parse::<NameBuf>() {
            prop_assert!(Name::parse(name.as_name().as_bytes()).is_ok());
        }
    }

    #[test]
    fn interests_survive_encoding(
        name in names(), hint in names(), flags: (bool, bool), nonce: u32, lifetime: u64, hops: u8,
        token in vec(any::<u8>(), 0..=32), tsi: Option<u8>, centrality: u32, next_hop: Option<u64>,
    ) {
        let hints = [hint.as_name()];
        let packet = InterestBuilder::new(name.as_name()).can_be_prefix(flags.0).must_be_fresh(flags.1)
            .hints(&hints).nonce(nonce).lifetime_ms(lifetime).hop_limit(hops).to_vec();
        let tags = Tags { tsi, centrality, ..Tags::NONE };
        let headers = Headers { pit_token: &token, next_hop_face: next_hop, tags, ..Headers::NONE };
        let mut wire = Vec::new();
        headers.encode(&packet, &mut wire);
        let frame = Frame::parse(&wire).unwrap();
        prop_assert_eq!(frame.headers, headers);
        let Packet::Interest(read) = frame.packet else { panic!("not an Interest") };
        prop_assert_eq!((read.name(), read.can_be_prefix(), read.must_be_fresh()), (name.as_name(), flags.0, flags.1));
        prop_assert_eq!((read.nonce(), read.lifetime_ms(), read.hop_limit()), (Some(nonce), lifetime, Some(hops)));
        prop_assert!(read.hints().eq(hints));
    }

    #[test]
    fn data_survives_encoding(
        name in names(), content in vec(any::<u8>(), 0..600), freshness: u64, last: u64, kind: u32, no_cache: bool,
    ) {
        let packet = DataBuilder::new(name.as_name(), &content)
            .freshness_ms(freshness).final_segment(last).content_type(kind).to_vec();
        let mut headers = Headers { no_cache, tags: Tags { tsb: Some(3), mark: true, ..Tags::NONE }, ..Headers::NONE };
        headers.tags.set_cost(2.5);
        let mut wire = Vec::new();
        headers.encode(&packet, &mut wire);
        let frame = Frame::parse(&wire).unwrap();
        prop_assert_eq!(frame.headers, headers);
        let Packet::Data(read) = frame.packet else { panic!("not Data") };
        prop_assert_eq!((read.name(), read.content()), (name.as_name(), &content[..]));
        prop_assert_eq!((read.freshness_ms(), read.content_type()), (freshness, kind));
        prop_assert_eq!(read.final_block_id().unwrap().number(Component::SEGMENT), Some(last));
        prop_assert_eq!(read.signature_value(), sha256(read.signed_bytes()));
    }

    #[test]
    fn no_damage_panics_a_parser(name in names(), is_data: bool, damage in vec(any::<(usize, u8)>(), 1..4)) {
        let hints = [name.as_name()];
        let packet = if is_data {
            DataBuilder::new(name.as_name(), b"x").freshness_ms(1).final_segment(1).to_vec()
        } else {
            InterestBuilder::new(name.as_name()).hints(&hints).nonce(1).hop_limit(1)
                .parameters_and_signature(&[36, 1, 0]).to_vec()
        };
        let mut wire = Vec::new();
        Headers { pit_token: &[1], congestion_mark: 1, ..Headers::NONE }.encode(&packet, &mut wire);
        for (at, byte) in damage {
            let at = at % wire.len();
            wire[at] = byte;
            read_everything(&wire);
            read_everything(&wire[..at]);
            read_everything(&wire[at..]);
        }
    }
}

/// Whatever the quick readers accept, the full parser reads alike; and the quick writer writes what the full one does.
#[test]
fn the_quick_paths_agree_with_the_full_ones() {
    let name: NameBuf = "/ab/32=c/seg=300".parse().unwrap();
    let asking = InterestBuilder::new(name.as_name()).nonce(9);
    let mut signed = Vec::new();
    DataBuilder::new(name.as_name(), b"x").encode_signed(&[27, 1, 3, 28, 2, 7, 0], |_| [1, 2], &mut signed);
    let packets = [
        asking.to_vec(),
        asking.can_be_prefix(true).must_be_fresh(true).lifetime_ms(300).hop_limit(4).to_vec(),
        DataBuilder::new(name.as_name(), &[8; 180]).freshness_ms(5).final_segment(1).to_vec(),
        DataBuilder::new(name.as_name(), &[8; 253]).to_vec(),
        signed,
    ];
    for (packet, present) in packets.iter().flat_map(|packet| [0, 1, 3, 7, 8, 9].map(|present| (packet, present))) {
        let (mut headers, mut wire, mut plain) = (Headers::NONE, Vec::new(), Vec::new());
        [headers.tags.tsi, headers.tags.tsb, headers.tags.distance] =
            [1, 2, 4].map(|bit| (present & bit != 0).then_some(bit));
        headers.pit_token = if present & 8 != 0 { b"tok" } else { b"" };
        headers.encode(packet, &mut wire);
        headers.encode_any(packet, &mut plain);
        assert!(wire == plain && { Frame::IDLE }.read_usual(&wire).is_some());
        for (at, byte) in (0..wire.len()).flat_map(|at| (0..=255).map(move |byte| (at, byte))) {
            let (mut changed, mut quick, mut full) = (wire.clone(), Frame::IDLE, Frame::IDLE);
            changed[at] = byte;
            assert_peek_agrees(&changed);
            if quick.read_usual(&changed).is_some() {
                let mut in_full = || {
                    full.read_any(&changed)?;
                    match full.packet {
                        Packet::Interest(interest) => Interest::parse_any(interest.wire()).map(Packet::Interest),
                        Packet::Data(data) => Data::parse_any(data.wire()).map(Packet::Data),
                        other => Ok(other),
                    }
                };
                assert_eq!((Ok(quick.packet), quick.headers), (in_full(), full.headers), "byte {at} = {byte}");
            }
        }
    }
}

fn assert_peek_agrees(wire: &[u8]) {
    let peeked = peek(wire);
    let (name, is_data, can_be_prefix) = match Frame::parse(wire).map(|frame| frame.packet) {
        Ok(Packet::Interest(interest) | Packet::Nack(_, interest)) => {
            (interest.split_digest().0, false, interest.can_be_prefix())
        }
        Ok(Packet::Data(data)) => (data.name(), true, false),
        _ => return,
    };
    let peeked = peeked.unwrap();
    assert!(peeked.name == name && peeked.is_data == is_data && (peeked.may_be_prefix || !can_be_prefix));
}

#[test]
fn peeking_leaves_out_an_implicit_digest_and_nothing_that_only_looks_like_one() {
    let digest = "ab".repeat(32);
    for last in [format!("sha256digest={digest}"), format!("params-sha256={digest}"), format!("%01%20{:32}", "")] {
        let name: NameBuf = format!("/a/{}", last.replace(' ', "x")).parse().unwrap();
        let mut nack = Vec::new();
        let interest = InterestBuilder::new(name.as_name()).nonce(1).to_vec();
        Headers { nack: Some(NackReason::NoRoute), ..Headers::NONE }.encode(&interest, &mut nack);
        for wire in [interest, nack, DataBuilder::new(name.as_name(), b"").to_vec()] {
            assert!(Frame::parse(&wire).is_ok());
            assert_peek_agrees(&wire);
        }
    }
}
