//! Names that are safe for a file, a container and a host.

const MAX_SLUG_LENGTH: usize = 24;

/// Lower-case letters, digits and hyphens. `start` goes before it unless it begins with a letter.
pub(crate) fn slug(name: &str, start: &str) -> String {
    let words = name.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
    let mut slug = words.collect::<Vec<_>>().join("-").to_lowercase();
    if !slug.starts_with(|c: char| c.is_ascii_alphabetic()) {
        slug.insert_str(0, start);
    }
    slug.truncate(MAX_SLUG_LENGTH);
    slug.trim_end_matches('-').into()
}
