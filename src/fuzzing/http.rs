//! The target for what HTTP peers send: a path, then headers, each on a line.

use hyper::StatusCode;
use hyper::header::{HeaderMap, HeaderName, HeaderValue};

use crate::web::gateway::conditions::{Selection, Validators};
use crate::web::gateway::target::Target;
use crate::web::origin::resource::Resource;
use crate::wire::NameBuf;

const SIZE: u64 = 1000;

pub fn heads() -> Vec<Vec<u8>> {
    let date = "Sun, 06 Nov 1994 08:49:37 GMT";
    let request = format!("/a/%41b/\nrange:bytes=5-99\nif-range:{date}\nif-none-match:W/\"v=0\", \"x\"");
    let response = format!("/\ncontent-range:bytes 0-0/77\ncontent-length:1\netag:\"x\"\nlast-modified:{date}");
    vec![request.into(), response.into()]
}

pub fn head(input: &[u8]) {
    let text = String::from_utf8_lossy(input);
    let mut lines = text.lines();
    let prefix: NameBuf = "/p".parse().unwrap();
    if let Some(target) = Target::parse(prefix.as_name(), lines.next().unwrap_or_default()) {
        assert!(target.name.as_name().starts_with(prefix.as_name()));
    }
    let header = |line: &str| -> Option<(HeaderName, HeaderValue)> {
        let (name, value) = line.split_once(':')?;
        Some((name.parse().ok()?, value.parse().ok()?))
    };
    let headers: HeaderMap = lines.filter_map(header).take(100).collect();
    let validators = Validators { tag: Some("\"v=1\"".into()), modified: "Sun, 06 Nov 1994 08:49:37 GMT".parse().ok() };
    if let Selection::Part(range) = validators.select(&headers, Some(SIZE)) {
        assert!(range.start < range.end && range.end <= SIZE);
    }
    for status in [StatusCode::OK, StatusCode::PARTIAL_CONTENT] {
        if let Some((resource, _)) = Resource::parse(status, &headers) {
            resource.version(8000, Default::default());
        }
    }
}
