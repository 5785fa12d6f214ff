//! The bytes of a trace, decompressed if they are gzip, xz or zstd.

use std::cell::Cell;
use std::io::{self, BufRead, BufReader, Chain, Cursor, Read};
use std::rc::Rc;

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
            Some(Container::Gzip) => Self::decoded(raw, "gzip", flate2::read::MultiGzDecoder::new)?,
            Some(Container::Xz) => Self::decoded(raw, "xz", |raw| {
                lzma_rust2::XzReader::new_mem_limit(BufReader::new(raw), true, MAX_WINDOW_BYTES >> 10)
            })?,
            Some(Container::Zstd) => Self::decoded(raw, "zstd", |raw| ZstdReader::new(BufReader::new(raw)))?,
            Some(other) => return Err(other.refusal()),
        };
        match Container::of(input.start()) {
            Some(inner) => Err(format!("once it is decompressed, {}", inner.refusal())),
            None => Ok(input),
        }
    }

    fn decoded<D: Read + 'a>(
        raw: Self,
        format: &'static str,
        decoder: impl FnOnce(Compressed<'a>) -> D,
    ) -> Result<Self, String> {
        let has_ended = Rc::new(Cell::new(false));
        let decoder = decoder(Compressed { raw, has_ended: has_ended.clone() });
        Self::new(Decoded { decoder, format, has_ended })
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

/// What a decoder reads. It tells when the decoder asks for more than there is.
struct Compressed<'a> {
    raw: Input<'a>,
    has_ended: Rc<Cell<bool>>,
}

impl Read for Compressed<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.raw.read(buffer)?;
        self.has_ended.set(length == 0 && !buffer.is_empty());
        Ok(length)
    }
}

/// Says in plain words that a file is cut short, which each library reports in several ways of its own.
struct Decoded<D> {
    decoder: D,
    format: &'static str,
    has_ended: Rc<Cell<bool>>,
}

impl<D: Read> Read for Decoded<D> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.decoder.read(buffer).map_err(|error| match self.has_ended.get() {
            true => io::Error::other(format!("its {} data is cut short", self.format)),
            false => error,
        })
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
