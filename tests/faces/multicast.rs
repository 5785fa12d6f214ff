//! UDP multicast faces, which come and go with their interfaces.

use crate::support::{Namespace, Nfd, Router, has_peers, wait_until};
use crate::{exchange, find_face, producer, two_hosts, wait_for_face};

const CONFIG: &str = "[listen]\nunix = \"{unix}\"\nmulticast = [\"224.0.23.170\", \"[ff02::1234]\"]\n";
const GROUPS: [&str; 2] = ["udp4://224.0.23.170:56363", "udp6://[ff02::1234%link1]:56363"];

#[test]
fn a_group_face_appears_with_its_interface_and_hears_only_that() {
    let (Some(left), Some(right), Some(third)) = (Namespace::new(), Namespace::new(), Namespace::new()) else { return };
    let [near, far] = [&left, &right].map(|host| Router::start_in(host, CONFIG));
    assert!(find_face(&near, "udp").is_none());
    left.link(&right, 1);
    for (number, group) in GROUPS.iter().enumerate() {
        near.route(&format!("/far/{number}"), &wait_for_face(&near, group, true));
    }
    right.link(&third, 2);
    wait_for_face(&far, "udp6://[ff02::1234%link2]", true);
    let (mut consumer, mut serving) = (near.app(), producer(far.app(), "/far"));
    (0..2).for_each(|number| exchange(&mut consumer, &mut serving, &format!("/far/{number}/x")));
    let faces = far.json(&["face", "list"]);
    let hearing: Vec<_> = faces
        .as_array()
        .unwrap()
        .iter()
        .filter(|it| it["link_type"] == "multi-access" && it["in_bytes"] != 0)
        .collect();
    let is_on_link1 =
        |face: &&serde_json::Value| face["remote"] == GROUPS[1] || face["local"].as_str().unwrap().contains("10.0.1.2");
    assert!(hearing.len() == 2 && hearing.iter().all(is_on_link1), "{faces:#}");

    right.sh("ip link set link1 down");
    wait_for_face(&near, GROUPS[0], false);
    right.sh("ip link set link1 up");
    exchange(&mut consumer, &mut serving, "/far/0/again");
    left.sh("ip link delete link1");
    wait_until("the faces are gone", || find_face(&near, "udp").is_none());
}

#[test]
fn nfd_is_heard_and_answered_on_both_groups() {
    let Some((left, right)) = has_peers(&["nfd", "nfdc"]).then(two_hosts).flatten() else { return };
    // NFD binds to the link-local address, which it cannot do while that is being checked for duplicates.
    wait_until("the addresses are settled", || !right.sh("ip address show link1").contains("tentative"));
    let nfd = Nfd::start(&right, &Nfd::CONFIG.replace("mcast no", "mcast yes"));
    let router = Router::start_in(&left, CONFIG);
    for (number, group) in GROUPS.iter().enumerate() {
        nfd.nfdc(&format!("route add /ours/{number} {group}"));
        exchange(&mut nfd.app(), &mut producer(router.app(), &format!("/ours/{number}")), &format!("/ours/{number}/x"));
        router.route(&format!("/theirs/{number}"), &wait_for_face(&router, group, true));
        exchange(
            &mut router.app(),
            &mut producer(nfd.app(), &format!("/theirs/{number}")),
            &format!("/theirs/{number}/x"),
        );
    }
}
