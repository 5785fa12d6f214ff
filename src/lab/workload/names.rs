//! The NDN names of a workload: `/r<repository>/<object>/seg=<index>`, counted from 0.

use crate::wire::{Component, Name, NameBuf};

/// One Data packet of the catalog.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Chunk {
    pub object: u64,
    pub index: u32,
}

/// The prefix that a repository serves.
pub(crate) fn prefix(repository: usize) -> NameBuf {
    NameBuf::new().with(Component::generic(&format!("r{repository}")))
}

/// The repository whose prefix a name has.
pub(crate) fn repository_of(name: Name<'_>) -> Option<usize> {
    decimal(name.components().next()?.value().strip_prefix(b"r")?)?.try_into().ok()
}

fn decimal(digits: &[u8]) -> Option<u64> {
    digits
        .iter()
        .try_fold(0_u64, |number, &digit| number.checked_mul(10)?.checked_add(char::from(digit).to_digit(10)?.into()))
}

impl Chunk {
    /// Makes `name` this chunk's name under a repository's prefix.
    pub fn write_name(self, prefix: Name<'_>, name: &mut NameBuf) {
        let mut digits = [0; 20];
        let (mut start, mut rest) = (digits.len(), self.object);
        while start == digits.len() || rest > 0 {
            start -= 1;
            digits[start] = b'0' + (rest % 10) as u8;
            rest /= 10;
        }
        name.assign(prefix);
        name.push(Component::generic(&digits[start..]));
        name.push_number(Component::SEGMENT, self.index.into());
    }

    pub fn from_name(name: Name<'_>) -> Option<Self> {
        let mut components = name.components().skip(1);
        let object = decimal(components.next()?.value())?;
        Some(Self { object, index: components.next()?.number(Component::SEGMENT)?.try_into().ok()? })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_reads_back_as_its_chunk() {
        let mut name = NameBuf::new();
        for (object, index, uri) in [(0, 0, "/r2/0/seg=0"), (90_210, 300, "/r2/90210/seg=300")] {
            Chunk { object, index }.write_name(prefix(2).as_name(), &mut name);
            assert_eq!(name.to_string(), uri);
            assert_eq!(Chunk::from_name(name.as_name()), Some(Chunk { object, index }));
        }
    }
}
