//! Brings a testbed up on this host, changes it, and takes it down.

use std::fs;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::addressing::{self, Addressing, Framing};
use super::backend::{Backend, BackendKind};
use super::config::Configs;
use super::plan::{Plan, Port};
use super::shaping::{Shaping, needs_netem};
use super::state_dir::StateDir;
use super::{Change, Error, Interrupt, Result, Routers, cannot, image, tool};
use crate::client::Transport;
use crate::sys::account;

const STATE_FILE: &str = "testbed.json";
const START_TIMEOUT: Duration = Duration::from_secs(90);
/// Asking Docker whether a container runs is slow, so it is not done at each poll.
const CHECK_INTERVAL: Duration = Duration::from_millis(500);

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Setup {
    pub backend: BackendKind,
    pub framing: Framing,
    /// A Docker image to use, in place of one built for this testbed.
    pub image: Option<String>,
}

/// All that a later command needs to know. It is saved before anything is made.
#[derive(Serialize, Deserialize)]
pub(super) struct SavedState {
    /// The name with a random suffix. Docker objects are labelled with it, since a later testbed may reuse the name.
    pub token: String,
    pub setup: Setup,
    pub addressing: Option<Addressing>,
    has_netem: bool,
    plan: Plan,
}

pub(crate) struct Testbed {
    pub(super) state_dir: StateDir,
    pub(super) record: SavedState,
}

fn can_shape() -> bool {
    account::user_id() == 0
}

impl Testbed {
    /// Returns once every client can fetch. If that fails, nothing is left.
    pub fn up(name: &str, plan: Plan, setup: Setup, interrupt: &Interrupt) -> Result<Self> {
        addressing::check_fits_one_host(&plan)?;
        let token = format!("{name}-{:08x}", rand::random::<u32>());
        let record = SavedState { token, setup, addressing: None, has_netem: false, plan };
        let mut testbed = Self { state_dir: StateDir::create(name)?, record };
        if let Err(error) = testbed.backend().check(&testbed) {
            testbed.state_dir.remove()?;
            return Err(error);
        }
        match testbed.build(interrupt) {
            Ok(()) => Ok(testbed),
            Err(error) => testbed.down_after(Err(error)),
        }
    }

    /// The testbed of this name or, without a name, the only one.
    pub fn find(name: Option<&str>) -> Result<Self> {
        Self::load(StateDir::find(name)?)
    }

    fn load(state_dir: StateDir) -> Result<Self> {
        let action = || format!("read {}", state_dir.path(STATE_FILE).display());
        let record = serde_json::from_slice(&fs::read(state_dir.path(STATE_FILE)).map_err(cannot(action()))?);
        Ok(Self { record: record.map_err(cannot(action()))?, state_dir })
    }

    /// Removes a testbed, also one whose maker was killed half-way. Gives its name.
    pub fn remove(name: Option<&str>) -> Result<String> {
        let state_dir = StateDir::find(name)?;
        let name = state_dir.name.clone();
        if state_dir.path(STATE_FILE).exists() {
            Self::load(state_dir)?.down()?;
        } else {
            state_dir.remove()?;
        }
        Ok(name)
    }

    fn down(&self) -> Result {
        // The network is removed even if some process does not end.
        let killed = self.state_dir.kill_all();
        self.backend().remove(self)?;
        killed?;
        self.state_dir.remove()
    }

    /// Takes the testbed down, and passes on the outcome of the work on it.
    pub fn down_after<T>(self, outcome: Result<T>) -> Result<T> {
        let Err(left) = self.down() else { return outcome };
        let earlier = outcome.err().map(|error| format!("{error}; then ")).unwrap_or_default();
        Err(Error::Failed(format!("{earlier}{left}; remove what is left with `namefwd testbed down {}`", self.name())))
    }

    pub fn name(&self) -> &str {
        &self.state_dir.name
    }

    pub fn plan(&self) -> &Plan {
        &self.record.plan
    }

    pub fn sockets(&self) -> PathBuf {
        self.state_dir.path("sockets")
    }

    pub(super) fn configs(&self) -> PathBuf {
        self.state_dir.path("configs")
    }

    /// Where its routers are, with `{}` for an id.
    pub fn template(&self) -> String {
        format!("unix://{}/{{}}.sock", self.sockets().display())
    }

    pub fn routers(&self) -> Result<Routers> {
        Routers::new(self.plan().clone(), &self.template())
    }

    /// Tells the user which properties of the scenario's links this host cannot apply.
    pub fn notes(&self) -> Vec<String> {
        let has_delays = self.plan().links.iter().any(|link| needs_netem(&link.spec));
        let note = if !can_shape() && (has_delays || self.plan().has_rates()) {
            "only root can shape links, so they have no rate, delay or loss"
        } else if has_delays && !self.record.has_netem {
            "this kernel has no netem, so links have no delay or loss"
        } else {
            return Vec::new();
        };
        vec![note.into()]
    }

    /// Making a change twice is harmless.
    pub fn change(&self, change: Change, interrupt: &Interrupt) -> Result {
        match change {
            Change::Cut(link) => self.set_cut(link, true),
            Change::Mend(link) => self.set_cut(link, false),
            Change::Stop(node) => self.backend().stop(self, node),
            Change::Start(node) if self.backend().exit_log(self, node).is_none() => Ok(()),
            Change::Start(node) => {
                self.start(node)?;
                self.wait_for(&self.routers()?, node, interrupt)
            }
        }
    }

    fn set_cut(&self, link: usize, cut: bool) -> Result {
        if !can_shape() {
            return Err(Error::Failed("only root can cut a link".into()));
        }
        let marker = self.cut_marker(link);
        let changed = if cut { fs::write(&marker, "") } else { fs::remove_file(&marker) };
        // Removing a marker that is not there fails, and is harmless.
        if self.is_cut(link) != cut {
            changed.map_err(cannot(format!("change {}", marker.display())))?;
        }
        for (side, node) in self.plan().links[link].ends.into_iter().enumerate() {
            self.shape(node, &[Port { link, side }])?;
        }
        Ok(())
    }

    /// The file whose presence tells later commands that the link is cut.
    fn cut_marker(&self, link: usize) -> PathBuf {
        self.state_dir.path(&format!("cut-{link}"))
    }

    fn is_cut(&self, link: usize) -> bool {
        self.cut_marker(link).exists()
    }

    fn backend(&self) -> &'static dyn Backend {
        self.record.setup.backend.backend()
    }

    fn save(&self) -> Result {
        self.state_dir.write("testbed.new", serde_json::to_vec(&self.record).map_err(cannot("record the testbed"))?)?;
        fs::rename(self.state_dir.path("testbed.new"), self.state_dir.path(STATE_FILE))
            .map_err(cannot("record the testbed"))
    }

    fn build(&mut self, interrupt: &Interrupt) -> Result {
        self.save()?;
        let addressing = self.backend().connect(self, interrupt)?;
        self.state_dir.make_folder("sockets")?;
        self.state_dir.make_folder("configs")?;
        let sockets = self.backend().sockets(self);
        let configs = Configs {
            plan: self.plan(),
            addressing: &addressing,
            framing: self.record.setup.framing,
            sockets: &sockets,
        };
        for (node, config) in configs.all() {
            self.state_dir.write(&format!("configs/{}.toml", node.id), config)?;
        }
        self.record.addressing = Some(addressing);
        self.backend().start(self, 0)?;
        self.record.has_netem = can_shape() && self.probe_netem()?;
        self.save()?;
        self.shape_all(0)?;
        for node in 1..self.plan().nodes.len() {
            interrupt.check()?;
            self.start(node)?;
        }
        self.start_producers()?;
        let routers = self.routers()?;
        for node in 0..self.plan().nodes.len() {
            self.wait_for(&routers, node, interrupt)?;
        }
        if self.plan().has_routing {
            routers.wait_for_routing(interrupt)?;
        }
        routers.reset(interrupt)
    }

    fn start(&self, node: usize) -> Result {
        self.backend().start(self, node)?;
        self.shape_all(node)
    }

    fn start_producers(&self) -> Result {
        for (index, &node) in self.plan().producers.iter().enumerate() {
            let transport = Transport::Unix(self.sockets().join(format!("{}.sock", self.plan().nodes[node].id)));
            let mut arguments = self.plan().producer_arguments(index);
            arguments.push(format!("--transport={transport}"));
            self.state_dir
                .spawn(&format!("producer-{}", index + 1), &mut tool::command(image::own_program()?, arguments))?;
        }
        Ok(())
    }

    fn wait_for(&self, routers: &Routers, node: usize, interrupt: &Interrupt) -> Result {
        let (name, mut checked) = (&self.plan().nodes[node].name, Instant::now());
        let is_ready = interrupt.poll(START_TIMEOUT, || {
            if checked.elapsed() > CHECK_INTERVAL {
                if let Some(log) = self.backend().exit_log(self, node) {
                    return Err(Error::Failed(format!("the router {name:?} has ended: {log}")));
                }
                checked = Instant::now();
            }
            Ok(routers.is_ready(node))
        })?;
        if is_ready {
            Ok(())
        } else {
            Err(Error::Failed(format!("the router {name:?} did not get its faces and routes")))
        }
    }

    /// Tries netem on the first node's loopback, which nothing uses.
    fn probe_netem(&self) -> Result<bool> {
        let Some(mut tc) = self.backend().tc(self, 0)? else { return Ok(false) };
        Ok(tool::run_with_input(tc.args(["-batch", "-"]), "qdisc add dev lo root netem\nqdisc del dev lo root\n")
            .is_ok())
    }

    fn shaping(&self) -> Result<Shaping<'_>> {
        let addressing = self.record.addressing.as_ref().ok_or(Error::Failed("the testbed is not up yet".into()))?;
        Ok(Shaping { plan: self.plan(), addressing, has_netem: self.record.has_netem })
    }

    fn shape_all(&self, node: usize) -> Result {
        let (shaping, mut ports) = (self.shaping()?, self.plan().nodes[node].ports.clone());
        ports.retain(|&port| can_shape() && (shaping.is_needed(port) || self.is_cut(port.link)));
        if ports.is_empty() { Ok(()) } else { self.shape(node, &ports) }
    }

    fn shape(&self, node: usize, ports: &[Port]) -> Result {
        let shaping = self.shaping()?;
        // A stopped container has no network, and is shaped when it starts.
        let Some(mut tc) = self.backend().tc(self, node)? else { return Ok(()) };
        let mut lines = shaping.classes(node);
        if !lines.is_empty() && self.has_classes(node)? {
            lines.clear();
        }
        lines.extend(ports.iter().map(|&port| shaping.queue(port, self.is_cut(port.link))));
        tool::run_with_input(tc.args(["-batch", "-"]), &(lines.join("\n") + "\n"))?;
        Ok(())
    }

    /// Whether an earlier call has divided the node's shared interface into a class for each link.
    fn has_classes(&self, node: usize) -> Result<bool> {
        let Some(mut tc) = self.backend().tc(self, node)? else { return Ok(false) };
        Ok(tool::run(tc.args(["qdisc", "show", "dev", "eth0"]))?.contains("htb"))
    }
}
