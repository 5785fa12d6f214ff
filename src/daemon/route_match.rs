//! The dataset `fib/match`, for `namefwd route get`: what a router would do with an Interest for one name.

use serde::{Deserialize, Serialize};

use super::observer::health;
use super::snapshot::Health;
use crate::face::Faces;
use crate::pipeline::{NextHop, Tables};
use crate::wire::{Name, NameBuf};

const MAX_NEXT_HOPS: usize = 256;
const MAX_LONGER_PREFIXES: usize = 5;

#[derive(Debug, Serialize, Deserialize)]
pub struct RouteMatch {
    pub name: NameBuf,
    /// The longest prefix that has a route.
    pub prefix: Option<NameBuf>,
    pub strategy: String,
    /// Where that strategy was chosen.
    pub strategy_prefix: NameBuf,
    /// Cheapest first.
    pub next_hops: Vec<MatchedHop>,
    /// If there is no route, some prefixes under the name that have one.
    pub longer_prefixes: Vec<NameBuf>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct MatchedHop {
    pub face: u32,
    pub face_name: Option<String>,
    pub remote: String,
    pub cost: u64,
    /// A new Interest would try it first.
    pub preferred: bool,
    pub up: bool,
    #[serde(flatten)]
    pub health: Health,
}

pub fn look_up(name: Name<'_>, tables: &Tables, faces: &Faces) -> RouteMatch {
    let choices = tables.strategies().filter(|(prefix, _)| name.starts_with(*prefix));
    let choice = choices.max_by_key(|(prefix, _)| prefix.as_bytes().len());
    let preferred = tables.preferred_face(faces.now(), name);
    let describe = |hop: &NextHop| {
        let face = faces.get(hop.face)?;
        Some(MatchedHop {
            face: hop.face.0,
            face_name: tables.face_names.lock().get(&hop.face).cloned(),
            remote: face.remote.to_string(),
            cost: hop.cost,
            preferred: preferred == Some(hop.face),
            up: face.up,
            health: health(&face).into(),
        })
    };
    let (prefix, hops) = tables.route_for(name).unzip();
    RouteMatch {
        name: name.to_buf(),
        prefix: prefix.map(Name::to_buf),
        strategy: choice.map(|(_, spec)| spec.to_string()).unwrap_or_default(),
        strategy_prefix: choice.map(|(prefix, _)| prefix.to_buf()).unwrap_or_default(),
        next_hops: hops.unwrap_or_default().iter().take(MAX_NEXT_HOPS).filter_map(describe).collect(),
        longer_prefixes: if prefix.is_none() { longer_prefixes(name, tables) } else { Vec::new() },
    }
}

fn longer_prefixes(name: Name<'_>, tables: &Tables) -> Vec<NameBuf> {
    let longer = tables.routes().map(|(prefix, _)| prefix).filter(|prefix| prefix.starts_with(name));
    let mut longer: Vec<_> = longer.take(MAX_LONGER_PREFIXES).map(Name::to_buf).collect();
    longer.sort();
    longer
}
