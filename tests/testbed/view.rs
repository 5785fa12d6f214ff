//! The live view, in a browser.

use std::process::Command;

use crate::rig::{Rig, has_namespaces};
use crate::support::{self, Process};

#[test]
fn the_live_view_draws_traffic_and_a_stopped_router_and_keeps_names_as_text() {
    if !has_namespaces() || !support::has_tools(&["chromium"]) {
        return;
    }
    let rig = Rig::new(
        "topology.kind = 'links'
         link = [{ between = ['hub', '<b>edge</b>'] }, { between = ['hub', 'spare'] }]
         clients.at = '<b>edge</b>'
         workload = { objects = 20, rate = 30, requests = 9000 }
         cache.capacity = 5",
    );
    let mut command = rig.command("testbed run s.toml --name NAME --pace real --http 127.0.0.1:0");
    let mut run = Process::spawn(command.args(["--event", "0%: stop spare"]));
    run.wait_for("running");
    let log = run.stderr();
    let url = log.split_whitespace().find(|word| word.starts_with("http://127.0.0.1:")).unwrap();

    support::wait_until("the page shows it all", || {
        let mut browser = Command::new("chromium");
        browser.args(["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking", "--dump-dom"]);
        browser.args(["--virtual-time-budget=30000", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]);
        let dom =
            support::run(browser.arg(format!("--user-data-dir={}", rig.path("profile").display())).arg(url)).success();
        assert!(!dom.contains("<b>"), "{dom}");
        ["&lt;b&gt;edge&lt;/b&gt;</text>", "class=\"busy\"", "%</text>", "spare: down", "3 of 4"]
            .iter()
            .all(|part| dom.contains(part))
    });
    run.signal("TERM");
    run.finish().failure(1);
    rig.assert_nothing_is_left();
}
