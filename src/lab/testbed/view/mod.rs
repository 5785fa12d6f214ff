//! The live view: a read-only page that draws a testbed with its traffic and hit ratios.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Instant;

use parking_lot::Mutex;
use serde_json::{Value, json};

use super::plan::Port;
use super::routers::Counter;
use super::{Result, Routers, cannot};
use crate::daemon::dashboard::{self, HTML, SCRIPT};
use crate::daemon::http::{Page, Server, Settings, Site};

struct ViewedRun {
    title: String,
    routers: Arc<Routers>,
    since: Instant,
}

/// The web server of the view, which runs until the process ends.
pub(crate) struct View {
    address: SocketAddr,
    shown: Arc<Mutex<Option<Arc<ViewedRun>>>>,
}

impl View {
    pub fn start(address: SocketAddr) -> Result<Self> {
        let shown = Arc::<Mutex<Option<Arc<ViewedRun>>>>::default();
        let current = shown.clone();
        let site: Site = Arc::new(move |path| match path {
            "/" => Some(Page::new(HTML, include_str!("index.html"))),
            "/testbed.js" => Some(Page::new(SCRIPT, include_str!("testbed.js"))),
            "/testbed.css" => Some(Page::new("text/css; charset=utf-8", include_str!("testbed.css"))),
            "/testbed.json" => {
                let shown = current.lock().clone();
                let state = match shown {
                    Some(shown) => shown.state(),
                    None => json!({ "title": "starting", "nodes": [], "links": [] }),
                };
                Page::json(&state)
            }
            _ => dashboard::shared_asset(path),
        });
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(cannot("start"))?;
        let server = runtime.block_on(Server::start(Settings::new(address), site, Arc::default()));
        let server = server.map_err(cannot(format!("listen on {address}")))?;
        let address = server.address();
        let serve = move || {
            let _server = server;
            runtime.block_on(std::future::pending::<()>());
        };
        std::thread::Builder::new().spawn(serve).map_err(cannot("start a thread"))?;
        Ok(Self { address, shown })
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    pub fn show(&self, title: String, routers: Arc<Routers>) {
        *self.shown.lock() = Some(Arc::new(ViewedRun { title, routers, since: Instant::now() }));
    }
}

impl ViewedRun {
    /// Counters are totals; the page makes rates of them.
    fn state(&self) -> Value {
        let (plan, counts) = (&self.routers.plan, self.routers.read());
        let nodes = plan.nodes.iter().zip(&counts).map(|(node, counts)| {
            json!({
                "name": node.name,
                "role": node.role,
                "place": node.place,
                "up": counts.is_up,
                "capacity": node.policies.capacity,
                "cached": counts.cached,
                "interests": counts.get(Counter::InterestsIn),
                "hits": counts.get(Counter::Hits),
                "produced": counts.get(Counter::Produced),
            })
        });
        let links = plan.links.iter().enumerate().map(|(index, link)| {
            let both = |count: fn(Port) -> Counter| {
                (0..2).map(|side| counts[link.ends[side]].get(count(Port { link: index, side }))).sum::<u64>()
            };
            json!({
                "ends": link.ends,
                "interests": both(Counter::InterestsOn),
                "data": both(Counter::DataFrom),
                "bytes": both(Counter::BytesOn),
            })
        });
        let (nodes, links): (Vec<_>, Vec<_>) = (nodes.collect(), links.collect());
        json!({ "title": self.title, "seconds": self.since.elapsed().as_secs_f64(), "nodes": nodes, "links": links })
    }
}
