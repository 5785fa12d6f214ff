//! What a router serves over HTTP: the dashboard, its JSON, and the metrics.

use std::sync::Arc;

use super::http::{Page, Site};
use super::metrics;
use super::snapshot::Snapshot;

pub const HTML: &str = "text/html; charset=utf-8";
pub const SCRIPT: &str = "text/javascript; charset=utf-8";

pub fn site(snapshot: impl Fn() -> Snapshot + Send + Sync + 'static) -> Site {
    Arc::new(move |path| match path {
        "/" => Some(Page::new(HTML, include_str!("index.html"))),
        "/router.js" => Some(Page::new(SCRIPT, include_str!("router.js"))),
        "/neighbours.js" => Some(Page::new(SCRIPT, include_str!("neighbours.js"))),
        "/map.js" => Some(Page::new(SCRIPT, include_str!("map.js"))),
        "/status.json" => Page::json(&snapshot()),
        "/metrics" => metrics::render(snapshot()).ok().map(|text| Page::new(metrics::CONTENT_TYPE, text)),
        _ => shared_asset(path),
    })
}

/// The style and the script parts that any of our live pages may use.
pub fn shared_asset(path: &str) -> Option<Page> {
    match path {
        "/style.css" => Some(Page::new("text/css; charset=utf-8", include_str!("style.css"))),
        "/parts.js" => Some(Page::new(SCRIPT, include_str!("parts.js"))),
        "/icon.svg" => Some(Page::new("image/svg+xml", include_str!("icon.svg"))),
        _ => None,
    }
}
