//! What the first bytes of a file say about the rest.

/// How many bytes are judged.
const SAMPLE_BYTES: usize = 4096;

/// Containers that are no text, by their first bytes.
const CONTAINERS: [(&[u8], Container); 9] = [
    (&[0x1f, 0x8b, 0x08], Container::Gzip),
    (&[0xfd, b'7', b'z', b'X', b'Z', 0], Container::Xz),
    (&[0x28, 0xb5, 0x2f, 0xfd], Container::Zstd),
    // The skippable frame with which pzstd starts.
    (&[0x50, 0x2a, 0x4d, 0x18], Container::Zstd),
    (b"PK\x03\x04", Container::Other("a zip archive or a workbook")),
    (&[0xd0, 0xcf, 0x11, 0xe0], Container::Other("a workbook")),
    (&[0x04, 0x22, 0x4d, 0x18], Container::Other("compressed with lz4")),
    (&[b'7', b'z', 0xbc, 0xaf], Container::Other("a 7z archive")),
    (b"PAR1\x15", Container::Other("a Parquet file")),
];

/// A compressed file, an archive or a workbook.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Container {
    Gzip,
    Xz,
    Zstd,
    /// With words that follow "this is".
    Other(&'static str),
}

impl Container {
    /// The container that starts with these bytes.
    pub fn of(start: &[u8]) -> Option<Self> {
        if start.starts_with(b"BZh") && start.get(4..10) == Some(b"1AY&SY") {
            return Some(Self::Other("compressed with bzip2"));
        }
        if start.get(257..262) == Some(b"ustar") && start[..100].contains(&0) {
            return Some(Self::Other("a tar archive"));
        }
        CONTAINERS.iter().find(|(magic, _)| start.starts_with(magic)).map(|(_, container)| *container)
    }

    /// Tells the user what to do with it, where it cannot be read.
    pub fn refusal(self) -> String {
        let what = match self {
            Self::Gzip => "compressed with gzip",
            Self::Xz => "compressed with xz",
            Self::Zstd => "compressed with zstd",
            Self::Other(what) => what,
        };
        format!("this is {what}; unpack it, or save it as text")
    }
}

/// How text is encoded.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Encoding {
    /// Or a legacy code page, which shows only when it is decoded.
    Utf8,
    Utf16Le,
    Utf16Be,
}

impl Encoding {
    /// The encoding of the text that starts with these bytes, or `None` if they are binary data.
    pub fn of(start: &[u8]) -> Option<Self> {
        let sample = &start[..start.len().min(SAMPLE_BYTES)];
        let encoding = match sample {
            [0xff, 0xfe, ..] | [1..=255, 0, ..] => Self::Utf16Le,
            [0xfe, 0xff, ..] | [0, 1..=255, ..] => Self::Utf16Be,
            _ => Self::Utf8,
        };
        let units: Vec<u16> = match encoding {
            Self::Utf8 => sample.iter().map(|&byte| byte.into()).collect(),
            _ => sample.as_chunks().0.iter().map(|&pair| encoding.code_unit(pair)).collect(),
        };
        // Text has white space, and perhaps an escape or DOS's end mark. A stray control character is tolerated.
        let controls = units.iter().filter(|unit| matches!(unit, 0..=8 | 0x0e..=0x19 | 0x1c..=0x1f)).count();
        // Any two bytes make a unit of UTF-16, but users' files are mostly ASCII.
        let ascii = units.iter().filter(|unit| **unit < 0x80).count();
        let is_text = controls <= 1 + units.len() / 100 && (encoding == Self::Utf8 || ascii >= units.len() / 8);
        is_text.then_some(encoding)
    }

    /// A unit of UTF-16 in this byte order.
    pub(super) fn code_unit(self, pair: [u8; 2]) -> u16 {
        if self == Self::Utf16Be { u16::from_be_bytes(pair) } else { u16::from_le_bytes(pair) }
    }
}
