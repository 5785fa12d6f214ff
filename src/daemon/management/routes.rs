//! The `rib` and `fib` modules.

use std::time::{Duration, Instant};

use super::Server;
use super::dispatch::Command;
use super::waiting::Waiting;
use crate::daemon::rib::{RibError, Route};
use crate::pipeline::NextHop;
use crate::security::Verdict;
use crate::sys::wall_clock;
use crate::wire::Name;
use crate::wire::control::{
    Announcement, ControlParameters, ControlResponse, FibEntry, NextHopRecord, Record, RibEntry, RouteRecord, flag,
    origin, status,
};

/// NLSR writes "never" as 2^63-1 ms. Anything beyond a century means the same.
const NEVER_MS: u64 = 100 * 365 * 86_400_000;

impl Server {
    pub(super) fn register(&mut self, command: Command<'_>) -> ControlResponse {
        let asked = &command.parameters;
        let flags = asked.flags.unwrap_or(flag::CHILD_INHERIT);
        let route = Route {
            face: command.face(),
            origin: asked.origin.unwrap_or(origin::APP),
            cost: asked.cost.unwrap_or(0),
            child_inherit: flags & flag::CHILD_INHERIT != 0,
            capture: flags & flag::CAPTURE != 0,
            expires: asked.expiration_ms.and_then(expiry),
        };
        let outcome = self.rib.stage(|batch| batch.register(command.name(), route));
        self.nlsr.handle_registration(command.name());
        let body = ControlParameters { face_id: Some(command.face_id()), flags: Some(flags), ..command.parameters };
        self.registered(outcome, &route, body)
    }

    pub(super) fn announce(&mut self, command: Command<'_>) -> Option<ControlResponse> {
        let announcement = Announcement::parse(command.interest.parameters()?).ok()?;
        let waiting = || Waiting::Announce(command.interest.wire().to_vec(), command.requester);
        let verdict = self.check_announcement(&announcement, command.requester, waiting)?;
        Some(self.finish_announce(&command, &announcement, verdict))
    }

    pub(super) fn finish_announce(
        &mut self,
        command: &Command<'_>,
        announcement: &Announcement<'_>,
        verdict: Verdict,
    ) -> ControlResponse {
        if let Err(refusal) = verdict {
            self.counters.lock().unauthorized += 1;
            self.warn(format_args!("refused the announcement of {}: {refusal}", announcement.prefix));
            return ControlResponse::error(status::UNAUTHORIZED, format!("announcement rejected: {refusal}"));
        }
        let lifetime_ms = announcement.lifetime_ms(wall_clock::unix_ms());
        let route = Route::announced(command.requester, expiry(lifetime_ms));
        let outcome = self.rib.update(|batch| batch.announce(announcement, route));
        let body = ControlParameters {
            face_id: Some(command.face_id()),
            flags: Some(flag::CHILD_INHERIT),
            expiration_ms: Some(lifetime_ms),
            ..ControlParameters::named(announcement.prefix)
        };
        self.registered(outcome, &route, body)
    }

    fn registered(&mut self, outcome: Result<(), RibError>, route: &Route, body: ControlParameters) -> ControlResponse {
        match outcome {
            // A face may go at any moment. NFD reports success for it, and routing daemons rely on that.
            Ok(()) | Err(RibError::NoSuchFace) => {
                ControlResponse::ok(ControlParameters { origin: Some(route.origin), cost: Some(route.cost), ..body })
            }
            Err(error) => self.refuse_route(error),
        }
    }

    fn refuse_route(&mut self, error: RibError) -> ControlResponse {
        let code = match error {
            RibError::NoSuchFace => status::NO_SUCH_FACE,
            RibError::TooLong => status::PREFIX_TOO_LONG,
            RibError::Full(_) => status::FULL,
        };
        ControlResponse::error(code, error)
    }

    pub(super) fn unregister(&mut self, command: Command<'_>) -> ControlResponse {
        let origin = command.parameters.origin.unwrap_or(origin::APP);
        self.rib.stage(|batch| batch.unregister(command.name(), command.face(), origin));
        ControlResponse::ok(ControlParameters {
            face_id: Some(command.face_id()),
            origin: Some(origin),
            ..command.parameters
        })
    }

    pub(super) fn add_next_hop(&mut self, command: Command<'_>) -> ControlResponse {
        let face_id = Some(command.face_id());
        let cost = command.parameters.cost.unwrap_or(0);
        match self.rib.add_next_hop(command.name(), NextHop { face: command.face(), cost }) {
            Ok(()) => ControlResponse::ok(ControlParameters { face_id, cost: Some(cost), ..command.parameters }),
            Err(error) => self.refuse_route(error),
        }
    }

    pub(super) fn remove_next_hop(&mut self, command: Command<'_>) -> ControlResponse {
        self.rib.remove_next_hop(command.name(), command.face());
        ControlResponse::ok(ControlParameters { face_id: Some(command.face_id()), ..command.parameters })
    }

    pub(super) fn list_rib(&self, out: &mut Vec<u8>) {
        let mut entry = RibEntry::default();
        let now = Instant::now();
        self.rib.for_each(|prefix: Name<'_>, routes| {
            entry.prefix.assign(prefix);
            entry.routes.clear();
            entry.routes.extend(routes.iter().map(|route| RouteRecord {
                face_id: route.face.0.into(),
                origin: route.origin,
                cost: route.cost,
                flags: flag::pack([(flag::CHILD_INHERIT, route.child_inherit), (flag::CAPTURE, route.capture)]),
                expiration_ms: route.expires.map(|expires| expires.saturating_duration_since(now).as_millis() as u64),
            }));
            entry.encode(out);
        });
    }

    pub(super) fn list_fib(&self, out: &mut Vec<u8>) {
        let mut entry = FibEntry::default();
        for (prefix, hops) in self.control.tables().routes() {
            entry.prefix.assign(prefix);
            entry.next_hops.clear();
            entry.next_hops.extend(hops.iter().map(|hop| NextHopRecord { face_id: hop.face.0.into(), cost: hop.cost }));
            entry.encode(out);
        }
    }
}

fn expiry(lifetime_ms: u64) -> Option<Instant> {
    (lifetime_ms < NEVER_MS).then(|| Instant::now() + Duration::from_millis(lifetime_ms))
}
