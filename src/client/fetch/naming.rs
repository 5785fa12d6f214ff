//! The three ways in which NDN software has written versions and segment numbers.

use crate::wire::{Component, Name, NameBuf, tlv};

const SEGMENT_MARKER: u8 = 0x00;
const VERSION_MARKER: u8 = 0xFD;
const SEGMENT_OF_2019: u16 = 33;
const VERSION_OF_2019: u16 = 35;

/// A revision of the NDN naming conventions.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Naming {
    /// Generic components whose first byte says what the number is.
    Markers,
    /// Typed components, with the types of 2019.
    Typed2019,
    /// Today's `v=` and `seg=`.
    #[default]
    Typed,
}

const ALL: [Naming; 3] = [Naming::Typed, Naming::Typed2019, Naming::Markers];

fn marked_number(component: Component<'_>, marker: u8) -> Option<u64> {
    let number = component.value().strip_prefix(&[marker])?;
    tlv::nni(number).ok().filter(|_| component.kind() == Component::GENERIC)
}

impl Naming {
    /// The convention in which this component is a version.
    pub fn of_version(component: Component<'_>) -> Option<Self> {
        ALL.into_iter().find(|naming| naming.version(component).is_some())
    }

    /// The convention in which this component is a segment number, and that number.
    pub fn of_segment(component: Component<'_>) -> Option<(Self, u64)> {
        ALL.into_iter().find_map(|naming| Some((naming, naming.segment(component)?)))
    }

    fn version(self, component: Component<'_>) -> Option<u64> {
        match self {
            Self::Markers => marked_number(component, VERSION_MARKER),
            Self::Typed2019 => component.number(VERSION_OF_2019),
            Self::Typed => component.number(Component::VERSION),
        }
    }

    pub fn segment(self, component: Component<'_>) -> Option<u64> {
        match self {
            Self::Markers => marked_number(component, SEGMENT_MARKER),
            Self::Typed2019 => component.number(SEGMENT_OF_2019),
            Self::Typed => component.number(Component::SEGMENT),
        }
    }

    pub fn segment_name(self, object: Name<'_>, number: u64) -> NameBuf {
        match self {
            Self::Markers => {
                let value = [&[SEGMENT_MARKER], &number.to_be_bytes()[8 - tlv::nni_size(number)..]].concat();
                object.to_buf().with(Component::generic(&value))
            }
            Self::Typed2019 => object.to_buf().with_number(SEGMENT_OF_2019, number),
            Self::Typed => object.to_buf().with_number(Component::SEGMENT, number),
        }
    }

    /// The number in `name`, if it is that of a segment of `object`.
    pub fn segment_of(self, object: Name<'_>, name: Name<'_>) -> Option<u64> {
        let mut rest = name.strip_prefix(object)?.components();
        let number = self.segment(rest.next()?)?;
        rest.next().is_none().then_some(number)
    }
}
