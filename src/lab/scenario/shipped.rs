//! The scenarios and topologies of `config/`, built into the binary.

macro_rules! embed {
    ($folder:literal, $extension:literal: $($name:literal),* $(,)?) => {
        &[$(($name, include_str!(concat!("../../../config/", $folder, "/", $name, $extension)))),*]
    };
}

/// Each shipped scenario's name and text.
pub(crate) const SCENARIOS: &[(&str, &str)] = embed!("scenarios", ".toml":
    "tree",
    "grid",
    "grid-fixed",
    "tree-redundancy",
    "edge",
    "scale",
    "models",
    "nrr",
    "probcache",
    "probcache-sizes",
    "probcache-catalog",
    "probcache-plus",
    "cost",
    "cost-factors",
    "cost-kappa",
    "cost-bits",
    "focal",
    "focal-chunks",
    "focal-fat-tree",
    "focal-abilene",
    "focal-abilene-load",
    "multipath",
    "multipath-popularity",
    "multipath-catalog",
    "multipath-object-size",
    "hash-route",
    "ring",
    "changing",
    "churn",
);

const TOPOLOGIES: &[(&str, &str)] = embed!("topologies", ".csv": "abilene", "dtelekom", "geant", "level3", "tiger2");

pub(super) fn scenario(name: &str) -> Option<(&'static str, &'static str)> {
    SCENARIOS.iter().copied().find(|(known, _)| known.eq_ignore_ascii_case(name))
}

pub(super) fn topology(name: &str) -> Option<&'static str> {
    TOPOLOGIES.iter().find(|(known, _)| known.eq_ignore_ascii_case(name)).map(|(_, text)| *text)
}

pub(super) fn topology_names() -> String {
    TOPOLOGIES.iter().map(|(name, _)| *name).collect::<Vec<_>>().join(", ")
}
