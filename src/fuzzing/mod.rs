//! The fuzz targets, which `fuzz/run` drives. They are here because most parsers are private, and they exist only in
//! fuzzing and test builds. A target panics when it finds a fault.

mod files;
mod forwarder;
mod http;
mod packets;
mod security;

/// One subject to fuzz.
pub struct Target {
    /// Its name for `fuzz/run`.
    pub name: &'static str,
    /// Tries one input.
    pub run: fn(&[u8]),
    /// Valid inputs to start from.
    pub seeds: fn() -> Vec<Vec<u8>>,
}

/// Every target.
pub const TARGETS: &[Target] = &[
    Target { name: "packets", run: packets::frame, seeds: packets::frames },
    Target { name: "link", run: packets::link, seeds: packets::fragments },
    Target { name: "management", run: packets::management, seeds: packets::commands },
    Target { name: "uris", run: files::uri, seeds: files::uris },
    Target { name: "policies", run: files::policy, seeds: files::policies },
    Target { name: "nfd-conf", run: files::nfd_conf, seeds: files::nfd_confs },
    Target { name: "patterns", run: security::pattern, seeds: security::patterns },
    Target { name: "rules", run: security::rules, seeds: security::rule_files },
    Target { name: "certificates", run: security::certificate, seeds: security::certificates },
    Target { name: "keychain", run: security::database, seeds: security::databases },
    Target { name: "topologies", run: files::topology, seeds: files::topologies },
    Target { name: "traces", run: files::trace, seeds: files::traces },
    Target { name: "http", run: http::head, seeds: http::heads },
    Target { name: "disk", run: crate::disk::fuzz::run, seeds: crate::disk::fuzz::seeds },
    Target { name: "routing", run: crate::routing::fuzz::run, seeds: crate::routing::fuzz::seeds },
    Target { name: "forwarder", run: forwarder::run, seeds: forwarder::scripts },
];

#[cfg(test)]
#[test]
fn every_target_takes_its_seeds_and_damaged_copies_of_them() {
    let mut random = crate::table::Random::new(5, "test", 0);
    for target in TARGETS {
        for mut input in (target.seeds)() {
            for _ in 0..12 {
                (target.run)(&input);
                let at = random.below(input.len());
                input[at] = random.below(256) as u8;
            }
        }
    }
}
