//! The `faces` module.

use std::time::Duration;

use super::Server;
use super::dispatch::Command;
use crate::daemon::observer::health;
use crate::face::{self, CreateError, EventKind, FaceOptions, FaceRequest, FaceUri, UpdateError};
use crate::pipeline::{self, FaceId};
use crate::wire::MAX_FRAME;
use crate::wire::control::{
    ControlParameters, ControlResponse, FaceEvent, FaceEventKind, FaceFilter, FaceStatus, LinkType, Persistency, Scope,
    flag, status,
};

/// The most `faces/create` commands that may wait for their connections at once.
const MAX_CONNECTING: usize = 1024;

/// NFD reports these for face 1, although it marks nothing there.
const NFD_DEFAULT_MARKING: (Duration, u64) = (Duration::from_millis(100), 65_536);

const PERSISTENCIES: [(Persistency, face::Persistency); 3] = [
    (Persistency::Persistent, face::Persistency::Persistent),
    (Persistency::OnDemand, face::Persistency::OnDemand),
    (Persistency::Permanent, face::Persistency::Permanent),
];

impl Server {
    pub(super) fn create_face(&mut self, command: Command<'_>) -> Option<ControlResponse> {
        let parameters = &command.parameters;
        let remote = dialled_uri(parameters.uri.as_deref().unwrap_or_default());
        let (remote, local) = match (remote, parameters.local_uri.as_deref().map(dialled_uri).transpose()) {
            (Ok(remote), Ok(local)) => (remote, local),
            (Err(fault), _) | (_, Err(fault)) => return Some(ControlResponse::error(status::MALFORMED, fault)),
        };
        if self.connecting.len() >= MAX_CONNECTING {
            return Some(ControlResponse::error(status::FULL, "too many faces are connecting; try again"));
        }
        let mut options = options(parameters);
        options.persistency.get_or_insert(face::Persistency::Persistent);
        let faces = self.faces.clone();
        let reply_to = command.reply_to();
        self.connecting.spawn(async move {
            let outcome = faces.create(FaceRequest { remote, local, options, wait: true }).await;
            // The operator named this peer, so it may be sent probes.
            let id = match &outcome {
                Ok(face) => Some(face.id),
                Err(CreateError::Exists(face)) => Some(face.id),
                Err(_) => None,
            };
            if let Some(id) = id {
                faces.set_info(id, |info| info.router = true);
            }
            (reply_to, created(outcome))
        });
        None
    }

    pub(super) fn update_face(&mut self, command: Command<'_>) -> ControlResponse {
        let asked = &command.parameters;
        match self.faces.update(command.face(), &options(asked)) {
            Ok(face) => ControlResponse::ok(properties(&face)),
            Err(error @ UpdateError::NotFound) => ControlResponse::error(status::NOT_FOUND, error),
            Err(ref error @ UpdateError::Refused(refused)) => {
                let mut body = ControlParameters {
                    persistency: refused.persistency.and(asked.persistency),
                    marking_interval_ns: refused.marking_interval.and(asked.marking_interval_ns),
                    congestion_threshold: refused.marking_threshold,
                    mtu: refused.mtu,
                    ..ControlParameters::default()
                };
                body.set_flag(flag::LOCAL_FIELDS, refused.local_fields);
                body.set_flag(flag::RELIABILITY, refused.reliability);
                body.set_flag(flag::LIVENESS, refused.liveness);
                body.set_flag(flag::CONGESTION_MARKING, refused.congestion_marking);
                ControlResponse { body: Some(body), ..ControlResponse::error(status::CONFLICT, error) }
            }
        }
    }

    pub(super) fn destroy_face(&mut self, command: Command<'_>) -> ControlResponse {
        if command.parameters.face_id == Some(0) {
            return ControlResponse::error(status::MALFORMED, "FaceId must not be 0");
        }
        if command.face() > FaceId::NULL && self.faces.destroy(command.face()) {
            self.rib.remove_face(command.face());
        }
        ControlResponse::ok(command.parameters)
    }

    /// The faces that match, by id. A query for one id or URI, as each command line makes, does not list all faces.
    pub(super) fn face_statuses(&self, filter: &FaceFilter) -> impl Iterator<Item = FaceStatus> {
        let remote = filter.uri.as_deref().and_then(|uri| uri.parse().ok());
        let candidates = match (filter.face_id, remote) {
            (Some(id), _) => u32::try_from(id).ok().and_then(|id| self.faces.get(FaceId(id))).into_iter().collect(),
            (None, Some(remote @ (FaceUri::Udp(_) | FaceUri::Tcp(_) | FaceUri::Ether(_)))) => self.faces.find(&remote),
            _ => self.faces.list(),
        };
        let statuses = candidates.into_iter().map(|face| {
            let counters = self.control.face_counters(face.id).unwrap_or_default();
            FaceStatus {
                in_interests: counters.in_interests,
                in_data: counters.in_data,
                in_nacks: counters.in_nacks,
                out_interests: counters.out_interests,
                out_data: counters.out_data,
                out_nacks: counters.out_nacks,
                name: self.observer.names.lock().get(&face.id).cloned(),
                health: Some(health(&face)),
                ..describe(&face)
            }
        });
        statuses.filter(|face| filter.matches(face))
    }
}

/// Takes what NFD calls canonical, and also `udp://` and `tcp://`, which ndnd's routing daemon sends as configured.
fn dialled_uri(text: &str) -> Result<FaceUri, String> {
    let is_lenient = text.starts_with("udp://") || text.starts_with("tcp://");
    match if is_lenient { text.parse() } else { FaceUri::parse_canonical(text) } {
        Ok(uri @ (FaceUri::Udp(_) | FaceUri::Tcp(_) | FaceUri::Ether(_) | FaceUri::Dev(_))) => Ok(uri),
        Ok(uri) => Err(format!("{}:// cannot be dialled; use udp, tcp or ether", uri.scheme())),
        Err(fault) => Err(fault.to_string()),
    }
}

fn created(outcome: Result<face::FaceStatus, CreateError>) -> ControlResponse {
    let body = |face: &face::FaceStatus| ControlParameters {
        uri: Some(face.remote.to_string()),
        local_uri: Some(face.local.to_string()),
        ..properties(face)
    };
    match &outcome {
        Ok(face) => ControlResponse::ok(body(face)),
        Err(error @ CreateError::Exists(face)) => {
            ControlResponse { body: Some(body(face)), ..ControlResponse::error(status::CONFLICT, error) }
        }
        Err(CreateError::Unsupported(cause)) => ControlResponse::error(status::UNSUPPORTED, cause),
        Err(CreateError::Unreachable(cause)) => ControlResponse::error(status::CANNOT_CONNECT, cause),
    }
}

fn options(parameters: &ControlParameters) -> FaceOptions {
    FaceOptions {
        persistency: PERSISTENCIES.iter().find(|row| Some(row.0) == parameters.persistency).map(|row| row.1),
        local_fields: parameters.flag(flag::LOCAL_FIELDS),
        reliability: parameters.flag(flag::RELIABILITY),
        liveness: parameters.flag(flag::LIVENESS),
        congestion_marking: parameters.flag(flag::CONGESTION_MARKING),
        marking_interval: parameters.marking_interval_ns.map(Duration::from_nanos),
        marking_threshold: parameters.congestion_threshold,
        mtu: parameters.mtu,
    }
}

/// A face less its packet counters.
fn describe(face: &face::FaceStatus) -> FaceStatus {
    let marking = face.marking.or((face.id == FaceId::MANAGEMENT).then_some(NFD_DEFAULT_MARKING));
    FaceStatus {
        face_id: face.id.0.into(),
        uri: face.remote.to_string(),
        local_uri: face.local.to_string(),
        expiration_ms: face.expires_in.map(|left| left.as_millis() as u64),
        scope: if face.is_local { Scope::Local } else { Scope::NonLocal },
        persistency: PERSISTENCIES.iter().find(|row| row.1 == face.persistency).map(|row| row.0).unwrap_or_default(),
        link_type: match face.link_type {
            pipeline::LinkType::PointToPoint => LinkType::PointToPoint,
            pipeline::LinkType::MultiAccess => LinkType::MultiAccess,
            pipeline::LinkType::AdHoc => LinkType::AdHoc,
        },
        marking_interval_ns: marking.map(|(interval, _)| interval.as_nanos() as u64),
        congestion_threshold: marking.map(|(_, threshold)| threshold),
        mtu: Some(face.mtu.map_or(MAX_FRAME, |mtu| mtu.min(MAX_FRAME)) as u64),
        in_bytes: face.in_bytes,
        out_bytes: face.out_bytes,
        flags: flag::pack([
            (flag::LOCAL_FIELDS, face.local_fields),
            (flag::RELIABILITY, face.reliability),
            (flag::CONGESTION_MARKING, face.congestion_marking),
            (flag::LIVENESS, face.liveness),
        ]),
        ..FaceStatus::default()
    }
}

/// The body of a reply to `faces/update`.
fn properties(face: &face::FaceStatus) -> ControlParameters {
    let FaceStatus { face_id, flags, persistency, marking_interval_ns, congestion_threshold, mtu, .. } = describe(face);
    let flags = Some(flags);
    let persistency = Some(persistency);
    ControlParameters {
        flags,
        persistency,
        marking_interval_ns,
        congestion_threshold,
        mtu,
        ..ControlParameters::for_face(face_id)
    }
}

pub(super) fn event(event: &face::FaceEvent) -> FaceEvent {
    let FaceStatus { face_id, uri, local_uri, scope, persistency, link_type, flags, .. } = describe(&event.face);
    let kind = match event.kind {
        EventKind::Created => FaceEventKind::Created,
        EventKind::Destroyed => FaceEventKind::Destroyed,
        EventKind::Up => FaceEventKind::Up,
        EventKind::Down => FaceEventKind::Down,
    };
    FaceEvent { kind, face_id, uri, local_uri, scope, persistency, link_type, flags }
}
