//! A real NFD, to compare with and to talk to. Check for it first with `has_peers(&["nfd", "nfdc"])`.

use std::path::{Path, PathBuf};
use std::process::Command;

use super::router::Place;
use super::{App, Namespace, Process, run, wait_until};

/// A running NFD. It listens on every address, so it always runs in a namespace.
pub struct Nfd {
    /// The daemon.
    pub process: Process,
    place: Place,
}

impl Nfd {
    /// A config that NFD and namefwd both take: the socket, and UDP and TCP on port 6363.
    pub const CONFIG: &str = include_str!("nfd.conf");

    /// The sample that came with the `nfd` on PATH.
    pub fn sample() -> PathBuf {
        let folders: Vec<_> = std::env::split_paths(&std::env::var_os("PATH").unwrap()).collect();
        let bin = folders.iter().find(|folder| folder.join("nfd").is_file()).unwrap();
        let places =
            [bin.join("../etc/ndn/nfd.conf.sample"), "/etc/ndn/nfd.conf.sample".into(), "/etc/ndn/nfd.conf".into()];
        places.into_iter().find(|place| place.is_file()).expect("NFD's sample config is installed")
    }

    /// Starts NFD from the text of an `nfd.conf`, in which `{unix}` stands for the socket.
    #[track_caller]
    pub fn start(namespace: &Namespace, config: &str) -> Self {
        let place = Place::new(Some(namespace), "nfd.conf");
        place.write_config(config, 6363);
        let process = Process::spawn(place.client("nfd").arg("--config").arg(&place.config));
        // Its RIB starts last, and has a route of its own.
        wait_until("NFD is ready", || {
            place.socket().exists() && run(place.client("nfdc").arg("fib")).stdout.contains("/localhost/nfd/rib")
        });
        Self { process, place }
    }

    /// A folder for the test's files, and the working directory of clients.
    pub fn folder(&self) -> &Path {
        self.place.folder.path()
    }

    /// The path of its Unix socket.
    pub fn socket(&self) -> PathBuf {
        self.place.socket()
    }

    /// A new raw application on its Unix socket.
    pub fn app(&self) -> App {
        App::unix(&self.socket())
    }

    /// Any NDN program, set to use this NFD.
    pub fn client(&self, program: &str) -> Command {
        self.place.client(program)
    }

    /// Runs `nfdc` with the words of `arguments`, which must succeed.
    #[track_caller]
    pub fn nfdc(&self, arguments: &str) -> String {
        run(self.client("nfdc").args(arguments.split(' '))).success()
    }
}
