//! Reads `[topology]` and `[[link]]`.

use std::sync::Arc;

use toml::Value;

use super::keys::{Keys, as_text, expected};
use super::schema::KINDS;
use super::sources::Sources;
use crate::lab::topology::{Graph, LinkSpec, MAX_ROUTERS, Shape, Topology};
use crate::text::FileError;

pub(super) fn read(keys: &Keys<'_>, sources: &mut Sources<'_>) -> Result<Arc<Topology>, FileError> {
    let summary = keys.summary(|key| key.starts_with("topology.") || key.starts_with("link."));
    if let Some(topology) = sources.topologies.get(&summary) {
        return Ok(topology.clone());
    }
    let kinds: Vec<_> = KINDS.iter().map(|(kind, _)| (*kind, *kind)).collect();
    let implied = keys.get("topology.path").map(|_| "file");
    let Some(kind) = keys.choice("topology.kind", &kinds)?.or(implied) else {
        let kinds: Vec<_> = kinds.iter().map(|(kind, _)| *kind).collect();
        return Err(keys.error("topology.kind", format!("is missing; expected one of {}", kinds.join(", "))));
    };
    let mut topology = match kind {
        "links" => listed(keys)?,
        "file" => {
            let path = keys.text("topology.path")?.ok_or_else(|| keys.error("topology.path", "is missing"))?;
            Topology::from_graph(sources.graph(keys, "topology.path", &path)?)
        }
        _ => shape(keys, kind)?.build(),
    };
    let common = keys.link("topology")?;
    topology.change_links(&common);
    for item in keys.items("link") {
        let key = format!("{item}.between");
        let [a, b] = ends(keys, &key)?
            .map(|name| topology.graph.find(&name).ok_or_else(|| keys.error(&key, no_router(&topology.graph, &name))));
        let ends = [a?, b?];
        if ends[0] == ends[1] {
            return Err(keys.error(&key, "links a router to itself"));
        }
        let spec = topology.graph.connect(ends, common.applied_to(LinkSpec::default()));
        *spec = keys.link(&item)?.applied_to(*spec);
    }
    Ok(sources.topologies.entry(summary).or_insert(Arc::new(topology)).clone())
}

pub(super) fn no_router(graph: &Graph, name: &str) -> String {
    let some: Vec<_> = (0..graph.len().min(8)).map(|router| graph.name(router)).collect();
    format!("no router `{name}`; they are named {}{}", some.join(", "), if graph.len() > 8 { ", ..." } else { "" })
}

fn shape(keys: &Keys<'_>, kind: &str) -> Result<Shape, FileError> {
    let optional = |name: &str| keys.count(&format!("topology.{name}"), 1..=MAX_ROUTERS as u64);
    let size = |name: &str| match optional(name)? {
        Some(size) => Ok(size as usize),
        None => Err(keys.error(&format!("topology.{name}"), format!("is missing; a {kind} needs it"))),
    };
    let (shape, largest_key) = match kind {
        "line" if optional("routers")?.is_none() && optional("levels")?.is_some() => {
            (Shape::line(size("levels")?), "topology.levels")
        }
        "line" => (Shape::line(size("routers")?), "topology.routers"),
        "tree" => {
            let children = optional("children")?.unwrap_or(2) as usize;
            let redundancy = keys.number("topology.redundancy", 0.0..=1.0)?.unwrap_or(0.0);
            (Shape::Tree { levels: size("levels")?, children, redundancy }, "topology.levels")
        }
        "fat-tree" => match size("pods")? {
            pods @ 2..=128 if pods % 2 == 0 => (Shape::FatTree { pods }, "topology.pods"),
            _ => return Err(keys.error("topology.pods", "expected an even number from 2 to 128")),
        },
        _ => (Shape::Grid { rows: size("rows")?, columns: size("columns")?, wrap: kind == "torus" }, "topology.rows"),
    };
    if shape.routers() > MAX_ROUTERS {
        return Err(keys.error(largest_key, format!("makes more than the limit of {MAX_ROUTERS} routers")));
    }
    Ok(shape)
}

/// The graph that the `[[link]]` tables spell out.
fn listed(keys: &Keys<'_>) -> Result<Topology, FileError> {
    let mut graph = Graph::default();
    for item in keys.items("link") {
        let [a, b] = ends(keys, &format!("{item}.between"))?.map(|name| graph.add_router(&name));
        if a != b {
            graph.connect([a, b], LinkSpec::default());
        }
    }
    match graph.parts().as_slice() {
        [] => Err(keys.error("topology.kind", "needs at least one [[link]]")),
        [_] => Ok(Topology::from_graph(graph)),
        [largest, other, ..] => {
            let [a, b] = [largest, other].map(|part| graph.name(part[0]));
            Err(keys.error("topology.kind", format!("the graph is disconnected: no path leads from `{a}` to `{b}`")))
        }
    }
}

fn ends(keys: &Keys<'_>, key: &str) -> Result<[String; 2], FileError> {
    let ends = keys.read(key, |value| match value.as_array().map(Vec::as_slice) {
        Some([a, b]) if [a, b].iter().all(|end| matches!(end, Value::String(_) | Value::Integer(_))) => {
            Ok([as_text(a), as_text(b)])
        }
        _ => Err(expected("two routers, as in [\"a\", \"b\"]", value)),
    })?;
    ends.ok_or_else(|| keys.error(key, "is missing"))
}
