//! The transfer of an object's segments, written out in order.

use std::collections::BTreeMap;
use std::io::Write;
use std::time::{Duration, Instant};

use super::window::Window;
use super::{Discovered, Options, Progress, Segment};
use crate::client::{ClientError, Connection};
use crate::wire::{Component, Frame, InterestBuilder, NackReason, NameBuf, Packet};

/// How far past a missing segment to ask. It bounds the memory of segments that wait for their turn.
const MAX_AHEAD: u64 = 8192;
const TICK: Duration = Duration::from_millis(10);

struct Request {
    sent_at: Instant,
    retries: u32,
}

struct Transfer<'a> {
    object: NameBuf,
    options: &'a Options,
    window: Window,
    in_flight: BTreeMap<u64, Request>,
    /// Segments to ask for again, with the number of times that they have been.
    lost: BTreeMap<u64, u32>,
    /// Segments that have come ahead of their turn.
    waiting: BTreeMap<u64, Vec<u8>>,
    next_new: u64,
    progress: Progress,
}

/// Writes the object's bytes to `output`, and calls `report` now and then.
pub fn segments(
    connection: &mut Connection,
    start: Discovered,
    options: &Options,
    output: &mut impl Write,
    mut report: impl FnMut(&Progress),
) -> Result<Progress, ClientError> {
    let mut transfer = Transfer::new(start, options)?;
    let (mut advanced_at, mut tick) = (Instant::now(), Instant::now() + TICK);
    loop {
        if transfer.write(output).map_err(ClientError::Output)? {
            advanced_at = Instant::now();
        }
        if transfer.is_past_end(transfer.progress.segments) {
            output.flush().map_err(ClientError::Output)?;
            return Ok(transfer.progress);
        }
        transfer.request(connection)?;
        let frame = connection.receive(tick)?;
        let now = Instant::now();
        if let Some(frame) = &frame {
            transfer.handle(frame, now)?;
        }
        if now >= tick {
            if now - advanced_at > options.timeout
                && transfer.waiting.keys().next() != Some(&transfer.progress.segments)
            {
                return Err(ClientError::TimedOut(transfer.name(transfer.progress.segments), options.timeout));
            }
            transfer.expire(now);
            report(&transfer.progress);
            tick = now + TICK;
        }
    }
}

impl<'a> Transfer<'a> {
    fn new(start: Discovered, options: &'a Options) -> Result<Self, ClientError> {
        let mut transfer = Self {
            object: start.object,
            options,
            window: Window::new(options.max_window),
            in_flight: BTreeMap::new(),
            lost: BTreeMap::new(),
            waiting: BTreeMap::new(),
            next_new: 0,
            progress: Progress::default(),
        };
        start.first.map(|first| transfer.accept(first)).transpose()?;
        Ok(transfer)
    }

    fn name(&self, number: u64) -> NameBuf {
        self.object.clone().with_number(Component::SEGMENT, number)
    }

    fn is_past_end(&self, number: u64) -> bool {
        self.progress.total_segments.is_some_and(|total| number >= total)
    }

    /// Fills the window, with lost segments first.
    fn request(&mut self, connection: &mut Connection) -> Result<(), ClientError> {
        // The first missing segment must not wait for room: the rest may be past an end that only it names.
        while self.in_flight.len() < self.window.size() || self.lost.contains_key(&self.progress.segments) {
            let Some((number, retries)) = self.lost.pop_first().or_else(|| Some((self.take_new()?, 0))) else { break };
            let name = self.name(number);
            let interest = InterestBuilder::new(name.as_name()).must_be_fresh(self.options.fresh).nonce(rand::random());
            connection.send(&interest.lifetime_ms(self.options.lifetime.as_millis() as u64).to_vec())?;
            self.in_flight.insert(number, Request { sent_at: Instant::now(), retries });
            self.progress.retransmissions += u64::from(retries > 0);
        }
        Ok(())
    }

    fn take_new(&mut self) -> Option<u64> {
        let written = self.progress.segments;
        let number =
            (self.next_new.max(written)..written + MAX_AHEAD).find(|number| !self.waiting.contains_key(number));
        let number = number.filter(|number| !self.is_past_end(*number))?;
        self.next_new = number + 1;
        Some(number)
    }

    fn handle(&mut self, frame: &Frame<'_>, now: Instant) -> Result<(), ClientError> {
        let name = match &frame.packet {
            Packet::Data(data) => data.name(),
            Packet::Nack(NackReason::Congestion, interest) => interest.name(),
            // Any other Nack is treated as a loss: the route may be back by the time-out.
            _ => return Ok(()),
        };
        let (object, Some(number)) = name.split_segment() else { return Ok(()) };
        if object != self.object.as_name() {
            return Ok(());
        }
        let Packet::Data(data) = &frame.packet else {
            self.in_flight.get(&number).inspect(|request| self.window.shrink(request.sent_at, now));
            return Ok(());
        };
        if let Some(request) = self.in_flight.remove(&number) {
            // The answer to a repeated Interest may be to any of its copies, and so measures nothing.
            if request.retries == 0 {
                self.window.measure(now - request.sent_at);
            }
            if frame.headers.congestion_mark == 0 {
                self.window.grow();
            } else {
                self.progress.congestion_marks += 1;
                self.window.shrink(request.sent_at, now);
            }
        } else if self.lost.remove(&number).is_none() {
            return Ok(());
        }
        match Segment::check(data, number) {
            Ok(segment) => self.accept(segment),
            // While the end is unknown this may be a refusal of a segment past it, which is no fault.
            Err(_) if self.progress.total_segments.is_none() && number > self.progress.segments => {
                self.in_flight.insert(number, Request { sent_at: now, retries: 1 });
                Ok(())
            }
            Err(error) => Err(error),
        }
    }

    fn accept(&mut self, segment: Segment) -> Result<(), ClientError> {
        if let Some(total) = segment.last.map(|last| last.saturating_add(1)) {
            if *self.progress.total_segments.get_or_insert(total) != total || total < self.progress.segments {
                let fault = "disagrees with other segments on which one is the last";
                return Err(ClientError::BadData(self.name(segment.number), fault));
            }
            self.in_flight.split_off(&total);
            self.lost.split_off(&total);
        }
        self.waiting.insert(segment.number, segment.content);
        Ok(())
    }

    /// Writes the segments whose turn has come, and says whether there were any.
    fn write(&mut self, output: &mut impl Write) -> std::io::Result<bool> {
        let before = self.progress.segments;
        while !self.is_past_end(self.progress.segments)
            && let Some(content) = self.waiting.remove(&self.progress.segments)
        {
            output.write_all(&content)?;
            self.progress.segments += 1;
            self.progress.bytes += content.len() as u64;
        }
        Ok(self.progress.segments > before)
    }

    fn expire(&mut self, now: Instant) {
        self.in_flight.retain(|number, request| {
            let is_lost = now - request.sent_at >= self.window.timeout(request.retries);
            if is_lost {
                self.window.shrink(request.sent_at, now);
                self.lost.insert(*number, request.retries.saturating_add(1));
            }
            !is_lost
        });
    }
}
