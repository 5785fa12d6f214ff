//! A seed fixes every byte of the results, however the work is spread.

use crate::command::Lab;

const SWEEP: &str = r#"
    topology = { kind = "tree", levels = 4, redundancy = 0.5, loss = 0.01, rate = "10 Mb/s" }
    workload = { objects = 500, chunks = 2, sizes = "geometric", rate = 50, warmup = 30, requests = 70 }
    clients.window = "aimd"
    cache = { capacity = 5, admission = ["probcache", "worth"], replacement = "random" }
    forwarding.strategy = ["spr", "inrr", "nrr", "lb-perf"]
    run = { seeds = 3, slices = 2 }
"#;

fn results(lab: &Lab, arguments: &str) -> String {
    let text = lab.text(&format!("s.toml --json {arguments}"));
    text.lines().filter(|line| !line.contains("requests_per_second")).collect()
}

#[test]
fn jobs_change_nothing_and_seeds_do() {
    let lab = Lab::new(SWEEP);
    let alone = results(&lab, "--jobs 1");
    assert!(alone == results(&lab, "--jobs 5"));
    assert!(alone != results(&lab, "--set run.first_seed=2"));
    assert!(alone.contains("distance_ci95"));
}

#[test]
fn shards_merge_to_the_bytes_of_one_run() {
    let lab = Lab::new(SWEEP);
    let [first, second, third] = [1, 2, 3].map(|slice| lab.text(&format!("s.toml --shard {slice}/3")));
    let lab = lab.with("1.json", &first).with("rest.json", third + &second).with("cut.json", &first[..99]);
    assert!(results(&lab, "") == results(&lab, "--merge rest.json 1.json"));
    assert!(lab.refusal("s.toml --merge rest.json").contains("8 of 24 runs are missing"));
    assert!(lab.refusal("s.toml --set cache.capacity=9 --merge rest.json 1.json").contains("24 of 24"));
    assert!(lab.refusal("s.toml --merge rest.json cut.json").contains("cut.json: not the whole output"));
}

#[test]
fn runs_of_all_shipped_scenarios_merge_although_more_are_shipped_now() {
    let options = "--quick --set workload.warmup=0 --set workload.requests=1 --set run.slices=0";
    let lab = Lab::new("");
    let runs = lab.text(&format!("grid {options} --shard 1/1"));
    let lab = lab.with("old.json", runs);
    let merged = |scenario| lab.rows(&format!("{scenario} {options} --merge old.json"));
    assert_eq!(merged("papers"), merged("grid"));
}

#[test]
fn runs_of_an_earlier_release_merge_and_those_of_a_later_one_are_refused() {
    let lab = Lab::new("topology = { kind = 'line', routers = 1 }\nworkload.requests = 10");
    let runs = lab.text("s.toml --shard 1/1");
    let of_release = |version| runs.replacen(env!("CARGO_PKG_VERSION"), version, 1);
    let lab = lab.with("old.json", of_release("0.0.9")).with("new.json", of_release("100.0.0"));
    assert_eq!(lab.rows("s.toml --merge old.json").len(), 1);
    assert!(lab.refusal("s.toml --merge new.json").contains("comes from namefwd 100.0.0, which is newer"));
}
