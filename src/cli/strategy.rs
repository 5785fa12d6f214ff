//! `namefwd strategy`

use super::router::{OutputFormat, Router, table};
use super::{Error, Outcome};
use crate::client::Connection;
use crate::strategy::StrategySpec;
use crate::wire::NameBuf;
use crate::wire::control::{ControlParameters, StrategyChoice};

/// List and choose the strategies of a running router
#[derive(clap::Args)]
pub(super) struct Args {
    #[command(subcommand)]
    action: Option<Action>,
    #[command(flatten)]
    format: OutputFormat,
    #[command(flatten)]
    router: Router,
}

#[derive(clap::Subcommand)]
enum Action {
    /// List the choices (the default)
    List,
    /// Show the choice that applies to a name
    Show {
        /// Any name
        name: NameBuf,
    },
    /// Choose the strategy for a prefix
    Set {
        /// The names that it applies to
        prefix: NameBuf,
        /// Such as multicast or "nrr(radius=3)", or its name under /localhost/nfd/strategy
        #[arg(value_parser = nfd_name)]
        strategy: NameBuf,
    },
    /// Withdraw the choice for a prefix, so that a shorter prefix's applies
    Unset {
        /// The prefix
        prefix: NameBuf,
    },
}

#[derive(serde::Serialize)]
struct Choice {
    prefix: NameBuf,
    strategy: String,
    nfd_name: NameBuf,
}

pub(super) fn run(args: Args) -> Outcome {
    let connection = &mut args.router.connect()?;
    let name = match args.action.unwrap_or(Action::List) {
        Action::List => return args.format.print(&choices(connection)?, |choices| text(choices)),
        Action::Show { name } => name,
        Action::Set { prefix, strategy } => {
            let parameters =
                ControlParameters { strategy: Some(strategy), ..ControlParameters::named(prefix.as_name()) };
            connection.command("strategy-choice/set", &parameters)?;
            prefix
        }
        Action::Unset { prefix } => {
            if !choices(connection)?.iter().any(|choice| choice.prefix == prefix) {
                return Err(Error::failed(format!("{prefix} has no choice of its own; `namefwd strategy` lists them")));
            }
            connection.command("strategy-choice/unset", &ControlParameters::named(prefix.as_name()))?;
            prefix
        }
    };
    let applying = choices(connection)?.into_iter().rfind(|choice| name.as_name().starts_with(choice.prefix.as_name()));
    let applying = applying.ok_or_else(|| Error::failed(format!("the router has no strategy for {name}")))?;
    args.format.print(&applying, |choice| text(std::slice::from_ref(choice)))
}

/// In canonical order, in which a prefix comes before the names under it.
fn choices(connection: &mut Connection) -> Outcome<Vec<Choice>> {
    let mut choices = connection.dataset::<StrategyChoice>("strategy-choice/list")?;
    choices.sort_by(|a, b| a.prefix.cmp(&b.prefix));
    let describe = |StrategyChoice { prefix, strategy: nfd_name }| {
        let spec = StrategySpec::from_nfd_name(nfd_name.as_name());
        Choice { prefix, strategy: spec.map_or_else(|_| nfd_name.to_string(), |spec| spec.to_string()), nfd_name }
    };
    Ok(choices.into_iter().map(describe).collect())
}

fn text(choices: &[Choice]) -> String {
    table(["PREFIX", "STRATEGY"], choices.iter().map(|choice| [choice.prefix.to_string(), choice.strategy.clone()]))
}

fn nfd_name(text: &str) -> Result<NameBuf, String> {
    if text.starts_with('/') {
        return text.parse::<NameBuf>().map_err(|cause| cause.to_string());
    }
    text.parse::<StrategySpec>().map(|spec| spec.nfd_name()).map_err(|cause| cause.to_string())
}
