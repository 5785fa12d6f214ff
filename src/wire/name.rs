//! Names and their components.

use std::borrow::Borrow;

use super::{WireError, tlv, types};
use crate::sys::memory::same_bytes;

/// One component of a name.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Component<'a> {
    kind: u16,
    value: &'a [u8],
}

impl<'a> Component<'a> {
    /// The SHA-256 of a whole Data packet.
    pub const IMPLICIT_DIGEST: u16 = 1;
    /// The SHA-256 of an Interest's parameters.
    pub const PARAMETERS_DIGEST: u16 = 2;
    /// Any bytes.
    pub const GENERIC: u16 = 8;
    /// A well-known word.
    pub const KEYWORD: u16 = 32;
    /// A segment number.
    pub const SEGMENT: u16 = 50;
    /// A byte offset.
    pub const BYTE_OFFSET: u16 = 52;
    /// A version, usually Unix milliseconds.
    pub const VERSION: u16 = 54;
    /// Unix microseconds.
    pub const TIMESTAMP: u16 = 56;
    /// A sequence number.
    pub const SEQUENCE: u16 = 58;

    /// A component of type `kind`. Type 0, and a digest that is not 32 bytes long, are errors.
    #[inline]
    pub fn new(kind: u16, value: &'a [u8]) -> Result<Self, WireError> {
        if kind <= Self::PARAMETERS_DIGEST && (kind == 0 || value.len() != 32) {
            return Err(WireError::BadValue(kind.into()));
        }
        Ok(Self { kind, value })
    }

    /// A generic component.
    pub fn generic(value: &'a (impl AsRef<[u8]> + ?Sized)) -> Self {
        Self { kind: Self::GENERIC, value: value.as_ref() }
    }

    #[inline]
    pub(super) fn from_element(element: tlv::Element<'a>) -> Result<Self, WireError> {
        let kind = u16::try_from(element.kind).map_err(|_| WireError::BadType)?;
        Self::new(kind, element.value)
    }

    /// The type number.
    pub fn kind(self) -> u16 {
        self.kind
    }

    /// The bytes of the value.
    pub fn value(self) -> &'a [u8] {
        self.value
    }

    /// The number held, if this is a well-formed numeric component of type `kind`.
    pub fn number(self, kind: u16) -> Option<u64> {
        tlv::nni(self.value).ok().filter(|_| self.kind == kind)
    }
}

/// A borrowed name: the checked value of a Name element. Names sort in canonical order.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Name<'a>(&'a [u8]);

/// What one pass over a name finds, so that the forwarder need not walk it again.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Shape {
    /// Where the last component starts.
    pub last_at: u32,
    /// The last component's type; 0 for the empty name.
    pub last_kind: u16,
    pub parameters_digests: u8,
}

impl<'a> Name<'a> {
    /// The empty name, `/`.
    pub const ROOT: Name<'static> = Name(&[]);

    /// Checks the value of a Name element.
    pub fn parse(value: &'a [u8]) -> Result<Self, WireError> {
        Ok(Self::parse_shape(value)?.0)
    }

    #[inline(always)]
    pub(crate) fn parse_shape(value: &'a [u8]) -> Result<(Self, Shape), WireError> {
        let mut shape = Shape::default();
        let mut rest = value;
        while !rest.is_empty() {
            shape.last_at = (value.len() - rest.len()) as u32;
            let (element, after) = tlv::split(rest)?;
            shape.last_kind = Component::from_element(element)?.kind;
            if shape.last_kind == Component::PARAMETERS_DIGEST {
                shape.parameters_digests = shape.parameters_digests.saturating_add(1);
            }
            rest = after;
        }
        Ok((Self(value), shape))
    }

    /// Wraps bytes that came from a checked name.
    #[inline]
    pub(crate) const fn trusted(value: &'a [u8]) -> Self {
        Self(value)
    }

    /// The encoded components, without the Name's own type and length.
    #[inline]
    pub fn as_bytes(self) -> &'a [u8] {
        self.0
    }

    /// The components, first to last.
    #[inline]
    pub fn components(self) -> Components<'a> {
        Components(self.0)
    }

    /// The number of components.
    pub fn len(self) -> usize {
        self.components().count()
    }

    /// Whether this is `/`.
    pub fn is_empty(self) -> bool {
        self.0.is_empty()
    }

    /// The component at `index`.
    pub fn get(self, index: usize) -> Option<Component<'a>> {
        self.components().nth(index)
    }

    /// The last component.
    pub fn last(self) -> Option<Component<'a>> {
        self.components().last()
    }

    /// Every prefix, from `/` to the name itself.
    #[inline]
    pub fn prefixes(self) -> impl Iterator<Item = Name<'a>> {
        let mut next_end = Some(0);
        std::iter::from_fn(move || {
            let (prefix, rest) = self.0.split_at_checked(next_end?)?;
            next_end = tlv::element_size(rest).map(|size| prefix.len() + size);
            Some(Name(prefix))
        })
    }

    /// The first `count` components, or all if there are fewer.
    #[inline]
    pub fn prefix(self, count: usize) -> Self {
        self.prefixes().nth(count).unwrap_or(self)
    }

    /// The name less its last component.
    pub fn parent(self) -> Option<Self> {
        self.prefixes().take_while(|prefix| prefix.0.len() < self.0.len()).last()
    }

    /// Whether `prefix` is this name or a prefix of it.
    #[inline]
    pub fn starts_with(self, prefix: Name<'_>) -> bool {
        self.0.get(..prefix.0.len()).is_some_and(|start| same_bytes(start, prefix.0))
    }

    /// The components after `prefix`.
    pub fn strip_prefix(self, prefix: Name<'_>) -> Option<Self> {
        self.0.strip_prefix(prefix.0).map(Name)
    }

    /// The object that this name is a chunk of, and the chunk's number.
    /// A name that does not end in a segment is an object of one chunk.
    pub fn split_segment(self) -> (Self, Option<u64>) {
        let object = self.parent().unwrap_or(self);
        let last = Components(&self.0[object.0.len()..]).next();
        match last.and_then(|last| last.number(Component::SEGMENT)) {
            Some(segment) => (object, Some(segment)),
            None => (self, None),
        }
    }

    /// An owned copy.
    pub fn to_buf(self) -> NameBuf {
        NameBuf(self.0.to_vec())
    }

    /// Appends the whole Name element.
    pub fn encode(self, out: &mut Vec<u8>) {
        tlv::put(out, types::NAME, self.0);
    }
}

/// The components of a [`Name`].
#[derive(Clone)]
pub struct Components<'a>(&'a [u8]);

impl<'a> Iterator for Components<'a> {
    type Item = Component<'a>;

    #[inline(always)]
    fn next(&mut self) -> Option<Component<'a>> {
        if self.0.is_empty() {
            return None;
        }
        let (element, rest) = tlv::split(self.0).ok()?;
        self.0 = rest;
        Some(Component { kind: element.kind as u16, value: element.value })
    }
}

/// An owned name. Parse one from its URI with [`str::parse`].
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NameBuf(Vec<u8>);

impl NameBuf {
    /// The empty name, `/`.
    pub fn new() -> Self {
        Self::default()
    }

    /// Borrows the name.
    #[inline]
    pub fn as_name(&self) -> Name<'_> {
        Name(&self.0)
    }

    /// Appends a component.
    pub fn push(&mut self, component: Component<'_>) {
        tlv::put(&mut self.0, component.kind.into(), component.value);
    }

    /// Appends a numeric component, such as a [`Component::SEGMENT`].
    ///
    /// # Panics
    /// If `kind` is 0 or a digest type, which cannot hold a number.
    pub fn push_number(&mut self, kind: u16, number: u64) {
        assert!(kind > Component::PARAMETERS_DIGEST, "type {kind} cannot hold a number");
        tlv::put_nni(&mut self.0, kind.into(), number);
    }

    /// The name with `component` appended.
    #[must_use]
    pub fn with(mut self, component: Component<'_>) -> Self {
        self.push(component);
        self
    }

    /// Appends all the components of `suffix`.
    pub(crate) fn with_suffix(self, suffix: Name<'_>) -> Self {
        suffix.components().fold(self, Self::with)
    }

    /// The name with a number appended, as by [`push_number`](Self::push_number).
    #[must_use]
    pub fn with_number(mut self, kind: u16, number: u64) -> Self {
        self.push_number(kind, number);
        self
    }

    /// Becomes a copy of `name`, reusing the allocation.
    pub fn assign(&mut self, name: Name<'_>) {
        self.0.clear();
        self.0.extend_from_slice(name.0);
    }
}

/// Lets a map keyed by `NameBuf` be searched with [`Name::as_bytes`].
impl Borrow<[u8]> for NameBuf {
    fn borrow(&self) -> &[u8] {
        &self.0
    }
}
