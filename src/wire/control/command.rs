//! Commands and their replies.

use super::{Persistency, Record, status};
use crate::wire::{Component, Name, NameBuf};

record! {
    /// The arguments of a command, and the body of its reply. Types from 900 are namefwd's own; NFD skips them.
    ControlParameters = 104 {
        name: Option<NameBuf> = 7,
        /// 0 is the face that the command arrived on.
        face_id: Option<u64> = 105,
        uri: Option<String> = 114,
        local_uri: Option<String> = 129,
        origin: Option<u16> = 111,
        cost: Option<u64> = 106,
        /// In packets.
        capacity: Option<u64> = 131,
        count: Option<u64> = 132,
        flags: Option<u64> = 108,
        /// Selects the bits of `flags` that apply.
        mask: Option<u64> = 112,
        strategy: Option<NameBuf> = 107,
        expiration_ms: Option<u64> = 109,
        persistency: Option<Persistency> = 133,
        marking_interval_ns: Option<u64> = 135,
        congestion_threshold: Option<u64> = 136,
        mtu: Option<u64> = 137,
        admission: Option<String> = 900,
        replacement: Option<String> = 902,
        capacity_bytes: Option<u64> = 904,
    }
}

impl ControlParameters {
    /// Parameters that hold only `name`.
    pub fn named(name: Name<'_>) -> Self {
        Self { name: Some(name.to_buf()), ..Self::default() }
    }

    /// Parameters that hold only a face id.
    pub fn for_face(face_id: u64) -> Self {
        Self { face_id: Some(face_id), ..Self::default() }
    }

    /// The value asked for one of the [flags](super::flag), if the mask selects it.
    pub fn flag(&self, bit: u64) -> Option<bool> {
        (self.mask? & bit != 0).then_some(self.flags? & bit != 0)
    }

    /// Asks for `value` in one of the [flags](super::flag), or with `None` for no change.
    pub fn set_flag(&mut self, bit: u64, value: Option<bool>) {
        if let Some(on) = value {
            *self.mask.get_or_insert(0) |= bit;
            self.flags = Some(self.flags.unwrap_or(0) & !bit | if on { bit } else { 0 });
        }
    }
}

record! {
    /// The reply to a command.
    ControlResponse = 101 {
        code: u32 = 102,
        text: String = 103,
        body: Option<ControlParameters> = 104,
    }
}

impl ControlResponse {
    /// The reply to a command that was carried out.
    pub fn ok(body: ControlParameters) -> Self {
        Self { code: status::OK, text: "OK".into(), body: Some(body) }
    }

    /// A refusal. Its body is empty and not absent, because python-ndn cannot read a reply without one.
    pub fn error(code: u32, text: impl ToString) -> Self {
        Self { code, text: text.to_string(), body: Some(ControlParameters::default()) }
    }
}

/// `<prefix>/<module>/<verb>/<parameters>`, ready to be signed. `verb` is written as in `rib/register`.
pub fn command_name(prefix: Name<'_>, verb: &str, parameters: &ControlParameters) -> NameBuf {
    let name = verb.split('/').map(Component::generic).fold(prefix.to_buf(), NameBuf::with);
    name.with(Component::generic(&parameters.to_vec()))
}
