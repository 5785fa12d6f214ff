//! Faces that we open towards a peer.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use crate::face::error::CreateError;
use crate::face::listener::tcp::{self, TcpFace};
use crate::face::listener::{Listeners, udp};
use crate::face::liveness;
use crate::face::peer::Peer;
use crate::face::status::{FaceOptions, FaceRequest, FaceStatus, Persistency};
use crate::face::system::FaceSystem;
use crate::face::table::{FaceSpec, MIN_MTU, SharedFace};
use crate::face::transport::stream::StreamTransport;
use crate::face::uri::FaceUri;

type Created = Result<Arc<SharedFace>, CreateError>;

fn unsupported<T>(reason: &str) -> Result<T, CreateError> {
    Err(CreateError::Unsupported(reason.to_owned()))
}

fn unreachable(request: &FaceRequest, cause: impl std::fmt::Display) -> CreateError {
    CreateError::Unreachable(format!("cannot reach {}: {cause}", request.remote))
}

pub(super) async fn create(
    system: &Arc<FaceSystem>,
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
        (FaceUri::Udp(peer), None) => dial_udp(system, listeners, request, *peer),
        (FaceUri::Tcp(peer), None) => dial_tcp(system, listeners, request, *peer).await,
        (FaceUri::Ether(peer), _) if peer.is_group() => unsupported("multicast faces come from the configuration"),
        (FaceUri::Ether(peer), Some(FaceUri::Dev(name))) => {
            let channel = listeners.lock().ethernet_channel(name, !may_start_down(request));
            let channel = channel.map_err(|error| CreateError::Unreachable(error.to_string()))?;
            add(system, request, channel.face_spec(Peer::Ether(*peer), Persistency::Persistent, None))
        }
        (FaceUri::Ether(_), _) => unsupported("an Ethernet face needs a local URI, such as dev://eth0"),
        _ => unsupported("only UDP, TCP and Ethernet faces can be created"),
    }?;
    face.refresh_path_mtu();
    liveness::follow_settings(system, listeners, &face);
    Ok(system.table.status(&face))
}

fn may_start_down(request: &FaceRequest) -> bool {
    !request.wait && request.options.persistency == Some(Persistency::Permanent)
}

fn dial_udp(system: &FaceSystem, listeners: &Mutex<Listeners>, request: &FaceRequest, peer: SocketAddr) -> Created {
    let source = match udp::source_towards(peer) {
        Err(error) if !may_start_down(request) => return Err(unreachable(request, error)),
        source => source.ok(),
    };
    let channel = listeners.lock().udp_channel(peer, source).map_err(|error| unreachable(request, error))?;
    let mut spec = channel.face_spec(Peer::Udp(peer), Persistency::Persistent, None);
    // The address is only for show: the routing table still chooses the source of each datagram.
    spec.local = channel.local_uri(Peer::Udp(peer), source);
    add(system, request, spec)
}

async fn dial_tcp(
    system: &Arc<FaceSystem>,
    listeners: &Mutex<Listeners>,
    request: &FaceRequest,
    peer: SocketAddr,
) -> Created {
    let settings = listeners.lock().tcp_settings(peer);
    let transport = StreamTransport::new(&system.send_queues);
    let face_spec = |local| tcp::face_spec(&settings, &transport, local, peer, Persistency::Persistent);
    let tcp_face = |face: &Arc<SharedFace>| TcpFace {
        system: system.clone(),
        face: face.clone(),
        transport: transport.clone(),
        peer,
    };
    let mut unconnected = face_spec(udp::wildcard(peer));
    if may_start_down(request) {
        unconnected.settings.up = false;
        let face = add(system, request, unconnected)?;
        tcp_face(&face).keep_dialling(Duration::ZERO);
        return Ok(face);
    }
    // A request that is bound to fail should not bother the peer.
    apply_request(system, request, &mut unconnected)?;
    let (socket, local) = tcp::connect(peer).await.map_err(|error| unreachable(request, error))?;
    let face = add(system, request, face_spec(local))?;
    if let Err(error) = tcp_face(&face).attach(socket) {
        system.table.remove(&mut system.table.state.lock(), [face.id]);
        return Err(unreachable(request, error));
    }
    Ok(face)
}

fn add(system: &FaceSystem, request: &FaceRequest, mut spec: FaceSpec) -> Created {
    let mut state = system.table.state.lock();
    apply_request(system, request, &mut spec)?;
    Ok(system.table.add(&mut state, spec))
}

/// Applies the request's options, and makes sure that the peer has no face yet.
fn apply_request(system: &FaceSystem, request: &FaceRequest, spec: &mut FaceSpec) -> Result<(), CreateError> {
    match spec.settings.apply(&request.options, &spec.remote) {
        Ok(()) => {}
        Err(FaceOptions { local_fields: Some(_), .. }) => return unsupported("local fields need a local face"),
        Err(_) if spec.settings.link_mtu.is_none() => return unsupported("a TCP face has no MTU to set"),
        Err(_) => return unsupported(&format!("the MTU must be at least {MIN_MTU}")),
    }
    let is_same = |face: &Arc<SharedFace>| {
        request.local.as_ref().is_none_or(|local| *local == face.local) && !face.settings().closed
    };
    match system.table.find_remote(&spec.remote).find(is_same) {
        Some(face) => Err(CreateError::Exists(Box::new(system.table.status(&face)))),
        None => Ok(()),
    }
}
