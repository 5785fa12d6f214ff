//! A router's part in `namefwd traceroute`. It answers a probe whose hop limit or path ends here, and sends any other
//! the way that an Interest for the target would go, without letting the strategy learn from it.

use std::str::FromStr;

use parking_lot::MutexGuard;

use super::context::PipelineCx;
use super::counters::Kind;
use super::rx::{RxInterest, RxPacket};
use super::shared::Shard;
use super::{DropReason, Tables};
use crate::table::{Face, FaceId, FaceInfo, NextHop, RateLimiter, Route, Time};
use crate::wire::control::Record;
use crate::wire::control::traceroute::{Answer, Code, Request};
use crate::wire::{Component, DataBuilder, Headers, Interest, MAX_FRAME, Name, NameBuf, Scope};

/// For each kind of sender, so that strangers cannot use up the operator's part.
const PROBES_PER_SECOND: u32 = 200;

/// Whose probes are answered. Each includes those before it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum TracerouteAudience {
    Nobody,
    Local,
    /// The peers of the faces that the operator set up.
    #[default]
    Neighbours,
    Anyone,
}

impl TracerouteAudience {
    /// The smallest that includes this face.
    fn of(face: &FaceInfo) -> Self {
        match (face.local, face.router) {
            (true, _) => Self::Local,
            (false, true) => Self::Neighbours,
            (false, false) => Self::Anyone,
        }
    }
}

impl FromStr for TracerouteAudience {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.to_lowercase().as_str() {
            "nobody" => Ok(Self::Nobody),
            "local" => Ok(Self::Local),
            "neighbours" | "neighbors" => Ok(Self::Neighbours),
            "anyone" => Ok(Self::Anyone),
            _ => Err(format!("expected `nobody`, `local`, `neighbours` or `anyone`, not `{text}`")),
        }
    }
}

/// By [`TracerouteAudience`].
pub type TracerouteRates = [RateLimiter; 4];

impl PipelineCx<'_> {
    /// Returns `false` if the Interest is to be handled as any other.
    #[cold]
    pub(super) fn on_traceroute(
        &mut self,
        shard: &mut MutexGuard<'_, Shard>,
        rx: &RxPacket<'_>,
        interest: &Interest<'_>,
    ) -> bool {
        let Some(request) = Request::parse(interest.name()) else { return false };
        if self.tables.rules.router_name.as_name().is_empty() || interest.hop_limit() == Some(0) {
            return false;
        }

        // 1. Keep to the rate.
        let sender = TracerouteAudience::of(&rx.face.info);
        if !self.shared.traceroute_rates[sender as usize].allows(self.now, PROBES_PER_SECOND) {
            self.drop(DropReason::TracerouteRate, Some(rx.face.id), interest.name());
            return true;
        }

        // 2. Decline a stranger's probe. It goes no further, since the next router would take it for ours.
        let audience = self.tables.rules.traceroute;
        let is_dialled_back =
            || audience == TracerouteAudience::Neighbours && self.tables.has_configured_face_to(&rx.face.info);
        if sender > audience && !is_dialled_back() {
            self.drop(DropReason::TracerouteDeclined, Some(rx.face.id), interest.name());
            if rx.face.is_point_to_point() {
                self.answer_probe(rx, interest, &Answer::new(Code::Declines));
            }
            return true;
        }

        // Only now, since forwarding would add what is missing and so make a whole probe of a stranger's.
        let (Some(hop_limit), Some(nonce)) = (interest.hop_limit(), interest.nonce()) else { return false };

        // 3. Find what becomes of the target here. It may be cached in any shard.
        let (mut answer, next_hop) = MutexGuard::unlocked(shard, || self.fate_of(request, rx.face));
        if let Some(slot) = shard.pit.find(rx.hash, interest)
            && shard.pit[slot].ins.iter().any(|record| record.face != rx.face.id)
        {
            answer = Answer::new(Code::Loop);
        }

        // 4. Send the probe on, or answer it.
        if answer.code == Code::Forwards && hop_limit > 1 {
            let mut copy = interest.wire().to_vec();
            let interest = &interest.with_one_hop_less(&mut copy);
            let next_hop_face = next_hop.map(|face| face.0.into());
            let headers = &Headers { pit_token: rx.frame.headers.pit_token, next_hop_face, ..Headers::NONE };
            let slot = shard.pit.find(rx.hash, interest).filter(|slot| self.is_entry_alive(&mut shard.pit, *slot));
            let rx = &RxInterest { face: rx.face, headers, interest, nonce, hash: rx.hash };
            self.on_content_store_miss(&mut shard.pit, slot, rx, None);
        } else {
            answer.router = Some(self.tables.rules.router_name.clone());
            self.answer_probe(rx, interest, &answer);
        }
        true
    }

    fn answer_probe(&mut self, rx: &RxPacket<'_>, interest: &Interest<'_>, answer: &Answer) {
        let mut content = Vec::new();
        answer.encode_fields(&mut content);
        let data = DataBuilder::new(interest.name(), &content).freshness_ms(1).to_vec();
        if data.len() > MAX_FRAME {
            return self.drop(DropReason::TooLarge, Some(rx.face.id), interest.name());
        }
        let headers = Headers { pit_token: rx.frame.headers.pit_token, no_cache: !rx.face.info.local, ..Headers::NONE };
        self.send(rx.face, Kind::Data, &headers, &data, interest.name());
    }

    /// The answer, less the router's name, and the next hop. No shard may be locked.
    fn fate_of(&self, request: Request<'_>, from: &Face) -> (Answer, Option<FaceId>) {
        let (tables, target) = (self.tables, request.target);
        if target.scope() != Scope::Global {
            return (Answer::new(Code::NoRoute), None);
        }
        if target == tables.rules.router_name.as_name() {
            return (Answer::new(Code::Router), None);
        }
        let way = |name: Name<'_>| {
            let route = tables.fib.longest_match(name)?;
            Some((route, tables.choose_hop(self.now, name, route, Some(from.id))?))
        };
        // A ping server registers only this, and people trace the name that they ping.
        let ping = target.to_buf().with(Component::generic("ping"));
        let found = way(target).or_else(|| way(ping.as_name()).filter(|(_, face)| is_application(face)));
        let answer = match found {
            Some((route, face)) => tables.describe_hop(route, face, from.id),
            None => Answer::new(Code::NoRoute),
        };
        if answer.code != Code::Producer
            && !request.past_caches
            && let Some(cached) = self.find_cached(target)
        {
            return (cached, None);
        }
        (answer, found.map(|(_, face)| face.id))
    }

    /// Looks for the target itself, or a version, segment or metadata of it. Other longer names do not count, or a
    /// few cached pings would hide the path to their server.
    fn find_cached(&self, target: Name<'_>) -> Option<Answer> {
        let is_of_target = |name: &NameBuf| {
            let next = name.as_name().strip_prefix(target).and_then(|rest| rest.get(0));
            next.is_none_or(|component| component.kind() != Component::GENERIC)
        };
        let firsts = self.shared.shards.iter().filter_map(|shard| {
            let cache = &mut shard.lock().cache;
            let slot = cache.first_under(target, None)?;
            Some((cache.store.name(slot).to_buf(), cache.store[slot].meta.fresh_until))
        });
        let (name, fresh_until) = firsts.filter(|(name, _)| is_of_target(name)).min()?;
        let flags = if fresh_until <= self.now { Answer::IS_STALE } else { 0 };
        Some(Answer { matched: Some(name), flags, ..Answer::new(Code::Cache) })
    }
}

/// A router that is dialled over TCP on this host has a local face too.
fn is_application(face: &Face) -> bool {
    face.info.local && !face.info.router && face.id != FaceId::NULL
}

impl Tables {
    /// The next hop of `route` that a new Interest for `name` would try first. Asking changes nothing.
    fn choose_hop(&self, now: Time, name: Name<'_>, route: &Route, from: Option<FaceId>) -> Option<&Face> {
        let may_take = |face: &&Face| from.is_none_or(|from| face.may_follow(from));
        let face_of = |hop: &NextHop| self.faces.get(hop.face).filter(may_take);
        let mut hops: Vec<NextHop> = route.value.iter().copied().filter(|hop| face_of(hop).is_some()).collect();
        let is_up = |hop: &NextHop| face_of(hop).is_some_and(|face| face.info.up);
        if hops.iter().any(is_up) {
            hops.retain(is_up);
        }
        let preferred = self.strategy_for(name).0.preferred_hop(now, route.hash(), &hops);
        self.faces.get(preferred.unwrap_or(hops.first()?.face))
    }

    /// The face that an application's Interest for `name` would be sent on first.
    pub(crate) fn preferred_face(&self, now: Time, name: Name<'_>) -> Option<FaceId> {
        Some(self.choose_hop(now, name, self.fib.longest_match(name)?, None)?.id)
    }

    /// Over TCP a neighbour's packets come on the connection that it dialled, and not on the face of the config.
    fn has_configured_face_to(&self, peer: &FaceInfo) -> bool {
        let has_same_peer = |id: &FaceId| self.faces.get(*id).is_some_and(|face| face.info.tcp_peer == peer.tcp_peer);
        peer.tcp_peer.is_some() && self.face_names.lock().keys().any(has_same_peer)
    }

    fn describe_hop(&self, route: &Route, face: &Face, from: FaceId) -> Answer {
        let code = match face.id {
            FaceId::NULL => Code::Discards,
            _ if is_application(face) => Code::Producer,
            _ => Code::Forwards,
        };
        let name = |face: &Face| self.face_names.lock().get(&face.id).cloned().unwrap_or_else(|| face.id.to_string());
        let earlier = route.value.iter().take_while(|hop| hop.face != face.id);
        let skipped = earlier.filter_map(|hop| self.faces.get(hop.face)).find(|face| face.may_follow(from));
        let if_down = |face: &Face, flag: u64| if face.info.up { 0 } else { flag };
        Answer {
            matched: Some(route.prefix().to_buf()),
            face: Some(name(face)),
            flags: if_down(face, Answer::FACE_IS_DOWN) | skipped.map_or(0, |it| if_down(it, Answer::SKIPPED_IS_DOWN)),
            skipped: skipped.map(name),
            ..Answer::new(code)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::pipeline::tests::{A, name, with_each_rig};
    use crate::wire::InterestBuilder;

    #[test]
    fn the_probe_of_a_stranger_goes_no_further_even_without_a_nonce_or_a_hop_limit() {
        with_each_rig(|rig| {
            rig.rules(|rules| (rules.router_name, rules.default_hop_limit) = (name("/r1"), Some(2)));
            let (probe, whole) = Request { target: name("/a").as_name(), past_caches: false }.encode(2, 1000, 1);
            let bare = || InterestBuilder::new(probe.as_name());
            for wire in [whole, bare().hop_limit(2).to_vec(), bare().nonce(7).to_vec()] {
                rig.expect(A, &wire, &format!("D {probe} > {A}"));
            }
            assert_eq!(rig.dropped(DropReason::TracerouteDeclined), 3);
        });
    }
}
