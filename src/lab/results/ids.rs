//! Whole numbers beside the names of routers, links and other parts.
//!
//! A reader such as pandas takes `1` for a number in one file and, next to `repository 1`, for text in another, and then
//! cannot join them.

use hashbrown::HashMap;

use super::{Detail, Row};

impl Detail {
    pub(super) fn id_headings(self) -> &'static [&'static str] {
        match self {
            Self::Routers => &["router_id"],
            Self::Links => &["from_id", "to_id"],
            Self::Slices => &["slice_id"],
            Self::Ranks => &["ranks_id"],
            Self::Seeds => &[],
        }
    }
}

impl Row {
    /// For each part, a number from 1 for each of [`Detail::id_headings`]. Other ends of links come after the routers.
    pub(super) fn ids(&self, detail: Detail) -> Vec<Vec<usize>> {
        let parts = self.measures.parts(detail);
        if detail != Detail::Links {
            return (1..=parts.len()).map(|number| vec![number; detail.id_headings().len()]).collect();
        }
        let mut nodes: HashMap<&str, usize> = HashMap::new();
        for name in self.measures.routers.iter().chain(parts).flat_map(|part| &part.names) {
            let next = nodes.len() + 1;
            nodes.entry(name).or_insert(next);
        }
        parts.iter().map(|link| link.names.iter().map(|name| nodes[name.as_str()]).collect()).collect()
    }
}
