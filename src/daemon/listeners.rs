//! Keeps the router's listeners as its config has them.

use std::path::Path;

use super::Error;
use super::config::Listen;
use crate::face::{FaceError, FaceUri, Faces, Listener, UnixListener};
use crate::sys::account::user_id;
use crate::sys::socket_path;

pub struct Listeners {
    faces: Faces,
    open: Vec<Open>,
}

struct Open {
    asked: Listen,
    /// The same, but for a socket that had to go elsewhere.
    actual: Listener,
    uri: Option<FaceUri>,
}

impl Listeners {
    pub fn new(faces: Faces) -> Self {
        Self { faces, open: Vec::new() }
    }

    /// The addresses in use, with real ports.
    pub fn uris(&self) -> impl Iterator<Item = &FaceUri> {
        self.open.iter().filter_map(|open| open.uri.as_ref())
    }

    pub fn unix_socket(&self) -> Option<&Path> {
        self.uris().find_map(|uri| if let FaceUri::Unix(path) = uri { Some(&**path) } else { None })
    }

    /// Opens what is new and closes what is gone. A listener that stays keeps its faces. After an error the
    /// listeners are as they were.
    pub fn apply(&mut self, wanted: &[Listen]) -> Result<(), Error> {
        let before: Vec<Listen> = self.open.iter().map(|open| open.asked.clone()).collect();
        self.change(wanted).inspect_err(|_| {
            if let Err(error) = self.change(&before) {
                tracing::error!("{error}");
            }
        })
    }

    fn change(&mut self, wanted: &[Listen]) -> Result<(), Error> {
        let is_gone = |open: &Open| !wanted.iter().any(|listen| listen.listener.is_same_place(&open.asked.listener));
        // Closing ends faces, so it waits until all has opened that can open without it.
        let gone = self.open.iter().filter(|open| is_gone(open));
        let (later, first): (Vec<_>, Vec<_>) =
            wanted.iter().partition(|listen| gone.clone().any(|open| may_collide(&listen.listener, &open.actual)));
        first.into_iter().try_for_each(|listen| self.open(listen))?;
        for open in self.open.extract_if(.., |open| is_gone(open)) {
            self.faces.unlisten(&open.actual);
            if let Some(uri) = open.uri {
                tracing::info!("closed {uri}");
            }
        }
        later.into_iter().try_for_each(|listen| self.open(listen))
    }

    fn open(&mut self, listen: &Listen) -> Result<(), Error> {
        let place = self.open.iter().position(|open| open.asked.listener.is_same_place(&listen.listener));
        if place.is_some_and(|place| self.open[place].asked == *listen) {
            return Ok(());
        }
        let mut actual = listen.listener.clone();
        let mut outcome = self.faces.listen(&actual);
        if let (Err(error), Listener::Unix(unix)) = (&outcome, &mut actual)
            && may_fall_back(unix, error)
        {
            unix.path = socket_path::prepare_fallback().map_err(Error)?;
            outcome = self.faces.listen(&actual);
        }
        match (outcome, place) {
            (Ok(uri), Some(place)) => self.open[place] = Open { asked: listen.clone(), actual, uri },
            (Ok(uri), None) => {
                if let Some(uri) = &uri {
                    tracing::info!("listening on {uri}");
                }
                self.open.push(Open { asked: listen.clone(), actual, uri });
            }
            (Err(error), None)
                if listen.optional && (error.is_address_unavailable() || error.is_permission_denied()) =>
            {
                tracing::warn!("going on without a listener: {error}");
            }
            (Err(error), place) => {
                // A change that needed new sockets has closed the old ones.
                if let Some(place) = place {
                    self.open.remove(place);
                }
                return Err(Error(error.to_string()));
            }
        }
        Ok(())
    }
}

fn may_fall_back(unix: &UnixListener, error: &FaceError) -> bool {
    error.is_permission_denied() && unix.path == socket_path::default_path() && user_id() != 0
}

/// Whether one could not open while the other is open.
fn may_collide(a: &Listener, b: &Listener) -> bool {
    let port = |listener: &Listener| match listener {
        Listener::Udp(udp) => Some(("udp", udp.address.port())),
        Listener::Tcp(tcp) => Some(("tcp", tcp.address.port())),
        Listener::WebSocket(websocket) => Some(("tcp", websocket.address.port())),
        Listener::Ethernet(_) => Some(("ethernet", 0)),
        Listener::Unix(_) | Listener::UdpMulticast(_) => None,
    };
    port(a).is_some() && port(a) == port(b)
}
