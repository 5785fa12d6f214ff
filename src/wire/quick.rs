//! Straight-line reading of packets of the usual shape: known fields in order, one-byte types, and a name of under
//! 253 bytes without a digest. It gives `None` for anything else, valid or not, and the full parser then decides.

use std::ops::Range;

use super::{Name, tlv, types};

/// Reads elements one after another. An element that runs past the end shows when the next is read, or at the end.
pub struct Reader<'a> {
    bytes: &'a [u8],
    at: usize,
}

impl<'a> Reader<'a> {
    /// Starts in the value of the one element of this type that fills `bytes`.
    #[inline(always)]
    pub fn inside(bytes: &'a [u8], kind: u32) -> Option<Self> {
        let mut reader = Self { bytes, at: 0 };
        let value = reader.element(kind)?;
        reader.at = value.start;
        (value.end == bytes.len()).then_some(reader)
    }

    #[inline(always)]
    pub fn position(&self) -> usize {
        self.at
    }

    #[inline(always)]
    pub fn is_at_end(&self) -> bool {
        self.at == self.bytes.len()
    }

    /// The next `N` bytes.
    #[inline(always)]
    fn peek<const N: usize>(&self) -> Option<&'a [u8; N]> {
        // The cast tells the compiler that the sum cannot overflow. No element is long enough to be changed by it.
        let at = self.at as u32 as usize;
        self.bytes.get(at..at + N)?.first_chunk()
    }

    /// Passes the next element if it has this type, and returns where its value is. Lengths take one byte or three.
    #[inline(always)]
    pub fn element(&mut self, kind: u32) -> Option<Range<usize>> {
        let &[found, first] = self.peek()?;
        if u32::from(found) != kind {
            return None;
        }
        let (start, length) = match first {
            ..0xFD => (self.at + 2, usize::from(first)),
            0xFD => {
                let &[_, _, high, low] = self.peek()?;
                (self.at + 4, u16::from_be_bytes([high, low]).into())
            }
            _ => return None,
        };
        self.at = start + length;
        Some(start..self.at)
    }

    /// Passes the next element if it starts with this type and length and has `N` bytes of value, and returns those.
    #[inline(always)]
    pub fn fixed<const HEADER: usize, const N: usize>(&mut self, header: [u8; HEADER]) -> Option<&'a [u8; N]> {
        let at = self.at as u32 as usize;
        let (found, value) = self.bytes.get(at..at + HEADER + N)?.split_first_chunk()?;
        if *found != header {
            return None;
        }
        self.at = at + HEADER + N;
        value.first_chunk()
    }

    /// Passes the next element if it has this encoded type and a one-byte length.
    #[inline(always)]
    pub fn skip_short(&mut self, kind: [u8; 3]) {
        if let Some(&[a, b, c, length @ ..0xFD]) = self.peek()
            && [a, b, c] == kind
        {
            self.at += 4 + usize::from(length);
        }
    }

    /// Passes the next element if it has this type and no value.
    #[inline(always)]
    pub fn flag(&mut self, kind: u32) -> bool {
        self.fixed::<2, 0>([kind as u8, 0]).is_some()
    }

    /// Reads an integer of this type, or gives `absent` if the next element is something else.
    #[inline(always)]
    pub fn integer(&mut self, kind: u32, absent: u64) -> Option<u64> {
        // Lifetimes and freshness periods mostly take two bytes.
        if let Some(value) = self.fixed([kind as u8, 2]) {
            return Some(u16::from_be_bytes(*value).into());
        }
        let Some(value) = self.element(kind) else { return Some(absent) };
        tlv::nni(self.bytes.get(value)?).ok()
    }

    #[inline(always)]
    pub fn name(&mut self) -> Option<Name<'a>> {
        let &[kind, length @ 1..0xFD] = self.peek()? else { return None };
        if u32::from(kind) != types::NAME {
            return None;
        }
        let start = self.at as u32 as usize + 2;
        self.at = start + usize::from(length);
        let name = self.bytes.get(start..self.at)?;
        // A component with a long length would run past the end of so short a name.
        let mut components = name;
        while let [3..0xFD, length, rest @ ..] = components {
            components = rest.get(usize::from(*length)..)?;
        }
        components.is_empty().then_some(Name::trusted(name))
    }
}

/// Writes a one-byte type and a length under 65,536 at the start of `room`, and returns their size. It needs 4 bytes.
#[inline(always)]
pub fn put_header(room: &mut [u8], kind: u32, length: usize) -> usize {
    let (length, size) = if length < 0xFD { (length << 16, 2) } else { (0xFD << 16 | length, 4) };
    room[..4].copy_from_slice(&(kind << 24 | length as u32).to_be_bytes());
    size
}
