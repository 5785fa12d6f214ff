//! A hub that takes registrations from keys with a chain of certificates.

use std::time::Duration;

use namefwd::wire::control::{LOCALHOP_NFD, LOCALHOST_NFD, SignatureInfo, SignedCommand, Signer, command_name};
use namefwd::wire::{Component, DataBuilder, Packet};

use crate::support::keys::{Key, unix_ms};
use crate::support::{App, Process, Router, has_peers, interest_with, name, namefwd, run, wait_until};
use crate::{named, next_hops};

const RULES: &str = include_str!("../../config/rules/hub.conf");

/// A router that reads `rules` from the folder, where the test puts `root.cert` first.
fn hub(folder: &std::path::Path, rules: &str, more: &str) -> Router {
    std::fs::write(folder.join("rules.conf"), rules).unwrap();
    Router::start(&format!("{more}\n[authorize]\nlocalhop = {:?}", folder.join("rules.conf")))
}

fn hub_of(root: &Key) -> (Router, tempfile::TempDir) {
    let folder = tempfile::tempdir().unwrap();
    root.save_certificate(&folder.path().join("root.cert"));
    (hub(folder.path(), RULES, ""), folder)
}

fn registration(prefix: &str, key: &dyn Signer, unix_ms: u64) -> Vec<u8> {
    let name = command_name(LOCALHOP_NFD, "rib/register", &named(prefix));
    SignedCommand::encode(name.as_name(), &[], key, unix_ms, rand::random())
}

fn register(app: &mut App, key: &Key) -> u32 {
    app.command_with_chain(&registration("/a", key, unix_ms()), &key.chain).code
}

#[test]
fn keys_from_namefwd_key_register_remotely_and_a_refusal_names_its_certificate() {
    let folder = tempfile::tempdir().unwrap();
    let key = |line: &str| run(namefwd(&["key"]).args(line.split(' ')).current_dir(&folder));
    let save = |file: &str, line: &str| std::fs::write(folder.path().join(file), key(line).success()).unwrap();
    key("new /net -o root.key").success();
    save("root.cert", "cert root.key");
    key("new /net/site --issuer root.key -o site.key").success();
    key("new /net/site/user -o user.key").success();
    key("new /net/site/old --issuer site.key --not-before 2019-01-01 --valid-for 30d -o old.key").success();
    let before = std::fs::read(folder.path().join("user.key")).unwrap();
    assert!(key("new /net/site/user -o user.key").failure(2).contains("exists"));
    assert!(key("install user.key root.cert").failure(2).contains("neither for this key"));
    assert_eq!(std::fs::read(folder.path().join("user.key")).unwrap(), before);
    save("request", "cert user.key");
    save("issued", "issue request --issuer site.key --chain");
    key("install user.key issued").success();

    let mut router = hub(folder.path(), RULES, "");
    let put = |key: &str| {
        let mut command = router.namefwd(&["put", "/net/site/user/file", "-", "--transport", &router.udp(), "--key"]);
        Process::spawn(command.arg(folder.path().join(key)))
    };
    assert!(put("old.key").finish().failure(1).contains("expired at 2019-01-31"));
    let mut producer = put("user.key");
    producer.wait_for("serving");
    router.process.wait_for("certificate /net/site/old/KEY/");
    let log = router.process.stderr();
    let line = log.lines().find(|line| line.contains("certificate /net/site/old/KEY/")).unwrap();
    assert!(line.contains("rib/register of /net/site/") && line.contains("(udp4://127.0.0.1:"), "{line}");
    assert!(!producer.stderr().contains("warning"), "{}", producer.stderr());
    let mut get = router.namefwd(&["get", "/net/site/user/file", "--trust"]);
    run(get.arg(folder.path().join("root.cert"))).success();
}

#[test]
fn the_owner_of_a_key_hears_why_others_will_refuse_it() {
    let router = Router::start("");
    let command = |line: &str| router.namefwd(&line.split(' ').collect::<Vec<_>>());
    for line in [
        "/net -o root.key --not-before 2001-01-01 --valid-for 1d",
        "/net/site --issuer root.key -o site.key --not-before 2019-01-01 --valid-for 30d",
        "/net/site/user --issuer site.key -o user.key --valid-for 10d",
    ] {
        run(&mut command(&format!("key new {line}"))).success();
    }
    std::fs::write(router.folder().join("laptop.toml"), "[propagate]\nkeys = 'user.key'").unwrap();
    let mut texts = vec![run(&mut command("check laptop.toml")).stderr];
    for line in ["put /other - --key user.key", "serve /other . --key user.key"] {
        let mut producer = Process::spawn(&mut command(line));
        producer.wait_for("serving");
        assert!(producer.stderr().contains("/other is not under the key's /net/site/user"));
        texts.push(producer.stderr());
    }
    for text in texts {
        assert!(text.contains("expired at 2019-01-31") && text.contains("expires at"), "{text}");
        assert!(!text.contains("2001-01-02"), "{text}");
    }
}

#[test]
fn check_reads_a_file_of_rules() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("hub.rules"), format!("# Ours\n{RULES}")).unwrap();
    let check = || run(namefwd(&["check", "hub.rules"]).current_dir(&folder));
    assert!(check().failure(2).contains("root.cert"));
    Key::new("/net").save_certificate(&folder.path().join("root.cert"));
    assert!(check().success().contains("valid trust rules with 1 anchor"));
}

#[test]
fn a_key_and_a_certificate_are_read_as_ndnd_writes_them() {
    let (folder, key) = (tempfile::tempdir().unwrap(), Key::new("/net"));
    let block = |label: &str, bytes: &[u8]| {
        let digits = base64::Engine::encode(&base64::engine::general_purpose::STANDARD, bytes);
        format!("-----BEGIN {label}-----\nName: /a-----b\nSigType: ECDSA\n\n{digits}\n-----END {label}-----\n")
    };
    let secret = key.sign_data(DataBuilder::new(key.name.as_name(), &key.pkcs8).content_type(9));
    let text = block("NDN KEY", &secret) + &block("NDN CERT", &key.chain[0]);
    for line_end in ["\n", "\r\n", "\r"] {
        std::fs::write(folder.path().join("both"), text.replace('\n', line_end)).unwrap();
        run(namefwd(&["key", "issue", "both", "--issuer", "both"]).current_dir(&folder)).success();
    }
}

#[test]
fn ndnsec_and_namefwd_key_read_each_others_files() {
    if !has_peers(&["ndnsec"]) {
        return;
    }
    let router = Router::start("");
    let sh = |script: &str| {
        let script = format!("namefwd() {{ '{}' \"$@\"; }}\n{script}", crate::support::NAMEFWD);
        run(router.client("sh").args(["-ec", &script])).success()
    };
    sh("ndnsec key-gen /net > root.cert
        ndnsec key-gen -t r /net/site > request
        ndnsec cert-gen -s /net request > issued
        ndnsec cert-install issued
        namefwd key new /net/site/ours -o ours.key
        namefwd key cert ours.key | ndnsec cert-gen -s /net/site - > ours.cert
        namefwd key install ours.key ours.cert ndnsec:/net/site
        ndnsec key-gen /net/site/theirs > request
        namefwd key issue request --issuer ndnsec:/net/site > issued
        ndnsec cert-install issued
        echo secret > passphrase
        ndnsec export -P secret -o bag -i /net/site
        namefwd key import bag -o site.key --passphrase-file passphrase
        namefwd key new /net/site/moved --issuer site.key -o moved.key
        namefwd key export moved.key --passphrase-file passphrase | HOME=$PWD/other ndnsec import -P secret -
        HOME=$PWD/other ndnsec sign-req /net/site/moved");
    // ndnsec rounds the start of a certificate's validity up to the next second.
    std::thread::sleep(std::time::Duration::from_secs(1));
    let rsa = "checker {\ntype hierarchical\nsig-type rsa-sha256\n}\nchecker {\n    type hierarchical";
    let hub = hub(router.folder(), &RULES.replace("checker {\n    type hierarchical", rsa), "");
    for key in ["ours.key", "ndnsec", "ndnsec:/net/site/theirs"] {
        let mut producer =
            Process::spawn(&mut router.namefwd(&["put", "/a", "-", "--transport", &hub.udp(), "--key", key]));
        producer.wait_for("serving");
    }
}

#[test]
fn commands_that_wait_for_one_chain_keep_their_order() {
    let root = Key::new("/net");
    let ((router, _folder), user) = (hub_of(&root), root.issue("/net/site").issue("/net/site/user"));
    let (mut app, start) = (router.app(), unix_ms());
    let mut commands: Vec<_> =
        (0..100).map(|number| registration(&format!("/{number}"), &user, start + number)).collect();
    let last = commands.pop().unwrap();
    app.send(&commands.concat());
    assert_eq!(app.command_with_chain(&last, &user.chain).code, 200);
    assert_eq!(router.json(&["status"])["unauthorized_commands"], 0);
    assert_eq!(next_hops(&mut app, "/0").len(), 1);
}

#[test]
fn a_false_certificate_from_a_stranger_does_not_lock_out_its_owner() {
    let root = Key::new("/net");
    let ((router, _folder), user) = (hub_of(&root), root.issue("/net/user"));
    let mut forger = Key::new("/net/user");
    forger.name = user.name.clone();
    forger.locator = user.name.clone();
    let forger = Key::new("/net").certify(&forger, Key::YEARS);
    assert_eq!(register(&mut App::udp(router.port), &forger), 403);
    assert_eq!(register(&mut App::udp(router.port), &user), 200);
}

/// Names a key that nobody has, and does not trouble to sign.
struct UnknownKey(namefwd::wire::NameBuf);

impl Signer for UnknownKey {
    fn info(&self) -> SignatureInfo<'_> {
        SignatureInfo { kind: 3, key: Some(self.0.as_name()) }
    }

    fn sign(&self, _: &[u8]) -> Vec<u8> {
        vec![0; 4000]
    }
}

/// `FLOOD_COMMANDS` makes it longer.
#[test]
fn a_flood_of_unknown_keys_leaves_a_valid_user_served_in_bounded_memory() {
    let commands = std::env::var("FLOOD_COMMANDS").map_or(3000, |count| count.parse().unwrap());
    let root = Key::new("/net");
    let (router, _folder) = hub_of(&root);
    let (mut flooder, mut user) = (router.app(), App::udp(router.port));
    let before = router.process.memory();
    for number in 1..=commands {
        let key = UnknownKey(name("/net/KEY").with_number(Component::SEQUENCE, number));
        flooder.send(&registration("/flood", &key, unix_ms()));
        if number % 100 == 0 {
            while flooder.try_receive(Duration::ZERO).is_some() {}
        }
        if number % 1000 == 0 {
            assert_eq!(register(&mut user, &root.issue("/net/site").issue("/net/site/user")), 200);
        }
    }
    wait_until("the queue has been full", || router.json(&["status"])["limit_events"]["validations_refused"] != 0);
    let growth = router.process.peak_memory() - before;
    println!("{commands} commands: memory grew by {} MiB", growth >> 20);
    assert!(growth < 400 << 20);
    assert_eq!(next_hops(&mut router.app(), "/flood"), []);
}

#[test]
fn an_anchor_comes_and_goes_with_its_file() {
    let (folder, root) = (tempfile::tempdir().unwrap(), Key::new("/net"));
    std::fs::create_dir(folder.path().join("anchors")).unwrap();
    let rules = RULES.replace("type file\n  file-name root.cert", "type dir\ndir anchors\nrefresh 1s");
    let (router, user) = (hub(folder.path(), &rules, ""), root.issue("/net/user"));
    let mut app = router.app();
    assert_eq!(register(&mut app, &user), 403);
    let file = root.save_certificate(&folder.path().join("anchors/root"));
    wait_until("the anchor is read", || register(&mut app, &user) == 200);
    std::fs::remove_file(file).unwrap();
    let mut refusal = || app.command_with_chain(&registration("/a", &user, unix_ms()), &user.chain).text;
    wait_until("the anchor is gone", || refusal().contains("is not a trust anchor"));
}

#[test]
fn an_expired_certificate_that_the_config_names_still_works_and_draws_warnings() {
    let (folder, key) = (tempfile::tempdir().unwrap(), Key::new("/operator"));
    let key = key.certify(&key, (2019, 2020));
    let file = key.save_certificate(&folder.path().join("old.cert"));
    let router = Router::start(&format!("[authorize]\nrib = {file:?}\nlocalhop = 'anyone'"));
    let command = |key: &Key| {
        let name = command_name(LOCALHOST_NFD, "rib/register", &named("/a"));
        router.app().command_with_chain(&SignedCommand::encode(name.as_name(), &[], key, unix_ms(), 1), &key.chain).code
    };
    assert_eq!([command(&key), command(&key.issue("/operator/deputy"))], [200, 403]);
    let check = run(&mut router.namefwd(&["check", "router.toml"])).stderr;
    let status = run(&mut router.namefwd(&["status"])).success();
    for text in [&check, &status, &router.process.stderr()] {
        assert!(text.contains("expired at 2020-01-01"), "{text}");
    }
    assert!(check.contains("`localhop` accepts anyone"), "{check}");
}

#[test]
fn an_announcement_is_followed_to_its_anchor() {
    let (folder, root) = (tempfile::tempdir().unwrap(), Key::new("/net"));
    root.save_certificate(&folder.path().join("root.cert"));
    std::fs::write(folder.path().join("rules.conf"), RULES).unwrap();
    let router = Router::start(&format!("[authorize]\nannouncements = {:?}", folder.path().join("rules.conf")));
    let (mut app, user) = (router.app(), root.issue("/net/user"));
    for (prefix, code) in [("/net/user/a", 200), ("/net/other", 403)] {
        let announced = name(&format!("{prefix}/32=PA/v=1/seg=0"));
        let data = user.sign_data(DataBuilder::new(announced.as_name(), &[109, 4, 0, 9, 0, 0]).content_type(5));
        let verb = name("/localhost/nfd/rib/announce");
        let command = SignedCommand::encode(verb.as_name(), &data, &user, unix_ms(), rand::random());
        assert_eq!(app.command_with_chain(&command, &user.chain).code, code);
        assert_eq!(next_hops(&mut app, prefix).len(), usize::from(code == 200));
    }
}

#[test]
fn management_signs_with_its_key() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("router.key");
    run(namefwd(&["key", "new", "/localhost/nfd", "-o"]).arg(&file)).success();
    let router = Router::start(&format!("[management]\nkey = {file:?}"));
    let list = router.app().express(&interest_with("/localhost/nfd/fib/list", |interest| interest.can_be_prefix(true)));
    run(router.namefwd(&["get", &list.data().name().to_string(), "-o", "list", "--trust"]).arg(&file)).success();
    let reply = router.app().express(&App::signed_command(LOCALHOST_NFD, "rib/register", &named("/a")));
    let Packet::Data(data) = reply.frame().packet else { panic!("{reply:?}") };
    let signer = SignatureInfo::parse(data.signature_info()).unwrap().key.unwrap();
    assert!(reply.response().code == 200 && signer.starts_with(name("/localhost/nfd/KEY").as_name()));
}
