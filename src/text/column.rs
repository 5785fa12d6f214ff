//! The columns that a reader of tables knows, and how a file's headings are matched to them.

/// How many of the base unit there are in the unit of this name, which is given as [`plain`] text.
type Units = fn(&str) -> Option<f64>;

/// A column with the names that it may have, as [`plain`] text and the preferred one first.
#[derive(Debug)]
pub struct Column {
    names: &'static [&'static str],
    units: Option<Units>,
    /// Whole headings that win over any other, the best first.
    preferred: &'static [&'static str],
    /// Where the user says that it is.
    position: Option<Position>,
}

/// Where a column is in a file.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Position {
    /// Under this heading, in any letter case and punctuation.
    Heading(String),
    /// Counted from 1.
    Number(usize),
}

impl Position {
    /// The index of a column that is given by number.
    pub fn index(&self) -> Option<usize> {
        match self {
            Self::Heading(_) => None,
            Self::Number(number) => number.checked_sub(1),
        }
    }
}

/// A [`Column`] as one file has it.
#[derive(Debug)]
pub(super) struct Heading {
    pub position: usize,
    pub written: String,
    pub unit: Option<f64>,
    pub holds_numbers: bool,
}

impl Column {
    /// A column of names.
    pub const fn text(names: &'static [&'static str]) -> Self {
        Self { names, units: None, preferred: &[], position: None }
    }

    /// A column of numbers, whose name may be followed by a unit, as in `delay_us` or `Delay (µs)`.
    pub const fn numbers(names: &'static [&'static str], units: Units) -> Self {
        Self { names, units: Some(units), preferred: &[], position: None }
    }

    /// Ranks these headings first, for a file that has several which fit.
    pub const fn preferring(mut self, preferred: &'static [&'static str]) -> Self {
        self.preferred = preferred;
        self
    }

    /// Takes the column from this position, whatever its usual names.
    pub fn placed(self, position: Option<Position>) -> Self {
        Self { position, ..self }
    }

    pub(super) fn is_placed(&self) -> bool {
        self.position.is_some()
    }

    /// The heading that stands for this column: a preferred one, or else the first name that some heading has.
    pub(super) fn find(&self, headings: &[String]) -> Option<Heading> {
        let normalized: Vec<String> = headings.iter().map(|heading| plain(heading)).collect();
        let preferred = self.preferred.iter().find(|name| normalized.iter().any(|heading| heading == *name));
        let candidates =
            || normalized.iter().enumerate().filter(|(_, heading)| preferred.is_none_or(|name| heading == name));
        let found = |position: usize, unit| Heading {
            position,
            written: headings[position].clone(),
            unit,
            holds_numbers: self.units.is_some(),
        };
        if let Some(position) = &self.position {
            let index = match position {
                Position::Heading(name) => normalized.iter().position(|heading| *heading == plain(name))?,
                Position::Number(_) => position.index().filter(|index| *index < headings.len())?,
            };
            return Some(found(index, self.names.iter().find_map(|name| self.unit_after(name, &normalized[index]))));
        }
        for name in self.names {
            if let Some((position, _)) = candidates().find(|(_, heading)| heading == name) {
                return Some(found(position, None));
            }
            for (position, heading) in candidates() {
                if let Some(unit) = self.unit_after(name, heading) {
                    return Some(found(position, Some(unit)));
                }
            }
        }
        None
    }

    /// The unit of a heading that consists of `name` and a unit.
    fn unit_after(&self, name: &str, heading: &str) -> Option<f64> {
        let units = self.units?;
        units(heading.strip_prefix(name)?)
    }

    /// This column at a fixed position, for a file without a header.
    pub(super) fn at(&self, position: usize) -> Heading {
        Heading {
            position,
            written: format!("column {}", position + 1),
            unit: None,
            holds_numbers: self.units.is_some(),
        }
    }
}

/// The word in lower case, without spaces or punctuation.
pub fn plain(word: &str) -> String {
    word.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}
