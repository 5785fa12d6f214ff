//! Getting past a neighbour that answers with false Data, by choosing the router's next hop for it.
//!
//! That takes a router on this host which lets the client read its FIB and turn on local fields.

use super::segment::QUICK_RETRIES;
use crate::wire::control::{FibEntry, Record};
use crate::wire::{Component, Data, InterestBuilder, Name};

const FIB_LIST: Name<'static> = Name::trusted(b"\x08\x09localhost\x08\x03nfd\x08\x03fib\x08\x04list");
const MAX_FIB_BYTES: usize = 8 << 20;
const MAX_NEXT_HOPS: usize = 8;

#[derive(Default)]
pub(super) struct Detours {
    has_asked: bool,
    next_segment: u64,
    dataset: Vec<u8>,
    fib: Vec<FibEntry>,
}

impl Detours {
    /// The first Interest for the FIB, unless that has been asked for.
    pub fn start(&mut self) -> Option<InterestBuilder<'static>> {
        let is_first = !std::mem::replace(&mut self.has_asked, true);
        is_first.then(|| InterestBuilder::new(FIB_LIST).can_be_prefix(true).must_be_fresh(true))
    }

    pub fn wants(&self, data: &Data<'_>) -> bool {
        self.has_asked && data.name().starts_with(FIB_LIST) && data.name().split_segment().1 == Some(self.next_segment)
    }

    /// Takes a segment that it wants, and gives the Interest for the next.
    pub fn handle(&mut self, data: &Data<'_>, nonce: u32) -> Option<Vec<u8>> {
        self.dataset.extend_from_slice(data.content());
        self.next_segment += 1;
        if data.final_block_id() == data.name().last() || self.dataset.len() > MAX_FIB_BYTES {
            self.fib = FibEntry::parse_all(&std::mem::take(&mut self.dataset)).unwrap_or_default();
            return None;
        }
        let next = data.name().parent()?.to_buf().with_number(Component::SEGMENT, self.next_segment);
        Some(InterestBuilder::new(next.as_name()).nonce(nonce).to_vec())
    }

    /// The faces to try, if there is a choice. The cheapest, which has most likely failed, comes last.
    pub fn next_hops(&self, name: Name<'_>) -> Vec<u64> {
        let matching = self.fib.iter().filter(|entry| name.starts_with(entry.prefix.as_name()));
        let longest = matching.max_by_key(|entry| entry.prefix.as_name().len());
        let Some(entry) = longest.filter(|entry| entry.next_hops.len() > 1) else { return Vec::new() };
        let mut hops: Vec<_> = entry.next_hops.iter().collect();
        hops.sort_by_key(|hop| hop.cost);
        hops.truncate(MAX_NEXT_HOPS);
        hops.rotate_left(1);
        hops.into_iter().map(|hop| hop.face_id).collect()
    }

    /// The face for a packet's `retry`, counted from 1. The first ones leave the choice to the router.
    pub fn choose(&self, name: Name<'_>, retry: u32) -> Option<u64> {
        let turn = retry.checked_sub(1)? as usize;
        let hops = self.next_hops(name);
        let turn = turn % (QUICK_RETRIES as usize + hops.len());
        hops.get(turn.checked_sub(QUICK_RETRIES as usize)?).copied()
    }
}
