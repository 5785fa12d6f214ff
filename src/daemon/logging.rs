//! Logs on standard error, as text or JSON. The command line wins over the config, which can
//! change while the router runs.

use std::io::{self, IsTerminal};
use std::sync::OnceLock;

use clap::ValueEnum;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::prelude::*;
use tracing_subscriber::{Layer, Registry, fmt, reload};

use super::log_queue;

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum LogLevel {
    Off,
    Error,
    Warn,
    Info,
    Debug,
    Trace,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum LogFormat {
    Text,
    Json,
}

/// What the command line or a config asks for.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct LogChoice {
    pub level: Option<LogLevel>,
    pub format: Option<LogFormat>,
}

type Output = Box<dyn Layer<Registry> + Send + Sync>;

struct Logger {
    command_line: LogChoice,
    output: reload::Handle<Output, Registry>,
}

static LOGGER: OnceLock<Logger> = OnceLock::new();

/// Starts logging for this process.
pub fn start(command_line: LogChoice) {
    let (layer, output) = reload::Layer::new(output(command_line));
    if tracing_subscriber::registry().with(layer).try_init().is_ok() {
        LOGGER.get_or_init(|| Logger { command_line, output });
    }
}

/// Follows a config wherever the command line was silent.
pub fn follow(config: LogChoice) {
    let Some(Logger { command_line, output: handle }) = LOGGER.get() else { return };
    let choice =
        LogChoice { level: command_line.level.or(config.level), format: command_line.format.or(config.format) };
    // This fails only once the subscriber is gone, and it lives as long as the process.
    let _ = handle.reload(output(choice));
}

fn output(choice: LogChoice) -> Output {
    let level = match choice.level.unwrap_or(LogLevel::Info) {
        LogLevel::Off => LevelFilter::OFF,
        LogLevel::Error => LevelFilter::ERROR,
        LogLevel::Warn => LevelFilter::WARN,
        LogLevel::Info => LevelFilter::INFO,
        LogLevel::Debug => LevelFilter::DEBUG,
        LogLevel::Trace => LevelFilter::TRACE,
    };
    // The library reports a failed write with `eprintln!`, which panics when standard error is closed.
    let lines = fmt::layer().with_writer(|| log_queue::Writer).with_target(false).log_internal_errors(false);
    match choice.format.unwrap_or(LogFormat::Text) {
        LogFormat::Json => lines.json().flatten_event(true).and_then(level).boxed(),
        LogFormat::Text => {
            let colour =
                io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
            lines.with_ansi(colour).and_then(level).boxed()
        }
    }
}
