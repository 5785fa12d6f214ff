//! Streams the forwarder's decisions to `namefwd trace`, over a Unix socket beside the NDN one.
//!
//! The core has a tracer only while a client is connected. Workers never wait for a client: when its queue is full,
//! steps are counted and left out. A trace shows other applications' packets, so it is only for root and for the
//! router's own user. So do lists of the PIT and the cache, which is why they are asked for here too.

mod record;

use std::fs::{self, Permissions};
use std::io;
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{UnixListener, UnixStream};
use tokio::sync::mpsc;
use tokio::task::{AbortHandle, JoinSet};

use super::listing::{self, Query, Table};
use crate::client::trace::{Answer, Record, Request};
use crate::face::{Clock, Faces};
use crate::pipeline::{Control, Event, FaceId, Tracer};
use crate::sys::account::user_id;
use crate::sys::wall_clock;
use crate::table::{LimitEvent, LimitEvents};
use crate::wire::Name;

const MAX_CLIENTS: usize = 4;
const MAX_QUEUED_STEPS: usize = 2048;
const BATCH: usize = 256;
const MAX_REQUEST_BYTES: u64 = 64 << 10;

/// Serves until it is dropped.
pub struct Server {
    path: PathBuf,
    task: AbortHandle,
}

struct Shared {
    control: Control,
    faces: Faces,
    clock: Clock,
    subscribers: Mutex<Vec<Arc<Subscriber>>>,
}

impl Server {
    /// The caller holds the NDN socket, so a socket at `path` can only be one that a dead router left.
    pub fn start(path: &Path, control: Control, faces: Faces, clock: Clock) -> io::Result<Self> {
        if fs::symlink_metadata(path).is_ok_and(|old| old.file_type().is_socket()) {
            fs::remove_file(path)?;
        }
        let listener = UnixListener::bind(path)?;
        // Each client's user is checked instead, which still works after root is dropped.
        fs::set_permissions(path, Permissions::from_mode(0o666))?;
        let shared = Arc::new(Shared { control, faces, clock, subscribers: Mutex::default() });
        Ok(Self { path: path.into(), task: tokio::spawn(accept(listener, shared)).abort_handle() })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.task.abort();
        // After dropping root this may fail; the next start replaces the file.
        let _ = fs::remove_file(&self.path);
    }
}

async fn accept(listener: UnixListener, shared: Arc<Shared>) {
    let mut clients = JoinSet::new();
    loop {
        let Ok((mut stream, _)) = listener.accept().await else {
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        while clients.try_join_next().is_some() {}
        let refusal = if !stream.peer_cred().is_ok_and(|peer| [0, user_id()].contains(&peer.uid())) {
            "only root and the router's own user may trace or list what others ask for; try sudo".to_owned()
        } else if clients.len() >= MAX_CLIENTS {
            shared.control.limit_events().count(LimitEvent::TraceRefused);
            format!("{MAX_CLIENTS} traces are running already; stop one")
        } else {
            clients.spawn(serve(stream, shared.clone()));
            continue;
        };
        // One short line always fits a new socket's buffer, so this cannot wait on the client.
        let _ = stream.write_all(&line(&Answer { refusal: Some(refusal) })).await;
    }
}

async fn serve(mut stream: UnixStream, shared: Arc<Shared>) -> io::Result<()> {
    let (reader, mut writer) = stream.split();
    let mut reader = BufReader::new(reader.take(MAX_REQUEST_BYTES));
    let mut request = String::new();
    reader.read_line(&mut request).await?;
    if let Ok(query) = serde_json::from_str::<Query>(&request) {
        writer.write_all(&line(&Answer { refusal: None })).await?;
        let listing = tokio::task::spawn_blocking(move || shared.list(&query)).await?;
        return writer.write_all(&listing).await;
    }
    let (queue, mut steps) = mpsc::channel(MAX_QUEUED_STEPS);
    let limit_events = shared.control.limit_events().clone();
    let subscriber =
        Subscriber { request: serde_json::from_str(&request)?, queue, lost: AtomicU64::new(0), limit_events };
    let _subscription = Subscription::start(&shared, Arc::new(subscriber));
    writer.write_all(&line(&Answer { refusal: None })).await?;

    let clock_start = (wall_clock::unix_ms() * 1000).saturating_sub(shared.clock.now().as_nanos() / 1000);
    let face_names = shared.control.tables().face_names.clone();
    let mut batch = Vec::new();
    loop {
        tokio::select! {
            _ = steps.recv_many(&mut batch, BATCH) => {}
            _ = reader.read_u8() => return Ok(()),
        }
        let mut lines = Vec::new();
        for mut record in batch.drain(..) {
            record.unix_micros += clock_start;
            record.face_name = record.face.and_then(|id| face_names.lock().get(&FaceId(id)).cloned());
            record.remote = record.face.and_then(|id| shared.faces.get(FaceId(id))).map(|face| face.remote.to_string());
            lines.extend(line(&record));
        }
        writer.write_all(&lines).await?;
        tokio::task::yield_now().await;
    }
}

fn line(value: &impl serde::Serialize) -> Vec<u8> {
    let mut line = serde_json::to_vec(value).unwrap_or_default();
    line.push(b'\n');
    line
}

struct Subscriber {
    request: Request,
    queue: mpsc::Sender<Record>,
    lost: AtomicU64,
    limit_events: Arc<LimitEvents>,
}

impl Tracer for Vec<Arc<Subscriber>> {
    fn may_want(&self, name: Name<'_>) -> bool {
        let mut prefixes = self.iter().map(|subscriber| subscriber.request.prefix.as_name());
        prefixes.any(|prefix| name.starts_with(prefix) || prefix.starts_with(name))
    }

    fn record(&self, event: &Event<'_>) {
        for subscriber in self.iter().filter(|subscriber| event.name.starts_with(subscriber.request.prefix.as_name())) {
            let Ok(place) = subscriber.queue.try_reserve() else {
                subscriber.lost.fetch_add(1, Relaxed);
                subscriber.limit_events.count(LimitEvent::TraceStepLost);
                continue;
            };
            place.send(Record {
                unix_micros: event.time.as_nanos() / 1000,
                name: event.name.to_buf(),
                face: event.face.map(|face| face.0),
                lost: subscriber.lost.swap(0, Relaxed),
                ..record::describe(event.step, subscriber.request.frames)
            });
        }
    }
}

/// Keeps a subscriber in the core for as long as it lives.
struct Subscription<'a>(&'a Shared, Arc<Subscriber>);

impl<'a> Subscription<'a> {
    fn start(shared: &'a Shared, subscriber: Arc<Subscriber>) -> Self {
        shared.update_subscribers(|subscribers| subscribers.push(subscriber.clone()));
        Self(shared, subscriber)
    }
}

impl Drop for Subscription<'_> {
    fn drop(&mut self) {
        self.0.update_subscribers(|subscribers| subscribers.retain(|subscriber| !Arc::ptr_eq(subscriber, &self.1)));
    }
}

impl Shared {
    fn list(&self, query: &Query) -> Vec<u8> {
        match query.table {
            Table::Pit => line(&listing::pit(&self.control, query, self.clock.now())),
            Table::Cache | Table::CachedObjects => line(&listing::cache(&self.control, query, self.clock.now())),
        }
    }

    fn update_subscribers(&self, change: impl FnOnce(&mut Vec<Arc<Subscriber>>)) {
        let mut subscribers = self.subscribers.lock();
        change(&mut subscribers);
        let tracer = (!subscribers.is_empty()).then(|| Arc::new(subscribers.clone()) as Arc<dyn Tracer>);
        self.control.update(|tables| tables.tracer = tracer);
        tracing::info!(clients = subscribers.len(), "tracing changed");
    }
}
