//! What a trace's sizes and times do to the results, and the oracle `belady`.

use crate::command::{Lab, assert_near, column, number};

const ONE_CACHE: &str = "topology = { kind = 'line', routers = 1 }\nworkload.trace = 't'\n";
const WHOLE: &str = "s.toml --set workload.whole_objects=true";

fn with_sizes(requests: &[(&str, u64)]) -> Lab {
    let rows: String = (1..).zip(requests).map(|(time, (object, size))| format!("{time} {object} {size}\n")).collect();
    Lab::new(ONE_CACHE).with("t", rows)
}

#[test]
fn hits_are_counted_by_chunk_by_request_and_by_byte() {
    let lab = with_sizes(&[[("small", 100); 9].as_slice(), &[("big", 1_000_000)]].concat());
    for (arguments, by_chunk) in [("s.toml", 8.0 / 986.0), (WHOLE, 0.8)] {
        let row = &lab.rows(arguments)[0];
        assert_near(number(row, "hit_ratio"), by_chunk, 1e-6);
        assert_near(number(row, "request_hit_ratio"), 0.8, 1e-6);
        assert_near(number(row, "byte_hit_ratio"), 800.0 / 1_000_900.0, 1e-6);
    }
    assert!(lab.text("s.toml").contains("request_hit_ratio"));
}

#[test]
fn requests_that_share_data_are_counted_as_aggregated() {
    let at_client = Lab::new(ONE_CACHE).with("t", "time,object\n1,a\n1,a\n1,a\n1,a\n");
    let row = &at_client.rows("s.toml")[0];
    assert_eq!(["hit_ratio", "server_load", "aggregation_ratio"].map(|metric| number(row, metric)), [0.0, 0.25, 0.75]);
    assert!(at_client.text("s.toml").contains("aggregation_ratio"));
    let at_router = Lab::new("topology = { kind = 'tree', levels = 2 }\nworkload.trace = 't'")
        .with("t", "time,client,object\n1,2,a\n1,3,a\n");
    assert_eq!(number(&at_router.rows("s.toml")[0], "aggregation_ratio"), 0.5);
}

#[test]
fn whole_objects_fill_a_cache_by_their_sizes_to_the_byte() {
    let lab = with_sizes(&[("a", 600), ("b", 300), ("c", 100), ("a", 600), ("huge", 5000), ("b", 300)]);
    let rows = lab.rows(&format!("{WHOLE} --set cache.capacity=[1000B,999B,3,2]"));
    assert_eq!(
        column(&rows, "hit_ratio").iter().map(|ratio| (ratio * 6.0).round()).collect::<Vec<_>>(),
        [2.0, 0.0, 1.0, 0.0]
    );
}

#[test]
fn one_large_object_may_evict_any_number_of_small_ones() {
    let names: Vec<String> = (0..500).map(|object| object.to_string()).collect();
    let mut requests: Vec<_> = names.iter().map(|name| (name.as_str(), 10)).collect();
    requests.extend([("large", 5000), ("499", 10)]);
    let row = &with_sizes(&requests).rows(&format!("{WHOLE} --set cache.capacity=5kB"))[0];
    assert_eq!(number(row, "hit_ratio"), 0.0);
}

#[test]
fn a_link_charges_a_whole_object_for_its_size() {
    let rows = with_sizes(&[("a", 100_000)]).rows(&format!("{WHOLE} --set topology.rate=8Mb/s"));
    assert_near(number(&rows[0], "delivery_time"), 0.102, 0.002);
}

#[test]
fn belady_keeps_what_is_needed_soonest_and_is_never_beaten() {
    let lab = Lab::new(ONE_CACHE).with("t", "a\nb\nc\n".repeat(4));
    assert_eq!(number(&lab.rows("s.toml --set cache.capacity=2 --set cache.replacement=belady")[0], "hit_ratio"), 0.5);
    let scenario = "topology = { kind = 'line', routers = 1 }
        repository = [{ at = '1', local = true }]
        workload = { objects = 200, requests = 1500, chunks = 2, sizes = 'geometric', shuffle_every = 700 }
        cache = { capacity = 30, replacement = ['belady', 'lru', 's3-fifo', 'arc', 'w-tinylfu', 'density'] }";
    let ratios = column(&Lab::new(scenario).rows("s.toml"), "hit_ratio");
    assert!(ratios[1..].iter().all(|other| other + 0.03 < ratios[0]), "{ratios:?}");
}

#[test]
fn an_oracle_says_when_it_is_no_bound() {
    let lab = with_sizes(&[("a", 1)]);
    let says_so = |arguments: &str| String::from_utf8(lab.output(arguments).stderr).unwrap().contains("is no bound");
    assert!(says_so("s.toml --set cache.admission=optimum"));
    assert!(!says_so("s.toml --set cache.replacement=belady"));
    assert!(says_so("s.toml --set cache.replacement=belady --set topology.routers=2"));
    assert!(says_so(&format!("{WHOLE} --set cache.replacement=belady --set cache.capacity=1kB")));
}
