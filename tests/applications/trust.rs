//! Signed content: `--key`, `--trust`, and routers that verify before they cache.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use namefwd::wire::{Data, DataBuilder, Packet};

use crate::cache_count;
use crate::support::keys::Key;
use crate::support::{App, Finished, Process, Router, interest, name, noise, run, wait_until};

const OBJECT: &str = "/net/user/file/v=1";
const SEGMENTS: u64 = 6;

/// Answers from a list of packets until it is dropped.
struct Server(Arc<AtomicBool>);

impl Server {
    fn start(router: &Router, cost: u64, packets: Vec<Vec<u8>>) -> Self {
        let (mut app, is_stopped) = (router.app(), Arc::new(AtomicBool::new(false)));
        let mut route = namefwd::wire::control::ControlParameters::named(name("/net").as_name());
        route.cost = Some(cost);
        app.must("rib/register", &route);
        let server = Self(is_stopped.clone());
        std::thread::spawn(move || {
            while !is_stopped.load(Relaxed) {
                if let Some(received) = app.try_receive(Duration::from_millis(100))
                    && let Packet::Interest(interest) = received.frame().packet
                {
                    app.answer_from(&interest, &packets);
                }
            }
        });
        server
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
    }
}

fn content() -> String {
    (0..SEGMENTS).map(|number| format!("segment {number};")).collect()
}

/// The segments, which stay fresh for an hour, and then the chain.
fn packets(key: &Key) -> Vec<Vec<u8>> {
    let segment = |number| {
        let (name, content) = (name(&format!("{OBJECT}/seg={number}")), format!("segment {number};"));
        key.sign_data(
            DataBuilder::new(name.as_name(), content.as_bytes()).freshness_ms(3_600_000).final_segment(SEGMENTS - 1),
        )
    };
    (0..SEGMENTS).map(segment).chain(key.chain.clone()).collect()
}

/// With one byte changed in the content of the packet at `index`.
fn changed(mut packets: Vec<Vec<u8>>, index: usize) -> Vec<Vec<u8>> {
    let content = Data::parse(&packets[index]).unwrap().content();
    let at = content.as_ptr_range().end.addr() - packets[index].as_ptr().addr() - 1;
    packets[index][at] ^= 1;
    packets
}

fn get(router: &Router, root: &Key) -> Finished {
    let anchor = root.save_certificate(&router.folder().join("root.cert"));
    run(&mut router.namefwd(&["get", OBJECT, "--trust", &anchor]))
}

#[test]
fn a_changed_byte_never_reaches_the_output() {
    let root = Key::new("/net");
    let user = root.issue("/net/user");
    for index in [0, 3, SEGMENTS as usize] {
        let router = Router::start("");
        let _server = Server::start(&router, 0, changed(packets(&user), index));
        let fetched = get(&router, &root);
        assert!(content().starts_with(&fetched.stdout) && fetched.stdout.len() < content().len());
        assert!(fetched.failure(1).contains("its signature is wrong"));
        let unverified = run(&mut router.namefwd(&["get", OBJECT]));
        assert!(unverified.code == Some(0) && unverified.stderr.contains("was not verified"));
    }
}

#[test]
fn a_digest_or_a_key_of_another_name_does_not_do() {
    let root = Key::new("/net");
    let digest = DataBuilder::new(name(&format!("{OBJECT}/seg=0")).as_name(), b"x").final_segment(0).to_vec();
    for (packets, cause) in [(vec![digest], "kind of signature"), (packets(&root.issue("/net/other")), "does not let")]
    {
        let router = Router::start("");
        let _server = Server::start(&router, 0, packets);
        let fetched = get(&router, &root);
        assert!(fetched.stdout.is_empty() && fetched.failure(1).contains(cause));
    }
}

#[test]
fn a_false_copy_in_the_routers_cache_or_at_the_cheaper_neighbour_is_passed_by() {
    let root = Key::new("/net");
    let user = root.issue("/net/user");
    for (index, liar_stays) in [(3, false), (0, true), (3, true), (SEGMENTS as usize, true)] {
        let router = Router::start("");
        let mut liar = Some(Server::start(&router, 1, changed(packets(&user), index)));
        run(&mut router.namefwd(&["get", OBJECT])).success();
        if !liar_stays {
            liar = None;
            wait_until("the route is gone", || !run(&mut router.namefwd(&["route"])).stdout.contains("/net"));
        }
        let _honest = Server::start(&router, 2, packets(&user));
        assert_eq!(get(&router, &root).success(), content());
        drop(liar);
    }
}

#[test]
fn put_and_serve_sign_and_serve_their_chain_across_routers() {
    let [near, far] = [(); 2].map(|()| Router::start(""));
    near.route("/", &far.udp());
    for line in [
        "/net -o root.key",
        "/net/site --issuer root.key -o site.key --type ed25519",
        "/net/site/user --issuer site.key -o user.key",
    ] {
        run(far.namefwd(&["key", "new"]).args(line.split(' '))).success();
    }
    std::fs::write(near.folder().join("root.cert"), run(&mut far.namefwd(&["key", "cert", "root.key"])).success())
        .unwrap();
    std::fs::create_dir(far.folder().join("tree")).unwrap();
    std::fs::write(far.folder().join("tree/file"), noise(100_000)).unwrap();
    let start = |line: &str| {
        let mut producer = Process::spawn(&mut far.namefwd(&line.split(' ').collect::<Vec<_>>()));
        producer.wait_for("serving");
        producer
    };
    // The caches now hold the same file with digests, which must not be taken for the signed one.
    let unsigned = start("put /net/site/user/file tree/file");
    near.get("/net/site/user/file");
    drop(unsigned);
    let _producers =
        ["put /net/site/user/file tree/file --key user.key", "serve /net/site/user/tree tree --key user.key"]
            .map(start);
    for (line, file) in [("/net/site/user/file -o copy", "copy"), ("/net/site/user/tree -r -o tree", "tree/file")] {
        let fetched = run(near.namefwd(&["get", "-q", "--trust", "root.cert"]).args(line.split(' ')));
        assert_eq!((fetched.code, &*fetched.stderr), (Some(0), ""));
        assert!(std::fs::read(near.folder().join(file)).unwrap() == noise(100_000));
    }
}

#[test]
fn a_verifying_router_forwards_all_but_caches_only_what_passes() {
    let (folder, root) = (tempfile::tempdir().unwrap(), Key::new("/net"));
    let anchor = root.save_certificate(&folder.path().join("root.cert"));
    let router = Router::start(&format!("[[verify]]\nprefix = '/net/user/file'\ntrust = {anchor:?}"));
    let server = Server::start(&router, 0, changed(packets(&root.issue("/net/user")), 3));
    assert_ne!(run(&mut router.namefwd(&["get", OBJECT])).success(), content());
    wait_until("all is judged", || {
        cache_count(&router, "entries") == SEGMENTS - 1
            && router.json(&["status"])["limit_events"]["verifications_failed"] != 0
    });
    drop(server);
    wait_until("the route is gone", || !run(&mut router.namefwd(&["route"])).stdout.contains("/net"));
    let mut app: App = router.app();
    let is_cached = |number| app.express(&interest(&format!("{OBJECT}/seg={number}"))).nack().is_none();
    assert_eq!([0, 2, 3, 5].map(is_cached), [true, true, false, true]);
}
