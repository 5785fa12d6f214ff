//! One version of an object, and the packets that it is served in.

use std::fs::{self, File};
use std::io;
use std::ops::Range;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::time::SystemTime;

use bytes::Bytes;
use xxhash_rust::xxh3::Xxh3;

use super::{Options, TooLarge};
use crate::client::APPLICATION_NACK;
use crate::client::metadata::{LINK, METADATA, Metadata, unix_nanoseconds};
use crate::wire::control::Signer;
use crate::wire::{Component, DataBuilder, Interest, MAX_FRAME, Name, NameBuf};

const DEFAULT_SEGMENT_SIZE: usize = 8000;
/// Room for a PIT token and the frame around it, and for signatures that vary in length.
const HEADROOM: usize = 64;
/// Short, so that a consumer soon learns of a new version.
const METADATA_FRESHNESS_MS: u64 = 1;
/// The ContentType of a packet that holds names, and not an object's bytes.
const LINK_CONTENT: u32 = 1;
const NANOSECONDS_PER_MS: u64 = 1_000_000;

pub(super) enum Content {
    Memory(Bytes),
    /// Read as Interests come. A version's bytes never change, so a change to the file is an error.
    File(File, fs::Metadata),
    /// Elsewhere, with its size. The caller brings the bytes of each segment.
    Remote(u64),
}

impl Content {
    pub fn size(&self) -> u64 {
        match self {
            Self::Memory(bytes) => bytes.len() as u64,
            Self::File(_, status) => status.len(),
            Self::Remote(size) => *size,
        }
    }

    /// Fills `part` from `offset`; both are within the content.
    fn read(&self, offset: u64, part: &mut [u8]) -> io::Result<()> {
        match self {
            Self::Memory(bytes) => part.copy_from_slice(&bytes[offset as usize..][..part.len()]),
            Self::File(file, then) => {
                let read = file.read_exact_at(part, offset);
                let now = file.metadata()?;
                if (now.len(), now.modified()?) != (then.len(), then.modified()?) {
                    return Err(io::Error::other("the file changed while it was served; publish it again"));
                }
                read?;
            }
            Self::Remote(_) => return Err(io::ErrorKind::Unsupported.into()),
        }
        Ok(())
    }
}

enum Wanted {
    Metadata,
    Link,
    /// Its number, and whether it is asked for under `32=link`.
    Segment(u64, bool),
}

pub struct Object {
    /// Its name without the version.
    pub prefix: NameBuf,
    pub version: u64,
    content: Content,
    /// Those of the file or folder that it was made from, if any.
    mode: Option<u32>,
    modified: Option<SystemTime>,
    segment_size: u64,
    freshness_ms: u64,
}

impl Object {
    /// Its version follows from the time in `status`, or else from the present time.
    pub(super) fn new(
        prefix: Name<'_>,
        content: Content,
        status: Option<fs::Metadata>,
        options: &Options,
        signer: &dyn Signer,
    ) -> Result<Self, TooLarge> {
        let freshness_ms = options.freshness.as_millis().try_into().unwrap_or(u64::MAX);
        let longest =
            prefix.to_buf().with_number(Component::VERSION, u64::MAX).with_number(Component::SEGMENT, u64::MAX);
        let empty = DataBuilder::new(longest.as_name(), &[]).freshness_ms(freshness_ms).final_segment(u64::MAX);
        let room = MAX_FRAME.saturating_sub(sign(empty, signer).len() + HEADROOM);
        let segment_size = options.segment_size.unwrap_or(DEFAULT_SEGMENT_SIZE.min(room));
        if !(1..=room).contains(&segment_size) {
            return Err(TooLarge(room));
        }
        let modified = status.as_ref().and_then(|status| status.modified().ok());
        let version = version(modified.unwrap_or_else(SystemTime::now), &content, segment_size, signer);
        let (mode, segment_size) = (status.as_ref().map(MetadataExt::mode), segment_size as u64);
        Ok(Self { prefix: prefix.to_buf(), version, content, mode, modified, segment_size, freshness_ms })
    }

    /// A file whose bytes the caller gives to [`answer_with`](Self::answer_with). The caller also sets the version.
    pub fn remote(
        prefix: Name<'_>,
        size: u64,
        modified: Option<SystemTime>,
        options: &Options,
        signer: &dyn Signer,
    ) -> Result<Self, TooLarge> {
        let object = Self::new(prefix, Content::Remote(size), None, options, signer)?;
        Ok(Self { mode: Some(libc::S_IFREG | 0o444), modified, ..object })
    }

    pub fn segment_size(&self) -> u64 {
        self.segment_size
    }

    /// The name with its version.
    pub fn name(&self) -> NameBuf {
        self.prefix.clone().with_number(Component::VERSION, self.version)
    }

    pub fn size(&self) -> u64 {
        self.content.size()
    }

    /// An empty object is one empty segment.
    pub fn segments(&self) -> u64 {
        self.size().div_ceil(self.segment_size).max(1)
    }

    /// The Data for an Interest under the prefix. The caller checks that it matches, as it does not for other versions.
    pub fn answer(&self, interest: &Interest<'_>, signer: &dyn Signer) -> io::Result<Option<Vec<u8>>> {
        let mut content = Vec::new();
        if let Some(bytes) = self.bytes_for(interest) {
            content = vec![0; (bytes.end - bytes.start) as usize];
            self.content.read(bytes.start, &mut content)?;
        }
        Ok(self.answer_with(interest, &content, signer))
    }

    /// The part of the content that the answer to an Interest holds, if that is a segment.
    pub fn bytes_for(&self, interest: &Interest<'_>) -> Option<Range<u64>> {
        let Wanted::Segment(number, _) = self.wanted(interest)? else { return None };
        let start = number * self.segment_size;
        Some(start..start.saturating_add(self.segment_size).min(self.size()))
    }

    /// As [`answer`](Self::answer), given the [`bytes_for`](Self::bytes_for) this Interest.
    pub fn answer_with(&self, interest: &Interest<'_>, content: &[u8], signer: &dyn Signer) -> Option<Vec<u8>> {
        Some(match self.wanted(interest)? {
            Wanted::Metadata => self.metadata(self.prefix.as_name(), signer),
            Wanted::Link => self.link(signer),
            Wanted::Segment(number, is_linked) => {
                let object = if is_linked { self.linked_name() } else { self.name() };
                let name = object.with_number(Component::SEGMENT, number);
                let data = DataBuilder::new(name.as_name(), content).freshness_ms(self.freshness_ms);
                sign(data.final_segment(self.segments() - 1), signer)
            }
        })
    }

    fn wanted(&self, interest: &Interest<'_>) -> Option<Wanted> {
        let (name, _) = interest.split_digest();
        let suffix = name.strip_prefix(self.prefix.as_name())?;
        if suffix.starts_with(METADATA) {
            return Some(Wanted::Metadata);
        }
        if suffix.is_empty() && !interest.must_be_fresh() {
            return Some(Wanted::Link);
        }
        let number = name.split_segment().1.unwrap_or(0);
        (number < self.segments()).then_some(Wanted::Segment(number, suffix.starts_with(LINK)))
    }

    /// The metadata, as the answer under `<asked>/32=metadata`.
    ///
    /// It has no FinalBlockId. A cache can give it to a consumer that asked for the bare name, which would otherwise
    /// take it for a complete object of one segment.
    pub fn metadata(&self, asked: Name<'_>, signer: &dyn Signer) -> Vec<u8> {
        let name = asked.to_buf().with_suffix(METADATA);
        let name = name.with_number(Component::VERSION, self.version).with_number(Component::SEGMENT, 0);
        let is_file = self.mode.is_none_or(|mode| mode & libc::S_IFMT != libc::S_IFDIR);
        let metadata = Metadata {
            name: self.name(),
            segment_size: is_file.then_some(self.segment_size),
            size: is_file.then_some(self.size()),
            mode: self.mode,
            modified: self.modified,
        };
        sign(DataBuilder::new(name.as_name(), &metadata.to_vec()).freshness_ms(METADATA_FRESHNESS_MS), signer)
    }

    /// The answer to the bare name without MustBeFresh, for which consumers expect different things.
    ///
    /// python-ndn's `catchunks` reads the versioned name from the content. Segment fetchers read it from the packet's
    /// name, and start again from segment 0 if they got another. So this packet holds that name, and has a segment
    /// number that no object reaches. A cache must go on answering with it once it holds segment 0 too, so it stands
    /// under a name that sorts first, where the segments are served as well.
    fn link(&self, signer: &dyn Signer) -> Vec<u8> {
        let mut content = Vec::new();
        self.name().as_name().encode(&mut content);
        let name = self.linked_name().with_number(Component::SEGMENT, u64::MAX);
        let data = DataBuilder::new(name.as_name(), &content).content_type(LINK_CONTENT);
        sign(data.final_segment(self.segments() - 1), signer)
    }

    fn linked_name(&self) -> NameBuf {
        self.prefix.clone().with_suffix(LINK).with_number(Component::VERSION, self.version)
    }
}

/// The time of modification in nanoseconds, with a hash in place of the part below a millisecond.
///
/// Caches stay useful while nothing changes. The hash covers what else decides a segment's bytes, so that another
/// segment size or key, or another file with the same time, does not reuse the name.
fn version(modified: SystemTime, content: &Content, segment_size: usize, signer: &dyn Signer) -> u64 {
    let nanoseconds = unix_nanoseconds(modified);
    let mut hasher = Xxh3::new();
    for number in [nanoseconds, content.size(), segment_size as u64] {
        hasher.update(&number.to_le_bytes());
    }
    hasher.update(signer.info().key.unwrap_or_default().as_bytes());
    if let Content::Memory(bytes) = content {
        hasher.update(bytes);
    }
    (nanoseconds - nanoseconds % NANOSECONDS_PER_MS).saturating_add(hasher.digest() % NANOSECONDS_PER_MS)
}

/// The answer to the discovery of something that cannot be served.
pub fn refusal(name: Name<'_>, signer: &dyn Signer) -> Vec<u8> {
    sign(DataBuilder::new(name, &[]).content_type(APPLICATION_NACK).freshness_ms(METADATA_FRESHNESS_MS), signer)
}

pub fn sign(data: DataBuilder<'_>, signer: &dyn Signer) -> Vec<u8> {
    let mut wire = Vec::new();
    data.encode_signed(&signer.info().to_vec(), |message| signer.sign(message), &mut wire);
    wire
}
