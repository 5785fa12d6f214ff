//! The consumers' faces: a connection for each client, with a thread that reads it and dials again
//! when its router is back.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::Sender;
use std::time::{Duration, Instant};

use crate::client::{ClientError, Connection, Transport};
use crate::lab::sim::Uplinks;
use crate::pipeline::Time;
use crate::wire::{Frame, Packet};

/// How soon a reader notices the end of the run, or that its router is back.
const POLL: Duration = Duration::from_millis(200);
const SEND_TIMEOUT: Duration = Duration::from_secs(10);

/// What happens at the client of this index.
pub(super) enum ClientEvent {
    Connected(usize, Box<Connection>),
    Data(usize, Vec<u8>),
}

/// The sending side. An Interest for a router that is down is lost, and is sent again in time.
pub(super) struct Sockets {
    pub connections: Vec<Option<Connection>>,
    unflushed: Vec<usize>,
    frame: Vec<u8>,
}

impl Sockets {
    pub fn new(clients: usize) -> Self {
        Self { connections: (0..clients).map(|_| None).collect(), unflushed: Vec::new(), frame: Vec::new() }
    }

    pub fn flush(&mut self) {
        while let Some(client) = self.unflushed.pop() {
            attempt(&mut self.connections[client], Connection::flush);
        }
    }
}

impl Uplinks for Sockets {
    fn send_interest(&mut self, _: Time, client: usize, write: impl FnOnce(&mut Vec<u8>)) {
        self.frame.clear();
        write(&mut self.frame);
        attempt(&mut self.connections[client], |connection| connection.send(&self.frame));
        self.unflushed.push(client);
    }
}

/// Runs `action` on the connection, if there is one, and closes the connection if that fails.
fn attempt(slot: &mut Option<Connection>, action: impl FnOnce(&mut Connection) -> Result<(), ClientError>) {
    let Some(connection) = slot else { return };
    if action(connection).is_err()
        && let Some(broken) = slot.take()
    {
        broken.close();
    }
}

pub(super) fn read(client: usize, transport: &Transport, events: &Sender<ClientEvent>, is_over: &AtomicBool) {
    let session = || {
        let mut connection = Connection::open(transport)?;
        connection.set_send_timeout(SEND_TIMEOUT)?;
        let _ = events.send(ClientEvent::Connected(client, connection.try_clone()?.into()));
        while !is_over.load(Relaxed) {
            if let Some(Frame { packet: Packet::Data(data), .. }) = connection.receive(Instant::now() + POLL)? {
                let _ = events.send(ClientEvent::Data(client, data.wire().to_vec()));
            }
        }
        Ok::<_, ClientError>(())
    };
    while session().is_err() && !is_over.load(Relaxed) {
        std::thread::sleep(POLL);
    }
}
