//! A laptop and its hub, in two namespaces: discovery, prefix propagation and autoreg.

use std::path::Path;
use std::process::Command;
use std::time::Duration;

use namefwd::wire::control::{ControlParameters, RibEntry};

use crate::namespaces;
use crate::support::{App, Namespace, Nfd, Process, Router, data, interest, name, namefwd, run, wait_until};

const MULTICAST: &str =
    "[listen]\nunix = '{unix}'\nudp = '0.0.0.0:6363'\ntcp = '0.0.0.0:6363'\nmulticast = '224.0.23.170'\n";

/// Any key may register, if its chain leads to the anchor and each name lies under its issuer's.
const RULES: &str = r"
    rule { id commands
      for interest
      checker { type customized
        sig-type ecdsa-sha256
        key-locator { type name
          regex ^<>*<KEY><>+$ } } }
    rule { id certificates
      for data
      checker { type hierarchical
        sig-type ecdsa-sha256 } }
    trust-anchor { type file
      file-name ANCHOR }
";

fn rules(anchor: &Path) -> String {
    RULES.replace("ANCHOR", anchor.to_str().unwrap())
}

fn hub_conf(anchor: &Path) -> String {
    let security = format!("localhop_security {{ {} }}", rules(anchor));
    Nfd::CONFIG.replace("readvertise_nlsr yes", &security).replace("mcast no", "mcast yes")
}

/// The hub is 10.0.1.1 and the laptop 10.0.1.2.
fn hub_and_laptop(peers: &[&str]) -> Option<[Namespace; 2]> {
    let hosts = namespaces(peers)?;
    hosts[0].link(&hosts[1], 1);
    Some(hosts)
}

/// The origin and cost of each route for exactly this prefix.
fn routes(mut admin: App, prefix: &str) -> Vec<(u16, u64)> {
    let entries = admin.dataset::<RibEntry>("rib/list").into_iter().filter(|entry| entry.prefix == name(prefix));
    entries.flat_map(|entry| entry.routes).map(|route| (route.origin, route.cost)).collect()
}

#[track_caller]
fn wait_for_routes(admin: impl Fn() -> App, prefix: &str, expected: &[(u16, u64)]) {
    wait_until(&format!("{prefix} has the routes {expected:?}"), || routes(admin(), prefix) == expected);
}

#[track_caller]
fn assert_reachable(consumer: &mut App, producer: &mut App, uri: &str) {
    // NFD's FIB follows its RIB a moment later.
    wait_until("the Interest reaches the producer", || {
        consumer.send(&interest(uri));
        let mut requests = std::iter::from_fn(|| producer.try_receive(Duration::from_millis(500)));
        requests.any(|request| request.interest().name() == name(uri).as_name())
    });
    producer.send(&data(uri, b"hello"));
    while consumer.receive().nack().is_some() {}
}

/// Puts a root, a site and a user in the laptop's keychain, and leaves only the user's private key there.
fn make_chain_with_ndnsec(shell: &mut Command) {
    let script = "export REAL=$HOME HOME=$HOME/authority; mkdir -p $HOME
        ndnsec key-gen /net > root.cert
        ndnsec key-gen /net/site > site.request
        ndnsec cert-gen -s /net site.request | ndnsec cert-install -
        ndnsec cert-dump -i /net/site > site.cert
        HOME=$REAL ndnsec key-gen /net/site/alice > alice.request
        ndnsec cert-gen -s /net/site alice.request | HOME=$REAL ndnsec cert-install -";
    run(shell.args(["-ec", script])).success();
}

#[test]
fn a_laptop_with_nfds_stock_config_and_a_key_is_reachable_through_either_hub() {
    let Some([hub_host, laptop_host]) = hub_and_laptop(&["nfd", "nfdc", "ndnsec"]) else { return };
    let stock = std::fs::read_to_string(Nfd::sample()).unwrap().replace("path /run/nfd/nfd.sock", "path {unix}");
    assert!(stock.contains("{unix}"));
    let mut laptop = Router::start_from_nfd_conf(Some(&laptop_host), &stock);
    make_chain_with_ndnsec(&mut laptop.client("sh"));
    let config = hub_conf(&laptop.folder().join("root.cert"));
    let site = std::fs::read_to_string(laptop.folder().join("site.cert")).unwrap();
    let site = base64::Engine::decode(&base64::prelude::BASE64_STANDARD, site.replace('\n', "")).unwrap();

    let mut through = |hub: &dyn Fn() -> App| {
        // The site's certificate is in the hub's cache, and the user's only on the laptop. NFD would seldom fetch the
        // former from elsewhere: it asks the laptop first, and suppresses its second Interest until the Nack ends both.
        let (mut authority, mut reader) = (hub(), hub());
        authority.register("/net/site/KEY");
        let site_name = namefwd::wire::Data::parse(&site).unwrap().name().to_string();
        wait_until("the Interest reaches the authority", || {
            reader.send(&interest(&site_name));
            authority.try_receive(Duration::from_millis(500)).is_some()
        });
        authority.send(&site);
        while reader.receive().nack().is_some() {}
        let face = laptop.route("/localhop/nfd", "udp4://10.0.1.1:6363");
        let mut producer = laptop.app();
        producer.register("/net/site/alice/blog");
        producer.register("/net/site/bob/blog");
        wait_for_routes(hub, "/net/site/alice", &[(65, 15)]);
        assert_reachable(&mut hub(), &mut producer, "/net/site/alice/blog/1");
        assert_eq!(routes(hub(), "/net/site/bob"), []);
        drop(producer);
        wait_for_routes(hub, "/net/site/alice", &[]);
        laptop.app().must("faces/destroy", &ControlParameters::for_face(face));
        laptop.restart();
    };
    let nfd = Nfd::start(&hub_host, &config);
    through(&|| nfd.app());
    drop(nfd);
    let router = Router::start_from_nfd_conf(Some(&hub_host), &config);
    through(&|| router.app());
}

#[test]
fn a_laptop_finds_its_hub_registers_there_and_comes_back_after_the_hub_restarts() {
    let Some([hub_host, laptop_host]) = hub_and_laptop(&[]) else { return };
    let keys = tempfile::tempdir().unwrap();
    let key = |arguments: &str| run(namefwd(&["key"]).args(arguments.split(' ')).current_dir(&keys)).success();
    key("new /net -o root.key");
    key("new /net/site --issuer root.key -o site.key");
    key("new /net/site/alice --issuer site.key -o alice.key");
    key("new /net/mallory -o mallory.key");
    let anchor = keys.path().join("root.cert");
    std::fs::write(&anchor, key("cert root.key")).unwrap();

    let propagate =
        format!("[propagate]\ncost = 7\nkeys = ['{0}/alice.key', '{0}/mallory.key']", keys.path().display());
    let mut laptop = Router::start_in(&laptop_host, &format!("{MULTICAST}[hub]\ndiscover = true\n{propagate}"));
    let mut producer = laptop.app();
    producer.register("/net/site/alice/blog");
    producer.register("/net/mallory");
    std::fs::write(keys.path().join("hub.rules"), rules(&anchor)).unwrap();
    let authorize = format!("[authorize]\nlocalhop = '{}/hub.rules'", keys.path().display());
    let mut hub = Router::start_in(&hub_host, &format!("{MULTICAST}[hub]\nadvertise = 'tcp://10.0.1.1'\n{authorize}"));
    for round in 0..2 {
        wait_for_routes(|| hub.app(), "/net/site/alice", &[(65, 7)]);
        assert_eq!([routes(laptop.app(), "/"), routes(laptop.app(), "/localhop/nfd")], [[(66, 100)]; 2]);
        assert_reachable(&mut hub.app(), &mut producer, &format!("/net/site/alice/blog/{round}"));
        if round == 0 {
            laptop.process.wait_for("has not registered /net/mallory: status 403");
            hub.restart();
        }
    }
    assert_eq!(routes(hub.app(), "/net/mallory"), []);

    laptop.write_config(&format!("{MULTICAST}[hub]\ndiscover = true\n"));
    laptop.process.signal("HUP");
    wait_for_routes(|| hub.app(), "/net/site/alice", &[]);
    laptop.write_config(MULTICAST);
    laptop.process.signal("HUP");
    wait_for_routes(|| laptop.app(), "/", &[]);
}

#[test]
fn an_answer_that_names_this_host_opens_no_face() {
    let Some([hub_host, laptop_host]) = hub_and_laptop(&[]) else { return };
    let hub = Router::start_in(&hub_host, MULTICAST);
    let mut impostor = hub.app();
    impostor.register("/localhop/ndn-autoconf/hub");
    let mut laptop = Router::start_in(&laptop_host, &format!("{MULTICAST}[hub]\ndiscover = true\n"));
    impostor.receive().interest();
    impostor.send(&data("/localhop/ndn-autoconf/hub/v=1", b"\x72\x0ftcp://127.0.0.1"));
    laptop.process.wait_for("is not a UDP or TCP address of another host");
    assert_eq!(routes(laptop.app(), "/"), []);
}

#[test]
fn discovery_works_with_nfds_programs_on_either_side() {
    let Some([hub_host, laptop_host]) = hub_and_laptop(&["nfd", "nfdc", "ndn-autoconfig", "ndn-autoconfig-server"])
    else {
        return;
    };
    let config = Nfd::CONFIG.replace("mcast no", "mcast yes");
    {
        let hub = Nfd::start(&hub_host, &config);
        let _server = Process::spawn(hub.client("ndn-autoconfig-server").arg("udp://10.0.1.1"));
        let laptop = Router::start_in(&laptop_host, &format!("{MULTICAST}[hub]\ndiscover = true\n"));
        wait_for_routes(|| laptop.app(), "/localhop/nfd", &[(66, 100)]);
    }
    let _hub = Router::start_in(&hub_host, &format!("{MULTICAST}[hub]\nadvertise = 'udp://10.0.1.1'\n"));
    let laptop = Nfd::start(&laptop_host, &config);
    // Its later stages would use DNS and HTTP, which lead nowhere from the namespace.
    let found = run(&mut laptop.client("ndn-autoconfig"));
    assert!(found.stderr.contains("Connected to HUB udp4://10.0.1.1:6363"), "{found:?}");
}

#[test]
fn autoreg_gives_routes_to_the_faces_that_its_rules_cover() {
    let rules = "[[autoreg]]\nprefix = '/guests'\n[[autoreg]]\nprefix = '/all'\ncost = 9\nall_faces = true\n\
                 [[autoreg]]\nprefix = '/others'\ndeny = '127.0.0.0/8'\n";
    let router = Router::start(rules);
    let (mut guest, mut local, silent) = (App::udp(router.port), App::tcp(router.port), App::udp(router.port));
    guest.express(&interest("/hello"));
    router.route("/static", &silent.udp_uri());
    wait_for_routes(|| router.app(), "/all", &[(64, 9); 2]);
    assert_eq!((routes(router.app(), "/guests"), routes(router.app(), "/others")), (vec![(64, 255)], vec![]));
    assert_reachable(&mut local, &mut guest, "/guests/a");

    router.write_config("[[autoreg]]\nprefix = '/guests'\ncost = 1\n");
    router.process.signal("HUP");
    wait_for_routes(|| router.app(), "/guests", &[(64, 1)]);
    assert_eq!(routes(router.app(), "/all"), []);
}

#[test]
fn a_remote_put_registers_as_a_client_and_a_local_one_as_an_application() {
    let router = Router::start("[authorize]\nlocalhop = 'anyone'\n");
    let _local = router.put("/near", b"x");
    std::fs::write(router.folder().join("file"), "x").unwrap();
    let mut remote = Process::spawn(router.namefwd(&["put", "/far", "file"]).env("NDN_CLIENT_TRANSPORT", router.udp()));
    remote.wait_for("serving");
    assert_eq!((routes(router.app(), "/near"), routes(router.app(), "/far")), (vec![(0, 0)], vec![(65, 0)]));
}
