//! Argument parsing and printing. Results go to standard output, everything else to standard error.
//!
//! A command is one file with an `Args` struct and `fn run(args: Args) -> Outcome`, plus a line in
//! each of the three lists here. Commands print with `outln!` and `note!`, which cannot panic.

#[macro_use]
mod output;
mod error;

mod bench;
mod cache;
mod capture;
mod check;
mod completions;
mod demo;
mod experiments;
mod face;
mod gateway;
mod get;
mod key;
mod listing;
mod ls;
mod man;
mod model;
mod ping;
mod policies;
mod put;
mod route;
mod route_match;
mod router;
mod routing;
mod run;
mod serve;
mod sim;
mod status;
mod strategy;
mod testbed;
mod trace;
mod traceroute;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::daemon::logging::{self, LogChoice, LogFormat, LogLevel};
use error::{Error, Outcome};

/// A fast Named Data Networking router with cooperative caching.
#[derive(Parser)]
#[command(name = "namefwd", version, after_help = "Exit codes: 0 done, 1 failed, 2 bad usage or bad file.")]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Least severe messages to log [default: info]
    #[arg(long, global = true, value_name = "LEVEL", ignore_case = true, help_heading = "Logging")]
    log_level: Option<LogLevel>,
    /// Form of log lines [default: text]
    #[arg(long, global = true, value_name = "FORMAT", ignore_case = true, help_heading = "Logging")]
    log_format: Option<LogFormat>,
}

// A command's help is the doc comment of its `Args`.
#[derive(Subcommand)]
enum Command {
    Run(run::Args),
    Check(check::Args),
    Demo(demo::Args),
    Status(status::Args),
    Face(face::Args),
    Route(route::Args),
    Routing(routing::Args),
    Strategy(strategy::Args),
    Cache(cache::Args),
    Pit(listing::PitArgs),
    Trace(trace::Args),
    Traceroute(traceroute::Args),
    Put(put::Args),
    Serve(serve::Args),
    Get(get::Args),
    Ls(ls::Args),
    Gateway(gateway::Args),
    Ping(ping::Args),
    Key(key::Args),
    Sim(sim::Args),
    Policies(policies::Args),
    Model(model::Args),
    Testbed(testbed::Args),
    Bench(Box<bench::Args>),
    Completions(completions::Args),
    Man(man::Args),
}

impl Command {
    fn run(self) -> Outcome {
        match self {
            Self::Run(args) => run::run(args),
            Self::Check(args) => check::run(args),
            Self::Demo(args) => demo::run(args),
            Self::Status(args) => status::run(args),
            Self::Face(args) => face::run(args),
            Self::Route(args) => route::run(args),
            Self::Routing(args) => routing::run(args),
            Self::Strategy(args) => strategy::run(args),
            Self::Cache(args) => cache::run(args),
            Self::Pit(args) => listing::pit(args),
            Self::Trace(args) => trace::run(args),
            Self::Traceroute(args) => traceroute::run(args),
            Self::Put(args) => put::run(args),
            Self::Serve(args) => serve::run(args),
            Self::Get(args) => get::run(args),
            Self::Ls(args) => ls::run(args),
            Self::Gateway(args) => gateway::run(args),
            Self::Ping(args) => ping::run(args),
            Self::Key(args) => key::run(args),
            Self::Sim(args) => sim::run(args),
            Self::Policies(args) => policies::run(args),
            Self::Model(args) => model::run(args),
            Self::Testbed(args) => testbed::run(args),
            Self::Bench(args) => bench::run(*args),
            Self::Completions(args) => completions::run(args),
            Self::Man(args) => man::run(args),
        }
    }
}

/// Runs the `namefwd` command line, with these policies and strategies beside the built-in ones.
///
/// Testbeds and benchmarks start their routers from this same program, so they have them too.
pub fn main_with(registry: &crate::Registry) -> ExitCode {
    match registry.install() {
        Ok(()) => main(),
        Err(error) => Error::failed(error).report(),
    }
}

/// Runs the command line of this process.
pub fn main() -> ExitCode {
    let cli = Cli::parse();
    logging::start(LogChoice { level: cli.log_level, format: cli.log_format });
    match cli.command.run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => error.report(),
    }
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    #[test]
    fn the_arguments_of_all_commands_agree() {
        super::Cli::command().debug_assert();
    }
}
