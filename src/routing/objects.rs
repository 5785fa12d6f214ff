//! Advertisements, updates and snapshots travel as objects: `NAME/v=V/seg=K`, each segment with a FinalBlockId.

use std::collections::VecDeque;
use std::time::Duration;

use super::messages::name_in;
use super::names::{METADATA, join};
use super::output::Output;
use super::trust::Trust;
use crate::table::{FaceId, Time};
use crate::wire::{Component, Data, DataBuilder, InterestBuilder, Name, NameBuf};

/// It leaves room for the longest names and an RSA signature.
const SEGMENT_BYTES: usize = 7000;
pub const FRESHNESS_MS: u64 = 4000;
/// Beyond this a store keeps only its newest object.
const MAX_STORE_BYTES: usize = 4 << 20;
const RETRANSMIT_AFTER: Duration = Duration::from_millis(400);
const MAX_TRANSMISSIONS: u8 = 4;

/// The newest objects of one kind, signed and ready to send.
pub struct Store {
    objects: VecDeque<(NameBuf, Vec<Vec<u8>>)>,
    capacity: usize,
}

impl Store {
    pub fn new(capacity: usize) -> Self {
        Self { objects: VecDeque::new(), capacity }
    }

    pub fn publish(&mut self, name: NameBuf, content: &[u8], trust: &Trust, unix_ms: u64) {
        let last = content.len().saturating_sub(1) / SEGMENT_BYTES;
        let segments = (0..=last).map(|number| {
            let name = name.clone().with_number(Component::SEGMENT, number as u64);
            let part = &content[number * SEGMENT_BYTES..content.len().min((number + 1) * SEGMENT_BYTES)];
            let data = DataBuilder::new(name.as_name(), part).freshness_ms(FRESHNESS_MS).final_segment(last as u64);
            trust.sign(data, unix_ms)
        });
        let segments = segments.collect();
        self.objects.push_back((name, segments));
        while self.objects.len() > self.capacity || self.objects.len() > 1 && self.bytes() > MAX_STORE_BYTES {
            self.objects.pop_front();
        }
    }

    fn bytes(&self) -> usize {
        self.objects.iter().flat_map(|(_, segments)| segments).map(Vec::len).sum()
    }

    /// The name of the newest object, and its last segment's number.
    pub fn newest(&self) -> Option<(Name<'_>, u64)> {
        self.objects.back().map(|(name, segments)| (name.as_name(), segments.len() as u64 - 1))
    }

    pub fn segment(&self, name: Name<'_>) -> Option<&[u8]> {
        let (object, number) = name.split_segment();
        let (_, segments) = self.objects.iter().rev().find(|(name, _)| name.as_name() == object)?;
        segments.get(usize::try_from(number?).ok()?).map(Vec::as_slice)
    }
}

/// The fetch of one object, a segment at a time.
pub struct Fetch {
    /// The object's name. Until its version is known, the name without one.
    object: NameBuf,
    /// The name of the Interest that is pending.
    pending: NameBuf,
    /// `None` while the version is being asked for.
    segment: Option<u64>,
    face: Option<FaceId>,
    content: Vec<u8>,
    transmissions: u8,
    due: Time,
}

pub enum Progress {
    Continuing,
    Done(Vec<u8>),
    Failed,
}

impl Fetch {
    /// Asks `face`, or else follows the FIB.
    pub fn start(object: NameBuf, face: Option<FaceId>, out: &mut Output) -> Self {
        Self::begin(object, Some(0), face, out)
    }

    /// Asks first which version is the latest.
    pub fn start_latest(object: NameBuf, out: &mut Output) -> Self {
        Self::begin(object, None, None, out)
    }

    fn begin(object: NameBuf, segment: Option<u64>, face: Option<FaceId>, out: &mut Output) -> Self {
        let pending = NameBuf::new();
        let mut fetch = Self { object, pending, segment, face, content: Vec::new(), transmissions: 0, due: Time::MAX };
        fetch.ask_for(segment, out);
        fetch
    }

    fn ask_for(&mut self, segment: Option<u64>, out: &mut Output) {
        self.segment = segment;
        self.pending = match segment {
            Some(number) => self.object.clone().with_number(Component::SEGMENT, number),
            None => join(&[self.object.as_name(), METADATA]),
        };
        self.transmissions = 0;
        self.transmit(out);
    }

    fn transmit(&mut self, out: &mut Output) {
        let is_discovery = self.segment.is_none();
        let interest = InterestBuilder::new(self.pending.as_name());
        out.express(interest.can_be_prefix(is_discovery).must_be_fresh(is_discovery), self.face);
        self.transmissions += 1;
        self.due = out.now.time + RETRANSMIT_AFTER;
    }

    pub fn due(&self) -> Time {
        self.due
    }

    pub fn buffered_bytes(&self) -> usize {
        self.content.len()
    }

    pub fn version(&self) -> Option<u64> {
        self.object.as_name().last()?.number(Component::VERSION)
    }

    /// Whether Data or a Nack of this name answers the pending Interest.
    pub fn awaits(&self, name: Name<'_>) -> bool {
        if self.segment.is_some() { name == self.pending.as_name() } else { name.starts_with(self.pending.as_name()) }
    }

    /// Retransmits if that is due. Returns `false` if the fetch has failed.
    pub fn handle_timer(&mut self, out: &mut Output) -> bool {
        if self.due <= out.now.time {
            if self.transmissions == MAX_TRANSMISSIONS {
                return false;
            }
            self.transmit(out);
        }
        true
    }

    /// Takes Data that it [`awaits`](Self::awaits). An object of more than `max_bytes` fails.
    pub fn handle_data(&mut self, data: &Data<'_>, max_bytes: usize, out: &mut Output) -> Progress {
        let Some(segment) = self.segment else { return self.handle_metadata(data, out) };
        let Some(last) = data.final_block_id().and_then(|last| last.number(Component::SEGMENT)) else {
            return Progress::Failed;
        };
        // The bound on segments ends an object whose segments are nearly empty.
        if self.content.len() + data.content().len() > max_bytes || last > (2 * max_bytes / SEGMENT_BYTES) as u64 {
            return Progress::Failed;
        }
        self.content.extend_from_slice(data.content());
        if segment >= last {
            return Progress::Done(std::mem::take(&mut self.content));
        }
        self.ask_for(Some(segment + 1), out);
        Progress::Continuing
    }

    fn handle_metadata(&mut self, data: &Data<'_>, out: &mut Output) -> Progress {
        let versioned = name_in(data.content()).ok().filter(|name| name.parent() == Some(self.object.as_name()));
        let Some(version) = versioned.and_then(|name| name.last()?.number(Component::VERSION)) else {
            return Progress::Failed;
        };
        self.object.push_number(Component::VERSION, version);
        self.ask_for(Some(0), out);
        Progress::Continuing
    }
}

/// How long to wait after this many failures in a row.
pub fn backoff(failures: u32) -> Duration {
    Duration::from_millis(50 << failures.min(6))
}
