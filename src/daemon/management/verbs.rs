//! The commands, and the fields that each takes.

use super::Server;
use super::dispatch::Command;
use crate::daemon::auth::Privilege;
use crate::wire::control::{ControlParameters, ControlResponse, Record};

/// Carries out a command whose fields have been checked. With `None` the answer comes later, or never.
type Handler = fn(&mut Server, Command<'_>) -> Option<ControlResponse>;

pub(super) struct Verb {
    pub name: &'static str,
    pub privilege: Privilege,
    required: &'static [u32],
    optional: &'static [u32],
    pub run: Handler,
}

const NAME: u32 = 7;
const FACE: u32 = 105;
const COST: u32 = 106;
const STRATEGY: u32 = 107;
const FLAGS: u32 = 108;
const EXPIRY: u32 = 109;
const ORIGIN: u32 = 111;
const MASK: u32 = 112;
const URI: u32 = 114;
const LOCAL_URI: u32 = 129;
const CAPACITY: u32 = 131;
const COUNT: u32 = 132;
const PERSISTENCY: u32 = 133;
const INTERVAL: u32 = 135;
const THRESHOLD: u32 = 136;
const MTU: u32 = 137;
const ADMISSION: u32 = 900;
const REPLACEMENT: u32 = 902;
const CAPACITY_BYTES: u32 = 904;

/// The one verb whose argument is not a name component.
pub(super) const ANNOUNCE: &str = "rib/announce";

/// The verbs that only stage their change, so that a run of them reaches the FIB in one snapshot.
pub(super) const STAGED: [&str; 2] = ["rib/register", "rib/unregister"];

macro_rules! verbs {
    ($($name:expr, $privilege:ident, $required:expr, $optional:expr => $run:ident;)*) => {
        &[$(Verb {
            name: $name,
            privilege: Privilege::$privilege,
            required: &$required,
            optional: &$optional,
            run: |server, command| server.$run(command).into(),
        }),*]
    };
}

pub(super) const VERBS: &[Verb] = verbs! {
    "faces/create", Faces, [URI], [LOCAL_URI, PERSISTENCY, FLAGS, MASK, INTERVAL, THRESHOLD, MTU] => create_face;
    "faces/update", Faces, [], [FACE, PERSISTENCY, FLAGS, MASK, INTERVAL, THRESHOLD, MTU] => update_face;
    "faces/destroy", Faces, [FACE], [] => destroy_face;
    "fib/add-nexthop", Fib, [NAME], [FACE, COST] => add_next_hop;
    "fib/remove-nexthop", Fib, [NAME], [FACE] => remove_next_hop;
    "rib/register", Rib, [NAME], [FACE, ORIGIN, COST, FLAGS, EXPIRY] => register;
    "rib/unregister", Rib, [NAME], [FACE, ORIGIN] => unregister;
    ANNOUNCE, Rib, [], [] => announce;
    "cs/config", Cs, [], [CAPACITY, FLAGS, MASK, ADMISSION, REPLACEMENT, CAPACITY_BYTES] => configure_cache;
    "cs/erase", Cs, [NAME], [COUNT] => erase_cached;
    "strategy-choice/set", StrategyChoice, [NAME, STRATEGY], [] => set_strategy;
    "strategy-choice/unset", StrategyChoice, [NAME], [] => unset_strategy;
};

impl Verb {
    /// What is wrong with the choice of fields.
    pub fn fault(&self, parameters: &ControlParameters) -> Option<String> {
        let present: Vec<_> = parameters.present().collect();
        if let Some(missing) = self.required.iter().find(|field| !present.contains(field)) {
            return Some(format!("{} needs field {missing}", self.name));
        }
        if let Some(extra) =
            present.iter().find(|field| !self.required.contains(field) && !self.optional.contains(field))
        {
            return Some(format!("{} does not take field {extra}", self.name));
        }
        let is_unpaired = self.optional.contains(&MASK) && parameters.flags.is_some() != parameters.mask.is_some();
        is_unpaired.then(|| "Flags and Mask go together".into())
    }
}
