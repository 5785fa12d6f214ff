//! Keys, certificates and rules in files: ours, ndnsec's and ndn-cxx's.

mod encoding;
mod key_file;
mod keychain;
mod rule_file;
#[cfg(feature = "cli")]
mod safe_bag;
pub mod sqlite;

pub use encoding::base64_lines;
pub use key_file::{certificates, certificates_text};
pub use keychain::Keychain;
pub use rule_file::AnchorSource;
