//! Users' files: where they are found, how faults are told, and that their text stays text.

use crate::command::{Lab, column, number};

const ON_FILE: &str = "[topology]\nkind = \"file\"\npath = \"net.csv\"\n[workload]\nrequests = 100\n";

#[test]
fn a_path_starts_at_the_scenarios_folder_in_any_encoding() {
    let utf16 = |text: &str| text.replace('\n', "\r\n").encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
    let lab =
        Lab::new("").with("in/s.toml", utf16(ON_FILE)).with("in/net.csv", utf16("\u{feff}From;To;Delay\na;b;2,5\n"));
    let rows = lab.rows("in/s.toml --set clients.at=b --set cache.admission=never");
    assert_eq!(number(&rows[0], "delivery_time"), 0.007);
}

#[test]
fn a_disconnected_graph_says_which_part_is_used() {
    let output = Lab::new(ON_FILE).with("net.csv", "x,y\na,b\nb,c\n").output("s.toml");
    assert!(output.status.success());
    assert!(String::from_utf8_lossy(&output.stderr).contains("using the largest, with 3 of 5 routers"));
}

#[test]
fn faults_name_the_file_the_line_and_the_cause() {
    let lab = Lab::new(ON_FILE).with("net.csv", "from,to,delay_ms\na,b,fast\n");
    assert!(lab.refusal("s.toml").starts_with("error: net.csv:2: delay_ms: `fast` is not a duration"));
    let lab = Lab::new(&format!("{ON_FILE}[cache]\nadmission = [\"lce\", \"lcf\"]\n")).with("net.csv", "a,b");
    let message = lab.refusal("s.toml");
    assert!(message.starts_with("error: s.toml:7: cache.admission: ") && message.contains("lcd"), "{message}");
    assert!(lab.refusal("treee").contains("no such file or shipped scenario"));
}

#[test]
fn columns_and_lines_that_are_missing_from_the_results_are_told() {
    let lab = Lab::new(ON_FILE).with("net.csv", "a,b");
    // The first line says how the file was read.
    let notes =
        |arguments| String::from_utf8(lab.output(arguments).stderr).unwrap().split_once('\n').unwrap().1.to_owned();
    assert!(notes("s.toml --per slice").contains("--set run.slices"));
    assert_eq!(notes("s.toml --per router --metrics hit_ratio,distance"), "note: no line has a value for distance\n");
    assert_eq!(notes("s.toml --per slice --set run.slices=2 --metrics distance"), "");
}

#[test]
fn names_cannot_become_formulas_or_drive_the_terminal() {
    let lab = Lab::new(ON_FILE).with("net.csv", "=1+1,\u{1b}[2J\n");
    assert!(lab.text("s.toml --per router --csv").contains(",'=1+1,"));
    assert!(!lab.text("s.toml --per link").contains('\u{1b}'));
}

#[test]
fn a_shipped_scenario_can_be_copied_and_run() {
    let lab = Lab::new("");
    assert!(lab.text("--list").lines().any(|line| line.starts_with("multipath ")));
    let copy = Lab::new(&lab.text("multipath-popularity --show"));
    let tiny = "--set workload.warmup=0 --set workload.requests=1 --set run.seeds=1 --quick --case backbone";
    assert_eq!(copy.rows(&format!("s.toml {tiny}")).len(), 30);
}

#[test]
fn a_run_from_a_file_says_in_one_line_how_it_was_read() {
    let lab = Lab::new(ON_FILE).with("net.csv", "a b {'delay': 20}\nb c {'delay': 20, 'colour': 'red'}\n");
    let arguments =
        "s.toml --set clients.at=c --set cache.capacity=0 --set repository.at=a --set repository.local=true";
    assert_eq!(number(&lab.rows(arguments)[0], "delivery_time"), 0.08);
    let expected = "note: net.csv: NetworkX edge list, 3 routers, 2 links; delay 20 ms; \
                    no link has a rate (default: unlimited); not read: link colour\n";
    assert_eq!(String::from_utf8(lab.output(arguments).stderr).unwrap(), expected);
}

#[test]
fn a_trace_on_standard_input_is_mapped_and_serves_every_run() {
    let scenario = "topology = { kind = 'line', routers = 1 }\ncache.capacity = [0, 5]\n\
                    workload = { trace = '-', object_column = 'page', time_column = 'none' }";
    let lab = Lab::new(scenario).with("in", "time,page\n1,a\n1,a\n1,b\n1,a\n");
    let mut command = lab.command("s.toml --json");
    let output = command.stdin(std::fs::File::open(lab.path("in")).unwrap()).output().unwrap();
    let rows: Vec<_> = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!(column(&rows, "hit_ratio"), [0.0, 0.5]);
}
