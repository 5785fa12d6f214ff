//! NFD's exponential retransmission suppression, which is also what aggregates Interests.

use super::{Action, Forward, StrategyCx};
use crate::policy::SpecError;
use crate::policy::spec::{Parameter, Params};
use crate::table::{FaceId, OutRecord, Time};

pub const INITIAL: Parameter =
    Parameter { name: "retx-suppression-initial", default: "10", help: "ms before a repeated Interest goes on" };
pub const MAX: Parameter =
    Parameter { name: "retx-suppression-max", default: "250", help: "the longest such wait, in ms" };
pub const MULTIPLIER: Parameter =
    Parameter { name: "retx-suppression-multiplier", default: "2", help: "how the wait grows" };
pub const PARAMETERS: &[Parameter] = &[INITIAL, MAX, MULTIPLIER];

#[derive(Clone, Copy)]
pub struct Suppression {
    initial_ms: f32,
    max_ms: f32,
    multiplier: f32,
}

/// The Interest is not suppressed: it is new, or a retransmission whose suppression interval has passed.
#[derive(Clone, Copy)]
pub struct RetxDecision {
    pub is_new: bool,
    next_ms: f32,
}

impl RetxDecision {
    /// Sends it to `face`, with the next suppression interval kept in the out-record.
    #[inline]
    pub fn to(self, face: FaceId) -> Forward {
        Forward { suppression_ms: self.next_ms, ..Forward::to(face) }
    }

    #[inline]
    pub fn forward(self, cx: &mut StrategyCx<'_>, face: FaceId) {
        cx.push_action(Action::Forward(self.to(face)));
    }
}

impl Suppression {
    pub fn new(params: &Params) -> Result<Self, SpecError> {
        let initial = params.integer(INITIAL.name, 1..=u32::MAX.into())?;
        let max = params.integer(MAX.name, initial..=u32::MAX.into())?;
        let multiplier = params.number(MULTIPLIER.name, 1.0..=1e9)?;
        Ok(Self { initial_ms: initial as f32, max_ms: max as f32, multiplier: multiplier as f32 })
    }

    pub const fn fixed(ms: f32) -> Self {
        Self { initial_ms: ms, max_ms: ms, multiplier: 1.0 }
    }

    #[inline]
    pub fn first(self) -> RetxDecision {
        RetxDecision { is_new: true, next_ms: self.initial_ms }
    }

    #[inline]
    fn after(self, last: Option<&OutRecord>, now: Time) -> Option<RetxDecision> {
        let Some(last) = last else { return Some(self.first()) };
        let wait_ms = last.suppression_ms.max(self.initial_ms);
        let decision = RetxDecision { is_new: false, next_ms: (wait_ms * self.multiplier).min(self.max_ms) };
        (last.sent.plus_ms(wait_ms as u64) <= now).then_some(decision)
    }

    /// One wait for the whole entry, counted from its latest send on any face.
    #[inline]
    pub fn per_entry(self, cx: &StrategyCx<'_>) -> Option<RetxDecision> {
        if !cx.is_pending_by_fib() {
            return Some(self.first());
        }
        let latest = cx.upstreams().iter().filter(|record| record.steer == 0).max_by_key(|record| record.sent);
        self.after(latest, cx.now)
    }

    /// A wait for each upstream.
    #[inline]
    pub fn per_upstream(self, cx: &StrategyCx<'_>, face: FaceId) -> Option<RetxDecision> {
        self.after(cx.entry.out_record(face).filter(|record| record.steer == 0), cx.now)
    }
}
