//! Attaching the generator to a forwarder, through NFD's management protocol alone.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use super::ethernet::EthernetLink;
use super::link::{Link, Medium, UdpLink};
use super::load::Pair;
use super::packets::route_prefix;
use super::{BenchError, Plan};
use crate::client::{ClientError, Connection, Transport};
use crate::daemon::wall_clock::unix_ms;
use crate::wire::Packet;
use crate::wire::control::{
    ControlParameters, ControlResponse, LOCALHOST_NFD, Record, SignedCommand, command_name, status,
};

/// Registrations under way at once.
const COMMAND_WINDOW: u32 = 512;

/// The faces that the generator made on a forwarder. Dropping this removes them, and so their routes.
pub struct Wiring {
    pub admin: Connection,
    created: Vec<u64>,
}

impl Drop for Wiring {
    fn drop(&mut self) {
        for face in std::mem::take(&mut self.created) {
            self.admin.command("faces/destroy", &ControlParameters::for_face(face)).ok();
        }
    }
}

impl Wiring {
    pub fn new(admin: Connection) -> Self {
        Self { admin, created: Vec::new() }
    }

    /// Makes the pairs of faces, and returns them with each producer's face id.
    pub fn connect(
        &mut self,
        plan: &Plan,
        cables: Vec<EthernetLink>,
        open: impl Fn() -> Result<Connection, ClientError>,
    ) -> Result<(Vec<Pair>, Vec<u64>), BenchError> {
        let (mut pairs, mut producers) = (Vec::new(), Vec::new());
        let mut cables = cables.into_iter();
        for number in 0..plan.faces as u32 {
            let (consumer, (producer, face)) = match plan.transport {
                Medium::Udp => (self.udp_face(plan.offload)?.0, self.udp_face(plan.offload)?),
                Medium::Ethernet | Medium::Xdp => {
                    (self.ethernet_face(cables.next())?.0, self.ethernet_face(cables.next())?)
                }
                Medium::Unix => {
                    let mut producer = open()?;
                    let route =
                        producer.command("rib/register", &ControlParameters::named(route_prefix(number).as_name()))?;
                    (
                        Link::stream(open()?.into_socket())?,
                        (Link::stream(producer.into_socket())?, route.face_id.unwrap_or(0)),
                    )
                }
            };
            pairs.push(Pair { consumer, producer });
            producers.push(face);
        }
        Ok((pairs, producers))
    }

    fn udp_face(&mut self, offload: bool) -> Result<(Link, u64), BenchError> {
        let mut link = UdpLink::new(offload)?;
        let request = ControlParameters { uri: Some(format!("udp4://{}", link.address())), ..Default::default() };
        let face = self.admin.command("faces/create", &request)?;
        let id = face.face_id.unwrap_or(0);
        self.created.push(id);
        let local = face.local_uri.and_then(|uri| uri.strip_prefix("udp4://")?.parse::<SocketAddr>().ok());
        link.peer.set_port(local.ok_or_else(|| BenchError::Failed("the forwarder named no UDP port".into()))?.port());
        Ok((Link::Udp(Box::new(link)), id))
    }

    fn ethernet_face(&mut self, link: Option<EthernetLink>) -> Result<(Link, u64), BenchError> {
        let link = link.expect("there are two cables for each pair of faces");
        let (uri, local_uri) = link.uris();
        let request = ControlParameters {
            uri: Some(uri.to_string()),
            local_uri: Some(local_uri.to_string()),
            ..Default::default()
        };
        let id = self.admin.command("faces/create", &request)?.face_id.unwrap_or(0);
        self.created.push(id);
        Ok((Link::Ethernet(Box::new(link)), id))
    }

    /// Registers every route, each to its producer.
    pub fn add_routes(&mut self, routes: u32, producers: &[u64]) -> Result<(), BenchError> {
        let (admin, mut sent, mut done) = (&mut self.admin, 0, 0);
        while done < routes {
            while sent < routes.min(done + COMMAND_WINDOW) {
                let face_id = Some(producers[sent as usize % producers.len()]);
                let route = ControlParameters { face_id, ..ControlParameters::named(route_prefix(sent).as_name()) };
                // NFD wants rising dates, but none far ahead; a forwarder fast enough to hit that wants neither.
                admin.last_command_ms = (admin.last_command_ms + 1).clamp(unix_ms(), unix_ms() + 30_000);
                let name = command_name(LOCALHOST_NFD, "rib/register", &route);
                admin.send(&SignedCommand::encode(
                    name.as_name(),
                    &[],
                    &*admin.signer,
                    admin.last_command_ms,
                    rand::random(),
                ))?;
                sent += 1;
            }
            let frame = admin.receive(Instant::now() + Duration::from_secs(10))?;
            match frame.map(|frame| frame.packet) {
                Some(Packet::Data(data)) => match ControlResponse::parse(data.content()) {
                    Ok(ControlResponse { code: status::OK, .. }) => done += 1,
                    Ok(refusal) => return Err(ClientError::Refused(refusal.into()).into()),
                    Err(_) => return Err(ClientError::NotNdn.into()),
                },
                Some(Packet::Idle) => {}
                _ => return Err(ClientError::Unanswered("rib/register".into()).into()),
            }
        }
        Ok(())
    }
}

/// Opens a socket once it answers commands.
pub fn when_ready(transport: &Transport) -> Option<Connection> {
    let mut admin = Connection::open(transport).ok()?;
    admin.dataset_bytes("rib/list").ok().map(|_| admin)
}
