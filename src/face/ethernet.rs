//! Ethernet faces: one port on each selected interface, which carries its unicast faces and its multicast face.
//!
//! A port belongs to the interface's name. When the interface is deleted and made again, the port gets new rings and
//! its permanent faces carry on.

use std::io;
use std::sync::Arc;

use arc_swap::ArcSwap;
use parking_lot::Mutex;

use super::hub::Hub;
use super::port::{Medium, OpenPort, Peer, Policy, Port};
use super::state::Face;
use super::worker::Source;
use super::{Backend, EthernetListener, FaceError, FaceUri, InterfaceRule, Mac, Persistency};
use crate::pipeline::LinkType;
use crate::sys::ethernet::{self, Claim};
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
    open: OpenPort,
    bound: Option<(Binding, Claim)>,
    /// Selected for unicast, and not only for the multicast face.
    is_channel: bool,
}

pub(super) struct Devices {
    hub: Arc<Hub>,
    listener: EthernetListener,
    devices: Vec<Device>,
}

impl Devices {
    pub fn open(hub: &Arc<Hub>, listener: &EthernetListener, interfaces: &[Interface]) -> Result<Self, FaceError> {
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
        let mut devices = Self { hub: hub.clone(), listener: listener.clone(), devices: Vec::new() };
        devices.follow(interfaces)?;
        Ok(devices)
    }

    pub fn channels(&self) -> impl Iterator<Item = FaceUri> {
        self.devices.iter().filter(|it| it.is_channel && it.bound.is_some()).map(|it| it.open.port.uri.clone())
    }

    pub fn has(&self, name: &str) -> bool {
        self.devices.iter().any(|device| device.name == name)
    }

    /// The port on an interface, which need not be there yet.
    pub fn port(&mut self, name: &str) -> Arc<Port> {
        let index = self.find_or_add(name);
        self.devices[index].open.port.clone()
    }

    fn find_or_add(&mut self, name: &str) -> usize {
        self.devices.iter().position(|device| device.name == name).unwrap_or_else(|| {
            let policy = Policy { congestion_marking: false, ..Policy::closed() };
            let port = Port::new(FaceUri::Dev(name.into()), Medium::Ethernet(ArcSwap::default()), policy);
            port.set_up(false);
            let open = OpenPort::new(&self.hub, port);
            self.devices.push(Device { name: name.into(), open, bound: None, is_channel: false });
            self.devices.len() - 1
        })
    }

    /// Takes new settings, or returns false if they need new rings.
    pub fn change(&mut self, new: &EthernetListener) -> bool {
        let (accept, allow, idle_timeout) = (new.accept, new.allow.clone(), new.idle_timeout);
        if *new != (EthernetListener { accept, allow, idle_timeout, ..self.listener.clone() }) {
            return false;
        }
        self.listener = new.clone();
        self.devices.iter_mut().for_each(|device| device.set_policy(new));
        true
    }

    /// Brings the ports into line with the interfaces. One that fails does not hold up the others.
    pub fn follow(&mut self, interfaces: &[Interface]) -> Result<(), FaceError> {
        let (mut outcome, mut present) = (Ok(()), Vec::new());
        for interface in interfaces {
            let is_channel = self.listener.interfaces.selects(interface);
            let has_group = interface.can_multicast && self.listener.group_interfaces.selects(interface);
            let group = self.listener.group.filter(|_| has_group);
            let Some(mac) = interface.mac.filter(|_| is_channel || group.is_some()) else { continue };
            let index = self.find_or_add(&interface.name);
            present.push(&interface.name);
            let (device, binding) =
                (&mut self.devices[index], Binding { index: interface.index, mac, mtu: interface.mtu, group });
            if interface.is_up && device.bound.as_ref().is_none_or(|(bound, _)| *bound != binding) {
                device.is_channel = is_channel;
                if let Err(error) = device.bind(&self.hub, &self.listener, interface, binding) {
                    outcome = Err(explain(format!("listen on dev://{}", device.name), self.listener.backend, error));
                }
            }
            device.set_up(&self.hub, interface.is_running && device.bound.is_some());
        }
        self.devices.retain_mut(|device| present.contains(&&device.name) || device.outlast_interface(&self.hub));
        outcome
    }
}

impl Device {
    fn faces(&self, hub: &Hub) -> Vec<Arc<Face>> {
        hub.faces(|face| face.is_on(&self.open.port))
    }

    fn set_up(&self, hub: &Hub, up: bool) {
        self.open.port.set_up(up);
        self.faces(hub).iter().for_each(|face| hub.set_up(face, up));
    }

    fn set_policy(&mut self, listener: &EthernetListener) {
        self.open.set_policy(Policy {
            accept: listener.accept && self.is_channel,
            stations: listener.allow.clone(),
            idle_timeout: listener.idle_timeout,
            link_mtu: self.bound.as_ref().map_or(MAX_FRAME, |(binding, _)| binding.mtu),
            congestion_marking: false,
            ..Policy::closed()
        });
    }

    fn set_senders(&self, senders: Vec<ethernet::Sender>) {
        if let Medium::Ethernet(current) = &self.open.port.medium {
            current.store(Arc::new(senders.into_iter().map(Mutex::new).collect()));
        }
    }

    fn unbind(&mut self) {
        self.set_senders(Vec::new());
        self.open.detach();
        self.bound = None;
    }

    fn bind(
        &mut self,
        hub: &Hub,
        listener: &EthernetListener,
        interface: &Interface,
        binding: Binding,
    ) -> io::Result<()> {
        self.unbind();
        let (backend, spread, group) = (listener.backend, listener.spread, binding.group);
        let options = ethernet::Options { backend, workers: hub.crew.len(), group: group.map(|mac| mac.0), spread };
        let rings = ethernet::open(interface, &options)?;
        let (queues, zero_copy) = (rings.receivers.len(), rings.is_zero_copy);
        tracing::debug!(interface = self.name, ?backend, queues, zero_copy, "opened Ethernet rings");
        self.set_senders(rings.senders);
        self.bound = Some((binding, rings.claim));
        self.set_policy(listener);
        let port = self.open.port.clone();
        port.set_up(interface.is_running);
        if let Some(group) = group.map(Peer::Ether).filter(|group| hub.face_of(&port, *group).is_none()) {
            let mut draft = port.draft(group, Persistency::Permanent, None);
            draft.settings.info.link_type = if listener.ad_hoc { LinkType::AdHoc } else { LinkType::MultiAccess };
            hub.add(&mut hub.ledger.lock(), draft);
        }
        for receiver in rings.receivers {
            let source = Source::Ethernet { port: port.clone(), receiver, own: Mac(binding.mac), group };
            self.open.keep(hub.crew.attach(hub.crew.next_worker(), source)?);
        }
        Ok(())
    }

    /// The interface is gone. Returns whether a permanent unicast face waits for its return.
    fn outlast_interface(&mut self, hub: &Hub) -> bool {
        self.unbind();
        self.set_up(hub, false);
        hub.remove_where(|face| face.is_on(&self.open.port) && face.settings().persistency != Persistency::Permanent);
        self.faces(hub).iter().any(|face| face.settings().info.link_type == LinkType::PointToPoint)
    }
}

fn explain(action: String, backend: Backend, error: io::Error) -> FaceError {
    let advice = match (error.raw_os_error(), backend) {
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
