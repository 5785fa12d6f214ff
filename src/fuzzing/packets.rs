//! Targets for what arrives from the network.

use crate::face::fuzz_link;
use crate::wire::control::*;
use crate::wire::{
    DataBuilder, Frame, Headers, Interest, InterestBuilder, MAX_FRAME, NackReason, NameBuf, Packet, tlv, types,
};

fn name(uri: &str) -> NameBuf {
    uri.parse().expect("a seed's name is valid")
}

pub fn frames() -> Vec<Vec<u8>> {
    let (name, hint) = (name("/a/b/seg=1"), name("/isp"));
    let asking = InterestBuilder::new(name.as_name()).nonce(1);
    let elaborate = asking.can_be_prefix(true).hop_limit(3).parameters_and_signature(&[36, 1, 0]);
    let data = DataBuilder::new(name.as_name(), b"content").freshness_ms(9).final_segment(1).to_vec();
    let mut frames = vec![asking.to_vec(), elaborate.hints(&[hint.as_name()]).to_vec(), data.clone()];
    frames.push(traceroute::Request { target: name.as_name(), past_caches: false }.encode(2, 1000, 1).1);
    let mut tagged = Headers { pit_token: b"token", no_cache: true, prefix_announcement: &data, ..Headers::NONE };
    (tagged.tags.tsi, tagged.tags.cost) = (Some(2), Some(70_000));
    for (headers, packet) in
        [(tagged, &data), (Headers { nack: Some(NackReason::NoRoute), ..Headers::NONE }, &asking.to_vec())]
    {
        let mut frame = Vec::new();
        headers.encode(packet, &mut frame);
        frames.push(frame);
    }
    frames
}

/// What parses can be read in full, and encodes to something that parses alike.
pub fn frame(input: &[u8]) {
    std::hint::black_box(crate::wire::salvage_name(input).map(|name| name.to_string()));
    let Ok(Frame { headers, packet }) = Frame::parse(input) else { return };
    let wire = match packet {
        Packet::Interest(interest) | Packet::Nack(_, interest) => {
            std::hint::black_box(traceroute::Request::parse(interest.name()));
            let mut rewritten = Vec::new();
            interest.rewrite(7, Some(1), true, &mut rewritten);
            let again = Interest::parse(&rewritten).expect("a rewritten Interest is valid");
            assert_eq!(
                (again.name(), again.split_digest(), again.nonce()),
                (interest.name(), interest.split_digest(), Some(7))
            );
            assert!(again.hints().eq(interest.hints()) && again.parameters() == interest.parameters());
            interest.wire()
        }
        Packet::Data(data) => {
            assert!(data.content().len() + data.signature_value().len() < data.wire().len());
            assert!(data.signed_bytes().len() > data.name().as_bytes().len());
            std::hint::black_box((data.final_block_id(), data.content_type(), data.name().to_string()));
            data.wire()
        }
        Packet::Probe(_) | Packet::Idle => return,
    };
    let mut encoded = Vec::new();
    headers.encode(wire, &mut encoded);
    let again = Frame::parse(&encoded).expect("an encoded frame is valid");
    if input.len() < MAX_FRAME / 2 {
        assert_eq!(Headers { nack: headers.nack, ..again.headers }, headers);
    }
}

pub fn fragments() -> Vec<Vec<u8>> {
    let (mut stream, packet) = (Vec::new(), &frames()[2]);
    for (index, slice) in packet.chunks(30).enumerate() {
        tlv::put_nested(&mut stream, types::LP_PACKET, |out| {
            tlv::put(out, types::SEQUENCE, &(100 + index as u64).to_be_bytes());
            tlv::put_nni(out, types::FRAG_INDEX, index as u64);
            tlv::put_nni(out, types::FRAG_COUNT, packet.len().div_ceil(30) as u64);
            tlv::put(out, types::ACK, &(7 + index as u64).to_be_bytes());
            tlv::put(out, types::TX_SEQUENCE, &(index as u64).to_be_bytes());
            tlv::put(out, types::FRAGMENT, slice);
        });
    }
    vec![stream, frames().concat()]
}

pub fn link(input: &[u8]) {
    fuzz_link(tlv::elements(input).flatten().map(|element| element.wire), frame);
}

pub fn commands() -> Vec<Vec<u8>> {
    let prefix = name("/a");
    let parameters = ControlParameters {
        cost: Some(5),
        uri: Some("udp4://127.0.0.1:1".into()),
        ..ControlParameters::named(prefix.as_name())
    };
    let command = command_name(LOCALHOST_NFD, "rib/register", &parameters);
    vec![
        SignedCommand::encode(command.as_name(), &[], &DigestSigner, 1, 2),
        Announcement::encode(prefix.as_name(), 1, 1000),
        parameters.to_vec(),
        ControlResponse::ok(parameters).to_vec(),
    ]
}

pub fn management(input: &[u8]) {
    fn round_trip<R: Record + PartialEq + std::fmt::Debug>(input: &[u8]) {
        for record in R::parse_all(input).unwrap_or_default() {
            assert_eq!(R::parse(&record.to_vec()), Ok(record));
        }
    }
    let parsers: [fn(&[u8]); _] = [
        round_trip::<ControlParameters>,
        round_trip::<ControlResponse>,
        round_trip::<GeneralStatus>,
        round_trip::<FaceStatus>,
        round_trip::<FaceFilter>,
        round_trip::<FaceEvent>,
        round_trip::<ChannelStatus>,
        round_trip::<FibEntry>,
        round_trip::<RibEntry>,
        round_trip::<CsInfo>,
        round_trip::<traceroute::Answer>,
        round_trip::<StrategyChoice>,
    ];
    parsers.iter().for_each(|parse| parse(input));
    std::hint::black_box(Announcement::parse(input).map(|announcement| announcement.lifetime_ms(1)).is_ok());
    std::hint::black_box(Interest::parse(input).map(|interest| SignedCommand::parse(&interest)).is_ok());
}
