//! The tokio driver of a [`Session`].

use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use tokio::time::Sleep;

use super::session::Action;
use super::{Discovered, Event, Options, Session, TaskId};
use crate::client::handle::Port;
use crate::client::mux::Input;
use crate::client::{Client, ClientError};
use crate::wire::control::{ControlParameters, flag};
use crate::wire::{Frame, Name};

/// How long to look for metadata that may not exist.
const METADATA_TIME: Duration = Duration::from_secs(1);

/// A session on a client's face. It sends Interests only while its events are taken, so a slow reader holds up the
/// transfer, and at most a window of Data waits.
pub struct Downloader {
    pub session: Session,
    port: Port,
    timer: Pin<Box<Sleep>>,
}

impl Downloader {
    pub fn new(client: &Client, options: &Options) -> Self {
        let now = Instant::now();
        let timer = Box::pin(tokio::time::sleep_until(now.into()));
        Self { session: Session::new(options, rand::random(), now), port: client.port(), timer }
    }

    pub(super) fn poll_event(&mut self, cx: &mut Context<'_>) -> Poll<Result<(TaskId, Event), ClientError>> {
        loop {
            if let Some((id, event)) = self.session.next_event() {
                return Poll::Ready(Ok((id, self.explain(event))));
            }
            self.step(cx)?;
            if !self.session.has_event() {
                let next_tick = self.session.next_tick().into();
                if self.timer.deadline() != next_tick {
                    self.timer.as_mut().reset(next_tick);
                }
                ready!(self.timer.as_mut().poll(cx));
            }
        }
    }

    /// Gives the session all that has come, and does what it then asks for.
    fn step(&mut self, cx: &Context<'_>) -> Result<(), ClientError> {
        while let Poll::Ready(input) = self.port.poll_input(cx.waker()) {
            if let Input::Frame(wire) = input?
                && let Ok(frame) = Frame::parse(&wire)
            {
                self.session.handle(&frame, Instant::now());
            }
        }
        let now = Instant::now();
        self.session.poll(now);
        while let Some(action) = self.session.next_action() {
            match action {
                Action::Send(interest) => self.port.express(&interest, now)?,
                Action::Erase(name) if self.port.client.is_local() => {
                    let parameters = ControlParameters { count: Some(1), ..ControlParameters::named(name.as_name()) };
                    self.port.client.request("cs/erase", &parameters);
                }
                Action::AllowNextHops if self.port.client.is_local() => {
                    let mut parameters = ControlParameters::default();
                    parameters.set_flag(flag::LOCAL_FIELDS, Some(true));
                    self.port.client.request("faces/update", &parameters);
                }
                Action::Erase(_) | Action::AllowNextHops => {}
            }
        }
        Ok(())
    }

    /// A time-out without a router is not the producer's fault.
    fn explain(&self, event: Event) -> Event {
        match event {
            Event::Failed(ClientError::TimedOut(..)) if !self.port.client.is_connected() => {
                Event::Failed(ClientError::Closed)
            }
            event => event,
        }
    }

    pub async fn next_event(&mut self) -> Result<(TaskId, Event), ClientError> {
        std::future::poll_fn(|cx| self.poll_event(cx)).await
    }

    /// Finds one object, while no other task runs.
    pub async fn discover(&mut self, name: Name<'_>) -> Result<Discovered, ClientError> {
        self.session.discover(name, Instant::now());
        self.discovered().await
    }

    /// Adds the metadata to an object that was found by a segment, if a cache or the producer soon gives it.
    pub async fn add_metadata(&mut self, name: Name<'_>, found: &mut Discovered) {
        let versioned = found.metadata.name.as_name();
        if found.first.is_none() || !found.is_versioned() || versioned.parent() != Some(name) {
            return;
        }
        let Some(version) = versioned.last() else { return };
        let task = self.session.discover_metadata(name, version, Instant::now());
        let outcome = tokio::time::timeout(METADATA_TIME, self.discovered()).await;
        self.session.cancel(task);
        if let Ok(Ok(described)) = outcome
            && described.metadata.name == found.metadata.name
        {
            found.metadata = described.metadata;
        }
    }

    async fn discovered(&mut self) -> Result<Discovered, ClientError> {
        loop {
            match self.next_event().await? {
                (_, Event::Discovered(found)) => return Ok(found),
                (_, Event::Failed(error)) => return Err(error),
                _ => {}
            }
        }
    }
}
