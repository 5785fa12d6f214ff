//! Sections that are given more than once. NFD applies each copy in turn, as it would a reload, so some settings add
//! up and others are replaced. This leaves one copy with the same effect, and warns of what had none.

use super::info::Entry;
use crate::text::FileError;

const REPLACED: &str = "has no effect, as in NFD: a later copy of the section takes its place";
const SHADOWED: &str = "has no effect, as in NFD: only the first copy of this section counts";

/// Leaves `face_system` alone, since each copy of that opens listeners of its own.
pub fn merge(mut root: Vec<Entry>, warnings: &mut Vec<FileError>) -> Vec<Entry> {
    for section in &mut root {
        merge_inside(section, warnings);
    }
    let mut merged: Vec<Entry> = Vec::new();
    for mut later in root {
        let word = later.word();
        // A section with a value is an error, which its reader reports.
        let earlier = merged.iter().position(|entry| entry.word() == word && entry.value.is_empty());
        if let Some(position) = earlier.filter(|_| word != "face_system") {
            inherit(&mut later, merged.remove(position), warnings);
        }
        merged.push(later);
    }
    merged
}

/// Moves into `later` what it does not undo of `earlier`.
fn inherit(later: &mut Entry, earlier: Entry, warnings: &mut Vec<FileError>) {
    let section = later.word();
    let mut kept = Vec::new();
    for entry in earlier.children {
        let word = entry.word();
        let outlasts = match section.as_str() {
            "general" => true,
            "log" => word != "default_level",
            "tables" => !matches!(word.as_str(), "cs_max_packets" | "cs_unsolicited_policy"),
            "rib" => !matches!(word.as_str(), "auto_prefix_propagate" | "readvertise_nlsr"),
            _ => false,
        };
        match later.children.iter_mut().find(|other| other.word() == word) {
            Some(choices) if word == "strategy_choice" => {
                let is_new = |old: &Entry| choices.children.iter().all(|choice| choice.key != old.key);
                let older: Vec<Entry> = entry.children.into_iter().filter(is_new).collect();
                choices.children.splice(..0, older);
            }
            None if outlasts => kept.push(entry),
            _ => warnings.push(entry.fault(REPLACED)),
        }
    }
    later.children.splice(..0, kept);
}

/// Of the repeated sections inside `section`, keeps the copy that NFD would.
fn merge_inside(section: &mut Entry, warnings: &mut Vec<FileError>) {
    let (first_counts, last_counts): (&[&str], &[&str]) = match section.word().as_str() {
        "tables" => (&["strategy_choice", "network_region"], &[]),
        "authorize" => (&["privileges"], &[]),
        "rib" => {
            (&["auto_prefix_propagate"], &["localhost_security", "localhop_security", "prefix_announcement_validation"])
        }
        "udp" | "ether" | "local" => (&[], &["whitelist", "blacklist"]),
        "authorizations" | "face_system" | "tcp" => (&[], &[]),
        _ => return,
    };
    for word in first_counts {
        keep_one(&mut section.children, word, Keep::First, warnings);
    }
    for word in last_counts {
        keep_one(&mut section.children, word, Keep::Last, warnings);
    }
    if section.word() == "tcp" {
        join(&mut section.children, "local");
    }
    for child in &mut section.children {
        merge_inside(child, warnings);
    }
}

enum Keep {
    First,
    Last,
}

fn keep_one(entries: &mut Vec<Entry>, word: &str, keep: Keep, warnings: &mut Vec<FileError>) {
    let mut copies: Vec<Entry> = entries.extract_if(.., |entry| entry.word() == word).collect();
    if copies.is_empty() {
        return;
    }
    let (kept, cause) = match keep {
        Keep::First => (0, SHADOWED),
        Keep::Last => (copies.len() - 1, REPLACED),
    };
    entries.push(copies.remove(kept));
    warnings.extend(copies.iter().map(|copy| copy.fault(cause)));
}

/// Makes the copies of a section one, with the entries of all.
fn join(entries: &mut Vec<Entry>, word: &str) {
    let copies = entries.extract_if(.., |entry| entry.word() == word && entry.value.is_empty());
    let joined = copies.reduce(|mut first, later| {
        first.children.extend(later.children);
        first
    });
    entries.extend(joined);
}
