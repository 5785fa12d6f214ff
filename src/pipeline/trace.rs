//! Watching what the forwarder decides. A traced packet runs the same code as any other. For a packet that no trace
//! wants, each step costs one predictable branch.

use super::context::PipelineCx;
pub use super::counters::Kind;
use super::{DropReason, Tables};
use crate::table::{FaceId, Time};
use crate::wire::{Name, salvage_name};

#[derive(Clone, Copy, Debug)]
pub enum Step<'a> {
    /// With the whole frame.
    Received(Kind, &'a [u8]),
    Sent(Kind, &'a [u8]),
    Dropped(DropReason),
    /// A frame that does not parse was dropped.
    Malformed(&'a [u8]),
    CacheHit,
    CacheMiss,
    /// The Interest joined a pending one.
    Aggregated,
    /// With the admission policy's weight.
    Admitted(f64),
    Declined(f64),
    Evicted,
    /// The PIT entry ended without Data.
    Unsatisfied,
}

#[derive(Clone, Copy, Debug)]
pub struct Event<'a> {
    pub time: Time,
    /// The face that the packet came from or leaves on.
    pub face: Option<FaceId>,
    /// `/` for a frame that has no readable name.
    pub name: Name<'a>,
    pub step: Step<'a>,
}

/// Called by every worker, under a shard's lock: it must be quick, and must not call the [`Control`](super::Control).
pub trait Tracer: Send + Sync {
    /// `false` means that it wants no event for this name, nor for this name with an implicit digest.
    fn may_want(&self, name: Name<'_>) -> bool;

    /// It may also be given events that it does not want.
    fn record(&self, event: &Event<'_>);
}

impl Tables {
    /// Records a step that is not that of the present packet, or is rare.
    #[inline]
    pub(super) fn trace(&self, time: Time, step: Step<'_>, face: Option<FaceId>, name: Name<'_>) {
        if let Some(tracer) = &self.tracer {
            std::hint::cold_path();
            tracer.record(&Event { time, face, name, step });
        }
    }
}

impl PipelineCx<'_> {
    /// Decides once whether the steps that follow, which concern this name, are recorded.
    #[inline(always)]
    pub(super) fn start_tracing(&mut self, name: Name<'_>) {
        self.is_traced = self.tables.tracer.as_ref().is_some_and(|tracer| tracer.may_want(name));
    }

    /// Records a step of the present packet.
    #[inline(always)]
    pub(super) fn trace(&self, step: Step<'_>, face: Option<FaceId>, name: Name<'_>) {
        if self.is_traced {
            self.tables.trace(self.now, step, face, name);
        }
    }

    /// As [`drop`](Self::drop), but a trace gets the frame, under its name if that can be read.
    #[cold]
    pub(super) fn drop_malformed(&self, face: FaceId, frame: &[u8]) {
        self.counters.drops[DropReason::Malformed as usize].add(1);
        if self.tables.tracer.is_some() {
            self.tables.trace(self.now, Step::Malformed(frame), Some(face), salvage_name(frame).unwrap_or(Name::ROOT));
        }
    }

    /// Records the frame that was put in the outbox last.
    #[cold]
    pub(super) fn trace_sent(&self, kind: Kind, name: Name<'_>) {
        if let Some((face, frame)) = self.outbox.get(self.outbox.len() - 1) {
            self.trace(Step::Sent(kind, frame), Some(face), name);
        }
    }
}
