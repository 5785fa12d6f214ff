//! `namefwd check`.

use std::fs;
use std::path::Path;

use crate::support::{Finished, namefwd, run};

fn check(file: &str, bytes: impl AsRef<[u8]>) -> Finished {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join(file), bytes).unwrap();
    run(namefwd(&["check", file]).current_dir(&folder))
}

#[test]
fn every_shipped_config_is_valid_and_draws_no_warning() {
    let files = fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("config")).unwrap();
    let configs: Vec<_> = files.map(|file| file.unwrap().path()).filter(|path| path.is_file()).collect();
    assert!(configs.len() >= 3);
    for config in configs {
        let checked = run(namefwd(&["check"]).arg(&config));
        assert_eq!(checked.stderr, "");
        assert!(checked.success().contains("a valid config"));
    }
}

#[test]
fn a_scenario_goes_to_the_simulators_loader() {
    let scenario = "[topology]\nkind = 'tree'\nlevels = 2\n[cache]\nadmission = ['lce', 'lcd']\n";
    assert_eq!(check("s.toml", scenario).success(), "s.toml: a valid scenario with 2 combinations\n");
    assert!(check("s.toml", scenario.replace("lcd", "lcx")).failure(2).starts_with("error: s.toml:5: cache.admission"));
}

#[test]
fn a_file_reads_the_same_however_it_was_saved() {
    let toml = "[Listen]\nUnix = 'a'\n\n[CACHE]\nCapacity = 77\n";
    let nfd = "Face_System\n{\n\tUnix { Path a }\n}\n\nTABLES { CS_Max_Packets 77 }\n";
    for text in [toml, nfd] {
        let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        for bytes in [text.into(), windows.encode_utf16().flat_map(u16::to_le_bytes).collect(), windows.into_bytes()] {
            let summary = check("config.txt", bytes).success();
            assert!(summary.contains("1 listener,") && summary.contains("77 packets"), "{summary}");
        }
    }
}

#[test]
fn a_huge_or_deeply_nested_file_is_refused() {
    let huge = tempfile::NamedTempFile::new().unwrap();
    huge.as_file().set_len(129 << 20).unwrap();
    assert!(run(namefwd(&["check"]).arg(huge.path())).failure(2).contains("larger than the limit of 128.0 MiB"));
    assert!(check("c.toml", format!("a = {}", "[".repeat(1 << 20))).failure(2).starts_with("error: c.toml:1"));
    assert!(check("nfd.conf", "a { ".repeat(1 << 20)).failure(2).contains("nested more than 32 deep"));
}

#[test]
fn a_config_that_listens_nowhere_draws_a_warning_and_an_empty_file_is_refused() {
    assert_eq!(check("c.toml", "\n").failure(2), "error: c.toml: the file is empty\n");
    assert!(check("c.toml", "cache.capacity = 1").stderr.starts_with("warning: c.toml: no listener"));
}

#[test]
fn an_account_that_this_host_lacks_draws_a_warning() {
    assert!(check("nfd.conf", "general { user no-such-ndn }").stderr.contains("there is no user \"no-such-ndn\""));
    assert!(check("c.toml", "process.group = 'no-such-ndn'").stderr.contains("there is no group \"no-such-ndn\""));
    assert!(!check("c.toml", "process.user = 'root'").stderr.contains("there is no"));
}

#[test]
fn a_cache_that_cannot_fit_in_memory_draws_a_warning() {
    for (capacity, warns) in [("\"1000 TiB\"", true), ("1_000_000_000_000", true), ("\"64 MiB\"", false)] {
        let stderr = check("c.toml", format!("cache.capacity = {capacity}")).stderr;
        assert_eq!(stderr.contains("of memory here"), warns, "{stderr}");
    }
}
