//! The five commands of docs/edge.md as they are written, and a browser behind them.

use std::fs;
use std::os::unix::fs::symlink;

use serde_json::Value;

use crate::host::{Host, run_slow};
use crate::support::{NAMEFWD, Process, has_tools, noise, run};

const SOURCE: &str = env!("CARGO_MANIFEST_DIR");
/// What the user waits for after each command that goes on running.
const READY: [&str; 4] = [" ready", "serving", " ready", "serving"];

/// Seeks near the end of a long recording, and meanwhile tries to read the edge router's dashboard.
const PAGE: &str = "<!doctype html><link rel=icon href='data:,'><video src=long.wav></video><script>
    const video = document.querySelector('video');
    const dashboard = fetch('http://localhost:9363/metrics', { mode: 'no-cors' }).then(() => 'reached', () => 'blocked');
    video.onloadedmetadata = () => video.currentTime = 9000;
    video.onseeked = async () => window.result = [video.currentTime, video.duration, origin, await dashboard];
</script>";

/// 10,000 seconds of silence, which take 960 MB but no room on the disk.
fn write_recording(host: &Host) {
    let (rate, size) = (48_000_u32, 960_000_000_u32);
    let mut header = Vec::new();
    for field in [*b"RIFF", (size + 36).to_le_bytes(), *b"WAVE", *b"fmt ", [16, 0, 0, 0], [1, 0, 1, 0]] {
        header.extend(field);
    }
    for field in [rate.to_le_bytes(), (2 * rate).to_le_bytes(), [2, 0, 16, 0], *b"data", size.to_le_bytes()] {
        header.extend(field);
    }
    let path = host.folder().join("docs/long.wav");
    fs::write(&path, header).unwrap();
    fs::File::options().write(true).open(path).unwrap().set_len(u64::from(size) + 44).unwrap();
}

#[test]
fn five_commands_make_a_caching_edge_in_which_a_browser_seeks() {
    let Some(host) = Host::new().filter(|_| has_tools(&["curl", "chromium", "python3"])) else { return };
    for folder in ["bin", "config", "docs"] {
        fs::create_dir(host.folder().join(folder)).unwrap();
    }
    symlink(NAMEFWD, host.folder().join("bin/namefwd")).unwrap();
    for file in ["config/edge.toml", "docs/edge.md"] {
        fs::copy(format!("{SOURCE}/{file}"), host.folder().join(file)).unwrap();
    }
    let shell = |line: &str| {
        let mut shell = host.command(0, "sh");
        shell.args(["-c", &format!("cd && PATH=$HOME/bin:$PATH exec {line}")]);
        shell
    };
    let page = fs::read_to_string(host.folder().join("docs/edge.md")).unwrap();
    let block = page.split("```").nth(1).unwrap().lines().skip(1);
    let commands: Vec<_> = block.map(|line| line.split(['&', '#']).next().unwrap()).collect();
    assert_eq!(commands.len(), 5);
    let start = |(line, ready): (&&str, &str)| {
        let mut process = Process::spawn(&mut shell(line));
        process.wait_for(ready);
        process
    };
    let mut running: Vec<_> = commands.iter().zip(READY).map(start).collect();
    assert_eq!(run(&mut shell(commands[4])).success(), page);

    fs::write(host.folder().join("docs/player.html"), PAGE).unwrap();
    write_recording(&host);
    let browser =
        format!("python3 {SOURCE}/tests/operations/browser.py http://localhost:8080/player.html window.result");
    let seen: Value = serde_json::from_str(&run_slow(&mut shell(&browser))).unwrap();
    assert_eq!(seen["value"], serde_json::json!([9000, 10000, "null", "blocked"]), "{seen}");
    let cache = run(&mut shell("namefwd cache --json --transport tcp://127.0.0.1:6364")).success();
    let listed = run(&mut shell("namefwd cache list /site/edge.md --transport unix://edge.sock")).success();
    assert!(listed.contains("/site/edge.md/v="), "{listed}");
    let entries = serde_json::from_str::<Value>(&cache).unwrap()["entries"].as_u64().unwrap();
    assert!(entries < 20_000, "the browser must have skipped most of the 120,000 segments, not {entries}");

    fs::write(host.folder().join("docs/file"), noise(100_000)).unwrap();
    let fetch = || run(&mut shell("curl -sSf http://localhost:8080/file -o copy")).success();
    fetch();
    running.drain(..2);
    running[0].signal("TERM");
    running[0].finish().success();
    running[0] = start((&commands[2], READY[2]));
    running[1].wait_for("is back");
    fs::remove_file(host.folder().join("copy")).unwrap();
    fetch();
    assert!(fs::read(host.folder().join("copy")).unwrap() == noise(100_000));
}
