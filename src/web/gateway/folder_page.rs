//! The page that lists a folder.

use std::os::unix::ffi::OsStrExt;

use crate::client::listing::Entry;
use crate::text::printable;
use crate::web::path_segment;
use crate::wire::Name;

const HEAD: &str = "<!doctype html>\n<meta charset=\"utf-8\">\n<meta name=\"viewport\" content=\"width=device-width\">\n\
    <meta name=\"color-scheme\" content=\"light dark\">\n<style>body { font: 16px/1.6 system-ui; margin: 2em }</style>\n";

/// Folders come first. Links are relative, so that the page also works behind a proxy.
pub fn render(folder: Name<'_>, has_parent: bool, entries: &[Entry]) -> String {
    // A name's text has no character that means something in HTML.
    let mut page = format!("{HEAD}<title>{folder}</title>\n<h1>{folder}</h1>\n<ul>\n");
    if has_parent {
        page += "<li><a href=\"../\">../</a>\n";
    }
    let folders = entries.iter().filter(|entry| entry.is_folder);
    for entry in folders.chain(entries.iter().filter(|entry| !entry.is_folder)) {
        let slash = if entry.is_folder { "/" } else { "" };
        let text = printable(&entry.name.to_string_lossy()).replace('&', "&amp;").replace('<', "&lt;");
        page += &format!("<li><a href=\"{}{slash}\">{text}{slash}</a>\n", path_segment(entry.name.as_bytes()));
    }
    page + "</ul>\n"
}
