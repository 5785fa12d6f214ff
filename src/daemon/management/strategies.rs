//! The `strategy-choice` module.

use super::Server;
use super::dispatch::Command;
use crate::strategy::{NameError, StrategySpec};
use crate::wire::control::{ControlParameters, ControlResponse, MAX_PREFIX_LENGTH, StrategyChoice, status};

/// Each choice has a strategy instance, with state of its own.
const MAX_CHOICES: usize = 16_384;

impl Server {
    pub(super) fn set_strategy(&mut self, command: Command<'_>) -> ControlResponse {
        let prefix = command.name();
        if prefix.len() > MAX_PREFIX_LENGTH {
            let text = format!("a strategy's prefix may have at most {MAX_PREFIX_LENGTH} components");
            return ControlResponse::error(status::PREFIX_TOO_LONG, text);
        }
        let spec = match StrategySpec::from_nfd_name(command.parameters.strategy.clone().unwrap_or_default().as_name())
        {
            Ok(spec) => spec,
            Err(fault @ NameError::Unknown) => return ControlResponse::error(status::NOT_FOUND, fault),
            Err(fault) => return ControlResponse::error(status::CONFLICT, fault),
        };
        let tables = self.control.tables();
        let strategy = spec.nfd_name();
        match tables.strategies().find(|(chosen_for, _)| *chosen_for == prefix) {
            // Routing daemons repeat their choices, and must not wipe what the strategy has measured.
            Some((_, chosen)) if chosen.nfd_name() == strategy => {}
            None if tables.strategies().count() >= MAX_CHOICES => {
                return ControlResponse::error(
                    status::FULL,
                    format!("there are {MAX_CHOICES} strategy choices already"),
                );
            }
            _ => {
                self.control.update(|tables| tables.set_strategy(prefix, &spec));
            }
        }
        ControlResponse::ok(ControlParameters { strategy: Some(strategy), ..command.parameters })
    }

    pub(super) fn unset_strategy(&mut self, command: Command<'_>) -> ControlResponse {
        if command.name().is_empty() {
            return ControlResponse::error(status::MALFORMED, "/ must have a strategy");
        }
        self.control.update(|tables| tables.unset_strategy(command.name()));
        ControlResponse::ok(command.parameters)
    }

    pub(super) fn strategy_choices(&self) -> Vec<StrategyChoice> {
        let tables = self.control.tables();
        let choices = tables.strategies().map(|(prefix, spec)| (prefix.to_buf(), spec.nfd_name()));
        let in_order = std::collections::BTreeMap::from_iter(choices).into_iter();
        in_order.map(|(prefix, strategy)| StrategyChoice { prefix, strategy }).collect()
    }
}
