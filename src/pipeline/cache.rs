//! One shard's cache: its store, joined to its two policies.

use super::{CacheSettings, Capacity};
use crate::policy::admission::Product;
use crate::policy::{Offer, Replacement, Request, Resident, Victim};
use crate::table::{Label, Random, Store, Stored, Time};
use crate::wire::{Data, Name};

/// Packets of one name but different bytes. They share a hash, so more would make lookups slow.
const MOST_VARIANTS: usize = 4;
/// Slots are 32-bit numbers.
const MOST_PACKETS: u64 = 1 << 31;

pub enum Verdict {
    /// The same packet was already held.
    Refreshed,
    /// With the policy's weight.
    Admitted(f64),
    Declined(f64),
}

pub struct Cache {
    pub store: Store,
    admission: Product,
    replacement: Box<dyn Replacement>,
    most_packets: usize,
    most_bytes: usize,
    admits: bool,
    pub serves: bool,
    admission_random: Random,
    replacement_random: Random,
    /// Victims taken since the last prefetch, which predicts how many the next burst takes.
    recent_victims: usize,
}

fn resident(label: Label) -> Resident {
    Resident { fresh_until: label.fresh_until, unsolicited: label.unsolicited }
}

impl Cache {
    /// It holds nothing until it is [resized](Self::resize).
    pub fn new(admission: Product, replacement: Box<dyn Replacement>, seed: u64, shard: usize) -> Self {
        Self {
            store: Store::default(),
            admission,
            replacement,
            most_packets: 0,
            most_bytes: 0,
            admits: false,
            serves: false,
            admission_random: Random::new(seed, "admission", shard),
            replacement_random: Random::new(seed, "replacement", shard),
            recent_victims: 0,
        }
    }

    /// Takes the settings' switches and this part of their capacity. The caller then [trims](Self::trim).
    pub fn resize(&mut self, settings: &CacheSettings, part: Capacity) {
        let (packets, bytes) = match part {
            Capacity::Packets(packets) => (packets.min(MOST_PACKETS), u64::MAX),
            Capacity::Bytes(bytes) => (MOST_PACKETS, bytes),
        };
        (self.most_packets, self.most_bytes) = (packets as usize, bytes.try_into().unwrap_or(usize::MAX));
        (self.admits, self.serves) = (settings.admit && part.packets() != 0, settings.serve);
    }

    /// Evicts at most `most` packets that are over the capacity, and says whether that was enough.
    pub fn trim(&mut self, now: Time, most: usize) -> bool {
        for _ in 0..most {
            if self.store.len() <= self.most_packets && self.store.bytes() <= self.most_bytes {
                return true;
            }
            let victim = self.replacement.victim(now, &mut self.replacement_random);
            self.remove(victim);
        }
        false
    }

    pub fn set_admission(&mut self, admission: Product) {
        self.admission = admission;
    }

    /// The new policy inherits the packets in the order in which the old one would have evicted them.
    pub fn set_replacement(&mut self, now: Time, replacement: Box<dyn Replacement>) {
        let mut old = std::mem::replace(&mut self.replacement, replacement);
        for _ in 0..self.store.len() {
            let slot = old.victim(now, &mut self.replacement_random);
            old.removed(slot);
            self.replacement.inserted(slot, resident(self.store[slot].label));
        }
    }

    #[inline(always)]
    pub fn admits(&self) -> bool {
        self.admits
    }

    #[inline(always)]
    pub fn remove(&mut self, slot: u32) {
        self.replacement.removed(slot);
        self.store.remove(slot);
    }

    /// Starts loading what a packet with this hash will touch.
    #[inline(always)]
    pub fn prefetch(&self, hash: u64) {
        self.store.prefetch(hash);
        self.admission.prefetch(hash);
    }

    /// The slots that Data is likely to evict, given a place for each packet.
    #[inline]
    pub fn likely_victims<'s>(&mut self, slots: &'s mut [u32]) -> &'s [u32] {
        let expected = std::mem::take(&mut self.recent_victims).saturating_mul(2).min(slots.len());
        let known = self.replacement.upcoming(&mut slots[..expected]);
        &slots[..known]
    }

    /// Starts loading what a contest with this victim, or its eviction, will touch.
    #[inline(always)]
    pub fn prefetch_victim(&self, slot: u32) {
        if self.admission.contests {
            // Most victims win their contest, and then only their counts are read.
            self.admission.prefetch(self.store[slot].hash);
        } else {
            self.store.prefetch_eviction(slot);
        }
    }

    /// Tells the policies of an Interest and of the slot that answers it. Returns whether to mark that Data.
    #[inline(always)]
    pub fn note_interest(&mut self, now: Time, name: Name<'_>, hash: u64, hit: Option<u32>) -> bool {
        if let Some(slot) = hit {
            self.replacement.used(slot);
        }
        self.admission.watches_interests && {
            let mut request = Request { now, name, hash, hit: hit.is_some(), mark: false };
            self.admission.on_interest(&mut request);
            request.mark
        }
    }

    #[inline(always)]
    fn lacks_room(&self, charge: usize) -> bool {
        self.store.len() >= self.most_packets || self.store.bytes() + charge > self.most_bytes
    }

    /// Asks the admission policy about Data, and keeps it if told to. `evicted` sees each packet that makes room.
    #[inline(always)]
    pub fn offer(
        &mut self,
        data: &Data<'_>,
        offer: Offer<'_>,
        mut label: Label,
        mut evicted: impl FnMut(&Stored),
    ) -> Verdict {
        let (now, hash, charge) = (offer.now, offer.hash, Store::charge(data.wire().len()));
        let mut victim = None;
        if self.store.may_hold(hash) {
            match self.meet_namesakes(data, hash, label) {
                Ok(displaced) => victim = displaced,
                Err(verdict) => return verdict,
            }
        }
        if charge > self.most_bytes {
            return Verdict::Declined(0.0);
        }
        let mut offer = offer;
        let mut opponent = None;
        if self.admission.contests && victim.is_none() && self.lacks_room(charge) {
            let slot = self.replacement.victim(now, &mut self.replacement_random);
            let entry = &self.store[slot];
            offer.victim = Some(Victim { name: entry.name(), hash: entry.hash, note: entry.label.note });
            opponent = Some(slot);
            self.recent_victims += 1;
        }
        let weight = self.admission.weight(&mut offer);
        if !self.admission_random.chance(weight) {
            if let Some(slot) = opponent.filter(|_| offer.spare_victim) {
                self.replacement.spared(slot);
            }
            return Verdict::Declined(weight);
        }
        label.note = offer.note;
        match victim.or(opponent) {
            // The steady state of a cache that counts packets: one out, one in.
            None if self.store.len() == self.most_packets && self.most_bytes == usize::MAX => {
                let slot = self.replacement.recycle(now, &mut self.replacement_random, resident(label));
                evicted(&self.store[slot]);
                self.store.replace(slot, hash, data, label);
                self.recent_victims += 1;
            }
            victim => self.insert(now, data, hash, label, victim, evicted),
        }
        Verdict::Admitted(weight)
    }

    /// Keeps Data without asking the admission policy.
    pub fn place(&mut self, now: Time, data: &Data<'_>, hash: u64, label: Label, evicted: impl FnMut(&Stored)) -> bool {
        let fits = self.admits && Store::charge(data.wire().len()) <= self.most_bytes;
        if fits && let Ok(displaced) = self.meet_namesakes(data, hash, label) {
            self.insert(now, data, hash, label, displaced, evicted);
        }
        fits
    }

    /// Refreshes an identical packet, which settles the matter. Otherwise names the namesake that must go, if any.
    #[inline(never)]
    fn meet_namesakes(&mut self, data: &Data<'_>, hash: u64, label: Label) -> Result<Option<u32>, Verdict> {
        let namesakes = self.store.named(hash, data.name());
        if let Some(&slot) = namesakes.iter().find(|slot| self.store[**slot].wire() == data.wire()) {
            let held = self.store.label_mut(slot);
            (held.fresh_until, held.unsolicited) = (label.fresh_until, held.unsolicited && label.unsolicited);
            self.replacement.refreshed(slot, resident(*held));
            return Err(Verdict::Refreshed);
        }
        let stalest = namesakes.iter().min_by_key(|slot| self.store[**slot].label.fresh_until);
        Ok(stalest.copied().filter(|_| namesakes.len() >= MOST_VARIANTS))
    }

    #[inline(never)]
    fn insert(
        &mut self,
        now: Time,
        data: &Data<'_>,
        hash: u64,
        label: Label,
        mut victim: Option<u32>,
        mut evicted: impl FnMut(&Stored),
    ) {
        // A cache that was just made smaller is still being trimmed; one packet need not finish that.
        let mut most_victims = 128;
        while victim.is_some() || (most_victims > 0 && self.lacks_room(Store::charge(data.wire().len()))) {
            let slot = victim.take().unwrap_or_else(|| self.replacement.victim(now, &mut self.replacement_random));
            evicted(&self.store[slot]);
            self.remove(slot);
            self.recent_victims += 1;
            most_victims -= 1;
        }
        let slot = self.store.insert(hash, data, label);
        self.replacement.inserted(slot, resident(label));
    }
}
