//! The answer under `32=metadata`: an object's newest versioned name, and what the file-server protocol of ndn6-tools
//! adds to it.

use std::time::{Duration, SystemTime};

use crate::wire::{Component, Name, NameBuf, tlv, types};

/// `32=metadata`, under which a producer tells the newest version of an object, as ndn-tools and python-ndn do.
pub const METADATA: Name<'static> = Name::trusted(b"\x20\x08metadata");
/// `32=link`, under which our producers answer the bare name. It sorts before the metadata and every version.
pub const LINK: Name<'static> = Name::trusted(b"\x20\x04link");

const SEGMENT_SIZE: u32 = 0xF500;
const SIZE: u32 = 0xF502;
const MODE: u32 = 0xF504;
const MODIFIED: u32 = 0xF50C;

/// Each field but the name is absent if the producer does not give it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Metadata {
    /// With its version, and without a segment.
    pub name: NameBuf,
    /// The bytes in every segment but the last.
    pub segment_size: Option<u64>,
    pub size: Option<u64>,
    /// `st_mode`, with the bits of the file's type.
    pub mode: Option<u32>,
    pub modified: Option<SystemTime>,
}

impl Metadata {
    /// Reads a Data packet's content. It gives `None` if that holds no name.
    pub fn parse(content: &[u8]) -> Option<Self> {
        let number = |kind| tlv::find(content, kind)?.nni().ok();
        Some(Self {
            name: Name::parse(tlv::find(content, types::NAME)?.value).ok()?.to_buf(),
            segment_size: number(SEGMENT_SIZE).filter(|size| *size != 0),
            size: number(SIZE),
            mode: number(MODE).map(|mode| mode as u32),
            modified: number(MODIFIED).map(|nanoseconds| SystemTime::UNIX_EPOCH + Duration::from_nanos(nanoseconds)),
        })
    }

    pub fn to_vec(&self) -> Vec<u8> {
        let mut content = Vec::new();
        self.name.as_name().encode(&mut content);
        if let Some(segments) = self.segments() {
            tlv::put_nested(&mut content, types::FINAL_BLOCK_ID, |out| {
                tlv::put_nni(out, Component::SEGMENT.into(), segments - 1);
            });
        }
        let fields = [
            (SEGMENT_SIZE, self.segment_size),
            (SIZE, self.size),
            (MODE, self.mode.map(u64::from)),
            (MODIFIED, self.modified.map(unix_nanoseconds)),
        ];
        for (kind, value) in fields {
            if let Some(value) = value {
                tlv::put_nni(&mut content, kind, value);
            }
        }
        content
    }

    /// The number of segments, if the sizes are known. An empty object has one.
    pub fn segments(&self) -> Option<u64> {
        Some(self.size?.div_ceil(self.segment_size?).max(1))
    }

    pub fn is_folder(&self) -> bool {
        self.mode.is_some_and(|mode| mode & libc::S_IFMT == libc::S_IFDIR)
    }
}

/// A time before 1970 gives 0.
pub fn unix_nanoseconds(time: SystemTime) -> u64 {
    let since_epoch = time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
    since_epoch.as_nanos().try_into().unwrap_or(u64::MAX)
}
