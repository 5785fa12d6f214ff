use std::time::Duration;

use proptest::prelude::*;

use super::*;
use crate::daemon::auth::Trust;
use crate::daemon::logging::{LogFormat, LogLevel};
use crate::face::{Backend, InterfaceRule};
use crate::pipeline::{Capacity, Unsolicited};

const DOCS: &str = include_str!("../../../docs/configuration.md");

fn config(text: &str) -> Config {
    Config::from_toml("f", text).unwrap()
}

fn fault(text: &str) -> String {
    Config::from_toml("f", text).err().unwrap_or_else(|| panic!("accepted: {text}")).to_string()
}

fn listeners(text: &str) -> Vec<Listener> {
    config(text).listeners.into_iter().map(|listen| listen.listener).collect()
}

#[test]
fn by_default_it_listens_nowhere_and_caches_as_nfd_does() {
    let empty = config("");
    assert!(empty.listeners.is_empty() && empty.http.is_none());
    assert_eq!(empty.cache.capacity, Capacity::Packets(65_536));
    assert_eq!(format!("{} {}", empty.cache.admission, empty.cache.replacement), "lce lru");
}

#[test]
fn cache_forwarding_and_process_keys_reach_their_settings() {
    let config = config(
        "cache = { capacity = '2 MiB', admission = 'coa * fix(p=0.5)', unsolicited = 'admit-local', serve = false }
         forwarding = { workers = 3, cpus = [1, 0], busy_poll = '50us', coalesce = '0s', default_hop_limit = 9, regions = '/here' }
         border = [{ price = 1 }, { price = 2.5, share = 3 }]
         process = { user = 'ndn', group = 7 }
         log = { level = 'DEBUG', format = 'json' }",
    );
    assert_eq!(
        (config.cache.capacity, config.cache.admit, config.cache.serve),
        (Capacity::Bytes(2 << 20), true, false)
    );
    assert_eq!(config.cache.admission, "coa * fix(p=0.5)".parse().unwrap());
    assert_eq!((config.rules.unsolicited, config.rules.default_hop_limit), (Unsolicited::AdmitLocal, Some(9)));
    assert_eq!(config.rules.regions, ["/here".parse().unwrap()]);
    assert_eq!(
        config.workers,
        Workers { count: 3, cpus: vec![1, 0], busy_poll: Duration::from_micros(50), coalesce: Duration::ZERO }
    );
    assert_eq!(config.border_links, [(1.0, 1.0), (2.5, 3.0)]);
    assert_eq!(config.account, Account { user: Some("ndn".into()), group: Some("7".into()) });
    assert_eq!(config.log, LogChoice { level: Some(LogLevel::Debug), format: Some(LogFormat::Json) });
}

#[test]
fn each_limit_sets_its_own_bound() {
    let Config { rules: Rules { limits: core, .. }, face_limits: faces, management, http, .. } = config(
        "listen.http = '127.0.0.1'\n[limits]\npit_entries = 1\npit_bytes = 20000\ninterest_lifetime = '3 ms'
         dead_nonces = 4\nroutes = 5\non_demand_faces = 6\nconnections = 7\nhttp_connections = 8
         reassembly_bytes = '90 kB'\nsend_queue_bytes = '10 KiB'\ntotal_send_queue_bytes = '1.5 MB'
         tfib_entries = 11\ntfib_lifetime = '12 s'\nprobes = 13\nprobes_per_second = 14\nmeasurements = 15",
    );
    let nrr = core.strategies;
    assert_eq!((nrr.tfib_entries, nrr.tfib_lifetime_ms, nrr.probes), (11, 12_000, 13));
    assert_eq!((nrr.probes_per_second, nrr.measurements), (14, 15));
    assert_eq!((core.pit_entries, core.pit_bytes, core.interest_lifetime_ms, core.dead_nonces), (1, 20_000, 3, 4));
    assert_eq!(
        (management.max_routes, faces.on_demand_faces, faces.connections, http.unwrap().connections),
        (5, 6, 7, 8)
    );
    assert_eq!(
        (faces.reassembly_bytes, faces.send_queue_bytes, faces.total_send_queue_bytes),
        (90_000, 10_240, 1_500_000)
    );
}

#[test]
fn a_listener_may_be_text_a_list_or_a_table() {
    let expected = [Listener::Udp(UdpListener::new("127.0.0.1:6363".parse().unwrap()))];
    for text in [
        "listen.udp = '127.0.0.1:6363'",
        "listen.udp = ['127.0.0.1']",
        "[Listen]\nUDP = [' localhost:6363 ']",
        "[listen.udp]\naddress = '127.0.0.1:6363'",
        "[[listen.udp]]\naddress = '127.0.0.1:6363'",
    ] {
        assert_eq!(listeners(text), expected, "{text}");
    }
}

#[test]
fn a_listener_keeps_its_guards() {
    let all = listeners(
        "[listen]
         udp = { address = '[::]:1', allow = ['10.0.0.0/8'], deny = '10.1.0.0/16', rate_cap = '1 MB', mtu = 1400 }
         tcp = { address = '0.0.0.0:2', local = [] }
         websocket = { address = '0.0.0.0:3', origins = 'HTTPS://App.example/' }
         ethernet = { interface = 'en*', except = '192.0.2.0/24', backend = 'XDP', multicast = false, allow = [] }",
    );
    let [Listener::Udp(udp), Listener::Tcp(tcp), Listener::WebSocket(websocket), Listener::Ethernet(ethernet)] = &*all
    else {
        panic!("{all:?}")
    };
    let permits = |address: &str| udp.allow.permits(address.parse().unwrap());
    assert_eq!(["10.2.0.1", "10.1.0.1", "127.0.0.1"].map(permits), [true, false, false]);
    assert_eq!((udp.rate_cap, udp.mtu), (Some(1_000_000), 1400));
    assert!(!tcp.local.permits(Ipv4Addr::LOCALHOST.into()));
    assert_eq!(websocket.origins, ["https://app.example"]);
    assert_eq!(ethernet.interfaces.allow, [InterfaceRule::Name("en*".into())]);
    assert_eq!(ethernet.interfaces.deny, [InterfaceRule::Subnet("192.0.2.0/24".parse().unwrap())]);
    assert_eq!((ethernet.backend, ethernet.group, ethernet.accept), (Backend::Xdp, None, false));
}

#[test]
fn a_route_finds_its_face_by_name_or_by_uri() {
    let StaticConfig { faces, routes, .. } = config(
        "face = [{ name = 'a', uri = 'udp://192.0.2.1' }, { uri = 'tcp6://Router.example:7' }]
         route = [{ prefix = '/x', face = 'tcp6://router.example:7' }, { prefix = '/x', face = 'a', cost = 3 },
                  { prefix = '/y', face = 'udp4://192.0.2.1:6363' }]",
    )
    .static_config;
    assert_eq!(faces[1].remote, Remote::Named("tcp6://router.example:7".into()));
    assert_eq!(routes.iter().map(|route| (route.face, route.cost)).collect::<Vec<_>>(), [(1, 0), (0, 3), (0, 0)]);
}

#[test]
fn the_default_authorisation_never_opens_localhop() {
    let granted = config("[authorize]\ndefault = 'nobody'\nrib = 'anyone'").management.authorization;
    assert_eq!((granted.faces, granted.rib), (Trust::NOBODY, Trust::Anyone));
    assert_eq!(config("authorize.default = 'anyone'").management.authorization.localhop, None);
}

#[test]
fn a_fault_names_its_line_its_key_and_what_is_accepted() {
    let face = "[[face]]\nname = 'a'\nuri = 'udp://192.0.2.1'\n";
    for (text, place, advice) in [
        ("[cache]\ncapacty = 1".into(), "f:2: cache.capacty: ", "`capacity`, `admission`"),
        ("[cache]\nadmission = 'lcx'".into(), "f:2: cache.admission: ", "lcd"),
        ("[cache]\ncapacity = -1".into(), "f:2: cache.capacity: ", "256 MiB"),
        ("[cache]\ncapacity = 65.536".into(), "f:2: cache.capacity: ", "256 MiB"),
        ("[cache]\ncapacity = '64k'".into(), "f:2: cache.capacity: ", "256 MiB"),
        ("[forwarding]\n\nworkers = 0".into(), "f:3: forwarding.workers: ", "from 1 to 256"),
        ("[forwarding]\nstrategy = 'inrr'".into(), "f:2: forwarding.strategy: ", "simulator"),
        ("[cache]\nadmission = 'optimum'".into(), "f:2: cache.admission: ", "simulator"),
        ("[limits]\ninterest_lifetime = 60".into(), "f:2: limits.interest_lifetime: ", "with its unit"),
        ("[log]\nlevel = 'loud'".into(), "f:2: log.level: ", "`warn`, `info`"),
        ("[listen]\nudp = ['example.org:1']".into(), "f:2: listen.udp: ", "numeric address"),
        ("[listen]\ntcp = ['127.0.0.1', '127.0.0.1:6363']".into(), "f:2: listen.tcp.2: ", "twice"),
        ("[[listen.udp]]\naddress = '::'\nallow = ['10/8']".into(), "f:3: listen.udp.1.allow: ", "10.0.0.0/8"),
        ("[[listen.udp]]\naddress = '::'\nalow = []".into(), "f:3: listen.udp.1.alow: ", "`allow`"),
        ("[authorize]\nrib = 'missing.cert'".into(), "f:2: authorize.rib: ", "\"anyone\""),
        ("[[face]]\nuri = 'unix:///a'".into(), "f:2: face.1.uri: ", "udp://"),
        ("[[face]]\nuri = 'udp://host:70000'".into(), "f:2: face.1.uri: ", "65535"),
        ("[[face]]\nuri = 'ether://[02:00:00:00:00:01]'".into(), "f:1: face.1.interface: ", "eth0"),
        (format!("{face}price = nan"), "f:4: face.1.price: ", "0 or more"),
        (format!("{face}{face}"), "f:6: face.2.uri: ", "face 1"),
        (format!("{face}[[route]]\nprefix = '/'\nface = 'b'"), "f:6: route.1.face: ", "one of `a`"),
        (format!("[[strategy]]\nuse = 'multicast'\nprefix = '{}'", "/a".repeat(33)), "f:3: strategy.1.prefix: ", "32"),
    ] as [(String, _, _); _]
    {
        let fault = fault(&text);
        assert!(fault.starts_with(place) && fault.contains(advice), "{text}\n{fault}");
    }
}

#[test]
fn the_format_is_told_from_the_text() {
    assert_eq!(looks_like_toml("# a { b\n\n[listen]"), Some(true));
    assert_eq!(looks_like_toml("cache = { capacity = 1 }"), Some(true));
    assert_eq!(looks_like_toml("; a = b\ngeneral"), Some(false));
    assert_eq!(looks_like_toml("general\n{ ; a = b\n}"), Some(false));
}

#[test]
fn every_example_in_the_manual_is_valid() {
    let examples: Vec<_> = DOCS.split("```toml\n").skip(1).filter_map(|rest| rest.split("```").next()).collect();
    assert!(examples.len() >= 3);
    for example in examples {
        config(example);
    }
}

/// The error for an unknown key lists all the known ones.
#[test]
fn the_manual_names_every_key() {
    let listeners = "unix udp tcp websocket multicast ethernet http".split(' ').map(|kind| format!("listen.{kind}"));
    let sections = "listen cache forwarding face route strategy border limits management authorize process log";
    for section in sections.split(' ').map(String::from).chain(listeners) {
        let fault = fault(&format!("[{section}]\nunknown = 1"));
        for key in fault.split_once("expected").unwrap().1.split('`').skip(1).step_by(2) {
            assert!(DOCS.contains(&format!("`{key}`")), "{section}.{key} is not in docs/configuration.md");
        }
    }
}

proptest! {
    #[test]
    fn a_damaged_config_never_panics(at in any::<prop::sample::Index>(), cut in 0..9_usize, with in "[\\[\\]\"=,.:/%\n0-9é-]{0,6}") {
        let mut text = include_str!("../../../config/hub.toml").to_owned();
        let at = at.index(text.len() - cut);
        text.replace_range(at..at + cut, &with);
        let _ = Config::from_toml("f", &text);
    }
}
