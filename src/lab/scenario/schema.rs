//! The keys that a scenario may have.

/// Each table with its keys.
const TABLES: &[(&str, &[&str])] = &[
    (
        "topology",
        &[
            "kind",
            "routers",
            "levels",
            "children",
            "redundancy",
            "rows",
            "columns",
            "pods",
            "path",
            "delay",
            "rate",
            "queue",
            "loss",
        ],
    ),
    (
        "workload",
        &[
            "objects",
            "alpha",
            "plateau",
            "warmup",
            "requests",
            "rate",
            "chunks",
            "sizes",
            "chunk_size",
            "whole_objects",
            "catalogs",
            "shuffle_every",
            "churn",
            "lifetime",
            "volume",
            "volume_shape",
            "freshness",
            "trace",
            "format",
            "object_column",
            "time_column",
            "client_column",
            "size_column",
            "time_unit",
            "date_order",
        ],
    ),
    ("clients", &["at", "window", "timeout", "retries", "delay", "rate", "queue", "loss"]),
    ("cache", &["capacity", "budget", "spread", "admission", "replacement"]),
    ("forwarding", &["strategy", "routes", "metric", "liveness"]),
    ("run", &["seeds", "first_seed", "slices", "ranks"]),
    ("link", &["between", "delay", "rate", "queue", "loss"]),
    ("repository", &["at", "price", "share", "local", "delay", "rate", "queue", "loss"]),
    ("group", &["at", "alpha", "plateau", "weight", "ranks"]),
    ("router", &["at", "capacity", "scale", "admission", "replacement", "strategy"]),
];

/// Tables that may be given many times. Their keys are numbered, as in `repository.2.price`.
const REPEATED: &[&str] = &["link", "repository", "group", "router"];

/// Each kind of topology with the keys that shape it.
pub(super) const KINDS: &[(&str, &[&str])] = &[
    ("line", &["routers", "levels"]),
    ("tree", &["levels", "children", "redundancy"]),
    ("grid", &["rows", "columns"]),
    ("torus", &["rows", "columns"]),
    ("fat-tree", &["pods"]),
    ("file", &["path"]),
    ("links", &[]),
];

/// Whether a list under this key is one value, rather than a sweep.
pub(super) fn takes_list(key: &str) -> bool {
    key.ends_with(".at") || key.ends_with(".between")
}

pub(super) fn is_repeated(table: &str) -> bool {
    REPEATED.contains(&table)
}

/// Checks a dotted key. `repository.price` is short for `repository.1.price`.
pub(super) fn full_key(written: &str) -> Result<String, String> {
    let (table, rest) = written.split_once('.').unwrap_or((written, ""));
    let Some((_, keys)) = TABLES.iter().find(|(name, _)| *name == table) else {
        let tables: Vec<_> = TABLES.iter().map(|(name, _)| *name).collect();
        return Err(format!("unknown table `{table}`, expected one of {}, case, quick", tables.join(", ")));
    };
    let numbered = rest.split_once('.').and_then(|(item, key)| Some((item.parse::<u32>().ok()?, key)));
    let (item, key) = numbered.filter(|&(item, _)| item > 0 && is_repeated(table)).unwrap_or((1, rest));
    match key {
        "" => Err(format!("is a table, with the keys {}", keys.join(", "))),
        _ if !keys.contains(&key) => Err(format!("unknown key `{key}`, expected one of {}", keys.join(", "))),
        _ if is_repeated(table) => Ok(format!("{table}.{item}.{key}")),
        _ => Ok(written.to_owned()),
    }
}
