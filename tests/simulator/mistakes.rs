//! Comparisons of policies that could mislead, and what is said about them.

use crate::command::Lab;

const LINE: &str = "topology = { kind = 'line', routers = 2 }
    workload = { objects = 50, requests = 200 }
    cache.capacity = 5";
const BOTH: &str = "s.toml --set cache.admission=[lce,density] --set cache.replacement=[lru,slru(segments=2),belady]";

fn notes(lab: &Lab, arguments: &str) -> String {
    String::from_utf8(lab.output(arguments).stderr).unwrap()
}

fn policies(lab: &Lab, arguments: &str) -> Vec<String> {
    let rows = lab.rows(arguments);
    rows.iter().map(|row| format!("{} {}", row["admission"], row["replacement"]).replace('"', "")).collect()
}

#[test]
fn an_admission_with_its_own_replacement_is_not_credited_to_others() {
    let lab = Lab::new(LINE);
    assert_eq!(policies(&lab, BOTH), ["lce lru", "lce slru(segments=2)", "lce belady", "density density"]);
    assert_eq!(lab.rows(&format!("{BOTH} --set workload.alpha=[0.8,1]")).len(), 8);
    assert!(notes(&lab, &format!("{BOTH} --report out")).contains("density brings its own replacement"));
    let plot = std::fs::read_to_string(lab.path("out/plots/s-hit-ratio.svg")).unwrap();
    assert_eq!(plot.matches("<title>").count(), 4, "{plot}");
    assert!(plot.contains("<title>density: "));
    assert!(lab.path("out/plots/s-map-density.svg").exists());
}

#[test]
fn a_list_of_replacements_still_sweeps_for_a_router_that_heeds_it() {
    let lab = Lab::new(&format!("{LINE}\nrouter = [{{ at = '1', admission = 'lce' }}]"));
    assert_eq!(policies(&lab, BOTH)[3..], ["density lru", "density slru(segments=2)", "density belady"]);
}

#[test]
fn a_value_under_the_wrong_key_is_told_where_it_belongs() {
    let lab = Lab::new(LINE);
    for (setting, hint) in [
        ("cache.admission=belady", "which is a replacement policy"),
        ("cache.admission=s3-fifo", "which is a replacement policy"),
        ("cache.replacement=worth", "which is an admission policy"),
        ("cache.admission=hash-route", "which is a strategy"),
        ("cache.capacity=1%", "set cache.budget"),
    ] {
        let refusal = lab.refusal(&format!("s.toml --set {setting}"));
        assert!(refusal.contains(hint), "{refusal}");
    }
}

#[test]
fn a_guess_at_the_columns_of_a_trace_is_told() {
    let lab =
        Lab::new("topology = { kind = 'line', routers = 1 }\nworkload.trace = 't'").with("t", "7 100 1\n8 90 2\n");
    assert!(notes(&lab, "s.toml").contains("taken as `time id size`"));
    assert!(!notes(&lab, "s.toml --set workload.object_column=1").contains("taken as"));
}

#[test]
fn the_table_shows_the_load_of_links_unless_they_are_idle() {
    let lab = Lab::new(LINE);
    assert!(lab.text("s.toml --set topology.rate=1Mb/s").contains("utilisation"));
    assert!(!lab.text("s.toml --set topology.rate=10Gb/s").contains("utilisation"));
}
