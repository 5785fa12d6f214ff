//! `namefwd face`

use std::collections::HashMap;
use std::str::FromStr;
use std::time::Duration;

use bytesize::ByteSize;
use clap::builder::BoolishValueParser;

use super::router::{self, OutputFormat, Router, flag_names, health_cells, table};
use super::{Error, Outcome};
use crate::client::{ClientError, Connection};
use crate::daemon::snapshot::Health;
use crate::face::FaceUri;
use crate::pipeline::FaceId;
use crate::wire::control::{
    ChannelStatus, ControlParameters, FaceFilter, FaceStatus, LinkType, Persistency, Scope, flag, status,
};

/// List, create, change and destroy the faces of a running router
#[derive(clap::Args)]
pub(super) struct Args {
    #[command(subcommand)]
    action: Option<Action>,
    #[command(flatten)]
    format: OutputFormat,
    #[command(flatten)]
    router: Router,
}

#[derive(clap::Subcommand)]
enum Action {
    /// List the faces (the default)
    List,
    /// Show one face
    Show {
        /// Its id, name in the config, or remote URI
        face: FaceName,
    },
    /// Create a face, or apply the options to the one that exists
    #[command(visible_alias = "add")]
    Create {
        /// The peer, as udp://host:6363, tcp://host:6363 or ether://[mac]
        #[arg(value_parser = canonical)]
        uri: String,
        /// For Ethernet, the interface, as dev://eth0
        #[arg(long, value_name = "URI", value_parser = canonical)]
        local: Option<String>,
        #[command(flatten)]
        options: Options,
    },
    /// Change a face
    Update {
        /// Its id, name in the config, or remote URI
        face: FaceName,
        #[command(flatten)]
        options: Options,
    },
    /// Destroy a face, and its routes with it
    #[command(visible_alias = "remove")]
    Destroy {
        /// Its id, name in the config, or remote URI
        face: FaceName,
    },
    /// List the addresses that the router listens on
    Channels,
}

#[derive(clap::Args, Default)]
struct Options {
    /// permanent (for a new face the default), persistent (destroyed on an error) or on-demand (also when idle)
    #[arg(long, value_name = "KIND", value_parser = persistency)]
    persistency: Option<Persistency>,
    /// Fragment packets to frames of this size, or `auto`
    #[arg(long, value_name = "BYTES", value_parser = mtu)]
    mtu: Option<u64>,
    /// Resend lost frames; the peer must have it on too
    #[arg(long, value_name = "on|off", value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    reliability: Option<bool>,
    /// Watch the peer, and take the face down while it is silent or unreachable
    #[arg(long, value_name = "on|off", value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    #[arg(num_args = 0..=1, default_missing_value = "on")]
    liveness: Option<bool>,
    /// Mark packets when the send queue stays long
    #[arg(long, value_name = "on|off", value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    congestion_marking: Option<bool>,
    /// How long the queue must stay long
    #[arg(long, value_name = "TIME", value_parser = router::duration)]
    marking_interval: Option<Duration>,
    /// What counts as a long queue
    #[arg(long, value_name = "BYTES")]
    marking_threshold: Option<ByteSize>,
}

/// A face as the user names it.
#[derive(Clone)]
pub(super) enum FaceName {
    Id(u64),
    Uri(String),
    Configured(String),
}

#[derive(serde::Serialize)]
struct FaceRow {
    id: u64,
    name: Option<String>,
    /// This and `health` are not reported by NFD.
    up: Option<bool>,
    #[serde(flatten)]
    health: Option<Health>,
    remote: String,
    local: String,
    scope: Scope,
    persistency: Persistency,
    link_type: LinkType,
    mtu: Option<u64>,
    expires_ms: Option<u64>,
    local_fields: bool,
    reliability: bool,
    liveness: bool,
    congestion_marking: bool,
    in_interests: u64,
    in_data: u64,
    in_nacks: u64,
    in_bytes: u64,
    out_interests: u64,
    out_data: u64,
    out_nacks: u64,
    out_bytes: u64,
}

pub(super) fn run(args: Args) -> Outcome {
    let connection = &mut args.router.connect()?;
    let face = match args.action.unwrap_or(Action::List) {
        Action::List => {
            let faces: Vec<FaceRow> =
                connection.dataset::<FaceStatus>("faces/list")?.into_iter().map(FaceRow::from).collect();
            return args.format.print(&faces, |faces| text(faces));
        }
        Action::Channels => {
            let channels = connection.dataset::<ChannelStatus>("faces/channels")?;
            let uris: Vec<_> = channels.into_iter().map(|channel| channel.local_uri).collect();
            return args.format.print(&uris, |uris| table(["LISTENER"], uris.iter().map(|uri| [uri.clone()])));
        }
        Action::Destroy { face } => {
            let face = FaceRow::from(face.find(connection)?);
            if face.id <= FaceId::NULL.0.into() {
                return Err(Error::failed(format!("face {} is part of the router, and stays", face.id)));
            }
            connection.command("faces/destroy", &ControlParameters::for_face(face.id))?;
            return args.format.print(&face, |face| format!("destroyed face {}", face.id));
        }
        Action::Show { face } => face,
        Action::Create { uri, local, options } => FaceName::Id(create(connection, uri, local, &options)?),
        Action::Update { face, options } => {
            let face_id = Some(face.find(connection)?.face_id);
            connection.command("faces/update", &ControlParameters { face_id, ..options.parameters() })?;
            face
        }
    };
    args.format.print(&FaceRow::from(face.find(connection)?), |face| text(std::slice::from_ref(face)))
}

/// The names that the config gives to faces, by id. A router tells them only to its own host.
pub(super) fn names(connection: &mut Connection) -> Outcome<HashMap<u64, String>> {
    let faces = if connection.is_local() { connection.dataset::<FaceStatus>("faces/list")? } else { Vec::new() };
    Ok(faces.into_iter().filter_map(|face| Some((face.face_id, face.name?))).collect())
}

fn create(connection: &mut Connection, uri: String, local_uri: Option<String>, options: &Options) -> Outcome<u64> {
    let wanted = options.parameters();
    let permanent =
        ControlParameters { persistency: wanted.persistency.or(Some(Persistency::Permanent)), ..wanted.clone() };
    let request = ControlParameters { uri: Some(uri), local_uri, ..permanent.clone() };
    let body = match connection.command("faces/create", &request) {
        // The face exists. It keeps its persistency, unless that would let it expire.
        Err(ClientError::Refused(refusal)) if refusal.code == status::CONFLICT => {
            let existing = refusal.body.unwrap_or_default();
            let changes = if existing.persistency == Some(Persistency::OnDemand) { permanent } else { wanted };
            connection.command("faces/update", &ControlParameters { face_id: existing.face_id, ..changes })?
        }
        created => created?,
    };
    body.face_id.ok_or_else(|| Error::failed("the router's reply names no face"))
}

impl Options {
    fn parameters(&self) -> ControlParameters {
        let mut parameters = ControlParameters {
            persistency: self.persistency,
            mtu: self.mtu,
            marking_interval_ns: self.marking_interval.map(|interval| interval.as_nanos() as u64),
            congestion_threshold: self.marking_threshold.map(|threshold| threshold.as_u64()),
            ..ControlParameters::default()
        };
        parameters.set_flag(flag::RELIABILITY, self.reliability);
        parameters.set_flag(flag::LIVENESS, self.liveness);
        parameters.set_flag(flag::CONGESTION_MARKING, self.congestion_marking);
        parameters
    }
}

impl FaceName {
    /// The one face of this name.
    pub fn find(&self, connection: &mut Connection) -> Outcome<FaceStatus> {
        self.look_up(connection)?.ok_or_else(|| {
            let name = match self {
                Self::Id(id) => id.to_string(),
                Self::Uri(uri) => format!("to {uri}"),
                Self::Configured(name) => format!("named {name:?}"),
            };
            let hint =
                if matches!(self, Self::Configured(_)) { ", and a URI starts with udp:// or tcp://" } else { "" };
            Error::failed(format!("there is no face {name}; `namefwd face` lists them{hint}"))
        })
    }

    /// The id of the face. One named by its URI is created if need be, and is not left to expire when idle.
    pub fn find_or_create(&self, connection: &mut Connection) -> Outcome<u64> {
        match (self, self.look_up(connection)?) {
            (Self::Uri(uri), None) => create(connection, uri.clone(), None, &Options::default()),
            (Self::Uri(uri), Some(face)) if face.persistency == Persistency::OnDemand && uri.starts_with("udp") => {
                create(connection, uri.clone(), None, &Options::default())
            }
            _ => Ok(self.find(connection)?.face_id),
        }
    }

    fn look_up(&self, connection: &mut Connection) -> Outcome<Option<FaceStatus>> {
        // A config may name a face by a number, which counts unless it is also an id.
        let named = |connection: &mut Connection, name: &str| -> Outcome<Option<FaceStatus>> {
            Ok(connection.dataset::<FaceStatus>("faces/list")?.into_iter().find(|it| it.name.as_deref() == Some(name)))
        };
        let mut faces = connection.query_faces(&match self {
            Self::Configured(name) => return named(connection, name),
            Self::Id(id) => FaceFilter { face_id: Some(*id), ..FaceFilter::default() },
            Self::Uri(uri) => FaceFilter { uri: Some(uri.clone()), ..FaceFilter::default() },
        })?;
        if faces.len() > 1 {
            let ids: Vec<_> = faces.iter().map(|face| face.face_id.to_string()).collect();
            return Err(Error::failed(format!("faces {} have that URI; give one's id", ids.join(", "))));
        }
        match (faces.pop(), self) {
            (None, Self::Id(id)) => named(connection, &id.to_string()),
            (found, _) => Ok(found),
        }
    }
}

impl FromStr for FaceName {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if text.contains("://") {
            return canonical(text).map(Self::Uri);
        }
        Ok(text.parse().map_or_else(|_| Self::Configured(text.into()), Self::Id))
    }
}

/// Routers compare URIs as text, so host names and default ports are resolved here.
fn canonical(uri: &str) -> Result<String, String> {
    FaceUri::resolve(uri).map(|uri| uri.to_string()).map_err(|cause| cause.to_string())
}

fn persistency(text: &str) -> Result<Persistency, &'static str> {
    let kinds = [Persistency::Permanent, Persistency::Persistent, Persistency::OnDemand];
    kinds.into_iter().find(|kind| kind.to_string() == text).ok_or("expected permanent, persistent or on-demand")
}

fn mtu(text: &str) -> Result<u64, &'static str> {
    let bytes = if text == "auto" { Some(u64::MAX) } else { text.parse().ok() };
    bytes.filter(|bytes| *bytes >= 64).ok_or("expected `auto`, or a number of 64 or more")
}

impl From<FaceStatus> for FaceRow {
    fn from(face: FaceStatus) -> Self {
        Self {
            id: face.face_id,
            name: face.name,
            up: face.health.as_ref().map(|health| health.down_reason.is_none()),
            health: face.health.map(Health::from),
            remote: face.uri,
            local: face.local_uri,
            scope: face.scope,
            persistency: face.persistency,
            link_type: face.link_type,
            mtu: face.mtu,
            expires_ms: face.expiration_ms,
            local_fields: face.flags & flag::LOCAL_FIELDS != 0,
            reliability: face.flags & flag::RELIABILITY != 0,
            liveness: face.flags & flag::LIVENESS != 0,
            congestion_marking: face.flags & flag::CONGESTION_MARKING != 0,
            in_interests: face.in_interests,
            in_data: face.in_data,
            in_nacks: face.in_nacks,
            in_bytes: face.in_bytes,
            out_interests: face.out_interests,
            out_data: face.out_data,
            out_nacks: face.out_nacks,
            out_bytes: face.out_bytes,
        }
    }
}

fn text(faces: &[FaceRow]) -> String {
    let traffic = |interests, data, nacks, bytes| format!("{interests}/{data}/{nacks} {}", ByteSize(bytes));
    let row = |face: &FaceRow| {
        let [state, heard, rtt, timeouts, errors] = health_cells(face.health.as_ref());
        [
            face.id.to_string(),
            face.name.clone().filter(|name| *name != face.remote).unwrap_or("-".into()),
            face.remote.clone(),
            state,
            heard,
            rtt,
            format!("{timeouts}/{errors}"),
            face.local.clone(),
            face.persistency.to_string(),
            face.mtu.map_or("-".into(), |mtu| mtu.to_string()),
            traffic(face.in_interests, face.in_data, face.in_nacks, face.in_bytes),
            traffic(face.out_interests, face.out_data, face.out_nacks, face.out_bytes),
            flag_names([
                ("local", face.scope == Scope::Local),
                (&face.link_type.to_string(), face.link_type != LinkType::PointToPoint),
                ("local-fields", face.local_fields),
                ("reliability", face.reliability),
                ("liveness", face.liveness),
                ("marking", face.congestion_marking),
            ]),
        ]
    };
    table(
        [
            "ID",
            "NAME",
            "REMOTE",
            "STATE",
            "HEARD",
            "RTT",
            "TIMEOUTS/ERRORS",
            "LOCAL",
            "PERSISTENCY",
            "MTU",
            "IN I/D/N",
            "OUT I/D/N",
            "FLAGS",
        ],
        faces.iter().map(row),
    )
}
