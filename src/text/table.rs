//! Delimited text as spreadsheets and scripts write it: any usual separator, quotes, comments,
//! blank rows, a title above the header, headers in any case, and decimal commas.

use super::column::Heading;
use super::{Column, FileError, may_be_thousands};

const SEPARATORS: [u8; 5] = [b',', b';', b'\t', b'|', b' '];
const SPREADSHEET_ERRORS: [&str; 7] = ["#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!"];
/// How many rows may stand above the header, and how many lines if comments are counted too.
const MAX_TITLE_ROWS: usize = 20;
const MAX_TITLE_LINES: usize = 1000;

/// The rows of a delimited file, with the columns that the caller knows.
#[derive(Debug)]
pub struct Table<'a> {
    file: &'a str,
    body: &'a str,
    lines_above: usize,
    separator: u8,
    /// For each column of the caller's.
    columns: Vec<Option<Heading>>,
    /// Every heading, if there is a header.
    header: Option<Vec<String>>,
    /// The rows above the header that are as wide as it is, and so may be data.
    full_rows_above: usize,
}

/// One row that is neither blank nor a comment.
#[derive(Debug)]
pub struct Record<'a> {
    table: &'a Table<'a>,
    fields: &'a [&'a str],
    line: usize,
}

/// Whether a file's numbers have decimal commas, beside which `1.000` may be a thousand.
#[derive(Default)]
struct DecimalMarks {
    has_commas: bool,
    first_ambiguity: Option<FileError>,
}

impl<'a> Table<'a> {
    /// Looks for a header that has the first `required` of `columns`.
    pub fn with_header(file: &'a str, text: &'a str, columns: &[Column], required: usize) -> Option<Self> {
        let mut offset = 0;
        let lines = text.split_inclusive('\n').enumerate().map(|(index, line)| {
            offset += line.len();
            (index + 1, offset, line.trim_end_matches('\n'))
        });
        let mut titles = Vec::new();
        for (lines_above, end, line) in lines.filter(|(.., line)| !is_blank(line)).take(MAX_TITLE_LINES) {
            if let Some((separator, header)) = as_header(line, columns, required) {
                let filled = |fields: &[String]| fields.iter().filter(|field| !field.is_empty()).count();
                let is_full = |title: &&str| filled(&split(title, separator)) == filled(&header);
                let full_rows_above = titles.into_iter().filter(is_full).count();
                let columns = columns.iter().map(|column| column.find(&header)).collect();
                let (body, header) = (&text[end..], Some(header));
                return Some(Self { file, body, lines_above, separator, columns, header, full_rows_above });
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

    /// Takes the first fields of each row as `columns`.
    pub fn without_header(file: &'a str, text: &'a str, columns: &[Column]) -> Self {
        let first = text.lines().find(|line| !is_blank(line) && !is_comment(line)).unwrap_or("");
        // A remark at the end of the row, or NetworkX's dictionary, may hold any separator.
        let remark = [" # ", " {'"].into_iter().filter_map(|start| first.find(start)).min();
        // In `Core router # 1,Core router # 2` the signs are part of the names.
        let is_numbered =
            |separator: &u8| first.split(char::from(*separator)).filter(|it| it.contains(" # ")).count() > 1;
        let remark = remark.filter(|_| !SEPARATORS.iter().any(is_numbered));
        let first = remark.map(|at| &first[..at]).filter(|row| row.contains(' ')).unwrap_or(first);
        // A comma may be a decimal one, so it separates only where nothing else does.
        let spaced = split(first, b' ');
        let is_one_value = |field: &String| !field.contains(',') || field.replacen(',', ".", 1).parse::<f64>().is_ok();
        let by_spaces = spaced.len() > 1 && !spaced[0].contains(',') && spaced.iter().all(is_one_value);
        let separator = [b';', b'\t', b'|']
            .into_iter()
            .find(|separator| first.as_bytes().contains(separator))
            .unwrap_or(if by_spaces { b' ' } else { b',' });
        let columns = columns.iter().enumerate().map(|(position, column)| Some(column.at(position))).collect();
        Self { file, body: text, lines_above: 0, separator, columns, header: None, full_rows_above: 0 }
    }

    /// The heading of a column as written, if the file has the column.
    pub fn heading(&self, column: usize) -> Option<&str> {
        self.columns[column].as_ref().map(|heading| heading.written.as_str())
    }

    /// The unit that the heading of a column names.
    pub fn unit(&self, column: usize) -> Option<f64> {
        self.columns[column].as_ref()?.unit
    }

    /// Tells the user what the file has that is not read.
    pub fn notes(&self) -> Vec<String> {
        let is_read = |at: usize| self.columns.iter().flatten().any(|heading| heading.position == at);
        let unread = self.header.iter().flatten().enumerate().filter(|(at, name)| !name.is_empty() && !is_read(*at));
        let unread: Vec<&str> = unread.map(|(_, name)| name.as_str()).collect();
        let notes = [
            (self.full_rows_above > 0).then(|| "this is taken as the header; the rows above are left out".to_owned()),
            (!unread.is_empty()).then(|| format!("columns that are not read: {}", unread.join(", "))),
        ];
        notes
            .into_iter()
            .flatten()
            .map(|note| FileError::new(self.file, note).at_line(self.lines_above).to_string())
            .collect()
    }

    /// Calls `visit` on each row, until it fails. Returns a note if some number may have been misread.
    pub fn for_each(
        &self,
        mut visit: impl FnMut(&Record<'_>) -> Result<(), FileError>,
    ) -> Result<Option<String>, FileError> {
        let (mut plain_fields, mut marks) = (Vec::new(), DecimalMarks::default());
        for (index, text) in self.body.lines().enumerate() {
            if is_blank(text) || is_comment(text) {
                continue;
            }
            let (unquoted, quoted_fields): (Vec<String>, Vec<&str>);
            let fields = if text.contains('"') || self.separator == b' ' {
                unquoted = split(text, self.separator);
                quoted_fields = unquoted.iter().map(String::as_str).collect();
                &quoted_fields
            } else {
                plain_fields.clear();
                plain_fields.extend(text.split(char::from(self.separator)).map(str::trim));
                &plain_fields
            };
            let record = Record { table: self, fields, line: self.lines_above + index + 1 };
            record.check_shape(text)?;
            record.check_cells()?;
            if !record.repeats_header() {
                visit(&record)?;
                marks.observe(&record);
            }
        }
        Ok(marks.first_ambiguity.filter(|_| marks.has_commas).map(|ambiguity| ambiguity.to_string()))
    }
}

impl Record<'_> {
    /// The field of a column, unless it is empty or the file lacks it.
    pub fn get(&self, column: usize) -> Option<&str> {
        let heading = self.table.columns[column].as_ref()?;
        self.fields.get(heading.position).copied().filter(|field| !field.is_empty())
    }

    /// The field of a column that every row must fill.
    pub fn require(&self, column: usize) -> Result<&str, FileError> {
        self.get(column).ok_or_else(|| self.error(column, "is empty"))
    }

    /// An error in one field of this row.
    pub fn error(&self, column: usize, cause: impl std::fmt::Display) -> FileError {
        let error = FileError::new(self.table.file, cause).at_line(self.line);
        match self.table.heading(column) {
            Some(heading) => error.at_key(heading),
            None => error,
        }
    }

    fn check_shape(&self, text: &str) -> Result<(), FileError> {
        let filled = self.fields.iter().rposition(|field| !field.is_empty()).map_or(0, |at| at + 1);
        let cause = match self.table.header.as_ref().map(Vec::len) {
            _ if text.bytes().filter(|&byte| byte == b'"').count() % 2 == 1 => {
                "a quote is not closed on this line".to_owned()
            }
            Some(width) if filled > width => {
                format!("{filled} fields under a header of {width}; quote any value that holds the separator")
            }
            _ => return Ok(()),
        };
        Err(FileError::new(self.table.file, cause).at_line(self.line))
    }

    fn check_cells(&self) -> Result<(), FileError> {
        let broken = |column| Some((column, spreadsheet_error(self.get(column)?)?));
        match (0..self.table.columns.len()).find_map(broken) {
            Some((column, error)) => Err(self.error(column, format!("holds the spreadsheet error {error}"))),
            None => Ok(()),
        }
    }

    /// Files joined with `cat` have their header again in the middle, with its byte-order mark.
    fn repeats_header(&self) -> bool {
        self.table.columns.iter().flatten().all(|heading| {
            self.fields
                .get(heading.position)
                .is_some_and(|field| field.trim_start_matches('\u{feff}') == heading.written)
        })
    }
}

impl DecimalMarks {
    fn observe(&mut self, row: &Record<'_>) {
        for (column, heading) in row.table.columns.iter().enumerate() {
            let holds_numbers = heading.as_ref().is_some_and(|heading| heading.holds_numbers);
            let Some(field) = row.get(column).filter(|_| holds_numbers) else { continue };
            self.has_commas |= field.contains(',') && field.starts_with(|c: char| c.is_ascii_digit());
            if self.first_ambiguity.is_none() && may_be_thousands(field, '.') {
                let cause = format!("`{field}` is read as a fraction, although other numbers have decimal commas");
                self.first_ambiguity = Some(row.error(column, cause));
            }
        }
    }
}

/// The separator with which the line has most of `columns`, and its headings then.
fn as_header(line: &str, columns: &[Column], required: usize) -> Option<(u8, Vec<String>)> {
    let candidates = SEPARATORS.into_iter().filter_map(|separator| {
        let headings = split(line.trim_start_matches('#'), separator);
        let found: Vec<bool> = columns.iter().map(|column| column.find(&headings).is_some()).collect();
        let known = found.iter().filter(|&&found| found).count();
        // A header in a comment is common, but so is prose that uses the same words.
        let is_prose = (line.starts_with('#') || separator == b' ') && known < headings.len();
        (!found[..required].contains(&false) && !is_prose).then_some((known, separator, headings))
    });
    candidates.rev().max_by_key(|(known, ..)| *known).map(|(_, separator, headings)| (separator, headings))
}

fn is_blank(line: &str) -> bool {
    line.chars().all(|c| c.is_whitespace() || matches!(c, ',' | ';' | '|' | '"'))
}

fn is_comment(line: &str) -> bool {
    let line = line.trim_start();
    (line.starts_with('#') && spreadsheet_error(line).is_none()) || line.starts_with("sep=")
}

fn spreadsheet_error(text: &str) -> Option<&'static str> {
    SPREADSHEET_ERRORS.into_iter().find(|error| text.starts_with(error))
}

/// Splits one line. Unlike a strict CSV reader, it allows blanks before a quote and runs of spaces.
fn split(line: &str, separator: u8) -> Vec<String> {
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
        let table =
            Table::with_header("f", text, &COLUMNS, 1).unwrap_or_else(|| Table::without_header("f", text, &COLUMNS));
        let mut rows = Vec::new();
        let read = table.for_each(|row| {
            let time = parse_decimal(row.require(1)?).map_err(|cause| row.error(1, cause))?;
            rows.push((row.require(0)?.to_owned(), time));
            Ok(())
        });
        read.map_err(|error| error.to_string())?.map_or(Ok(rows), |note| Err(format!("note: {note}")))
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
