//! What is measured: starting it, warming it up, and timing one round.

use std::fmt;
use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use super::ethernet::EthernetLink;
use super::link::{Link, Medium, UdpLink};
use super::load::{Load, Pair, Tally};
use super::process::{Process, cpu_time};
use super::relay::Job;
use super::wiring::{Wiring, when_ready};
use super::{BenchError, Plan};
use crate::client::{Connection, Transport};
use crate::policy::AdmissionSpec;
use crate::wire::control::ControlParameters;

const SHORTEST_WARM_UP: Duration = Duration::from_millis(300);

#[derive(Clone, Debug, PartialEq)]
pub enum Subject {
    Relay,
    /// A new process of this program.
    Namefwd(AdmissionSpec),
    /// A new process of the `nfd` on the PATH.
    Nfd,
    /// The forwarder that applications on this host find, with its process id if that is known.
    Running(Option<u32>),
}

impl fmt::Display for Subject {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Relay => f.write_str("relay"),
            Self::Namefwd(admission) if *admission == AdmissionSpec::default() => f.write_str("namefwd"),
            Self::Namefwd(admission) => write!(f, "namefwd {admission}"),
            Self::Nfd => f.write_str("nfd"),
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
    pub tally: Tally,
    pub cpu: Option<Duration>,
}

fn free_address() -> std::io::Result<SocketAddr> {
    UdpSocket::bind((Ipv4Addr::LOCALHOST, 0))?.local_addr()
}

fn quoted(path: &Path) -> String {
    serde_json::Value::from(path.to_string_lossy()).to_string()
}

fn namefwd_config(plan: &Plan, socket: &Path, cables: &[EthernetLink], cpus: &[usize]) -> String {
    let interfaces: Vec<_> = cables.iter().map(EthernetLink::interface).collect();
    let backend = if plan.transport == Medium::Xdp { "xdp" } else { "packet" };
    let ethernet = format!("ethernet = {{ interface = {interfaces:?}, backend = \"{backend}\", multicast = false }}\n");
    let ethernet = if cables.is_empty() { "" } else { &ethernet };
    let Plan { offload, cache, workers, .. } = plan;
    format!(
        "[listen]\nunix = {}\nudp = [{{ address = \"127.0.0.1:0\", offload = {offload} }}]\n{ethernet}\
         [cache]\ncapacity = {cache}\n[forwarding]\nworkers = {workers}\ncpus = {cpus:?}\n",
        quoted(socket)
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

impl Subject {
    /// A new process inherits this thread's processors; `cpus` names them.
    pub(super) fn start(&self, plan: &Plan, cpus: &[usize]) -> Result<Started, BenchError> {
        // It is needed only until every socket is connected, so an interrupted run leaves nothing behind.
        let folder = tempfile::tempdir()?;
        let (socket, config) = (folder.path().join("nfd.sock"), folder.path().join("config.toml"));
        let mut command = Command::new(std::env::current_exe()?);
        let cable_count = plan.transport.backend().map_or(0, |_| 2 * plan.faces);
        let cables = (0..cable_count).map(|_| EthernetLink::new(plan)).collect::<Result<Vec<_>, _>>()?;
        match self {
            Self::Relay => return start_relay(plan, &socket, cables, command),
            Self::Running(_) => return self.attach(plan, cables, None, Connection::discover()?, Connection::discover),
            Self::Namefwd(_) => {
                std::fs::write(&config, namefwd_config(plan, &socket, &cables, cpus))?;
                command.arg("run");
            }
            Self::Nfd => {
                std::fs::write(&config, nfd_config(plan, &socket, free_address()?.port()))?;
                command = Command::new("nfd");
                command.env("NDN_CLIENT_PIB", "pib-memory:").env("NDN_CLIENT_TPM", "tpm-memory:");
            }
        }
        let (mut process, transport) = (Process::spawn(command.arg("--config").arg(config))?, Transport::Unix(socket));
        let admin = process.wait_until(|_| when_ready(&transport))?;
        self.attach(plan, cables, Some(process), admin, || Connection::open(&transport))
    }

    fn attach(
        &self,
        plan: &Plan,
        cables: Vec<EthernetLink>,
        process: Option<Process>,
        admin: Connection,
        open: impl Fn() -> Result<Connection, crate::client::ClientError>,
    ) -> Result<Started, BenchError> {
        let mut wiring = Wiring::new(admin);
        let (pairs, producers) = wiring.connect(plan, cables, open)?;
        let start = Instant::now();
        wiring.add_routes(plan.routes, &producers)?;
        let routes_time = Some(start.elapsed());
        Ok(Started { subject: self.clone(), routes_time, load: Load::new(plan, pairs)?, wiring: Some(wiring), process })
    }
}

fn start_relay(
    plan: &Plan,
    socket: &Path,
    cables: Vec<EthernetLink>,
    mut command: Command,
) -> Result<Started, BenchError> {
    let mut spawn = |job: Job| {
        let job = serde_json::to_string(&job).map_err(std::io::Error::other)?;
        let mut process = Process::spawn(command.args(["bench", "--relay", &job]))?;
        process.wait_until(|output| output.contains("ready").then_some(())).map(|()| process)
    };
    let (process, links): (_, Vec<Link>) = match plan.transport {
        Medium::Udp => {
            let mut links = (0..2 * plan.faces).map(|_| UdpLink::new(plan.offload)).collect::<Result<Vec<_>, _>>()?;
            let (address, peers) = (free_address()?, links.iter().map(UdpLink::address).collect());
            links.iter_mut().for_each(|link| link.peer = address);
            let process = spawn(Job::Udp { address, offload: plan.offload, peers })?;
            (process, links.into_iter().map(|link| Link::Udp(Box::new(link))).collect())
        }
        Medium::Ethernet | Medium::Xdp => {
            let interfaces = cables.iter().map(|cable| cable.interface().to_owned()).collect();
            let process = spawn(Job::Ethernet { interfaces, xdp: plan.transport == Medium::Xdp })?;
            (process, cables.into_iter().map(|cable| Link::Ethernet(Box::new(cable))).collect())
        }
        Medium::Unix => {
            let process = spawn(Job::Unix { path: socket.to_owned() })?;
            (
                process,
                (0..2 * plan.faces)
                    .map(|_| Link::stream(UnixStream::connect(socket)?.into()))
                    .collect::<Result<_, _>>()?,
            )
        }
    };
    let mut links = links.into_iter();
    let pairs = std::iter::from_fn(|| Some(Pair { consumer: links.next()?, producer: links.next()? })).collect();
    Ok(Started {
        subject: Subject::Relay,
        routes_time: None,
        load: Load::new(plan, pairs)?,
        wiring: None,
        process: Some(process),
    })
}

impl Started {
    /// Fills the cache, under `lce` since other policies would take long, and only then sets the policy.
    pub fn warm_up(&mut self, plan: &Plan) -> Result<(), BenchError> {
        let names = if self.subject == Subject::Relay { 0 } else { plan.cache + plan.cache / 8 };
        self.load.run(false, |tally| tally.answered > names && tally.elapsed >= SHORTEST_WARM_UP)?;
        if let (Subject::Namefwd(admission), Some(wiring)) = (&self.subject, &mut self.wiring) {
            let change = ControlParameters { admission: Some(admission.to_string()), ..Default::default() };
            wiring.admin.command("cs/config", &change)?;
        }
        self.load.run(true, |tally| tally.elapsed >= SHORTEST_WARM_UP).map(drop)
    }

    pub fn measure(&mut self, length: Duration) -> Result<Sample, BenchError> {
        let pid = if let Subject::Running(pid) = self.subject { pid } else { self.process.as_ref().map(Process::id) };
        let before = pid.map(cpu_time).transpose()?;
        let tally = self.load.run(true, |tally| tally.elapsed >= length)?;
        let after = pid.map(cpu_time).transpose()?;
        Ok(Sample { tally, cpu: after.zip(before).map(|(after, before)| after.saturating_sub(before)) })
    }
}
