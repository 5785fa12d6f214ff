//! The state machine that decides whether one face is down. It has no I/O and no clock.

use std::fmt;
use std::time::Duration;

use crate::table::Time;

/// How often a face that is in use is looked at, and the gap between checks while its peer is in doubt.
const POLL_INTERVAL: Duration = Duration::from_millis(100);
/// A face counts as in use for this long after its last Interest, or after it went down.
const ACTIVE_FOR: Duration = Duration::from_secs(5);
/// With both ends checking and answering, this makes less than a packet a second each way.
const ROUTINE_INTERVAL: Duration = Duration::from_millis(2200);
/// The gap between checks while the face is down, or while a peer that has answered none is in doubt.
const SLOW_INTERVAL: Duration = Duration::from_secs(1);
/// The least that an answer, or any reply to an Interest, is waited for.
const MIN_TIMEOUT: Duration = Duration::from_millis(200);
/// Checks in a row that must go unanswered. With 5% loss each way, that happens by chance once in a billion times.
const MAX_UNANSWERED: u32 = 9;
/// A peer that answers no checks may only be waiting for a slow producer. It gets longer than the default lifetime...
const PATIENCE: Duration = Duration::from_secs(5);
/// ...and this many Interests, so that a few lost ones or names that do not exist prove nothing.
const PATIENCE_INTERESTS: u64 = 5;
/// Send errors stop counting after this long. The kernel reports a failed ARP only every 3 s.
const ERROR_MEMORY: Duration = Duration::from_secs(10);
/// A peer that has answered checks gets a trial this rarely, in case other software has taken its place.
const RARE_TRIAL_INTERVAL: Duration = Duration::from_secs(30);

/// Why a face is down.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum DownReason {
    NoCarrier,
    /// A permanent TCP face that is dialling.
    NotConnected,
    SendErrors,
    Silent,
}

impl DownReason {
    /// Its name in metrics and JSON.
    pub fn name(self) -> &'static str {
        match self {
            Self::NoCarrier => "no_carrier",
            Self::NotConnected => "not_connected",
            Self::SendErrors => "send_errors",
            Self::Silent => "silent",
        }
    }
}

impl fmt::Display for DownReason {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.name().replace('_', " "))
    }
}

/// A face's totals and state at one moment.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Evidence {
    pub interests_sent: u64,
    /// Interests, Data and Nacks, other than checks and their answers.
    pub packets_received: u64,
    pub answers: u64,
    /// These do not count as hearing the peer: they also come over a link that works only towards us.
    pub checks_received: u64,
    pub send_errors: u64,
    pub rtt: Option<Duration>,
    /// The interface that leads to the peer has no carrier.
    pub lacks_carrier: bool,
}

/// What the caller of [`Monitor::poll`] must do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Verdict {
    pub down: Option<DownReason>,
    pub send_check: bool,
    pub allow_trial: bool,
    pub next_poll: Time,
}

/// What has happened since the peer was last heard.
#[derive(Default)]
struct Silence {
    /// When the first Interest was seen waiting.
    waiting_since: Option<Time>,
    interests: u64,
    checks: u32,
    /// When the first and the latest send error were seen.
    errors: Option<(Time, Time)>,
    has_lost_carrier: bool,
}

pub(crate) struct Monitor {
    seen: Evidence,
    silence: Silence,
    down: Option<DownReason>,
    /// Whether the peer has answered a check since the face last came up.
    answers_checks: bool,
    last_check: Option<Time>,
    /// When to check a peer whose traffic has stopped.
    traffic_check: Option<Time>,
    active_until: Time,
    next_trial: Time,
}

impl Monitor {
    /// For a face that is up, and has these totals so far.
    pub fn new(evidence: Evidence) -> Self {
        Self {
            seen: Evidence { lacks_carrier: false, ..evidence },
            silence: Silence::default(),
            down: None,
            answers_checks: false,
            last_check: None,
            traffic_check: None,
            active_until: Time::ZERO,
            next_trial: Time::ZERO,
        }
    }

    /// Call it at [`Verdict::next_poll`], and when the carrier changes. A late call only delays the verdict: a peer is
    /// judged by checks that were really sent.
    pub fn poll(&mut self, now: Time, evidence: Evidence) -> Verdict {
        let is_prompted = self.observe(now, evidence);
        let down = self.judge(now);
        if down.is_some() && self.down.is_none() {
            self.active_until = now + ACTIVE_FOR;
            self.next_trial = now + self.trial_interval();
        }
        self.down = down;

        let send_check = is_prompted || self.next_check() <= now;
        if send_check {
            self.last_check = Some(now);
            self.traffic_check.take_if(|due| *due <= now);
            self.silence.checks = self.silence.checks.saturating_add(1);
        }
        let allow_trial = down.is_some() && self.next_trial <= now;
        if allow_trial {
            self.next_trial = now + self.trial_interval();
        }
        Verdict { down, send_check, allow_trial, next_poll: self.next_poll(now) }
    }

    /// Takes in what has changed. Returns whether that is a reason to check at once.
    fn observe(&mut self, now: Time, evidence: Evidence) -> bool {
        let before = std::mem::replace(&mut self.seen, evidence);
        let sent = evidence.interests_sent.saturating_sub(before.interests_sent);
        let received = evidence.packets_received.saturating_sub(before.packets_received);
        let is_answered = evidence.answers != before.answers;
        let was_down = self.down.is_some();
        // The first answer may have waited in a queue, and a second puts the round trip right.
        let is_first_answer = is_answered && (was_down || !self.answers_checks);
        if sent > 0 || received > 0 {
            self.active_until = now + ACTIVE_FOR;
        }
        if received > 0 {
            self.traffic_check = Some(now + SLOW_INTERVAL + self.timeout());
        }
        if is_answered || received > 0 {
            self.silence = Silence::default();
            self.answers_checks = is_answered || (self.answers_checks && !was_down);
            self.down = None;
        } else if evidence.send_errors != before.send_errors {
            let first = self.recent_errors(now).map_or(now, |(first, _)| first);
            self.silence.errors = Some((first, now));
        }
        if sent > received {
            self.silence.waiting_since.get_or_insert(now);
            self.silence.interests += sent - received;
        }

        let has_regained_carrier = before.lacks_carrier && !evidence.lacks_carrier;
        if has_regained_carrier && self.silence.has_lost_carrier {
            self.silence = Silence::default();
        }
        // Only the loss counts, and hearing the peer undoes it, since packets may take another interface.
        self.silence.has_lost_carrier |= evidence.lacks_carrier && !before.lacks_carrier;

        let is_peer_back = has_regained_carrier || evidence.checks_received != before.checks_received;
        is_first_answer || (was_down && (is_peer_back || received > 0))
    }

    fn recent_errors(&self, now: Time) -> Option<(Time, Time)> {
        self.silence.errors.filter(|(_, latest)| now < *latest + ERROR_MEMORY)
    }

    fn judge(&self, now: Time) -> Option<DownReason> {
        let silence = &self.silence;
        if silence.has_lost_carrier {
            return Some(DownReason::NoCarrier);
        }
        // One error may be about one packet. These have gone on for as long as a reply would have taken.
        if self.recent_errors(now).is_some_and(|(first, latest)| first + self.timeout() <= latest) {
            return Some(DownReason::SendErrors);
        }
        let is_silent = if self.answers_checks {
            self.down.is_some() || (silence.checks >= MAX_UNANSWERED && self.answer_due() <= now)
        } else {
            silence.interests >= PATIENCE_INTERESTS
                && silence.waiting_since.is_some_and(|since| since + PATIENCE <= now)
        };
        is_silent.then_some(DownReason::Silent)
    }

    fn timeout(&self) -> Duration {
        self.seen.rtt.map_or(MIN_TIMEOUT, |rtt| (3 * rtt).max(MIN_TIMEOUT))
    }

    fn answer_due(&self) -> Time {
        self.last_check.unwrap_or_default() + self.timeout()
    }

    fn trial_interval(&self) -> Duration {
        if self.answers_checks { RARE_TRIAL_INTERVAL } else { SLOW_INTERVAL }
    }

    fn next_check(&self) -> Time {
        let Some(last) = self.last_check else { return Time::ZERO };
        let silence = &self.silence;
        if self.down.is_some() {
            return last + SLOW_INTERVAL;
        }
        if !self.answers_checks {
            let is_in_doubt = self.recent_errors(last).is_some() || (silence.interests > 0 && last < self.active_until);
            return last + if is_in_doubt { SLOW_INTERVAL } else { ROUTINE_INTERVAL };
        }
        match silence.checks {
            0 => {
                let trouble = [silence.waiting_since, silence.errors.map(|(first, _)| first)];
                let after_trouble = trouble.into_iter().flatten().map(|since| since + self.timeout());
                after_trouble.chain(self.traffic_check).fold(last + ROUTINE_INTERVAL, Time::min)
            }
            1 => self.answer_due(),
            2..MAX_UNANSWERED => last + POLL_INTERVAL,
            _ => Time::MAX,
        }
    }

    /// On a grid, so that one wake-up serves all faces.
    fn next_poll(&self, now: Time) -> Time {
        let mut next = self.next_check();
        if now < self.active_until {
            next = now;
        } else if self.silence.checks > 0 && now < self.answer_due() {
            next = next.min(self.answer_due());
        }
        let step = POLL_INTERVAL.as_nanos() as u64;
        Time::from_nanos(next.as_nanos().max(now.as_nanos() + 1).div_ceil(step).saturating_mul(step))
    }
}
