//! Hub discovery by multicast: the first stage of `ndn-autoconfig`, and `ndn-autoconfig-server`.
//!
//! Anyone on the LAN may answer, as with DHCP. An answer can do no more than make the router open one face.

use std::time::Duration;

use tokio::sync::broadcast::Receiver;
use tokio::time::{sleep, timeout};

use super::{AUTOCONF, Context, frame_for};
use crate::daemon::config::Remote;
use crate::daemon::resolver::Resolver;
use crate::daemon::rib::Route;
use crate::face::{AppFace, CreateError, EventKind, FaceEvent, FaceOptions, FaceRequest, FaceUri};
use crate::pipeline::{FaceId, LinkType};
use crate::sys::wall_clock;
use crate::wire::control::LOCALHOP_NFD;
use crate::wire::{Component, Data, DataBuilder, Frame, Headers, InterestBuilder, Name, Packet, tlv};

const HUB: Name<'static> = Name::trusted(b"\x08\x08localhop\x08\x0cndn-autoconf\x08\x03hub");
const URI: u32 = 114;
const FRESHNESS_MS: u64 = 3_600_000;
const ANSWER_TIME: Duration = Duration::from_secs(2);

const HUB_PREFIXES: [Name<'static>; 2] = [Name::ROOT, LOCALHOP_NFD];
const HUB_COST: u64 = 100;
/// The least time between two searches. While no hub answers, it doubles up to the most.
const MIN_PAUSE: Duration = Duration::from_secs(1);
const MAX_PAUSE: Duration = Duration::from_secs(60);

/// Tells whoever asks that the hub is at `uri`.
pub async fn answer(cx: Context, uri: String) {
    let app = cx.faces.app_face();
    if let Err(error) =
        cx.rib.update(|batch| batch.register(HUB, Route { origin: AUTOCONF, ..Route::fixed(app.id(), 0) }))
    {
        tracing::warn!("hosts will not find this hub: {error}");
    }
    let mut content = Vec::new();
    tlv::put(&mut content, URI, uri.as_bytes());
    let name = HUB.to_buf().with_number(Component::VERSION, wall_clock::unix_ms());
    let packet = DataBuilder::new(name.as_name(), &content).freshness_ms(FRESHNESS_MS).to_vec();
    // Our own cache would go on giving the old URI after a reload.
    let mut reply = Vec::new();
    Headers { no_cache: true, ..Headers::NONE }.encode(&packet, &mut reply);
    while let Some(frame) = app.recv().await {
        if let Ok(Frame { packet: Packet::Interest(interest), .. }) = Frame::parse(&frame)
            && Data::parse(&packet).is_ok_and(|data| interest.matches(&data))
        {
            app.send(reply.clone()).await;
        }
    }
}

/// Keeps a face and routes to a hub. It looks again when that face fails, and when this host joins a network.
pub async fn stay_connected(cx: Context) {
    let (app, resolver) = (cx.faces.app_face(), Resolver::new());
    let mut events = cx.faces.events();
    let mut uplink: Option<Uplink> = None;
    let mut pause = MIN_PAUSE;
    loop {
        if let Some(uri) = ask(&cx, &app).await
            && let Err(cause) = connect(&cx, &resolver, &uri, &mut uplink).await
        {
            tracing::warn!(?cause, "cannot use the hub that answered");
        }
        let face = uplink.as_ref().map(|uplink| uplink.face);
        let is_connected = face.and_then(|face| cx.faces.get(face)).is_some_and(|face| face.up);
        sleep(MIN_PAUSE).await;
        if is_connected {
            pause = MIN_PAUSE;
            next_change(&mut events, face).await;
        } else if timeout(pause - MIN_PAUSE, next_change(&mut events, face)).await.is_ok() {
            pause = MIN_PAUSE;
        } else {
            pause = (2 * pause).min(MAX_PAUSE);
        }
    }
}

/// Resolves when a multicast face has come, or the hub's face has failed, or events were lost.
async fn next_change(events: &mut Receiver<FaceEvent>, hub: Option<FaceId>) {
    while let Ok(FaceEvent { kind, face }) = events.recv().await {
        let has_come = matches!(kind, EventKind::Created | EventKind::Up);
        if (has_come && face.link_type != LinkType::PointToPoint) || (!has_come && Some(face.id) == hub) {
            return;
        }
    }
}

/// The URI in the first answer on any multicast face.
async fn ask(cx: &Context, app: &AppFace) -> Option<String> {
    // An answer stays fresh for an hour, by when this host may be on another network.
    cx.control.erase_cached(HUB, usize::MAX);
    while app.try_recv().is_some() {}
    for face in cx.faces.list().iter().filter(|face| face.up && face.link_type != LinkType::PointToPoint) {
        let interest = InterestBuilder::new(HUB).can_be_prefix(true).must_be_fresh(true).nonce(rand::random());
        app.send(frame_for(face.id, &interest.lifetime_ms(ANSWER_TIME.as_millis() as u64).to_vec())).await;
    }
    let frame = timeout(ANSWER_TIME, app.recv()).await.ok()??;
    let Packet::Data(data) = Frame::parse(&frame).ok()?.packet else { return None };
    Some(String::from_utf8_lossy(tlv::find(data.content(), URI)?.value).into_owned())
}

/// Makes `uplink` lead to `uri`. After an error it is as it was.
async fn connect(cx: &Context, resolver: &Resolver, uri: &str, uplink: &mut Option<Uplink>) -> Result<(), String> {
    let remote: Remote = uri.parse().map_err(|error| format!("{error}"))?;
    let remote = resolver.look_up(&remote, None).await?;
    // A TCP face to loopback would be local, and so could manage the router.
    if !matches!(&remote, FaceUri::Udp(peer) | FaceUri::Tcp(peer) if !peer.ip().to_canonical().is_loopback()) {
        return Err(format!("{remote} is not a UDP or TCP address of another host"));
    }
    let request = FaceRequest { remote: remote.clone(), local: None, options: FaceOptions::default(), wait: true };
    let (face, is_ours) = match cx.faces.create(request).await {
        Ok(made) => (made.id, true),
        Err(CreateError::Exists(existing)) => (existing.id, false),
        Err(error) => return Err(error.to_string()),
    };
    if uplink.as_ref().is_some_and(|uplink| uplink.face == face) {
        return Ok(());
    }
    let new = Uplink { cx: cx.clone(), face, is_ours };
    let route = Route { origin: AUTOCONF, ..Route::fixed(face, HUB_COST) };
    let routed = cx.rib.update(|batch| HUB_PREFIXES.into_iter().try_for_each(|prefix| batch.register(prefix, route)));
    routed.map_err(|error| error.to_string())?;
    tracing::info!("connected to the hub at {remote}");
    *uplink = Some(new);
    Ok(())
}

/// Dropping it removes the routes to the hub, and the face unless that was there before.
struct Uplink {
    cx: Context,
    face: FaceId,
    is_ours: bool,
}

impl Drop for Uplink {
    fn drop(&mut self) {
        self.cx.rib.update(|batch| {
            for prefix in HUB_PREFIXES {
                batch.unregister(prefix, self.face, AUTOCONF);
            }
        });
        if self.is_ours {
            self.cx.faces.destroy(self.face);
        }
    }
}
