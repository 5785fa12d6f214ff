//! Targets for what users write.

use std::path::Path;

use crate::daemon::config::{Config, Source};
use crate::face::FaceUri;
use crate::lab::topology;
use crate::lab::workload::Trace;
use crate::policy::{AdmissionSpec, ReplacementSpec};
use crate::strategy::StrategySpec;
use crate::wire::NameBuf;

fn seeds(texts: &[&str]) -> Vec<Vec<u8>> {
    texts.iter().map(|text| text.as_bytes().to_vec()).collect()
}

/// Every file passes through the decoder first, so that is fuzzed too.
fn decoded(input: &[u8]) -> String {
    crate::text::decode("f", input.to_vec()).unwrap_or_default()
}

pub fn uris() -> Vec<Vec<u8>> {
    let digest = format!("/a/sha256digest={}", "0f".repeat(32));
    seeds(&["ndn://host/a%20b/..../32=c/seg=3/v=9", &digest, "udp6://[fe80::1%1]:6363", "ether://[08:00:27:01:02:03]"])
}

pub fn uri(input: &[u8]) {
    let text = String::from_utf8_lossy(input);
    if let Ok(name) = text.parse::<NameBuf>() {
        assert_eq!(name.to_string().parse::<NameBuf>().ok(), Some(name));
    }
    if let Ok(uri) = text.parse::<FaceUri>() {
        assert_eq!(FaceUri::parse_canonical(&uri.to_string()), Ok(uri));
    }
}

pub fn policies() -> Vec<Vec<u8>> {
    let by_name = "/localhost/nfd/strategy/asf/v=5/max-timeouts~4";
    seeds(&["coa(kappa=2, bits=4) * fix(p=0.5)", "worth(cost=price) * wave(base=3)", "bias", "nrr(radius=3)", by_name])
}

pub fn policy(input: &[u8]) {
    let text = String::from_utf8_lossy(input);
    if let Ok(spec) = text.parse::<AdmissionSpec>() {
        assert_eq!(spec.to_string().parse(), Ok(spec));
    }
    if let Ok(spec) = text.parse::<ReplacementSpec>() {
        assert_eq!(spec.to_string().parse(), Ok(spec));
    }
    let by_name = text.parse::<NameBuf>().ok().and_then(|name| StrategySpec::from_nfd_name(name.as_name()).ok());
    if let Some(spec) = text.parse::<StrategySpec>().ok().or(by_name) {
        let again = StrategySpec::from_nfd_name(spec.nfd_name().as_name()).expect("its own name is valid");
        assert_eq!(again.nfd_name(), spec.nfd_name());
    }
}

pub fn nfd_confs() -> Vec<Vec<u8>> {
    seeds(&[
        "log\n{\n default_level INFO\n}\ntables {\n cs_max_packets 10 ; few\n cs_policy lru\n strategy_choice {\n \
         / /localhost/nfd/strategy/asf\n }\n network_region {\n /a\n }\n}\nforwarder {\n default_hop_limit 9\n}\n",
        "face_system {\n unix {\n path \"/tmp/a\\\\b\"\n }\n tcp {\n port 1\n local {\n whitelist {\n subnet ::1/128\n }\n }\n }\n \
         udp {\n mcast yes\n mcast_group 224.0.23.170\n idle_timeout 6\n blacklist {\n ifname e*\n }\n }\n \
         ether {\n mcast_group 01:00:5E:00:17:AA\n }\n websocket {\n listen no\n }\n}\n",
        "authorizations {\n authorize {\n certfile any\n privileges {\n faces\n cs\n }\n }\n}\n\
         rib {\n localhost_security {\n trust-anchor {\n type any\n }\n }\n readvertise_nlsr yes\n}\n",
    ])
}

pub fn nfd_conf(input: &[u8]) {
    let text = decoded(input);
    // These would have it open files of the fuzzer's choosing.
    let names_a_file =
        ["#include", "file-name", "certfile", "dir"].iter().any(|key| text.replace("certfile any\n", "").contains(key));
    if !names_a_file && let Err(error) = Config::from_source(&Source::Nfd(text), Path::new("/nonexistent/f")) {
        assert!(!error.to_string().contains(char::is_control));
    }
}

pub fn topologies() -> Vec<Vec<u8>> {
    seeds(&[
        "<graphml><key attr.name=\"label\" for=\"node\" id=\"d\"/><graph><node id=\"0\"><data key=\"d\">A</data></node>\
         <node id=\"1\"/><edge source=\"0\" target=\"1\"/></graph></graphml>",
        "[nodes]\na: _\nb: _\n[links]\na:b delay=10ms bw=5 loss=1\n",
        "from;to;delay;rate\na;b;1,5 ms;10 Mb/s\nb;c;2;1\n",
        "Perth,+AU1 Sydney,+AU2 12\nSydney,+AU2 Perth,+AU1 12\n",
        "graph [ node [ id 0 label \"a&amp;\" ] node [ id 1 ] edge [ source 0 target 1 delay 2 ] ]",
        "a b {'delay': 20, 'bw_mbps': 1}\n",
        "router\na NA 0 0\nb NA 0 1\nlink\na b 10Mbps 1 20ms 50\n",
        "network x {\nparameters: n = 3;\nconnections: for i = 0..n-2 { node[i].f++ <--> { delay = 1ms; } <--> node[i+1].f++; }\n}",
        "Topology: ( 2 Nodes, 1 Edges )\nNodes: ( 2 )\n0 1 1\n1 5 5\nEdges: ( 1 )\n0 0 1 5.6 20 10\n",
        "?SNDlib native format\nNODES (\na ( 0 0 )\nb ( 1 1 )\n)\nLINKS (\nL1 ( a b ) 1 0 0 0 ( )\n)\n",
        "2 1\n0 7 4\n1 8 5\n0 1 30\n",
    ])
}

pub fn topology(input: &[u8]) {
    if let Ok(file) = topology::parse("f", &decoded(input)) {
        assert_eq!(file.graph.parts().len(), 1);
    }
}

pub fn traces() -> Vec<Vec<u8>> {
    seeds(&[
        "time,object,client,size\n0.5,a,x,100\n1.5,\"b,c\",y,9000\n",
        "A title\r\nTIME;Object\r\n1,5;a\r\n\r\n2;a\r\n",
        "1 7 100\n2 8 300\n",
        "time,url\n31 May 2024 1:05 PM,/a\n2024-05-31T18:35:00+05:30,/b\n",
        "h - - [31/May/2024:12:00:00 +0000] \"GET /a HTTP/1.1\" 200 23\n",
    ])
}

pub fn trace(input: &[u8]) {
    if let Ok(trace) = Trace::read("f", input, &Default::default()) {
        assert!((1..=trace.requests()).contains(&trace.objects()));
    }
}
