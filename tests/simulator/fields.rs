//! Results in the shape that data frames need: a line for each seed, numbers and ids.

use serde_json::json;

use crate::command::{Lab, assert_near, column, number};

const SWEEP: &str = "topology = { kind = 'line', routers = 2, delay = ['5 ms', '1 s'] }
    workload = { objects = 20, requests = 100 }
    clients.timeout = '1 min'
    cache = { capacity = 3, admission = ['lce', 'fix(p=[0.25, 0.5])'] }
    run = { seeds = 3, first_seed = 7 }";

fn csv_column(csv: &str, heading: &str) -> Vec<String> {
    let mut reader = csv::Reader::from_reader(csv.as_bytes());
    let index = reader.headers().unwrap().iter().position(|name| name == heading).unwrap();
    reader.records().map(|record| record.unwrap()[index].to_owned()).collect()
}

#[test]
fn each_seed_has_the_results_of_a_run_of_its_own() {
    let lab = Lab::new(SWEEP);
    let row = lab.rows("s.toml").remove(0);
    let seeds = row["per_seed"].as_array().unwrap();
    assert_eq!(column(seeds, "seed"), [7.0, 8.0, 9.0]);
    assert_near(column(seeds, "distance").iter().sum::<f64>() / 3.0, number(&row, "distance"), 1e-6);
    assert_eq!(lab.rows("s.toml --set run.seeds=1 --set run.first_seed=8")[0]["distance"], seeds[1]["distance"]);
    let csv = lab.text("s.toml --per seed --csv");
    assert_eq!(csv_column(&csv, "seed")[..4], ["7", "8", "9", "7"]);
    assert_eq!(csv_column(&csv, "distance")[1], seeds[1]["distance"].to_string());
}

#[test]
fn swept_values_are_also_numbers_even_inside_a_policy() {
    let lab = Lab::new(SWEEP);
    let rows = lab.rows("s.toml");
    assert_eq!((rows.len(), &rows[2]["admission"]), (6, &json!("fix(p=0.5)")));
    assert_eq!(rows[2]["values"], json!({ "topology.delay_s": 0.005, "admission.fix.p": 0.5 }));
    let csv = lab.text("s.toml --csv --set cache.admission=[lcd,fix(p=[0.1,1])]");
    assert_eq!(csv_column(&csv, "admission.fix.p"), ["", "0.1", "1", "", "0.1", "1"]);
    assert_eq!(csv_column(&csv, "topology.delay_s")[2..4], ["0.005", "1"]);
}

#[test]
fn links_and_routers_join_by_whole_numbers() {
    let lab = Lab::new(SWEEP);
    let [routers, links] = ["router", "link"].map(|part| lab.text(&format!("s.toml --csv --per {part}")));
    assert_eq!(csv_column(&routers, "row_id")[..3], ["1", "1", "2"]);
    assert_eq!(csv_column(&routers, "router_id")[..3], ["1", "2", "1"]);
    assert_eq!(csv_column(&links, "to")[..4], ["2", "1", "repository 1", "1"]);
    assert_eq!(csv_column(&links, "to_id")[..4], ["2", "1", "3", "1"]);
    assert_eq!(lab.rows("s.toml")[5]["links"][3]["from_id"], 3);
}
