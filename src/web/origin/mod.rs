//! Publishing the files of an HTTP server, with the file-server protocol but without listings.
//!
//! Discovery asks the server for one byte, and forms a version from the validators that come with it. Segments are
//! cut from blocks, each fetched by one Range request whose validators must be that version's.

mod http;
pub mod resource;

use std::collections::{HashMap, VecDeque};
use std::hash::Hash;
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use http_body_util::BodyExt;
use hyper::body::Incoming;
use hyper::{Method, Response, StatusCode};
use parking_lot::Mutex;
use tokio::sync::{OnceCell, Semaphore};

use crate::client::metadata::METADATA;
use crate::client::publish::{self, Object};
use crate::client::{Client, Error, Producer, PublishOptions, Request, listing};
use crate::sys::log_limit::LogLimit;
use crate::wire::{Component, Interest, Name, NameBuf};
pub use http::Server;
use resource::Resource;

/// About this much is asked for at once, in whole segments.
const BLOCK_SIZE: u64 = 1 << 20;
const MAX_BLOCKS: usize = 64;
const MAX_FILES: usize = 1024;
/// The most Interests that wait for the server. Further ones wait in the client's queue.
const MAX_WAITING: usize = 8192;
/// An Interest is given up after this long.
const MAX_WAIT: Duration = Duration::from_secs(60);
/// A server that ignores Range sends each block from the file's start, which is bearable only for small files.
const MAX_SIZE_WITHOUT_RANGES: u64 = 32 << 20;
/// Segments of another version than the known one cause at most one look-up in this time.
const LOOK_UP_INTERVAL: Duration = Duration::from_secs(1);
const LOG_INTERVAL: Duration = Duration::from_secs(5);

pub struct Origin {
    client: Client,
    server: Server,
    prefix: NameBuf,
    options: PublishOptions,
    /// By name without a version.
    files: Mutex<Recent<NameBuf, LookUp>>,
    /// By name with the version, and offset.
    blocks: Mutex<Recent<(NameBuf, u64), Option<Bytes>>>,
    log_limit: LogLimit,
}

#[derive(Clone)]
enum LookUp {
    Found(Arc<File>),
    /// The server has no such file, or none that can be published.
    Missing(Instant),
    /// The server failed. Interests get no answer then, so that consumers turn to caches.
    Failed(Instant),
}

struct File {
    object: Object,
    resource: Resource,
    target: String,
    found_at: Instant,
}

/// The latest results, each made once however many wait for it.
struct Recent<K, V> {
    cells: HashMap<K, Arc<OnceCell<V>>>,
    order: VecDeque<K>,
    capacity: usize,
}

impl<K: Clone + Eq + Hash, V> Recent<K, V> {
    fn new(capacity: usize) -> Mutex<Self> {
        Mutex::new(Self { cells: HashMap::new(), order: VecDeque::new(), capacity })
    }

    /// The cell for `key`: one that is still being filled, one whose value `is_usable`, or else a new one.
    fn cell(&mut self, key: K, is_usable: impl FnOnce(&V) -> bool) -> Arc<OnceCell<V>> {
        if let Some(cell) = self.cells.get_mut(&key) {
            if !cell.get().is_none_or(is_usable) {
                *cell = Arc::default();
            }
            return cell.clone();
        }
        if self.order.len() == self.capacity
            && let Some(oldest) = self.order.pop_front()
        {
            self.cells.remove(&oldest);
        }
        self.order.push_back(key.clone());
        self.cells.entry(key).or_default().clone()
    }
}

impl Origin {
    pub fn new(client: Client, server: Server, prefix: Name<'_>, options: PublishOptions) -> Self {
        let (files, blocks) = (Recent::new(MAX_FILES), Recent::new(MAX_BLOCKS));
        Self { client, server, prefix: prefix.to_buf(), options, files, blocks, log_limit: LogLimit::default() }
    }

    /// Answers until the router refuses the prefix.
    pub async fn run(self, mut producer: Producer) -> Error {
        let origin = Arc::new(self);
        let waiting = Arc::new(Semaphore::new(MAX_WAITING));
        loop {
            let place = waiting.clone().acquire_owned().await;
            let request = match producer.next().await {
                Ok(request) => request,
                Err(error) => return error,
            };
            let origin = origin.clone();
            tokio::spawn(async move {
                let _ = tokio::time::timeout(MAX_WAIT, origin.reply(request)).await;
                drop(place);
            });
        }
    }

    async fn reply(&self, request: Request) {
        if let Some(data) = self.answer(&request.interest()).await {
            // Data of another version does not match, and is left out.
            let _ = request.reply_packet(data).await;
        }
    }

    async fn answer(&self, interest: &Interest<'_>) -> Option<Vec<u8>> {
        let signer = self.client.signer();
        let (name, _) = interest.split_digest();
        let below = name.strip_prefix(self.prefix.as_name())?;
        let depth = below.components().take_while(|component| component.kind() == Component::GENERIC).count();
        let file_name = name.prefix(self.prefix.as_name().len() + depth);
        let suffix = name.strip_prefix(file_name)?;
        if suffix.starts_with(listing::LISTING) {
            let is_discovery = suffix.strip_prefix(listing::LISTING)?.starts_with(METADATA);
            return is_discovery.then(|| publish::refusal(interest.name(), signer));
        }
        let version = suffix.components().find_map(|component| component.number(Component::VERSION));
        let file = match self.look_up(file_name, version).await {
            LookUp::Found(file) => file,
            LookUp::Missing(_) if suffix.starts_with(METADATA) => {
                return Some(publish::refusal(interest.name(), signer));
            }
            LookUp::Missing(_) | LookUp::Failed(_) => return None,
        };
        if version.is_some_and(|version| version != file.object.version) {
            return None;
        }
        let mut content = Bytes::new();
        if let Some(wanted) = file.object.bytes_for(interest).filter(|wanted| !wanted.is_empty()) {
            let block_size = BLOCK_SIZE - BLOCK_SIZE % file.object.segment_size();
            let start = wanted.start - wanted.start % block_size;
            let block = self.block(&file, start, block_size).await?;
            content = block.slice((wanted.start - start) as usize..(wanted.end - start) as usize);
        }
        file.object.answer_with(interest, &content, signer)
    }

    /// An Interest without a version must see the file as it is now.
    async fn look_up(&self, name: Name<'_>, version: Option<u64>) -> LookUp {
        let cell = self.files.lock().cell(name.to_buf(), |known| match known {
            _ if version.is_none() => false,
            LookUp::Found(file) => Some(file.object.version) == version || file.found_at.elapsed() < LOOK_UP_INTERVAL,
            LookUp::Missing(at) | LookUp::Failed(at) => at.elapsed() < LOOK_UP_INTERVAL,
        });
        cell.get_or_init(|| self.ask_server(name)).await.clone()
    }

    async fn ask_server(&self, name: Name<'_>) -> LookUp {
        let path = name.strip_prefix(self.prefix.as_name()).unwrap_or_default();
        // Some servers take a backslash for a slash.
        let is_plain = |element: &[u8]| listing::file_name(element).is_some() && !element.contains(&b'\\');
        if !path.components().map(Component::value).all(is_plain) {
            return LookUp::Missing(Instant::now());
        }
        let target = self.server.target(path.components().map(Component::value));
        let mut head = self.server.request(Method::GET, &target, Some((0, 0)), read_head).await;
        if head.as_ref().is_ok_and(|head| head.status() == StatusCode::RANGE_NOT_SATISFIABLE) {
            // The file is empty.
            head = self.server.request(Method::HEAD, &target, None, read_head).await;
        }
        let cause = match head {
            Ok(head) if [StatusCode::NOT_FOUND, StatusCode::GONE].contains(&head.status()) => {
                return LookUp::Missing(Instant::now());
            }
            Ok(head) if head.status().is_server_error() || head.status() == StatusCode::TOO_MANY_REQUESTS => {
                format!("it answered {}", head.status())
            }
            Ok(head) => match self.file(name, target, &head) {
                Ok(file) => return LookUp::Found(Arc::new(file)),
                Err(cause) => {
                    self.warn(format_args!("{name} cannot be served: {cause}"));
                    return LookUp::Missing(Instant::now());
                }
            },
            Err(error) => error.to_string(),
        };
        self.warn(format_args!("the origin failed for {name}: {cause}"));
        LookUp::Failed(Instant::now())
    }

    fn file(&self, name: Name<'_>, target: String, head: &Response<()>) -> Result<File, String> {
        if !head.status().is_success() {
            let advice = if head.status().is_redirection() { ", and redirects are not followed" } else { "" };
            return Err(format!("the origin answered {}{advice}", head.status()));
        }
        let (resource, _) =
            Resource::parse(head.status(), head.headers()).ok_or("the origin does not give its size")?;
        if head.status() == StatusCode::OK && resource.size > MAX_SIZE_WITHOUT_RANGES {
            return Err("it is larger than 32 MiB, and the origin ignores Range requests".into());
        }
        let mut object = Object::remote(name, resource.size, resource.modified, &self.options, self.client.signer())
            .map_err(|too_large| too_large.to_string())?;
        let version = resource.version(object.segment_size(), self.client.signer().info().key.unwrap_or_default());
        object.version = version.ok_or("the origin gives neither Last-Modified nor a strong ETag")?;
        Ok(File { object, resource, target, found_at: Instant::now() })
    }

    async fn block(&self, file: &File, start: u64, block_size: u64) -> Option<Bytes> {
        let name = file.object.name();
        let cell = self.blocks.lock().cell((name.clone(), start), Option::is_some);
        let fetch = async || {
            let range = start..start.saturating_add(block_size).min(file.resource.size);
            let bytes = Some((range.start, range.end - 1));
            let read = |response| file.resource.read(response, range);
            match self.server.request(Method::GET, &file.target, bytes, read).await {
                Ok(Some(block)) => return Some(block),
                // The file has changed, so what is known of it is forgotten.
                Ok(None) => drop(self.files.lock().cell(file.object.prefix.clone(), |_| false)),
                Err(error) => self.warn(format_args!("the origin failed for {name}: {error}")),
            }
            None
        };
        cell.get_or_init(fetch).await.clone()
    }

    /// Strangers choose the names, so they must not be able to flood the log.
    fn warn(&self, message: std::fmt::Arguments<'_>) {
        if self.log_limit.allows(LOG_INTERVAL) {
            tracing::warn!("{message}");
        }
    }
}

/// Reads at most the first piece of the body, which leaves the connection usable if that was all.
async fn read_head(response: Response<Incoming>) -> io::Result<Response<()>> {
    let (head, mut body) = response.into_parts();
    body.frame().await;
    Ok(Response::from_parts(head, ()))
}
