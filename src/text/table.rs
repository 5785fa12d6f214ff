//! The layout of delimited text as spreadsheets and scripts write it: any usual separator, quotes, comments,
//! blank rows, a title above the header, and headings in any letter case.

use super::column::Heading;
use super::rows::Rows;
use super::{Column, FileError, Record};

const SEPARATORS: [u8; 5] = [b',', b';', b'\t', b'|', b' '];
const SPREADSHEET_ERRORS: [&str; 7] = ["#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!"];
/// How many rows may stand above the header, and how many lines if comments are counted too.
const MAX_TITLE_ROWS: usize = 20;
const MAX_TITLE_LINES: usize = 1000;

/// Where a delimited file has the columns that the caller knows. It is found from the file's first lines.
#[derive(Debug)]
pub struct Table<'a> {
    pub(super) file: &'a str,
    /// The lines before the first row of data.
    pub(super) lines_above: usize,
    pub(super) separator: u8,
    /// For each column of the caller's.
    pub(super) columns: Vec<Option<Heading>>,
    /// Every heading, if there is a header.
    pub(super) header: Option<Vec<String>>,
    /// Whether a row may start with `#`.
    pub(super) allows_number_sign: bool,
    /// The rows above the header that are as wide as it is, and so may be data.
    full_rows_above: usize,
}

impl<'a> Table<'a> {
    /// Looks for a header that has the first `required` of `columns`, and all that the user has placed.
    pub fn with_header(file: &'a str, text: &str, columns: &[Column], required: usize) -> Option<Self> {
        let mut titles = Vec::new();
        for (lines_above, line) in (1..).zip(text.lines()).filter(|(_, line)| !is_blank(line)).take(MAX_TITLE_LINES) {
            if let Some((separator, header)) = as_header(line, columns, required) {
                let filled = |fields: &[String]| fields.iter().filter(|field| !field.is_empty()).count();
                let is_full = |title: &&str| filled(&split(title, separator)) == filled(&header);
                let full_rows_above = titles.into_iter().filter(is_full).count();
                let columns = columns.iter().map(|column| column.find(&header)).collect();
                return Some(Self {
                    file,
                    lines_above,
                    separator,
                    columns,
                    header: Some(header),
                    allows_number_sign: false,
                    full_rows_above,
                });
            }
            if !is_comment(line) {
                titles.push(line);
            }
            if titles.len() == MAX_TITLE_ROWS {
                break;
            }
        }
        None
    }

    /// A file without a header, which has each of `columns` at its index in `positions`, or lacks it.
    pub fn by_position(file: &'a str, text: &str, columns: &[Column], positions: &[Option<usize>]) -> Self {
        let columns =
            columns.iter().zip(positions).map(|(column, position)| position.map(|index| column.at(index))).collect();
        Self {
            file,
            lines_above: 0,
            separator: separator_of(text),
            columns,
            header: None,
            allows_number_sign: false,
            full_rows_above: 0,
        }
    }

    /// The fields of the first few rows of a file without a header, less any empty ones at their ends.
    pub fn first_rows(text: &str) -> Vec<Vec<String>> {
        let separator = separator_of(text);
        let fields = |(_, line)| {
            let mut fields = split(line, separator);
            while fields.pop_if(|field| field.is_empty()).is_some() {}
            fields
        };
        content_lines(text).take(MAX_TITLE_ROWS).map(fields).collect()
    }

    /// Takes the first row of a file without a known header as a header after all.
    pub fn skip_first_row(&mut self, text: &str) {
        self.lines_above = content_lines(text).next().map_or(0, |(number, _)| number);
    }

    /// Takes a line that starts with `#` as a row, if it can be one. Hashtags and channels have such names.
    pub fn allow_number_sign(&mut self) {
        self.allows_number_sign = true;
    }

    /// Takes each line as one field, whatever separators it holds.
    pub fn ignore_separators(&mut self) {
        self.separator = b'\n';
    }

    /// Leaves a column unread.
    pub fn forget(&mut self, column: usize) {
        self.columns[column] = None;
    }

    /// Whether the columns were found by their headings.
    pub fn has_header(&self) -> bool {
        self.header.is_some()
    }

    /// The heading of a column as written, if the file has the column.
    pub fn heading(&self, column: usize) -> Option<&str> {
        self.columns[column].as_ref().map(|heading| heading.written.as_str())
    }

    /// The unit that the heading of a column names.
    pub fn unit(&self, column: usize) -> Option<f64> {
        self.columns[column].as_ref()?.unit
    }

    /// The headings of the columns that the caller does not know.
    pub fn unread_headings(&self) -> Vec<&str> {
        let is_read = |at: usize| self.columns.iter().flatten().any(|heading| heading.position == at);
        let unread = self.header.iter().flatten().enumerate().filter(|(at, name)| !name.is_empty() && !is_read(*at));
        unread.map(|(_, name)| name.as_str()).collect()
    }

    /// A note, if what stands above the header may be data.
    pub fn note_on_rows_above(&self) -> Option<String> {
        (self.full_rows_above > 0)
            .then(|| self.note_at_header("this is taken as the header; the rows above are left out"))
    }

    /// Tells the user what the file has that is not read.
    pub fn notes(&self) -> Vec<String> {
        let mut notes = Vec::from_iter(self.note_on_rows_above());
        let unread = self.unread_headings();
        if !unread.is_empty() {
            notes.push(self.note_at_header(&format!("columns that are not read: {}", unread.join(", "))));
        }
        notes
    }

    fn note_at_header(&self, note: &str) -> String {
        FileError::new(self.file, note).at_line(self.lines_above).to_string()
    }

    /// A reader of the rows, which may be given the file a part at a time.
    pub fn rows(&self) -> Rows<'_> {
        Rows::new(self)
    }

    /// Calls `visit` on each row of the file's `text`, until it fails. Returns [`Rows::notes`].
    pub fn for_each(
        &self,
        text: &str,
        visit: impl FnMut(&Record<'_>) -> Result<(), FileError>,
    ) -> Result<Vec<String>, FileError> {
        let mut rows = self.rows();
        rows.read((1..).zip(text.lines()), visit)?;
        Ok(rows.notes())
    }
}

/// The separator of a file without a header, judged by its first row.
fn separator_of(text: &str) -> u8 {
    let first = content_lines(text).next().map_or("", |(_, line)| line);
    // A remark at the end of the row, or NetworkX's dictionary, may hold any separator.
    let remark = [" # ", " {'"].into_iter().filter_map(|start| first.find(start)).min();
    // In `Core router # 1,Core router # 2` the signs are part of the names.
    let is_numbered = |separator: &u8| first.split(char::from(*separator)).filter(|it| it.contains(" # ")).count() > 1;
    let remark = remark.filter(|_| !SEPARATORS.iter().any(is_numbered));
    let first = remark.map(|at| &first[..at]).filter(|row| row.contains(' ')).unwrap_or(first);
    // A comma may be a decimal one, so it separates only where nothing else does.
    let spaced = split(first, b' ');
    let is_one_value = |field: &String| !field.contains(',') || field.replacen(',', ".", 1).parse::<f64>().is_ok();
    let by_spaces = spaced.len() > 1 && !spaced[0].contains(',') && spaced.iter().all(is_one_value);
    [b';', b'\t', b'|'].into_iter().find(|separator| first.as_bytes().contains(separator)).unwrap_or(if by_spaces {
        b' '
    } else {
        b','
    })
}

/// The separator with which the line has most of `columns`, and its headings then.
fn as_header(line: &str, columns: &[Column], required: usize) -> Option<(u8, Vec<String>)> {
    let candidates = SEPARATORS.into_iter().filter_map(|separator| {
        let headings = split(line.trim_start_matches('#'), separator);
        let found: Vec<_> = columns.iter().map(|column| column.find(&headings)).collect();
        let is_needed = |index: usize| index < required || columns[index].is_placed();
        // `/file` is a name in a row of data, although it reads as a heading without its punctuation.
        let has = |index: usize| found[index].as_ref().is_some_and(|heading| !heading.written.starts_with('/'));
        let known = found.iter().flatten().count();
        // A header in a comment is common, but so is prose that uses the same words.
        let may_be_prose = (line.starts_with('#') || separator == b' ') && !columns.iter().any(Column::is_placed);
        if (0..columns.len()).any(|index| is_needed(index) && !has(index)) || (may_be_prose && known < headings.len()) {
            return None;
        }
        Some((known, separator, headings))
    });
    candidates.rev().max_by_key(|(known, ..)| *known).map(|(_, separator, headings)| (separator, headings))
}

fn content_lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    (1..).zip(text.lines()).filter(|(_, line)| !is_blank(line) && !is_comment(line))
}

pub(super) fn is_blank(line: &str) -> bool {
    line.chars().all(|c| c.is_whitespace() || matches!(c, ',' | ';' | '|' | '"'))
}

pub(super) fn is_comment(line: &str) -> bool {
    let line = line.trim_start();
    (line.starts_with('#') && spreadsheet_error(line).is_none()) || line.starts_with("sep=")
}

pub(super) fn spreadsheet_error(text: &str) -> Option<&'static str> {
    if !text.starts_with('#') {
        return None;
    }
    SPREADSHEET_ERRORS.into_iter().find(|error| text.starts_with(error))
}

/// Splits one line. Unlike a strict CSV reader, it allows blanks before a quote and runs of spaces.
pub(super) fn split(line: &str, separator: u8) -> Vec<String> {
    let separator = char::from(separator);
    let (mut fields, mut field) = (Vec::new(), String::new());
    let mut quoted = false;
    let mut chars = line.chars().peekable();
    while let Some(c) = chars.next() {
        match c {
            '"' if quoted && chars.next_if_eq(&'"').is_some() => field.push('"'),
            '"' => quoted = !quoted,
            _ if !quoted && (c == separator || (separator == ' ' && c.is_whitespace())) => {
                fields.push(std::mem::take(&mut field).trim().to_owned());
            }
            _ => field.push(c),
        }
    }
    fields.push(field.trim().to_owned());
    fields.retain(|field| separator != ' ' || !field.is_empty());
    fields
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::text::parse_decimal;

    const COLUMNS: [Column; 2] =
        [Column::text(&["object"]), Column::numbers(&["time"], |unit| (unit == "s").then_some(1.0))];

    fn rows(text: &str) -> Result<Vec<(String, f64)>, String> {
        let table = Table::with_header("f", text, &COLUMNS, 1)
            .unwrap_or_else(|| Table::by_position("f", text, &COLUMNS, &[Some(0), Some(1)]));
        let mut rows = Vec::new();
        let read = table.for_each(text, |row| {
            let time = parse_decimal(row.require(1)?).map_err(|cause| row.error(1, cause))?;
            rows.push((row.require(0)?.to_owned(), time));
            Ok(())
        });
        read.map_err(|error| error.to_string())?.first().map_or(Ok(rows), |note| Err(format!("note: {note}")))
    }

    #[test]
    fn everyday_forms_give_the_same_rows() {
        for text in [
            "object,time_s\na,1.5\nb,2",
            "Requests of May\n\nTime (s);OBJECT;note\n1,5;a;x\n;;\n2;b;\n",
            "sep=;\nobject;time_s\na;1,5\nobject;time_s\nb;2",
            "\"object\", \"time_s\"\n\"a\", \"1,5\"\n# c\nb , 2,\n",
            "# object time_s\na   1.5\nb 2",
            "object\ttime_s\na\t1.5\nb\t2",
            "# one object a row\na 1,5\nb 2",
            "a, 1.5\nb, 2",
            "a 1.5 # first, and; more\nb 2",
            "object,time_s\na,1.5\n\u{feff}object,time_s\nb,2",
            &format!("{}object,time_s\na,1.5\nb,2", "# licence\n".repeat(50)),
        ] {
            assert_eq!(rows(text), Ok(vec![("a".into(), 1.5), ("b".into(), 2.0)]), "{text}");
        }
    }

    #[test]
    fn a_point_before_three_digits_earns_a_note_only_beside_decimal_commas() {
        assert_eq!(rows("a;1.250\nb;2.5"), Ok(vec![("a".into(), 1.25), ("b".into(), 2.5)]));
        assert!(rows("a;1.250\nb;2,5").unwrap_err().starts_with("note: f:1: column 2: `1.250` is read as"));
        assert!(rows("b;2,5\na;1.250").unwrap_err().starts_with("note: f:2: column 2: `1.250` is read as"));
    }

    #[test]
    fn columns_and_rows_that_are_not_read_are_told() {
        let notes = |text| Table::with_header("f", text, &COLUMNS, 1).unwrap().notes();
        assert_eq!(notes("A title,,\nobject,time,\na,1"), [""; 0]);
        assert_eq!(notes("object,Time (weeks)\na,1"), ["f:1: columns that are not read: Time (weeks)"]);
        assert_eq!(notes("a,1\nobject,time\nb,2"), ["f:2: this is taken as the header; the rows above are left out"]);
    }

    #[test]
    fn ambiguous_rows_are_refused_with_their_line() {
        for (row, expected) in [
            ("a,\"1,234\"", "f:3: time_s: `1,234` is ambiguous; write 1.234 or 1234"),
            ("#N/A,1", "f:3: object: holds the spreadsheet error #N/A"),
            ("a,1,5", "f:3: 3 fields under a header of 2"),
            ("\"a,1", "f:3: a quote is not closed"),
        ] {
            let error = rows(&format!("object,time_s\n\n{row}")).unwrap_err();
            assert!(error.starts_with(expected), "{error}");
        }
    }
}
