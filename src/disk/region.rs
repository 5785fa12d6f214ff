//! A region: one data file of records, and the directory of their names.

use std::collections::BTreeMap;
use std::ops::{Bound, ControlFlow};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use parking_lot::RwLock;
use smallvec::SmallVec;

use super::format::{Run, Summary};
use super::index::RegionId;
use super::names::Place;
use super::piece::{Part, Piece, Read};
use crate::wire::{Name, NameBuf};

pub enum Directory {
    /// By the group's name, while records are still being added.
    Open(RwLock<BTreeMap<NameBuf, SmallVec<[Run; 1]>>>),
    /// In the index file.
    Sealed(Summary),
}

/// Sealing a region, or erasing from it, makes a new value with the same number and id.
pub struct Region {
    /// It names the files, and rises with time.
    pub number: u64,
    pub id: RegionId,
    /// How often its index file has been replaced since the start.
    pub revision: u32,
    fresh_until_ms: AtomicU64,
    pub directory: Directory,
}

/// Which of a directory's entries to visit.
#[derive(Clone, Copy)]
enum Span<'a> {
    Named(Name<'a>),
    Under(Name<'a>),
}

impl Region {
    pub fn open(number: u64, id: RegionId) -> Arc<Self> {
        let directory = Directory::Open(RwLock::default());
        Arc::new(Self { number, id, revision: 0, fresh_until_ms: 0.into(), directory })
    }

    pub fn sealed(number: u64, id: RegionId, revision: u32, summary: Summary) -> Arc<Self> {
        let fresh_until_ms = summary.fresh_until_ms.into();
        Arc::new(Self { number, id, revision, fresh_until_ms, directory: Directory::Sealed(summary) })
    }

    pub fn summary(&self) -> Option<&Summary> {
        match &self.directory {
            Directory::Open(_) => None,
            Directory::Sealed(summary) => Some(summary),
        }
    }

    /// When the last of its packets turns stale.
    pub fn fresh_until_ms(&self) -> u64 {
        self.fresh_until_ms.load(Relaxed)
    }

    /// Enters a run in an open directory, where it supersedes earlier packets of the same names. Returns how many
    /// names are new.
    pub fn add(&self, group_name: NameBuf, run: Run) -> u32 {
        let Directory::Open(entries) = &self.directory else { return 0 };
        self.fresh_until_ms.fetch_max(run.fresh_until_ms, Relaxed);
        let mut entries = entries.write();
        let runs = entries.entry(group_name).or_default();
        let mut new = run.live;
        runs.retain(|earlier| {
            new &= !earlier.live;
            earlier.live &= !run.live;
            earlier.live != 0
        });
        runs.push(run);
        new.count_ones()
    }

    /// The run that has this packet. `get` gives the pieces of the index file.
    pub fn run_of<E>(
        self: &Arc<Self>,
        group_name: Name<'_>,
        position: u32,
        get: &impl Fn(Read) -> Result<Arc<Piece>, E>,
    ) -> Result<Option<Run>, E> {
        let mut found = None;
        self.scan(Span::Named(group_name), get, &mut |_, run| {
            if run.live & 1 << position == 0 {
                return ControlFlow::Continue(());
            }
            found = Some(run.clone());
            ControlFlow::Break(())
        })?;
        Ok(found)
    }

    /// Visits each run that has packets under `prefix`, in order, with its group's name and the positions of those.
    pub fn each_under<E>(
        self: &Arc<Self>,
        prefix: Name<'_>,
        get: &impl Fn(Read) -> Result<Arc<Piece>, E>,
        mut visit: impl FnMut(Name<'_>, &Run, u32) -> ControlFlow<()>,
    ) -> Result<(), E> {
        // A prefix that ends in a segment names one packet of a group whose name need not start with it.
        let place = Place::of(prefix);
        if place.segment.is_some() {
            let group_name = place.group_name();
            if let Some(run) = self.run_of(group_name.as_name(), place.position(), get)?
                && visit(group_name.as_name(), &run, 1 << place.position()).is_break()
            {
                return Ok(());
            }
        }
        self.scan(Span::Under(prefix), get, &mut |name, run| match place.segment {
            Some(_) if name == prefix => ControlFlow::Continue(()),
            _ => visit(name, run, run.live),
        })
    }

    /// A piece that cannot be read counts as empty.
    fn scan<E>(
        self: &Arc<Self>,
        span: Span<'_>,
        get: &impl Fn(Read) -> Result<Arc<Piece>, E>,
        visit: &mut dyn FnMut(Name<'_>, &Run) -> ControlFlow<()>,
    ) -> Result<(), E> {
        let (Span::Named(start) | Span::Under(start)) = span;
        let covers = |name: Name<'_>| match span {
            Span::Named(wanted) => name == wanted,
            Span::Under(prefix) => name.starts_with(prefix),
        };
        let summary = match &self.directory {
            Directory::Sealed(summary) => summary,
            Directory::Open(entries) => {
                let entries = entries.read();
                let from_start = entries.range::<[u8], _>((Bound::Included(start.as_bytes()), Bound::Unbounded));
                let mut covered = from_start.take_while(|(name, _)| covers(name.as_name()));
                let _ = covered.try_for_each(|(name, runs)| runs.iter().try_for_each(|run| visit(name.as_name(), run)));
                return Ok(());
            }
        };
        let read = |part| get(Read { region: self.clone(), part });
        let table = read(Part::PageTable { offset: summary.page_table_offset, size: summary.page_table_size })?;
        let Piece::PageTable(pointers) = &*table else { return Ok(()) };
        let first = pointers.partition_point(|pointer| pointer.first_name.as_name() <= start).saturating_sub(1);
        for pointer in &pointers[first..] {
            if pointer.first_name.as_name() > start && !covers(pointer.first_name.as_name()) {
                break;
            }
            let page = read(Part::Page { offset: pointer.offset, size: pointer.size.into() })?;
            let Piece::Page(entries) = &*page else { continue };
            for entry in &entries[entries.partition_point(|entry| entry.group_name.as_name() < start)..] {
                if !covers(entry.group_name.as_name()) || visit(entry.group_name.as_name(), &entry.run).is_break() {
                    return Ok(());
                }
            }
        }
        Ok(())
    }
}
