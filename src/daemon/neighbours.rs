//! Keeps the faces, routes and strategies of the config in force. What commands have added is left alone.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::future::join_all;
use parking_lot::Mutex;
use tokio::sync::watch;

use super::config::{Remote, StaticConfig, StaticFace};
use super::observer::Observer;
use super::resolver::Resolver;
use super::rib::{Rib, Route};
use super::routing::ConfiguredFaces;
use crate::face::{CreateError, FaceOptions, FaceRequest, FaceUri, Faces};
use crate::pipeline::{Control, FaceId, FaceNames};
use crate::strategy::StrategySpec;
use crate::wire::control::origin;
use crate::wire::{MAX_FRAME, NameBuf};

/// How often to ask whether a named neighbour has moved, as a replaced container does.
const RESOLVE_INTERVAL: Duration = Duration::from_secs(10);
/// A face that has left the config stays open for the Data still due on it: an Interest's default lifetime.
const LINGER: Duration = Duration::from_secs(4);

pub struct Neighbours {
    control: Control,
    faces: Faces,
    rib: Rib,
    names: FaceNames,
    unopened: Arc<Mutex<Vec<String>>>,
    /// For routing to follow.
    pub configured: watch::Sender<ConfiguredFaces>,
    static_config: Arc<StaticConfig>,
    /// For each configured face, unless it could not be made yet.
    ids: Vec<Option<FaceId>>,
    /// Faces that have left the config or whose neighbour has moved, and when to close each.
    leaving: HashMap<FaceId, Instant>,
    resolver: Resolver,
    last_resolved: Instant,
}

impl Neighbours {
    pub fn new(control: Control, faces: Faces, rib: Rib, observer: &Observer) -> Self {
        Self {
            control,
            faces,
            rib,
            names: observer.names.clone(),
            unopened: observer.unopened_faces.clone(),
            configured: watch::Sender::default(),
            static_config: Arc::default(),
            ids: Vec::new(),
            leaving: HashMap::new(),
            resolver: Resolver::new(),
            last_resolved: Instant::now(),
        }
    }

    /// Makes the new faces, swaps the routes in one step, and only then closes the old faces, so that traffic
    /// always has a way.
    pub async fn apply(&mut self, static_config: StaticConfig) {
        self.choose_strategies(&static_config.strategies);
        let old_config = std::mem::replace(&mut self.static_config, Arc::new(static_config));
        let old_ids = std::mem::take(&mut self.ids);
        let old_faces = old_config.faces.iter().zip(&old_ids);
        let known: HashMap<_, _> =
            old_faces.filter_map(|(face, id)| Some(((&face.remote, &face.local), (face, (*id)?)))).collect();

        let opened = join_all(
            self.static_config
                .faces
                .iter()
                .map(|face| self.open(face, known.get(&(&face.remote, &face.local)).copied())),
        );
        let report = |(outcome, face): (Result<FaceId, String>, &StaticFace)| {
            outcome.inspect_err(|cause| tracing::warn!(face = ?face.name, "{cause}; will keep trying")).ok()
        };
        self.ids = opened.await.into_iter().zip(&self.static_config.faces).map(report).collect();

        self.hand_over(old_config, old_ids, self.ids.clone()).await;
    }

    /// Moves the routes from the faces in `old_ids` to those in `new_ids`, and lets the old faces linger.
    async fn hand_over(
        &mut self,
        old_config: Arc<StaticConfig>,
        old_ids: Vec<Option<FaceId>>,
        new_ids: Vec<Option<FaceId>>,
    ) {
        self.name_faces();
        let open = self.static_config.faces.iter().zip(&self.ids);
        self.configured.send_replace(open.filter_map(|(face, id)| Some(((*id)?, face.is_neighbour))).collect());
        self.swap_routes(old_config, old_ids.clone(), new_ids).await;
        self.leaving.extend(old_ids.into_iter().flatten().map(|id| (id, Instant::now() + LINGER)));
        self.keep_wanted_faces();
    }

    /// Whether [`maintain`](Self::maintain) has nothing left to do.
    pub fn is_settled(&self) -> bool {
        self.leaving.is_empty()
            && self.ids.iter().all(Option::is_some)
            && !self.static_config.faces.iter().any(is_named)
    }

    /// Tries again to make the faces whose host or interface was not there, follows the neighbours that have moved, and
    /// closes the faces that have lingered enough.
    pub async fn maintain(&mut self) {
        let resolves = self.last_resolved.elapsed() >= RESOLVE_INTERVAL;
        if resolves {
            self.last_resolved = Instant::now();
        }
        self.reopen(resolves).await;
        for (id, _) in self.leaving.extract_if(|_, due| *due <= Instant::now()) {
            self.faces.destroy(id);
        }
    }

    fn keep_wanted_faces(&mut self) {
        for id in self.ids.iter().flatten() {
            self.leaving.remove(id);
        }
    }

    /// Makes the faces that are missing and, if it `resolves` names again, those with a new address. Other routes are
    /// left alone.
    async fn reopen(&mut self, resolves: bool) {
        let this = &*self;
        let due = this.static_config.faces.iter().enumerate().filter_map(|(index, face)| match this.ids[index] {
            None => Some((index, face, None)),
            // A face that a command has destroyed has no address, and stays so until the next reload.
            Some(id) if resolves && is_named(face) => Some((index, face, Some(this.address(id)?))),
            Some(_) => None,
        });
        let opened = join_all(due.map(|(index, face, in_use)| async move {
            let found = this.resolver.look_up(&face.remote, in_use.clone()).await.ok();
            let remote = found.filter(|remote| in_use.as_ref() != Some(remote))?;
            Some((index, this.create(face, remote, None).await.ok()?))
        }));
        let opened: Vec<_> = opened.await.into_iter().flatten().collect();
        if opened.is_empty() {
            return;
        }
        let mut old_ids = vec![None; self.ids.len()];
        let mut new_ids = vec![None; self.ids.len()];
        for (index, id) in opened {
            old_ids[index] = self.ids[index].replace(id);
            new_ids[index] = Some(id);
            let message =
                if old_ids[index].is_some() { "the neighbour has a new address" } else { "the face is now open" };
            tracing::info!(face = ?self.static_config.faces[index].name, "{message}");
        }
        self.hand_over(self.static_config.clone(), old_ids, new_ids).await;
    }

    fn address(&self, id: FaceId) -> Option<FaceUri> {
        Some(self.faces.get(id)?.remote)
    }

    async fn open(&self, face: &StaticFace, before: Option<(&StaticFace, FaceId)>) -> Result<FaceId, String> {
        let remote = self.resolver.look_up(&face.remote, before.and_then(|(_, id)| self.address(id))).await?;
        self.create(face, remote, before.map(|(old, _)| old)).await
    }

    async fn create(&self, face: &StaticFace, remote: FaceUri, before: Option<&StaticFace>) -> Result<FaceId, String> {
        let request = FaceRequest { remote, local: face.local.clone(), options: face.options, wait: false };
        let id = match self.faces.create(request).await {
            Ok(made) => made.id,
            Err(CreateError::Exists(existing)) => {
                // An MTU that has left the config must leave the face too, and the largest there is does that.
                let no_override = before.and_then(|old| old.options.mtu).map(|_| MAX_FRAME as u64);
                let options = FaceOptions { mtu: face.options.mtu.or(no_override), ..face.options };
                self.faces.update(existing.id, &options).map_err(|error| error.to_string())?.id
            }
            Err(error) => return Err(error.to_string()),
        };
        self.faces.set_info(id, |info| {
            info.price = face.price;
            info.share = face.share;
            info.tags = face.tags;
            info.router = true;
        });
        Ok(id)
    }

    fn name_faces(&self) {
        let named = self.static_config.faces.iter().zip(&self.ids);
        let unopened = named.clone().filter(|(_, id)| id.is_none());
        *self.unopened.lock() = unopened.map(|(face, _)| face.name.clone()).collect();
        *self.names.lock() = named.filter_map(|(face, id)| Some(((*id)?, face.name.clone()))).collect();
    }

    /// Registers the routes of the faces in `ids`, in place of the old ones.
    async fn swap_routes(&self, old_config: Arc<StaticConfig>, old_ids: Vec<Option<FaceId>>, ids: Vec<Option<FaceId>>) {
        let (rib, static_config, all_ids) = (self.rib.clone(), self.static_config.clone(), self.ids.clone());
        // A large table takes a while, and the runtime's thread has management to serve.
        let swapped = tokio::task::spawn_blocking(move || {
            rib.update(|batch| {
                // Two names may lead to one face, and the route of the one that stays must stay too.
                let kept: HashSet<_> =
                    routes(&static_config, &all_ids).map(|(prefix, route)| (prefix, route.face)).collect();
                for (prefix, route) in routes(&old_config, &old_ids) {
                    if !kept.contains(&(prefix, route.face)) {
                        batch.unregister(prefix.as_name(), route.face, origin::STATIC);
                    }
                }
                let refusals = routes(&static_config, &ids).filter_map(|(prefix, route)| {
                    batch.register(prefix.as_name(), route).err().map(|error| format!("{prefix}: {error}"))
                });
                refusals.collect::<Vec<_>>()
            })
        });
        if let Ok(refusals @ [first, ..]) = swapped.await.as_deref() {
            tracing::warn!(count = refusals.len(), "routes of the config were refused, the first being {first}");
        }
    }

    /// A choice that is already in force is not made again, since that would clear what its strategy has learnt.
    fn choose_strategies(&self, wanted: &[(NameBuf, StrategySpec)]) {
        let in_force = self.control.tables();
        let in_force: HashMap<_, _> = in_force.strategies().collect();
        let kept: HashSet<_> = wanted.iter().map(|(prefix, _)| prefix).collect();
        self.control.update(|tables| {
            for (prefix, _) in self.static_config.strategies.iter().filter(|(prefix, _)| !kept.contains(prefix)) {
                match prefix.as_name() {
                    root if root.is_empty() => {
                        tables.set_strategy(root, &StrategySpec::default());
                    }
                    prefix => tables.unset_strategy(prefix),
                }
            }
            for (prefix, spec) in wanted {
                if in_force.get(&prefix.as_name()) != Some(&spec) {
                    tables.set_strategy(prefix.as_name(), spec);
                }
            }
        });
    }
}

/// The routes whose face is open.
fn routes<'a>(
    static_config: &'a StaticConfig,
    ids: &'a [Option<FaceId>],
) -> impl Iterator<Item = (&'a NameBuf, Route)> {
    static_config.routes.iter().filter_map(|route| {
        let fixed = Route::fixed(ids[route.face]?, route.cost);
        Some((&route.prefix, Route { child_inherit: route.child_inherit, capture: route.capture, ..fixed }))
    })
}

fn is_named(face: &StaticFace) -> bool {
    matches!(face.remote, Remote::Named(_))
}

#[cfg(test)]
mod tests {
    use std::net::UdpSocket;

    use super::*;
    use crate::daemon::Router;
    use crate::daemon::config::Config;

    #[tokio::test]
    async fn a_late_face_brings_only_its_own_routes() {
        let peers = ["early", "late"].map(|name| (name, UdpSocket::bind("127.0.0.1:0").unwrap()));
        let sections = peers.each_ref().map(|(name, socket)| {
            let face = format!("[[face]]\nname = '{name}'\nuri = 'udp4://{}'\n", socket.local_addr().unwrap());
            format!("{face}[[route]]\nprefix = '/{name}'\nface = '{name}'\n")
        });
        let mut router = Router::start(Config::from_toml("test", &sections.concat()).unwrap()).await.unwrap();
        let neighbours = &mut router.neighbours;
        // As if a command had removed the first route, and the second face had failed to open.
        let registered: Vec<_> = routes(&neighbours.static_config, &neighbours.ids).collect();
        assert_eq!(registered.len(), 2);
        for (prefix, route) in registered {
            neighbours.rib.update(|batch| batch.unregister(prefix.as_name(), route.face, origin::STATIC));
        }
        neighbours.ids[1] = None;

        neighbours.maintain().await;
        let mut prefixes = Vec::new();
        neighbours.rib.for_each(|prefix, _| prefixes.push(prefix.to_string()));
        assert_eq!(prefixes, ["/late"]);
        assert!(neighbours.is_settled() && neighbours.names.lock().len() == 2);
    }
}
