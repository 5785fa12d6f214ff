//! Attaching the generator to a forwarder, through NFD's management protocol alone.

use std::net::SocketAddr;

use super::ethernet::EthernetLink;
use super::link::{Link, Medium, Socket, StreamLink, UdpLink};
use super::{BenchError, Plan};
use crate::client::{ClientError, Connection, Transport};
use crate::wire::control::{ControlParameters, flag};
use crate::wire::{Component, NameBuf};

/// What the generator set up on a forwarder. Dropping this removes the faces with their routes, and the strategy.
pub struct Wiring {
    pub admin: Connection,
    created_faces: Vec<u64>,
    has_set_strategy: bool,
}

impl Drop for Wiring {
    fn drop(&mut self) {
        let faces = self.created_faces.iter().map(|face| ControlParameters::for_face(*face));
        self.admin.commands("faces/destroy", faces).ok();
        if self.has_set_strategy {
            self.admin.command("strategy-choice/unset", &strategy_prefix()).ok();
        }
    }
}

fn strategy_prefix() -> ControlParameters {
    ControlParameters::named(NameBuf::new().with(Component::generic("bench")).as_name())
}

/// The generator's ends of the faces.
pub struct Faces {
    pub consumers: Vec<Link>,
    /// The next hops of each group of routes are neighbours here.
    pub producers: Vec<Link>,
    pub producer_ids: Vec<u64>,
}

impl Wiring {
    pub fn new(admin: Connection) -> Self {
        Self { admin, created_faces: Vec::new(), has_set_strategy: false }
    }

    /// Makes the faces. Ethernet needs one of `veths` for each, and Unix sockets come from `open`.
    pub fn connect(
        &mut self,
        plan: &Plan,
        mut veths: Vec<EthernetLink>,
        open: impl Fn() -> Result<Connection, ClientError>,
    ) -> Result<Faces, BenchError> {
        let mut faces = Faces { consumers: Vec::new(), producers: Vec::new(), producer_ids: Vec::new() };
        // A consumer's producer has the same index, so this puts it on the next worker.
        let worker = |index: usize| plan.cross_workers.then_some(index % plan.workers);
        for index in 0..plan.traffic.consumers {
            let socket = match plan.transport {
                Medium::Udp => self.udp_face(plan, worker(index))?.0,
                Medium::Ethernet | Medium::Xdp => self.ethernet_face(plan, veths.pop())?.0,
                Medium::Unix => Socket::Stream(StreamLink::new(open()?.into_socket())?),
            };
            faces.consumers.push(Link::new(plan, socket));
        }
        for index in 0..plan.producers() {
            let group = index / plan.next_hops;
            let (socket, id) = match plan.transport {
                Medium::Udp => self.udp_face(plan, worker(group + 1))?,
                Medium::Ethernet | Medium::Xdp => self.ethernet_face(plan, veths.pop())?,
                Medium::Unix => {
                    // The reply to a registration is how an application learns the id of its own face.
                    let mut producer = open()?;
                    let prefix = plan.traffic.route_prefix(group as u32);
                    let route = producer.command("rib/register", &ControlParameters::named(prefix.as_name()))?;
                    (Socket::Stream(StreamLink::new(producer.into_socket())?), route.face_id.unwrap_or(0))
                }
            };
            faces.producers.push(Link::new(plan, socket));
            faces.producer_ids.push(id);
        }
        Ok(faces)
    }

    fn create_face(&mut self, plan: &Plan, mut request: ControlParameters) -> Result<ControlParameters, BenchError> {
        request.mtu = plan.mtu.map(|mtu| mtu as u64);
        request.set_flag(flag::RELIABILITY, plan.reliability.then_some(true));
        let face = self.admin.command("faces/create", &request)?;
        self.created_faces.extend(face.face_id);
        Ok(face)
    }

    fn udp_face(&mut self, plan: &Plan, worker: Option<usize>) -> Result<(Socket, u64), BenchError> {
        let mut link = UdpLink::new(plan, worker)?;
        let request = ControlParameters { uri: Some(format!("udp4://{}", link.address())), ..Default::default() };
        let face = self.create_face(plan, request)?;
        let local = face.local_uri.and_then(|uri| uri.strip_prefix("udp4://")?.parse::<SocketAddr>().ok());
        let local = local.ok_or_else(|| BenchError::Failed("the forwarder named no UDP port".into()))?;
        link.peer.set_port(local.port());
        Ok((Socket::Udp(link), face.face_id.unwrap_or(0)))
    }

    fn ethernet_face(&mut self, plan: &Plan, link: Option<EthernetLink>) -> Result<(Socket, u64), BenchError> {
        let link = link.expect("there is a veth pair for each face");
        let (uri, local_uri) = link.uris();
        let request = ControlParameters {
            uri: Some(uri.to_string()),
            local_uri: Some(local_uri.to_string()),
            ..Default::default()
        };
        let face = self.create_face(plan, request)?;
        Ok((Socket::Ethernet(Box::new(link)), face.face_id.unwrap_or(0)))
    }

    /// Registers every route, to each of its next hops at the same cost.
    pub fn add_routes(&mut self, plan: &Plan, producer_ids: &[u64]) -> Result<(), BenchError> {
        let groups = producer_ids.chunks(plan.next_hops).cycle();
        let routes = (0..plan.traffic.routes).zip(groups).flat_map(|(route, next_hops)| {
            let named = ControlParameters::named(plan.traffic.route_prefix(route).as_name());
            next_hops.iter().map(move |face| ControlParameters { face_id: Some(*face), ..named.clone() })
        });
        Ok(self.admin.commands("rib/register", routes)?)
    }

    /// Chooses the plan's strategy, if it has one, for all the traffic's names.
    pub fn set_strategy(&mut self, plan: &Plan) -> Result<(), BenchError> {
        if let Some(strategy) = &plan.strategy {
            let choice = ControlParameters { strategy: Some(strategy.nfd_name()), ..strategy_prefix() };
            self.admin.command("strategy-choice/set", &choice)?;
            self.has_set_strategy = true;
        }
        Ok(())
    }
}

/// A connection to the forwarder, if it answers commands by now.
pub fn when_ready(transport: &Transport) -> Option<Connection> {
    let mut admin = Connection::open(transport).ok()?;
    admin.dataset_bytes("rib/list").ok()?;
    Some(admin)
}
