//! Three routers in a triangle under the real NLSR. The link from 0 to 2 is the cheap way, until it is cut.

use std::fs;

use namefwd::wire::control::FibEntry;

use crate::namespaces;
use crate::support::{Nfd, Process, Router, name, run, wait_until};

/// For each router: its neighbours, and their addresses.
const NEIGHBOURS: [[(usize, &str); 2]; 3] =
    [[(1, "10.0.1.2"), (2, "10.0.3.2")], [(0, "10.0.1.1"), (2, "10.0.2.2")], [(0, "10.0.3.1"), (1, "10.0.2.1")]];

/// Makes the router's faces, as an operator would, and starts its NLSR with the shortest timers that it takes.
fn start_nlsr(router: &Router, index: usize) -> Process {
    let mut neighbours = String::new();
    for (other, address) in NEIGHBOURS[index] {
        run(router.client("nfdc").args(["face", "create", &format!("udp4://{address}"), "permanent"])).success();
        neighbours +=
            &format!("neighbor {{\nname /net/site/%C1.Router/{other}\nface-uri udp4://{address}\nlink-cost 10\n}}\n");
    }
    let trust = "{\ntrust-anchor {\ntype any\n}\n}";
    let config = format!(
        "general {{\nnetwork /net\nsite /site\nrouter /%C1.Router/{index}\nstate-dir {}\n}}
         neighbors {{\nhello-retries 3\nhello-timeout 2\nhello-interval 30\nadj-lsa-build-interval 5\n{neighbours}}}
         hyperbolic {{\nstate off\nradius 1\nangle 1\n}}
         fib {{\nmax-faces-per-prefix 1\nrouting-calc-interval 1\n}}
         advertising {{\n/host/{index} 0\n}}
         security {{\nvalidator {trust}\nprefix-update-validator {trust}\n}}",
        router.folder().display(),
    );
    fs::write(router.folder().join("triangle.conf"), config).unwrap();
    Process::spawn(router.client("nlsr").args(["-f", "triangle.conf"]))
}

/// The address of the neighbour that `prefix` is routed to.
fn next_hop(router: &Router, prefix: &str) -> Option<String> {
    let entry = router.app().dataset::<FibEntry>("fib/list").into_iter().find(|entry| entry.prefix == name(prefix))?;
    let face = router.json(&["face", "show", &entry.next_hops[0].face_id.to_string()]);
    Some(face["remote"].as_str()?.strip_prefix("udp4://")?.strip_suffix(":6363")?.into())
}

#[test]
fn routers_converge_readvertise_a_client_and_route_around_a_cut_link() {
    let Some(hosts) = namespaces::<3>(&["nlsr", "nfdc"]) else { return };
    for (number, (from, to)) in (1..).zip([(0, 1), (1, 2), (0, 2)]) {
        hosts[from].link(&hosts[to], number);
    }
    let routers = hosts.each_ref().map(|host| Router::start_from_nfd_conf(Some(host), Nfd::CONFIG));
    let _daemons: Vec<_> = routers.iter().zip(0..).map(|(router, index)| start_nlsr(router, index)).collect();
    let _server = Process::spawn(&mut routers[2].namefwd(&["ping", "--serve", "/host/2"]));
    let pings_answered =
        || routers[0].json(&["ping", "/host/2", "-c", "3", "-i", "10ms", "--timeout", "30s"])["received"].clone();

    for (router, neighbours) in routers.iter().zip(NEIGHBOURS) {
        for (other, address) in neighbours {
            wait_until("the routes are direct", || {
                next_hop(router, &format!("/host/{other}")).as_deref() == Some(address)
            });
        }
    }
    assert_eq!(pings_answered(), 3);

    routers[2].json(&["route", "add", "/client", "255", "--origin", "client"]);
    wait_until("the client's prefix has spread", || next_hop(&routers[0], "/client").is_some());

    hosts[0].sh("ip link set link3 down");
    wait_until("router 0 goes round", || next_hop(&routers[0], "/host/2").as_deref() == Some("10.0.1.2"));
    assert_eq!(pings_answered(), 3);
}
