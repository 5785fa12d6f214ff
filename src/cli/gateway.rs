//! `namefwd gateway`

use std::net::{Ipv4Addr, SocketAddr};

use tokio::net::TcpListener;

use super::get::DiscoveryOptions;
use super::router::Router;
use super::{Error, Outcome};
use crate::client::FetchOptions;
use crate::client::fetch::{self, MAX_WINDOW};
use crate::daemon::http::Settings;
use crate::face::Subnet;
use crate::web::gateway::Gateway;
use crate::wire::{NameBuf, Scope};

/// Answer HTTP requests with what is published in NDN, until stopped
///
/// The path /a/b.txt is the object PREFIX/a/b.txt, and a path that ends in a slash is a folder.
#[derive(clap::Args)]
pub(super) struct Args {
    /// An address and a port, or a port alone for loopback
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:8080", value_parser = address)]
    listen: SocketAddr,
    /// The name of the path /; nothing outside it can be reached
    #[arg(long, default_value = "/")]
    prefix: NameBuf,
    /// A host name to answer to, besides localhost and numeric addresses; may be repeated
    #[arg(long, value_name = "NAME")]
    host: Vec<String>,
    /// Take clients only from this subnet, such as 192.0.2.0/24; may be repeated
    #[arg(long, value_name = "SUBNET")]
    allow: Vec<Subnet>,
    /// The most connections; beyond it, the client that holds most loses its oldest
    #[arg(long, value_name = "N", default_value_t = 256, value_parser = clap::value_parser!(u16).range(1..))]
    connections: u16,
    /// The most Interests in flight for each request
    #[arg(long, value_name = "N", default_value_t = 1024, value_parser = clap::value_parser!(u16).range(1..=MAX_WINDOW.into()))]
    window: u16,
    #[command(flatten)]
    discovery: DiscoveryOptions,
    #[command(flatten)]
    router: Router,
}

fn address(text: &str) -> Result<SocketAddr, &'static str> {
    let port = text.strip_prefix("localhost:").unwrap_or(text).parse::<u16>();
    let address = port.map(|port| (Ipv4Addr::LOCALHOST, port).into()).or_else(|_| text.parse());
    address.map_err(|_| "expected a port, or an address such as 0.0.0.0:8080 or [::1]:8080")
}

pub(super) fn run(args: Args) -> Outcome {
    if args.prefix.as_name().scope() != Scope::Global {
        return Err(Error::usage("the gateway never serves /localhost or /localhop; choose another --prefix"));
    }
    let hosts = args.host.iter().map(|host| host.trim_end_matches('.').into()).collect();
    let mut settings = Settings { hosts, connections: args.connections.into(), ..Settings::new(args.listen) };
    if !args.allow.is_empty() {
        settings.allow.allow.clone_from(&args.allow);
    }
    fetch::remember_intact_packets();
    let _ = crate::sys::socket::raise_descriptor_limit();
    let options = FetchOptions { max_window: args.window.into(), ..args.discovery.options() };
    args.router.with_server(async |client| {
        let cannot_listen = |cause: std::io::Error| {
            Error::failed(format!("cannot listen on {}: {}; choose another --listen", args.listen, cause.kind()))
        };
        let listener = TcpListener::bind(args.listen).await.map_err(cannot_listen)?;
        note!("serving {} at http://{}/ until stopped", args.prefix, listener.local_addr().map_err(cannot_listen)?);
        Gateway::new(client, args.prefix.clone(), options, settings).run(listener).await;
        Ok(())
    })
}
