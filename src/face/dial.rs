//! Faces that we open towards a peer.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use super::hub::Hub;
use super::listeners::Listeners;
use super::port::Peer;
use super::state::{Draft, Face, MIN_MTU};
use super::stream::Stream;
use super::{CreateError, FaceOptions, FaceRequest, FaceStatus, FaceUri, Persistency, tcp, udp};

type Created = Result<Arc<Face>, CreateError>;

fn unsupported<T>(reason: &str) -> Result<T, CreateError> {
    Err(CreateError::Unsupported(reason.to_owned()))
}

fn unreachable(request: &FaceRequest, cause: impl std::fmt::Display) -> CreateError {
    CreateError::Unreachable(format!("cannot reach {}: {cause}", request.remote))
}

pub(super) async fn create(
    hub: &Arc<Hub>,
    listeners: &Mutex<Listeners>,
    request: &FaceRequest,
) -> Result<FaceStatus, CreateError> {
    let face = match (&request.remote, &request.local) {
        _ if request.options.persistency == Some(Persistency::OnDemand) => {
            unsupported("only a peer can open an on-demand face")
        }
        (FaceUri::Udp(_) | FaceUri::Tcp(_), Some(_)) => unsupported("UDP and TCP faces take no local URI"),
        (FaceUri::Udp(peer) | FaceUri::Tcp(peer), None) if peer.ip().is_multicast() => {
            unsupported("multicast faces come from the configuration")
        }
        (FaceUri::Udp(peer) | FaceUri::Tcp(peer), None) if peer.ip().is_unspecified() => {
            unsupported("the wildcard address is no peer's")
        }
        (FaceUri::Udp(peer), None) => dial_udp(hub, listeners, request, *peer),
        (FaceUri::Tcp(peer), None) => dial_tcp(hub, listeners, request, *peer).await,
        (FaceUri::Ether(peer), _) if peer.is_group() => unsupported("multicast faces come from the configuration"),
        (FaceUri::Ether(peer), Some(FaceUri::Dev(name))) => {
            let port = listeners.lock().ethernet_port(name, !may_start_down(request));
            let port = port.map_err(|error| CreateError::Unreachable(error.to_string()))?;
            add(hub, request, port.draft(Peer::Ether(*peer), Persistency::Persistent, None))
        }
        (FaceUri::Ether(_), _) => unsupported("an Ethernet face needs a local URI, such as dev://eth0"),
        _ => unsupported("only UDP, TCP and Ethernet faces can be created"),
    }?;
    Ok(face.status(hub.clock.now()))
}

fn may_start_down(request: &FaceRequest) -> bool {
    !request.wait && request.options.persistency == Some(Persistency::Permanent)
}

fn dial_udp(hub: &Hub, listeners: &Mutex<Listeners>, request: &FaceRequest, peer: SocketAddr) -> Created {
    let source = match udp::source_towards(peer) {
        Err(error) if !may_start_down(request) => return Err(unreachable(request, error)),
        source => source.ok(),
    };
    let port = listeners.lock().udp_port(peer, source).map_err(|error| unreachable(request, error))?;
    let mut draft = port.draft(Peer::Udp(peer), Persistency::Persistent, None);
    // The address is only for show: the routing table still chooses the source of each datagram.
    draft.local = port.local_uri(Peer::Udp(peer), source);
    add(hub, request, draft)
}

async fn dial_tcp(hub: &Arc<Hub>, listeners: &Mutex<Listeners>, request: &FaceRequest, peer: SocketAddr) -> Created {
    let settings = listeners.lock().tcp_settings(peer);
    let mut draft = tcp::draft(&settings, udp::wildcard(peer), peer, Persistency::Persistent);
    if may_start_down(request) {
        draft.settings.up = false;
        return add(hub, request, draft).inspect(|face| tcp::keep_dialling(hub, face, peer, Duration::ZERO));
    }
    // A request that is bound to fail should not bother the peer.
    check(hub, request, &mut draft)?;
    let (socket, local) = tcp::connect(peer).await.map_err(|error| unreachable(request, error))?;
    let face = add(hub, request, tcp::draft(&settings, local, peer, Persistency::Persistent))?;
    if let Err(error) = Stream::connect(hub, &face, socket) {
        hub.remove(&mut hub.ledger.lock(), [face.id]);
        return Err(unreachable(request, error));
    }
    Ok(face)
}

fn add(hub: &Hub, request: &FaceRequest, mut draft: Draft) -> Created {
    let mut ledger = hub.ledger.lock();
    check(hub, request, &mut draft)?;
    Ok(hub.add(&mut ledger, draft))
}

/// Applies the request's options, and makes sure that the peer has no face yet.
fn check(hub: &Hub, request: &FaceRequest, draft: &mut Draft) -> Result<(), CreateError> {
    match draft.settings.apply(&request.options, &draft.remote) {
        Ok(()) => {}
        Err(FaceOptions { local_fields: Some(_), .. }) => return unsupported("local fields need a local face"),
        Err(_) if draft.settings.link_mtu.is_none() => return unsupported("a TCP face has no MTU to set"),
        Err(_) => return unsupported(&format!("the MTU must be at least {MIN_MTU}")),
    }
    let is_same =
        |face: &Arc<Face>| request.local.as_ref().is_none_or(|local| *local == face.local) && !face.settings().closed;
    match hub.faces_to(&draft.remote).find(is_same) {
        Some(face) => Err(CreateError::Exists(Box::new(face.status(hub.clock.now())))),
        None => Ok(()),
    }
}
