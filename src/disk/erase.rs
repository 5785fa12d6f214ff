//! Erasing packets for good. A region gets an index file without them, and is removed once it has no others.

use std::io;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, Release};
use std::time::{Duration, Instant};

use hashbrown::HashMap;

use super::format::Entry;
use super::index::TABLES;
use super::names::Place;
use super::piece::Read;
use super::region::Region;
use super::writer::Writer;
use crate::table::set_bits;
use crate::wire::Name;

/// One request stops after this long, so that its command is answered in time and writing goes on.
const TIME_PER_REQUEST: Duration = Duration::from_millis(500);

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Erased {
    pub packets: u64,
    /// Whether it stopped before the end, so that the request should be repeated.
    pub has_more: bool,
}

/// The positions to erase in each run, by the run's offset.
type Doomed = HashMap<u64, u32>;

impl Writer {
    /// Erases at most `limit` packets under `prefix`, oldest first. After an error they are no longer served, but may
    /// come back at the next start.
    pub fn erase(&mut self, prefix: Name<'_>, limit: u64) -> io::Result<Erased> {
        if self.store.is_loading.load(Relaxed) {
            return Err(io::Error::other("it was closed before it had been loaded"));
        }
        let began = Instant::now();
        let open = self.open.as_ref().map(|(open, _)| open.region.clone());
        if open.is_some_and(|region| self.find_doomed(&region, prefix, 1).is_ok_and(|doomed| !doomed.is_empty())) {
            self.seal_open_region();
        }
        let mut next = match self.erased_up_to.take() {
            Some((earlier, number)) if earlier.as_name() == prefix => number,
            _ => 0,
        };
        let (mut erased, regions_before) = (Erased::default(), self.sealed.len());
        erased.packets = self.erase_segment(prefix, limit);
        while let Some(region) = self.sealed.range(next..).next().map(|(_, region)| region.clone()) {
            if erased.packets >= limit || began.elapsed() >= TIME_PER_REQUEST && next != 0 {
                erased.has_more = true;
                break;
            }
            erased.packets += self.erase_in(&region, prefix, limit - erased.packets);
            // At the limit this region may have more.
            next = region.number + u64::from(erased.packets < limit);
        }
        self.erased_up_to = Some((prefix.to_buf(), next));
        if self.sealed.len() * 2 <= regions_before && self.sealed.len() != regions_before {
            self.sweep_index(TABLES);
        }
        self.make_erasure_last().map(|()| erased)
    }

    /// A consumer has one bad segment erased with a limit of 1. So the index finds that, and all its copies count as one.
    fn erase_segment(&mut self, prefix: Name<'_>, limit: u64) -> u64 {
        let place = Place::of(prefix);
        if place.segment.is_none() || limit == 0 {
            return 0;
        }
        let regions = self.store.regions_with(self.store.folder.secret.group_key(place.object, place.group()));
        let mut erased = 0;
        for region in regions {
            if self.store.is_current(&region) {
                erased = erased.max(self.erase_in(&region, prefix, limit));
            }
        }
        erased
    }

    fn make_erasure_last(&mut self) -> io::Result<()> {
        for number in std::mem::take(&mut self.undeleted) {
            self.remove_files(number);
        }
        if !self.undeleted.is_empty() {
            return Err(io::Error::other("some of its files cannot be removed"));
        }
        self.store.folder.sync()
    }

    /// A region that cannot be read or rewritten goes whole, since it might bring the packets back.
    fn erase_in(&mut self, region: &Arc<Region>, prefix: Name<'_>, limit: u64) -> u64 {
        let doomed = self.find_doomed(region, prefix, limit).inspect_err(|error| self.store.report_read_error(error));
        let count = doomed.iter().flatten().map(|(_, positions)| u64::from(positions.count_ones())).sum();
        let leaves_some = region.summary().is_some_and(|summary| summary.packets > count);
        match doomed {
            Ok(_) if count == 0 => return 0,
            Ok(doomed) if leaves_some => {
                if let Err(error) = self.rewrite_without(region, &doomed) {
                    self.report_write_error(&error);
                    self.discard(region);
                }
            }
            _ => self.discard(region),
        }
        self.store.erasures.fetch_add(1, Release);
        count
    }

    fn find_doomed(&self, region: &Arc<Region>, prefix: Name<'_>, limit: u64) -> io::Result<Doomed> {
        let (mut doomed, mut left) = (Doomed::new(), limit);
        region.each_under(prefix, &|read: Read| self.store.read(&read).map(Arc::new), |_, run, positions| {
            for position in set_bits(positions.into()).take(left.min(u32::BITS.into()) as usize) {
                *doomed.entry(run.offset).or_default() |= 1 << position;
                left -= 1;
            }
            if left == 0 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        })?;
        Ok(doomed)
    }

    fn rewrite_without(&mut self, region: &Arc<Region>, doomed: &Doomed) -> io::Result<()> {
        let Some(summary) = region.summary() else { return Ok(()) };
        let mut entries = Vec::new();
        region.each_under(Name::ROOT, &|read: Read| self.store.read(&read).map(Arc::new), |group_name, run, _| {
            let mut run = run.clone();
            run.live &= !doomed.get(&run.offset).unwrap_or(&0);
            if run.live != 0 {
                entries.push(Entry { group_name: group_name.to_buf(), run });
            }
            ControlFlow::Continue(())
        })?;
        let keys = self.read_keys(region.number, summary)?;
        let summary = self.write_index(region.number, summary.data_size, &keys, &entries, true)?;
        // On a full disk, making room for the file may have evicted this very region.
        if self.store.is_current(region) {
            self.add_sealed(Region::sealed(region.number, region.id, region.revision.wrapping_add(1), summary));
        } else {
            self.remove_files(region.number);
        }
        Ok(())
    }
}
