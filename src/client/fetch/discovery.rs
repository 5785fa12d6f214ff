//! Finding which version of an object there is, without I/O.
//!
//! Producers differ: some answer under `32=metadata`, and some only the bare name. A round asks for both, the second a
//! moment later, and repeats each by the round trip until its lifetime ends. Rounds with MustBeFresh alternate with
//! rounds that also take a stale copy from a cache.

use std::time::{Duration, Instant};

use super::naming::Naming;
use super::segment::{DAMAGED, Damage, Segment, check_not_refused, is_damaged};
use super::session::Context;
use super::{Discovered, Options};
use crate::client::metadata::{LINK, METADATA, Metadata};
use crate::client::{APPLICATION_NACK, ClientError};
use crate::wire::{Component, Data, Interest, InterestBuilder, NackReason, Name, NameBuf, Packet};

/// The lead of a round's first Interest. A cache could answer the bare name with an older version.
const HEAD_START: Duration = Duration::from_millis(300);
/// A route may be a moment away, as when a script has just started the producer.
const NO_ROUTE_TIMEOUT: Duration = Duration::from_secs(2);
/// Between two attempts that found nothing.
const PAUSE: Duration = Duration::from_millis(100);

/// One Interest of a round.
struct Query {
    name: NameBuf,
    can_be_prefix: bool,
    /// When to send it next. It is `None` once the query has its answer.
    due: Option<Instant>,
    sent_at: Option<Instant>,
    transmissions: u32,
    nonce: u32,
    has_no_route: bool,
    /// It takes a stale copy even in a fresh round.
    takes_stale: bool,
}

pub(super) struct Discovery {
    name: NameBuf,
    /// The name already says which version it means.
    is_exact: bool,
    began: Instant,
    queries: Vec<Query>,
    must_be_fresh: bool,
    round_ends: Instant,
    /// Whether any round of this attempt met something other than a NoRoute Nack, and whether any met one.
    has_route: bool,
    met_no_route: bool,
    /// An answer that came while there seemed to be no producer. It is taken if another fresh round finds none.
    cached: Option<Discovered>,
    /// A longer name that answered in place of the object.
    other_object: Option<NameBuf>,
    damage: Damage,
}

impl Discovery {
    /// A name that ends in a version, a segment or a digest is taken as it is.
    pub fn new(name: Name<'_>, options: &Options, now: Instant) -> Self {
        let query = |name: NameBuf, can_be_prefix| Query {
            name,
            can_be_prefix,
            due: None,
            sent_at: None,
            transmissions: 0,
            nonce: 0,
            has_no_route: false,
            takes_stale: false,
        };
        // A listed file's name may look like a version of the oldest convention.
        let versioned = name.last().and_then(Naming::of_version).filter(|_| !options.needs_metadata);
        let is_packet =
            name.last().is_some_and(|last| [Component::SEGMENT, Component::IMPLICIT_DIGEST].contains(&last.kind()));
        let mut queries = Vec::new();
        if let Some(naming) = versioned {
            queries.push(query(naming.segment_name(name, 0), false));
        } else if !is_packet {
            queries.push(query(name.to_buf().with_suffix(METADATA), true));
        }
        if queries.is_empty() || !options.needs_metadata {
            queries.push(query(name.to_buf(), true));
        }
        let mut discovery = Self {
            name: name.to_buf(),
            is_exact: is_packet || versioned.is_some(),
            began: now,
            queries,
            must_be_fresh: false,
            round_ends: now,
            has_route: false,
            met_no_route: false,
            cached: None,
            other_object: None,
            damage: Damage::default(),
        };
        discovery.start_attempt(options, now);
        discovery
    }

    /// Looks only for the metadata of one version, which may be stale.
    pub fn of_metadata(name: Name<'_>, version: Component<'_>, options: &Options, now: Instant) -> Self {
        let mut discovery = Self::new(name, options, now);
        discovery.is_exact = true;
        discovery.queries.truncate(1);
        discovery.queries[0].name = name.to_buf().with_suffix(METADATA).with(version);
        discovery.start_attempt(options, now);
        discovery
    }

    fn start_attempt(&mut self, options: &Options, at: Instant) {
        self.has_route = false;
        self.met_no_route = false;
        self.start_round(options.fresh || !self.is_exact, options, at);
    }

    fn start_round(&mut self, must_be_fresh: bool, options: &Options, at: Instant) {
        let lifetime = self.lifetime(options);
        let mut due = at;
        for query in &mut self.queries {
            query.due = Some(due);
            query.transmissions = 0;
            query.has_no_route = false;
            query.takes_stale = false;
            self.round_ends = due + lifetime;
            due += HEAD_START.min(lifetime);
        }
        self.must_be_fresh = must_be_fresh;
    }

    fn takes_stale_rounds(&self, options: &Options) -> bool {
        !options.fresh && !self.is_exact
    }

    /// Every round must get its turn before the time-out.
    fn lifetime(&self, options: &Options) -> Duration {
        options.lifetime.min(if self.takes_stale_rounds(options) { options.timeout / 2 } else { options.timeout })
    }

    /// Sends what is due, and gives the result if the time has brought one.
    pub fn poll(&mut self, cx: &mut Context, now: Instant) -> Result<Option<Discovered>, ClientError> {
        let is_answered = self.queries.iter().all(|query| query.due.is_none());
        if (is_answered || now >= self.round_ends)
            && let Some(found) = self.end_round(&cx.options, now)?
        {
            return Ok(Some(found));
        }
        let lifetime_ms = self.lifetime(&cx.options).as_millis() as u64;
        for query in self.queries.iter_mut().filter(|query| query.due.is_some_and(|due| due <= now)) {
            query.nonce = cx.nonce();
            query.due = Some(now + cx.window.timeout(query.transmissions));
            query.sent_at = Some(now);
            query.transmissions += 1;
            let interest = InterestBuilder::new(query.name.as_name()).can_be_prefix(query.can_be_prefix);
            let must_be_fresh = self.must_be_fresh && !query.takes_stale;
            let interest = interest.must_be_fresh(must_be_fresh).nonce(query.nonce).lifetime_ms(lifetime_ms);
            cx.send(interest, query.name.as_name(), self.damage.retry(query.transmissions - 1));
        }
        Ok(None)
    }

    fn end_round(&mut self, options: &Options, now: Instant) -> Result<Option<Discovered>, ClientError> {
        let elapsed = now - self.began;
        let no_route_timeout = NO_ROUTE_TIMEOUT.min(options.timeout);
        if self.cached.is_some() {
            // A producer that is just starting may have a newer version than the cache.
            if !options.wait || elapsed >= no_route_timeout {
                return Ok(self.cached.take());
            }
            self.start_attempt(options, now + PAUSE);
            return Ok(None);
        }
        self.has_route |= self.queries.iter().any(|query| !query.has_no_route);
        if self.must_be_fresh && self.takes_stale_rounds(options) {
            self.start_round(false, options, now);
            return Ok(None);
        }
        let name = self.name.clone();
        let timeout = if options.wait || (self.has_route && self.other_object.is_none()) {
            options.timeout
        } else {
            no_route_timeout
        };
        if elapsed < timeout {
            self.start_attempt(options, now + PAUSE);
            return Ok(None);
        }
        Err(match self.other_object.take() {
            Some(other) => ClientError::OnlyLongerNames(name, other),
            None if self.has_route => ClientError::TimedOut(name, timeout),
            None => ClientError::NoRoute(name),
        })
    }

    pub fn handle(
        &mut self,
        packet: &Packet<'_>,
        cx: &mut Context,
        now: Instant,
    ) -> Result<Option<Discovered>, ClientError> {
        match packet {
            Packet::Data(data) if self.is_about(data) => self.handle_data(data, cx, now),
            Packet::Nack(NackReason::NoRoute, interest) => {
                self.handle_no_route(interest, &cx.options, now);
                Ok(None)
            }
            // Any other Nack counts as a loss, and the Interest is sent again in time.
            _ => Ok(None),
        }
    }

    fn is_about(&self, data: &Data<'_>) -> bool {
        data.name().starts_with(self.name.as_name()) || self.names_packet(data)
    }

    fn names_packet(&self, data: &Data<'_>) -> bool {
        match self.name.as_name().last() {
            Some(last) if last.kind() == Component::IMPLICIT_DIGEST => last.value() == data.implicit_digest(),
            _ => data.name() == self.name.as_name(),
        }
    }

    fn handle_no_route(&mut self, interest: &Interest<'_>, options: &Options, now: Instant) {
        let is_refused = |query: &Query| query.transmissions > 0 && interest.nonce() == Some(query.nonce);
        let Some(index) = self.queries.iter().position(is_refused) else { return };
        self.queries[index].due = None;
        self.queries[index].has_no_route = true;
        self.met_no_route = true;
        // Stale metadata names the latest version that a cache has, and the bare name would get its oldest fresh one.
        let precedes_bare_name = index + 1 < self.queries.len();
        if precedes_bare_name
            && self.must_be_fresh
            && self.takes_stale_rounds(options)
            && !self.queries[index].takes_stale
        {
            self.queries[index].takes_stale = true;
            self.queries[index].due = Some(now);
            return;
        }
        // The next query no longer has anything to wait for.
        if let Some(next) = self.queries.get_mut(index + 1).filter(|next| next.transmissions == 0) {
            next.due = Some(now);
        }
    }

    fn handle_data(
        &mut self,
        data: &Data<'_>,
        cx: &mut Context,
        now: Instant,
    ) -> Result<Option<Discovered>, ClientError> {
        let suffix = data.name().strip_prefix(self.name.as_name()).unwrap_or_default();
        let is_metadata = suffix.starts_with(METADATA);
        let linked_version = suffix.strip_prefix(LINK).and_then(|rest| rest.components().next());
        if !is_metadata && linked_version.is_none() && !suffix.components().all(is_version_or_segment) {
            self.other_object = Some(data.name().split_segment().0.to_buf());
            // It answered the bare name, which is the last query, and would do so again.
            if let Some(bare) = self.queries.last_mut().filter(|query| query.name == self.name) {
                bare.due = None;
            }
            return Ok(None);
        }
        let signer = match cx.judge(data) {
            None => return Ok(None),
            Some(Ok(certificate)) => certificate.map(|certificate| certificate.key_name().to_buf()),
            Some(Err(fault)) => {
                let pause = self.damage.add(data, fault, cx)?;
                self.start_round(true, &cx.options, now + pause + cx.window.timeout(0));
                return Ok(None);
            }
        };
        if is_metadata && data.content_type() == APPLICATION_NACK {
            // The refusal is from a cache, and a producer that is just starting may have the object.
            if cx.options.wait && self.met_no_route && now - self.began < NO_ROUTE_TIMEOUT.min(cx.options.timeout) {
                self.start_attempt(&cx.options, now + PAUSE);
                return Ok(None);
            }
            return Err(ClientError::NotFound(self.name.clone()));
        }
        check_not_refused(data)?;
        let query = self.queries.iter().find(|query| data.name().starts_with(query.name.as_name()));
        if let Some(Query { sent_at: Some(sent_at), transmissions: 1, .. }) = query {
            cx.window.measure(now - *sent_at, now);
        }
        let found = if is_metadata {
            let metadata = Metadata::parse(data.content());
            Discovered::new(metadata.ok_or_else(|| ClientError::BadData(data.name().to_buf(), "names no object"))?)
        } else if let Some(version) = linked_version {
            Discovered::new(Metadata { name: self.name.clone().with(version), ..Metadata::default() })
        } else if self.names_packet(data) {
            Discovered::single_packet(data)
        } else {
            Discovered::from_segment(data)
        };
        Ok(self.conclude(Discovered { signer, ..found }, &cx.options, now))
    }

    /// Decides whether an answer is a producer's, or must first be confirmed as the best there is.
    fn conclude(&mut self, found: Discovered, options: &Options, now: Instant) -> Option<Discovered> {
        let has_producer = self.must_be_fresh && !self.queries.iter().any(|query| query.has_no_route);
        if self.is_exact || has_producer {
            return Some(found);
        }
        let found = Discovered { may_be_old: true, ..found };
        if !self.met_no_route {
            return Some(found);
        }
        // The answer may be from a producer whose route came just after the Nack. One more fresh round tells.
        if self.cached.replace(found).is_none() {
            self.start_attempt(options, now);
        } else {
            self.round_ends = now;
        }
        None
    }
}

/// Whether a component can belong to an object's own name. A generic or keyword one leads to another object.
fn is_version_or_segment(component: Component<'_>) -> bool {
    ![Component::GENERIC, Component::KEYWORD].contains(&component.kind())
        || Naming::of_version(component).is_some()
        || Naming::of_segment(component).is_some()
}

impl Discovered {
    pub fn new(metadata: Metadata) -> Self {
        let naming = metadata.name.as_name().last().and_then(Naming::of_version).unwrap_or_default();
        Self { metadata, may_be_old: false, signer: None, naming, first: None }
    }

    /// The object that is all in this one packet.
    fn single_packet(data: &Data<'_>) -> Self {
        let first = Segment { number: 0, last: Some(0), content: data.content().to_vec() };
        Self { first: Some(first), ..Self::new(Metadata { name: data.name().to_buf(), ..Metadata::default() }) }
    }

    /// The object that answered an Interest which the caller sent itself.
    pub(in crate::client) fn from_answer(data: &Data<'_>) -> Result<Self, ClientError> {
        if is_damaged(data) {
            return Err(ClientError::BadData(data.name().to_buf(), DAMAGED));
        }
        check_not_refused(data)?;
        Ok(Self::from_segment(data))
    }

    /// The object that `data` is a segment of, or that it is all of.
    fn from_segment(data: &Data<'_>) -> Self {
        let Some((naming, number)) = data.name().last().and_then(Naming::of_segment) else {
            return Self::single_packet(data);
        };
        let metadata = Metadata { name: data.name().parent().unwrap_or_default().to_buf(), ..Metadata::default() };
        Self { naming, first: Some(Segment::new(data, naming, number)), ..Self::new(metadata) }
    }
}
