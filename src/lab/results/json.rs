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
        let numbers = self.label.numbers.iter().map(|number| (number.field(), number.value.into()));
        map.serialize_entry("values", &serde_json::Map::from_iter(numbers))?;
        map.serialize_entry("row_id", &self.label.number)?;
        map.serialize_entry("seeds", &self.seeds)?;
        put_metrics(&mut map, &self.measures.overall)?;
        let mut lists = vec![("routers", Detail::Routers), ("links", Detail::Links), ("slices", Detail::Slices)];
        if !self.measures.ranks.is_empty() {
            lists.push(("ranks", Detail::Ranks));
        }
        lists.push(("per_seed", Detail::Seeds));
        for (field, detail) in lists {
            let parts: Vec<_> = self
                .measures
                .parts(detail)
                .iter()
                .zip(self.ids(detail))
                .map(|(part, ids)| NamedPart(detail, part, ids))
                .collect();
            map.serialize_entry(field, &parts)?;
        }
        map.end()
    }
}

struct NamedPart<'a>(Detail, &'a Part<Estimate>, Vec<usize>);

impl Serialize for NamedPart<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Self(detail, part, ids) = self;
        let mut map = serializer.serialize_map(None)?;
        for (heading, name) in detail.headings().iter().zip(&part.names) {
            match name.parse::<u64>() {
                Ok(seed) if *detail == Detail::Seeds => map.serialize_entry(heading, &seed)?,
                _ => map.serialize_entry(heading, name)?,
            }
        }
        for (heading, id) in detail.id_headings().iter().zip(ids) {
            map.serialize_entry(heading, id)?;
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
