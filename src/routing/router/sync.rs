//! State vectors, which say how many updates each router has published.

use std::time::Duration;

use super::Router;
use super::dispatch::Received;
use crate::routing::messages::{Position, encode_vector, parse_vector, vector_entry_size};
use crate::routing::names::SVS;
use crate::routing::output::{Counter, Event};
use crate::wire::{Data, DataBuilder, InterestBuilder, MAX_FRAME, Name, NameBuf};

/// For link headers, the Interest's own fields, and lengths and signatures that vary.
const SPARE_BYTES: usize = 150;
/// ndnd ignores a vector with a boot time more than a day ahead.
const MAX_BOOT_LEAD_SECONDS: u64 = 80_000;
const MIN_REBOOT_GAP: Duration = Duration::from_secs(10);

impl Router {
    fn vector(&self) -> Vec<(Name<'_>, Position)> {
        let mut entries: Vec<_> = self.subscriptions.positions().collect();
        let own_name = self.names.router();
        entries
            .insert(entries.partition_point(|(router, _)| *router < own_name), (own_name, self.publisher.position()));
        entries
    }

    fn vector_name(&self) -> NameBuf {
        self.names.publications_of_boot(self.names.router(), self.boot()).with_suffix(SVS)
    }

    /// The bytes of the vector's entries, and how many one packet has room for.
    pub(super) fn vector_usage(&self) -> (usize, usize) {
        let used = self.vector().iter().map(|(router, position)| vector_entry_size(*router, *position)).sum();
        let names = self.names.sync().as_name().as_bytes().len() + self.vector_name().as_name().as_bytes().len();
        (used, MAX_FRAME.saturating_sub(SPARE_BYTES + names + self.trust.max_signature_size()))
    }

    /// A vector that is too long for one packet goes in several. ndnd takes each for a whole one that is behind.
    pub(super) fn send_vectors(&mut self) {
        if self.peers.is_empty() {
            return;
        }
        let (_, room) = self.vector_usage();
        let mut parts = vec![(0, Vec::new())];
        for entry in self.vector() {
            let size = vector_entry_size(entry.0, entry.1);
            match parts.last_mut().filter(|(used, _)| used + size <= room) {
                Some((used, entries)) => {
                    *used += size;
                    entries.push(entry);
                }
                None => parts.push((size, vec![entry])),
            }
        }
        let (data_name, name) = (self.vector_name(), self.names.sync());
        let parts: Vec<_> = parts
            .iter()
            .map(|(_, part)| self.wrap(DataBuilder::new(data_name.as_name(), &encode_vector(part))))
            .collect();
        for parameters in &parts {
            for face in self.peers.keys() {
                self.out
                    .express(InterestBuilder::new(name.as_name()).parameters_and_signature(parameters), Some(*face));
            }
        }
    }

    pub(super) fn handle_vector(&mut self, data: &Data<'_>, sender: Name<'_>, rx: Received<'_>) {
        if !self.peers.contains_key(&rx.face) {
            return self.out.count(Counter::NotFromNeighbour);
        }
        if !self.is_neighbour_face(rx.face)
            || sender == self.names.router()
            || self.check(data, sender, rx) != Some(true)
        {
            return;
        }
        let Ok(entries) = parse_vector(data.content()) else { return self.out.count(Counter::Malformed) };
        let mut up_to_date = 0;
        for (router, position) in entries {
            if router == self.names.router() {
                self.handle_own_position(position);
                up_to_date += usize::from(position >= self.publisher.position());
            } else if self.subscriptions.handle_claim(router, position, rx.face, &self.names, &mut self.out) {
                up_to_date += 1;
            }
        }
        if up_to_date <= self.subscriptions.positions().count() {
            self.vectors.repeat(self.out.now.time);
        }
    }

    /// If the network knows of later updates than this router has made, it would ignore those that it makes.
    fn handle_own_position(&mut self, known: Position) {
        let now = self.out.now;
        if known <= self.publisher.position() || self.rebooted_at.is_some_and(|then| now.time < then + MIN_REBOOT_GAP) {
            return;
        }
        self.rebooted_at = Some(now.time);
        let name = self.names.router();
        let warning =
            format!("the network knows a later start of {name}: the clock was set back, or the name is taken");
        self.out.events.push(Event::Warning(warning));
        if known.boot < now.unix_ms / 1000 + MAX_BOOT_LEAD_SECONDS {
            self.publisher.restart(known.boot + 1);
            self.vectors.reset(now.time);
        }
    }
}
