//! Users' files: the one place that reads them, whatever editor or spreadsheet saved them, and the
//! one error that says where they are wrong.

mod column;
mod decode;
mod error;
mod number;
mod table;
mod toml_file;

pub use column::{Column, plain};
pub use decode::{decode, read};
pub use error::{FileError, printable};
pub use number::{may_be_thousands, parse_decimal};
pub use table::{Record, Table};
pub use toml_file::TomlFile;
