//! The transfer of one object's segments, which it gives out in order. It does no I/O.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Instant;

use super::naming::Naming;
use super::segment::{Damage, Segment, check_not_refused};
use super::session::Context;
use super::window::Signal;
use super::{Discovered, Progress};
use crate::client::ClientError;
use crate::client::metadata::Metadata;
use crate::wire::{Data, Frame, InterestBuilder, NackReason, NameBuf, Packet};

/// How far past a missing segment to ask, in largest windows. It bounds the memory of segments that wait for their turn.
const WINDOWS_AHEAD: u64 = 2;

struct Request {
    sent_at: Instant,
    retries: u32,
}

/// A segment to ask for again.
struct Retry {
    not_before: Instant,
    retries: u32,
}

pub(super) struct Transfer {
    metadata: Metadata,
    naming: Naming,
    /// The bytes that are wanted.
    range: Range<u64>,
    /// The next segment to give out, and where its bytes start in the object.
    next_in_order: u64,
    position: u64,
    /// The lowest segment that has not been asked for.
    next_new: u64,
    total_segments: Option<u64>,
    in_flight: BTreeMap<u64, Request>,
    lost: BTreeMap<u64, Retry>,
    damaged: BTreeMap<u64, Damage>,
    /// Segments that have come ahead of their turn.
    received: BTreeMap<u64, Vec<u8>>,
    /// Since when `next_in_order` has been awaited. It is `None` while the window has no room for this transfer.
    waiting_since: Option<Instant>,
    progress: Progress,
}

impl Transfer {
    /// Segments before the range are skipped only if the metadata gives their size. Otherwise they are fetched and
    /// dropped, since nothing says that they are all equally long.
    pub fn new(found: Discovered, range: Range<u64>) -> Result<Self, ClientError> {
        let Discovered { metadata, naming, first, .. } = found;
        let total_segments = metadata.segments();
        let (mut start, mut position) = (0, 0);
        if let (Some(segment_size), Some(total)) = (metadata.segment_size, total_segments) {
            start = (range.start / segment_size).min(total - 1);
            position = start * segment_size;
        }
        let total_bytes = metadata.size.map(|size| size.min(range.end).saturating_sub(range.start));
        let mut transfer = Self {
            metadata,
            naming,
            range,
            next_in_order: start,
            position,
            next_new: start,
            total_segments,
            in_flight: BTreeMap::new(),
            lost: BTreeMap::new(),
            damaged: BTreeMap::new(),
            received: BTreeMap::new(),
            waiting_since: None,
            progress: Progress { total_bytes, ..Progress::default() },
        };
        if let Some(first) = first {
            transfer.accept(first)?;
        }
        Ok(transfer)
    }

    pub fn progress(&self) -> Progress {
        self.progress
    }

    pub fn in_flight(&self) -> usize {
        self.in_flight.len()
    }

    pub fn is_finished(&self) -> bool {
        self.is_past_end(self.next_in_order) || self.position >= self.range.end
    }

    /// Starts the time-out anew, after a time in which nobody read the answers.
    pub fn restart_timeout(&mut self) {
        self.waiting_since = None;
    }

    fn name(&self, number: u64) -> NameBuf {
        self.naming.segment_name(self.metadata.name.as_name(), number)
    }

    fn is_past_end(&self, number: u64) -> bool {
        let is_past_range = self.metadata.segment_size.is_some_and(|size| number >= self.range.end.div_ceil(size));
        is_past_range || self.total_segments.is_some_and(|total| number >= total)
    }

    /// Sends up to `room` Interests, for lost segments first, and returns their number.
    pub fn request(&mut self, room: usize, cx: &mut Context, now: Instant) -> usize {
        let mut sent = 0;
        loop {
            let retry = self.lost.iter().find(|(_, retry)| retry.not_before <= now).map(|(number, _)| *number);
            // The first missing segment must not wait for room: the rest may be past an end that only it names.
            if sent >= room && retry != Some(self.next_in_order) {
                return sent;
            }
            let Some(number) = retry.or_else(|| self.take_new(cx.options.max_window)) else { return sent };
            let retries = self.lost.remove(&number).map_or(0, |retry| retry.retries);
            let name = self.name(number);
            let interest = InterestBuilder::new(name.as_name())
                .must_be_fresh(cx.options.fresh || self.damaged.contains_key(&number))
                .lifetime_ms(cx.options.lifetime.as_millis() as u64)
                .nonce(cx.nonce());
            let retry = self.damaged.get(&number).map_or(0, |damage| damage.retry(retries.saturating_sub(1)));
            cx.send(interest, name.as_name(), retry);
            self.in_flight.insert(number, Request { sent_at: now, retries });
            self.progress.retransmissions += u64::from(retries > 0);
            sent += 1;
        }
    }

    fn take_new(&mut self, max_window: usize) -> Option<u64> {
        let ahead = WINDOWS_AHEAD * max_window as u64;
        let mut candidates = self.next_new.max(self.next_in_order)..self.next_in_order.saturating_add(ahead);
        let number = candidates.find(|number| !self.received.contains_key(number))?;
        if self.is_past_end(number) {
            return None;
        }
        self.next_new = number + 1;
        Some(number)
    }

    pub fn handle(&mut self, frame: &Frame<'_>, cx: &mut Context, now: Instant) -> Result<(), ClientError> {
        let number_in = |name| self.naming.segment_of(self.metadata.name.as_name(), name);
        match &frame.packet {
            Packet::Data(data) if let Some(number) = number_in(data.name()) => {
                self.handle_data(number, data, frame.headers.congestion_mark != 0, cx, now)?;
            }
            Packet::Nack(NackReason::Congestion, interest) => {
                if let Some(request) = number_in(interest.name()).and_then(|number| self.in_flight.get(&number)) {
                    cx.window.shrink(Signal::Congestion, request.sent_at, now);
                }
            }
            // Any other Nack is treated as a loss: the route may be back by the time-out.
            _ => {}
        }
        Ok(())
    }

    fn handle_data(
        &mut self,
        number: u64,
        data: &Data<'_>,
        is_marked: bool,
        cx: &mut Context,
        now: Instant,
    ) -> Result<(), ClientError> {
        if !self.in_flight.contains_key(&number) && !self.lost.contains_key(&number) {
            return Ok(());
        }
        let Some(judgement) = cx.judge(data) else { return Ok(()) };
        self.lost.remove(&number);
        if let Some(request) = self.in_flight.remove(&number) {
            // The answer to a repeated Interest may be to any of its copies, and so measures nothing.
            if request.retries == 0 {
                cx.window.measure(now - request.sent_at, now);
            }
            if is_marked {
                self.progress.congestion_marks += 1;
                cx.window.shrink(Signal::Congestion, request.sent_at, now);
            } else if cx.is_window_in_use {
                cx.window.grow(now);
            }
        }
        // The wait gives the router time to erase a damaged copy.
        let mut not_before = now + cx.window.timeout(0);
        if let Err(fault) = judgement {
            not_before += self.damaged.entry(number).or_default().add(data, fault, cx)?;
        } else {
            match check_not_refused(data) {
                Ok(()) => return self.accept(Segment::new(data, self.naming, number)),
                // While the end is unknown this may be a refusal of a segment past it, which is no fault.
                Err(_) if self.total_segments.is_none() && number > self.next_in_order => {}
                Err(error) => return Err(error),
            }
        }
        self.lost.insert(number, Retry { not_before, retries: 1 });
        Ok(())
    }

    fn accept(&mut self, segment: Segment) -> Result<(), ClientError> {
        if let Some(total) = segment.last.map(|last| last.saturating_add(1)) {
            if *self.total_segments.get_or_insert(total) != total || total < self.next_in_order {
                let fault = "disagrees with other segments on which one is the last";
                return Err(ClientError::BadData(self.name(segment.number), fault));
            }
            self.in_flight.split_off(&total);
            self.lost.split_off(&total);
        }
        self.damaged.remove(&segment.number);
        self.received.insert(segment.number, segment.content);
        Ok(())
    }

    /// The wanted bytes of the next segment, if that has come.
    pub fn take_content(&mut self) -> Result<Option<Vec<u8>>, ClientError> {
        if self.is_finished() {
            return Ok(None);
        }
        let Some(mut content) = self.received.remove(&self.next_in_order) else { return Ok(None) };
        let (start, length) = (self.position, content.len() as u64);
        if let (Some(segment_size), Some(size)) = (self.metadata.segment_size, self.metadata.size)
            && length != segment_size.min(size - start)
        {
            return Err(ClientError::BadData(self.name(self.next_in_order), "has another size than its metadata says"));
        }
        self.next_in_order += 1;
        self.position += length;
        self.waiting_since = None;
        if self.is_finished() && self.position < self.range.start {
            return Err(ClientError::RangePastEnd(self.metadata.name.clone(), self.position));
        }
        content.truncate((self.range.end - start).min(length) as usize);
        content.drain(..self.range.start.saturating_sub(start).min(length) as usize);
        self.progress.segments += 1;
        self.progress.bytes += content.len() as u64;
        if self.metadata.size.is_none()
            && let Some(total) = self.total_segments
        {
            let estimate = (self.position / self.next_in_order).saturating_mul(total);
            self.progress.total_bytes = Some(estimate.min(self.range.end).saturating_sub(self.range.start));
        }
        Ok(Some(content))
    }

    /// Marks overdue Interests as lost, and fails if the next segment has been awaited for too long.
    pub fn expire(&mut self, cx: &mut Context, now: Instant) -> Result<(), ClientError> {
        let is_waiting = !(self.in_flight.is_empty() && self.lost.is_empty());
        if is_waiting && now - *self.waiting_since.get_or_insert(now) > cx.options.timeout {
            return Err(ClientError::TimedOut(self.name(self.next_in_order), cx.options.timeout));
        }
        let shortest_timeout = cx.window.timeout(0);
        self.in_flight.retain(|number, request| {
            let age = now - request.sent_at;
            let is_lost = age >= shortest_timeout && age >= cx.window.timeout(request.retries);
            if is_lost {
                cx.window.shrink(Signal::Timeout, request.sent_at, now);
                self.lost.insert(*number, Retry { not_before: now, retries: request.retries.saturating_add(1) });
            }
            !is_lost
        });
        Ok(())
    }
}
