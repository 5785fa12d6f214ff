//! The status datasets, by name.

use super::Server;
use crate::daemon::route_match;
use crate::sys::wall_clock;
use crate::wire::Name;
use crate::wire::control::{ChannelStatus, ControlResponse, FaceFilter, GeneralStatus, Record, status};

impl Server {
    /// The content of the dataset at `path`, or why its argument is refused. `None` if there is no such dataset.
    pub(super) fn dataset(&self, path: &str, argument: Option<&[u8]>) -> Option<Result<Vec<u8>, ControlResponse>> {
        let mut content = Vec::new();
        let out = &mut content;
        match path {
            "status/general" => self.general_status().encode_fields(out),
            "status/snapshot" => {
                serde_json::to_writer(out, &self.observer.snapshot(&self.rib, *self.counters.lock())).ok()?
            }
            "faces/list" => self.face_statuses(&FaceFilter::default()).for_each(|face| face.encode(out)),
            "faces/query" => match FaceFilter::parse(argument.unwrap_or_default()) {
                Ok(filter) => self.face_statuses(&filter).for_each(|face| face.encode(out)),
                Err(fault) => {
                    return Some(Err(ControlResponse::error(status::MALFORMED, format!("bad filter: {fault}"))));
                }
            },
            "faces/channels" => {
                self.faces.channels().iter().for_each(|uri| ChannelStatus { local_uri: uri.to_string() }.encode(out));
            }
            "fib/list" => self.list_fib(out),
            "fib/match" => {
                let name = Name::parse(argument?).ok()?;
                serde_json::to_writer(out, &route_match::look_up(name, &self.control.tables(), &self.faces)).ok()?
            }
            "rib/list" => self.list_rib(out),
            "cs/info" => self.cache_info().encode(out),
            "strategy-choice/list" => self.strategy_choices().iter().for_each(|choice| choice.encode(out)),
            _ => return None,
        }
        Some(Ok(content))
    }

    fn general_status(&self) -> GeneralStatus {
        let counters = self.control.counters();
        let tables = self.control.tables();
        let fib_entries = tables.route_count() as u64;
        GeneralStatus {
            version: concat!("namefwd ", env!("CARGO_PKG_VERSION")).into(),
            start_unix_ms: self.started_unix_ms,
            now_unix_ms: wall_clock::unix_ms(),
            // There is no name tree. These are the entries that NFD would hang on one.
            name_tree_entries: fib_entries + counters.pit_entries + tables.strategies().count() as u64,
            fib_entries,
            pit_entries: counters.pit_entries,
            measurement_entries: 0,
            cs_entries: counters.cache_entries,
            in_interests: counters.packets.in_interests,
            in_data: counters.packets.in_data,
            in_nacks: counters.packets.in_nacks,
            out_interests: counters.packets.out_interests,
            out_data: counters.packets.out_data,
            out_nacks: counters.packets.out_nacks,
            satisfied_interests: counters.satisfied,
            unsatisfied_interests: counters.unsatisfied,
        }
    }
}
