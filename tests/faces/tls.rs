//! `wss://`, with certificates from openssl, and with curl as a client of another make.

use std::net::TcpStream;
use std::path::Path;
use std::process::Command;
use std::sync::Arc;

use tokio_rustls::rustls::pki_types::CertificateDer;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};
use tokio_tungstenite::tungstenite::client::IntoClientRequest;
use tokio_tungstenite::tungstenite::{self, Message, WebSocket};

use crate::support::{PATIENCE, Router, data, has_tools, interest, namefwd, noise, run};
use crate::{find_face, link_events, producer};

const EC: &str = "ec -pkeyopt ec_paramgen_curve:P-256";

/// Writes `NAME.pem` and `NAME.key`.
fn certify(folder: &Path, name: &str, algorithm: &str) {
    let arguments = format!(
        "req -x509 -nodes -subj /CN={name} -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE \
         -out {name}.pem -keyout {name}.key -newkey {algorithm}"
    );
    run(Command::new("openssl").args(arguments.split(' ')).current_dir(folder)).success();
}

fn config(folder: &Path, certificate: &str, key: &str) -> String {
    let files = format!("certificate = '{0}/{certificate}', key = '{0}/{key}'", folder.display());
    format!("[listen]\nunix = '{{unix}}'\nwebsocket = {{ address = '127.0.0.1:{{port}}', {files} }}\n")
}

/// The HTTP status that curl gets, which is `000` if it does not trust the server.
fn status(url: &str, options: &[&str]) -> String {
    run(Command::new("curl").args(["-q", "--noproxy", "*", "-sw", "%{http_code}", url]).args(options)).stdout
}

fn connect(router: &Router, trusted: &Path, origin: &str) -> WebSocket<StreamOwned<ClientConnection, TcpStream>> {
    let mut roots = RootCertStore::empty();
    roots.add(CertificateDer::from_pem_file(trusted).unwrap()).unwrap();
    #[allow(deprecated, reason = "the only provider that is linked")]
    let config = Arc::new(ClientConfig::builder().with_root_certificates(roots).with_no_client_auth());
    let stream = TcpStream::connect(("127.0.0.1", router.port)).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    let stream = StreamOwned::new(ClientConnection::new(config, "127.0.0.1".try_into().unwrap()).unwrap(), stream);
    let mut request = "wss://127.0.0.1/ws/".into_client_request().unwrap();
    request.headers_mut().insert("origin", origin.parse().unwrap());
    tungstenite::client(request, stream).unwrap().0
}

#[test]
fn a_renewed_certificate_is_served_while_old_faces_go_on() {
    if !has_tools(&["openssl", "curl"]) {
        return;
    }
    let folder = tempfile::tempdir().unwrap();
    let file = |name: &str| folder.path().join(name);
    certify(folder.path(), "old", EC);
    certify(folder.path(), "new", "rsa:2048");
    let install = |from: &str, to: &str| std::fs::copy(file(from), file(to)).unwrap();
    install("old.pem", "live.pem");
    install("old.key", "live.key");
    let mut router = Router::start(&config(folder.path(), "live.pem", "live.key"));
    let url = format!("https://127.0.0.1:{}/ws/", router.port);
    let trusting =
        |name: &str, version: &str| status(&url, &["--tls-max", version, "--cacert", file(name).to_str().unwrap()]);
    assert_eq!(
        [trusting("old.pem", "1.2"), trusting("old.pem", "1.3"), trusting("new.pem", "1.3")],
        ["426", "426", "000"]
    );
    let mut page = connect(&router, &file("old.pem"), "https://elsewhere.example");
    router.process.wait_for("https://elsewhere.example");

    install("new.pem", "live.pem");
    assert_eq!(trusting("old.pem", "1.3"), "426");
    router.process.wait_for("the old TLS certificate stays in use");
    install("new.key", "live.key");
    assert_eq!([trusting("new.pem", "1.3"), trusting("old.pem", "1.3")], ["426", "000"]);

    let mut site = producer(router.app(), "/site");
    page.send(Message::binary(interest("/site/a"))).unwrap();
    site.receive();
    site.send(&data("/site/a", &noise(8000)));
    let answer = std::iter::repeat_with(|| page.read().unwrap()).find(Message::is_binary).unwrap();
    assert!(answer.into_data().ends_with(&data("/site/a", &noise(8000))));
    let face = find_face(&router, "wsclient://").unwrap();
    assert!(face["is_local"] == false && face["local"].as_str().unwrap().starts_with("wss://"), "{face}");
    assert!(link_events(&router, "tls_failures") >= 1);

    router.process.signal("TERM");
    let close = std::iter::repeat_with(|| page.read().unwrap()).find(Message::is_close);
    assert!(matches!(&close, Some(Message::Close(Some(frame))) if u16::from(frame.code) == 1001), "{close:?}");
}

#[test]
fn a_request_for_a_page_gets_426_without_tls_too() {
    if !has_tools(&["curl"]) {
        return;
    }
    let router = Router::start("[listen]\nunix = '{unix}'\nwebsocket = '127.0.0.1:{port}'\n");
    let url = format!("http://127.0.0.1:{}/", router.port);
    assert_eq!([status(&url, &[]), status(&url, &["--data", "x"]), status(&url, &["--http1.0"])], ["426"; 3]);
}

#[test]
fn check_says_what_is_wrong_with_the_files() {
    if !has_tools(&["openssl"]) {
        return;
    }
    let folder = tempfile::tempdir().unwrap();
    certify(folder.path(), "a", EC);
    certify(folder.path(), "b", "ed25519");
    let script = "cat a.key a.pem > both.pem; openssl ec -in a.key -out sec1.key; sed 's/$/\\r/' a.pem > crlf.pem
                  openssl pkey -in a.key -aes128 -passout pass:secret -out locked.key";
    run(Command::new("sh").args(["-ec", script]).current_dir(&folder)).success();
    let check = |files: &str| {
        let config = folder.path().join("c.toml");
        std::fs::write(&config, format!("listen.websocket = {{ address = '127.0.0.1', {files} }}")).unwrap();
        run(namefwd(&["check"]).arg(config))
    };
    for good in [
        "certificate = 'both.pem'",
        "certificate = 'crlf.pem', key = 'sec1.key'",
        "certificate = 'b.pem', key = 'b.key'",
    ] {
        check(good).success();
    }
    for (files, fault) in [
        ("key = 'a.key'", "a key needs its `certificate`"),
        ("certificate = 'gone.pem'", "gone.pem: cannot read it"),
        ("certificate = 'a.key'", "a.key: expected PEM text with `BEGIN CERTIFICATE`"),
        (
            "certificate = 'a.pem', key = 'locked.key'",
            "locked.key: expected PEM text with a private key that has no pass",
        ),
        ("certificate = 'a.pem', key = 'b.key'", "b.key: this is not the key of the first certificate"),
    ] {
        let error = check(files).failure(2);
        assert!(error.contains(fault), "{error}");
    }
}
