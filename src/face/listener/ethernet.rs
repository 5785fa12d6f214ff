//! Ethernet faces: one channel on each selected interface, which carries its unicast faces and its multicast face.
//!
//! A channel belongs to the interface's name. When the interface is deleted and made again, the channel gets new rings
//! and its permanent faces carry on.

use std::io;
use std::sync::Arc;

use super::channel::OpenChannel;
use crate::face::error::FaceError;
use crate::face::filter::InterfaceRule;
use crate::face::options::EthernetListener;
use crate::face::peer::Peer;
use crate::face::status::Persistency;
use crate::face::system::FaceSystem;
use crate::face::table::{Channel, ChannelPolicy, SharedFace};
use crate::face::transport::ethernet::{EthernetReceiver, EthernetTransport};
use crate::face::uri::{FaceUri, Mac};
use crate::pipeline::LinkType;
use crate::sys::account::has_dropped_root;
use crate::sys::ethernet::{self, Backend, Claim};
use crate::sys::interface::Interface;
use crate::wire::MAX_FRAME;

/// What rings are made for. If any of it changes, they are made anew.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Binding {
    index: u32,
    mac: [u8; 6],
    mtu: usize,
    group: Option<Mac>,
}

struct Device {
    name: String,
    open: OpenChannel,
    transport: Arc<EthernetTransport>,
    bound: Option<(Binding, Claim)>,
    /// Selected for unicast, and not only for the multicast face.
    is_unicast: bool,
}

pub(super) struct EthernetChannels {
    system: Arc<FaceSystem>,
    listener: EthernetListener,
    devices: Vec<Device>,
}

impl EthernetChannels {
    pub fn open(
        system: &Arc<FaceSystem>,
        listener: &EthernetListener,
        interfaces: &[Interface],
    ) -> Result<Self, FaceError> {
        ethernet::check_permission().map_err(|error| explain("open Ethernet faces".into(), listener.backend, error))?;
        if let Some(group) = listener.group.filter(|group| !group.is_group()) {
            return Err(FaceError::new(format!("join {group}"), io::Error::other("it is not a multicast address")));
        }
        for rule in &listener.interfaces.allow {
            if let InterfaceRule::Name(name) = rule
                && !interfaces.iter().any(|interface| interface.mac.is_some() && rule.matches(interface))
            {
                tracing::warn!("no Ethernet interface is named {name:?}; it will be used if it appears");
            }
        }
        let mut devices = Self { system: system.clone(), listener: listener.clone(), devices: Vec::new() };
        devices.sync_interfaces(interfaces)?;
        Ok(devices)
    }

    pub fn uris(&self) -> impl Iterator<Item = FaceUri> {
        self.devices.iter().filter(|it| it.is_unicast && it.bound.is_some()).map(|it| it.open.channel.uri.clone())
    }

    pub fn has(&self, name: &str) -> bool {
        self.devices.iter().any(|device| device.name == name)
    }

    /// The channel on an interface, which need not be there yet.
    pub fn channel(&mut self, name: &str) -> Arc<Channel> {
        let index = self.find_or_add(name);
        self.devices[index].open.channel.clone()
    }

    fn find_or_add(&mut self, name: &str) -> usize {
        if let Some(index) = self.devices.iter().position(|device| device.name == name) {
            return index;
        }
        let policy = ChannelPolicy { congestion_marking: false, ..ChannelPolicy::closed() };
        let transport = Arc::new(EthernetTransport::default());
        let channel = Channel::new(FaceUri::Dev(name.into()), transport.clone(), policy);
        channel.set_up(false);
        let open = OpenChannel::new(&self.system, channel);
        self.devices.push(Device { name: name.into(), open, transport, bound: None, is_unicast: false });
        self.devices.len() - 1
    }

    /// Takes new settings, or returns false if they need new rings.
    pub fn try_update(&mut self, new: &EthernetListener) -> bool {
        let (accept, allow, idle_timeout) = (new.accept, new.allow.clone(), new.idle_timeout);
        if *new != (EthernetListener { accept, allow, idle_timeout, ..self.listener.clone() }) {
            return false;
        }
        self.listener = new.clone();
        for device in &mut self.devices {
            device.set_policy(new);
        }
        true
    }

    /// Brings the channels into line with the interfaces. One that fails does not hold up the others.
    pub fn sync_interfaces(&mut self, interfaces: &[Interface]) -> Result<(), FaceError> {
        let mut outcome = Ok(());
        let mut present = Vec::new();
        for interface in interfaces {
            let is_unicast = self.listener.interfaces.selects(interface);
            let has_group = interface.can_multicast && self.listener.group_interfaces.selects(interface);
            let group = self.listener.group.filter(|_| has_group);
            let Some(mac) = interface.mac else { continue };
            if !is_unicast && group.is_none() {
                continue;
            }
            let index = self.find_or_add(&interface.name);
            present.push(&interface.name);
            let device = &mut self.devices[index];
            let binding = Binding { index: interface.index, mac, mtu: interface.mtu, group };
            if interface.is_up && device.bound.as_ref().is_none_or(|(bound, _)| *bound != binding) {
                device.is_unicast = is_unicast;
                if let Err(error) = device.bind(&self.system, &self.listener, interface, binding) {
                    outcome = Err(explain(format!("listen on dev://{}", device.name), self.listener.backend, error));
                }
            }
            device.set_up(&self.system, interface.is_running && device.bound.is_some());
        }
        self.devices.retain_mut(|device| present.contains(&&device.name) || device.on_interface_removed(&self.system));
        outcome
    }
}

impl Device {
    fn faces(&self, system: &FaceSystem) -> Vec<Arc<SharedFace>> {
        system.table.select(|face| self.open.carries(face))
    }

    fn set_up(&self, system: &FaceSystem, up: bool) {
        self.open.channel.set_up(up);
        self.transport.set_carrier(up);
        for face in self.faces(system) {
            system.table.set_up(&face, up);
        }
    }

    fn set_policy(&mut self, listener: &EthernetListener) {
        self.open.set_policy(ChannelPolicy {
            accept: listener.accept && self.is_unicast,
            allowed_stations: listener.allow.clone(),
            idle_timeout: listener.idle_timeout,
            link_mtu: self.bound.as_ref().map_or(MAX_FRAME, |(binding, _)| binding.mtu),
            congestion_marking: false,
            ..ChannelPolicy::closed()
        });
    }

    fn unbind(&mut self) {
        self.transport.set_rings(Vec::new());
        self.open.detach_all();
        self.bound = None;
    }

    fn bind(
        &mut self,
        system: &FaceSystem,
        listener: &EthernetListener,
        interface: &Interface,
        binding: Binding,
    ) -> io::Result<()> {
        self.unbind();
        let (backend, spread, group) = (listener.backend, listener.spread, binding.group);
        let options =
            ethernet::Options { backend, workers: system.workers.len(), group: group.map(|mac| mac.0), spread };
        let rings = ethernet::open(interface, &options)?;
        let queues = rings.receivers.len();
        let zero_copy = rings.is_zero_copy;
        tracing::debug!(interface = self.name, ?backend, queues, zero_copy, "opened Ethernet rings");
        if rings.ignores_vlan_tags {
            tracing::warn!(
                "XDP cannot see stripped VLAN tags here; on a trunk, run `ethtool -K {} rxvlan off`",
                self.name
            );
        }
        self.transport.set_rings(rings.senders);
        self.bound = Some((binding, rings.claim));
        self.set_policy(listener);
        let channel = self.open.channel.clone();
        channel.set_up(interface.is_running);
        self.transport.set_carrier(interface.is_running);
        if let Some(group) = group.map(Peer::Ether)
            && system.table.find_peer(channel.id, group).is_none()
        {
            let mut spec = channel.face_spec(group, Persistency::Permanent, None);
            spec.settings.info.link_type = if listener.ad_hoc { LinkType::AdHoc } else { LinkType::MultiAccess };
            system.table.add(&mut system.table.state.lock(), spec);
        }
        let fallback = if backend == Backend::Xdp { ethernet::open_fallback(interface)? } else { Vec::new() };
        for (rings, is_xdp_fallback) in [(rings.receivers, false), (fallback, true)] {
            for ring in rings {
                let receiver = EthernetReceiver { ring, own_address: Mac(binding.mac), group, is_xdp_fallback };
                self.open.attach(system.workers.next_worker(), receiver)?;
            }
        }
        Ok(())
    }

    /// The interface is gone. Returns whether a permanent unicast face waits for its return.
    fn on_interface_removed(&mut self, system: &FaceSystem) -> bool {
        self.unbind();
        self.set_up(system, false);
        system
            .table
            .remove_where(|face| self.open.carries(face) && face.settings().persistency != Persistency::Permanent);
        self.faces(system).iter().any(|face| face.settings().info.link_type == LinkType::PointToPoint)
    }
}

fn explain(action: String, backend: Backend, error: io::Error) -> FaceError {
    let advice = match (error.raw_os_error(), backend) {
        (Some(libc::EPERM | libc::EACCES), Backend::Packet) if has_dropped_root() => {
            "the router has given up root, so restart it; to follow new interfaces, start it as its user with CAP_NET_RAW"
        }
        (Some(libc::EPERM | libc::EACCES), Backend::Xdp) if has_dropped_root() => {
            "the router has given up root, so restart it; to follow new interfaces, start it as its user with \
             CAP_NET_RAW, CAP_NET_ADMIN and CAP_BPF"
        }
        (Some(libc::EPERM | libc::EACCES), Backend::Packet) => "run as root, or grant CAP_NET_RAW",
        (Some(libc::EPERM | libc::EACCES), Backend::Xdp) => {
            "run as root, or grant CAP_NET_RAW, CAP_NET_ADMIN and CAP_BPF"
        }
        (Some(libc::ENOBUFS), Backend::Xdp) => "raise the limit on locked memory, or grant CAP_IPC_LOCK",
        (Some(libc::EBUSY | libc::EEXIST), Backend::Xdp) => {
            "stop the other XDP program there, or use the packet back end"
        }
        (_, Backend::Xdp) => "use the packet back end",
        (_, Backend::Packet) => return FaceError::new(action, error),
    };
    FaceError::new(action, error).advise(advice)
}
