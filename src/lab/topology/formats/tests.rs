use std::time::Duration;

use proptest::prelude::*;

use super::*;
use crate::lab::topology::LinkSpec;

const GRAPHML: &str = r#"<?xml version="1.0"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
  <key attr.name="label" for="node" id="d0"/><key attr.name="delay" for="edge" id="d1"/>
  <graph edgedefault="undirected">
    <node id="0"><data key="d0">a</data></node>
    <node id="1"><data key="d0">b</data></node>
    <node id="c"/>
    <edge source="0" target="1"><data key="d1">2.5</data></edge>
    <edge source="1" target="c"/>
  </graph>
</graphml>"#;
const MINI_NDN: &str = "[nodes]\na: _ radius=1\nb: _\nc:\n[links]\na:b delay=2.5ms\nb:c delay=1ms # core\n";
const EDGES: &str = "from,to,delay_ms\na,b,2.5\nb,c,1\n";
const ROCKETFUEL: &str = "A,+X1 B,+Y2 2.5\nB,+Y2 A,+X1 2.5\nB,+Y2 C3 1\n";
const GML: &str = "Creator \"yEd\"\ngraph [\n # a comment\n node [ id 0 label \"a\" graphics [ x 1 ] ]\n node [ id 1 label \"&#98;\" ]\n node [id 2 label \"c\"]\n edge [ source 0 target 1 LinkDelay 2.5 ]\n edge [ source 1 target 2 ]\n]";
const NETWORKX: &str = "a b {'path': [1, 2], 'delay': np.float64(2.5)}\nb c {'latency': '1000 us', 'rate': None}\n";
const NDNSIM: &str = "# made up\nrouter\na NA 0 0\nb NA 0 1\nc\nlink\na b 10Mbps 1 2.5ms 50\nb c 1MBps 1 0.001\n";
const NED: &str = "network line extends base_network {\nparameters:\n n = 3; node_repos = \"0\"; // the end\ntypes:\n channel C extends ned.DatarateChannel { datarate = 10Mbps; delay = 1ms; }\nconnections allowunconnected:\n for i = 0..n-2 {\n  node[i].face++ <--> C { delay = 2.5ms; } <-->node[i+1].face++;\n }\n}";
const BRITE: &str = "Topology: ( 3 Nodes, 2 Edges )\nModel (1 - RTWaxman): 3\nNodes: ( 3 )\n0\t1\t1\n1\t5\t5\n2\t9\t9\nEdges: ( 2 )\n0\t0\t1\t5.6\t2.5\t10.0\t-1\t-1\tE_RT\tU\n1\t1\t2\t5.6\t-1\t0.5\t-1\t-1\tE_RT\tU\n";
const INET: &str = "3 2\n0\t70\t4\n1\t80\t5\n2\t90\t6\n0\t1\t300\n1\t2\t400\n";
const SNDLIB: &str = "?SNDlib native format; type: network; version: 1.0\nNODES (\n a ( 0 0 )\n b ( 90 0 )\n)\nLINKS (\n L1 ( a b ) 10.0 0 0 0 ( )\n)\nDEMANDS (\n D1 ( a b ) 1 5 UNLIMITED\n)\n";

fn summary(text: &str) -> String {
    parse("f", text).unwrap().summary
}

fn first_link(text: &str) -> LinkSpec {
    parse("f", text).unwrap().graph.links()[0].spec
}

/// Two routers, and a link with these attributes. The graph has `units`.
fn graphml_link(attributes: &[(&str, &str)], units: &[(&str, &str)]) -> String {
    let data = |pairs: &[(&str, &str)]| {
        pairs.iter().map(|(key, value)| format!("<data key='{key}'>{value}</data>")).collect::<String>()
    };
    format!(
        "<graphml><graph>{}<node id='a'/><node id='b'/><edge source='a' target='b'>{}</edge></graph></graphml>",
        data(units),
        data(attributes)
    )
}

fn links_of(text: &str) -> Vec<(String, Duration)> {
    let graph = parse("f", text).unwrap().graph;
    let name = |ends: [usize; 2]| ends.map(|end| graph.name(end)).join("-");
    graph.links().iter().map(|link| (name(link.ends), link.spec.delay)).collect()
}

#[test]
fn a_graphml_link_with_no_delay_has_its_keys_default() {
    let delays = |kind: &str, default: &str| {
        let key = format!(r#"for="{kind}" id="d1"><default>{default}</default></key>"#);
        let links = links_of(&GRAPHML.replace(r#"for="edge" id="d1"/>"#, &key));
        links.iter().map(|(_, delay)| delay.as_micros()).collect::<Vec<_>>()
    };
    assert_eq!(delays("edge", " 7 "), [2500, 7000]);
    assert_eq!(delays("all", "7"), [2500, 7000]);
    assert_eq!(delays("node", "7"), [2500, 1000]);
    assert_eq!(delays("edge", "unknown"), [2500, 1000]);
}

#[test]
fn every_format_gives_the_same_graph() {
    let expected = [("a-b".to_owned(), Duration::from_micros(2500)), ("b-c".to_owned(), Duration::from_millis(1))];
    let spreadsheet = "Our network\n\nTarget;Source;Latency (us)\nb;a;2500,0\n;;\nc;b;1000\n";
    for text in [GRAPHML, GML, MINI_NDN, NDNSIM, NETWORKX, EDGES, spreadsheet, "# links\na b 2.5\nb c {}\n"] {
        assert_eq!(links_of(text), expected, "{text}");
    }
}

#[test]
fn a_heading_gives_its_column_a_unit() {
    for text in [
        "from,to,delay,rate\na,b,0.25,2000",
        "Router A,Router B,Delay (µs),Rate (Gb/s)\na,b,250,2",
        "src dst latency_ns bandwidth_kbps\na b 250000 2000000",
    ] {
        let TopologyFile { graph, notes, .. } = parse("f", text).unwrap();
        let LinkSpec { delay, rate, .. } = graph.links()[0].spec;
        assert_eq!((delay, rate, notes.len()), (Duration::from_micros(250), Some(2e9), 0), "{text}");
    }
}

#[test]
fn what_networkx_allows_after_a_link_is_passed_over() {
    for text in ["a b {'colour': 'red', 'weight': 2}\n", "a b # core, north\n"] {
        assert_eq!(links_of(text), [("a-b".to_owned(), Duration::from_millis(1))], "{text}");
    }
    assert_eq!(links_of("Core router #1,Core router #2")[0].0, "Core router #1-Core router #2");
}

#[test]
fn the_best_of_several_headings_is_read() {
    for (text, micros, rate) in [
        ("from,to,delay,delay_ms,rate,bandwidth_mbps\na,b,0.005,5,0.5,100", 5000, 100e6),
        ("from,to,delay_ns,latency,capacity,bw_gbps\na,b,1,2,10,0", 2000, 10e6),
        ("graph\nfrom,to,delay_s,rate_mbs\na,b,1,2", 1_000_000, 2e6),
    ] {
        let spec = parse("f", text).unwrap().graph.links()[0].spec;
        assert_eq!((spec.delay.as_micros(), spec.rate), (micros, Some(rate)), "{text}");
    }
}

#[test]
fn a_number_sign_in_both_names_is_no_remark() {
    assert_eq!(links_of("Core router # 1,Core router # 2\n")[0].0, "Core router # 1-Core router # 2");
}

#[test]
fn rocketfuel_names_keep_their_commas() {
    assert_eq!(links_of(ROCKETFUEL)[0], ("A,+X1-B,+Y2".to_owned(), Duration::from_micros(2500)));
    let routers = "1 @Perth + bb (1) &1 -> <2> {-7} =a.net r0\n2 @Perth (1) -> <1> =b.net r1\n-7 =c.net r1\n";
    assert_eq!(links_of(routers), [("1-2".to_owned(), Duration::from_millis(1))]);
}

#[test]
fn coordinates_give_the_delay_of_light_in_fibre() {
    let node = |id, longitude| {
        format!(r#"<node id="{id}"><data key="latitude">0</data><data key="longitude">{longitude}</data></node>"#)
    };
    let text = format!(r#"<graphml>{}{}<edge source="a" target="b"/></graphml>"#, node("a", 0), node("b", 90));
    assert_eq!(links_of(&text)[0].1.as_millis(), 50);
}

#[test]
fn what_is_left_out_is_told() {
    let TopologyFile { graph, notes, .. } = parse("f", "x y\na b\na b\nb c\nc c\n").unwrap();
    assert_eq!((graph.len(), graph.links().len()), (3, 2));
    assert_eq!(notes.len(), 3);
    assert!(notes[2].ends_with("using the largest, with 3 of 5 routers, which holds `a`"), "{notes:?}");

    assert_eq!(parse("f", ROCKETFUEL).unwrap().notes, [""; 0]);
    assert!(parse("f", "a b 1\nb a 2").unwrap().notes[0].starts_with("f: links whose two directions differ: 1"));
    assert!(
        parse("f", "u,v,bw (MB/s)\na,b,1").unwrap().notes[0].starts_with("f: rates are taken as bits, but `bw (MB/s)`")
    );
    assert!(parse("f", "Bern Basel\nBasel bern").unwrap().notes[0].starts_with("f: `Bern` and `bern` differ only"));
}

#[test]
fn a_fault_names_its_line_and_cause() {
    for (text, expected) in [
        (GRAPHML.replace("target=\"c\"", "target=\"9\""), "f:9: no node has the id `9`"),
        (MINI_NDN.replace("b:c", "b:d"), "f:7: `d` is not listed under [nodes]"),
        (EDGES.replace("c,1", "c,-1"), "f:3: delay_ms: a duration must be between 0 and ten years"),
        (EDGES.replace("b,c,1", "b"), "f:3: to: is empty; a link needs two routers"),
        (GML.replace("source 1", "source 7"), "f:8: no node has the id `7`"),
        (GML.trim_end_matches(']').into(), "f:2: `graph [` is never closed"),
        (NDNSIM.replace("b c", "b C"), "f:8: `C` is not listed under `router`"),
        (NED.replace("i+1", "i+k"), "f:8: `k` is not a whole number that this file gives"),
        (BRITE.replace("Edges: ( 2 )", "Edges: ( 3 )"), "f:7: declares 3 edges, but the file ends after 2"),
        (INET.replace("3 2", "3 5"), "f: starts as Inet's output with 5 links, but has 2"),
        (
            "[stations]\na: range=4\n".into(),
            "f:2: Mini-NDN's Wi-Fi files are not read, since their links depend on radio range",
        ),
        ("<a x='/>'>".repeat(100_000), "f: elements are nested deeper than the limit of 64"),
    ] {
        assert_eq!(parse("f", &text).unwrap_err().to_string(), expected);
    }
}

#[test]
fn one_line_says_how_each_format_was_read() {
    let no_delay = "no link has a delay (default: 1 ms)";
    let no_rate = "no link has a rate (default: unlimited)";
    for (text, expected) in [
(GRAPHML, format!("GraphML, 3 routers, 2 links; delay 2.5 ms, but 1 of 2 links has no delay (default: 1 ms); {no_rate}")),
(NDNSIM, "ndnSIM, 3 routers, 2 links; delay 1 ms to 2.5 ms; rate 8 Mb/s to 10 Mb/s".into()),
(NED, "NED, 3 routers, 2 links; delay 2.5 ms; rate 10 Mb/s; not read: node_repos".into()),
(BRITE, "BRITE, 3 routers, 2 links; delay 2.5 ms, but 1 of 2 links has no delay (default: 1 ms); rate 500 kb/s to 10 Mb/s".into()),
(INET, format!("Inet, 3 routers, 2 links; {no_delay}; {no_rate}; not read: positions and link weights (they have no unit)")),
(SNDLIB, format!("SNDlib, 2 routers, 1 link; delay 50 ms; 1 delay from coordinates; {no_rate}; not read: capacities (the file declares no unit), DEMANDS")),
("from,to,rate,weight\na,b,1,3\nb,c,,3\nx,y,5,3", format!("edge list, 3 routers, 2 links; {no_delay}; rate 1 Mb/s, but 1 of 2 links has no rate (default: unlimited); not read: column weight")),
] { assert_eq!(summary(text), format!("f: {expected}")); }
    assert!(summary("a b 20 10\nb c 20 10").contains("not read: column 4 ("));
    assert!(
        summary("[nodes]\na: _ cache=0\nb: _\n[links]\na:b jitter=1ms")
            .ends_with("not read: node cache (the scenario sets capacities), link jitter")
    );
    assert!(summary(NETWORKX).ends_with("not read: link path"));
}

#[test]
fn a_unit_that_the_file_declares_is_used_and_a_rate_without_one_is_not_read() {
    let rate = |attributes: &[_], units: &[_]| first_link(&graphml_link(attributes, units)).rate;
    assert_eq!(rate(&[("capacity", "2")], &[("capacity_unit", "Gbps")]), Some(2e9));
    assert_eq!(rate(&[("LinkSpeed", "2"), ("LinkSpeedUnits", "G")], &[]), Some(2e9));
    assert_eq!(rate(&[("LinkSpeed", "2"), ("LinkSpeedRaw", "2.5e9")], &[]), Some(2.5e9));
    assert_eq!(rate(&[("bandwidth_kbps", "2")], &[]), Some(2e3));
    assert_eq!(rate(&[("bw_MBps", "2")], &[]), Some(16e6));
    assert_eq!(rate(&[("Bandwidth", "2 Mb/s")], &[]), Some(2e6));
    assert_eq!(rate(&[("bandwidth", "2")], &[]), None);
    assert!(summary(&graphml_link(&[("bandwidth", "2")], &[])).contains("not read: link bandwidth (it has no unit"));
    assert_eq!(first_link(&graphml_link(&[("delay", "20")], &[("delay_unit", "us")])).delay.as_micros(), 20);
    assert_eq!(first_link(&SNDLIB.replace("NODES", "META (\n unit = MBITPERSEC\n)\nNODES")).rate, Some(10e6));
}

#[test]
fn ndnsim_links_have_the_units_and_models_of_ns3() {
    let link = |fields: &str| first_link(&format!("router\na\nb\nlink\na b {fields}"));
    let lossy = link("1Kib/s 1 2 50 ns3::RateErrorModel,ErrorUnit=ERROR_UNIT_PACKET,ErrorRate=0.25");
    assert_eq!(lossy, LinkSpec { delay: Duration::from_secs(2), rate: Some(1024.0), queue: 50, loss: 0.25 });
    assert_eq!(link("64000").rate, Some(64e3));
}

#[test]
fn parallel_links_keep_their_capacity_and_a_way_back_adds_none() {
    let gml = |directed| {
        format!(
            "graph [ directed {directed} node [ id a ] node [ id b ] edge [ source a target b bw_mbps 10 ] edge [ source b target a bw_mbps 10 ] ]"
        )
    };
    assert_eq!(first_link(&gml(0)).rate, Some(20e6));
    assert_eq!(first_link(&gml(1)).rate, Some(10e6));
    assert_eq!(first_link("from,to,rate\na,b,10\nb,a,10").rate, Some(10e6));
    assert_eq!(first_link("from,to,rate\na,b,10\nb,a,10\na,b,5\nb,a,5").rate, Some(15e6));
}

#[test]
fn only_mini_ndn_ignores_the_letter_case_of_names() {
    assert_eq!(links_of("[nodes]\nUCLA: _\nb: _\n[links]\nucla:B delay=1ms")[0].0, "UCLA-b");
    assert_eq!(parse("f", "router\na\nA\nlink\na A").unwrap().graph.len(), 2);
}

#[test]
fn a_file_is_not_taken_for_another_format() {
    let externals: String = (1..=200).map(|number| format!("-{number} =host r1\n")).collect();
    let cch = format!("{externals}1 @Town,+XX (1) -> <2> =one r0\n2 @Town,+XX (1) -> <1> =two r0\n");
    assert!(summary(&cch).starts_with("f: Rocketfuel, 2 routers, 1 link;"));
    assert_eq!(links_of("from,to,delay\na,+x,1")[0].0, "a-+x");
    assert_eq!(links_of("(0, 0) (0, 1) {}")[0].0, "(0, 0)-(0, 1)");
    for text in ["0 1 1\n1 2 1\n2 0 1", "router link\nlink network 5", "1 2\n2 3\n3 1", "graph b\nb c"] {
        assert!(summary(text).starts_with("f: edge list, 3 routers"), "{text}");
    }
}

#[test]
fn a_file_of_no_known_format_is_refused() {
    let requests: String = (0..50).map(|second| format!("{second}.5 /video/{second}\n")).collect();
    for (text, what) in [
        ("0 1 0\n1 0 1\n0 1 0", "an adjacency matrix"),
        ("4\n0,5,0,0\n5,0,2,0\n0,2,0,1\n0,0,1,0", "an adjacency matrix"),
        (",a,b,c\na,0,1,0\nb,1,0,1\nc,0,1,0", "an adjacency matrix"),
        ("0 1 2\n1 0\n2 0 3\n3 2", "an adjacency list"),
        ("3 2\n1 2 10\n2 3 10", "a line of counts"),
        ("graph G {\na -- b\n}", "DOT"),
        ("{\"nodes\": []}", "JSON"),
        ("*Vertices 2\n*Edges\n1 2", "Pajek"),
        ("p edge 2 1\ne 1 2", "DIMACS"),
        ("routers = 5\nlinks = 7", "settings"),
        ("<gexf><graph/></gexf>", "<gexf>, not GraphML"),
        (&requests, "connects at most 2 of its 100 names"),
    ] {
        let refusal = parse("f", text).unwrap_err().to_string();
        assert!(refusal.contains(what) && refusal.contains("the formats that are read are"), "{refusal}");
    }
}

proptest! {
    #![proptest_config(crate::lab::mutation::config())]

    #[test]
    fn a_damaged_file_gives_a_connected_graph_or_an_error(
        text in crate::lab::mutation::mutated(&[
            GRAPHML, MINI_NDN, EDGES, ROCKETFUEL, GML, NETWORKX, NDNSIM, NED, BRITE, INET, SNDLIB,
        ]),
    ) {
        if let Ok(file) = parse("f", &text) {
            prop_assert_eq!(file.graph.parts().len(), 1);
        }
    }
}
