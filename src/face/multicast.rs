//! UDP multicast: one permanent face on each selected interface, for as long as the interface has an address.
//!
//! As in NFD, a face receives on the group's port, and sends from another with loopback off.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::num::NonZero;
use std::sync::Arc;

use socket2::InterfaceIndexOrAddress;

use super::hub::Hub;
use super::port::{Medium, OpenPort, Peer, Policy, Port};
use super::state::Face;
use super::uri::scoped;
use super::worker::{Role, Source};
use super::{FaceError, FaceUri, MulticastListener, Persistency, udp::wildcard};
use crate::pipeline::LinkType;
use crate::sys::interface::Interface;
use crate::sys::udp;

struct Member {
    interface: u32,
    address: IpAddr,
    face: Arc<Face>,
    _port: OpenPort,
}

pub(super) struct Groups {
    hub: Arc<Hub>,
    listener: MulticastListener,
    members: Vec<Member>,
}

impl Groups {
    pub fn open(hub: &Arc<Hub>, listener: &MulticastListener, interfaces: &[Interface]) -> Result<Self, FaceError> {
        if !listener.group.ip().is_multicast() {
            let action = format!("join {}", FaceUri::Udp(listener.group));
            return Err(FaceError::new(action, io::Error::other("it is not a multicast address")));
        }
        let mut groups = Self { hub: hub.clone(), listener: listener.clone(), members: Vec::new() };
        groups.follow(interfaces)?;
        Ok(groups)
    }

    /// Brings the faces into line with the interfaces. One that fails does not hold up the others.
    pub fn follow(&mut self, interfaces: &[Interface]) -> Result<(), FaceError> {
        let selected = |it: &&Interface| it.can_multicast && !it.is_loopback && self.listener.interfaces.selects(it);
        let interfaces: Vec<_> = interfaces.iter().filter(selected).collect();
        self.members.retain(|member| {
            let interface = interfaces.iter().find(|it| it.index == member.interface);
            // An interface that is down has lost its IPv6 addresses, but will get them back.
            let interface = interface.filter(|it| !it.is_running || it.addresses.contains(&member.address));
            interface.inspect(|it| self.hub.set_up(&member.face, it.is_running)).is_some()
        });
        let mut outcome = Ok(());
        for interface in interfaces.into_iter().filter(|it| it.is_up) {
            let address = interface.addresses.iter().find(|it| it.is_ipv4() == self.listener.group.is_ipv4());
            if let (Some(address), false) = (address, self.members.iter().any(|it| it.interface == interface.index)) {
                match self.join(interface, *address) {
                    Ok(member) => self.members.push(member),
                    Err(error) => {
                        let group = FaceUri::Udp(self.listener.group);
                        outcome = Err(FaceError::new(format!("join {group} on {}", interface.name), error));
                    }
                }
            }
        }
        outcome
    }

    fn join(&self, interface: &Interface, address: IpAddr) -> io::Result<Member> {
        let group = scoped(self.listener.group, interface.index);
        let (receiver, sender) = bind(group, interface.index)?;
        let local = scoped(SocketAddr::new(address, sender.address().port()), interface.index);
        let policy = Policy { congestion_marking: self.listener.congestion_marking, ..Policy::closed() };
        let port = Port::new(FaceUri::Udp(local), Medium::Udp(vec![Arc::new(sender)]), policy);
        let mut open = OpenPort::new(&self.hub, port.clone());
        let mut draft = port.draft(Peer::Udp(group), Persistency::Permanent, None);
        draft.settings.info.link_type = if self.listener.ad_hoc { LinkType::AdHoc } else { LinkType::MultiAccess };
        draft.settings.up = interface.is_running;
        let face = self.hub.add(&mut self.hub.ledger.lock(), draft);
        let source = Source::Udp { port, socket: Arc::new(receiver), role: Role::Group(Peer::Udp(group)) };
        open.keep(self.hub.crew.attach(self.hub.crew.next_worker(), source)?);
        Ok(Member { interface: interface.index, address, face, _port: open })
    }
}

/// Returns the receiving and the sending socket. Both are tied to the interface, or each face would hear all of them.
fn bind(group: SocketAddr, interface: u32) -> io::Result<(udp::Socket, udp::Socket)> {
    let options = udp::Options { offload: true, ..udp::Options::default() };
    let receiver = udp::Socket::bind_with(group, &options, |socket| {
        socket.set_reuse_address(true)?;
        socket.bind_device_by_index_v4(NonZero::new(interface))?;
        match group.ip() {
            IpAddr::V4(group) => socket.join_multicast_v4_n(&group, &InterfaceIndexOrAddress::Index(interface)),
            IpAddr::V6(group) => socket.join_multicast_v6(&group, interface),
        }
    })?;
    let sender = udp::Socket::bind_with(wildcard(group), &options, |socket| {
        // Nobody reads this socket, so it should hold next to nothing.
        socket.set_recv_buffer_size(0)?;
        socket.bind_device_by_index_v4(NonZero::new(interface))?;
        if group.is_ipv4() { socket.set_multicast_loop_v4(false) } else { socket.set_multicast_loop_v6(false) }
    })?;
    Ok((receiver, sender))
}
