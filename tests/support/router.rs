//! A real `namefwd run`, with a folder, a socket and a port of its own.

use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

use super::{App, NAMEFWD, Namespace, Process, free_port, run};

const LISTEN: &str = "[listen]\nunix = \"{unix}\"\nudp = [\"127.0.0.1:{port}\"]\ntcp = [\"127.0.0.1:{port}\"]\n";

/// `NAMEFWD_BINARY` puts another build, such as an optimised one, in the place of the routers and their clients.
fn binary() -> String {
    std::env::var("NAMEFWD_BINARY").unwrap_or(NAMEFWD.into())
}

/// A running router.
///
/// In its config, `{unix}` stands for the socket, `{port}` for a free port and `{folder}` for its folder. A TOML config
/// without `[listen]` gets the socket, and UDP and TCP on that port of 127.0.0.1.
pub struct Router {
    /// The daemon.
    pub process: Process,
    /// The value of `{port}`.
    pub port: u16,
    place: Place,
}

/// Where a forwarder and its clients live.
pub(super) struct Place {
    pub folder: TempDir,
    pub namespace: Option<Namespace>,
    pub config: PathBuf,
}

impl Place {
    pub fn new(namespace: Option<&Namespace>, config: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        Self { config: folder.path().join(config), folder, namespace: namespace.cloned() }
    }

    pub fn socket(&self) -> PathBuf {
        self.folder.path().join("nfd.sock")
    }

    pub fn write_config(&self, text: &str, port: u16) {
        let is_complete = text.contains("[listen]") || self.config.ends_with("nfd.conf");
        let text = if is_complete { text.into() } else { format!("{text}\n{LISTEN}") };
        let text = text.replace("{unix}", self.socket().to_str().unwrap()).replace("{port}", &port.to_string());
        std::fs::write(&self.config, text.replace("{folder}", self.folder.path().to_str().unwrap())).unwrap();
    }

    /// The folder is its home, so that no client touches the user's own keys or settings.
    pub fn client(&self, program: &str) -> Command {
        let mut command =
            self.namespace.as_ref().map_or_else(|| Command::new(program), |inside| inside.command(program));
        command.current_dir(&self.folder).env("HOME", self.folder.path()).env("PYTHONUNBUFFERED", "1");
        command.env("NDN_CLIENT_TRANSPORT", format!("unix://{}", self.socket().display()));
        command.env_remove("NDN_CLIENT_PIB").env_remove("NDN_CLIENT_TPM").env_remove("NOTIFY_SOCKET");
        command
    }

    #[track_caller]
    fn launch(&self) -> Process {
        let mut process = Process::spawn(self.client(&binary()).arg("run").arg("--config").arg(&self.config));
        process.wait_for("listening on");
        super::wait_until("the router is ready", || {
            assert!(process.is_running(), "the router ended as it started");
            process.stderr().split(|c: char| !c.is_alphabetic()).any(|word| word == "ready")
        });
        process
    }
}

impl Router {
    /// Starts a router from TOML, and waits until it listens.
    #[track_caller]
    pub fn start(config: &str) -> Self {
        Self::start_at(Place::new(None, "router.toml"), config)
    }

    /// As [`start`](Self::start), inside a namespace. Its clients run there too.
    #[track_caller]
    pub fn start_in(namespace: &Namespace, config: &str) -> Self {
        Self::start_at(Place::new(Some(namespace), "router.toml"), config)
    }

    /// Starts a router from the text of an `nfd.conf`. One that listens on more than its socket needs a namespace.
    #[track_caller]
    pub fn start_from_nfd_conf(namespace: Option<&Namespace>, config: &str) -> Self {
        Self::start_at(Place::new(namespace, "nfd.conf"), config)
    }

    #[track_caller]
    fn start_at(place: Place, config: &str) -> Self {
        let port = free_port();
        place.write_config(config, port);
        Self { process: place.launch(), port, place }
    }

    /// Kills the router, if it still runs, and starts it again with the same files and port.
    #[track_caller]
    pub fn restart(&mut self) {
        self.process.kill();
        self.process = self.place.launch();
    }

    /// Replaces the config file, for a restart or a SIGHUP.
    pub fn write_config(&self, config: &str) {
        self.place.write_config(config, self.port);
    }

    /// A folder for the test's files, and the working directory of clients.
    pub fn folder(&self) -> &Path {
        self.place.folder.path()
    }

    /// The path of its Unix socket.
    pub fn socket(&self) -> PathBuf {
        self.place.socket()
    }

    /// The URI of its UDP listener on loopback.
    pub fn udp(&self) -> String {
        format!("udp4://127.0.0.1:{}", self.port)
    }

    /// The URI of its TCP listener on loopback.
    pub fn tcp(&self) -> String {
        format!("tcp4://127.0.0.1:{}", self.port)
    }

    /// A new raw application on its Unix socket.
    #[track_caller]
    pub fn app(&self) -> App {
        App::unix(&self.socket())
    }

    /// Any NDN program, set to use this router.
    pub fn client(&self, program: &str) -> Command {
        self.place.client(program)
    }

    /// `namefwd` with these arguments, set to use this router.
    pub fn namefwd(&self, arguments: &[&str]) -> Command {
        let mut command = self.client(&binary());
        command.args(arguments);
        command
    }

    /// Runs `namefwd ARGUMENTS --json`, which must succeed.
    #[track_caller]
    pub fn json(&self, arguments: &[&str]) -> serde_json::Value {
        serde_json::from_str(&run(self.namefwd(arguments).arg("--json")).success()).unwrap()
    }

    /// Routes `prefix` over a permanent face to `uri`, and gives the face's id.
    #[track_caller]
    pub fn route(&self, prefix: &str, uri: &str) -> u64 {
        self.json(&["route", "add", prefix, uri])["face"].as_u64().unwrap()
    }

    /// Starts `namefwd put`, and waits until it serves `content`.
    #[track_caller]
    pub fn put(&self, name: &str, content: &[u8]) -> Process {
        let file = tempfile::NamedTempFile::new_in(self.folder()).unwrap();
        std::fs::write(&file, content).unwrap();
        let mut producer = Process::spawn(self.namefwd(&["put", name]).arg(file.path()));
        producer.wait_for("serving");
        producer
    }

    /// The bytes that `namefwd get` fetches.
    #[track_caller]
    pub fn get(&self, name: &str) -> Vec<u8> {
        let file = tempfile::NamedTempFile::new_in(self.folder()).unwrap();
        run(self.namefwd(&["get", name, "-o"]).arg(file.path())).success();
        std::fs::read(file.path()).unwrap()
    }
}
