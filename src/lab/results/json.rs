//! A row as JSON: its labels, then each metric as a plain number with its interval beside it.

use serde::ser::{Serialize, SerializeMap, Serializer};

use super::{Detail, Estimate, Metrics, Part, Row};

impl Serialize for Row {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("scenario", &self.scenario)?;
        map.serialize_entry("case", &self.label.case)?;
        map.serialize_entry("strategy", &self.label.strategy)?;
        map.serialize_entry("admission", &self.label.admission)?;
        map.serialize_entry("replacement", &self.label.replacement)?;
        map.serialize_entry("parameters", &serde_json::Map::from_iter(self.label.parameters.iter().cloned()))?;
        map.serialize_entry("seeds", &self.seeds)?;
        put_metrics(&mut map, &self.measures.overall)?;
        let mut lists = vec![("routers", Detail::Routers), ("links", Detail::Links), ("slices", Detail::Slices)];
        if !self.measures.ranks.is_empty() {
            lists.push(("ranks", Detail::Ranks));
        }
        for (field, detail) in lists {
            let parts: Vec<_> = self.measures.parts(detail).iter().map(|part| NamedPart(detail, part)).collect();
            map.serialize_entry(field, &parts)?;
        }
        map.end()
    }
}

struct NamedPart<'a>(Detail, &'a Part<Estimate>);

impl Serialize for NamedPart<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Self(detail, part) = self;
        let mut map = serializer.serialize_map(None)?;
        for (heading, name) in detail.headings().iter().zip(&part.names) {
            map.serialize_entry(heading, name)?;
        }
        put_metrics(&mut map, &part.metrics)?;
        map.end()
    }
}

fn put_metrics<M: SerializeMap>(map: &mut M, metrics: &Metrics<Estimate>) -> Result<(), M::Error> {
    for (metric, estimate) in metrics {
        map.serialize_entry(metric.name(), &estimate.mean)?;
        if let Some(interval) = estimate.ci95 {
            map.serialize_entry(&format!("{}_ci95", metric.name()), &interval)?;
        }
    }
    Ok(())
}
