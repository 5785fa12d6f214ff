//! A repository: a producer that answers every Interest at once.

use super::links::{Kind, Links, PathInfo};
use super::whole_objects;
use crate::lab::workload::names;
use crate::pipeline::{Capacity, FaceId, FaceInfo, Forwarder, NextHop, Outbox, Settings, Time};
use crate::wire::{DataBuilder, Frame, Name, Packet};

const NETWORK: FaceId = FaceId(256);
const PRODUCER: FaceId = FaceId(257);

pub(super) struct Repository {
    index: usize,
    channel: usize,
    price: f64,
    /// A real producer sits behind a router without a cache, which answers probes for it. Interests
    /// would only pass through that router, so they skip it.
    probe_answerer: Option<Forwarder>,
}

/// `size` is given for a whole object.
#[inline]
pub(super) fn encode_data(name: Name<'_>, size: Option<u64>, freshness_ms: Option<u64>, buffer: &mut Vec<u8>) {
    let content = size.map(whole_objects::content);
    let data = DataBuilder::new(name, content.as_ref().map_or(&[], |content| content));
    freshness_ms.map_or(data, |period| data.freshness_ms(period)).encode_unsigned(buffer);
}

impl Repository {
    pub fn new(index: usize, channel: usize, price: f64) -> Self {
        Self { index, channel, price, probe_answerer: None }
    }

    /// `on_serve` hears the name and the price of the chunk that it sends, and gives the size of a whole object.
    #[inline]
    pub fn answer_interest(
        &self,
        now: Time,
        frame: &[u8],
        freshness_ms: Option<u64>,
        links: &mut Links,
        on_serve: impl FnOnce(Name<'_>, f64) -> Option<u64>,
    ) {
        let Ok(Frame { packet: Packet::Interest(interest), .. }) = Frame::parse(frame) else { return };
        // A flood reaches repositories that do not have the object.
        if names::repository_of(interest.name()) == Some(self.index) {
            let size = on_serve(interest.name(), self.price);
            let encode = |buffer: &mut _| encode_data(interest.name(), size, freshness_ms, buffer);
            links.send(now, self.channel, Kind::Data, PathInfo::default(), encode);
        }
    }

    pub fn answer_probe(&mut self, now: Time, frame: &[u8], outbox: &mut Outbox, links: &mut Links) {
        let forwarder = self.probe_answerer.get_or_insert_with(|| {
            let forwarder = Forwarder::new(Settings { capacity: Capacity::Packets(0), ..Settings::default() });
            forwarder.control().update(|tables| {
                tables.set_face(NETWORK, FaceInfo { router: true, ..FaceInfo::default() });
                tables.set_face(PRODUCER, FaceInfo::application());
                tables.set_route(names::prefix(self.index).as_name(), &[NextHop { face: PRODUCER, cost: 0 }]);
            });
            forwarder
        });
        forwarder.handle_packet(now, NETWORK, frame, outbox);
        for (_, answer) in outbox.iter().filter(|(face, _)| *face == NETWORK) {
            links.send(now, self.channel, Kind::Probe, PathInfo::default(), |buffer| buffer.extend_from_slice(answer));
        }
        outbox.clear();
    }
}
