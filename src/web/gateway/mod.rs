//! An HTTP server whose files are NDN objects.
//!
//! Each request finds the newest version of its object, and then fetches only as fast as the HTTP client reads. What
//! strangers publish is served in a sandbox, so that it shares no origin with the dashboard or with other content.

mod body;
pub mod conditions;
mod folder_page;
pub mod target;
mod versions;

use std::convert::Infallible;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use hyper::body::Incoming;
use hyper::header::{self, HeaderMap, HeaderName, HeaderValue};
use hyper::{Method, Request, Response, StatusCode};
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use tokio::net::{TcpListener, TcpStream};

use crate::client::fetch::is_old_version;
use crate::client::{self, Client, ErrorKind, FetchOptions, Object, listing};
use crate::daemon::http::{self, Refusals, Settings};
use crate::wire::{Component, Name, NameBuf, Scope};
use body::Body;
use conditions::{Selection, Validators};
use target::Target;
use versions::Versions;

/// A connection ends when its client has taken nothing for this long.
const STALL_TIME: Duration = Duration::from_secs(60);
/// For a request's head, and for one write.
const BUFFER_SIZE: usize = 256 << 10;
const MAX_LISTING: usize = 4 << 20;
/// Clients and proxies refuse long headers.
const MAX_NAME_HEADER: usize = 2048;
const INDEX_FILE: &str = "index.html";
/// A page gets an origin of its own, and can load from this server only. So its scripts reach neither the dashboard
/// nor the router's WebSocket.
const SANDBOX: &str = "sandbox allow-scripts allow-downloads; default-src 'self' 'unsafe-inline' data: blob:";

pub struct Gateway {
    client: Client,
    /// The name of the path `/`.
    prefix: NameBuf,
    options: FetchOptions,
    settings: Arc<Settings>,
    refusals: Refusals,
    versions: Mutex<Versions>,
}

/// An answer that is not the object, with one line that says why.
struct Failure(StatusCode, String);

type Answer = Result<Response<Body>, Failure>;

impl From<client::Error> for Failure {
    fn from(error: client::Error) -> Self {
        let status = match error.kind() {
            ErrorKind::NotFound => StatusCode::NOT_FOUND,
            ErrorKind::TimedOut => StatusCode::GATEWAY_TIMEOUT,
            ErrorKind::Disconnected => StatusCode::SERVICE_UNAVAILABLE,
            ErrorKind::InvalidInput => StatusCode::URI_TOO_LONG,
            _ => StatusCode::BAD_GATEWAY,
        };
        // The cause would tell strangers where the router's socket is.
        let is_private = status == StatusCode::SERVICE_UNAVAILABLE;
        Self(status, if is_private { "the router is not running".into() } else { error.to_string() })
    }
}

impl Gateway {
    pub fn new(client: Client, prefix: NameBuf, options: FetchOptions, settings: Settings) -> Self {
        let settings = Arc::new(settings);
        Self { client, prefix, options, settings, refusals: Refusals::default(), versions: Mutex::default() }
    }

    /// Serves for ever.
    pub async fn run(self, listener: TcpListener) {
        let gateway = Arc::new(self);
        let serve = |stream, peer| gateway.clone().serve_connection(stream, peer);
        http::accept(listener, || gateway.settings.clone(), &gateway.refusals, ["--allow", "--connections"], serve)
            .await;
    }

    async fn serve_connection(self: Arc<Self>, stream: TcpStream, peer: IpAddr) {
        let _ = stream.set_nodelay(true);
        let _ = socket2::SockRef::from(&stream).set_tcp_user_timeout(Some(STALL_TIME));
        let service = hyper::service::service_fn(|request| {
            let gateway = self.clone();
            async move { Ok::<_, Infallible>(gateway.respond(&request, peer).await) }
        });
        let connection = http::connection_builder(BUFFER_SIZE).serve_connection(TokioIo::new(stream), service);
        if let Err(error) = connection.await {
            tracing::debug!(%peer, %error, "an HTTP connection ended badly");
        }
    }

    async fn respond(&self, request: &Request<Incoming>, peer: IpAddr) -> Response<Body> {
        let mut response = self.answer(request, peer).await.unwrap_or_else(|Failure(status, cause)| {
            let mut response = new_response(status, Body::whole(format!("{status}: {cause}\n")));
            set(response.headers_mut(), header::CONTENT_TYPE, "text/plain; charset=utf-8");
            set(response.headers_mut(), header::ALLOW, "GET, HEAD");
            response
        });
        if needs_sandbox(&response) {
            set(response.headers_mut(), header::CONTENT_SECURITY_POLICY, SANDBOX);
        }
        let headers = response.headers_mut();
        set(headers, header::X_CONTENT_TYPE_OPTIONS, "nosniff");
        set(headers, header::CACHE_CONTROL, "no-cache");
        let status = response.status().as_u16();
        tracing::debug!(%peer, method = %request.method(), path = ?request.uri().path(), status, "answered");
        response
    }

    async fn answer(&self, request: &Request<Incoming>, peer: IpAddr) -> Answer {
        if !self.settings.permits_host(request.headers()) {
            self.refusals.add(peer, "the name in its Host header was not given with --host");
            let advice = "unknown host name; use a numeric address, or give the name to the gateway with --host";
            return Err(Failure(StatusCode::FORBIDDEN, advice.into()));
        }
        if ![Method::GET, Method::HEAD].contains(request.method()) {
            return Err(Failure(StatusCode::METHOD_NOT_ALLOWED, "this server is read-only".into()));
        }
        let Some(target) = Target::parse(self.prefix.as_name(), request.uri().path()) else {
            return Err(Failure(StatusCode::BAD_REQUEST, "a path's elements cannot be empty, . or ..".into()));
        };
        let name = target.name.as_name();
        if name.scope() != Scope::Global {
            return Err(Failure(StatusCode::FORBIDDEN, "/localhost and /localhop are not served".into()));
        }
        if target.ends_in_slash {
            return self.answer_with_slash(request, name).await;
        }
        let object = self.find(name, false).await?;
        if !object.found.metadata.is_folder() {
            return send_file(request, name, object).await;
        }
        let mut response = new_response(StatusCode::FOUND, Body::whole(""));
        let folder = name.last().map_or(&[][..], Component::value);
        set(response.headers_mut(), header::LOCATION, &format!("./{}/", super::path_segment(folder)));
        Ok(response)
    }

    /// A folder's `index.html` if it has one, or else a page of its entries.
    async fn answer_with_slash(&self, request: &Request<Incoming>, folder: Name<'_>) -> Answer {
        let index = folder.to_buf().with(Component::generic(INDEX_FILE));
        let object = match self.find(listing::name_of(folder).as_name(), true).await {
            // A web server has no listings, but may have the page.
            Err(Failure(StatusCode::NOT_FOUND, _)) => {
                return send_file(request, index.as_name(), self.find(index.as_name(), true).await?).await;
            }
            outcome => outcome?,
        };
        let mut response = describe(&object);
        let validators = Validators::of(&object);
        let mut listing = Vec::new();
        let mut reader = object.into_reader(..);
        while let Some(bytes) = reader.chunk().await? {
            listing.extend_from_slice(&bytes);
            if listing.len() > MAX_LISTING {
                return Err(Failure(StatusCode::BAD_GATEWAY, "the folder's listing is longer than 4 MiB".into()));
            }
        }
        let Some(entries) = listing::parse(&listing) else {
            return Err(Failure(StatusCode::BAD_GATEWAY, "the folder's listing is malformed".into()));
        };
        if entries.iter().any(|entry| entry.name == INDEX_FILE && !entry.is_folder) {
            return send_file(request, index.as_name(), self.find(index.as_name(), true).await?).await;
        }
        if let Selection::Nothing(status) = validators.select(request.headers(), None) {
            *response.status_mut() = status;
            return Ok(response);
        }
        let has_parent = folder != self.prefix.as_name();
        *response.body_mut() = Body::whole(folder_page::render(folder, has_parent, &entries));
        set(response.headers_mut(), header::CONTENT_TYPE, "text/html; charset=utf-8");
        Ok(response)
    }

    async fn find(&self, name: Name<'_>, needs_metadata: bool) -> Result<Object, Failure> {
        if !self.client.is_connected() {
            return Err(client::Error::from(client::ClientError::Closed).into());
        }
        // A path names files, even where one looks like a version.
        let needs_metadata = needs_metadata || name.last().is_some_and(is_old_version);
        let options = FetchOptions { needs_metadata, wants_size: true, ..self.options.clone() };
        let mut object = self.client.fetch(name, &options).await?;
        // Metadata can name anything, such as the router's own datasets.
        if !object.name().starts_with(name) {
            return Err(Failure(StatusCode::BAD_GATEWAY, format!("the metadata of {name} names another object")));
        }
        self.versions.lock().update(name, &mut object.found);
        Ok(object)
    }
}

async fn send_file(request: &Request<Incoming>, name: Name<'_>, object: Object) -> Answer {
    let mut response = describe(&object);
    let size = object.size();
    let selection = Validators::of(&object).select(request.headers(), size.filter(|_| request.method() == Method::GET));
    let headers = response.headers_mut();
    set(headers, header::ACCEPT_RANGES, if size.is_some() { "bytes" } else { "none" });
    let (status, range, length) = match selection {
        Selection::Whole => (StatusCode::OK, 0..u64::MAX, size),
        Selection::Part(range) => {
            let text = format!("bytes {}-{}/{}", range.start, range.end - 1, size.unwrap_or_default());
            set(headers, header::CONTENT_RANGE, &text);
            (StatusCode::PARTIAL_CONTENT, range.clone(), Some(range.end - range.start))
        }
        Selection::Nothing(status) => {
            if status == StatusCode::RANGE_NOT_SATISFIABLE {
                set(headers, header::CONTENT_RANGE, &format!("bytes */{}", size.unwrap_or_default()));
            }
            *response.status_mut() = status;
            return Ok(response);
        }
    };
    set(headers, header::CONTENT_TYPE, &content_type(name));
    if let Some(length) = length {
        headers.insert(header::CONTENT_LENGTH, length.into());
    }
    *response.status_mut() = status;
    // The first bytes are awaited, so that an object that cannot be had gets a status that says so.
    let is_head = request.method() == Method::HEAD;
    *response.body_mut() = if is_head { Body::omitted() } else { Body::start(object.into_reader(range)).await? };
    Ok(response)
}

/// An empty response with the object's validators and name.
fn describe(object: &Object) -> Response<Body> {
    let mut response = new_response(StatusCode::OK, Body::whole(""));
    let headers = response.headers_mut();
    let Validators { tag, modified } = Validators::of(object);
    if let Some(tag) = tag {
        set(headers, header::ETAG, &tag);
    }
    if let Some(modified) = modified {
        set(headers, header::LAST_MODIFIED, &modified.to_string());
    }
    let name = object.name().to_string();
    if name.len() <= MAX_NAME_HEADER {
        set(headers, HeaderName::from_static("ndn-name"), &name);
    }
    if object.may_be_old() {
        set(headers, HeaderName::from_static("ndn-may-be-old"), "true");
    }
    response
}

fn new_response(status: StatusCode, body: Body) -> Response<Body> {
    let mut response = Response::new(body);
    *response.status_mut() = status;
    response
}

fn set(headers: &mut HeaderMap, name: HeaderName, value: &str) {
    if let Ok(value) = HeaderValue::from_str(value) {
        headers.insert(name, value);
    }
}

/// By the extension of the name's last component.
fn content_type(name: Name<'_>) -> String {
    let file = String::from_utf8_lossy(name.last().map_or(&[][..], Component::value));
    let extension = file.rsplit_once('.').map_or("", |(_, extension)| extension);
    match mime_guess::from_ext(extension).first_raw() {
        // HTML says its own encoding.
        Some(text) if text.starts_with("text/") && text != "text/html" => format!("{text}; charset=utf-8"),
        other => other.unwrap_or("application/octet-stream").into(),
    }
}

/// A 304 has no type, and its headers would replace those that the browser has stored.
fn needs_sandbox(response: &Response<Body>) -> bool {
    let content_type = response.headers().get(header::CONTENT_TYPE);
    response.status() != StatusCode::NOT_MODIFIED && !content_type.is_some_and(needs_own_origin)
}

/// Browsers' own players and PDF viewers do not work in a sandbox. They run no script in the server's origin.
fn needs_own_origin(content_type: &HeaderValue) -> bool {
    let is_media = [b"video/", b"audio/"].iter().any(|kind| content_type.as_bytes().starts_with(*kind));
    (is_media && !content_type.as_bytes().ends_with(b"xml")) || content_type == "application/pdf"
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn revalidation_leaves_the_stored_policy_as_it_is() {
        let statuses = [StatusCode::OK, StatusCode::PRECONDITION_FAILED, StatusCode::NOT_MODIFIED];
        assert_eq!(statuses.map(|status| needs_sandbox(&new_response(status, Body::whole("")))), [true, true, false]);
    }
}
