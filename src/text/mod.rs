//! Users' files: the one place that reads them, whatever editor or spreadsheet saved them, and the
//! one error that says where they are wrong.

mod decode;
mod error;
mod table;
mod toml_file;

pub use decode::{decode, read};
pub use error::FileError;
pub use table::{Record, Table, parse_decimal};
pub use toml_file::TomlFile;
