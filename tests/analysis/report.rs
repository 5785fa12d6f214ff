//! What `--report` writes, and what it leaves alone.

use std::process::Command;

use crate::folder::Folder;
use crate::support;

const SWEEP: &str = "topology = { kind = 'tree', levels = 3 }
    workload = { objects = 100, requests = 300 }
    cache = { capacity = [2, 4, 8], admission = ['lce', 'lcd'] }
    run = { seeds = 2, slices = 3 }";

fn plots(folder: &Folder) -> Vec<String> {
    let entries = std::fs::read_dir(folder.path("out/plots")).unwrap();
    entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect()
}

/// The text of each element called `tag`, in a plot that must be well-formed.
fn texts(folder: &Folder, plot: &str, tag: &str) -> Vec<String> {
    let svg = folder.read(&format!("out/plots/{plot}"));
    let document = roxmltree::Document::parse(&svg).unwrap();
    document.descendants().filter(|node| node.has_tag_name(tag)).filter_map(|node| Some(node.text()?.into())).collect()
}

#[test]
fn a_report_has_its_plots_in_the_page_and_beside_it() {
    let folder = Folder::new(SWEEP);
    let csv = folder.run("sim s.toml --csv --set workload.alpha=0.9 --report out").success();
    assert_eq!(folder.read("out/results.csv"), csv);
    assert_eq!(folder.read("out/routers.csv").lines().count(), 1 + 6 * 7);

    let page = folder.read("out/index.html");
    for wanted in
        [env!("CARGO_PKG_VERSION"), "1 to 2", "--set &#39;workload.alpha=0.9&#39;", "levels = 3", "95% confidence"]
    {
        assert!(page.contains(wanted), "no {wanted}");
    }
    assert!(plots(&folder).iter().all(|plot| page.contains(&folder.read(&format!("out/plots/{plot}")))));
    let labels = texts(&folder, "s-distance.svg", "text");
    assert!(
        ["lce", "lcd", "capacity (packets)", "Distance (links)"]
            .iter()
            .all(|label| labels.contains(&label.to_string()))
    );
    assert_eq!(texts(&folder, "s-distance.svg", "title").len(), 6);
    assert_eq!(texts(&folder, "s-over-time-distance.svg", "title").len(), 6 * 3);
    assert_eq!(texts(&folder, "s-map-capacity-8-lcd.svg", "title").len(), 7 + 1);
}

#[test]
fn bars_are_as_long_as_their_values() {
    let folder = Folder::new("topology = { kind = 'line', routers = [2, 6] }\ncache.capacity = 0");
    folder.run("model s.toml --report out").success();
    let svg = folder.read("out/plots/s-distance.svg");
    let document = roxmltree::Document::parse(&svg).unwrap();
    let bars = document.descendants().filter(|node| node.has_tag_name("title")).map(|tip| {
        (tip.text().unwrap(), tip.next_sibling_element().unwrap().attribute("width").unwrap().parse::<f64>().unwrap())
    });
    let bars: Vec<_> = bars.collect();
    assert_eq!([bars[0].0, bars[1].0], ["routers = 2: 2.00", "routers = 6: 6.00"]);
    assert!((bars[1].1 / bars[0].1 - 3.0).abs() < 0.01, "{bars:?}");
}

#[test]
fn bars_that_stand_side_by_side_differ_without_their_colours() {
    let folder = Folder::new(
        "topology = { kind = 'line', routers = [2, 3] }
         workload.requests = 10
         cache = { capacity = 0, replacement = ['lru', 'fifo', 'random', 'lfu', 'slru', 'arc', 'sieve', 'gdsf'] }",
    );
    folder.run("sim s.toml --metrics server_load --report out").success();
    assert!(texts(&folder, "s-server-load.svg", "text").contains(&"Server load (share of chunks)".into()));
    let svg = folder.read("out/plots/s-server-load.svg");
    let document = roxmltree::Document::parse(&svg).unwrap();
    let mut looks = std::collections::BTreeSet::new();
    for tip in document.descendants().filter(|node| node.has_tag_name("title")).take(8) {
        assert!(tip.text().unwrap().starts_with("routers = 2, "));
        let bar = tip.next_sibling_element().unwrap();
        let top: f64 = bar.attribute("y").unwrap().parse().unwrap();
        let hatching = bar.next_sibling_element().and_then(|path| path.attribute("d")).unwrap_or_default();
        let heights = hatching.split(['M', ' ']).filter_map(|point| point.split_once(',')?.1.parse::<f64>().ok());
        let xs = hatching.split(['M', ' ']).filter_map(|point| Some(point.split_once(',')?.0.to_owned()));
        let strokes: Vec<_> = xs.zip(heights.map(|y| (y - top).round() as i64)).take(4).collect();
        let green = u8::from_str_radix(&bar.attribute("fill").unwrap()[3..5], 16).unwrap();
        looks.insert((strokes.is_empty().then_some(green > 140), strokes));
    }
    assert_eq!(looks.len(), 8);
}

#[test]
fn names_from_files_stay_text_in_a_browser_and_a_spreadsheet() {
    let folder = Folder::new(
        r#"title = "</h2><b>title</b>"
           topology = { kind = "file", path = "net.csv" }
           workload.requests = 50
           case = [{ name = "=1+1 ../\"><b>case</b>\u0001" }, { name = "plain" }]"#,
    );
    folder.write("net.csv", "from,to\n<b>one</b>,@two&amp;\n");
    folder.run("sim s.toml --report out").success();
    assert!(texts(&folder, "s-map-plain.svg", "text").contains(&"@two&amp;".into()));
    plots(&folder).iter().for_each(|plot| assert_eq!(texts(&folder, plot, "b"), [""; 0]));
    let csv = folder.read("out/routers.csv");
    assert!(csv.contains(",\"'=1+1") && csv.contains(",'@two"), "{csv}");

    if support::has_tools(&["chromium"]) {
        let mut browser = Command::new("chromium");
        browser.args(["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking", "--dump-dom"]);
        browser.arg("--host-resolver-rules=MAP * ~NOTFOUND");
        browser.arg(format!("--user-data-dir={}", folder.path("profile").display())).arg(folder.path("out/index.html"));
        let dom = support::run(&mut browser).success();
        assert!(
            dom.contains("<h2>&lt;/h2&gt;&lt;b&gt;title&lt;/b&gt;</h2>")
                && dom.contains("&lt;b&gt;one&lt;/b&gt;</text>")
        );
        assert_eq!(dom.matches("<figure><svg").count(), plots(&folder).len());
    }
}

#[test]
fn the_page_gives_options_as_a_shell_takes_them_and_names_only_whiskers_that_it_draws() {
    let folder = Folder::new(SWEEP);
    folder
        .run("sim s.toml --set run.slices=60 --set cache.admission=fix(p=0.5) --metrics distance --report out")
        .success();
    let page = folder.read("out/index.html").replace("&#39;", "'");
    assert!(page.contains("--set 'cache.admission=fix(p=0.5)'"), "{page}");
    let captions = page.split("<figcaption>").filter_map(|rest| Some(rest.split_once("</figcaption>")?.0));
    let has_whiskers: Vec<_> = captions.take(2).map(|caption| caption.contains("Whiskers")).collect();
    assert_eq!(has_whiskers, [true, false]);
}

#[test]
fn a_report_replaces_an_earlier_one_and_no_other_file() {
    let folder = Folder::new(SWEEP);
    folder.run("sim s.toml --report out").success();
    folder.write("out/plots/s-server-load-edited.svg", "mine");
    folder.run("sim s.toml --set run.slices=0 --metrics distance --report out").success();
    let mut charts: Vec<_> = plots(&folder).into_iter().filter(|plot| !plot.starts_with("s-map")).collect();
    charts.sort();
    assert_eq!(charts, ["s-distance.svg", "s-server-load-edited.svg"]);
    assert!(!folder.path("out/slices.csv").exists());

    folder.write("out/slices.csv", "mine");
    assert!(folder.run("sim s.toml --report out").failure(2).contains("would overwrite"));
    assert_eq!(folder.read("out/slices.csv"), "mine");
    folder.write("results.csv", "mine");
    assert!(folder.run("sim s.toml --report .").failure(2).contains("would overwrite"));
    assert_eq!(folder.read("results.csv"), "mine");
    assert!(folder.run("sim s.toml --report s.toml").failure(2).contains("cannot write the report"));
}
