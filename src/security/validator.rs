//! Follows chains of certificates from a packet to a trust anchor.
//!
//! The caller hands in packets and the answers to [`Event::Fetch`], and calls [`Validator::poll`] after each. A packet
//! that waits has a chain of its own, so a false certificate is never remembered. Signatures are checked only once the
//! chain reaches a trusted key, from there down, so a stranger costs one verification at most.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::ops::Bound;
use std::sync::Arc;

use super::certificate::CONTENT_TYPE;
use super::{Certificate, Refusal, Signed, Trust, rules};
use crate::table::{LimitEvent, LimitEvents};
use crate::wire::{Data, InterestBuilder, Name, NameBuf, sha256};

pub(super) const MAX_WAITING: usize = 512;
pub(super) const MAX_VERIFIED: usize = 2048;
const MAX_CHAIN: usize = 25;
const MAX_CHAIN_BYTES: usize = 32 << 10;
const MAX_WAIT_MS: u64 = 20_000;
const VERIFIED_MS: u64 = 3_600_000;
/// For each try of a fetch: how long its Interest lives, and the pause after a Nack for it.
const TRIES: [(u64, u64); 4] = [(1000, 0), (1000, 500), (2000, 0), (2000, 0)];

/// The certificate of the key that signed, if a key was needed.
pub type Verdict = Result<Option<Certificate>, Refusal>;

/// Where a packet came from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Origin {
    /// A face to ask for certificates, since the sender may have no route yet.
    pub face: Option<u64>,
    /// Any number that is the same for all faces of one host. Hosts, and then their faces, share the queue fairly.
    pub host: u64,
}

/// A certificate to ask for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Fetch {
    pub name: NameBuf,
    /// Where to send the Interest, or `None` to follow the routes. Tries alternate between the two.
    pub face: Option<u64>,
    pub lifetime_ms: u64,
    /// The name of the packet that needs it, for use as a forwarding hint.
    pub needed_by: NameBuf,
}

impl Fetch {
    /// The Interest, still without a nonce.
    pub fn interest(&self) -> InterestBuilder<'_> {
        InterestBuilder::new(self.name.as_name()).can_be_prefix(true).lifetime_ms(self.lifetime_ms)
    }
}

#[derive(Debug)]
pub enum Event<T> {
    Fetch(Fetch),
    /// For a packet that had to wait. Those of one key come in the order in which they were handed in.
    Verdict(T, Verdict),
}

/// `T` is whatever the caller needs to act on a late verdict.
pub struct Validator<T> {
    trust: Trust,
    only_anchors_issue: bool,
    /// By name, each with the time until which its whole chain holds.
    verified: BTreeMap<NameBuf, (Certificate, u64)>,
    /// Oldest first.
    waiting: Vec<Waiting<T>>,
    events: VecDeque<Event<T>>,
    limit_events: Arc<LimitEvents>,
}

struct Waiting<T> {
    token: T,
    signed: Signed<'static>,
    origin: Origin,
    /// The signer's certificate, then its issuer's, and so on. The rules allow them; their signatures are unchecked.
    chain: Vec<Certificate>,
    wanted: NameBuf,
    attempt: Attempt,
    give_up_at: u64,
}

#[derive(Clone, Copy, PartialEq)]
struct Attempt {
    number: usize,
    asks_origin: bool,
    ends_at: u64,
}

impl<T> Validator<T> {
    pub fn new(trust: Trust, limit_events: Arc<LimitEvents>) -> Self {
        let (verified, waiting, events) = Default::default();
        Self { trust, only_anchors_issue: false, verified, waiting, events, limit_events }
    }

    /// Takes only certificates that an anchor itself has signed, whatever the rules allow.
    #[cfg(feature = "daemon")]
    pub fn without_intermediates(self) -> Self {
        Self { only_anchors_issue: true, ..self }
    }

    pub fn trust(&self) -> &Trust {
        &self.trust
    }

    /// Forgets all that the old trust vouched for, and judges the waiting packets anew.
    pub fn set_trust(&mut self, trust: Trust, now: u64) {
        if trust == self.trust {
            return;
        }
        self.trust = trust;
        self.verified.clear();
        self.events.retain(|event| matches!(event, Event::Verdict(..)));
        for Waiting { token, signed, origin, .. } in std::mem::take(&mut self.waiting) {
            match self.check(&signed, now) {
                Some(verdict) => self.events.push_back(Event::Verdict(token, verdict)),
                None => self.wait(signed, origin, token, now),
            }
        }
    }

    /// The verdict, if it needs no fetch.
    pub fn check(&self, signed: &Signed<'_>, now: u64) -> Option<Verdict> {
        if self.trust == Trust::Anyone {
            return Some(Ok(None));
        }
        let Some(locator) = signed.locator() else { return Some(Err(Refusal::NoKey)) };
        let Trust::Rules(rules, _) = &self.trust else {
            let signer = self.trusted_signer(signed, now).unwrap_or_else(|| Err(Refusal::UnknownKey(locator.to_buf())));
            return Some(signer.map(|(certificate, _)| Some(certificate)));
        };
        if let Err(refusal) = rules::check(rules, signed) {
            return Some(Err(refusal));
        }
        if signed.is_digest() {
            let is_intact = sha256(&signed.message) == *signed.signature;
            return Some(if is_intact { Ok(None) } else { Err(Refusal::WrongSignature) });
        }
        Some(self.trusted_signer(signed, now)?.map(|(certificate, _)| Some(certificate)))
    }

    /// The verdict, or `None` if it will come as an [`Event::Verdict`] with what `token` makes.
    pub fn validate(
        &mut self,
        signed: Signed<'_>,
        origin: Origin,
        token: impl FnOnce() -> T,
        now: u64,
    ) -> Option<Verdict> {
        if let Some(verdict) = self.check(&signed, now) {
            return Some(verdict);
        }
        if self.waiting.len() >= MAX_WAITING && !self.make_room(origin) {
            return Some(Err(Refusal::Busy));
        }
        self.wait(signed.into_owned(), origin, token(), now);
        None
    }

    /// The next thing to do.
    pub fn poll(&mut self) -> Option<Event<T>> {
        self.events.pop_front()
    }

    /// Takes what may be the answer to a fetch, and says whether it was.
    pub fn handle_data(&mut self, data: &Data<'_>, now: u64) -> bool {
        let is_for = |waiting: &Waiting<T>| data.name().starts_with(waiting.wanted.as_name());
        if !self.waiting.iter().any(is_for) {
            return false;
        }
        let certificate = self.accept(data, now);
        let mut has_new_key = false;
        for mut waiting in std::mem::take(&mut self.waiting) {
            let is_answered = is_for(&waiting);
            let mut verdict = None;
            if is_answered {
                verdict = certificate.clone().and_then(|certificate| waiting.extend(certificate)).err().map(Err);
            }
            if verdict.is_none() && (is_answered || has_new_key) {
                verdict = self.verify_chain(&waiting, now);
            }
            match verdict {
                Some(verdict) => {
                    has_new_key |= verdict.is_ok();
                    self.events.push_back(Event::Verdict(waiting.token, verdict));
                }
                None if is_answered => self.start_fetch(waiting, now),
                None => self.waiting.push(waiting),
            }
        }
        true
    }

    /// Takes a Nack of the Interest for `name`.
    pub fn handle_nack(&mut self, name: Name<'_>, now: u64) {
        for waiting in self.waiting.iter_mut().filter(|waiting| waiting.wanted.as_name() == name) {
            waiting.attempt.ends_at = waiting.attempt.ends_at.min(now + TRIES[waiting.attempt.number].1);
        }
        self.handle_timers(now);
    }

    pub fn handle_timers(&mut self, now: u64) {
        // A time too far ahead means that the clock was set back.
        let is_due = |waiting: &Waiting<T>| !(now + 1..=now + MAX_WAIT_MS).contains(&waiting.attempt.ends_at);
        if !self.waiting.iter().any(is_due) {
            return;
        }
        for mut waiting in std::mem::take(&mut self.waiting) {
            if is_due(&waiting) {
                let number = waiting.attempt.number + 1;
                if number == TRIES.len() || now >= waiting.give_up_at {
                    self.events.push_back(Event::Verdict(waiting.token, Err(Refusal::Unavailable(waiting.wanted))));
                    continue;
                }
                waiting.attempt = Attempt::new(number, !waiting.attempt.asks_origin, now);
                self.ask(&waiting);
            }
            self.waiting.push(waiting);
        }
    }

    /// When to call [`handle_timers`](Self::handle_timers).
    pub fn next_deadline(&self) -> Option<u64> {
        self.waiting.iter().map(|waiting| waiting.attempt.ends_at).min()
    }

    fn wait(&mut self, signed: Signed<'static>, origin: Origin, token: T, now: u64) {
        let wanted = signed.locator().unwrap_or_default().to_buf();
        let attempt = Attempt::new(0, true, now);
        let give_up_at = now + MAX_WAIT_MS;
        self.start_fetch(Waiting { token, signed, origin, chain: Vec::new(), wanted, attempt, give_up_at }, now);
    }

    /// Joins a fetch of the same certificate, or begins one in the way that worked last.
    fn start_fetch(&mut self, mut waiting: Waiting<T>, now: u64) {
        let is_twin = |other: &&Waiting<T>| other.origin == waiting.origin && other.wanted == waiting.wanted;
        match self.waiting.iter().find(is_twin) {
            Some(twin) => waiting.attempt = twin.attempt,
            None => {
                waiting.attempt = Attempt::new(0, waiting.attempt.asks_origin, now);
                self.ask(&waiting);
            }
        }
        self.waiting.push(waiting);
    }

    fn ask(&mut self, waiting: &Waiting<T>) {
        let face = waiting.origin.face.filter(|_| waiting.attempt.asks_origin);
        let is_same =
            |event: &Event<T>| matches!(event, Event::Fetch(it) if it.face == face && it.name == waiting.wanted);
        if !self.events.iter().any(is_same) {
            self.events.push_back(Event::Fetch(Fetch {
                name: waiting.wanted.clone(),
                face,
                lifetime_ms: TRIES[waiting.attempt.number].0,
                needed_by: waiting.signed.name().to_buf(),
            }));
        }
    }

    /// Refuses the oldest packet of the origin that has most, unless that is `newcomer`.
    fn make_room(&mut self, newcomer: Origin) -> bool {
        self.limit_events.count(LimitEvent::ValidationRefused);
        // Under a flood from one face, this spares the counting.
        if self.waiting.iter().filter(|waiting| waiting.origin == newcomer).count() > MAX_WAITING / 2 {
            return false;
        }
        let (mut by_host, mut by_face) = (HashMap::<u64, usize>::new(), HashMap::<Origin, usize>::new());
        for Waiting { origin, .. } in &self.waiting {
            *by_host.entry(origin.host).or_default() += 1;
            *by_face.entry(*origin).or_default() += 1;
        }
        let share = |origin: Origin| (by_host.get(&origin.host), by_face.get(&origin));
        let heaviest = (0..self.waiting.len()).rev().max_by_key(|at| share(self.waiting[*at].origin));
        let Some(at) = heaviest.filter(|at| share(self.waiting[*at].origin) > share(newcomer)) else { return false };
        self.events.push_back(Event::Verdict(self.waiting.remove(at).token, Err(Refusal::Busy)));
        true
    }

    /// Checks all that can be checked of a fetched certificate without its issuer's key.
    fn accept(&self, data: &Data<'_>, now: u64) -> Result<Certificate, Refusal> {
        let malformed = |cause| Refusal::BadCertificate(data.name().to_buf(), cause);
        let certificate = Certificate::parse(data.wire()).map_err(malformed)?;
        if data.content_type() != CONTENT_TYPE || data.freshness_ms() == 0 {
            return Err(malformed("lacks the content type or the freshness period of one"));
        }
        certificate.check_dates(now)?;
        let signed = Signed::data(data);
        if signed.is_digest() {
            return Err(malformed("is signed by no key"));
        }
        let rules = if let Trust::Rules(rules, _) = &self.trust { &rules[..] } else { &[] };
        rules::check(rules, &signed).map_err(|refusal| Refusal::InChain(data.name().to_buf(), refusal.into()))?;
        let names_anchor = |issuer| self.anchors_named_by(issuer).next().is_some();
        if self.only_anchors_issue && !certificate.is_self_signed() && !signed.locator().is_some_and(names_anchor) {
            return Err(malformed("was not issued by an anchor"));
        }
        Ok(certificate)
    }

    fn anchors_named_by<'a>(&'a self, locator: Name<'a>) -> impl Iterator<Item = &'a Certificate> {
        // Rules have judged the whole locator, so it may not go on past a certificate's name to pose as another key.
        let has_rules = matches!(self.trust, Trust::Rules(..));
        let fits = move |anchor: &&Certificate| !has_rules || locator.len() <= anchor.name().len();
        self.trust.anchors().into_iter().flat_map(move |anchors| anchors.named_by(locator)).filter(fits)
    }

    /// The trusted key that made the signature, and until when it is trusted. `None` if no trusted key is named.
    fn trusted_signer(&self, signed: &Signed<'_>, now: u64) -> Option<Result<(Certificate, u64), Refusal>> {
        let locator = signed.locator()?;
        let anchors = self.anchors_named_by(locator).map(|anchor| (anchor, u64::MAX));
        let from_locator = self.verified.range::<[u8], _>((Bound::Included(locator.as_bytes()), Bound::Unbounded));
        let verified = from_locator
            .take_while(|(name, _)| name.as_name().starts_with(locator))
            .map(|(_, (certificate, until))| (certificate, *until))
            .filter(|(certificate, until)| now <= *until && certificate.is_named_by(locator));
        let mut named = anchors.chain(verified.take(1)).peekable();
        named.peek()?;
        let signer = named.find(|(certificate, _)| certificate.verifies(signed));
        Some(signer.map(|(certificate, until)| (certificate.clone(), until)).ok_or(Refusal::WrongSignature))
    }

    /// The verdict, if some link of the chain names a trusted key.
    fn verify_chain(&mut self, waiting: &Waiting<T>, now: u64) -> Option<Verdict> {
        let link = |at: usize| match at.checked_sub(1) {
            Some(at) => Signed::data(&waiting.chain[at].data()),
            None => waiting.signed.clone(),
        };
        let refuse = |at: usize| match at.checked_sub(1) {
            Some(at) => Refusal::InChain(waiting.chain[at].name().to_buf(), Refusal::WrongSignature.into()),
            None => Refusal::WrongSignature,
        };
        let (top, signer) =
            (0..=waiting.chain.len()).find_map(|at| Some((at, self.trusted_signer(&link(at), now)?)))?;
        let Ok((mut signer, mut until)) = signer else { return Some(Err(refuse(top))) };
        for (at, certificate) in waiting.chain[..top].iter().enumerate().rev() {
            if let Err(refusal) = certificate.check_dates(now) {
                return Some(Err(refusal));
            }
            until = until.min(now + VERIFIED_MS).min(certificate.validity().map_or(0, |period| *period.end()));
            self.remember(certificate, until, now);
            if !certificate.verifies(&link(at)) {
                return Some(Err(refuse(at)));
            }
            signer = certificate.clone();
        }
        Some(Ok(Some(signer)))
    }

    fn remember(&mut self, certificate: &Certificate, until: u64, now: u64) {
        self.verified.insert(certificate.name().to_buf(), (certificate.clone(), until));
        if self.verified.len() > MAX_VERIFIED
            && let Some((first, _)) = self.verified.iter().min_by_key(|(_, (_, until))| *until)
            && let Some((_, until)) = self.verified.remove(&first.clone())
            && until >= now
        {
            self.limit_events.count(LimitEvent::CertificateEvicted);
        }
    }
}

impl Attempt {
    fn new(number: usize, asks_origin: bool, now: u64) -> Self {
        Self { number, asks_origin, ends_at: now + TRIES[number].0 }
    }
}

impl<T> Waiting<T> {
    /// Adds the wanted certificate, and wants its issuer's.
    fn extend(&mut self, certificate: Certificate) -> Result<(), Refusal> {
        if !certificate.is_named_by(self.wanted.as_name()) {
            return Err(Refusal::BadCertificate(certificate.name().to_buf(), "is not the one that was asked for"));
        }
        if certificate.is_self_signed() {
            return Err(Refusal::NoAnchor(certificate.name().to_buf()));
        }
        self.wanted = certificate.issuer().unwrap_or_default().to_buf();
        if self.chain.iter().any(|earlier| earlier.is_named_by(self.wanted.as_name())) {
            return Err(Refusal::Loop(self.wanted.clone()));
        }
        self.chain.push(certificate);
        let bytes: usize = self.chain.iter().map(|certificate| certificate.wire().len()).sum();
        if self.chain.len() > MAX_CHAIN || bytes > MAX_CHAIN_BYTES { Err(Refusal::ChainTooLong) } else { Ok(()) }
    }
}
