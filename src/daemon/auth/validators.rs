//! The validators that share one in-process face: their fetches, timers and anchors' refresh.

use std::hash::{BuildHasher, RandomState};
use std::net::IpAddr;
use std::time::{Duration, Instant};

use crate::face::{FaceUri, Faces};
use crate::pipeline::{Control, FaceId};
use crate::security::{Event, Origin, Signed, Trust, Validator, Verdict};
use crate::wire::{Headers, MAX_FRAME, Packet, Scope};

/// A cache holds no more packets of one name.
const CACHED_COPIES: usize = 4;

/// Each is known by its place in the list that it was configured with.
pub struct Validators<T> {
    validators: Vec<Refreshed<T>>,
    control: Control,
    hasher: RandomState,
}

struct Refreshed<T> {
    validator: Validator<T>,
    refresh_at: Option<Instant>,
}

impl<T> Validators<T> {
    pub fn new(control: Control) -> Self {
        Self { validators: Vec::new(), control, hasher: RandomState::new() }
    }

    /// A validator whose trust stays the same keeps what it has verified.
    pub fn configure<'a>(&mut self, trusts: impl IntoIterator<Item = &'a Trust>, now: u64) {
        for (index, trust) in trusts.into_iter().enumerate() {
            if index == self.validators.len() {
                let validator = Validator::new(Trust::NOBODY, self.control.limit_events().clone());
                self.validators.push(Refreshed { validator, refresh_at: None });
            }
            self.validators[index].set_trust(trust.clone(), now);
        }
    }

    pub fn trust(&self, index: usize) -> &Trust {
        self.validators[index].validator.trust()
    }

    pub fn trusts(&self) -> impl Iterator<Item = &Trust> {
        self.validators.iter().map(|entry| entry.validator.trust())
    }

    /// The verdict, or `None` if it will come from [`poll`](Self::poll). `waiting` is called only if it may.
    pub fn validate(
        &mut self,
        index: usize,
        signed: Signed<'_>,
        waiting: impl FnOnce() -> (Origin, T),
        now: u64,
    ) -> Option<Verdict> {
        let validator = &mut self.validators[index].validator;
        validator.check(&signed, now).or_else(|| {
            let (origin, token) = waiting();
            validator.validate(signed, origin, || token, now)
        })
    }

    /// What a packet from `face` counts under.
    pub fn origins(&self, faces: &Faces) -> impl Fn(FaceId) -> Origin + use<T> {
        let (faces, hasher) = (faces.clone(), self.hasher.clone());
        move |face| {
            let host = match faces.get(face).map(|status| status.remote) {
                Some(FaceUri::Udp(peer) | FaceUri::Tcp(peer) | FaceUri::Ws(peer) | FaceUri::WsClient(peer)) => {
                    match peer.ip() {
                        // An IPv6 host can pick any address of its /64.
                        IpAddr::V6(address) => hasher.hash_one(address.to_bits() >> 64),
                        address => hasher.hash_one(address),
                    }
                }
                _ => hasher.hash_one(face),
            };
            Origin { face: Some(face.0.into()), host }
        }
    }

    /// Takes what may be the answer to a fetch, and says whether it was Data that one wanted.
    pub fn handle_answer(&mut self, packet: &Packet<'_>, now: u64) -> bool {
        let mut was_wanted = false;
        for Refreshed { validator, .. } in &mut self.validators {
            match packet {
                Packet::Data(data) => was_wanted |= validator.handle_data(data, now),
                Packet::Nack(_, interest) => validator.handle_nack(interest.name(), now),
                _ => {}
            }
        }
        // A stranger may have sent a false certificate, which the cache would give to its real owner's next fetch.
        if let (true, Packet::Data(data)) = (was_wanted, packet) {
            self.control.erase_cached(data.name(), CACHED_COPIES);
        }
        was_wanted
    }

    /// The next late verdict. Interests for certificates go to `outbox`.
    pub fn poll(&mut self, outbox: &mut Vec<Vec<u8>>, now: u64) -> Option<(T, Verdict)> {
        for Refreshed { validator, .. } in &mut self.validators {
            while let Some(event) = validator.poll() {
                let fetch = match event {
                    Event::Verdict(token, verdict) => return Some((token, verdict)),
                    Event::Fetch(fetch) => fetch,
                };
                let mut frame = Vec::new();
                let interest = fetch.interest().nonce(rand::random()).to_vec();
                Headers { next_hop_face: fetch.face, ..Headers::NONE }.encode(&interest, &mut frame);
                // Our face is local, and must not carry a stranger's choice of name to `/localhost` or `/localhop`.
                let is_in_scope = fetch.face.is_some() || fetch.name.as_name().scope() == Scope::Global;
                if is_in_scope && frame.len() <= MAX_FRAME {
                    outbox.push(frame);
                } else {
                    validator.handle_nack(fetch.name.as_name(), now);
                }
            }
        }
        None
    }

    /// Does what is due, and says whether any anchor has changed.
    pub fn handle_timers(&mut self, now: u64) -> bool {
        let mut has_changed = false;
        for entry in &mut self.validators {
            entry.validator.handle_timers(now);
            if entry.refresh_at.is_some_and(|due| due <= Instant::now()) {
                let (mut trust, mut faults) = (entry.validator.trust().clone(), Vec::new());
                trust.refresh(&mut faults);
                if trust != *entry.validator.trust() {
                    has_changed = true;
                    tracing::info!("the trust anchors have changed");
                    faults.iter().for_each(|fault| tracing::warn!("not a trust anchor: {fault}"));
                }
                entry.set_trust(trust, now);
            }
        }
        has_changed
    }

    pub fn next_deadline(&self, now: u64) -> Option<Instant> {
        let fetches = self.validators.iter().filter_map(|entry| entry.validator.next_deadline()).min();
        let fetches = fetches.map(|due| Instant::now() + Duration::from_millis(due.saturating_sub(now)));
        self.validators.iter().filter_map(|entry| entry.refresh_at).chain(fetches).min()
    }
}

impl<T> Refreshed<T> {
    fn set_trust(&mut self, trust: Trust, now: u64) {
        self.refresh_at = trust.refresh_period().map(|period| Instant::now() + period);
        self.validator.set_trust(trust, now);
    }
}
