//! `namefwd testbed`.

mod export;
mod manage;
mod options;
mod run;

use super::{Error, Outcome};
use crate::lab::testbed;

/// Run a scenario on real routers, in network namespaces or Docker
#[derive(clap::Args)]
pub(super) struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    Run(run::Run),
    Up(manage::Up),
    Drive(run::DriveExisting),
    Watch(manage::Watch),
    Change(manage::ApplyChange),
    Down(manage::Down),
    Export(export::Args),
    Image(export::Image),
    Serve(manage::Serve),
}

pub(super) fn run(args: Args) -> Outcome {
    match args.action {
        Action::Run(args) => args.run(),
        Action::Up(args) => args.run(),
        Action::Drive(args) => args.run(),
        Action::Watch(args) => args.run(),
        Action::Change(args) => args.run(),
        Action::Down(args) => args.run(),
        Action::Export(args) => args.run(),
        Action::Image(args) => args.run(),
        Action::Serve(args) => args.run(),
    }
}

impl From<testbed::Error> for Error {
    fn from(error: testbed::Error) -> Self {
        match error {
            testbed::Error::Usage(_) => Self::usage(error),
            _ => Self::failed(error),
        }
    }
}
