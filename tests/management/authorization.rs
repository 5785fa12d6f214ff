//! Who may command the router. Keys, certificates and signatures come from python-ndn, so both ends are not ours.

use std::path::Path;
use std::process::Command;

use namefwd::wire::NackReason;
use namefwd::wire::control::{ControlParameters, CsInfo, FaceStatus, LOCALHOP_NFD, LOCALHOST_NFD, RibEntry};

use crate::support::{App, Router, interest, interest_with, name, python, run};
use crate::{named, next_hops};

const SCRIPT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/management/signing.py");
const ALGORITHMS: [&str; 3] = ["ecdsa", "rsa", "ed25519"];

/// A folder with `NAME.key` and `NAME.cert` for each algorithm, and for `stranger`.
struct Keys(tempfile::TempDir, &'static str);

impl Keys {
    fn new() -> Option<Self> {
        let keys = Self(tempfile::tempdir().unwrap(), python()?);
        run(Command::new(keys.1).args([SCRIPT, "keys"]).current_dir(&keys.0)).success();
        Some(keys)
    }

    fn path(&self, file: &str) -> String {
        Path::join(self.0.path(), file).to_str().unwrap().into()
    }

    /// A packet for each line of `form signer name`; see the script.
    fn sign(&self, lines: &[String]) -> Vec<Vec<u8>> {
        let hex = run(Command::new(self.1).args([SCRIPT, "sign"]).args(lines).current_dir(&self.0)).success();
        let bytes = |line: &str| {
            (0..line.len()).step_by(2).map(|at| u8::from_str_radix(&line[at..at + 2], 16).unwrap()).collect()
        };
        hex.lines().map(bytes).collect()
    }
}

fn command(verb: &str, parameters: &ControlParameters) -> String {
    namefwd::wire::control::command_name(LOCALHOST_NFD, verb, parameters).to_string()
}

#[test]
fn each_algorithm_and_form_passes_once_and_a_forgery_or_replay_changes_nothing() {
    let Some(keys) = Keys::new() else { return };
    let trusted = ALGORITHMS.map(|algorithm| keys.path(&format!("{algorithm}.cert")));
    let router = Router::start(&format!("[authorize]\ndefault = {trusted:?}"));
    let mut app = router.app();
    let capacity = |packets| command("cs/config", &ControlParameters { capacity: Some(packets), ..Default::default() });
    let signers = ALGORITHMS.iter().flat_map(|algorithm| ["current", "old"].map(|form| format!("{form} {algorithm}")));
    let lines: Vec<_> = signers.zip(1..).map(|(signer, packets)| format!("{signer} {}", capacity(packets))).collect();
    let commands = keys.sign(&lines);
    for command in &commands {
        assert_eq!(app.express(command).response().code, 200);
    }

    let mut refused = keys.sign(
        &["current stranger", "current forger", "old forger", "late ecdsa"].map(|it| format!("{it} {}", capacity(99))),
    );
    refused.push(App::signed_command(LOCALHOST_NFD, "rib/register", &named("/digest")));
    // Each replay gets a new nonce, or the forwarder would drop it as a loop before management saw it.
    refused.extend(commands.iter().map(|command| with_new_nonce(command)));
    for command in &refused {
        assert_eq!(app.express(command).response().code, 403);
    }
    app.send(&interest(&capacity(98)));
    assert_eq!(app.dataset::<CsInfo>("cs/info")[0].capacity, 6);
    assert_eq!(app.dataset::<RibEntry>("rib/list"), []);
    assert_eq!(app.try_receive(std::time::Duration::ZERO), None, "an unsigned command gets no answer");

    assert!(run(&mut router.namefwd(&["cache", "set", "--capacity", "97"])).failure(1).contains("--key"));
    for algorithm in ALGORITHMS {
        let [key, certificate] = ["key", "cert"].map(|kind| keys.path(&format!("{algorithm}.{kind}")));
        router.json(&["route", "add", &format!("/{algorithm}"), "255", "--key", &key, "--certificate", &certificate]);
    }
    assert_eq!(app.dataset::<RibEntry>("rib/list").len(), 3);
}

#[test]
fn a_key_has_only_the_privileges_that_nfd_conf_gives_it() {
    let Some(keys) = Keys::new() else { return };
    let router = Router::start_from_nfd_conf(
        None,
        &format!(
            "face_system {{\n unix {{\n path {{unix}}\n }}\n}}
             authorizations {{\n authorize {{\n certfile {}\n privileges {{\n fib\n }}\n }}\n}}
             rib {{
               localhost_security {{\n trust-anchor {{\n type any\n }}\n }}
               prefix_announcement_validation {{\n trust-anchor {{\n type file\n file-name {}\n }}\n }}
             }}",
            keys.path("ecdsa.cert"),
            keys.path("ed25519.cert"),
        ),
    );
    let mut app = router.app();
    let commands = keys.sign(&[
        format!("current ecdsa {}", command("fib/add-nexthop", &named("/a"))),
        format!("current ecdsa {}", command("cs/erase", &named("/a"))),
        "announce ed25519 /trusted".into(),
        "announce ecdsa /untrusted".into(),
    ]);
    assert_eq!(
        commands.iter().map(|command| app.express(command).response().code).collect::<Vec<_>>(),
        [200, 403, 200, 403]
    );
    assert_eq!(
        app.dataset::<RibEntry>("rib/list").iter().map(|it| &it.prefix).collect::<Vec<_>>(),
        [&name("/trusted")]
    );
}

#[test]
fn an_open_router_still_refuses_a_replayed_or_unsigned_registration() {
    let router = Router::start("");
    let mut app = router.app();
    let registration = App::signed_command(LOCALHOST_NFD, "rib/register", &named("/a"));
    assert_eq!(app.express(&registration).response().code, 200);
    app.must("rib/unregister", &named("/a"));
    assert_eq!(app.express(&with_new_nonce(&registration)).response().code, 403);
    assert_eq!(app.express(&interest(&command("rib/register", &named("/a")))).response().code, 403);
    assert_eq!(next_hops(&mut app, "/a"), []);
}

#[test]
fn by_default_a_neighbour_can_manage_nothing() {
    let router = Router::start("");
    let mut neighbour = App::udp(router.port);
    neighbour.send(&App::signed_command(LOCALHOST_NFD, "rib/register", &named("/a")));
    neighbour.send(&App::signed_command(LOCALHOP_NFD, "rib/register", &named("/a")));
    assert_eq!(neighbour.receive().nack(), Some(NackReason::NoRoute));
    assert_eq!(router.app().dataset::<RibEntry>("rib/list"), []);
}

#[test]
fn with_localhop_on_a_neighbour_may_register_and_nothing_more() {
    let router = Router::start("[authorize]\nlocalhop = \"anyone\"");
    let (mut neighbour, mut app) = (App::udp(router.port), router.app());
    let face =
        neighbour.express(&App::signed_command(LOCALHOP_NFD, "rib/register", &named("/a"))).response().body.unwrap();
    let listed = app.dataset::<FaceStatus>("faces/list").into_iter().find(|it| it.uri == neighbour.udp_uri());
    assert_eq!(face.face_id, listed.map(|it| it.face_id));
    app.send(&interest("/a/1"));
    neighbour.receive().interest();
    assert!(!neighbour.fetch("/localhop/nfd/rib/list").is_empty());

    let destroy = App::signed_command(LOCALHOP_NFD, "faces/destroy", &ControlParameters::for_face(256));
    assert_eq!(neighbour.express(&destroy).nack(), Some(NackReason::NoRoute));
    // A forwarding hint does lead to management, which must still not answer.
    let hint = name("/localhop/nfd/rib");
    let list = name("/localhop/nfd/faces/list");
    neighbour.send(
        &namefwd::wire::InterestBuilder::new(list.as_name()).can_be_prefix(true).hints(&[hint.as_name()]).to_vec(),
    );
    neighbour.send(&interest_with("/localhop/nfd/rib/list", |it| it.can_be_prefix(true)));
    assert!(neighbour.receive().data().name().starts_with(hint.as_name()));

    let mut remote = router.namefwd(&["put", "/remote", "-", "--transport", &router.udp()]);
    let mut producer = crate::support::Process::spawn(&mut remote);
    producer.wait_for("serving");
    assert_eq!(router.get("/remote"), b"");
}

pub fn with_new_nonce(wire: &[u8]) -> Vec<u8> {
    let interest = namefwd::wire::Interest::parse(wire).unwrap();
    let element = [&[10, 4][..], &interest.nonce().unwrap().to_be_bytes()].concat();
    let at = wire.windows(6).position(|window| window == element).unwrap();
    let mut replay = wire.to_vec();
    replay[at + 2] ^= 0xFF;
    replay
}
