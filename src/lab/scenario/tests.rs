use proptest::prelude::*;

use super::*;

const TREE: &str = r#"[topology]
kind = "tree"
levels = 3
[workload]
alpha = [0.8, 1.0]
[cache]
capacity = 10
admission = ["lce", "lcd"]
"#;

const PLACED: &str = r#"[topology]
kind = "links"
delay = "2 ms"
[[link]]
between = ["a", "b"]
rate = "10 Mb/s"
[[link]]
between = ["b", "c"]
[workload]
chunk_size = "1 kB"
shuffle_every = "1 h"
[clients]
at = ["a"]
window = "aimd"
[[repository]]
at = "c"
price = 10
share = 3
[[repository]]
at = "random 2"
[cache]
capacity = "1 MB"
[[router]]
at = "leaves"
scale = 2
[[case]]
name = "plain"
[[case]]
name = "small"
router = [{ at = "level 1", capacity = 5 }]
quick.workload.requests = 7
[[case]]
name = "long"
quick = false
[quick]
workload.requests = 9
"#;

const CHANGING: &str = r#"topology = { kind = "tree", levels = 3 }
cache = { budget = "1%", spread = "degree", admission = "fix(p=[0.1, 1])" }
[[case]]
name = "churn"
workload = { churn = "1 h", freshness = "10 s" }
group = [{ at = "random 2", alpha = 1.2, weight = 3, ranks = "own" }]
[[case]]
name = "shots"
workload = { lifetime = 100, volume = 10, volume_shape = 1.5 }
"#;

fn parse(text: &str, set: &[&str]) -> Result<Scenario, String> {
    let options = Options { set: set.iter().map(|setting| (*setting).to_owned()).collect(), ..Options::default() };
    Scenario::parse("f", text, &options).map_err(|error| error.to_string())
}

fn swept(scenario: &Scenario) -> Vec<(f64, &str)> {
    scenario.experiments.iter().map(|each| (each.workload.alpha, each.label.admission.as_str())).collect()
}

#[test]
fn lists_sweep_in_the_order_of_the_file() {
    let scenario = parse(TREE, &[]).unwrap();
    assert_eq!(swept(&scenario), [(0.8, "lce"), (0.8, "lcd"), (1.0, "lce"), (1.0, "lcd")]);
    assert_eq!(scenario.experiments[0].label.parameters, [("workload.alpha".to_owned(), 0.8.into())]);
}

#[test]
fn settings_override_the_file_and_need_no_quotes() {
    let scenario = parse(TREE, &["workload.alpha=2", "cache.admission=[never, fix(p=0.5)]"]).unwrap();
    assert_eq!(swept(&scenario), [(2.0, "never"), (2.0, "fix(p=0.5)")]);
    assert!(parse(TREE, &["topology.levels='2'", "cache.capacity='5'", "clients.window='4'"]).is_ok());
    assert!(parse(TREE, &["workload.shuffle_every='100'"]).is_ok());
    assert!(parse(TREE, &["topology.kind=torus", "topology.rows=3", "topology.columns=3"]).is_ok());
}

#[test]
fn a_capacity_is_read_as_the_router_reads_it() {
    let capacity = |setting| parse(TREE, &[setting]).map(|scenario| scenario.experiments[0].policies.capacity);
    assert_eq!(capacity("cache.capacity=10_000 packets"), Ok(10_000));
    assert_eq!(capacity("cache.capacity=10 KiB"), Ok(10));
    assert!(capacity("cache.capacity=many").unwrap_err().contains("expected packets, such as 65536, or a size"));
    assert!(parse(TREE, &["cache.capacity=10k"]).unwrap().notes[0].contains("\"10k\" is read as 10000 bytes"));
}

#[test]
fn defaults_put_clients_at_the_leaves_and_the_repository_beyond_the_root() {
    let network = parse(TREE, &[]).unwrap().experiments[0].network(1);
    assert_eq!(network.clients, [3, 4, 5, 6]);
    assert_eq!(network.repositories[0].distance_from(6), 3);
}

#[test]
fn placement_follows_the_file() {
    let scenario = parse(PLACED, &[]).unwrap();
    let [plain, small] = [0, 1].map(|case| scenario.experiments[case].network(1));
    let capacities = |network: &crate::lab::network::Network| network.policies.iter().map(|p| p.capacity).collect();
    assert_eq!([&plain, &small].map::<_, Vec<u64>>(capacities), [[2000, 1000, 2000], [1000, 5, 1000]]);
    assert_eq!(plain.repositories.iter().map(|each| each.share).collect::<Vec<_>>(), [0.75, 0.125, 0.125]);
    assert_eq!(plain.prices(), [10.0, 0.0, 0.0]);
    let links = plain.graph.links();
    assert_eq!((links[0].spec.rate, links[1].spec.rate, links[0].spec.delay.as_millis()), (Some(1e7), None, 2));
}

#[test]
fn a_quick_run_is_scaled_down_and_leaves_out_slow_cases() {
    let scenario = Scenario::parse("f", PLACED, &Options { quick: true, ..Options::default() }).unwrap();
    assert_eq!(scenario.experiments.iter().map(|each| each.workload.requests).collect::<Vec<_>>(), [9, 7]);
}

#[test]
fn a_fault_names_its_line_key_and_cause() {
    for (old, new, expected) in [
        ("levels = 3", "level = 3", "f:3: topology.level: unknown key `level`, expected one of kind, routers, levels"),
        ("levels = 3", "", "f:1: topology.levels: is missing; a tree needs it"),
        ("levels = 3", "levels = 40", "f:3: topology.levels: makes more than the limit of 100000 routers"),
        ("levels = 3", "levels = 3\nrows = 2", "f:4: topology.rows: applies only to a grid or torus"),
        ("levels = 3", "levels = 3\ndelay = 5", "f:4: topology.delay: `5` is not a duration such as \"5 ms\""),
        ("\"tree\"", "\"ring\"", "f:2: topology.kind: expected one of line, tree, grid"),
        ("1.0]", "-1.0]", "f:5: workload.alpha: expected a number from 0 to 10, found -1.0"),
        ("[0.8, 1.0]", "[]", "f:5: workload.alpha: a sweep needs at least one value"),
        ("[cache]", "[clients]\nat = \"9\"\n[cache]", "f:7: clients.at: no router `9`; they are named 1, 2"),
        ("[cache]", "[cash]", "f:8: cash.admission: unknown table `cash`"),
    ] {
        let error = parse(&TREE.replace(old, new), &[]).unwrap_err();
        assert!(error.starts_with(expected), "{error}");
    }
    let error = parse(TREE, &["run.seeds=0"]).unwrap_err();
    assert_eq!(error, "--set: run.seeds: expected a whole number from 1 to 10000, found 0");
}

#[test]
fn an_endless_sweep_is_refused() {
    let list = format!("{:?}", (1..=200).collect::<Vec<_>>());
    let error = parse(TREE, &[&format!("cache.capacity={list}"), &format!("workload.objects={list}")]).unwrap_err();
    assert_eq!(error, "f: its sweeps make more than the limit of 10000 combinations");
}

#[test]
fn every_scenario_in_the_folder_is_built_in_and_loads() {
    let folder = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/config/scenarios")).unwrap();
    for path in folder.map(|entry| entry.unwrap().path()) {
        for quick in [false, true] {
            let name = Path::new(path.file_stem().unwrap());
            let scenario = Scenario::load(name, &Options { quick, ..Options::default() }).unwrap();
            assert!(scenario.title.is_some() && !scenario.experiments.is_empty(), "{path:?}");
        }
    }
}

proptest! {
    #![proptest_config(crate::lab::mutation::config())]

    #[test]
    fn a_damaged_scenario_gives_a_network_or_an_error(text in crate::lab::mutation::mutated(&[TREE, PLACED, CHANGING])) {
        for experiment in parse(&text, &[]).iter().flat_map(|scenario| &scenario.experiments) {
            let network = experiment.network(1);
            let request = experiment.requests(&network, 1).next().unwrap();
            prop_assert!(experiment.workload.change.is_some() || request.object < network.catalog.len());
prop_assert!(network.catalog.chunks_of(request.object) > 0);
        }
    }
}
