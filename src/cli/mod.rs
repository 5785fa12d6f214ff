//! Argument parsing and printing. Results go to standard output, everything else to standard error.

use std::process::ExitCode;

use clap::Parser;

/// A fast Named Data Networking router with cooperative caching.
#[derive(Parser)]
#[command(name = "namefwd", version)]
struct Cli {}

/// Runs the command line of this process.
pub fn main() -> ExitCode {
    Cli::parse();
    ExitCode::SUCCESS
}
