//! Topology files: telling the format from the content, and a reader for each format.

mod attributes;
mod brite;
mod builder;
mod edge_list;
mod gml;
mod graphml;
mod inet;
mod mini_ndn;
mod ndnsim;
mod ned;
mod networkx;
mod rocketfuel;
mod sndlib;
mod summary;
mod unknown;

#[cfg(test)]
mod tests;

use self::builder::Builder;
use super::Graph;
use crate::text::FileError;

pub(crate) const MAX_FILE_BYTES: u64 = 64 << 20;

/// What a topology file holds.
#[derive(Debug, Clone)]
pub(crate) struct TopologyFile {
    /// The largest connected part.
    pub graph: Graph,
    /// One line that says what was read and what was not.
    pub summary: String,
    /// What was left out, or may have been misread.
    pub notes: Vec<String>,
}

struct Format {
    name: &'static str,
    recognises: fn(text: &str) -> bool,
    read: fn(text: &str, builder: &mut Builder<'_>) -> Result<(), FileError>,
}

/// Tried in order. An edge list has no mark of its own, so it is what is left.
const FORMATS: [Format; 10] = [
    graphml::FORMAT,
    gml::FORMAT,
    sndlib::FORMAT,
    brite::FORMAT,
    ned::FORMAT,
    mini_ndn::FORMAT,
    ndnsim::FORMAT,
    rocketfuel::FORMAT,
    inet::FORMAT,
    networkx::FORMAT,
];

/// Reads a topology in any known format. Errors and notes call it `file`.
pub(crate) fn parse(file: &str, text: &str) -> Result<TopologyFile, FileError> {
    let format = FORMATS.iter().find(|format| (format.recognises)(text)).unwrap_or(&edge_list::FORMAT);
    let mut builder = Builder::new(file);
    (format.read)(text, &mut builder)?;
    builder.finish(format.name)
}

/// The refusal of a file that is in no format that is read.
fn unknown_format(file: &str, cause: impl std::fmt::Display) -> FileError {
    let known = "GraphML, GML, SNDlib, BRITE, NED, Mini-NDN, ndnSIM, Rocketfuel, Inet and edge lists";
    FileError::new(file, format!("{cause}; the formats that are read are {known}"))
}

/// The lines that are neither blank nor comments, trimmed, each with its number.
fn content_lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    (1..).zip(text.lines().map(str::trim)).filter(|(_, line)| !line.is_empty() && !line.starts_with(['#', ';']))
}

/// The words of a line, up to a comment at its end.
fn words(line: &str) -> Vec<&str> {
    line.split_whitespace().take_while(|word| !word.starts_with('#')).collect()
}
