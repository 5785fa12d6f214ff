//! Running one shard's packets in order, while the memory of those further on is already being loaded.
//!
//! A processor drops prefetches when too many are under way, so they are issued a few for each packet that runs, and
//! not all at the start. Each step reads only what an earlier step has asked for.

use super::burst::STAGE;
use super::express::{Body, Staged};
use super::shared::Shard;

/// Packets between one step and the next: about the time of a miss to memory.
const STEP: usize = 3;

/// Calls `run` for each of `count` packets, which `member` gives by position.
#[inline(always)]
pub fn run_each<'s, 'f: 's>(
    shard: &mut Shard,
    count: usize,
    member: impl Fn(usize) -> &'s Staged<'f>,
    mut run: impl FnMut(&mut Shard, usize),
) {
    let may_be_data = |position: usize| !matches!(member(position).body, Body::Interest(..));
    let (mut slots, data) = ([0; STAGE], (0..count).filter(|position| may_be_data(*position)).count());
    let victims = if data == 0 { &[] } else { shard.cache.likely_victims(&mut slots[..data]) };
    let (mut far_victims, mut near_victims) = (victims.iter(), victims.iter());
    let mut entries = [None; STEP + 1];
    for lead in 0..count + 3 * STEP {
        let behind = |steps: usize| Some(lead.wrapping_sub(steps * STEP)).filter(|position| *position < count);
        if let Some(position) = behind(0) {
            shard.pit.prefetch(member(position).hash);
            shard.cache.prefetch(member(position).hash);
            if may_be_data(position)
                && let Some(slot) = far_victims.next()
            {
                shard.cache.store.prefetch_entry(*slot);
            }
        }
        if let Some(position) = behind(1) {
            entries[position % (STEP + 1)] = if may_be_data(position) {
                near_victims.next().into_iter().for_each(|slot| shard.cache.prefetch_victim(*slot));
                shard.pit.prefetch_entry(member(position).hash)
            } else {
                shard.pit.prefetch_free((2 * STEP).min(position))
            };
        }
        if let Some(slot) = behind(2).and_then(|position| entries[position % (STEP + 1)]) {
            shard.pit.prefetch_parts(slot);
        }
        if let Some(position) = behind(3) {
            run(shard, position);
        }
    }
}
