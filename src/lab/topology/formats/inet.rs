//! Inet's output: the numbers of routers and links, then `id x y` for each router, then `from to weight` for each link.

use super::{Builder, Format, content_lines, words};
use crate::lab::topology::LinkChange;
use crate::text::FileError;

pub(super) const FORMAT: Format = Format { name: "Inet", recognises, read };

fn counts(text: &str) -> Option<(usize, usize)> {
    let (_, first) = content_lines(text).next()?;
    let [routers, links] = words(first)[..] else { return None };
    Some((routers.parse().ok()?, links.parse().ok()?))
}

/// The routers' rows are numbered from 0, and some row follows them.
fn recognises(text: &str) -> bool {
    let Some((routers, _)) = counts(text) else { return false };
    let mut rows = content_lines(text).skip(1).map(|(_, line)| words(line));
    let is_router = |id: usize| rows.next().is_some_and(|row| row.len() == 3 && row[0].parse() == Ok(id));
    routers > 1 && (0..routers).all(is_router) && rows.next().is_some()
}

fn read(text: &str, builder: &mut Builder<'_>) -> Result<(), FileError> {
    let (routers, declared) = counts(text).unwrap_or_default();
    let mut links = 0;
    for (index, (number, line)) in content_lines(text).skip(1).enumerate() {
        let fields = words(line);
        if index < routers {
            builder.router(fields[0]).map_err(|cause| builder.error(number, cause))?;
        } else {
            read_link(&fields, builder).map_err(|cause| builder.error(number, cause))?;
            links += 1;
        }
    }
    if links != declared {
        return Err(FileError::new(
            builder.file,
            format!("starts as Inet's output with {declared} links, but has {links}"),
        ));
    }
    builder.skip("positions and link weights (they have no unit)");
    Ok(())
}

fn read_link(fields: &[&str], builder: &mut Builder<'_>) -> Result<(), String> {
    let [from, to, ..] = *fields else { return Err("expected two routers and a weight".into()) };
    builder.require_listed([from, to], "the first line")?;
    builder.link(from, to, LinkChange::default())
}
