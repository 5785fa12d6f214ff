//! `namefwd demo`.

use serde_json::{Value, json};

use crate::support::{namefwd, run};

#[test]
fn it_shows_lcd_bringing_a_copy_one_router_closer_each_time() {
    let text = run(&mut namefwd(&["demo", "lcd", "--requests", "20"])).success();
    let lines: Vec<String> = text.lines().map(|line| line.split_whitespace().collect::<Vec<_>>().join(" ")).collect();
    let steps = ["lcd 1 producer · · ●", "2 R3 · ● ●", "3 R2 ● ● ●", "4 R1 ● ● ●"];
    assert!(lines.windows(4).any(|window| window == steps), "{text}");
}

#[test]
fn btw_first_keeps_a_copy_at_the_most_central_router_alone() {
    let output = run(&mut namefwd(&["demo", "btw", "--requests", "20", "--json"])).success();
    assert_eq!(serde_json::from_str::<Value>(&output).unwrap()[0]["repeat"][0]["copies"], json!([false, false, true]));
}

#[test]
fn its_figures_follow_the_policy() {
    let output = run(&mut namefwd(&["demo", "never", "lce", "--requests", "300", "--json"])).success();
    let [never, lce]: [Value; 2] = serde_json::from_str(&output).unwrap();
    assert_eq!((&never["mix"]["distance"], &never["mix"]["server_load"]), (&json!(3.0), &json!(1.0)));
    assert!((3.0..8.0).contains(&never["mix"]["cost"].as_f64().unwrap()));
    assert!(lce["mix"]["answered"][0].as_f64().unwrap() > 0.1, "{lce}");
    assert_eq!(lce["repeat"][0]["copies"], json!([true, true, true]));
}
