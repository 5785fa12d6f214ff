//! Type-length-value elements and non-negative integers (NNIs).

use super::WireError;

/// One element, borrowed.
#[derive(Clone, Copy, Debug)]
pub struct Element<'a> {
    pub kind: u32,
    pub value: &'a [u8],
    /// Type, length and value together.
    pub wire: &'a [u8],
}

impl Element<'_> {
    #[inline]
    pub fn nni(&self) -> Result<u64, WireError> {
        nni(self.value)
    }

    /// Passes over an element that has no place here, unless its type forbids that.
    #[inline]
    pub fn skip(&self) -> Result<(), WireError> {
        if self.kind <= 31 || self.kind % 2 == 1 {
            return Err(WireError::Unexpected(self.kind));
        }
        Ok(())
    }
}

#[inline(always)]
fn split_number(bytes: &[u8]) -> Result<(u64, &[u8]), WireError> {
    match bytes {
        [first @ 0..=0xFC, rest @ ..] => Ok((u64::from(*first), rest)),
        [0xFD, high, low, rest @ ..] => Ok((u64::from(u16::from_be_bytes([*high, *low])), rest)),
        _ => split_long_number(bytes),
    }
}

#[cold]
fn split_long_number(bytes: &[u8]) -> Result<(u64, &[u8]), WireError> {
    let (width, rest) = match bytes {
        [0xFE, rest @ ..] => (4, rest),
        [0xFF, rest @ ..] => (8, rest),
        _ => return Err(WireError::Truncated),
    };
    let (number, rest) = rest.split_at_checked(width).ok_or(WireError::Truncated)?;
    Ok((nni(number)?, rest))
}

/// Reads a type and a length, and returns them with the bytes that follow.
#[inline(always)]
pub fn split_header(bytes: &[u8]) -> Result<(u32, u64, &[u8]), WireError> {
    if let [kind @ 1..=0xFC, length @ 0..=0xFC, rest @ ..] = bytes {
        return Ok((u32::from(*kind), u64::from(*length), rest));
    }
    let (kind, rest) = split_number(bytes)?;
    let kind = u32::try_from(kind).ok().filter(|kind| *kind != 0);
    let (length, rest) = split_number(rest)?;
    Ok((kind.ok_or(WireError::BadType)?, length, rest))
}

/// Reads the first element, and returns it with the bytes that follow.
#[inline(always)]
pub fn split(bytes: &[u8]) -> Result<(Element<'_>, &[u8]), WireError> {
    let (kind, length, rest) = split_header(bytes)?;
    let length = usize::try_from(length).map_err(|_| WireError::Truncated)?;
    let (value, rest) = rest.split_at_checked(length).ok_or(WireError::Truncated)?;
    let wire = &bytes[..bytes.len() - rest.len()];
    Ok((Element { kind, value, wire }, rest))
}

/// The size of the first element, which must be whole. `None` if there is none.
#[inline(always)]
pub fn element_size(bytes: &[u8]) -> Option<usize> {
    match *bytes {
        [] => None,
        [..0xFD, length @ ..0xFD, ..] => Some(2 + usize::from(length)),
        _ => {
            std::hint::cold_path();
            Some(split(bytes).ok()?.0.wire.len())
        }
    }
}

/// The value of the one element of type `kind` that fills `bytes`.
#[inline(always)]
pub fn whole(bytes: &[u8], kind: u32) -> Result<&[u8], WireError> {
    let (element, rest) = split(bytes)?;
    if element.kind != kind {
        return Err(WireError::Missing(kind));
    }
    if !rest.is_empty() {
        return Err(WireError::TrailingBytes);
    }
    Ok(element.value)
}

/// The elements that fill `bytes`. An error is the last item.
#[inline]
pub fn elements(mut bytes: &[u8]) -> impl Iterator<Item = Result<Element<'_>, WireError>> + Clone {
    std::iter::from_fn(move || {
        if bytes.is_empty() {
            return None;
        }
        let next = split(std::mem::take(&mut bytes));
        Some(next.map(|(element, rest)| {
            bytes = rest;
            element
        }))
    })
}

/// The first element of type `kind` among those in `bytes`.
pub fn find(bytes: &[u8], kind: u32) -> Option<Element<'_>> {
    elements(bytes).flatten().find(|element| element.kind == kind)
}

#[inline(always)]
pub fn nni(value: &[u8]) -> Result<u64, WireError> {
    match *value {
        [a] => Ok(a.into()),
        [a, b] => Ok(u16::from_be_bytes([a, b]).into()),
        [a, b, c, d] => Ok(u32::from_be_bytes([a, b, c, d]).into()),
        [a, b, c, d, e, f, g, h] => Ok(u64::from_be_bytes([a, b, c, d, e, f, g, h])),
        _ => Err(WireError::BadInteger),
    }
}

/// Where `part`, a slice of `whole`, starts in it.
#[inline]
pub fn offset(whole: &[u8], part: &[u8]) -> usize {
    part.as_ptr().addr() - whole.as_ptr().addr()
}

#[inline(always)]
fn put_number(out: &mut Vec<u8>, number: usize) {
    if number < 0xFD {
        out.push(number as u8);
    } else if let Ok(short) = u16::try_from(number) {
        let [high, low] = short.to_be_bytes();
        out.extend_from_slice(&[0xFD, high, low]);
    } else if let Ok(long) = u32::try_from(number) {
        out.push(0xFE);
        out.extend_from_slice(&long.to_be_bytes());
    } else {
        out.push(0xFF);
        out.extend_from_slice(&(number as u64).to_be_bytes());
    }
}

#[inline(always)]
const fn number_size(number: usize) -> usize {
    match number as u64 {
        0..=0xFC => 1,
        0xFD..=0xFFFF => 3,
        0x1_0000..=0xFFFF_FFFF => 5,
        _ => 9,
    }
}

/// The encoded size of an element with `length` bytes of value.
#[inline(always)]
pub const fn size(kind: u32, length: usize) -> usize {
    number_size(kind as usize) + number_size(length) + length
}

/// The length of the shortest NNI that holds `value`.
#[inline(always)]
pub const fn nni_size(value: u64) -> usize {
    match value {
        0..=0xFF => 1,
        0x100..=0xFFFF => 2,
        0x1_0000..=0xFFFF_FFFF => 4,
        _ => 8,
    }
}

#[inline(always)]
pub fn put_header(out: &mut Vec<u8>, kind: u32, length: usize) {
    put_number(out, kind as usize);
    put_number(out, length);
}

#[inline(always)]
pub fn put(out: &mut Vec<u8>, kind: u32, value: &[u8]) {
    put_header(out, kind, value.len());
    out.extend_from_slice(value);
}

#[inline(always)]
pub fn put_nni(out: &mut Vec<u8>, kind: u32, value: u64) {
    put_number(out, kind as usize);
    if let Ok(byte) = u8::try_from(value) {
        out.extend_from_slice(&[1, byte]);
    } else {
        let length = nni_size(value);
        out.push(length as u8);
        out.extend_from_slice(&value.to_be_bytes()[8 - length..]);
    }
}

/// Appends an element whose value `fill` writes.
#[inline]
pub fn put_nested(out: &mut Vec<u8>, kind: u32, fill: impl FnOnce(&mut Vec<u8>)) {
    put_number(out, kind as usize);
    let length_at = out.len();
    out.push(0);
    fill(out);
    let length = out.len() - length_at - 1;
    if length < 0xFD {
        out[length_at] = length as u8;
        return;
    }
    // The length needs more than the byte set aside: append it, then turn it into place.
    put_number(out, length);
    let extra = number_size(length);
    out[length_at..].rotate_right(extra);
    out.remove(length_at + extra);
}
