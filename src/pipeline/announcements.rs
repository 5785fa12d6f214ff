//! The prefix announcements of self-learning, which travel with Data.

use super::context::PipelineCx;
use super::counters::Kind;
use super::rx::RxPacket;
use crate::table::{FaceId, PitEntry};
use crate::wire::control::Announcement;
use crate::wire::{Data, Headers, Interest, Name, Packet};

/// How long a route should last that is learned from an announcement built here.
const LIFETIME_MS: u64 = 600_000;

impl PipelineCx<'_> {
    /// Sends arriving Data, with an announcement, to each router that was discovering, and takes those from the
    /// entry. The announcement is the Data's own, which is also learned, or else this router's.
    #[cold]
    pub(super) fn announce(&mut self, entry: &mut PitEntry, rx: &RxPacket<'_>, is_own: bool) {
        let Packet::Data(data) = &rx.frame.packet else { return };
        let announcement = if is_own { self.own_announcement(data.name()) } else { self.learn(rx, data) };
        let Some(announcement) = announcement else { return };
        for record in std::mem::take(&mut entry.ins) {
            match self.tables.faces.get(record.face) {
                Some(face)
                    if !record.non_discovery
                        && !face.info.local
                        && record.expiry > self.now
                        && face.may_follow(rx.face.id) =>
                {
                    let (pit_token, congestion_mark) = (record.token.as_bytes(), rx.frame.headers.congestion_mark);
                    let headers =
                        Headers { pit_token, congestion_mark, prefix_announcement: &announcement, ..Headers::NONE };
                    self.send(face, Kind::Data, &headers, data.wire(), data.name());
                }
                _ => entry.ins.push(record),
            }
        }
    }

    pub(super) fn forget_route(&mut self, interest: &Interest<'_>, face: FaceId) {
        if let (Some(route), Some(rib)) = (self.look_up_fib(interest, None).route, &self.tables.rib_client) {
            rib.forget(route.prefix(), face);
        }
    }

    fn own_announcement(&self, name: Name<'_>) -> Option<Vec<u8>> {
        let prefix = self.tables.fib.longest_match(name)?.prefix();
        let kept = self.tables.rib_client.as_ref().and_then(|rib| rib.announcement(prefix));
        Some(kept.unwrap_or_else(|| Announcement::encode(prefix, 1, LIFETIME_MS)))
    }

    fn learn(&self, rx: &RxPacket<'_>, data: &Data<'_>) -> Option<Vec<u8>> {
        let wire = rx.frame.headers.prefix_announcement;
        Announcement::parse(wire).ok().filter(|announcement| data.name().starts_with(announcement.prefix))?;
        if let Some(rib) = &self.tables.rib_client {
            rib.learn(rx.face.id, wire);
        }
        Some(wire.to_vec())
    }
}
