//! Starting and stopping.

use std::fs;
use std::net::{TcpListener, UdpSocket};
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};

use serde_json::Value;

use crate::host::{Host, NOBODY, ROOT, start};
use crate::support::{App, PATIENCE, Process, Router, interest, namefwd, run, wait_until};
use crate::traffic::{connect, exchange, neighbour};

fn run_config(text: &str) -> (tempfile::TempDir, std::process::Command) {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("c.toml"), text).unwrap();
    let mut command = namefwd(&["run", "--config", "c.toml"]);
    command.current_dir(&folder);
    (folder, command)
}

#[test]
fn with_no_file_it_listens_on_the_ndn_socket_and_loopback_only() {
    let Some(host) = Host::new() else { return };
    let _router = start(&mut host.namefwd(ROOT, &["run"]));
    App::unix(&host.path("/run/nfd/nfd.sock")).register("/a");
    let sockets = run(host.command(ROOT, "ss").args(["-Hlntu"])).success();
    let addresses: Vec<_> = sockets.lines().map(|line| line.split_whitespace().nth(4).unwrap()).collect();
    assert!(addresses.iter().all(|address| ["127.0.0.1:6363", "[::1]:6363"].contains(address)), "{sockets}");
    assert!(sockets.contains("udp") && sockets.contains("tcp"));
    assert!(run(&mut host.namefwd(NOBODY, &["status"])).success().contains("65536 packets"));
}

#[test]
fn a_user_who_is_not_root_gets_a_private_socket_that_our_commands_find() {
    let Some(host) = Host::new() else { return };
    let runtime = host.folder().join("runtime");
    run(host.command(NOBODY, "mkdir").arg(&runtime)).success();
    // The second folder is root's, as it is after `su`.
    for (variable, folder) in
        [(&*runtime, runtime.join("namefwd")), (host.folder(), host.folder().join("namefwd-65534"))]
    {
        let router = start(host.namefwd(NOBODY, &["run"]).env("XDG_RUNTIME_DIR", variable));
        assert_eq!(router.stdout(), format!("export NDN_CLIENT_TRANSPORT=unix://{}/nfd.sock\n", folder.display()));
        assert_eq!(fs::metadata(folder).unwrap().mode() & 0o777, 0o700);
        run(host.namefwd(NOBODY, &["status"]).env("XDG_RUNTIME_DIR", variable)).success();
    }
}

#[test]
fn a_fallback_folder_that_is_someone_elses_is_refused() {
    let Some(host) = Host::new() else { return };
    run(host.command(ROOT, "mkdir").args(["-m", "777"]).arg(host.folder().join("namefwd-65534"))).success();
    assert!(run(&mut host.namefwd(NOBODY, &["run"])).failure(1).contains("is not yours alone"));
}

#[test]
fn root_is_dropped_once_the_sockets_are_open() {
    let Some(host) = Host::new() else { return };
    let text = "listen = { unix = '/run/nfd/nfd.sock', tcp = '127.0.0.1:80' }\nforwarding.workers = 2\nprocess.user = 'nobody'";
    let config = host.write("c.toml", text);
    let router = start(&mut host.namefwd(ROOT, &["run", "-c", &config]));
    let threads: Vec<_> = fs::read_dir(format!("/proc/{}/task", router.id())).unwrap().collect();
    assert!(threads.len() >= 3);
    for status in threads.into_iter().map(|thread| fs::read_to_string(thread.unwrap().path().join("status")).unwrap()) {
        for line in
            ["Uid:\t65534\t65534\t65534\t65534", "Gid:\t65534\t65534\t65534\t65534", "CapPrm:\t0000000000000000"]
        {
            assert!(status.contains(line), "{status}");
        }
    }
    run(&mut host.namefwd(NOBODY, &["status", "--transport", "tcp://127.0.0.1:80"])).success();

    let config = host.write("d.toml", "process.user = 'no-such-user'");
    assert!(run(&mut host.namefwd(ROOT, &["run", "-c", &config])).failure(1).contains("there is no user"));
    let config = host.write("e.toml", "process.user = 'root'");
    assert!(run(&mut host.namefwd(NOBODY, &["run", "-c", &config])).failure(1).contains("start as root"));

    let config = host.write("f.toml", "listen.tcp = '127.0.0.1:7000'\nprocess = { user = 'nobody', group = 'root' }");
    let mut router = start(&mut host.namefwd(NOBODY, &["run", "-c", &config]));
    router.signal("TERM");
    assert!(router.finish().stderr.contains("only root could change it to 0"));
}

#[test]
fn sigint_and_sigterm_end_it_cleanly() {
    for signal in ["INT", "TERM"] {
        let mut router = Router::start("");
        let _connected = router.app();
        router.process.signal(signal);
        router.process.finish().success();
        let left: Vec<_> = fs::read_dir(router.folder()).unwrap().map(|file| file.unwrap().file_name()).collect();
        assert_eq!(left, ["router.toml"]);
    }
}

#[test]
fn a_busy_port_or_socket_gets_one_line_of_advice() {
    let (udp, tcp) = (UdpSocket::bind("127.0.0.1:0").unwrap(), TcpListener::bind("127.0.0.1:0").unwrap());
    let (udp_address, tcp_address) = (udp.local_addr().unwrap().to_string(), tcp.local_addr().unwrap().to_string());
    let other = Router::start("");
    let socket = other.socket().display().to_string();
    for (key, place) in [("udp", &udp_address), ("tcp", &tcp_address), ("http", &tcp_address), ("unix", &socket)] {
        let (_folder, mut command) = run_config(&format!("listen.{key} = '{place}'"));
        let message = run(command.args(["--log-level", "error"])).failure(1);
        assert!(
            message.lines().count() == 1 && message.contains(place) && message.contains("choose another"),
            "{message}"
        );
    }
    other.app().register("/unharmed");
}

#[test]
fn a_bad_config_exits_with_2_and_opens_nothing() {
    let (folder, mut command) = run_config("[listen]\nunix = 'nfd.sock'\n[cache]\nreplacement = 'newest'");
    let message = run(&mut command).failure(2);
    assert!(message.starts_with("error: c.toml:4: cache.replacement: ") && message.contains("lru"), "{message}");
    assert!(!folder.path().join("nfd.sock").exists());
}

#[test]
fn faces_routes_and_strategies_of_the_config_carry_traffic() {
    let ((near, near_face), (far, far_face)) = (neighbour("near"), neighbour("far"));
    let router = Router::start(&format!(
        "route = [{{ prefix = '/', face = 'far', cost = 9 }}, {{ prefix = '/', face = 'near', cost = 1 }}]
         strategy = {{ prefix = '/all', use = 'multicast' }}\n{near_face}{far_face}"
    ));
    let (mut consumer, mut near, mut far) = (router.app(), connect(near, router.port), connect(far, router.port));
    exchange(&mut consumer, &mut near, "/one");
    exchange(&mut consumer, &mut far, "/all/1");
    assert_eq!(near.receive().interest().name().to_string(), "/all/1");
}

#[test]
fn ethernet_stays_on_the_interfaces_that_are_named() {
    let Some(host) = Host::with_a_link() else { return };
    let config = host.write("c.toml", "listen = { unix = '/run/nfd/nfd.sock', ethernet = 'left' }");
    let _router = start(&mut host.namefwd(ROOT, &["run", "-c", &config]));
    let faces = run(&mut host.namefwd(ROOT, &["face", "list", "--json"])).success();
    assert!(faces.contains("dev://left") && !faces.contains("dev://right"), "{faces}");
}

#[test]
fn a_face_waits_for_its_host_name() {
    let Some(host) = Host::new() else { return };
    let hosts = host.write("hosts", "");
    run(host.command(ROOT, "mount").args(["--bind", &hosts, "/etc/hosts"])).success();
    let text = "listen.unix = '/run/nfd/nfd.sock'\nface = { name = 'a', uri = 'udp://late:7' }\nroute = { prefix = '/x', face = 'a' }";
    let router = start(&mut host.namefwd(ROOT, &["run", "-c", &host.write("c.toml", text)]));
    assert!(router.stderr().contains("will keep trying"));
    host.write("hosts", "127.0.0.9 late\n");
    wait_until("the route is there", || run(&mut host.namefwd(ROOT, &["route", "list"])).success().contains("/x"));
    assert!(run(&mut host.namefwd(ROOT, &["face", "list"])).success().contains("udp4://127.0.0.9:7"));
}

#[test]
fn a_face_follows_its_host_name_to_a_new_address() {
    let Some(host) = Host::new() else { return };
    let hosts = host.write("hosts", "127.0.0.9 moves\n127.0.0.9 stays\n127.0.0.8 grows\n127.0.0.7 vanishes\n");
    run(host.command(ROOT, "mount").args(["--bind", &hosts, "/etc/hosts"])).success();
    let sections = ["moves", "stays", "grows", "vanishes"].map(|name| {
        let route = |prefix| format!("[[route]]\nprefix = '/{prefix}'\nface = '{name}'\n");
        format!("[[face]]\nname = '{name}'\nuri = 'udp://{name}:7'\n{}{}", route(name), route("all"))
    });
    let config = host.write("c.toml", &format!("listen.unix = '/run/nfd/nfd.sock'\n{}", sections.concat()));
    let _router = start(host.namefwd(ROOT, &["run", "-c", &config]).env("RESOLV_MULTI", "on"));
    let status =
        || -> Value { serde_json::from_str(&run(&mut host.namefwd(ROOT, &["status", "--json"])).success()).unwrap() };
    // The last number of each next hop's address.
    let hops = |prefix: &str| {
        let status = status();
        let find = |list: &str, key: &str, value: &Value| {
            status[list].as_array().unwrap().iter().find(|item| item[key] == *value).unwrap()
        };
        let hops = find("route_list", "prefix", &prefix.into())["next_hops"].as_array().unwrap().iter();
        let remotes = hops.map(|hop| find("face_list", "id", &hop["face"])["remote"].as_str().unwrap());
        let mut ends: Vec<_> = remotes.map(|uri| uri.replace("udp4://127.0.0.", "").replace(":7", "")).collect();
        ends.sort();
        ends.join(" ")
    };
    assert_eq!(["/moves", "/all"].map(hops), ["9", "7 8 9"]);

    host.write("hosts", "127.0.0.5 moves\n127.0.0.9 stays\n127.0.0.1 grows\n127.0.0.8 grows\n");
    wait_until("the route has moved", || hops("/moves") == "5");
    assert_eq!(["/stays", "/grows", "/vanishes", "/all"].map(hops), ["9", "8", "7", "5 7 8 9"]);

    host.write("hosts", "127.0.0.5 moves\n127.0.0.5 stays\n");
    wait_until("the face that nothing leads to is closed", || !status().to_string().contains("127.0.0.9:7"));
    assert_eq!(["/stays", "/all"].map(hops), ["5", "5 7 8"]);
}

#[test]
fn systemd_hears_of_readiness_reloads_and_the_stop() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("notify").to_str().unwrap().to_owned();
    hears_each_state(&UnixDatagram::bind(&path).unwrap(), &path);
    let in_no_folder = <SocketAddr as std::os::linux::net::SocketAddrExt>::from_abstract_name(&path).unwrap();
    hears_each_state(&UnixDatagram::bind_addr(&in_no_folder).unwrap(), &format!("@{path}"));
}

fn hears_each_state(systemd: &UnixDatagram, address: &str) {
    let (folder, mut command) = run_config("listen.unix = 'nfd.sock'");
    systemd.set_read_timeout(Some(PATIENCE)).unwrap();
    let hears = |start: &str| {
        let mut buffer = [0; 256];
        let length = systemd.recv(&mut buffer).unwrap();
        assert!(buffer[..length].starts_with(start.as_bytes()), "{}", String::from_utf8_lossy(&buffer[..length]));
    };
    let router = Process::spawn(command.env("NOTIFY_SOCKET", address));
    hears("READY=1");
    App::unix(&folder.path().join("nfd.sock")).register("/a");
    router.signal("HUP");
    hears("RELOADING=1\nMONOTONIC_USEC=");
    hears("READY=1");
    router.signal("TERM");
    hears("STOPPING=1");
}

#[test]
fn logs_are_json_when_asked_and_the_command_line_wins() {
    let (_folder, mut command) = run_config("listen.unix = 'nfd.sock'\nlog = { format = 'json', level = 'off' }");
    let mut router = Process::spawn(command.args(["--log-level", "info"]));
    router.wait_for("\"ready\"");
    router.signal("TERM");
    let log = router.finish().stderr;
    let lines: Vec<serde_json::Value> = log.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(lines.iter().all(|line| line["timestamp"].is_string() && line["level"].is_string()));
    assert_eq!(lines.last().unwrap()["message"], "stopped");
}

#[test]
fn reaching_a_limit_of_the_core_is_logged_with_a_total() {
    let mut router = Router::start("limits.pit_entries = 1");
    let (mut consumer, mut silent) = (router.app(), router.app());
    silent.register("/a");
    consumer.send(&(0..51).flat_map(|number| interest(&format!("/a/{number}"))).collect::<Vec<_>>());
    router.process.wait_for("the limit on pit_entries or pit_bytes was reached counter=\"pit_full\" total=50");
    assert!(router.process.stderr().matches("was reached").count() <= 3);
}

#[test]
fn closed_output_is_no_crash() {
    let closed = || std::io::pipe().unwrap().1;
    for (arguments, code) in [(&["completions", "bash"][..], 0), (&["--help"], 0), (&["check", "missing.toml"], 2)] {
        assert_eq!(namefwd(arguments).stdout(closed()).stderr(closed()).status().unwrap().code(), Some(code));
    }
    let full = fs::File::create("/dev/full").unwrap();
    assert_eq!(namefwd(&["completions", "bash"]).stdout(full).output().unwrap().status.code(), Some(1));
}
