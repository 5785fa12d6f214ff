//! Checking the signatures of what a session fetches.

use std::collections::HashSet;
use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use parking_lot::Mutex;

use crate::security::{Event, Fetch, Origin, Refusal, Signed, Trust, Validator, Verdict};
use crate::sys::wall_clock;
use crate::text::FileError;
use crate::wire::{Data, NameBuf, Packet, Scope};

/// Trust that many sessions share, with the time at which its anchors were read.
#[derive(Clone, Debug)]
pub struct TrustFile(Arc<Mutex<(Trust, Instant)>>);

impl TrustFile {
    /// Reads a certificate or a rule file, and says what is amiss with its anchors.
    pub fn load(path: &Path) -> Result<(Self, Vec<String>), FileError> {
        let mut faults = Vec::new();
        let trust = Trust::load(path, &mut faults)?;
        let warnings = faults.iter().map(FileError::to_string).chain(trust.warnings(wall_clock::unix_ms())).collect();
        Ok((Self(Arc::new(Mutex::new((trust, Instant::now())))), warnings))
    }

    fn current(&self) -> Trust {
        let (trust, read_at) = &mut *self.0.lock();
        if trust.refresh_period().is_some_and(|period| read_at.elapsed() >= period) {
            trust.refresh(&mut Vec::new());
            *read_at = Instant::now();
        }
        trust.clone()
    }
}

pub(super) enum Step {
    /// With the number of chains that have failed so far, each perhaps through a false certificate in a cache.
    Fetch(Fetch, u32),
    /// Erase these certificates from the router's cache.
    Erase(Vec<NameBuf>),
    /// Hand this Data to the tasks again. Its verdict is known now.
    Deliver(Vec<u8>),
}

pub(super) struct Verifier {
    validator: Validator<(NameBuf, Vec<u8>)>,
    waiting: HashSet<NameBuf>,
    /// The verdict on the Data that is being delivered again.
    late: Option<Verdict>,
    /// The certificates that have come for the packets that wait.
    fetched: Vec<NameBuf>,
    suspects: Vec<NameBuf>,
    failed_chains: u32,
}

impl Verifier {
    /// `None` if the trust checks nothing.
    pub fn new(file: &TrustFile) -> Option<Self> {
        let trust = Some(file.current()).filter(|trust| *trust != Trust::Anyone)?;
        Some(Self {
            validator: Validator::new(trust, Arc::default()),
            waiting: HashSet::new(),
            late: None,
            fetched: Vec::new(),
            suspects: Vec::new(),
            failed_chains: 0,
        })
    }

    /// With `None` the Data is delivered again later, or else counts as lost.
    pub fn judge(&mut self, data: &Data<'_>) -> Option<Verdict> {
        if self.late.is_some() {
            return self.late.clone();
        }
        // The answer to a repeated Interest must not count as a second bad copy.
        if self.waiting.contains(data.name().as_bytes()) {
            return None;
        }
        let token = || (data.name().to_buf(), data.wire().to_vec());
        let verdict = self.validator.validate(Signed::data(data), Origin::default(), token, wall_clock::unix_ms());
        if verdict.is_none() {
            self.waiting.insert(data.name().to_buf());
        }
        verdict.filter(|verdict| *verdict != Err(Refusal::Busy))
    }

    /// Says whether the packet was a certificate that it had asked for.
    pub fn handle(&mut self, packet: &Packet<'_>) -> bool {
        match packet {
            _ if self.waiting.is_empty() => {}
            Packet::Data(data) if self.validator.handle_data(data, wall_clock::unix_ms()) => {
                self.fetched.push(data.name().to_buf());
                return true;
            }
            Packet::Nack(_, interest) => self.validator.handle_nack(interest.name(), wall_clock::unix_ms()),
            _ => {}
        }
        false
    }

    pub fn next_step(&mut self) -> Option<Step> {
        self.late = None;
        if !self.suspects.is_empty() {
            return Some(Step::Erase(std::mem::take(&mut self.suspects)));
        }
        if self.waiting.is_empty() {
            self.fetched.clear();
            return None;
        }
        let now = wall_clock::unix_ms();
        self.validator.handle_timers(now);
        loop {
            match self.validator.poll()? {
                // The name is a stranger's choice, and this face may be a local one.
                Event::Fetch(fetch) if fetch.name.as_name().scope() != Scope::Global => {
                    self.validator.handle_nack(fetch.name.as_name(), now);
                }
                Event::Fetch(fetch) => return Some(Step::Fetch(fetch, self.failed_chains)),
                Event::Verdict((name, wire), verdict) => {
                    if verdict.is_err() && !self.fetched.is_empty() {
                        self.failed_chains += 1;
                        self.suspects = std::mem::take(&mut self.fetched);
                    }
                    self.waiting.remove(&name);
                    self.late = Some(verdict);
                    return Some(Step::Deliver(wire));
                }
            }
        }
    }
}
