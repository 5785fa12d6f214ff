//! A response's body.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use hyper::body::{Frame, SizeHint};

use crate::client::{Error, Reader};

pub struct Body {
    first: Option<Bytes>,
    rest: Option<Reader>,
    length: SizeHint,
}

impl Body {
    pub fn whole(bytes: impl Into<Bytes>) -> Self {
        let bytes = bytes.into();
        Self { length: SizeHint::with_exact(bytes.len() as u64), first: Some(bytes), rest: None }
    }

    /// For HEAD. It says nothing of the length.
    pub fn omitted() -> Self {
        Self { first: None, rest: None, length: SizeHint::new() }
    }

    /// Waits for the first bytes.
    pub async fn start(mut reader: Reader) -> Result<Self, Error> {
        Ok(Self { first: reader.chunk().await?, rest: Some(reader), length: SizeHint::new() })
    }
}

impl hyper::body::Body for Body {
    type Data = Bytes;
    type Error = Error;

    /// An error closes the connection before the body is complete, so that no client takes a part for the whole.
    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, Error>>> {
        let chunk = match (self.first.take(), &mut self.rest) {
            (None, Some(reader)) => ready!(reader.poll_chunk(cx)),
            (first, _) => Ok(first),
        };
        let chunk = chunk.inspect_err(|error| tracing::warn!("a response was cut short: {error}"));
        Poll::Ready(chunk.map(|bytes| bytes.map(Frame::data)).transpose())
    }

    fn size_hint(&self) -> SizeHint {
        self.length
    }
}
