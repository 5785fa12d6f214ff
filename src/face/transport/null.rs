//! The transport of the built-in faces that lead nowhere.

use super::{Transport, TxBurst};

/// Discards what it is sent.
pub(in crate::face) struct NullTransport;

impl Transport for NullTransport {
    fn send_burst(&self, _burst: &mut TxBurst<'_>) {}
}
