//! Every `nfdc` command, run against NFD and against namefwd, each in the same surroundings and from the same config.

use std::process::Command;

use namefwd::wire::control::ControlParameters;

use crate::namespaces;
use crate::support::{App, Namespace, Nfd, Process, Router, data, interest, name, run};

/// `{id}` is the face that the first `face create` makes. A line that begins with `!` must fail.
const COMMANDS: &str = "
    status
    status show
    channel list
    face create udp://10.0.1.2
    face create udp://10.0.1.2
    face create remote udp4://10.0.1.2:6363 persistency permanent mtu 1400 reliability on congestion-marking off
    face create udp://10.0.1.2 congestion-marking-interval 50 default-congestion-threshold 9000
    face show id {id}
    face create udp://10.0.1.2 mtu auto
    face create udp6://[fd00:1::2]:7000 permanent mtu 1200
    face create tcp://10.0.1.2
    face create tcp6://[fd00:1::2] permanent congestion-marking off
    face create ether://[02:00:00:00:00:02] local dev://link1
    ! face create tcp://10.0.1.2:7
    ! face create udp://10.0.1.2:7001 mtu 10
    ! face create udp://224.0.23.170
    ! face create tcp://10.0.1.2 mtu 1000
    face
    face list remote udp://10.0.1.2
    face list local udp4://0.0.0.0:6363
    face list scheme tcp4
    face show 1
    face show 254
    face show 255
    ! face show 9999
    route add /a {id}
    route add prefix /a/b nexthop tcp://10.0.1.2 origin nlsr cost 20 no-inherit expires 600000
    route add /a/b/c udp://10.0.1.2:7002 cost 5 capture
    route add /a/d udp://10.0.1.2:7002 origin 7 cost 9
    ! route add /a 9999
    route
    route list nexthop {id}
    route list origin nlsr
    route show /a/b
    ! route show /none
    fib list
    route remove /a/d udp://10.0.1.2:7002 origin 7
    route remove /none {id}
    strategy set /a /localhost/nfd/strategy/multicast
    strategy set /b /localhost/nfd/strategy/asf/v=5/probing-interval~2000/max-timeouts~5
    strategy set /c /localhost/nfd/strategy/access
    strategy set /d /localhost/nfd/strategy/random/v=1
    strategy set /e /localhost/nfd/strategy/self-learning
    strategy set /f /localhost/nfd/strategy/best-route/v=5/unknown~1/retx-suppression-max~500
    ! strategy set /g /localhost/nfd/strategy/none
    ! strategy set /g /localhost/nfd/strategy/best-route/v=1
    strategy
    strategy show /a/x
    strategy unset /a
    ! strategy unset /
    strategy show /a/x
    cs erase /cached count 10
    cs erase /cached
    cs config capacity 1000 admit off serve on
    cs
    cs info
    status report
    status report xml
    face destroy udp://10.0.1.2:7002
    face destroy {id}
    ! face destroy {id}
    route list
    fib
    -f batch";

/// Hides ids, times, counters, the version, socket paths and ports, and the wording of a refusal after its code.
const MASK: &str = r#"
    s/(faceid=|[ ]id=|nexthop=|<faceId>)(25[6-9]|2[6-9][0-9]|[3-8][0-9][0-9])/\1ID/g
    s#fd://[0-9]+#fd://FD#g
    s#unix://[^ <]*#unix://PATH#g
    s#(tcp[46]://[^ <]*):[0-9]{5}#\1:PORT#g
    s/counters=\{in=\{[^}]*\} out=\{[^}]*\}\}/counters/
    s/expires=[0-9]+s/expires=TIME/
    s/^( *(version|startTime|currentTime|uptime|n[A-Z][A-Za-z]*))=.*/\1/
    s#<(version|startTime|currentTime|uptime|expirationPeriod|incoming|outgoing|n[A-Z][A-Za-z]*)>[^<]*</#<\1></#g
    s/^(Error [0-9]+ when [a-z ]*):.*/\1/
    s#</(face|channel|fibEntry|ribEntry|strategyChoice)>|<(faces|channels|fib|rib|strategyChoices)>#&\n#g
"#;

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
        let command = line.trim_start_matches("! ").replace("{id}", &face);
        let finished = run(client("nfdc").args(command.split(' ')));
        assert_eq!(finished.code != Some(0), line.starts_with('!'), "{line}: {finished:?}");
        if let Some(created) = finished.stdout.strip_prefix("face-created id=").filter(|_| face.is_empty()) {
            face = created.split(' ').next().unwrap().into();
        }
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, finished.stdout + &finished.stderr).unwrap();
        let masked =
            Process::spawn_reading(Command::new("sed").args(["-E", MASK]), file.reopen().unwrap()).finish().success();
        let mut lines: Vec<_> = masked.lines().filter(|line| !is_about_nfds_rib(line)).collect();
        lines.sort_unstable();
        // The face of the `nfdc` before may or may not be gone yet.
        lines.dedup_by(|a, b| a == b && a.contains("fd://"));
        format!("$ nfdc {line}\n{}\nexit {:?}", lines.join("\n"), finished.code)
    };
    COMMANDS.trim().lines().map(|line| transcribe(line.trim())).collect()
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
    assert!(differences.is_empty(), "{} of {} commands differ", differences.len(), expected.len());
}
