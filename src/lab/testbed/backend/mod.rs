//! What routers run in: network namespaces or Docker containers.

mod docker;
mod netns;

use std::process::Command;

use serde::{Deserialize, Serialize};

use super::addressing::Addressing;
use super::lifecycle::Testbed;
use super::{Interrupt, Result};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
pub(crate) enum BackendKind {
    /// A network namespace for each router; needs root
    Netns,
    /// A container for each router
    Docker,
}

/// Nodes are indices into the testbed's plan.
pub(super) trait Backend {
    /// Fails if the host lacks something, or already has what `connect` would make. It makes nothing.
    fn check(&self, testbed: &Testbed) -> Result;

    /// Makes the network.
    fn connect(&self, testbed: &Testbed, interrupt: &Interrupt) -> Result<Addressing>;

    /// The folder of the sockets, as the routers see it.
    fn sockets(&self, testbed: &Testbed) -> String;

    /// Starts a router for the first time, or again after `stop`.
    fn start(&self, testbed: &Testbed, node: usize) -> Result;

    /// Kills a router, as a crash would.
    fn stop(&self, testbed: &Testbed, node: usize) -> Result;

    /// The end of a router's log if it has ended, and `None` while it runs.
    fn exit_log(&self, testbed: &Testbed, node: usize) -> Option<String>;

    /// `tc` in a node's network, if it has one at present.
    fn tc(&self, testbed: &Testbed, node: usize) -> Result<Option<Command>>;

    /// Removes whatever `connect` and `start` have made so far.
    fn remove(&self, testbed: &Testbed) -> Result;
}

impl BackendKind {
    pub(super) fn backend(self) -> &'static dyn Backend {
        match self {
            Self::Netns => &netns::Namespaces,
            Self::Docker => &docker::Containers,
        }
    }
}
