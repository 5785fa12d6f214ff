use std::time::Duration;

use proptest::prelude::*;

use super::*;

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

fn links_of(text: &str) -> Vec<(String, Duration)> {
    let (graph, _) = parse("f", text).unwrap();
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
    for text in [GRAPHML, MINI_NDN, EDGES, spreadsheet, "# links\na b 2.5\nb c {}\n"] {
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
        let (graph, notes) = parse("f", text).unwrap();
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
        let spec = parse("f", text).unwrap().0.links()[0].spec;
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
    let (graph, notes) = parse("f", "x y\na b\na b\nb c\nc c\n").unwrap();
    assert_eq!((graph.len(), graph.links().len()), (3, 2));
    assert_eq!(notes.len(), 3);
    assert!(notes[2].ends_with("using the largest, with 3 of 5 routers, which holds `a`"), "{notes:?}");
    assert_eq!(parse("f", GRAPHML).unwrap().1, ["f: links without a delay, which get the default: 1"]);
    assert_eq!(parse("f", ROCKETFUEL).unwrap().1, [""; 0]);
    assert_eq!(parse("f", "from,to,weight\na,b,3").unwrap().1, ["f:1: columns that are not read: weight"]);
    assert!(
        parse("f", "u,v,bw (MB/s)\na,b,1").unwrap().1[0].starts_with("f: rates are taken as bits, but `bw (MB/s)`")
    );
    assert!(parse("f", "Bern Basel\nBasel bern").unwrap().1[0].starts_with("f: `Bern` and `bern` differ only"));
}

#[test]
fn a_fault_names_its_line_and_cause() {
    for (text, expected) in [
        (GRAPHML.replace("target=\"c\"", "target=\"9\""), "f:9: no node has the id `9`"),
        (MINI_NDN.replace("b:c", "b:d"), "f:7: `d` is not listed under [nodes]"),
        (EDGES.replace("c,1", "c,-1"), "f:3: delay_ms: a duration must be between 0 and ten years"),
        (EDGES.replace("b,c,1", "b"), "f:3: to: is empty; a link needs two routers"),
        (
            "graph G {\na -- b\n}".into(),
            "f: GML, DOT and JSON graphs are not read; export it as GraphML or an edge list",
        ),
        ("<a x='/>'>".repeat(100_000), "f: elements are nested deeper than the limit of 64"),
    ] {
        assert_eq!(parse("f", &text).unwrap_err().to_string(), expected);
    }
}

#[test]
fn shapes_have_their_routers_and_links() {
    let tree = |redundancy| Shape::Tree { levels: 6, children: 2, redundancy };
    for (shape, routers, links) in [
        (Shape::line(4), 4, 3),
        (tree(0.0), 63, 62),
        (tree(1.0), 63, 122),
        (Shape::Grid { rows: 10, columns: 10, wrap: false }, 100, 180),
        (Shape::Grid { rows: 3, columns: 4, wrap: true }, 12, 24),
        (Shape::FatTree { pods: 4 }, 20, 32),
    ] {
        let graph = shape.build().draw(1);
        assert_eq!((shape.routers(), graph.len(), graph.links().len()), (routers, routers, links), "{shape:?}");
        assert_eq!(graph.parts().len(), 1);
    }
}

#[test]
fn a_redundant_link_goes_to_the_parents_sibling() {
    let graph = Shape::Tree { levels: 4, children: 2, redundancy: 1.0 }.build().draw(1);
    let names: Vec<_> = graph.neighbours(graph.find("15").unwrap()).iter().map(|n| graph.name(n.router)).collect();
    assert_eq!(names, ["7", "6"]);
}

#[test]
fn betweenness_shares_equal_paths() {
    assert_eq!(Shape::line(4).build().graph.betweenness(), [0.0, 2.0, 2.0, 0.0]);
    assert_eq!(Shape::Grid { rows: 2, columns: 2, wrap: false }.build().graph.betweenness(), [0.5; 4]);
}

proptest! {
    #![proptest_config(crate::lab::mutation::config())]

    #[test]
    fn a_damaged_file_gives_a_connected_graph_or_an_error(
        text in crate::lab::mutation::mutated(&[GRAPHML, MINI_NDN, EDGES, ROCKETFUEL]),
    ) {
        if let Ok((graph, _)) = parse("f", &text) {
            prop_assert_eq!(graph.parts().len(), 1);
        }
    }
}
