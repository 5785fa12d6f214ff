//! `namefwd testbed up`, `watch`, `change`, `down` and `serve`: a testbed that stays.

use std::net::SocketAddr;
use std::sync::Arc;

use super::options::{self, HostOptions};
use crate::cli::experiments::ScenarioOptions;
use crate::cli::{Outcome, output, router};
use crate::client::{Connection, Transport};
use crate::lab::testbed::{Change, Interrupt, Testbed, producer, slug};
use crate::wire::NameBuf;

/// Start a scenario's routers and producers, and leave them running
#[derive(clap::Args)]
pub(super) struct Up {
    #[command(flatten)]
    selection: ScenarioOptions,
    #[command(flatten)]
    host_options: HostOptions,
    /// What to call the testbed [default: the scenario's name]
    #[arg(long)]
    name: Option<String>,
}

/// Serve a live view of a testbed that is up, until stopped
#[derive(clap::Args)]
pub(super) struct Watch {
    /// The testbed [default: the only one]
    name: Option<String>,
    /// Where to serve it
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:9363")]
    http: SocketAddr,
}

/// Cut or mend a link, or kill or start a router, of a testbed that is up
#[derive(clap::Args)]
pub(super) struct ApplyChange {
    /// `cut A B`, `mend A B`, `stop A` or `start A`
    #[arg(required = true)]
    change: Vec<String>,
    /// The testbed [default: the only one]
    #[arg(long)]
    name: Option<String>,
}

/// Remove a testbed and all that it made
#[derive(clap::Args)]
pub(super) struct Down {
    /// The testbed [default: the only one]
    name: Option<String>,
}

/// Be a repository: answer every Interest under a prefix, until stopped
#[derive(clap::Args)]
pub(super) struct Serve {
    /// The prefix
    prefix: NameBuf,
    /// Bytes of content in each answer
    #[arg(long, value_name = "BYTES", default_value_t = 1024, value_parser = clap::value_parser!(u16).range(..=8500))]
    size: u16,
    /// Milliseconds for which a chunk stays fresh
    #[arg(long, value_name = "MS")]
    freshness: Option<u64>,
    /// The router [default: NDN_CLIENT_TRANSPORT, client.conf, the usual sockets]
    #[arg(long, value_name = "URI")]
    transport: Option<Transport>,
}

impl Up {
    pub fn run(self) -> Outcome {
        let (scenario, plan) = options::first_plan(&self.selection)?;
        let plan = self.host_options.routing.apply(plan)?;
        let name = self.name.unwrap_or_else(|| slug(&scenario.name, "t"));
        let testbed = Testbed::up(&name, plan, self.host_options.setup(), &Interrupt::catch()?)?;
        output::notes(&testbed.notes());
        note!("{name} is up {}; remove it with `namefwd testbed down {name}`", self.host_options.describe());
        let rows =
            testbed.plan().names().map(|(name, id)| [name.into(), id.into(), testbed.template().replace("{}", id)]);
        outln!("{}", router::table(["ROUTER", "ID", "TRANSPORT"], rows).trim_end())
    }
}

impl Watch {
    pub fn run(self) -> Outcome {
        let testbed = Testbed::find(self.name.as_deref())?;
        let interrupt = Interrupt::catch()?;
        options::start_view(self.http)?.show(testbed.name().into(), Arc::new(testbed.routers()?));
        interrupt.wait();
        Ok(())
    }
}

impl ApplyChange {
    pub fn run(self) -> Outcome {
        let testbed = Testbed::find(self.name.as_deref())?;
        let change =
            Change::parse(&self.change.join(" "), &testbed.plan().inventory()).map_err(crate::cli::Error::Usage)?;
        Ok(testbed.change(change, &Interrupt::catch()?)?)
    }
}

impl Down {
    pub fn run(self) -> Outcome {
        // Ctrl-C is ignored from here on, so that it cannot leave half a testbed.
        Interrupt::catch()?;
        note!("removed {}", Testbed::remove(self.name.as_deref())?);
        Ok(())
    }
}

impl Serve {
    pub fn run(self) -> Outcome {
        // The first process of a container ignores the signals that it does not catch.
        let interrupt = Interrupt::catch()?;
        let connect = move || self.transport.as_ref().map_or_else(Connection::discover, Connection::open);
        std::thread::spawn(move || producer::serve(connect, self.prefix.as_name(), self.size.into(), self.freshness));
        interrupt.wait();
        Ok(())
    }
}
