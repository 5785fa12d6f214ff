//! NetworkX's default edge list: two routers and a Python dictionary, as in `a b {'delay': 20}`.

use super::attributes::Attributes;
use super::{Builder, Format, content_lines};
use crate::text::FileError;

pub(super) const FORMAT: Format = Format { name: "NetworkX edge list", recognises, read };

fn recognises(text: &str) -> bool {
    content_lines(text).next().is_some_and(|(_, line)| !line.starts_with('{') && split(line).is_some())
}

/// The two routers of a line, and what its braces hold. `write_edgelist` may be given any delimiter.
fn split(line: &str) -> Option<(&str, &str, &str)> {
    let (routers, dictionary) = line.split_once('{')?;
    let (dictionary, _) = dictionary.rsplit_once('}')?;
    let delimiter = routers.chars().next_back().filter(|c| c.is_whitespace() || [',', ';', '|'].contains(c))?;
    let [from, to] = two_routers(routers, delimiter)?;
    Some((from, to, dictionary))
}

/// A grid's routers are tuples such as `(0, 1)`, which hold the delimiter.
fn two_routers(text: &str, delimiter: char) -> Option<[&str; 2]> {
    let text = text.trim_end();
    let delimiter = [',', ';', '|'].into_iter().find(|mark| text.ends_with(*mark)).unwrap_or(delimiter);
    let names = split_outside_brackets(text, delimiter);
    names.into_iter().map(str::trim).filter(|name| !name.is_empty()).collect::<Vec<_>>().try_into().ok()
}

/// Splits at each `separator` that is not within quotes or brackets.
fn split_outside_brackets(text: &str, separator: char) -> Vec<&str> {
    let mut depth = 0_usize;
    let mut quote = None;
    let mut previous = ' ';
    let is_split = |c: char| {
        match (quote, c) {
            (Some(open), _) if c == open => quote = None,
            (Some(_), _) => {}
            // The apostrophe in a name such as `L'Aquila` opens no string.
            (None, '\'' | '"') if !previous.is_alphanumeric() => quote = Some(c),
            (None, '(' | '[' | '{') => depth += 1,
            (None, ')' | ']' | '}') => depth = depth.saturating_sub(1),
            _ => {}
        }
        previous = c;
        c == separator && depth == 0 && quote.is_none()
    };
    text.split(is_split).collect()
}

fn read(text: &str, builder: &mut Builder<'_>) -> Result<(), FileError> {
    builder.lists_directions = true;
    for (number, line) in content_lines(text) {
        read_link(line, builder).map_err(|cause| builder.error(number, cause))?;
    }
    Ok(())
}

fn read_link(line: &str, builder: &mut Builder<'_>) -> Result<(), String> {
    let bare = || two_routers(line, ' ').map(|[from, to]| (from, to, ""));
    let (from, to, dictionary) = split(line).or_else(bare).ok_or("expected a link such as `a b {'delay': 20}`")?;
    let mut attributes = Attributes::default();
    for entry in split_outside_brackets(dictionary, ',').into_iter().filter(|entry| !entry.trim().is_empty()) {
        let [name, value] = split_outside_brackets(entry, ':')[..] else {
            return Err(format!("`{}` is not an attribute such as 'delay': 20", entry.trim()));
        };
        if value.trim() != "None" {
            attributes.add(bare_value(name), bare_value(value));
        }
    }
    let link = attributes.into_link(&mut Attributes::default(), builder)?;
    builder.link(from, to, link)
}

/// A Python literal without its quotes, or without the `np.float64(...)` in which NumPy prints a number.
fn bare_value(literal: &str) -> &str {
    let literal = literal.trim();
    let number = literal.strip_prefix("np.").and_then(|call| call.split_once('(')?.1.strip_suffix(')'));
    number.unwrap_or(literal).trim_matches(['\'', '"'])
}
