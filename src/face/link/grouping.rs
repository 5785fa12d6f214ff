//! Orders a burst for GSO, which takes a run of datagrams as one message only if they have one size. The last of a run
//! may be shorter.
//!
//! Frames are sorted by size, but two that carry the same name never change places: a Nack must not overtake the Data
//! before it, nor one version of a packet another.

use std::ops::Range;

use xxhash_rust::xxh3::xxh3_64;

use crate::wire::{tlv, types};

/// A burst whose frames change size less often than this has few runs already, and is left as it is.
const MIN_SIZE_CHANGES: usize = 8;
/// Few bursts repeat a name at another size. In one that does so this often, the remaining frames keep their order.
const MAX_PASSES: usize = 4;

/// One worker's scratch space.
#[derive(Default)]
pub(in crate::face) struct SizeGrouper {
    /// An open-addressed table of the names seen so far. An entry is the top of a name's hash and its frame's size.
    names: Vec<u64>,
    /// For each frame, its size, inverted, above its position. Sorting these is quicker than sorting ranges.
    keys: Vec<u64>,
    sorted: Vec<Range<usize>>,
}

impl SizeGrouper {
    /// Reorders `frames`, which are ranges of `bytes`.
    pub fn group(&mut self, bytes: &[u8], frames: &mut [Range<usize>]) {
        if frames.len() <= MIN_SIZE_CHANGES {
            return;
        }
        let size_changes = frames.windows(2).filter(|pair| pair[0].len() != pair[1].len()).count();
        if size_changes < MIN_SIZE_CHANGES {
            return;
        }
        // Each pass ends before a frame whose name it has already seen at another size.
        let mut rest = frames;
        for _ in 0..MAX_PASSES {
            let free_to_move = self.count_free_to_move(bytes, rest);
            let (head, tail) = rest.split_at_mut(free_to_move);
            self.sort(head);
            rest = tail;
            if rest.is_empty() {
                return;
            }
        }
    }

    /// How many frames at the start a stable sort by size can take without reordering any name.
    fn count_free_to_move(&mut self, bytes: &[u8], frames: &[Range<usize>]) -> usize {
        const SIZE_MASK: u64 = 0xFFFF;
        self.names.clear();
        self.names.resize((4 * frames.len()).next_power_of_two(), 0);
        let mask = self.names.len() - 1;
        for (position, frame) in frames.iter().enumerate() {
            let hash = xxh3_64(name_of(&bytes[frame.clone()]).unwrap_or_default());
            let entry = hash & !SIZE_MASK | frame.len() as u64 & SIZE_MASK;
            let mut slot = hash as usize & mask;
            // The hash has no key, so a peer could aim names at one slot. A long probe therefore ends the pass too.
            for probes in 0.. {
                let found = self.names[slot];
                if found == 0 || found == entry {
                    self.names[slot] = entry;
                    break;
                }
                if found & !SIZE_MASK == hash & !SIZE_MASK || probes == 16 {
                    return position;
                }
                slot = (slot + 1) & mask;
            }
        }
        frames.len()
    }

    /// The longest first, and those of one size in their order.
    fn sort(&mut self, frames: &mut [Range<usize>]) {
        self.keys.clear();
        self.keys.extend(frames.iter().zip(0..).map(|(frame, position)| !(frame.len() as u64) << 32 | position));
        self.keys.sort_unstable();
        self.sorted.clear();
        self.sorted.extend(self.keys.iter().map(|key| frames[*key as u32 as usize].clone()));
        frames.clone_from_slice(&self.sorted);
    }
}

/// The name of the packet in a frame, less an implicit digest, which its Data does not have.
#[inline]
fn name_of(frame: &[u8]) -> Option<&[u8]> {
    const DIGEST_HEADER: [u8; 2] = [1, 32];
    let (kind, _, mut value) = tlv::split_header(frame).ok()?;
    if kind == types::LP_PACKET {
        let packet = tlv::find(value, types::FRAGMENT)?.value;
        (_, _, value) = tlv::split_header(packet).ok()?;
    }
    let name = tlv::split(value).ok()?.0.value;
    match name.split_last_chunk::<34>() {
        Some((rest, last)) if last.starts_with(&DIGEST_HEADER) => Some(rest),
        _ => Some(name),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::wire::{DataBuilder, Headers, NameBuf};

    /// The positions of Data packets, each given by its name, size and whether it has a PIT token, after grouping.
    fn grouped(packets: &[(u16, usize, bool)]) -> Vec<usize> {
        let mut bytes = Vec::new();
        let mut frames = Vec::new();
        for &(number, size, has_token) in packets {
            let name: NameBuf = format!("/a/{number:05}").parse().unwrap();
            let start = bytes.len();
            let pit_token: &[u8] = if has_token { &[1, 2, 3] } else { &[] };
            let data = DataBuilder::new(name.as_name(), &vec![0; size]).to_vec();
            Headers { pit_token, ..Headers::NONE }.encode(&data, &mut bytes);
            frames.push(start..bytes.len());
        }
        let before = frames.clone();
        SizeGrouper::default().group(&bytes, &mut frames);
        frames.iter().map(|frame| before.iter().position(|old| old == frame).unwrap()).collect()
    }

    #[test]
    fn distinct_names_come_out_in_one_run_for_each_size() {
        let packets: Vec<_> = (0..90).map(|number| (number, 100 + usize::from(number % 3), false)).collect();
        let expected: Vec<_> = [2, 1, 0].into_iter().flat_map(|first| (first..90).step_by(3)).collect();
        assert_eq!(grouped(&packets), expected);
    }

    proptest! {
        #[test]
        fn no_frame_is_lost_and_none_overtakes_one_of_its_name(
            packets in prop::collection::vec((0..200u16, 0..4usize, any::<bool>()), 0..100),
        ) {
            let mut order = grouped(&packets);
            order.sort_by_key(|position| packets[*position].0);
            let mut expected: Vec<_> = (0..packets.len()).collect();
            expected.sort_by_key(|position| packets[*position].0);
            prop_assert_eq!(order, expected);
        }
    }
}
