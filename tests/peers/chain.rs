//! namefwd, NFD and namefwd in a line, with our tags and probes sent at a neighbour that knows neither.

use crate::namespaces;
use crate::support::{Nfd, Router, noise, run};

const CONFIG: &str = r#"
[listen]
unix = "{unix}"
udp = ["0.0.0.0:6363"]
tcp = ["0.0.0.0:6363"]
[cache]
admission = "probcache"
[forwarding]
strategy = "nrr"
"#;

fn a_file_crosses_over(scheme: &str) {
    let Some([near, middle, far]) = namespaces(&["nfd", "nfdc"]) else { return };
    near.link(&middle, 1);
    middle.link(&far, 2);
    let (first, nfd, last) =
        (Router::start_in(&near, CONFIG), Nfd::start(&middle, Nfd::CONFIG), Router::start_in(&far, CONFIG));
    first.route("/file", &format!("{scheme}://10.0.1.2:6363"));
    nfd.nfdc(&format!("route add /file {scheme}://10.0.2.2:6363"));

    let content = noise(100_000_000);
    let _producer = last.put("/file", &content);
    assert!(first.get("/file") == content);
    for router in [&first, &last] {
        let cached = router.json(&["cache"])["entries"].as_u64().unwrap();
        assert!((100..5000).contains(&cached), "probcache kept {cached} of 12,500 packets");
    }
}

#[test]
fn a_100_megabyte_file_crosses_over_udp() {
    a_file_crosses_over("udp4");
}

#[test]
fn a_100_megabyte_file_crosses_over_tcp() {
    a_file_crosses_over("tcp4");
}

#[test]
fn traceroute_shows_nfd_as_unknown_and_goes_on_past_it() {
    let Some([near, middle, far]) = namespaces(&["nfd", "nfdc"]) else { return };
    near.link(&middle, 1);
    middle.link(&far, 2);
    let start = |namespace, name| Router::start_in(namespace, &format!("name = '{name}'\n{CONFIG}"));
    let (first, nfd, last) = (start(&near, "/near"), Nfd::start(&middle, Nfd::CONFIG), start(&far, "/far"));
    first.route("/", "udp4://10.0.1.2:6363");
    nfd.nfdc("route add /file udp4://10.0.2.2:6363");
    last.json(&["face", "create", "udp4://10.0.2.1:6363"]);
    let _producer = last.put("/file", b"content");

    let hops = &first.json(&["traceroute", "/file", "--timeout", "2s"])["hops"];
    assert_eq!([0, 1, 2].map(|hop| hops[hop]["router"].as_str()), [Some("/near"), None, Some("/far")]);
    assert_eq!(hops[2]["result"], "producer");
    let refusal = run(&mut first.namefwd(&["traceroute", "/other", "--timeout", "2s"])).stderr;
    assert!(refusal.contains("the path ends at hop 2, which refuses /other: Nack NoRoute"), "{refusal}");
}
