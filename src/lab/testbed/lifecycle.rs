//! Brings a testbed up on this host, changes it, and takes it down.

use std::fs;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::addressing::{self, Addressing, Framing};
use super::backend::{Backend, BackendKind};
use super::config::Configs;
use super::home::Home;
use super::plan::{Plan, Port};
use super::shaping::{Shaping, needs_netem};
use super::{Change, Error, Interrupt, Result, Routers, cannot, image, tool};
use crate::client::Transport;
use crate::lab::workload::names;
use crate::sys::account;

const RECORD: &str = "testbed.json";
const START_PATIENCE: Duration = Duration::from_secs(90);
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
pub(super) struct Record {
    /// Unlike the name, this is never used again.
    pub token: String,
    pub setup: Setup,
    pub addressing: Option<Addressing>,
    has_netem: bool,
    plan: Plan,
}

pub(crate) struct Testbed {
    pub(super) home: Home,
    pub(super) record: Record,
}

fn can_shape() -> bool {
    account::user_id() == 0
}

impl Testbed {
    /// Returns once every client can fetch. If that fails, nothing is left.
    pub fn up(name: &str, plan: Plan, setup: Setup, interrupt: &Interrupt) -> Result<Self> {
        addressing::check_fits_one_host(&plan)?;
        let token = format!("{name}-{:08x}", rand::random::<u32>());
        let record = Record { token, setup, addressing: None, has_netem: false, plan };
        let mut testbed = Self { home: Home::create(name)?, record };
        if let Err(error) = testbed.backend().check(&testbed) {
            return testbed.home.remove().and(Err(error));
        }
        match testbed.build(interrupt) {
            Ok(()) => Ok(testbed),
            Err(error) => testbed.down_after(Err(error)),
        }
    }

    /// The testbed of this name or, without a name, the only one.
    pub fn find(name: Option<&str>) -> Result<Self> {
        Self::at(Home::find(name)?)
    }

    fn at(home: Home) -> Result<Self> {
        let action = || format!("read {}", home.path(RECORD).display());
        let record = serde_json::from_slice(&fs::read(home.path(RECORD)).map_err(cannot(action()))?);
        Ok(Self { record: record.map_err(cannot(action()))?, home })
    }

    /// Removes a testbed, also one whose maker was killed half-way. Gives its name.
    pub fn remove(name: Option<&str>) -> Result<String> {
        let home = Home::find(name)?;
        let name = home.name.clone();
        if home.path(RECORD).exists() {
            Self::at(home)?.down()?
        } else {
            home.remove()?
        }
        Ok(name)
    }

    fn down(&self) -> Result {
        let ended = self.home.end_all();
        self.backend().remove(self).and(ended)?;
        self.home.remove()
    }

    /// Takes the testbed down, and passes on the outcome of the work on it.
    pub fn down_after<T>(self, outcome: Result<T>) -> Result<T> {
        let Err(left) = self.down() else { return outcome };
        let earlier = outcome.err().map(|error| format!("{error}; then ")).unwrap_or_default();
        Err(Error::Failed(format!("{earlier}{left}; remove what is left with `namefwd testbed down {}`", self.name())))
    }

    pub fn name(&self) -> &str {
        &self.home.name
    }

    pub fn plan(&self) -> &Plan {
        &self.record.plan
    }

    pub fn sockets(&self) -> PathBuf {
        self.home.path("sockets")
    }

    pub(super) fn configs(&self) -> PathBuf {
        self.home.path("configs")
    }

    /// Where its routers are, with `{}` for an id.
    pub fn template(&self) -> String {
        format!("unix://{}/{{}}.sock", self.sockets().display())
    }

    pub fn routers(&self) -> Result<Routers> {
        Routers::new(self.plan().clone(), &self.template())
    }

    /// How it differs from the scenario.
    pub fn notes(&self) -> Vec<String> {
        let has_delays = self.plan().links.iter().any(|link| needs_netem(&link.spec));
        let note = match can_shape() {
            true if has_delays && !self.record.has_netem => "this kernel has no netem, so links have no delay or loss",
            false if has_delays || self.plan().has_rates() => {
                "only root can shape links, so they have no rate, delay or loss"
            }
            _ => return Vec::new(),
        };
        vec![note.into()]
    }

    /// Making a change twice is harmless.
    pub fn change(&self, change: Change, interrupt: &Interrupt) -> Result {
        match change {
            Change::Cut(_) | Change::Mend(_) if !can_shape() => Err(Error::Failed("only root can cut a link".into())),
            Change::Cut(link) | Change::Mend(link) => {
                let mark = self.home.path(&format!("cut-{link}"));
                let marked = if change == Change::Cut(link) { fs::write(&mark, "") } else { fs::remove_file(&mark) };
                if self.is_cut(link) != (change == Change::Cut(link)) {
                    marked.map_err(cannot(format!("change {}", mark.display())))?;
                }
                (0..2).try_for_each(|side| self.shape(self.plan().links[link].ends[side], &[Port { link, side }]))
            }
            Change::Stop(node) => self.backend().stop(self, node),
            Change::Start(node) if self.backend().last_words(self, node).is_none() => Ok(()),
            Change::Start(node) => {
                self.start(node)?;
                self.wait_for(&self.routers()?, node, interrupt)
            }
        }
    }

    fn is_cut(&self, link: usize) -> bool {
        self.home.path(&format!("cut-{link}")).exists()
    }

    fn backend(&self) -> &'static dyn Backend {
        self.record.setup.backend.backend()
    }

    fn save(&self) -> Result {
        self.home.write("testbed.new", serde_json::to_vec(&self.record).map_err(cannot("record the testbed"))?)?;
        fs::rename(self.home.path("testbed.new"), self.home.path(RECORD)).map_err(cannot("record the testbed"))
    }

    fn build(&mut self, interrupt: &Interrupt) -> Result {
        self.save()?;
        let addressing = self.backend().connect(self, interrupt)?;
        ["sockets", "configs"].iter().try_for_each(|folder| self.home.make_folder(folder))?;
        let (framing, sockets) = (self.record.setup.framing, self.backend().sockets(self));
        for (node, config) in (Configs { plan: self.plan(), addressing: &addressing, framing, sockets: &sockets }).all()
        {
            self.home.write(&format!("configs/{}.toml", node.id), config)?;
        }
        self.record.addressing = Some(addressing);
        self.backend().start(self, 0)?;
        self.record.has_netem = can_shape() && self.finds_netem()?;
        self.save()?;
        self.shape_all(0)?;
        for node in 1..self.plan().nodes.len() {
            interrupt.check()?;
            self.start(node)?;
        }
        self.start_producers()?;
        let routers = self.routers()?;
        (0..self.plan().nodes.len()).try_for_each(|node| self.wait_for(&routers, node, interrupt))?;
        routers.reset(interrupt)
    }

    fn start(&self, node: usize) -> Result {
        self.backend().start(self, node)?;
        self.shape_all(node)
    }

    fn start_producers(&self) -> Result {
        for (index, &node) in self.plan().producers.iter().enumerate() {
            let transport = Transport::Unix(self.sockets().join(format!("{}.sock", self.plan().nodes[node].id)));
            let (prefix, size) = (names::prefix(index).to_string(), self.plan().chunk_size.to_string());
            let arguments = ["testbed", "serve", &prefix, "--size", &size, "--transport", &transport.to_string()];
            self.home
                .spawn(&format!("producer-{}", index + 1), &mut tool::command(image::own_program()?, arguments))?;
        }
        Ok(())
    }

    fn wait_for(&self, routers: &Routers, node: usize, interrupt: &Interrupt) -> Result {
        let (name, mut checked) = (&self.plan().nodes[node].name, Instant::now());
        let is_ready = interrupt.poll(START_PATIENCE, || {
            if checked.elapsed() > CHECK_INTERVAL {
                if let Some(words) = self.backend().last_words(self, node) {
                    return Err(Error::Failed(format!("the router {name:?} has ended: {words}")));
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
    fn finds_netem(&self) -> Result<bool> {
        let Some(mut tc) = self.backend().tc(self, 0)? else { return Ok(false) };
        Ok(tool::feed(tc.args(["-batch", "-"]), "qdisc add dev lo root netem\nqdisc del dev lo root\n").is_ok())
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
        let (shaping, tc) = (self.shaping()?, || self.backend().tc(self, node));
        let mut lines = shaping.classes(node);
        if !lines.is_empty()
            && let Some(mut tc) = tc()?
            && tool::run(tc.args(["qdisc", "show", "dev", "eth0"]))?.contains("htb")
        {
            lines.clear();
        }
        lines.extend(ports.iter().map(|&port| shaping.queue(port, self.is_cut(port.link))));
        // A stopped container has no network, and is shaped when it starts.
        tc()?.map_or(Ok(()), |mut tc| tool::feed(tc.args(["-batch", "-"]), &(lines.join("\n") + "\n")).map(drop))
    }
}
