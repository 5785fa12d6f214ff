//! The rows of a [`Table`].

use smallvec::SmallVec;

use super::table::{is_blank, is_comment, split, spreadsheet_error};
use super::{FileError, Table, counted, may_be_thousands};

/// Reads a table's rows, and remembers what the user should be told about them.
pub struct Rows<'a> {
    table: &'a Table<'a>,
    marks: DecimalMarks,
    has_read_a_row: bool,
    /// The first comment among rows that may start with `#`, and how many there are.
    doubtful_comments: Option<(usize, usize)>,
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

impl<'a> Rows<'a> {
    pub(super) fn new(table: &'a Table<'a>) -> Self {
        Self { table, marks: DecimalMarks::default(), has_read_a_row: false, doubtful_comments: None }
    }

    /// Calls `visit` on each row among these numbered lines, until it fails.
    pub fn read<'t>(
        &mut self,
        lines: impl Iterator<Item = (usize, &'t str)>,
        mut visit: impl FnMut(&Record<'_>) -> Result<(), FileError>,
    ) -> Result<(), FileError> {
        let table = self.table;
        for (line, text) in lines {
            if line <= table.lines_above || is_blank(text) || self.skips_comment(line, text) {
                continue;
            }
            let quotes = text.bytes().filter(|&byte| byte == b'"').count();
            if quotes % 2 == 1 {
                return Err(FileError::new(table.file, "a quote is not closed on this line").at_line(line));
            }
            let unquoted: Vec<String>;
            let mut fields = SmallVec::<[&str; 8]>::new();
            if quotes > 0 {
                unquoted = split(text, table.separator);
                fields.extend(unquoted.iter().map(String::as_str));
            } else if table.separator == b' ' {
                fields.extend(text.split_whitespace());
            } else {
                fields.extend(text.split([char::from(table.separator)]).map(str::trim));
            }
            let record = Record { table, fields: &fields, line };
            record.check_width()?;
            record.check_cells()?;
            if !record.repeats_header() {
                visit(&record)?;
                self.marks.observe(&record);
                self.has_read_a_row = true;
            }
        }
        Ok(())
    }

    /// What may have been misread so far.
    pub fn notes(&self) -> Vec<String> {
        let mut notes = Vec::new();
        if let Some(ambiguity) = self.marks.first_ambiguity.as_ref().filter(|_| self.marks.has_commas) {
            notes.push(ambiguity.to_string());
        }
        if let Some((line, count)) = self.doubtful_comments {
            let note = format!("{} left out, of which this is the first", counted(count, "comment"));
            notes.push(FileError::new(self.table.file, note).at_line(line).to_string());
        }
        notes
    }

    fn skips_comment(&mut self, line: usize, text: &str) -> bool {
        if !is_comment(text) {
            return false;
        }
        if !self.table.allows_number_sign || !(self.table.has_header() || self.has_read_a_row) {
            return true;
        }
        if self.can_be_row(text) {
            return false;
        }
        self.doubtful_comments.get_or_insert((line, 0)).1 += 1;
        true
    }

    /// Whether a line that looks like a comment starts with a name such as `#tag`, and has a field for each column.
    fn can_be_row(&self, text: &str) -> bool {
        let table = self.table;
        let is_word =
            text.trim_start().strip_prefix('#').is_some_and(|rest| rest.starts_with(|c: char| !c.is_whitespace()));
        let starts_with_name =
            table.columns.iter().flatten().any(|heading| heading.position == 0 && !heading.holds_numbers);
        let fields = split(text, table.separator);
        let is_header =
            table.header.as_ref().is_some_and(|header| *header == split(text.trim_start_matches('#'), table.separator));
        is_word
            && starts_with_name
            && !is_header
            && table.columns.iter().flatten().all(|heading| heading.position < fields.len())
    }
}

impl Record<'_> {
    /// The field of a column, unless it is empty or the file lacks it.
    pub fn get(&self, column: usize) -> Option<&str> {
        let heading = self.table.columns[column].as_ref()?;
        self.fields.get(heading.position).copied().filter(|field| !field.is_empty())
    }

    /// Every field that is not empty, up to a comment at the end of the row.
    pub fn values(&self) -> impl Iterator<Item = &str> {
        self.fields.iter().copied().take_while(|field| !field.starts_with('#')).filter(|field| !field.is_empty())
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

    fn check_width(&self) -> Result<(), FileError> {
        let filled = self.fields.iter().rposition(|field| !field.is_empty()).map_or(0, |at| at + 1);
        match self.table.header.as_ref().map(Vec::len) {
            Some(width) if filled > width => {
                let cause =
                    format!("{filled} fields under a header of {width}; quote any value that holds the separator");
                Err(FileError::new(self.table.file, cause).at_line(self.line))
            }
            _ => Ok(()),
        }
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
            if field.bytes().all(|byte| byte.is_ascii_digit()) {
                continue;
            }
            self.has_commas |= field.contains(',') && field.starts_with(|c: char| c.is_ascii_digit());
            if self.first_ambiguity.is_none() && may_be_thousands(field, '.') {
                let cause = format!("`{field}` is read as a fraction, although other numbers have decimal commas");
                self.first_ambiguity = Some(row.error(column, cause));
            }
        }
    }
}
