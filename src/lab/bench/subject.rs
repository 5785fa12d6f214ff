//! What is measured: starting it, warming it up, and timing one round.

use std::fmt;
use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

use super::ethernet::EthernetLink;
use super::link::{Link, Medium, Socket, StreamLink, UdpLink};
use super::load::{Counts, Goal, Load};
use super::process::{Process, cpu_time};
use super::relay::Job;
use super::wiring::{Wiring, when_ready};
use super::{BenchError, Cpus, Plan};
use crate::client::{ClientError, Connection, Transport};
use crate::policy::AdmissionSpec;
use crate::sys::thread;
use crate::wire::control::ControlParameters;

const MIN_WARM_UP: Duration = Duration::from_millis(200);

#[derive(Clone, Debug, PartialEq)]
pub enum Subject {
    Relay,
    /// A new process of this program, or of another build of namefwd.
    Namefwd {
        program: Option<PathBuf>,
        admission: AdmissionSpec,
    },
    /// A new process of the `nfd` on the PATH.
    Nfd,
    /// A new process of the `ndnd` on the PATH.
    Ndnd,
    /// The forwarder that applications on this host find, with its process id if that is known.
    Running(Option<u32>),
}

impl fmt::Display for Subject {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Relay => f.write_str("relay"),
            Self::Namefwd { program, admission } => {
                write!(f, "{}", program.as_deref().unwrap_or(Path::new("namefwd")).display())?;
                if *admission != AdmissionSpec::default() {
                    write!(f, " {admission}")?;
                }
                Ok(())
            }
            Self::Nfd => f.write_str("nfd"),
            Self::Ndnd => f.write_str("ndnd"),
            Self::Running(_) => f.write_str("running"),
        }
    }
}

/// The fields drop in this order, so that the faces are removed while their forwarder still runs.
pub struct Started {
    pub subject: Subject,
    /// How long its routes took to register.
    pub routes_time: Option<Duration>,
    load: Load,
    wiring: Option<Wiring>,
    process: Option<Process>,
}

#[derive(Clone)]
pub struct Sample {
    pub counts: Counts,
    pub cpu: Option<Duration>,
}

fn free_address() -> std::io::Result<SocketAddr> {
    UdpSocket::bind((Ipv4Addr::LOCALHOST, 0))?.local_addr()
}

fn quoted(path: &Path) -> String {
    serde_json::Value::from(path.to_string_lossy()).to_string()
}

fn namefwd_config(plan: &Plan, socket: &Path, veths: &[EthernetLink], cpus: &[usize]) -> String {
    let interfaces: Vec<_> = veths.iter().map(EthernetLink::interface).collect();
    let backend = if plan.transport == Medium::Xdp { "xdp" } else { "packet" };
    let ethernet = format!("ethernet = {{ interface = {interfaces:?}, backend = \"{backend}\", multicast = false }}\n");
    let ethernet = if veths.is_empty() { "" } else { &ethernet };
    let Plan { offload, cache, workers, .. } = plan;
    format!(
        "[listen]\nunix = {}\nudp = [{{ address = \"127.0.0.1:0\", offload = {offload} }}]\n{ethernet}\
         [cache]\ncapacity = {cache}\nreplacement = {}\n[forwarding]\nworkers = {workers}\ncpus = {cpus:?}\n",
        quoted(socket),
        serde_json::Value::from(plan.replacement.to_string())
    )
}

/// NFD cannot listen on one address only, so it is told to accept no new peers.
fn nfd_config(plan: &Plan, socket: &Path, port: u16) -> String {
    let ether = plan.transport.backend().map_or("", |_| "ether\n{\nlisten no\nmcast no\n}\n");
    format!(
        "log\n{{\ndefault_level ERROR\n}}\ntables\n{{\ncs_max_packets {}\n}}\n\
         face_system\n{{\n{ether}unix\n{{\npath {}\n}}\nudp\n{{\nlisten no\nport {port}\nenable_v6 no\nmcast no\n}}\n}}\n\
         authorizations\n{{\nauthorize\n{{\ncertfile any\nprivileges\n{{\nfaces\nfib\ncs\nstrategy-choice\n}}\n}}\n}}\n\
         rib\n{{\nlocalhost_security\n{{\ntrust-anchor\n{{\ntype any\n}}\n}}\n}}\n",
        plan.cache,
        quoted(socket)
    )
}

/// It has no UDP listener, since that would be on every address; the faces that a command creates still use the port.
/// The capacity is that of each thread's cache, and has 16 bits.
fn ndnd_config(plan: &Plan, socket: &Path, port: u16) -> String {
    let capacity = (plan.cache / plan.workers as u64).min(u16::MAX.into());
    // JSON is also YAML.
    let config = serde_json::json!({
        "core": { "log_level": "ERROR" },
        "faces": {
            "udp": { "enabled_unicast": false, "enabled_multicast": false, "port_unicast": port, "default_mtu": 8800 },
            "tcp": { "enabled": false },
            "unix": { "enabled": true, "socket_path": socket.to_string_lossy() },
            "websocket": { "enabled": false },
        },
        "fw": { "threads": plan.workers },
        "tables": { "content_store": { "capacity": capacity }, "rib": { "readvertise_nlsr": false } },
    });
    format!("{config:#}")
}

impl Subject {
    pub(super) fn start(&self, plan: &Plan, cpus: &Cpus) -> Result<Started, BenchError> {
        // A new process inherits this thread's processors.
        thread::confine(&cpus.subject)?;
        // It is needed only until every socket is connected, so an interrupted run leaves nothing behind.
        let folder = tempfile::tempdir()?;
        let socket = folder.path().join("nfd.sock");
        let config = folder.path().join("config.toml");
        let producers = if *self == Self::Relay { plan.traffic.consumers } else { plan.producers() };
        let veth_count = if plan.transport.backend().is_some() { plan.traffic.consumers + producers } else { 0 };
        let veths = (0..veth_count).map(|_| EthernetLink::new(plan)).collect::<Result<Vec<_>, _>>()?;
        let mut command;
        match self {
            Self::Relay => return start_relay(plan, cpus, &socket, veths),
            Self::Running(_) => {
                return self.attach(plan, cpus, veths, None, Connection::discover()?, Connection::discover);
            }
            Self::Namefwd { program, .. } => {
                std::fs::write(&config, namefwd_config(plan, &socket, &veths, &cpus.subject))?;
                command = Command::new(program.clone().map_or_else(std::env::current_exe, Ok)?);
                command.args(["run", "--config"]);
            }
            Self::Nfd => {
                std::fs::write(&config, nfd_config(plan, &socket, free_address()?.port()))?;
                command = Command::new("nfd");
                command.env("NDN_CLIENT_PIB", "pib-memory:").env("NDN_CLIENT_TPM", "tpm-memory:").arg("--config");
            }
            Self::Ndnd => {
                std::fs::write(&config, ndnd_config(plan, &socket, free_address()?.port()))?;
                command = Command::new("ndnd");
                command.args(["fw", "run"]);
            }
        }
        let mut process = Process::spawn(command.arg(config))?;
        let transport = Transport::Unix(socket);
        let admin = process.wait_until(|_| when_ready(&transport))?;
        self.attach(plan, cpus, veths, Some(process), admin, || Connection::open(&transport))
    }

    fn attach(
        &self,
        plan: &Plan,
        cpus: &Cpus,
        veths: Vec<EthernetLink>,
        process: Option<Process>,
        admin: Connection,
        open: impl Fn() -> Result<Connection, ClientError>,
    ) -> Result<Started, BenchError> {
        thread::confine(&cpus.generators)?;
        let mut wiring = Wiring::new(admin);
        let faces = wiring.connect(plan, veths, open)?;
        let start = Instant::now();
        wiring.add_routes(plan, &faces.producer_ids)?;
        let routes_time = Some(start.elapsed());
        wiring.set_strategy(plan)?;
        let load = Load::new(plan, &cpus.generators, faces.consumers, faces.producers);
        Ok(Started { subject: self.clone(), routes_time, load, wiring: Some(wiring), process })
    }
}

/// The relay cannot tell names apart, so each consumer gets a producer of its own.
fn start_relay(plan: &Plan, cpus: &Cpus, socket: &Path, veths: Vec<EthernetLink>) -> Result<Started, BenchError> {
    let spawn = |job: Job| -> Result<Process, BenchError> {
        let job = serde_json::to_string(&job).map_err(std::io::Error::other)?;
        let mut process = Process::spawn(Command::new(std::env::current_exe()?).args(["bench", "--relay", &job]))?;
        process.wait_until(|output| output.contains("ready").then_some(()))?;
        Ok(process)
    };
    let count = 2 * plan.traffic.consumers;
    let process;
    let mut sockets = Vec::new();
    match plan.transport {
        Medium::Udp => {
            let links = (0..count).map(|_| UdpLink::new(plan, None)).collect::<Result<Vec<_>, _>>()?;
            let address = free_address()?;
            let peers = links.iter().map(UdpLink::address).collect();
            process = spawn(Job::Udp { address, offload: plan.offload, peers })?;
            for mut link in links {
                link.peer = address;
                sockets.push(Socket::Udp(link));
            }
        }
        Medium::Ethernet | Medium::Xdp => {
            let interfaces = veths.iter().map(|veth| veth.interface().to_owned()).collect();
            process = spawn(Job::Ethernet { interfaces, xdp: plan.transport == Medium::Xdp })?;
            sockets.extend(veths.into_iter().map(|veth| Socket::Ethernet(Box::new(veth))));
        }
        Medium::Unix => {
            process = spawn(Job::Unix { path: socket.to_owned() })?;
            for _ in 0..count {
                sockets.push(Socket::Stream(StreamLink::new(UnixStream::connect(socket)?.into())?));
            }
        }
    }
    let (mut consumers, mut producers) = (Vec::new(), Vec::new());
    for (index, socket) in sockets.into_iter().enumerate() {
        let side = if index % 2 == 0 { &mut consumers } else { &mut producers };
        side.push(Link::new(plan, socket));
    }
    let load = Load::new(plan, &cpus.generators, consumers, producers);
    Ok(Started { subject: Subject::Relay, routes_time: None, load, wiring: None, process: Some(process) })
}

impl Started {
    fn goal(&self, time: Duration) -> Goal {
        // NFD now and then answers the everyday mix with a wrong PIT token, and must still be measured.
        let tolerates_wrong_tokens = !matches!(self.subject, Subject::Namefwd { .. } | Subject::Relay);
        Goal { time, answers: 0, repeats: true, tolerates_wrong_tokens }
    }

    /// Fills the cache under `lce`, since other admission policies would take long, and only then sets the policy.
    pub fn warm_up(&mut self, plan: &Plan) -> Result<(), BenchError> {
        let answers = match self.subject {
            Subject::Relay => 0,
            // Part of these are hits, which add nothing to the cache.
            _ if plan.traffic.catalog != 0 => 2 * plan.cache,
            _ => plan.cache + plan.cache / 8,
        };
        self.load.run(Goal { answers, repeats: false, ..self.goal(MIN_WARM_UP) })?;
        if let (Subject::Namefwd { admission, .. }, Some(wiring)) = (&self.subject, &mut self.wiring) {
            let change = ControlParameters { admission: Some(admission.to_string()), ..Default::default() };
            wiring.admin.command("cs/config", &change)?;
        }
        self.load.run(self.goal(MIN_WARM_UP))?;
        Ok(())
    }

    pub fn measure(&mut self, time: Duration) -> Result<Sample, BenchError> {
        let pid = if let Subject::Running(pid) = self.subject { pid } else { self.process.as_ref().map(Process::id) };
        let before = pid.map(cpu_time).transpose()?;
        let counts = self.load.run(self.goal(time))?;
        let after = pid.map(cpu_time).transpose()?;
        Ok(Sample { counts, cpu: after.zip(before).map(|(after, before)| after.saturating_sub(before)) })
    }
}
