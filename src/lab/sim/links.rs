//! The links, and the frames on their way along them.
//!
//! Data is encoded without content, and links charge it for a chunk's bytes instead. Routers never
//! read content, so results are the same, and chunks may be of any size.

use std::collections::VecDeque;
use std::time::Duration;

use rand::RngExt;

use super::event_queue::EventQueue;
use super::whole_objects;
use crate::lab::random::Random;
use crate::lab::topology::LinkSpec;
use crate::pipeline::{FaceId, Time};
use crate::wire::{tlv, types};

/// Where a channel ends.
#[derive(Debug, Clone, Copy)]
pub(super) enum End {
    Router(u32, FaceId),
    Client(u32),
    Repository(u32),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Interest,
    Data,
    Nack,
    Probe,
    /// A liveness check or its answer, which no metric counts.
    Check,
}

/// What the simulator notes about Data on its way. Routers never see it.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct PathInfo {
    pub links: u32,
    pub from_cache: bool,
    /// Whether it is a further copy of Data that some router sent to several faces.
    pub is_aggregated: bool,
    /// A hash of the channels that it crossed: RAAQM's route label.
    pub route: u32,
}

/// Boxed and reused, so that the event queue moves only a pointer and a frame's buffer is allocated once.
pub(super) struct Delivery {
    pub to: End,
    pub kind: Kind,
    pub path: PathInfo,
    pub frame: Vec<u8>,
}

/// One direction of a link, or of the connection between a router and an application on it.
pub(super) struct Channel {
    to: End,
    pub link: Option<LinkSpec>,
    /// The names of its ends.
    pub names: Box<[String; 2]>,
    /// Links to clients do not count towards distance or the messages of a request.
    pub is_access: bool,
    /// Its link is cut, or one of its ends is stopped.
    pub is_blocked: bool,
    /// When each packet that is being sent or waits will have left.
    backlog: VecDeque<Time>,
    pub traffic: Traffic,
}

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Traffic {
    /// By [`Kind`].
    pub frames: [u64; 5],
    pub bytes: u64,
    pub drops: u64,
}

pub(super) struct Links {
    pub channels: Vec<Channel>,
    in_flight: EventQueue<Box<Delivery>>,
    #[expect(clippy::vec_box, reason = "the boxes themselves are what is reused")]
    spare: Vec<Box<Delivery>>,
    /// `None` for whole objects, whose Data says how large they are.
    chunk_size: Option<u64>,
    random: Random,
}

impl Kind {
    /// Reads only as far as it must: the frame comes from our own encoders.
    #[inline]
    pub fn of(frame: &[u8]) -> Self {
        let of_packet =
            |packet: &[u8]| if packet.first() == Some(&(types::DATA as u8)) { Self::Data } else { Self::Interest };
        let Ok(headers) = tlv::whole(frame, types::LP_PACKET) else { return of_packet(frame) };
        for header in tlv::elements(headers).flatten() {
            match header.kind {
                types::NACK => return Self::Nack,
                types::FRAGMENT => return of_packet(header.value),
                _ => {}
            }
        }
        Self::Probe
    }
}

impl Channel {
    pub fn new(to: End, link: Option<LinkSpec>, names: [String; 2], is_access: bool) -> Self {
        Self {
            to,
            link,
            names: Box::new(names),
            is_access,
            is_blocked: false,
            backlog: VecDeque::new(),
            traffic: Traffic::default(),
        }
    }

    /// When a packet arrives, unless it is dropped or lost.
    #[inline]
    fn carry(&mut self, now: Time, bytes: u64, random: &mut Random) -> Option<Time> {
        if self.is_blocked {
            return None;
        }
        let Some(link) = &self.link else { return Some(now) };
        let mut departure = now;
        if let Some(rate) = link.rate {
            while self.backlog.pop_front_if(|left| *left <= now).is_some() {}
            if self.backlog.len() > link.queue {
                return None;
            }
            let sending = Duration::from_nanos((bytes as f64 * 8e9 / rate) as u64);
            departure = self.backlog.back().copied().unwrap_or(now) + sending;
            self.backlog.push_back(departure);
        }
        self.traffic.bytes = self.traffic.bytes.saturating_add(bytes);
        if link.loss > 0.0 && random.random::<f64>() < link.loss {
            return None;
        }
        Some(departure + link.delay)
    }
}

impl Links {
    pub fn new(chunk_size: Option<u64>, random: Random) -> Self {
        Self { channels: Vec::new(), in_flight: EventQueue::default(), spare: Vec::new(), chunk_size, random }
    }

    pub fn add(&mut self, channel: Channel) -> usize {
        self.channels.push(channel);
        self.channels.len() - 1
    }

    /// Sends the frame that `write` makes.
    #[inline]
    pub fn send(&mut self, now: Time, channel: usize, kind: Kind, path: PathInfo, write: impl FnOnce(&mut Vec<u8>)) {
        let path = PathInfo { route: path.route.wrapping_mul(0x9E37_79B1).wrapping_add(channel as u32 + 1), ..path };
        let channel = &mut self.channels[channel];
        let fresh = || Box::new(Delivery { to: channel.to, kind, path, frame: Vec::new() });
        let mut delivery = self.spare.pop().unwrap_or_else(fresh);
        write(&mut delivery.frame);
        let mut bytes = delivery.frame.len() as u64;
        if kind == Kind::Data {
            bytes += self.chunk_size.unwrap_or_else(|| whole_objects::declared_size(&delivery.frame));
        }
        channel.traffic.frames[kind as usize] += 1;
        let Some(arrival) = channel.carry(now, bytes, &mut self.random) else {
            channel.traffic.drops += u64::from(kind != Kind::Check);
            return self.recycle(delivery);
        };
        delivery.to = channel.to;
        delivery.kind = kind;
        delivery.path = path;
        delivery.path.links += u32::from(channel.link.is_some() && !channel.is_access);
        self.in_flight.add(arrival, delivery);
    }

    #[inline]
    pub fn next_time(&self) -> Time {
        self.in_flight.next_time()
    }

    #[inline]
    pub fn pop(&mut self) -> Option<Box<Delivery>> {
        self.in_flight.pop()
    }

    #[inline]
    pub fn recycle(&mut self, mut delivery: Box<Delivery>) {
        delivery.frame.clear();
        self.spare.push(delivery);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_link_sends_one_packet_at_a_time_and_drops_what_its_queue_cannot_hold() {
        let link = LinkSpec { delay: Duration::from_millis(5), rate: Some(1e6), queue: 2, loss: 0.0 };
        let mut channel = Channel::new(End::Client(0), Some(link), Default::default(), false);
        let mut random = crate::lab::random::stream(1, "test");
        let mut send_at = |ms: u64| {
            let arrival = channel.carry(Time::from_nanos(ms * 1_000_000), 1250, &mut random);
            arrival.map(|time| time.as_nanos() / 1_000_000)
        };
        assert_eq!([0, 0, 0, 0, 10, 100].map(&mut send_at), [Some(15), Some(25), Some(35), None, Some(45), Some(115)]);
    }
}
