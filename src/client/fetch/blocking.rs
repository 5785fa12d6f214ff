//! The blocking driver of a [`Session`], for the datasets that the admin commands read.

use std::time::Instant;

use super::session::Action;
use super::{Discovered, Event, Options, Session, WHOLE};
use crate::client::{ClientError, Connection};

/// All the bytes of an object.
pub fn read_whole(connection: &mut Connection, found: Discovered, options: &Options) -> Result<Vec<u8>, ClientError> {
    let mut session = Session::new(options, rand::random(), Instant::now());
    session.transfer(found, WHOLE);
    let mut content = Vec::new();
    loop {
        session.poll(Instant::now());
        while let Some(action) = session.next_action() {
            match action {
                Action::Send(interest) => connection.send(&interest)?,
                Action::Erase(name) => connection.request_erase(name.as_name())?,
                // Only a session with trust asks for this.
                Action::AllowNextHops => {}
            }
        }
        while let Some((_, event)) = session.next_event() {
            match event {
                Event::Content(bytes) => content.extend(bytes),
                Event::Finished(_) => return Ok(content),
                Event::Failed(error) => return Err(error),
                Event::Discovered(_) => {}
            }
        }
        if let Some(frame) = connection.receive(session.next_tick())? {
            session.handle(&frame, Instant::now());
        }
    }
}
