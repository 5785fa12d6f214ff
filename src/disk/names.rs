//! How names are grouped on disk, and the keys under which the index knows them.

use std::cmp::Ordering;

use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::wire::{Component, Name, NameBuf, tlv};

/// This many consecutive segments share a key and are read together. A set of them is a `u32`.
pub const GROUP_SEGMENTS: u64 = 32;

/// A name as an object and a segment. Any name that does not end in a segment is a group of its own.
#[derive(Clone, Copy)]
pub struct Place<'a> {
    pub object: Name<'a>,
    pub segment: Option<u64>,
}

impl<'a> Place<'a> {
    pub fn of(name: Name<'a>) -> Self {
        let (object, segment) = name.split_segment();
        // A number that is encoded at more than its least length could not be put back into the same name.
        let suffix_size = name.as_bytes().len() - object.as_bytes().len();
        match segment.filter(|number| suffix_size == 2 + tlv::nni_size(*number)) {
            Some(_) => Self { object, segment },
            None => Self { object: name, segment: None },
        }
    }

    pub fn group(self) -> u64 {
        self.segment.unwrap_or(0) / GROUP_SEGMENTS
    }

    /// Its position in its group.
    pub fn position(self) -> u32 {
        (self.segment.unwrap_or(0) % GROUP_SEGMENTS) as u32
    }

    /// The name at this position of the same group.
    pub fn name_at(self, position: u32) -> NameBuf {
        let name = self.object.to_buf();
        match self.segment {
            Some(_) => name.with_number(Component::SEGMENT, self.group() * GROUP_SEGMENTS + u64::from(position)),
            None => name,
        }
    }

    /// A group goes by its first name, whether or not that packet is held.
    pub fn group_name(self) -> NameBuf {
        self.name_at(0)
    }

    pub fn is_in_group_of(self, other: Place<'_>) -> bool {
        self.group() == other.group()
            && self.segment.is_some() == other.segment.is_some()
            && self.object == other.object
    }
}

/// A folder's secret. It seeds every key and checksum, so that a peer can neither aim at one nor forge one.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Secret(pub u64);

impl Secret {
    /// The key of a region that has longer names under this one.
    pub fn prefix_key(self, prefix: Name<'_>) -> u64 {
        xxh3_64_with_seed(prefix.as_bytes(), self.0)
    }

    /// The key of a region that has packets of this group.
    pub fn group_key(self, object: Name<'_>, group: u64) -> u64 {
        self.mix(self.prefix_key(object), group)
    }

    pub fn mix(self, first: u64, second: u64) -> u64 {
        xxh3_64_with_seed([first.to_le_bytes(), second.to_le_bytes()].as_flattened(), self.0)
    }
}

/// Canonical order, except that later versions come first. A disk keeps old versions for long, and they must not hide
/// the latest.
pub fn preference(a: Name<'_>, b: Name<'_>) -> Ordering {
    match a.components().zip(b.components()).find(|(a, b)| a != b) {
        Some((left, right)) if left.kind() == Component::VERSION && right.kind() == Component::VERSION => b.cmp(&a),
        _ => a.cmp(&b),
    }
}

/// What `name` has before its first version beyond `prefix`. Only names under that can be later versions of it.
pub fn before_version<'a>(name: Name<'a>, prefix: Name<'_>) -> Option<Name<'a>> {
    let mut pairs = name.prefixes().zip(name.components()).skip(prefix.len());
    pairs.find(|(_, next)| next.kind() == Component::VERSION).map(|(before, _)| before)
}
