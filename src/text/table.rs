//! Delimited text as spreadsheets and scripts write it: any usual separator, quotes, comments,
//! blank rows, a title above the header, headers in any case, and decimal commas.

use super::FileError;

const SEPARATORS: [u8; 5] = [b',', b';', b'\t', b'|', b' '];
const SPREADSHEET_ERRORS: [&str; 7] = ["#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!"];
/// How many rows may stand above the header.
const TITLE_ROWS: usize = 20;

/// The rows of a delimited file, with the columns that the caller knows.
#[derive(Debug)]
pub struct Table<'a> {
    file: &'a str,
    body: &'a str,
    lines_above: usize,
    separator: u8,
    /// For each column of the caller's, its position and its heading as written.
    columns: Vec<Option<(usize, String)>>,
    width: Option<usize>,
}

/// One row that is neither blank nor a comment.
#[derive(Debug)]
pub struct Record<'a> {
    table: &'a Table<'a>,
    fields: &'a [&'a str],
    line: usize,
}

impl<'a> Table<'a> {
    /// Looks for a header that has the first `required` of `columns`. Each column is a list of
    /// the headings that it may have, in lower case without spaces or punctuation.
    pub fn with_header(file: &'a str, text: &'a str, columns: &[&[&str]], required: usize) -> Option<Self> {
        let mut offset = 0;
        let lines = text.split_inclusive('\n').enumerate().map(|(index, line)| {
            offset += line.len();
            (index + 1, offset, line.trim_end_matches('\n'))
        });
        for (number, end, line) in lines.filter(|(.., line)| !is_blank(line)).take(TITLE_ROWS) {
            // A header in a comment is common, but so is prose that uses the same words.
            let commented = line.starts_with('#');
            let candidates = SEPARATORS.into_iter().filter_map(|separator| {
                let headings = split(line.trim_start_matches('#'), separator);
                let found: Vec<_> = columns.iter().map(|names| find(&headings, names)).collect();
                let known = found.iter().flatten().count();
                let prose = (commented || separator == b' ') && known < headings.len();
                (found[..required].iter().all(Option::is_some) && !prose).then_some((
                    known,
                    headings.len(),
                    separator,
                    found,
                ))
            });
            if let Some((_, width, separator, columns)) = candidates.rev().max_by_key(|c| c.0) {
                let (body, width) = (&text[end..], Some(width));
                return Some(Self { file, body, lines_above: number, separator, columns, width });
            }
        }
        None
    }

    /// Takes the first `columns` fields of each row by position.
    pub fn without_header(file: &'a str, text: &'a str, columns: usize) -> Self {
        let first = text.lines().find(|line| !is_blank(line) && !is_comment(line)).unwrap_or("");
        // A comma may be a decimal one, so it separates only where nothing else does.
        let spaced = split(first, b' ');
        let is_one_value = |field: &String| !field.contains(',') || field.replacen(',', ".", 1).parse::<f64>().is_ok();
        let by_spaces = spaced.len() > 1 && !spaced[0].contains(',') && spaced.iter().all(is_one_value);
        let separator = [b';', b'\t', b'|']
            .into_iter()
            .find(|separator| first.as_bytes().contains(separator))
            .unwrap_or(if by_spaces { b' ' } else { b',' });
        let columns = (0..columns).map(|at| Some((at, format!("column {}", at + 1)))).collect();
        Self { file, body: text, lines_above: 0, separator, columns, width: None }
    }

    /// The heading of a column in lower case without punctuation, if the file has the column.
    pub fn heading(&self, column: usize) -> Option<String> {
        self.columns[column].as_ref().map(|(_, heading)| plain(heading))
    }

    /// Calls `visit` on each row, until it fails.
    pub fn for_each(&self, mut visit: impl FnMut(&Record<'_>) -> Result<(), FileError>) -> Result<(), FileError> {
        let mut plain_fields = Vec::new();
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
            }
        }
        Ok(())
    }
}

impl Record<'_> {
    /// The field of a column, unless it is empty or the file lacks it.
    pub fn get(&self, column: usize) -> Option<&str> {
        let (at, _) = self.table.columns[column].as_ref()?;
        self.fields.get(*at).copied().filter(|field| !field.is_empty())
    }

    /// The field of a column that every row must fill.
    pub fn require(&self, column: usize) -> Result<&str, FileError> {
        self.get(column).ok_or_else(|| self.error(column, "is empty"))
    }

    /// An error in one field of this row.
    pub fn error(&self, column: usize, cause: impl std::fmt::Display) -> FileError {
        let error = FileError::new(self.table.file, cause).at_line(self.line);
        match &self.table.columns[column] {
            Some((_, heading)) => error.at_key(heading),
            None => error,
        }
    }

    fn check_shape(&self, text: &str) -> Result<(), FileError> {
        let filled = self.fields.iter().rposition(|field| !field.is_empty()).map_or(0, |at| at + 1);
        let cause = match self.table.width {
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

    /// Files joined with `cat` have their header again in the middle.
    fn repeats_header(&self) -> bool {
        let mut columns = self.table.columns.iter().flatten();
        columns.all(|(at, heading)| self.fields.get(*at).is_some_and(|field| field == heading))
    }
}

/// Reads a finite number with a decimal point or a decimal comma. `1,234` could be either that or a
/// thousand, and is refused.
pub fn parse_decimal(text: &str) -> Result<f64, String> {
    let text = text.trim();
    let number = match text.split_once(',') {
        None => text.parse(),
        Some((whole, part)) => {
            let grouped = part.len() == 3 && (1..=3).contains(&whole.len()) && whole != "0";
            if grouped && text.bytes().all(|byte| byte.is_ascii_digit() || byte == b',') {
                return Err(format!("`{text}` is ambiguous; write {whole}.{part} or {whole}{part}"));
            }
            format!("{whole}.{part}").parse::<f64>()
        }
    };
    number.ok().filter(|n| n.is_finite()).ok_or_else(|| format!("`{text}` is not a number such as 1234.5"))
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

fn plain(heading: &str) -> String {
    heading.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

fn find(headings: &[String], names: &[&str]) -> Option<(usize, String)> {
    let at = names.iter().find_map(|name| headings.iter().position(|h| plain(h) == *name))?;
    Some((at, headings[at].clone()))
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

    fn rows(text: &str) -> Result<Vec<(String, f64)>, String> {
        let table = Table::with_header("f", text, &[&["object"], &["times"]], 1)
            .unwrap_or_else(|| Table::without_header("f", text, 2));
        let mut rows = Vec::new();
        let read = table.for_each(|row| {
            let time = parse_decimal(row.require(1)?).map_err(|cause| row.error(1, cause))?;
            rows.push((row.require(0)?.to_owned(), time));
            Ok(())
        });
        read.map(|()| rows).map_err(|error| error.to_string())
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
        ] {
            assert_eq!(rows(text), Ok(vec![("a".into(), 1.5), ("b".into(), 2.0)]), "{text}");
        }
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
