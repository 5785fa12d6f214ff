//! Serving a prefix: its routes, the Interests that come, and their replies.

use std::fmt;
use std::task::{Poll, Waker};

use bytes::Bytes;

use super::driver::RECONNECT_PAUSE;
use super::handle::Port;
use super::mux::Input;
use super::publish::sign;
use super::{Client, ClientError, Error};
use crate::wire::control::{ControlParameters, Signer, flag};
use crate::wire::{Data, DataBuilder, Frame, Headers, Interest, MAX_FRAME, Name, NameBuf, Packet};

/// The most Interests that are answered in one turn on another thread.
const MAX_BATCH: usize = 32;

/// The Interests under a prefix. Dropping it withdraws the route.
pub struct Producer {
    port: Port,
    prefix: NameBuf,
    /// A longer name that no other producer of the prefix is to get Interests for.
    captured: Option<NameBuf>,
    is_registered: bool,
}

/// One Interest that waits for its Data. Dropping it leaves the Interest unanswered.
#[derive(Debug)]
pub struct Request {
    client: Client,
    interest: Bytes,
    pit_token: Bytes,
}

impl Client {
    /// Registers `prefix` with the router, now and after each of its restarts.
    pub async fn serve(&self, prefix: Name<'_>) -> Result<Producer, Error> {
        Ok(Producer::start(self, prefix, None).await?)
    }

    /// The parameters that name this face's route for `prefix`. A hub tells NLSR only of those of origin `client`.
    pub(super) fn route(&self, prefix: Name<'_>) -> ControlParameters {
        let origin = (!self.is_local()).then_some(crate::wire::control::origin::CLIENT);
        ControlParameters { origin, ..ControlParameters::named(prefix) }
    }
}

impl Producer {
    pub(super) async fn start(
        client: &Client,
        prefix: Name<'_>,
        captured: Option<NameBuf>,
    ) -> Result<Self, ClientError> {
        let port = client.port();
        port.serve(prefix);
        if let Some(captured) = &captured {
            port.serve(captured.as_name());
        }
        let producer = Self { port, prefix: prefix.to_buf(), captured, is_registered: true };
        producer.register().await?;
        Ok(producer)
    }

    async fn register(&self) -> Result<(), ClientError> {
        let client = &self.port.client;
        for name in client.certificate_names.iter().filter(|name| !name.as_name().starts_with(self.prefix.as_name())) {
            match client.command("rib/register", &client.route(name.as_name())).await {
                // Someone else may serve it.
                Ok(()) | Err(ClientError::Refused(_)) => {}
                Err(error) => return Err(error),
            }
        }
        if let Some(captured) = &self.captured {
            let mut route = client.route(captured.as_name());
            route.flags = Some(flag::CHILD_INHERIT | flag::CAPTURE);
            match client.command("rib/register", &route).await {
                // This route is optional.
                Ok(()) | Err(ClientError::Refused(_)) => {}
                Err(error) => return Err(error),
            }
        }
        client.command("rib/register", &client.route(self.prefix.as_name())).await
    }

    /// The next Interest. It waits out a restart of the router, and fails if the new one refuses the route.
    /// Cancelling the call loses no Interest.
    pub async fn next(&mut self) -> Result<Request, Error> {
        loop {
            while !self.is_registered {
                match self.register().await {
                    Ok(()) => self.is_registered = true,
                    Err(refusal @ ClientError::Refused(_)) => return Err(refusal.into()),
                    // If the router has gone again, the port tells when it is back.
                    Err(_) if !self.port.client.is_connected() => break,
                    Err(_) => tokio::time::sleep(RECONNECT_PAUSE).await,
                }
            }
            let input = self.port.input().await?;
            if let Some(request) = self.accept(input) {
                return Ok(request);
            }
        }
    }

    fn try_next(&mut self) -> Option<Request> {
        let Poll::Ready(Ok(input)) = self.port.poll_input(Waker::noop()) else { return None };
        self.accept(input)
    }

    fn accept(&mut self, input: Input) -> Option<Request> {
        let Input::Frame(wire) = input else {
            self.is_registered = false;
            return None;
        };
        let Ok(Frame { headers, packet: Packet::Interest(interest), .. }) = Frame::parse(&wire) else { return None };
        Some(Request {
            client: self.port.client.clone(),
            interest: wire.slice_ref(interest.wire()),
            pit_token: wire.slice_ref(headers.pit_token),
        })
    }

    /// Replies with whatever Data `answer` has for each Interest, until something fails. `answer` may block. Data that
    /// does not match its Interest, or does not fit a frame, is left out.
    pub(crate) async fn answer_all<F>(mut self, mut answer: F) -> Error
    where
        F: FnMut(&Interest<'_>, &dyn Signer) -> Result<Option<Vec<u8>>, ClientError> + Send + 'static,
    {
        loop {
            let mut batch = match self.next().await {
                Ok(request) => vec![request],
                Err(error) => return error,
            };
            batch.extend(std::iter::from_fn(|| self.try_next()).take(MAX_BATCH - 1));
            let answering = tokio::task::spawn_blocking(move || {
                let answer_one = |request: Request| {
                    let data = answer(&request.interest(), request.client.signer())?;
                    Ok(data.and_then(|data| request.frame(data).ok()))
                };
                let frames: Result<Vec<_>, ClientError> = batch.into_iter().map(answer_one).collect();
                frames.map(|frames| (answer, frames))
            });
            let frames;
            (answer, frames) = match answering.await {
                Ok(Ok(answered)) => answered,
                Ok(Err(error)) => return error.into(),
                Err(cause) => return ClientError::Input(cause.into()).into(),
            };
            for frame in frames.into_iter().flatten() {
                if let Err(error) = self.port.client.send(&frame).await {
                    return error.into();
                }
            }
        }
    }
}

impl fmt::Debug for Producer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Producer").field("prefix", &self.prefix).finish_non_exhaustive()
    }
}

impl Request {
    /// What is asked for.
    pub fn interest(&self) -> Interest<'_> {
        Interest::parse(&self.interest).expect("it was parsed when it came")
    }

    /// Signs and sends Data, which must match the Interest and fit a packet. It waits while the router falls behind.
    pub async fn reply(self, data: DataBuilder<'_>) -> Result<(), Error> {
        let data = sign(data, self.client.signer());
        self.reply_packet(data).await
    }

    /// As [`reply`](Self::reply), with a packet that is already encoded and signed.
    pub async fn reply_packet(self, data: impl Into<Bytes>) -> Result<(), Error> {
        let frame = self.frame(data)?;
        Ok(self.client.send(&frame).await?)
    }

    /// The frame that carries `data` back, with the Interest's PIT token.
    fn frame(&self, data: impl Into<Bytes>) -> Result<Bytes, ClientError> {
        let mut frame = data.into();
        let data = Data::parse(&frame).map_err(ClientError::BadPacket)?;
        if !self.interest().matches(&data) {
            return Err(ClientError::BadOption(format!("{} does not answer {}", data.name(), self.interest().name())));
        }
        if !self.pit_token.is_empty() {
            let mut wrapped = Vec::new();
            Headers { pit_token: &self.pit_token, ..Headers::NONE }.encode(&frame, &mut wrapped);
            frame = wrapped.into();
        }
        if frame.len() > MAX_FRAME {
            return Err(ClientError::BadOption(format!("a packet holds {MAX_FRAME} bytes, not {}", frame.len())));
        }
        Ok(frame)
    }
}
