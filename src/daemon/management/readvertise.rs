//! Tells NLSR of the routes that remote clients register (origin 65), so that it advertises them to the network.
//!
//! One command is in flight at a time. While NLSR is away, only the prefixes to tell it of are kept, and so no more
//! than there are routes.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use crate::daemon::rib::Rib;
use crate::sys::wall_clock;
use crate::wire::control::{
    ControlParameters, ControlResponse, DigestSigner, Record, SignedCommand, command_name, origin,
};
use crate::wire::{Name, NameBuf, Packet};

const NLSR: Name<'static> = Name::trusted(b"\x08\x09localhost\x08\x04nlsr");
const REFRESH: Duration = Duration::from_secs(3600);
const MAX_RETRY_WAIT: Duration = Duration::from_secs(60);

#[derive(Default)]
pub(super) struct Readvertiser {
    /// The prefixes that NLSR has been sent.
    advertised: BTreeSet<NameBuf>,
    /// The prefixes to advertise or withdraw, whichever is right when their turn comes.
    queue: BTreeSet<NameBuf>,
    /// A prefix, and the name of the command about it.
    in_flight: Option<(NameBuf, NameBuf)>,
    /// When that command times out, or when the next may be sent.
    busy_until: Option<Instant>,
    retry_wait: Duration,
    refresh_at: Option<Instant>,
}

impl Readvertiser {
    /// When [`poll`](Self::poll) has work to do.
    pub fn due(&self) -> Option<Instant> {
        self.busy_until.or(self.refresh_at)
    }

    /// A new NLSR process knows nothing, so it is told everything as soon as it listens.
    pub fn handle_registration(&mut self, prefix: Name<'_>) {
        if prefix.starts_with(NLSR) {
            self.refresh_at = None;
            self.busy_until = None;
            self.retry_wait = Duration::ZERO;
            self.queue.extend(self.in_flight.take().map(|(prefix, _)| prefix));
        }
    }

    /// The next command to send, if one is due.
    pub fn poll(&mut self, rib: &Rib, is_enabled: bool, now: Instant) -> Option<Vec<u8>> {
        let changed = rib.take_client_changes();
        if !is_enabled {
            *self = Self::default();
            return None;
        }
        for prefix in changed {
            if rib.client_cost(prefix.as_name()).is_some() || self.advertised.contains(&prefix) {
                self.queue.insert(prefix);
            } else {
                self.queue.remove(&prefix);
            }
        }
        if self.busy_until.is_some_and(|until| now < until) {
            return None;
        }
        if self.in_flight.is_some() {
            self.fail(now);
            return None;
        }
        self.busy_until = None;
        if self.refresh_at.is_none_or(|due| due <= now) {
            self.refresh_at = Some(now + REFRESH);
            rib.for_each(|prefix, routes| {
                if routes.iter().any(|route| route.origin == origin::CLIENT) {
                    self.queue.insert(prefix.to_buf());
                }
            });
        }
        let prefix = self.queue.pop_first()?;
        Some(self.command(rib.client_cost(prefix.as_name()), prefix, now))
    }

    fn command(&mut self, cost: Option<u64>, prefix: NameBuf, now: Instant) -> Vec<u8> {
        let parameters =
            ControlParameters { origin: Some(origin::CLIENT), cost, ..ControlParameters::named(prefix.as_name()) };
        let name = command_name(NLSR, if cost.is_some() { "rib/register" } else { "rib/unregister" }, &parameters);
        let interest = SignedCommand::encode(name.as_name(), &[], &DigestSigner, wall_clock::unix_ms(), rand::random());
        if cost.is_some() {
            self.advertised.insert(prefix.clone());
        } else {
            self.advertised.remove(&prefix);
        }
        self.in_flight = Some((prefix, name));
        self.busy_until = Some(now + Duration::from_millis(SignedCommand::LIFETIME_MS));
        interest
    }

    /// Takes in Data or a Nack that came to face 1.
    pub fn handle_answer(&mut self, packet: &Packet<'_>, now: Instant) {
        let Some((prefix, command)) = &self.in_flight else { return };
        match packet {
            Packet::Data(data) if data.name().starts_with(command.as_name()) => {
                if !ControlResponse::parse(data.content()).is_ok_and(|response| response.code < 400) {
                    tracing::debug!("NLSR refused the change to {prefix}");
                }
                self.in_flight = None;
                self.busy_until = None;
                self.retry_wait = Duration::ZERO;
            }
            Packet::Nack(_, interest) if interest.name().starts_with(command.as_name()) => self.fail(now),
            _ => {}
        }
    }

    fn fail(&mut self, now: Instant) {
        self.queue.extend(self.in_flight.take().map(|(prefix, _)| prefix));
        self.retry_wait = (self.retry_wait * 2).clamp(Duration::from_secs(1), MAX_RETRY_WAIT);
        self.busy_until = Some(now + self.retry_wait);
    }
}
