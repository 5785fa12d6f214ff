//! A real browser on the WebSocket face.

use crate::support::{Namespace, Process, Router, data, has_tools};
use crate::{find_face, producer};

#[test]
fn a_page_in_chromium_fetches_data_and_is_not_local() {
    // The namespace has only loopback, so the browser can reach nothing else.
    let Some(host) = Namespace::new().filter(|_| has_tools(&["chromium"])) else { return };
    let router = Router::start_in(&host, "[listen]\nunix = \"{unix}\"\nwebsocket = \"127.0.0.1:9696\"\n");
    let (mut site, mut report) = (producer(router.app(), "/site"), producer(router.app(), "/report"));
    let page = router.folder().join("page.html");
    std::fs::write(&page, include_str!("page.html")).unwrap();
    // When the first process of a PID namespace ends, so do all the browser's helpers.
    let mut command = router.client("unshare");
    command.args(["--pid", "--kill-child", "--mount-proc", "chromium", "--headless", "--no-sandbox", "--disable-gpu"]);
    command.args([
        "--disable-background-networking",
        "--no-first-run",
        "--remote-debugging-port=0",
        "--user-data-dir=profile",
    ]);
    let _browser = Process::spawn(command.env("TMPDIR", router.folder()).arg(format!("file://{}", page.display())));
    assert_eq!(site.receive().interest().name().to_string(), "/site/greeting");
    site.send(&data("/site/greeting", b"hello-browser"));
    assert_eq!(report.receive().interest().name().to_string(), "/report/hello-browser");
    assert_eq!(find_face(&router, "wsclient://").unwrap()["is_local"], false);
}
