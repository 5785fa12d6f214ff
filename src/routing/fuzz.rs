//! A neighbour that says whatever it is told to, for the fuzz target and the tests.

use std::time::Duration;

use super::messages::{Advertised, Position, Update, encode_vector};
use super::names::{ACTIVE, SVS, SYNC, advertisements, join};
use super::{FaceRole, INFINITY, Names, Now, Router};
use crate::table::{FaceId, Time};
use crate::wire::{DataBuilder, Frame, Headers, InterestBuilder, Name, NameBuf, Packet, tlv, types};

pub(super) const FACE: FaceId = FaceId(300);
const SEGMENT_BYTES: usize = 8000;

pub(super) fn name(uri: &str) -> NameBuf {
    uri.parse().expect("a well-formed name")
}

/// The router `/net/a`, whose one configured face leads to `/net/liar`.
pub(super) struct Rig {
    pub router: Router,
    pub now: Now,
    heartbeats: u64,
}

impl Rig {
    pub fn new() -> Self {
        let names = Names::new(name("/net").as_name(), name("/net/a").as_name()).expect("well-formed names");
        let now = Now { time: Time::ZERO, unix_ms: 1_800_000_000_000 };
        let mut router = Router::new(names, None, now.unix_ms / 1000, now, 1, Default::default());
        router.set_faces(now, &[FACE], |_| false);
        Self { router, now, heartbeats: 0 }
    }

    pub fn deliver(&mut self, face: FaceId, packet: &[u8]) {
        let mut frame = Vec::new();
        Headers { incoming_face: Some(face.0.into()), ..Headers::NONE }.encode(packet, &mut frame);
        let role_of = |face| if face == FACE { FaceRole::Configured } else { FaceRole::Stranger };
        self.router.handle_frame(self.now, &frame, &role_of);
    }

    fn tell(&mut self, face: FaceId, name: NameBuf, data_name: NameBuf, content: &[u8]) {
        let mut parameters = Vec::new();
        tlv::put(
            &mut parameters,
            types::APPLICATION_PARAMETERS,
            &DataBuilder::new(data_name.as_name(), content).to_vec(),
        );
        self.deliver(face, &InterestBuilder::new(name.as_name()).parameters_and_signature(&parameters).to_vec());
    }

    /// Names a new advertisement.
    pub fn heartbeat(&mut self, face: FaceId) {
        self.heartbeats += 1;
        let liar = name("/net/liar");
        let vector = encode_vector(&[(liar.as_name(), Position { boot: 1, sequence: self.heartbeats })]);
        let heartbeat = join(&[self.router.names().heartbeats(), ACTIVE]);
        self.tell(face, heartbeat, advertisements(liar.as_name()).with_suffix(SYNC), &vector);
    }

    pub fn vector(&mut self, face: FaceId, content: &[u8]) {
        let names = self.router.names();
        let data_name = names.publications_of_boot(name("/net/liar").as_name(), 1).with_suffix(SVS);
        self.tell(face, names.sync(), data_name, content);
    }

    /// Answers each fetch with the object that `content_of` gives for the router that it is meant for.
    pub fn serve(&mut self, face: FaceId, content_of: impl Fn(Name<'_>) -> Vec<u8>) {
        // Metadata is not answered as such, so that only timers lead to further fetches.
        while let frames @ [_, ..] = &self.router.take_frames()[..] {
            for frame in frames {
                let Ok(Frame { packet: Packet::Interest(interest), .. }) = Frame::parse(frame) else { continue };
                let Some(router) = self.router.names().signer_of(interest.name()) else { continue };
                let content = content_of(router);
                let segment = interest.name().split_segment().1.unwrap_or(0) as usize;
                let part = content.chunks(SEGMENT_BYTES).nth(segment).unwrap_or_default();
                let last = content.len().saturating_sub(1) / SEGMENT_BYTES;
                self.deliver(face, &DataBuilder::new(interest.name(), part).final_segment(last as u64).to_vec());
            }
        }
    }

    pub fn wait(&mut self, span: Duration) {
        self.now = Now { time: self.now.time + span, unix_ms: self.now.unix_ms + span.as_millis() as u64 };
        self.router.handle_timers(self.now);
        assert!(self.router.due() > self.now.time, "a timer that is still due would spin");
    }
}

/// An advertisement with each of these routers at this distance.
pub(super) fn advertisement(routers: &[NameBuf], distance: u8) -> Vec<u8> {
    let mut content = Vec::new();
    for destination in routers.iter().map(NameBuf::as_name) {
        Advertised { destination, next_router: destination, distance, other_distance: INFINITY }.encode(&mut content);
    }
    content
}

/// The input is three elements, whose values are an advertisement, a state vector and an update.
pub fn run(input: &[u8]) {
    let mut parts = tlv::elements(input).flatten().map(|element| element.value);
    let [advertisement, vector, update] = [(); 3].map(|()| parts.next().unwrap_or_default());
    let mut rig = Rig::new();
    rig.deliver(FACE, input);
    rig.heartbeat(FACE);
    rig.serve(FACE, |_| advertisement.to_vec());
    rig.vector(FACE, vector);
    for _ in 0..4 {
        rig.serve(FACE, |_| update.to_vec());
        rig.wait(Duration::from_secs(1));
    }
    let changes = rig.router.take_route_changes();
    assert!(changes.iter().flat_map(|change| &change.new).all(|hop| hop.face == FACE && hop.cost > 0));
    assert!(rig.router.status().routers.iter().all(|router| router.distance < INFINITY));
    rig.wait(Duration::from_secs(31));
    let withdrawals = rig.router.take_route_changes();
    assert!(withdrawals.len() == changes.len() && withdrawals.iter().all(|change| change.new.is_empty()));
}

pub fn seeds() -> Vec<Vec<u8>> {
    let routers = ["/net/liar", "/net/b", "/net/a"].map(name);
    let [liar, other, _] = routers.each_ref().map(NameBuf::as_name);
    let vector = encode_vector(&routers.each_ref().map(|it| (it.as_name(), Position { boot: 7, sequence: 2 })));
    let added = vec![(liar, 3), (other, u64::MAX)];
    let update = Update { router: liar, is_reset: true, added, removed: vec![other], links: Some(vec![other]) };
    let mut seed = Vec::new();
    for part in [advertisement(&routers, 1), vector, update.to_vec()] {
        tlv::put(&mut seed, 128, &part);
    }
    vec![seed]
}
