//! The demo's network: real routers in a line on loopback, a consumer, and two producers behind priced links.

use std::error::Error;
use std::net::{Ipv4Addr, SocketAddr, UdpSocket};

use tokio::task::JoinSet;

use crate::client::{Connection, Reply, Transport};
use crate::daemon::Router;
use crate::daemon::config::Config;
use crate::face::FaceUri;
use crate::pipeline::Control;
use crate::policy::AdmissionSpec;
use crate::wire::{DataBuilder, Frame, InterestBuilder, MAX_FRAME, Name, Packet};

pub const ROUTERS: usize = 3;
/// The prefix and the price of each producer's link.
pub const PRODUCERS: [(&str, f64); 2] = [("cheap", 1.0), ("dear", 10.0)];
const ATTEMPTS: usize = 5;

pub type Failure = Box<dyn Error + Send + Sync>;

/// The running network. Routers are numbered from the consumer's end.
pub struct Line {
    consumer: Connection,
    routers: Vec<Control>,
}

impl Line {
    /// Starts the network, hands it to `experiment`, and stops it.
    pub fn with<T: Send + 'static>(
        admission: &AdmissionSpec,
        slots: usize,
        experiment: impl FnOnce(&mut Self) -> Result<T, Failure> + Send + 'static,
    ) -> Result<T, Failure> {
        tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
            let (mut producers, mut upstream) = (JoinSet::new(), String::new());
            for (prefix, price) in PRODUCERS {
                let socket = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0))?;
                upstream += &link(prefix, socket.local_addr()?, &format!("price = {price}"));
                producers.spawn(produce(socket));
            }
            let mut routers = Vec::new();
            for place in (1..=ROUTERS as u32).rev() {
                let text = format!(
                    "listen = {{ udp = '127.0.0.1:0', tcp = '127.0.0.1:0' }}\ncache.capacity = {slots}\n{upstream}"
                );
                let mut config = Config::from_toml("the demo's config", &text)?;
                config.cache.admission = admission.clone();
                // The nearer a router is to the producers, the more paths cross it.
                config.rules.centrality = place;
                let router = Router::start(config).await?;
                let udp =
                    router.uris().find_map(|uri| if let FaceUri::Udp(address) = uri { Some(*address) } else { None });
                upstream = link("", udp.ok_or("a router has no UDP port")?, "");
                routers.insert(0, router);
            }
            let consumer_uri =
                routers[0].uris().find(|uri| matches!(uri, FaceUri::Tcp(_))).ok_or("a router has no TCP port")?;
            let consumer = Connection::open(&consumer_uri.to_string().parse::<Transport>()?)?;
            let mut line = Self { consumer, routers: routers.iter().map(|router| router.control.clone()).collect() };
            tokio::task::spawn_blocking(move || experiment(&mut line)).await?
        })
    }

    /// Fetches `name`, and gives the router that answered, or `None` for a producer.
    pub fn fetch(&mut self, name: Name<'_>) -> Result<Option<usize>, Failure> {
        let hits = |line: &Self| line.routers.iter().map(|router| router.counters().hits).collect::<Vec<_>>();
        let before = hits(self);
        for _ in 0..ATTEMPTS {
            if let Reply::Data(_) = self.consumer.express(&InterestBuilder::new(name).nonce(rand::random()).to_vec())? {
                return Ok(hits(self).iter().zip(before).position(|(now, before)| *now > before));
            }
        }
        Err(format!("no Data came for {name}; a firewall may be dropping UDP on loopback").into())
    }

    /// For each router, whether it holds `name`.
    pub fn copies(&self, name: Name<'_>) -> [bool; ROUTERS] {
        std::array::from_fn(|router| self.routers[router].is_cached(name))
    }
}

fn link(prefix: &str, peer: SocketAddr, options: &str) -> String {
    format!("[[face]]\nuri = 'udp://{peer}'\n{options}\n[[route]]\nprefix = '/{prefix}'\nface = 'udp://{peer}'\n")
}

/// Answers every Interest.
async fn produce(socket: UdpSocket) -> std::io::Result<()> {
    socket.set_nonblocking(true)?;
    let (socket, mut buffer) = (tokio::net::UdpSocket::from_std(socket)?, vec![0; MAX_FRAME]);
    loop {
        let (length, router) = socket.recv_from(&mut buffer).await?;
        if let Ok(Packet::Interest(interest)) = Frame::parse(&buffer[..length]).map(|frame| frame.packet) {
            socket.send_to(&DataBuilder::new(interest.name(), b"demo").to_vec(), router).await?;
        }
    }
}
