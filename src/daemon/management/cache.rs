//! The `cs` module. `cs/config` also takes namefwd's policies, and a capacity in bytes.

use super::Server;
use super::dispatch::Command;
use crate::daemon::config::memory_warning;
use crate::daemon::disk_cache::erase_in_both_tiers;
use crate::disk::{Disk, Erased};
use crate::pipeline::{CacheSettings, Capacity};
use crate::policy::SpecError;
use crate::wire::control::{ControlParameters, ControlResponse, CsInfo, flag, status};

/// The most packets that one `cs/erase` removes, as in NFD. With a disk it goes on for a time instead.
const ERASE_LIMIT: u64 = 256;
const MAX_ERASING: usize = 8;

impl Server {
    pub(super) fn configure_cache(&mut self, command: Command<'_>) -> ControlResponse {
        let asked = &command.parameters;
        if asked.capacity.is_some() && asked.capacity_bytes.is_some() {
            return ControlResponse::error(status::MALFORMED, "give the capacity in packets or in bytes, not both");
        }
        let (admission, replacement) = match (policy(&asked.admission), policy(&asked.replacement)) {
            (Ok(admission), Ok(replacement)) => (admission, replacement),
            (Err(fault), _) | (_, Err(fault)) => return ControlResponse::error(status::CONFLICT, fault),
        };
        let capacity = asked.capacity.map(Capacity::Packets).or(asked.capacity_bytes.map(Capacity::Bytes));
        if let Some(warning) = capacity.and_then(memory_warning) {
            tracing::warn!("{warning}");
        }
        let settings = self.control.configure_cache(|cache| {
            *cache = CacheSettings {
                capacity: capacity.unwrap_or(cache.capacity),
                admission: admission.unwrap_or_else(|| cache.admission.clone()),
                replacement: replacement.unwrap_or_else(|| cache.replacement.clone()),
                admit: asked.flag(flag::ADMIT).unwrap_or(cache.admit),
                serve: asked.flag(flag::SERVE).unwrap_or(cache.serve),
            };
        });
        let capacity = Some(settings.capacity.packets());
        let flags = Some(flags(&settings));
        ControlResponse::ok(ControlParameters { capacity, flags, mask: None, ..command.parameters })
    }

    pub(super) fn erase_cached(&mut self, command: Command<'_>) -> Option<ControlResponse> {
        let wanted = command.parameters.count.unwrap_or(u64::MAX);
        if wanted == 0 {
            return Some(ControlResponse::error(status::MALFORMED, "Count must not be 0"));
        }
        let Some(disk) = self.control.disk::<Disk>() else {
            let (erased, has_more) = self.control.erase_cached(command.name(), wanted.min(ERASE_LIMIT) as usize);
            return Some(erase_response(command.parameters, Erased { packets: erased as u64, has_more }));
        };
        if self.erasing.len() >= MAX_ERASING {
            return Some(ControlResponse::error(status::FULL, "too many erasures wait for the disk; try again"));
        }
        let (control, prefix, reply_to) = (self.control.clone(), command.name().to_buf(), command.reply_to());
        let parameters = command.parameters;
        self.erasing.spawn_blocking(move || {
            let response = match erase_in_both_tiers(&control, &disk, prefix.as_name(), wanted) {
                Ok(erased) => erase_response(parameters, erased),
                Err(error) => {
                    ControlResponse::error(status::FULL, format!("cannot erase from the disk cache: {error}"))
                }
            };
            (reply_to, response)
        });
        None
    }

    pub(super) fn cache_info(&self) -> CsInfo {
        let settings = self.control.cache_settings();
        let counters = self.control.counters();
        CsInfo {
            capacity: settings.capacity.packets(),
            flags: flags(&settings),
            entries: counters.cache_entries,
            hits: counters.hits,
            misses: counters.misses,
            admission: Some(settings.admission.to_string()),
            replacement: Some(settings.replacement_in_use().to_string()),
            capacity_bytes: if let Capacity::Bytes(bytes) = settings.capacity { Some(bytes) } else { None },
            bytes: Some(counters.cache_bytes),
        }
    }
}

/// A Capacity in the reply says that there is more to erase.
fn erase_response(asked: ControlParameters, Erased { packets, has_more }: Erased) -> ControlResponse {
    let capacity = (has_more && asked.count.is_none_or(|wanted| packets < wanted)).then_some(ERASE_LIMIT);
    ControlResponse::ok(ControlParameters { capacity, count: Some(packets), ..asked })
}

fn policy<T: std::str::FromStr<Err = SpecError>>(text: &Option<String>) -> Result<Option<T>, SpecError> {
    text.as_deref().map(str::parse).transpose()
}

fn flags(settings: &CacheSettings) -> u64 {
    flag::pack([(flag::ADMIT, settings.admit), (flag::SERVE, settings.serve)])
}
