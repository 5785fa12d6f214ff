//! Builds a network's routers, and joins their faces with channels.

use std::sync::Arc;

use super::links::{Channel, End, Links};
use super::oracles::GlobalState;
use super::repository::Repository;
use super::router::Router;
use super::whole_objects;
use crate::lab::policies::mentions;
use crate::lab::random;
use crate::lab::routes::Hop;
use crate::lab::topology::LinkSpec;
use crate::lab::workload::names;
use crate::pipeline::{Capacity, FaceId, FaceInfo, Forwarder, NextHop, Settings, Time};
use crate::wire::{Data, DataBuilder, NameBuf};

const FIRST_FACE: u32 = 256;

/// A router's ports are its neighbours, in the graph's order, then its repositories and clients.
#[inline]
pub(super) fn face_at(port: usize) -> FaceId {
    FaceId(FIRST_FACE + port as u32)
}

#[inline]
pub(super) fn port_of(face: FaceId) -> usize {
    (face.0 - FIRST_FACE) as usize
}

pub(super) struct Wiring {
    pub routers: Vec<Router>,
    pub repositories: Vec<Repository>,
    /// By client, the channel to its router.
    pub client_channels: Vec<usize>,
}

/// By router, each port's face and the channel that leaves from it.
type Ports = Vec<Vec<(FaceInfo, usize)>>;

pub(super) fn wire(global: &Arc<GlobalState>, access: Option<LinkSpec>, seed: u64, links: &mut Links) -> Wiring {
    let network = &global.network;
    let mut ports = link_routers(global, links);
    // Gives a router a port to `end`; returns its face, and the channel from `end` back to it.
    let mut attach = |router: usize, info, end, name: String, link, is_access| {
        let (face, own_name) = (face_at(ports[router].len()), network.graph.name(router).to_owned());
        ports[router].push((info, links.add(Channel::new(end, link, [own_name.clone(), name.clone()], is_access))));
        (face, links.add(Channel::new(End::Router(router as u32, face), link, [name, own_name], is_access)))
    };
    let (mut repositories, mut repository_faces) = (Vec::new(), Vec::new());
    for (index, (place, price)) in network.repositories.iter().zip(network.prices()).enumerate() {
        let info = match place.link {
            Some(_) => FaceInfo { router: true, price: place.price, share: place.share, ..FaceInfo::default() },
            None => FaceInfo::application(),
        };
        let name = format!("repository {}", index + 1);
        let (face, channel) = attach(place.router, info, End::Repository(index as u32), name, place.link, false);
        repositories.push(Repository::new(index, channel, price));
        repository_faces.push(face);
    }
    let client = |(index, &router): (usize, &usize)| {
        let name = format!("clients of {}", network.graph.name(router));
        attach(router, FaceInfo::application(), End::Client(index as u32), name, access, true).1
    };
    let client_channels = network.clients.iter().enumerate().map(client).collect();
    let routers = build_routers(global, &ports, &repository_faces, seed);
    add_path_routes(global, &routers);
    add_member_routes(global, &routers);
    place_optimum(global, &routers);
    Wiring { routers, repositories, client_channels }
}

fn link_routers(global: &GlobalState, links: &mut Links) -> Ports {
    let graph = &global.network.graph;
    // By link, the port at each of its ends.
    let mut link_ports = vec![[0; 2]; graph.links().len()];
    let side = |link: usize, router| usize::from(graph.links()[link].ends[1] == router);
    for router in 0..graph.len() {
        for (port, via) in graph.neighbours(router).iter().enumerate() {
            link_ports[via.link][side(via.link, router)] = port;
        }
    }
    let mut ports = vec![Vec::new(); graph.len()];
    for (router, own) in ports.iter_mut().enumerate() {
        for via in graph.neighbours(router) {
            let to = End::Router(via.router as u32, face_at(link_ports[via.link][side(via.link, via.router)]));
            let names = [router, via.router].map(|end| graph.name(end).to_owned());
            let channel = links.add(Channel::new(to, Some(graph.links()[via.link].spec), names, false));
            own.push((FaceInfo { router: true, ..FaceInfo::default() }, channel));
        }
    }
    ports
}

fn build_routers(global: &Arc<GlobalState>, ports: &Ports, repository_faces: &[FaceId], seed: u64) -> Vec<Router> {
    let network = &global.network;
    let uses_btw = network.policies.iter().any(|policies| mentions(&policies.admission, "btw"));
    let uses_inrr = network.policies.iter().any(|policies| mentions(&policies.strategy, "inrr"));
    let centralities = if uses_btw { network.centralities() } else { vec![0; ports.len()] };
    let border_links: Vec<_> =
        network.repositories.iter().filter_map(|place| Some((place.price?, place.share))).collect();
    let typical_object_bytes = network.catalog.has_whole_objects().then(|| network.catalog.typical_bytes());
    let build = |(router, own): (usize, &Vec<(FaceInfo, usize)>)| {
        let policies = &network.policies[router];
        // Policies size their tables in packets, so a capacity for whole objects is estimated in those too.
        let sized = policies.capacity_bytes.zip(typical_object_bytes);
        let packets = sized.map_or(policies.capacity, |(bytes, typical)| bytes.div_ceil(typical));
        let forwarder = Forwarder::new(Settings {
            seed: random::derive(seed, &format!("router {router}")),
            capacity: Capacity::Packets(packets),
            admission: global.admission(&policies.admission),
            replacement: global.replacement(&policies.replacement),
            strategy: global.strategy(&policies.strategy, router),
            ..Settings::default()
        });
        if let Some((bytes, _)) = sized {
            forwarder.control().count_declared_sizes(bytes, whole_objects::declared_size);
        }
        forwarder.control().update(|tables| {
            tables.rules.centrality = centralities[router];
            tables.rules.log_cache_changes = uses_inrr;
            // Stored scenarios with `multicast` must keep their results.
            tables.rules.nacks_every_loop = true;
            tables.set_border_links(&border_links);
            for (port, (info, _)) in own.iter().enumerate() {
                tables.set_face(face_at(port), *info);
            }
            for (index, face) in repository_faces.iter().enumerate() {
                tables.set_route(names::prefix(index).as_name(), &next_hops(global, router, index, *face));
            }
        });
        Router::new(forwarder, own.iter().map(|(_, channel)| *channel).collect())
    };
    ports.iter().enumerate().map(build).collect()
}

fn next_hops(global: &GlobalState, router: usize, repository: usize, its_face: FaceId) -> Vec<NextHop> {
    let place = &global.network.repositories[repository];
    let last_link = u64::from(place.link.is_some());
    if place.router == router {
        return vec![NextHop { face: its_face, cost: last_link }];
    }
    with_faces(global, router, &place.routes.next[router], last_link)
}

fn with_faces(global: &GlobalState, router: usize, hops: &[Hop], extra_cost: u64) -> Vec<NextHop> {
    let neighbours = global.network.graph.neighbours(router);
    let port = |via| neighbours.iter().position(|neighbour| *neighbour == via);
    hops.iter().filter_map(|hop| Some(NextHop { face: face_at(port(hop.via)?), cost: hop.cost + extra_cost })).collect()
}

fn add_member_routes(global: &GlobalState, routers: &[Router]) {
    for route in &global.network.member_routes {
        let hops = with_faces(global, route.router, &route.hops, 0);
        routers[route.router].forwarder.control().update(|tables| tables.set_route(route.member.as_name(), &hops));
    }
}

fn add_path_routes(global: &GlobalState, routers: &[Router]) {
    for (router, prefix, via) in global.network.path_routes() {
        let port = global.network.graph.neighbours(router).iter().position(|neighbour| *neighbour == via);
        let hop = NextHop { face: face_at(port.expect("a path follows the graph's links")), cost: 0 };
        routers[router].forwarder.control().update(|tables| tables.set_route(prefix.as_name(), &[hop]));
    }
}

fn place_optimum(global: &GlobalState, routers: &[Router]) {
    let network = &global.network;
    let chosen = || {
        routers.iter().zip(&network.policies).enumerate().filter(|(_, (_, own))| mentions(&own.admission, "optimum"))
    };
    let Some(most) = chosen().map(|(_, (_, own))| own.capacity as usize).max().filter(|&most| most > 0) else { return };
    let (mut name, mut wire) = (NameBuf::new(), Vec::new());
    for (place, chunk) in global.most_valuable(most).into_iter().enumerate() {
        chunk.write_name(names::prefix(network.catalog.repository_of(chunk.object)).as_name(), &mut name);
        wire.clear();
        DataBuilder::new(name.as_name(), &[]).encode_unsigned(&mut wire);
        let data = Data::parse(&wire).expect("it was just encoded");
        for (number, (router, _)) in chosen().filter(|(_, (_, own))| (place as u64) < own.capacity) {
            router.forwarder.control().place(Time::ZERO, &data);
            global.note_cache_change(number as u32, name.as_name(), true);
        }
    }
}
