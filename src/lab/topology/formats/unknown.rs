//! Tells files of other formats from edge lists without a header, so that they are refused and not misread.

use hashbrown::HashSet;

use super::{Builder, content_lines, unknown_format, words};
use crate::lab::topology::Graph;
use crate::text::{FileError, Table, parse_decimal};

/// How many lines at the start of a file are searched for the marks of a format.
const MARKED_LINES: usize = 50;
/// A file whose largest connected part has less than this share of the names is no network.
const MIN_CONNECTED_SHARE: f64 = 0.25;

type Rows = [Vec<String>];

pub(super) fn refuse_other_formats(text: &str, table: &Table<'_>, builder: &mut Builder<'_>) -> Result<(), FileError> {
    let refusal = |what: &str| unknown_format(builder.file, format!("this looks like {what}, not like an edge list"));
    if let Some(format) = marked_format(text) {
        return Err(refusal(format));
    }
    let mut rows: Vec<Vec<String>> = Vec::new();
    table.for_each(text, |row| {
        rows.push(row.values().map(str::to_owned).collect());
        Ok(())
    })?;
    if is_matrix(&rows) || is_labelled_matrix(&rows) {
        return Err(refusal("an adjacency matrix"));
    }
    if is_adjacency_list(&rows) {
        return Err(refusal("an adjacency list"));
    }
    let is_syntax = |name: &String| name.ends_with(':') || name.chars().all(|c| c.is_ascii_punctuation());
    if rows.iter().any(|row| row.iter().take(2).any(is_syntax)) {
        return Err(refusal("settings or code"));
    }
    if let Some((first, rest)) = rows.split_first()
        && let Some([routers, links]) = two_counts(first)
    {
        if !rest.is_empty() && rest.iter().all(|row| row.len() > 2) && links <= rest.len() {
            return Err(refusal("a list under a line of counts"));
        }
        let names: HashSet<_> = rest.iter().flat_map(|row| row.iter().take(2)).collect();
        if links == rest.len() && routers == names.len() {
            builder.note("the first line is read as a link; if it counts the routers and links, remove it");
        }
    }
    Ok(())
}

pub(super) fn refuse_scattered(graph: &Graph) -> Result<(), String> {
    let largest = graph.parts().first().map_or(0, Vec::len);
    if (largest as f64) < MIN_CONNECTED_SHARE * graph.len() as f64 {
        return Err(format!("read as an edge list, it connects at most {largest} of its {} names", graph.len()));
    }
    Ok(())
}

fn marked_format(text: &str) -> Option<&'static str> {
    let start = text.trim_start();
    if start.starts_with('{')
        || start.strip_prefix('[').is_some_and(|list| list.trim_start().starts_with(['{', '[', '"']))
    {
        return Some("JSON");
    }
    let lines: Vec<String> = content_lines(text).take(MARKED_LINES).map(|(_, line)| line.to_lowercase()).collect();
    let opens_block =
        |index: usize| lines[index].contains('{') || lines.get(index + 1).is_some_and(|next| next.starts_with('{'));
    lines.iter().enumerate().find_map(|(index, line)| match words(line)[..] {
        ["graph" | "digraph" | "strict" | "graph{" | "digraph{", ..] if opens_block(index) => Some("DOT"),
        ["*vertices" | "*network", ..] => Some("Pajek's format"),
        ["%%matrixmarket", ..] => Some("Matrix Market"),
        ["p", "edge" | "sp" | "max" | "min" | "col", _, _] => Some("DIMACS"),
        _ => None,
    })
}

/// The numbers of rows that are as many as they are wide.
fn square_of_numbers<'a>(rows: impl ExactSizeIterator<Item = &'a [String]>) -> Option<Vec<Vec<f64>>> {
    let size = rows.len();
    // A matrix of delays or distances may mark a missing link with these.
    let number = |field: &String| match field.to_lowercase().as_str() {
        "inf" | "nan" | "-" => Some(0.0),
        _ => parse_decimal(field).ok(),
    };
    rows.map(|row| if row.len() == size { row.iter().map(number).collect() } else { None }).collect()
}

fn is_matrix(rows: &Rows) -> bool {
    // The size may stand on a line of its own.
    let rows = if rows.first().is_some_and(|first| first.len() == 1) { &rows[1..] } else { rows };
    let Some(matrix) = square_of_numbers(rows.iter().map(Vec::as_slice)) else { return false };
    let size = matrix.len();
    let has_empty_diagonal = (0..size).all(|index| matrix[index][index] == 0.0);
    let is_symmetric = (0..size).all(|row| (0..row).all(|column| matrix[row][column] == matrix[column][row]));
    // Three or four links with their delays and rates are a square too.
    size > 4 || (size > 2 && (has_empty_diagonal || is_symmetric))
}

/// Whether the first row ends in the names that the other rows start with.
fn is_labelled_matrix(rows: &Rows) -> bool {
    let Some((header, body)) = rows.split_first() else { return false };
    let labels: Vec<String> = body.iter().filter_map(|row| row.first().cloned()).collect();
    body.len() > 1
        && header.ends_with(&labels)
        && square_of_numbers(body.iter().map(|row| row.get(1..).unwrap_or(&[]))).is_some()
}

/// Whether each router has one row, of its own length, and all fields name routers.
fn is_adjacency_list(rows: &Rows) -> bool {
    let routers: HashSet<_> = rows.iter().filter_map(|row| row.first()).collect();
    let has_long_row = rows.iter().any(|row| row.len() > 2);
    let is_ragged = rows.iter().any(|row| row.len() != rows[0].len());
    routers.len() == rows.len()
        && has_long_row
        && is_ragged
        && rows.iter().flatten().all(|field| routers.contains(field))
}

fn two_counts(row: &[String]) -> Option<[usize; 2]> {
    let [first, second] = row else { return None };
    Some([first.parse().ok()?, second.parse().ok()?])
}
