//! UDP over paths that are narrow, slow or lossy.

use std::time::Duration;

use crate::support::{Namespace, Nfd, Router, data, has_peers, has_tools, interest, noise, wait_until};
use crate::{exchange, find_face, link_events, producer, two_hosts};

const CONFIG: &str = "[listen]\nunix = \"{unix}\"\nudp = [\"0.0.0.0:6363\", \"[::]:6363\"]\n";

#[test]
fn an_ipv6_path_with_an_mtu_of_1420_carries_8000_bytes_and_the_face_stays() {
    let Some(((left, middle), right)) = two_hosts().zip(Namespace::new()) else { return };
    middle.link(&right, 2);
    // The producer's side learns of the narrow link only from the ICMP errors of the host in the middle.
    left.sh("ip link set link1 mtu 1420; ip route add default via fd00:1::2");
    middle.sh("ip link set link1 mtu 1420; echo 1 >/proc/sys/net/ipv6/conf/all/forwarding");
    right.sh("ip route add default via fd00:2::1");
    let [near, far] = [&left, &right].map(|host| Router::start_in(host, CONFIG));
    let create =
        |router: &Router, uri| router.json(&["face", "create", uri, "--persistency", "persistent"])["id"].clone();
    let faces = [create(&near, "udp6://[fd00:2::2]:6363"), create(&far, "udp6://[fd00:1::1]:6363")];
    near.route("/far", &faces[0].to_string());
    exchange(&mut near.app(), &mut producer(far.app(), "/far/first"), "/far/first/x");
    assert!(right.sh("ip route get fd00:1::1").contains("mtu 1420"));
    let content = noise(2_000_000);
    let _producer = far.put("/far/file", &content);
    assert!(near.get("/far/file") == content);
    assert_eq!([&near, &far].map(|router| find_face(router, "udp6").unwrap()["id"].clone()), faces);
    let refusals = link_events(&far, "offload_refusals");
    assert!((1..100).contains(&refusals), "GSO was refused {refusals} times");
}

/// The MTU that `namefwd face` shows for the face to `remote`.
fn mtu(router: &Router, remote: &str) -> u64 {
    let faces = router.json(&["face", "list"]);
    let face = faces.as_array().unwrap().iter().find(|face| face["remote"] == remote).unwrap();
    face["mtu"].as_u64().unwrap()
}

#[test]
fn an_automatic_mtu_finds_a_narrow_link_in_the_middle_and_the_peer_follows() {
    for (near_uri, far_uri, headers) in [
        ("udp4://10.0.1.1:6363", "udp4://10.0.2.2:6363", 28),
        ("udp6://[fd00:1::1]:6363", "udp6://[fd00:2::2]:6363", 48),
    ] {
        let Some(((left, middle), right)) = two_hosts().zip(Namespace::new()) else { return };
        middle.link(&right, 2);
        left.sh("ip link set link1 mtu 1400; ip route add default via 10.0.1.2; ip route add default via fd00:1::2");
        middle
            .sh("ip link set link1 mtu 1400; cd /proc/sys/net; echo 1 | tee ipv4/ip_forward ipv6/conf/all/forwarding");
        right.sh("ip route add default via 10.0.2.1; ip route add default via fd00:2::1");
        let near = Router::start_in(&left, CONFIG);
        let far = Router::start_in(&right, &format!("{CONFIG}[[face]]\nuri = '{near_uri}'\nmtu = 'auto'\n"));
        near.route("/far", far_uri);
        assert_eq!((mtu(&near, far_uri), mtu(&far, near_uri)), (8800, 1500 - headers));

        let (mut consumer, mut serving) = (near.app(), producer(far.app(), "/far"));
        let mut names = (0..).map(|number| format!("/far/{number}"));
        wait_until("the narrow link is found", || {
            exchange(&mut consumer, &mut serving, &names.next().unwrap());
            mtu(&far, near_uri) == 1400 - headers
        });
        far.route("/near", near_uri);
        exchange(&mut far.app(), &mut producer(near.app(), "/near"), "/near/1");
        assert_eq!(mtu(&near, far_uri), 1400 - headers);
        assert_eq!(link_events(&near, "offload_refusals"), 0);
        assert_eq!(near.json(&["status"])["drops"]["malformed"], 0, "a probe was not ignored");
    }
}

#[test]
fn a_client_that_opens_a_face_gets_whole_packets_even_with_an_automatic_mtu() {
    let Some((left, right)) = two_hosts() else { return };
    let far = Router::start_in(&right, "[listen]\nunix = '{unix}'\nudp = { address = '0.0.0.0', mtu = 'auto' }\n");
    let near = Router::start_in(&left, CONFIG);
    near.route("/far", "udp4://10.0.1.2:6363");
    exchange(&mut near.app(), &mut producer(far.app(), "/far"), "/far/1");
    assert_eq!(mtu(&far, "udp4://10.0.1.1:6363"), 8800);
    far.json(&["face", "create", "udp4://10.0.1.1:7000"]);
    assert_eq!(mtu(&far, "udp4://10.0.1.1:7000"), 1472);
}

#[test]
fn a_link_local_peer_is_reached_through_its_zone() {
    let Some((left, right)) = two_hosts() else { return };
    left.sh("ip address add fe80::1/64 dev link1 nodad");
    right.sh("ip address add fe80::2/64 dev link1 nodad");
    let [near, far] = [&left, &right].map(|host| Router::start_in(host, CONFIG));
    near.route("/far", "udp6://[fe80::2%link1]:6363");
    exchange(&mut near.app(), &mut producer(far.app(), "/far"), "/far/x");
    assert_eq!(find_face(&far, "udp6://[fe80:").unwrap()["local"], "udp6://[fe80::2%link1]:6363");
}

#[test]
fn a_queue_at_a_slow_link_gets_congestion_marks() {
    let Some((left, right)) = has_tools(&["tc"]).then(two_hosts).flatten() else { return };
    right.sh("tc qdisc add dev link1 root tbf rate 400kbit burst 16k limit 4m");
    let [near, far] = [&left, &right].map(|host| Router::start_in(host, CONFIG));
    near.route("/far", "udp4://10.0.1.2:6363");
    let (mut consumer, mut serving) = (near.app(), producer(far.app(), "/far"));
    let mut names = (0..).map(|number| format!("/far/{number}"));
    wait_until("a marked Data arrives", || {
        for name in names.by_ref().take(10) {
            consumer.send(&interest(&name));
            serving.receive();
            serving.send(&data(&name, &[0; 8000]));
        }
        std::iter::from_fn(|| consumer.try_receive(Duration::ZERO)).any(|it| it.frame().headers.congestion_mark == 1)
    });
}

#[test]
fn neighbours_that_are_switched_off_bring_no_marks_or_drops_to_a_healthy_face() {
    let Some((left, right)) = two_hosts() else { return };
    // The datagrams for the missing hosts wait for ARP throughout the test.
    left.sh("echo 100 >/proc/sys/net/ipv4/neigh/link1/mcast_solicit");
    let [near, far] = [&right, &left].map(|host| Router::start_in(host, CONFIG));
    let mut stray = far.app();
    for host in 7..10 {
        far.route(&format!("/dead/{host}"), &format!("udp4://10.0.1.{host}:6363"));
    }
    for number in 0..900 {
        stray.send(&interest(&format!("/dead/{}/{number}/{}", 7 + number % 3, "x".repeat(1000))));
    }
    near.route("/far", "udp4://10.0.1.1:6363");
    let (mut consumer, mut serving) = (near.app(), producer(far.app(), "/far"));
    exchange(&mut consumer, &mut serving, "/far/first");
    for number in 0..50 {
        let name = format!("/far/{number}");
        consumer.send(&interest(&name));
        while serving.receive().interest().name().to_string() != name {}
        serving.send(&data(&name, &[0; 8000]));
        assert_eq!(consumer.receive().frame().headers.congestion_mark, 0, "{name}");
        // Marking starts only once a queue has been long for 100 ms.
        std::thread::sleep(Duration::from_millis(10));
    }
    let queued = left.sh("ss -Huan 'sport = 6363' | awk '{ sum += $3 } END { print sum }'");
    assert!(queued.trim().parse::<u64>().unwrap() > 65_536, "the kernel held only {queued} bytes");
}

#[test]
fn fragments_and_acknowledgements_pass_between_us_and_nfd_on_a_lossy_link() {
    const COUNT: usize = 300;
    let Some((left, right)) = (has_peers(&["nfd", "nfdc"]) && has_tools(&["nft"])).then(two_hosts).flatten() else {
        return;
    };
    let nfd = Nfd::start(&right, Nfd::CONFIG);
    // Without offload, the filter sees each datagram by itself.
    let router =
        Router::start_in(&left, "[listen]\nunix = \"{unix}\"\nudp = [{ address = \"0.0.0.0\", offload = false }]\n");
    nfd.nfdc("face create udp4://10.0.1.1:6363 permanent reliability on mtu 1000");
    nfd.nfdc("route add /ours udp4://10.0.1.1:6363");
    router.json(&["face", "create", "udp4://10.0.1.2:6363", "--reliability", "on", "--mtu", "1000"]);
    router.route("/theirs", "udp4://10.0.1.2:6363");
    for host in [&left, &right] {
        host.sh("nft 'add table ip lossy; add chain ip lossy in { type filter hook input priority 0; }'
                 nft 'add rule ip lossy in udp dport 6363 numgen random mod 10 0 drop'");
    }
    for (mut consumer, serving, prefix) in [(router.app(), nfd.app(), "/theirs"), (nfd.app(), router.app(), "/ours")] {
        let (mut serving, mut answered, mut asked) = (producer(serving, prefix), 0, 0);
        wait_until("99% are answered", || {
            while asked < COUNT.min(answered + 20) {
                consumer.send(&interest(&format!("{prefix}/{asked}")));
                asked += 1;
            }
            while let Some(request) = serving.try_receive(Duration::from_millis(5)) {
                serving.send(&data(&request.interest().name().to_string(), &noise(1500)));
            }
            let answers = std::iter::from_fn(|| consumer.try_receive(Duration::from_millis(5)));
            answered += answers.filter(|answer| answer.data().content() == noise(1500)).count();
            answered * 100 >= COUNT * 99
        });
    }
    assert!(link_events(&router, "retransmissions") > 0);
}
