//! The bytes of a trace, decompressed if they are gzip, xz or zstd.

use std::io::{self, BufRead, BufReader, Chain, Cursor, Read};

use ruzstd::decoding::errors::{FrameDecoderError, ReadFrameHeaderError};
use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder};

use crate::text::Container;

const START_BYTES: u64 = 64 << 10;
/// What a compressed file's header may ask us to allocate. The tools' strongest settings need half of it.
const MAX_WINDOW_BYTES: u32 = 256 << 20;

/// A stream whose first bytes can be looked at before it is read.
pub(super) struct Input<'a>(Chain<Cursor<Vec<u8>>, Box<dyn Read + 'a>>);

impl<'a> Input<'a> {
    pub fn open(source: impl Read + 'a) -> Result<Self, String> {
        let raw = Self::new(source)?;
        let input = match Container::of(raw.start()) {
            None => return Ok(raw),
            Some(Container::Gzip) => Self::new(flate2::read::MultiGzDecoder::new(raw))?,
            Some(Container::Xz) => {
                Self::new(lzma_rust2::XzReader::new_mem_limit(BufReader::new(raw), true, MAX_WINDOW_BYTES >> 10))?
            }
            Some(Container::Zstd) => Self::new(ZstdReader::new(BufReader::new(raw)))?,
            Some(other) => return Err(other.refusal()),
        };
        match Container::of(input.start()) {
            Some(inner) => Err(format!("once it is decompressed, {}", inner.refusal())),
            None => Ok(input),
        }
    }

    fn new(mut source: impl Read + 'a) -> Result<Self, String> {
        let mut start = Vec::new();
        source
            .by_ref()
            .take(START_BYTES)
            .read_to_end(&mut start)
            .map_err(|error| format!("cannot read it: {error}"))?;
        let rest: Box<dyn Read + 'a> = Box::new(source);
        Ok(Self(Cursor::new(start).chain(rest)))
    }

    pub fn start(&self) -> &[u8] {
        self.0.get_ref().0.get_ref()
    }
}

impl Read for Input<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer)
    }
}

/// Reads every frame of a zstd file and checks its sum. The library's own reader stops after the first.
struct ZstdReader<R> {
    source: R,
    decoder: FrameDecoder,
    is_in_frame: bool,
}

impl<R: BufRead> ZstdReader<R> {
    fn new(source: R) -> Self {
        let mut decoder = FrameDecoder::new();
        decoder.set_max_window_size(MAX_WINDOW_BYTES.into());
        Self { source, decoder, is_in_frame: false }
    }

    fn start_frame(&mut self) -> io::Result<()> {
        match self.decoder.reset(&mut self.source) {
            Ok(()) => self.is_in_frame = true,
            Err(FrameDecoderError::ReadFrameHeaderError(ReadFrameHeaderError::SkipFrame { length, .. })) => {
                io::copy(&mut self.source.by_ref().take(length.into()), &mut io::sink())?;
            }
            Err(error) => return Err(io::Error::other(error)),
        }
        Ok(())
    }

    fn end_frame(&mut self) -> io::Result<()> {
        self.is_in_frame = false;
        match self.decoder.get_checksum_from_data() {
            Some(stated) if Some(stated) != self.decoder.get_calculated_checksum() => {
                Err(io::Error::other("its zstd checksum is wrong"))
            }
            _ => Ok(()),
        }
    }
}

impl<R: BufRead> Read for ZstdReader<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            if !self.is_in_frame {
                if self.source.fill_buf()?.is_empty() {
                    return Ok(0);
                }
                self.start_frame()?;
            } else if self.decoder.can_collect() > 0 {
                return self.decoder.read(buffer);
            } else if self.decoder.is_finished() {
                self.end_frame()?;
            } else {
                self.decoder
                    .decode_blocks(&mut self.source, BlockDecodingStrategy::UptoBlocks(1))
                    .map_err(io::Error::other)?;
            }
        }
    }
}
