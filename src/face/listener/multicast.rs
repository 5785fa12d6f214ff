//! UDP multicast: one permanent face on each selected interface, for as long as the interface has an address.
//!
//! As in NFD, a face receives on the group's port, and sends from another with loopback off.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::num::NonZero;
use std::sync::Arc;

use socket2::InterfaceIndexOrAddress;

use super::channel::OpenChannel;
use super::udp::wildcard;
use crate::face::error::FaceError;
use crate::face::options::MulticastListener;
use crate::face::peer::Peer;
use crate::face::status::Persistency;
use crate::face::system::FaceSystem;
use crate::face::table::{Channel, ChannelPolicy, SharedFace};
use crate::face::transport::udp::{UdpReceiver, UdpTransport};
use crate::face::uri::{FaceUri, scoped};
use crate::pipeline::LinkType;
use crate::sys::interface::Interface;
use crate::sys::udp;

struct Member {
    interface: u32,
    address: IpAddr,
    face: Arc<SharedFace>,
    _channel: OpenChannel,
}

pub(super) struct MulticastFaces {
    system: Arc<FaceSystem>,
    listener: MulticastListener,
    members: Vec<Member>,
}

impl MulticastFaces {
    pub fn open(
        system: &Arc<FaceSystem>,
        listener: &MulticastListener,
        interfaces: &[Interface],
    ) -> Result<Self, FaceError> {
        if !listener.group.ip().is_multicast() {
            let action = format!("join {}", FaceUri::Udp(listener.group));
            return Err(FaceError::new(action, io::Error::other("it is not a multicast address")));
        }
        let mut groups = Self { system: system.clone(), listener: listener.clone(), members: Vec::new() };
        groups.sync_interfaces(interfaces)?;
        Ok(groups)
    }

    /// Brings the faces into line with the interfaces. One that fails does not hold up the others.
    pub fn sync_interfaces(&mut self, interfaces: &[Interface]) -> Result<(), FaceError> {
        let selected = |it: &&Interface| it.can_multicast && !it.is_loopback && self.listener.interfaces.selects(it);
        let interfaces: Vec<_> = interfaces.iter().filter(selected).collect();
        self.members.retain(|member| {
            let Some(interface) = interfaces.iter().find(|it| it.index == member.interface) else { return false };
            // An interface that is down has lost its IPv6 addresses, but will get them back.
            if interface.is_running && !interface.addresses.contains(&member.address) {
                return false;
            }
            self.system.table.set_up(&member.face, interface.is_running);
            true
        });
        let mut outcome = Ok(());
        for interface in interfaces {
            if !interface.is_up || self.members.iter().any(|member| member.interface == interface.index) {
                continue;
            }
            let group = self.listener.group;
            let Some(address) = interface.addresses.iter().find(|it| it.is_ipv4() == group.is_ipv4()) else { continue };
            match self.join(interface, *address) {
                Ok(member) => self.members.push(member),
                Err(error) => {
                    outcome = Err(FaceError::new(format!("join {} on {}", FaceUri::Udp(group), interface.name), error));
                }
            }
        }
        outcome
    }

    fn join(&self, interface: &Interface, address: IpAddr) -> io::Result<Member> {
        let group = scoped(self.listener.group, interface.index);
        let (receiver, sender) = bind(group, interface.index)?;
        let local = scoped(SocketAddr::new(address, sender.address().port()), interface.index);
        let policy = ChannelPolicy { congestion_marking: self.listener.congestion_marking, ..ChannelPolicy::closed() };
        let transport = Arc::new(UdpTransport::multicast(sender));
        let mut open = OpenChannel::new(&self.system, Channel::new(FaceUri::Udp(local), transport, policy));
        let mut spec = open.channel.face_spec(Peer::Udp(group), Persistency::Permanent, None);
        spec.settings.info.link_type = if self.listener.ad_hoc { LinkType::AdHoc } else { LinkType::MultiAccess };
        spec.settings.up = interface.is_running;
        let face = self.system.table.add(&mut self.system.table.state.lock(), spec);
        open.attach(self.system.workers.next_worker(), UdpReceiver::multicast(receiver, group))?;
        Ok(Member { interface: interface.index, address, face, _channel: open })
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
