//! The Debian package, built around the binary under test and installed in a folder.

use std::fs;
use std::path::Path;
use std::process::Command;

use crate::host::{Host, NOBODY, ROOT, run_slow, start};
use crate::support::{NAMEFWD, has_tools, run};

#[test]
fn the_package_installs_runs_and_is_purged() {
    let tools = ["dpkg", "dpkg-shlibdeps", "lintian", "man", "systemd-analyze"];
    let Some(host) = Host::new().filter(|_| has_tools(&tools)) else { return };
    let mut build = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/packaging/build-deb"));
    let package = run_slow(build.arg(NAMEFWD).arg(host.folder()).env("DPKG_DEB_COMPRESSOR_TYPE", "none"));
    // To save time this package is not compressed, and the binary's text is not read.
    let mut lintian = Command::new("lintian");
    lintian.args(["--allow-root", "--fail-on=error,warning", "--dont-check-part=binaries/spelling,libraries/embedded"]);
    lintian.arg("--suppress-tags=uses-no-compression-for-control-tarball,uses-no-compression-for-data-tarball");
    run_slow(lintian.arg(package.trim()));
    let root = host.folder().join("root");
    fs::create_dir_all(root.join("var/lib/dpkg")).unwrap();
    let dpkg = |action, what| {
        let options = ["--force-depends", "--force-script-chrootless", "--log=/dev/null"];
        run(host.command(ROOT, "dpkg").arg("--root").arg(&root).args(options).args([action, what])).success()
    };
    dpkg("--install", package.trim());
    let status = dpkg("--status", "namefwd");
    assert!(status.contains("Depends: libc6") && status.contains("procps"), "{status}");

    let installed = |path: &str| root.join(path).to_str().unwrap().to_owned();
    let (binary, config) = (installed("usr/bin/namefwd"), installed("etc/namefwd/namefwd.toml"));
    drop(start(host.command(NOBODY, &binary).args(["run", "--config", &config])));
    let page = run(Command::new("man").args(["-M", &installed("usr/share/man"), "namefwd-run"])).success();
    assert!(page.contains("--config") && page.contains("SIGHUP"), "{page}");
    let complete = "source \"$0\"; COMP_WORDS=(namefwd tr) COMP_CWORD=1; _namefwd namefwd tr namefwd; echo $COMPREPLY";
    let script = installed("usr/share/bash-completion/completions/namefwd");
    assert_eq!(run(Command::new("bash").args(["-c", complete, &script])).success(), "trace\n");

    let unit = fs::read_to_string(installed("lib/systemd/system/namefwd.service")).unwrap();
    let unit = host.write("namefwd.service", &unit.replace("/usr/bin/namefwd", &binary));
    let verified = run(host.command(ROOT, "systemd-analyze").args(["verify", "--man=no", &unit]));
    assert!(verified.code == Some(0) && !verified.stderr.contains("namefwd.service"), "{verified:?}");
    run(host.command(ROOT, "systemd-analyze").args(["security", "--offline=true", "--threshold=20", &unit])).success();

    let copyright = fs::read_to_string(installed("usr/share/doc/namefwd/copyright")).unwrap();
    assert!(copyright.contains("\n  ring ") && !copyright.contains("criterion"), "{copyright}");
    let notices = run(Command::new("zcat").arg(installed("usr/share/doc/namefwd/third-party.gz"))).success();
    assert!(notices.contains("Brian Smith"));

    stands_in_for_nfd(&host, &root);
    dpkg("--purge", "namefwd");
    assert!(!root.join("usr").exists() && !root.join("etc/namefwd").exists());
    assert!(!root.join("etc/systemd/system/nfd.service").is_symlink());
}

/// Enables the second unit beside NFD's, and has systemd work out what starting NLSR would start.
fn stands_in_for_nfd(host: &Host, root: &Path) {
    let units = root.join("lib/systemd/system");
    let service = "[Service]\nExecStart=/bin/true\n";
    fs::write(units.join("nfd.service"), service).unwrap();
    fs::write(units.join("nlsr.service"), format!("[Unit]\nBindsTo=nfd.service\nAfter=nfd.service\n{service}"))
        .unwrap();
    let in_root = |program: &str| {
        let mut command = host.command(ROOT, program);
        command.arg(format!("--root={}", root.display()));
        command
    };
    run(in_root("systemctl").args(["enable", "namefwd-nfd"])).success();
    fs::write(units.join("sysinit.target"), "[Unit]\n").unwrap();
    let plan =
        run(in_root("systemd-analyze").args(["verify", "--man=no", "nlsr.service"]).env("SYSTEMD_LOG_LEVEL", "debug"));
    assert!(plan.stderr.contains("Installed new job namefwd-nfd.service/start"), "{plan:?}");
    assert!(!plan.stderr.contains("job nfd.service/") && !plan.stderr.contains("Unknown key"), "{plan:?}");
}
