//! The blocking driver of a [`Session`].

use std::io::Write;
use std::ops::Range;
use std::time::Instant;

use super::session::Action;
use super::{Discovered, Event, Options, Progress, Session, TaskId};
use crate::client::{ClientError, Connection};
use crate::wire::Name;

pub struct Fetcher<'a> {
    connection: &'a mut Connection,
    pub session: Session,
}

impl<'a> Fetcher<'a> {
    pub fn new(connection: &'a mut Connection, options: &Options) -> Self {
        Self { connection, session: Session::new(options, rand::random(), Instant::now()) }
    }

    /// Runs the session until a task has something to tell, or gives `None` after a moment without.
    pub fn next_event(&mut self) -> Result<Option<(TaskId, Event)>, ClientError> {
        let mut has_waited = false;
        loop {
            if let Some(event) = self.session.next_event() {
                return Ok(Some(event));
            }
            self.session.poll(Instant::now());
            while let Some(action) = self.session.next_action() {
                match action {
                    Action::Send(interest) => self.connection.send(&interest)?,
                    Action::Erase(name) => self.connection.request_erase(name.as_name())?,
                }
            }
            let event = self.session.next_event();
            if event.is_some() || has_waited {
                return Ok(event);
            }
            match self.connection.receive(self.session.next_tick())? {
                Some(frame) => self.session.handle(&frame, Instant::now()),
                None => has_waited = true,
            }
        }
    }

    /// Finds one object, while no other task runs.
    pub fn discover(&mut self, name: Name<'_>) -> Result<Discovered, ClientError> {
        self.session.discover(name, Instant::now());
        loop {
            match self.next_event()? {
                Some((_, Event::Discovered(found))) => return Ok(found),
                Some((_, Event::Failed(error))) => return Err(error),
                _ => {}
            }
        }
    }

    /// Writes these bytes of one object to `output`, while no other task runs. It calls `report` as they come.
    pub fn transfer(
        &mut self,
        found: Discovered,
        range: Range<u64>,
        output: &mut impl Write,
        mut report: impl FnMut(&Progress),
    ) -> Result<Progress, ClientError> {
        let id = self.session.transfer(found, range);
        loop {
            match self.next_event()? {
                Some((_, Event::Content(bytes))) => output.write_all(&bytes).map_err(ClientError::Output)?,
                Some((_, Event::Finished(progress))) => {
                    output.flush().map_err(ClientError::Output)?;
                    return Ok(progress);
                }
                Some((_, Event::Failed(error))) => return Err(error),
                // A pause is a good time to pass on what a reader may be waiting for.
                _ => output.flush().map_err(ClientError::Output)?,
            }
            if let Some(progress) = self.session.progress(id) {
                report(&progress);
            }
        }
    }
}
