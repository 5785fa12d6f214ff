//! `[[face]]`, `[[route]]` and `[[strategy]]`: what joins a router to its network.

use std::collections::{HashMap, HashSet};
use std::fmt::{self, Display};
use std::str::FromStr;
use std::time::Duration;

use serde::Deserialize;

use super::listen::{Mtu, is_host_name};
use super::values::{Integer, NonNegative, Parsed, Size, Span};
use crate::face::{AUTO_MTU, FaceOptions, FaceUri, Persistency, UriError};
use crate::strategy::StrategySpec;
use crate::table::MAX_DEPTH;
use crate::text::{FileError, TomlFile};
use crate::wire::NameBuf;

/// NFD's defaults for congestion marking.
const MARKING_INTERVAL: Duration = Duration::from_millis(100);
const MARKING_THRESHOLD: u64 = 65536;

#[derive(Debug, Clone, Default, PartialEq)]
pub struct StaticConfig {
    pub faces: Vec<StaticFace>,
    pub routes: Vec<StaticRoute>,
    pub strategies: Vec<(NameBuf, StrategySpec)>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct StaticFace {
    pub name: String,
    pub remote: Remote,
    /// The interface of an Ethernet face.
    pub local: Option<FaceUri>,
    pub options: FaceOptions,
    pub price: Option<f64>,
    pub share: f64,
    pub tags: bool,
    /// Built-in routing runs on it.
    pub is_neighbour: bool,
}

#[derive(Debug, Clone, PartialEq)]
pub struct StaticRoute {
    pub prefix: NameBuf,
    /// An index into [`StaticConfig::faces`].
    pub face: usize,
    pub cost: u64,
    pub child_inherit: bool,
    pub capture: bool,
}

/// The far end of a face.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) enum Remote {
    Numeric(FaceUri),
    /// A URI with a host name, which is looked up when the face is made and from then on.
    Named(String),
}

impl FromStr for Remote {
    type Err = UriError;

    fn from_str(text: &str) -> Result<Self, UriError> {
        let (scheme, rest) = text.split_once("://").ok_or(UriError::Scheme)?;
        let (host, port) = rest.split_at(rest.find([':', '/']).unwrap_or(rest.len()));
        let is_named = is_host_name(host) && !scheme.eq_ignore_ascii_case("ether");
        // With a number in place of the name, the rest is checked without asking DNS.
        let stand_in = if !is_named {
            host
        } else if scheme.ends_with('6') {
            "[::1]"
        } else {
            "127.0.0.1"
        };
        match format!("{scheme}://{stand_in}{port}").parse()? {
            FaceUri::Udp(_) | FaceUri::Tcp(_) if is_named => Ok(Self::Named(text.to_lowercase())),
            uri @ (FaceUri::Udp(_) | FaceUri::Tcp(_) | FaceUri::Ether(_)) => Ok(Self::Numeric(uri)),
            _ => Err(UriError::Scheme),
        }
    }
}

impl Display for Remote {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Numeric(uri) => uri.fmt(f),
            Self::Named(uri) => uri.fmt(f),
        }
    }
}

/// A name that is short enough for a route or a strategy.
pub struct Prefix(pub NameBuf);

impl FromStr for Prefix {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.parse::<NameBuf>() {
            Ok(name) if name.as_name().len() <= MAX_DEPTH => Ok(Self(name)),
            Ok(_) => Err(format!("a prefix has at most {MAX_DEPTH} components")),
            Err(error) => Err(error.to_string()),
        }
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct FaceSection {
    name: Option<Parsed<String>>,
    uri: Parsed<Remote>,
    interface: Option<Parsed<String>>,
    price: Option<NonNegative>,
    share: Option<NonNegative>,
    tags: Option<bool>,
    neighbour: Option<bool>,
    mtu: Option<Mtu>,
    reliability: Option<bool>,
    liveness: Option<bool>,
    congestion_marking: Option<bool>,
    marking_interval: Option<Span>,
    marking_threshold: Option<Size>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RouteSection {
    prefix: Parsed<Prefix>,
    face: Parsed<String>,
    cost: Option<Integer<0, { i64::MAX as u64 }>>,
    child_inherit: Option<bool>,
    capture: Option<bool>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct StrategySection {
    prefix: Parsed<Prefix>,
    #[serde(rename = "use")]
    spec: Parsed<StrategySpec>,
}

impl FaceSection {
    /// The key at fault and the cause, if the keys do not fit together.
    fn problem(&self) -> Option<(&'static str, &'static str)> {
        let uri = self.uri.0.to_string();
        let is_ethernet = uri.starts_with("ether");
        let is_group = match &self.uri.0 {
            Remote::Numeric(FaceUri::Udp(address) | FaceUri::Tcp(address)) => address.ip().is_multicast(),
            Remote::Numeric(FaceUri::Ether(mac)) => mac.is_group(),
            _ => false,
        };
        let problems = [
            (is_group, "uri", "expected one peer; multicast faces come from listen.multicast and listen.ethernet"),
            (is_ethernet && self.interface.is_none(), "interface", "an Ethernet face needs one, such as \"eth0\""),
            (!is_ethernet && self.interface.is_some(), "interface", "only an Ethernet face takes one"),
            (uri.starts_with("tcp") && self.mtu.is_some(), "mtu", "a TCP face has no MTU"),
            (self.share.is_some() && self.price.is_none(), "share", "only a face with a price takes a share"),
            (self.share.is_some_and(|share| share.0 == 0.0), "share", "expected a number above 0"),
        ];
        problems.into_iter().find(|problem| problem.0).map(|(_, key, cause)| (key, cause))
    }

    fn build(self) -> StaticFace {
        StaticFace {
            name: self.name.map_or_else(|| self.uri.0.to_string(), |name| name.0),
            remote: self.uri.0,
            local: self.interface.map(|name| FaceUri::Dev(name.0)),
            // Defaults are spelled out, so that a reload undoes a key that was taken out.
            options: FaceOptions {
                persistency: Some(Persistency::Permanent),
                local_fields: None,
                reliability: Some(self.reliability.unwrap_or(false)),
                liveness: Some(self.liveness.unwrap_or(true)),
                congestion_marking: Some(self.congestion_marking.unwrap_or(true)),
                marking_interval: Some(self.marking_interval.map_or(MARKING_INTERVAL, |span| span.0)),
                marking_threshold: Some(self.marking_threshold.map_or(MARKING_THRESHOLD, |size| size.0)),
                mtu: self.mtu.map(|mtu| mtu.0.unwrap_or(AUTO_MTU)),
            },
            price: self.price.map(|price| price.0),
            share: self.share.map_or(1.0, |share| share.0),
            tags: self.tags.unwrap_or(true),
            is_neighbour: self.neighbour.unwrap_or(true),
        }
    }
}

pub fn faces(file: &TomlFile, written: Vec<FaceSection>) -> Result<Vec<StaticFace>, FileError> {
    let mut names = HashMap::new();
    let mut ends = HashMap::new();
    let build = |(face, number): (FaceSection, usize)| {
        let fault = |key, cause: &dyn Display| file.error(&format!("face.{number}.{key}"), cause);
        if let Some((key, cause)) = face.problem() {
            return Err(fault(key, &cause));
        }
        let face = face.build();
        if let Some(earlier) = ends.insert((face.remote.clone(), face.local.clone()), number) {
            return Err(fault("uri", &format!("face {earlier} already goes there")));
        }
        match names.insert(face.name.clone(), number) {
            Some(earlier) => Err(fault("name", &format!("face {earlier} already has this name"))),
            None => Ok(face),
        }
    };
    written.into_iter().zip(1..).map(build).collect()
}

pub fn routes(
    file: &TomlFile,
    written: Vec<RouteSection>,
    faces: &[StaticFace],
) -> Result<Vec<StaticRoute>, FileError> {
    let by_name: HashMap<&str, usize> = faces.iter().enumerate().map(|(index, face)| (&*face.name, index)).collect();
    let mut seen = HashMap::new();
    let build = |(route, number): (RouteSection, usize)| {
        let fault = |key, cause: String| file.error(&format!("route.{number}.{key}"), cause);
        let name = route.face.0;
        let by_uri = || name.parse().ok().and_then(|uri: Remote| faces.iter().position(|face| face.remote == uri));
        let face = by_name.get(&*name).copied().or_else(by_uri).ok_or_else(|| fault("face", unknown(&name, faces)))?;
        let prefix = route.prefix.0.0;
        if let Some(earlier) = seen.insert((prefix.clone(), face), number) {
            return Err(fault("prefix", format!("route {earlier} has the same prefix and face")));
        }
        let child_inherit = route.child_inherit.unwrap_or(true);
        let capture = route.capture.unwrap_or(false);
        Ok(StaticRoute { prefix, face, cost: route.cost.map_or(0, |cost| cost.0), child_inherit, capture })
    };
    written.into_iter().zip(1..).map(build).collect()
}

fn unknown(name: &str, faces: &[StaticFace]) -> String {
    let names: Vec<String> = faces.iter().map(|face| format!("`{}`", face.name)).collect();
    match names.as_slice() {
        [] => format!("no face is named `{name}`; add a [[face]] with that name"),
        _ => format!("no face is named `{name}`; expected one of {}", names.join(", ")),
    }
}

/// `root` is the strategy that `[forwarding]` gives for `/`.
pub fn strategies(
    file: &TomlFile,
    root: Option<StrategySpec>,
    written: Vec<StrategySection>,
) -> Result<Vec<(NameBuf, StrategySpec)>, FileError> {
    let mut choices: Vec<_> = root.into_iter().map(|spec| (NameBuf::new(), spec)).collect();
    let mut seen: HashSet<NameBuf> = choices.iter().map(|(prefix, _)| prefix.clone()).collect();
    for (StrategySection { prefix: Parsed(Prefix(prefix)), spec }, number) in written.into_iter().zip(1..) {
        if !seen.insert(prefix.clone()) {
            return Err(file.error(&format!("strategy.{number}.prefix"), format!("{prefix} already has a strategy")));
        }
        choices.push((prefix, spec.0));
    }
    Ok(choices)
}
