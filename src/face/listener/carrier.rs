//! Which UDP and TCP faces have lost their carrier. Ethernet faces go down with their channel instead.

use std::net::SocketAddr;
use std::sync::atomic::Ordering::Relaxed;

use super::udp::source_towards;
use crate::face::system::FaceSystem;
use crate::face::uri::FaceUri;
use crate::sys::interface::Interface;

/// Tells the faces that have liveness whether the interface with their source address has a carrier.
pub(super) fn sync_interfaces(system: &FaceSystem, interfaces: &[Interface]) {
    for face in system.table.select(|face| face.is_monitored.load(Relaxed)) {
        let Some(peer) = socket_address(&face.remote) else { continue };
        // An interface that is switched off has no routes.
        let source = source_towards(peer).ok().or_else(|| Some(socket_address(&face.local)?.ip()));
        let interface = interfaces.iter().find(|it| source.is_some_and(|source| it.addresses.contains(&source)));
        let lacks_carrier = interface.is_some_and(|interface| !interface.is_running);
        if face.settings().lacks_carrier != lacks_carrier {
            face.update(|settings| settings.lacks_carrier = lacks_carrier);
            face.link_changed.notify_one();
        }
    }
}

fn socket_address(uri: &FaceUri) -> Option<SocketAddr> {
    match uri {
        FaceUri::Udp(address) | FaceUri::Tcp(address) => Some(*address),
        _ => None,
    }
}
