//! SIGHUP.

use std::net::{TcpListener, TcpStream};
use std::time::Duration;

use namefwd::wire::control::{ControlParameters, FaceStatus};
use serde_json::Value;

use crate::support::{App, Namespace, Router, data, free_port, interest, name, wait_until};
use crate::traffic::{Traffic, connect, exchange, neighbour};

pub const ACCEPTED: &str = "reloaded";
pub const REFUSED: &str = "the old config stays in force";

pub fn reload(router: &Router, config: &str, outcome: &str) {
    let count = || router.process.stderr().matches(outcome).count();
    let before = count();
    router.write_config(config);
    router.process.signal("HUP");
    wait_until(outcome, || count() > before);
}

fn status(router: &Router) -> Value {
    serde_json::from_slice(&router.app().fetch("/localhost/nfd/status/snapshot")).unwrap()
}

fn route(prefix: &str, face: &str) -> String {
    format!("[[route]]\nprefix = '{prefix}'\nface = '{face}'\n")
}

#[test]
fn reloads_under_load_lose_no_packet() {
    let ((a, face_a), (b, face_b)) = (neighbour("a"), neighbour("b"));
    let listen =
        |options| format!("[listen]\nunix = '{{unix}}'\nudp = {{ address = '127.0.0.1:{{port}}'{options} }}\n");
    // Between the two, the upstream face, the route, the strategy, the cache, a limit and a listener all change.
    let configs = [
        format!("forwarding.workers = 2\n{face_a}{}{}", route("/", "a"), listen("")),
        format!(
            "forwarding = {{ workers = 2, strategy = 'spr' }}\ncache = {{ capacity = 50, admission = 'lcd', replacement = 'fifo' }}
             limits.pit_entries = 9999\n{face_b}{}{}http = '127.0.0.1:0'",
            route("/load", "b"),
            listen(", allow = '127.0.0.0/8'"),
        ),
    ];
    let router = Router::start(&configs[0]);
    let producers = vec![connect(a, router.port), connect(b, router.port)];
    let traffic = Traffic::start(App::udp(router.port), producers, Duration::ZERO, |number| format!("/load/{number}"));
    for config in configs.iter().cycle().skip(1).take(20) {
        traffic.wait_for_more(200);
        reload(&router, config, ACCEPTED);
    }
    let answered = traffic.finish();
    let status = status(&router);
    assert_eq!(status["cache"]["misses"], answered);
    assert!(status["drops"].as_object().unwrap().values().all(|count| count == 0), "{}", status["drops"]);
}

#[test]
fn the_cache_the_faces_and_registered_routes_survive() {
    let router = Router::start("");
    let (mut consumer, mut producer) = (router.app(), App::tcp(router.port));
    producer.register("/p");
    exchange(&mut consumer, &mut producer, "/p/1");
    reload(&router, "[cache]\ncapacity = '1 MiB'\nadmission = 'never'\nreplacement = 'fifo'", ACCEPTED);
    assert_eq!(consumer.express(&interest("/p/1")).data().content(), b"content");
    exchange(&mut consumer, &mut producer, "/p/2");
    exchange(&mut consumer, &mut producer, "/p/2");
    let cache = &status(&router)["cache"];
    assert_eq!((&cache["capacity_bytes"], &cache["entries"]), (&(1 << 20).into(), &1.into()));
}

#[test]
fn a_face_that_leaves_the_file_delivers_what_is_due_and_then_closes() {
    let (socket, face) = neighbour("old");
    let router =
        Router::start(&format!("strategy = {{ prefix = '/s', use = 'multicast' }}\n{face}{}", route("/s", "old")));
    let (mut consumer, mut upstream) = (router.app(), connect(socket, router.port));
    consumer.send(&interest("/s/1"));
    upstream.receive();
    reload(&router, "", ACCEPTED);
    upstream.send(&data("/s/1", b"late"));
    assert_eq!(consumer.receive().data().content(), b"late");
    // Multicast would not have answered with a Nack.
    assert!(consumer.express(&interest("/s/2")).nack().is_some());
    let is_permanent = |face: &Value| face["remote"] == upstream.udp_uri() && face["on_demand"] == false;
    wait_until("the face has closed", || !status(&router)["face_list"].as_array().unwrap().iter().any(is_permanent));
}

#[test]
fn a_bad_file_or_a_busy_port_leaves_the_old_config_in_force() {
    let mut router = Router::start("cache.capacity = 11");
    let (mut consumer, mut producer) = (App::udp(router.port), router.app());
    producer.register("/p");
    exchange(&mut consumer, &mut producer, "/p/1");

    reload(&router, "cache.capacity = 22\ncache.admision = 'lcd'", REFUSED);
    router.process.wait_for("router.toml:2: cache.admision");
    let (busy, spare) = (TcpListener::bind("127.0.0.1:0").unwrap(), free_port());
    let listen = format!("[listen]\nunix = '{{unix}}'\ntcp = ['127.0.0.1:{spare}', '{}']", busy.local_addr().unwrap());
    reload(&router, &format!("cache.capacity = 33\n{listen}"), REFUSED);

    assert_eq!(status(&router)["cache"]["capacity_packets"], 11);
    assert_eq!(status(&router)["tables"]["on_demand_faces"]["size"], 1);
    TcpListener::bind(("127.0.0.1", spare)).expect("the listener that did open is closed again");
    exchange(&mut consumer, &mut producer, "/p/2");
}

#[test]
fn a_listener_can_move_to_an_overlapping_address() {
    let Some(namespace) = Namespace::new() else { return };
    let listen = |host| format!("[listen]\nunix = '{{unix}}'\nudp = '{host}'\ntcp = '{host}'\nhttp = '{host}'");
    let router = Router::start_in(&namespace, &listen("127.0.0.1"));
    reload(&router, &listen("0.0.0.0"), ACCEPTED);
    // A UDP listener has several sockets.
    let sockets = namespace.sh("ss -Hlntu | sort -u");
    assert_eq!(
        ["0.0.0.0:6363", "0.0.0.0:9363", "127.0.0.1"].map(|it| sockets.matches(it).count()),
        [2, 1, 0],
        "{sockets}"
    );
}

#[test]
fn a_face_keeps_its_connection_while_its_options_come_and_go() {
    let (upstream, (_socket, datagram_face)) = (Router::start(""), neighbour("b"));
    let faces =
        |options, mtu| format!("[[face]]\nname = 'a'\nuri = '{}'\n{options}\n{datagram_face}{mtu}\n", upstream.tcp());
    let router = Router::start(&faces("", ""));
    let settings = || {
        let faces = router
            .app()
            .dataset::<FaceStatus>("faces/list")
            .into_iter()
            .filter(|face| (256..=257).contains(&face.face_id));
        faces.map(|face| (face.uri, face.flags, face.mtu)).collect::<Vec<_>>()
    };
    let before = settings();
    reload(&router, &faces("reliability = true", "mtu = 1200"), ACCEPTED);
    let during = settings();
    assert!(
        before.len() == 2 && before.iter().zip(&during).all(|(old, new)| old.0 == new.0 && old != new),
        "{during:?}"
    );
    reload(&router, &faces("", ""), ACCEPTED);
    assert_eq!(settings(), before);
}

#[test]
fn the_memory_that_parsing_takes_is_given_back() {
    let (_socket, face) = neighbour("a");
    let config = face + &(0..10_000).map(|number| route(&format!("/site/{number}"), "a")).collect::<String>();
    let (small, large) = (Router::start(""), Router::start(&config));
    reload(&large, &config, ACCEPTED);
    let per_route = large.process.memory().saturating_sub(small.process.memory()) / 10_000;
    assert!(per_route < 2000, "{per_route} bytes for each route");
}

#[test]
fn listeners_authorisation_and_logs_follow_the_file() {
    let mut router = Router::start("");
    let text = "authorize.rib = 'nobody'\nlog.format = 'json'\nforwarding.workers = 3
                [listen]\nunix = '{unix}'\ntcp = '127.0.0.2:{port}'";
    reload(&router, text, ACCEPTED);
    TcpStream::connect(("127.0.0.2", router.port)).unwrap();
    router.process.wait_for(&format!("closed {}", router.tcp()));
    assert_eq!(router.app().command("rib/register", &ControlParameters::named(name("/a").as_name())).code, 403);
    router.process.wait_for("\"level\":\"WARN\"");
    assert!(router.process.stderr().contains("needs a restart"));
}
