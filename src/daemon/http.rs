//! A small read-only web server. It knows nothing of routers: a [`Site`] gives it the pages.

use std::convert::Infallible;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use arc_swap::ArcSwap;
use bytes::Bytes;
use http_body_util::Full;
use hyper::body::Incoming;
use hyper::header::{self, HeaderValue};
use hyper::http::uri::Authority;
use hyper::server::conn::http1;
use hyper::{Method, Request, Response, StatusCode};
use hyper_util::rt::{TokioIo, TokioTimer};
use parking_lot::Mutex;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::task::{AbortHandle, JoinHandle, JoinSet};

use crate::face::{AddressFilter, Owner};
use crate::sys::socket::has_spare_descriptors;

/// The time that a client has to send a request. It also ends idle connections.
const REQUEST_TIME: Duration = Duration::from_secs(30);
const REQUEST_BYTES: usize = 16 << 10;
/// Left for `namefwd status`.
const MIN_SPARE_DESCRIPTORS: usize = 6;
const LOG_INTERVAL: Duration = Duration::from_secs(10);

/// Pages load nothing from elsewhere, run no inline script, and cannot be embedded by other sites.
const HEADERS: [(&str, &str); 4] = [
    ("content-security-policy", "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"),
    ("cross-origin-resource-policy", "same-origin"),
    ("x-content-type-options", "nosniff"),
    ("cache-control", "no-store"),
];

#[derive(Debug, Clone, PartialEq)]
pub struct Settings {
    pub address: SocketAddr,
    pub allow: AddressFilter,
    /// Names that the server answers to, besides `localhost` and numeric addresses.
    pub hosts: Vec<String>,
    pub connections: usize,
}

impl Settings {
    pub fn new(address: SocketAddr) -> Self {
        Self { address, allow: AddressFilter::any(), hosts: Vec::new(), connections: 64 }
    }

    /// Every browser sends a Host; a health check over HTTP/1.0 may not.
    pub fn permits_host(&self, headers: &header::HeaderMap) -> bool {
        headers.get_all(header::HOST).iter().all(|host| host.to_str().is_ok_and(|host| self.answers_to(host)))
    }

    /// Stops DNS rebinding: a stranger's page can reach a loopback server only through a name of its own.
    fn answers_to(&self, host: &str) -> bool {
        let Ok(authority) = host.parse::<Authority>() else { return false };
        let name = authority.host().trim_end_matches('.');
        name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
            || name.eq_ignore_ascii_case("localhost")
            || self.hosts.iter().any(|host| host.eq_ignore_ascii_case(name))
    }
}

pub struct Page {
    content_type: &'static str,
    body: Bytes,
}

impl Page {
    pub fn new(content_type: &'static str, body: impl Into<Bytes>) -> Self {
        Self { content_type, body: body.into() }
    }

    pub fn text(body: impl Into<Bytes>) -> Self {
        Self::new("text/plain; charset=utf-8", body)
    }

    pub fn json(value: &impl serde::Serialize) -> Option<Self> {
        serde_json::to_vec(value).ok().map(|body| Self::new("application/json", body))
    }
}

/// Gives the page at a path, if there is one. It runs off the runtime's thread, one call at a time.
pub type Site = Arc<dyn Fn(&str) -> Option<Page> + Send + Sync>;

/// Counts the connections and requests that a server turns away.
#[derive(Default)]
pub struct Refusals {
    count: AtomicU64,
    logged: Mutex<Option<Instant>>,
}

impl Refusals {
    pub fn count(&self) -> u64 {
        self.count.load(Relaxed)
    }

    pub fn add(&self, peer: IpAddr, why: &str) {
        let total = self.count.fetch_add(1, Relaxed) + 1;
        let mut logged = self.logged.lock();
        if logged.is_none_or(|at| at.elapsed() >= LOG_INTERVAL) {
            *logged = Some(Instant::now());
            tracing::warn!(%peer, total, "turned away an HTTP client: {why}");
        }
    }
}

/// Serves until it is dropped.
pub struct Server {
    address: SocketAddr,
    shared: Arc<Shared>,
    task: JoinHandle<()>,
}

struct Shared {
    settings: ArcSwap<Settings>,
    site: Site,
    /// Lets one page be made at a time.
    turn: Arc<Semaphore>,
    refusals: Arc<Refusals>,
}

impl Server {
    /// Starts serving on the current tokio runtime.
    pub async fn start(settings: Settings, site: Site, refusals: Arc<Refusals>) -> io::Result<Self> {
        let listener = TcpListener::bind(settings.address).await?;
        let address = listener.local_addr()?;
        let turn = Arc::new(Semaphore::new(1));
        let shared = Arc::new(Shared { settings: ArcSwap::from_pointee(settings), site, turn, refusals });
        let task = tokio::spawn(serve_site(listener, shared.clone()));
        Ok(Self { address, shared, task })
    }

    /// The address in use, with the real port if the settings said 0.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    pub fn settings(&self) -> Settings {
        Settings::clone(&self.shared.settings.load())
    }

    /// Unlike dropping, this returns only once the port is free.
    pub async fn stop(mut self) {
        self.task.abort();
        let _ = (&mut self.task).await;
    }

    /// Takes on all but the address.
    pub fn reconfigure(&self, settings: Settings) {
        self.shared.settings.store(Arc::new(settings));
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.task.abort();
    }
}

async fn serve_site(listener: TcpListener, shared: Arc<Shared>) {
    let keys = ["listen.http.allow", "limits.http_connections"];
    let serve = |stream, peer| serve(stream, peer, shared.clone());
    accept(listener, || shared.settings.load_full(), &shared.refusals, keys, serve).await;
}

/// Runs `serve` for each connection that the settings allow. The two keys name those settings in the log.
pub async fn accept<F: Future<Output = ()> + Send + 'static>(
    listener: TcpListener,
    settings: impl Fn() -> Arc<Settings>,
    refusals: &Refusals,
    [allow_key, connections_key]: [&str; 2],
    serve: impl Fn(TcpStream, IpAddr) -> F,
) {
    let mut tasks = JoinSet::new();
    let mut open: Vec<(IpAddr, AbortHandle)> = Vec::new();
    loop {
        let Ok((stream, peer)) = listener.accept().await else {
            // Most likely out of descriptors, which trying again at once would not cure.
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        let peer = peer.ip().to_canonical();
        let settings = settings();
        if !settings.allow.permits(peer) {
            refusals.add(peer, &format!("its address is not in {allow_key}"));
            continue;
        }
        if !has_spare_descriptors(MIN_SPARE_DESCRIPTORS) {
            refusals.add(peer, "too many files are open; raise `ulimit -n`");
            continue;
        }
        while tasks.try_join_next().is_some() {}
        open.retain(|(_, task)| !task.is_finished());
        open.push((peer, tasks.spawn(serve(stream, peer))));
        while open.len() > settings.connections {
            let (peer, task) = open.remove(choose_victim(open.iter().map(|(peer, _)| *peer)));
            task.abort();
            refusals.add(peer, &format!("it holds the most connections, and {connections_key} is reached"));
        }
    }
}

/// The position of the oldest connection of the peer that holds most.
fn choose_victim(peers: impl Iterator<Item = IpAddr>) -> usize {
    let mut held = hashbrown::HashMap::new();
    for (position, peer) in peers.enumerate() {
        held.entry(Owner::from(peer)).or_insert((0, std::cmp::Reverse(position))).0 += 1;
    }
    held.into_values().max().map_or(0, |(_, oldest)| oldest.0)
}

/// For connections that buffer this many bytes, and so take no longer request.
pub fn connection_builder(buffer_size: usize) -> http1::Builder {
    let mut builder = http1::Builder::new();
    builder.timer(TokioTimer::new()).header_read_timeout(REQUEST_TIME).max_buf_size(buffer_size).half_close(true);
    builder
}

async fn serve(stream: TcpStream, peer: IpAddr, shared: Arc<Shared>) {
    let service = hyper::service::service_fn(|request| {
        let shared = shared.clone();
        async move { Ok::<_, Infallible>(respond(answer(request, peer, &shared).await)) }
    });
    if let Err(error) = connection_builder(REQUEST_BYTES).serve_connection(TokioIo::new(stream), service).await {
        tracing::debug!(%peer, %error, "an HTTP connection ended badly");
        if error.is_parse_too_large() {
            shared.refusals.add(peer, "its request is too large");
        }
    }
}

async fn answer(request: Request<Incoming>, peer: IpAddr, shared: &Shared) -> (StatusCode, Page) {
    if !shared.settings.load().permits_host(request.headers()) {
        shared.refusals.add(peer, "the name in its Host header is not in listen.http.hosts");
        let advice = "Unknown host name. Use a numeric address, or add the name to listen.http.hosts.\n";
        return (StatusCode::FORBIDDEN, Page::text(advice));
    }
    if ![Method::GET, Method::HEAD].contains(request.method()) {
        return (StatusCode::METHOD_NOT_ALLOWED, Page::text("This server is read-only.\n"));
    }
    let turn = shared.turn.clone().acquire_owned().await;
    let site = shared.site.clone();
    let path = request.uri().path().to_owned();
    let page = tokio::task::spawn_blocking(move || {
        let _turn = turn;
        site(&path)
    });
    match page.await {
        Ok(Some(page)) => (StatusCode::OK, page),
        Ok(None) => (StatusCode::NOT_FOUND, Page::text("No such page.\n")),
        Err(_) => (StatusCode::INTERNAL_SERVER_ERROR, Page::text("The page could not be made.\n")),
    }
}

fn respond((status, page): (StatusCode, Page)) -> Response<Full<Bytes>> {
    let mut response = Response::new(Full::new(page.body));
    *response.status_mut() = status;
    for (name, value) in HEADERS.into_iter().chain([("content-type", page.content_type), ("allow", "GET, HEAD")]) {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_numbers_localhost_and_listed_names_are_answered() {
        let settings = Settings { hosts: vec!["r1.example".into()], ..Settings::new(([127, 0, 0, 1], 0).into()) };
        for host in ["127.0.0.1:9363", "[::1]:9363", "192.0.2.1", "LocalHost:80", "R1.example.:9363"] {
            assert!(settings.answers_to(host), "{host}");
        }
        for host in ["", "other.example", "localhost.example", "127.0.0.1.example", "x.r1.example", "localhost@example"]
        {
            assert!(!settings.answers_to(host), "{host}");
        }
    }

    #[test]
    fn the_peer_that_holds_most_loses_its_oldest_connection() {
        let among = |peers: &[u8]| choose_victim(peers.iter().map(|&last| IpAddr::from([192, 0, 2, last])));
        assert_eq!(among(&[1, 2, 3, 2, 4]), 1);
        assert_eq!(among(&[1, 2, 3]), 0);
        let hosts = ["2001:db8:1::1", "2001:db8:2::1", "2001:db8:2::2"];
        assert_eq!(choose_victim(hosts.iter().map(|host| host.parse().unwrap())), 1, "a /64 is one host");
    }
}
