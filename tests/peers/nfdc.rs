//! Every `nfdc` command, run against NFD and against namefwd, each in the same surroundings and from the same config.

use std::process::Command;

use namefwd::wire::control::ControlParameters;

use crate::namespaces;
use crate::support::{App, Namespace, Nfd, Process, Router, data, interest, name, run};

/// `{id}` is the face that the first `face create` makes. A line that begins with `!` must fail. `wait` lets
/// the second pass in which NFD would answer with its last copy of a dataset.
const COMMANDS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/peers/nfdc-commands.txt");
const MASK: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/peers/nfdc-mask.sed");

/// NFD's RIB is an application of its own forwarder, with a face, a route and next hops that namefwd has no need of.
fn is_about_nfds_rib(line: &str) -> bool {
    let is_its_face = line.contains("fd://") && (line.contains("local-fields") || line.contains("localFieldsEnabled"));
    let is_its_route = line.contains("/localhost/nfd") && (line.contains("origin=app") || line.contains("<origin>app"));
    is_its_face
        || is_its_route
        || line.contains("/localhost/nfd/rib")
        || line.trim().starts_with("/localhost/nfd routes")
}

/// The exit code and the masked, sorted output of each command.
fn transcript(client: impl Fn(&str) -> Command, apps: [App; 2]) -> Vec<String> {
    fill_cache(apps);
    run(client("sh").args(["-c", "printf 'cs config admit on\\n# a comment\\nstrategy show /\\n' >batch"])).success();
    let mut face = String::new();
    let mut transcribe = |line: &str| {
        if line == "wait" {
            std::thread::sleep(std::time::Duration::from_millis(1100));
            return None;
        }
        let command = line.trim_start_matches("! ").replace("{id}", &face);
        let finished = run(client("nfdc").args(command.split(' ')));
        if let Some(created) = finished.stdout.strip_prefix("face-created id=").filter(|_| face.is_empty()) {
            face = created.split(' ').next().unwrap().into();
        }
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, finished.stdout + &finished.stderr).unwrap();
        let masked =
            Process::spawn_reading(Command::new("sed").args(["-Ef", MASK]), file.reopen().unwrap()).finish().success();
        let mut lines: Vec<_> = masked.lines().filter(|line| !is_about_nfds_rib(line)).collect();
        lines.sort_unstable();
        // The face of the `nfdc` before may or may not be gone yet.
        lines.dedup_by(|a, b| a == b && a.contains("fd://"));
        Some(format!("$ nfdc {line}\n{}\nexit {:?}", lines.join("\n"), finished.code))
    };
    std::fs::read_to_string(COMMANDS).unwrap().lines().filter_map(&mut transcribe).collect()
}

/// Leaves 300 packets under `/cached`, which takes `cs erase` more than one command.
fn fill_cache([mut consumer, mut producer]: [App; 2]) {
    producer.must("fib/add-nexthop", &ControlParameters::named(name("/cached").as_name()));
    for uri in (0..300).map(|index| format!("/cached/{index}")) {
        consumer.send(&interest(&uri));
        producer.receive();
        producer.send(&data(&uri, b""));
        consumer.receive();
    }
}

/// A namespace for the router, with a neighbour that takes TCP connections.
fn surroundings(inside: &Namespace, outside: &Namespace) -> Router {
    inside.link(outside, 1);
    inside.sh("ip link set link1 address 02:00:00:00:00:01");
    Router::start_from_nfd_conf(Some(outside), Nfd::CONFIG)
}

#[test]
fn nfdc_prints_the_same_for_namefwd_as_for_nfd() {
    let Some([a, outside_a, b, outside_b]) = namespaces(&["nfd", "nfdc", "sed"]) else { return };
    let _neighbours = [surroundings(&a, &outside_a), surroundings(&b, &outside_b)];
    let config = Nfd::CONFIG.replace("  udp {", "  ether {\n mcast no\n }\n  udp {");
    let (nfd, router) = (Nfd::start(&a, &config), Router::start_from_nfd_conf(Some(&b), &config));
    let expected = transcript(|program| nfd.client(program), [nfd.app(), nfd.app()]);
    let actual = transcript(|program| router.client(program), [router.app(), router.app()]);
    let differences: Vec<_> = expected.iter().zip(&actual).filter(|(nfd, ours)| nfd != ours).collect();
    for (nfd, ours) in &differences {
        println!("{}", ours.lines().next().unwrap_or_default());
        nfd.lines().filter(|line| !ours.lines().any(|it| it == *line)).for_each(|line| println!("  NFD:     {line}"));
        ours.lines().filter(|line| !nfd.lines().any(|it| it == *line)).for_each(|line| println!("  namefwd: {line}"));
    }
    let is_as_meant = |run: &&String| run.starts_with("$ nfdc !") != run.ends_with("exit Some(0)");
    assert_eq!(expected.iter().find(|run| !is_as_meant(run)), None);
    assert!(differences.is_empty(), "{} of {} commands differ", differences.len(), expected.len());
}
