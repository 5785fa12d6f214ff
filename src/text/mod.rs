//! Users' files: the one place that reads them, whatever editor or spreadsheet saved them, and the
//! one error that says where they are wrong.

mod column;
mod date;
mod decode;
mod encoding;
mod error;
pub mod info;
mod lines;
mod number;
mod rows;
mod table;
mod toml_file;

pub use column::{Column, Position, plain};
pub use date::{DateError, DateOrder, parse_date};
pub use decode::{decode, line_of, read};
pub use encoding::{Container, Encoding};
pub use error::{FileError, printable};
pub use lines::LineBlocks;
pub use number::{counted, may_be_thousands, parse_decimal};
pub use rows::Record;
pub use table::Table;
pub use toml_file::TomlFile;
