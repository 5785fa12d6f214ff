//! `namefwd route`

use std::collections::HashMap;
use std::time::Duration;

use super::face::{self, FaceName};
use super::router::{self, OutputFormat, Router, face_label, flag_names, table};
use super::{Error, Outcome, route_match};
use crate::client::Connection;
use crate::wire::NameBuf;
use crate::wire::control::{ControlParameters, FibEntry, MAX_PREFIX_LENGTH, RibEntry, RouteRecord, flag, origin};

/// List, look up, add and remove the routes of a running router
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
    /// List the routes (the default)
    List {
        /// Only those under this prefix
        #[arg(default_value = "/")]
        prefix: NameBuf,
    },
    /// List the next hops in use, inherited ones included
    Fib {
        /// Only those under this prefix
        #[arg(default_value = "/")]
        prefix: NameBuf,
    },
    /// Show the route and the strategy that a name would meet, and the state of each next hop
    Get {
        /// Any name
        name: NameBuf,
    },
    /// Add a route, or replace the one with the same prefix, face and origin
    Add(Add),
    /// Remove a route
    Remove {
        /// The route's prefix
        prefix: NameBuf,
        /// The id, name or remote URI of its face
        face: FaceName,
        /// Who made it: a name such as app or nlsr, or a number
        #[arg(long, default_value = "static", value_parser = origin_number)]
        origin: u16,
    },
}

#[derive(clap::Args)]
struct Add {
    /// The names to forward
    #[arg(value_parser = route_prefix)]
    prefix: NameBuf,
    /// The id, name or remote URI of the face, which is created if need be
    face: FaceName,
    /// Lower is preferred
    #[arg(long, default_value_t = 0)]
    cost: u64,
    /// Who makes it: a name such as app or nlsr, or a number
    #[arg(long, default_value = "static", value_parser = origin_number)]
    origin: u16,
    /// Do not offer it to longer prefixes that have routes of their own
    #[arg(long)]
    no_inherit: bool,
    /// Keep the routes of shorter prefixes out of this one
    #[arg(long)]
    capture: bool,
    /// Remove it after this time
    #[arg(long, value_name = "TIME", value_parser = router::duration)]
    expires: Option<Duration>,
}

#[derive(serde::Serialize)]
struct Route {
    prefix: NameBuf,
    face: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    face_name: Option<String>,
    cost: u64,
    origin: String,
    child_inherit: bool,
    capture: bool,
    expires_ms: Option<u64>,
}

#[derive(serde::Serialize)]
struct NextHop {
    prefix: NameBuf,
    face: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    face_name: Option<String>,
    cost: u64,
}

pub(super) fn run(args: Args) -> Outcome {
    let connection = &mut match args.action {
        Some(Action::Get { .. }) => args.router.connect_to_namefwd("namefwd route fib")?,
        _ => args.router.connect()?,
    };
    match args.action.unwrap_or(Action::List { prefix: NameBuf::new() }) {
        Action::List { prefix } => args.format.print(&routes(connection, &prefix)?, |routes| text(routes)),
        Action::Fib { prefix } => args.format.print(&next_hops(connection, &prefix)?, |hops| {
            let row = |hop: &NextHop| {
                [hop.prefix.to_string(), face_label(hop.face, hop.face_name.as_deref()), hop.cost.to_string()]
            };
            table(["PREFIX", "FACE", "COST"], hops.iter().map(row))
        }),
        Action::Get { name } => route_match::show(connection, &name, args.format),
        Action::Add(route) => args.format.print(&add(connection, route)?, |route| text(std::slice::from_ref(route))),
        Action::Remove { prefix, face, origin } => {
            let route = remove(connection, prefix, &face, origin)?;
            args.format.print(&route, |route| format!("removed the route for {} to face {}", route.prefix, route.face))
        }
    }
}

fn routes(connection: &mut Connection, under: &NameBuf) -> Outcome<Vec<Route>> {
    let names = face::names(connection)?;
    let entries = connection.dataset::<RibEntry>("rib/list")?;
    let entries = entries.iter().filter(|entry| entry.prefix.as_name().starts_with(under.as_name()));
    Ok(entries
        .flat_map(|entry| entry.routes.iter().map(|route| Route::new(entry.prefix.clone(), route, &names)))
        .collect())
}

fn next_hops(connection: &mut Connection, under: &NameBuf) -> Outcome<Vec<NextHop>> {
    let names = face::names(connection)?;
    let mut hops = Vec::new();
    for FibEntry { prefix, next_hops } in connection.dataset("fib/list")? {
        if prefix.as_name().starts_with(under.as_name()) {
            hops.extend(next_hops.iter().map(|hop| NextHop {
                prefix: prefix.clone(),
                face: hop.face_id,
                face_name: names.get(&hop.face_id).cloned(),
                cost: hop.cost,
            }));
        }
    }
    hops.sort_by(|a, b| a.prefix.cmp(&b.prefix));
    Ok(hops)
}

fn add(connection: &mut Connection, add: Add) -> Outcome<Route> {
    let route = RouteRecord {
        face_id: add.face.find_or_create(connection)?,
        origin: add.origin,
        cost: add.cost,
        flags: flag::pack([(flag::CHILD_INHERIT, !add.no_inherit), (flag::CAPTURE, add.capture)]),
        expiration_ms: add.expires.map(|lifetime| lifetime.as_millis() as u64),
    };
    let parameters = ControlParameters {
        face_id: Some(route.face_id),
        origin: Some(route.origin),
        cost: Some(route.cost),
        flags: Some(route.flags),
        expiration_ms: route.expiration_ms,
        ..ControlParameters::named(add.prefix.as_name())
    };
    connection.command("rib/register", &parameters)?;
    Ok(Route::new(add.prefix, &route, &face::names(connection)?))
}

/// A router answers "done" for a route that it does not have, which would hide a mistyped prefix or origin.
fn remove(connection: &mut Connection, prefix: NameBuf, face: &FaceName, origin: u16) -> Outcome<Route> {
    let face = face.find(connection)?.face_id;
    let mut routes = routes(connection, &prefix)?;
    routes.retain(|route| route.prefix == prefix && route.face == face);
    let other = routes.first().map(|route| format!("; there is one with `--origin {}`", route.origin));
    let wanted = origin_name(origin);
    let route = routes.into_iter().find(|route| route.origin == wanted).ok_or_else(|| {
        Error::failed(format!("there is no {wanted} route for {prefix} to face {face}{}", other.unwrap_or_default()))
    })?;
    let parameters =
        ControlParameters { name: Some(prefix), origin: Some(origin), ..ControlParameters::for_face(face) };
    connection.command("rib/unregister", &parameters)?;
    Ok(route)
}

impl Route {
    fn new(prefix: NameBuf, route: &RouteRecord, face_names: &HashMap<u64, String>) -> Self {
        Self {
            prefix,
            face: route.face_id,
            face_name: face_names.get(&route.face_id).cloned(),
            cost: route.cost,
            origin: origin_name(route.origin),
            child_inherit: route.flags & flag::CHILD_INHERIT != 0,
            capture: route.flags & flag::CAPTURE != 0,
            expires_ms: route.expiration_ms,
        }
    }
}

fn text(routes: &[Route]) -> String {
    let time = |ms: u64| humantime::format_duration(Duration::from_secs(ms.div_ceil(1000))).to_string();
    let row = |route: &Route| {
        [
            route.prefix.to_string(),
            face_label(route.face, route.face_name.as_deref()),
            route.cost.to_string(),
            route.origin.clone(),
            flag_names([("child-inherit", route.child_inherit), ("capture", route.capture)]),
            route.expires_ms.map_or("never".into(), time),
        ]
    };
    table(["PREFIX", "FACE", "COST", "ORIGIN", "FLAGS", "EXPIRES"], routes.iter().map(row))
}

/// Checked here so that a route that will be refused makes no face.
fn route_prefix(text: &str) -> Result<NameBuf, String> {
    let prefix = text.parse::<NameBuf>().map_err(|cause| cause.to_string())?;
    if prefix.as_name().len() > MAX_PREFIX_LENGTH {
        return Err(format!("a prefix has at most {MAX_PREFIX_LENGTH} components"));
    }
    Ok(prefix)
}

fn origin_name(number: u16) -> String {
    match origin::NAMES.iter().find(|(known, _)| *known == number) {
        Some((_, name)) => name.to_string(),
        None => number.to_string(),
    }
}

fn origin_number(text: &str) -> Result<u16, String> {
    let named = origin::NAMES.iter().find(|(_, name)| name.eq_ignore_ascii_case(text)).map(|(number, _)| *number);
    let names = origin::NAMES.map(|(_, name)| name).join(", ");
    named.or_else(|| text.parse().ok()).ok_or(format!("expected {names}, or a number up to 65535"))
}
