//! `namefwd policies`.

use namefwd::policy::{AdmissionSpec, ReplacementSpec};
use namefwd::strategy::StrategySpec;
use serde_json::Value;

use crate::support::{namefwd, run};

#[test]
fn all_that_is_listed_is_accepted_with_its_defaults_but_for_the_oracles() {
    let text = run(&mut namefwd(&["policies"])).success();
    let listing: Value = serde_json::from_str(&run(&mut namefwd(&["policies", "--json"])).success()).unwrap();
    for kind in ["admission", "replacement", "strategies"] {
        for entry in listing[kind].as_array().unwrap() {
            let argument = |given: &Value| format!("{}={}", given["name"], given["default"]).replace('"', "");
            let arguments: Vec<_> = entry["parameters"].as_array().unwrap().iter().map(argument).collect();
            let name = entry["name"].as_str().unwrap();
            let written = format!("{name}({})", arguments.join(", "));
            let is_accepted = match kind {
                "admission" => written.parse::<AdmissionSpec>().is_ok(),
                "replacement" => written.parse::<ReplacementSpec>().is_ok(),
                _ => written.parse::<StrategySpec>().is_ok(),
            };
            assert_eq!(is_accepted, entry["simulator_only"] == false, "{written}");
            assert!(text.contains(&format!("  {name} ")) && arguments.iter().all(|argument| text.contains(argument)));
        }
    }
    assert!(text.contains("inrr") && text.contains("radius=3"), "{text}");
}
