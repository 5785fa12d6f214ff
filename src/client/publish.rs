//! Publishing a file as `<name>/v=<version>/seg=<n>`, the layout of ndn-tools and python-ndn.

use std::fs::{File, Metadata};
use std::io::{self, Read};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::time::{Duration, Instant};

use super::{ClientError, Connection, METADATA};
use crate::sys::wall_clock;
use crate::wire::control::Signer;
use crate::wire::{Component, Data, DataBuilder, Headers, Interest, MAX_FRAME, Name, NameBuf, Packet};

const DEFAULT_SEGMENT_SIZE: usize = 8000;
/// Room for a PIT token and the frame around it, and for signatures that vary in length.
const HEADROOM: usize = 64;
/// Short, so that a consumer soon learns of a new version.
const METADATA_FRESHNESS_MS: u64 = 10;
/// A file up to this size is copied, and may then change or go while it is served.
const MAX_COPIED: u64 = 64 << 20;

/// The bytes to publish.
pub enum Source {
    Memory(Vec<u8>),
    /// Read as Interests come. A version's bytes never change, so a change to the file is an error.
    File(File, Metadata),
}

impl Source {
    pub fn open(path: &Path) -> io::Result<Self> {
        let file = File::open(path)?;
        let metadata = file.metadata()?;
        if metadata.is_file() && metadata.len() > MAX_COPIED {
            Ok(Self::File(file, metadata))
        } else {
            Self::read(file)
        }
    }

    pub fn read(mut reader: impl Read) -> io::Result<Self> {
        let mut bytes = Vec::new();
        reader.read_to_end(&mut bytes)?;
        Ok(Self::Memory(bytes))
    }

    pub fn size(&self) -> u64 {
        match self {
            Self::Memory(bytes) => bytes.len() as u64,
            Self::File(_, metadata) => metadata.len(),
        }
    }

    /// Fills `part` from `offset`; both are within the source.
    fn copy(&self, offset: u64, part: &mut [u8]) -> io::Result<()> {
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
        }
        Ok(())
    }
}

/// How to cut and label the segments.
#[derive(Clone, Debug)]
pub struct Options {
    /// By default 8000 bytes, or what fits beside a long name.
    pub segment_size: Option<usize>,
    pub freshness: Duration,
}

impl Default for Options {
    fn default() -> Self {
        Self { segment_size: None, freshness: Duration::from_secs(10) }
    }
}

/// The segments asked for do not fit in a packet.
#[derive(Debug, thiserror::Error)]
#[error("with this name a packet has room for segments of at most {0} bytes")]
pub struct TooLarge(usize);

/// One version of an object, ready to be served.
pub struct Publication {
    prefix: NameBuf,
    version: u64,
    source: Source,
    segment_size: u64,
    freshness_ms: u64,
}

impl Publication {
    /// The version is the one that `name` ends in, or else the time. The connection's key will sign the segments.
    pub fn new(connection: &Connection, name: Name<'_>, source: Source, options: &Options) -> Result<Self, TooLarge> {
        let (prefix, version) = match name.last().and_then(|last| last.number(Component::VERSION)) {
            Some(version) => (name.parent().unwrap_or_default(), version),
            None => (name, wall_clock::unix_ms()),
        };
        let freshness_ms = options.freshness.as_millis().try_into().unwrap_or(u64::MAX);
        let mut publication = Self { prefix: prefix.to_buf(), version, source, segment_size: 0, freshness_ms };
        let longest = publication.name().with_number(Component::SEGMENT, u64::MAX);
        let empty = DataBuilder::new(longest.as_name(), &[]).freshness_ms(freshness_ms).final_segment(u64::MAX);
        let room = MAX_FRAME.saturating_sub(sign(empty, &*connection.signer).len() + HEADROOM);
        let segment_size = options.segment_size.unwrap_or(DEFAULT_SEGMENT_SIZE.min(room));
        if !(1..=room).contains(&segment_size) {
            return Err(TooLarge(room));
        }
        publication.segment_size = segment_size as u64;
        Ok(publication)
    }

    /// The name to register.
    pub fn prefix(&self) -> Name<'_> {
        self.prefix.as_name()
    }

    /// The name with its version.
    pub fn name(&self) -> NameBuf {
        self.prefix.clone().with_number(Component::VERSION, self.version)
    }

    /// An empty file is one empty segment.
    pub fn segments(&self) -> u64 {
        self.source.size().div_ceil(self.segment_size).max(1)
    }

    /// Answers Interests until the connection ends.
    pub fn serve(&self, connection: &mut Connection) -> ClientError {
        serve(connection, |interest, signer| self.answer(interest, signer).map_err(ClientError::Input))
    }

    fn answer(&self, interest: &Interest<'_>, signer: &dyn Signer) -> io::Result<Option<Vec<u8>>> {
        let (name, _) = interest.split_digest();
        let Some(suffix) = name.strip_prefix(self.prefix()) else { return Ok(None) };
        // Asked for the bare name, python-ndn's `catchunks` expects metadata, and its `segment_fetcher`, which sets
        // MustBeFresh, a segment.
        let data = if suffix.starts_with(METADATA) || (suffix.is_empty() && !interest.must_be_fresh()) {
            self.metadata(signer)
        } else {
            match name.split_segment().1.unwrap_or(0) {
                number if number < self.segments() => self.segment(number, signer)?,
                _ => return Ok(None),
            }
        };
        let matches = Data::parse(&data).is_ok_and(|data| interest.matches(&data));
        Ok((matches && data.len() <= MAX_FRAME).then_some(data))
    }

    fn metadata(&self, signer: &dyn Signer) -> Vec<u8> {
        let name = METADATA.components().fold(self.prefix.clone(), NameBuf::with);
        let name = name.with_number(Component::VERSION, self.version).with_number(Component::SEGMENT, 0);
        let mut content = Vec::new();
        self.name().as_name().encode(&mut content);
        sign(DataBuilder::new(name.as_name(), &content).freshness_ms(METADATA_FRESHNESS_MS).final_segment(0), signer)
    }

    fn segment(&self, number: u64, signer: &dyn Signer) -> io::Result<Vec<u8>> {
        let offset = number * self.segment_size;
        let mut content = vec![0; self.segment_size.min(self.source.size() - offset) as usize];
        self.source.copy(offset, &mut content)?;
        let name = self.name().with_number(Component::SEGMENT, number);
        let data = DataBuilder::new(name.as_name(), &content).freshness_ms(self.freshness_ms);
        Ok(sign(data.final_segment(self.segments() - 1), signer))
    }
}

fn sign(data: DataBuilder<'_>, signer: &dyn Signer) -> Vec<u8> {
    let mut wire = Vec::new();
    data.encode_signed(&signer.info().to_vec(), |message| signer.sign(message), &mut wire);
    wire
}

/// Sends whatever Data `answer` has for each Interest, with the Interest's PIT token, until something fails.
pub(super) fn serve(
    connection: &mut Connection,
    answer: impl Fn(&Interest<'_>, &dyn Signer) -> Result<Option<Vec<u8>>, ClientError>,
) -> ClientError {
    let mut answer_next = || {
        let Some(frame) = connection.receive(Instant::now() + Duration::from_secs(3600))? else { return Ok(()) };
        let Packet::Interest(interest) = frame.packet else { return Ok(()) };
        let (interest, token) = (interest.wire().to_vec(), frame.headers.pit_token.to_vec());
        let Ok(interest) = Interest::parse(&interest) else { return Ok(()) };
        let Some(data) = answer(&interest, &*connection.signer)? else { return Ok(()) };
        let mut reply = Vec::new();
        Headers { pit_token: &token, ..Headers::NONE }.encode(&data, &mut reply);
        connection.send(&reply)
    };
    loop {
        if let Err(error) = answer_next() {
            return error;
        }
    }
}
