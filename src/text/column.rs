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
        Self { names, units: None, preferred: &[] }
    }

    /// A column of numbers, whose name may be followed by a unit, as in `delay_us` or `Delay (µs)`.
    pub const fn numbers(names: &'static [&'static str], units: Units) -> Self {
        Self { names, units: Some(units), preferred: &[] }
    }

    /// Ranks these headings first, for a file that has several which fit.
    pub const fn preferring(self, preferred: &'static [&'static str]) -> Self {
        Self { preferred, ..self }
    }

    pub(super) fn find(&self, headings: &[String]) -> Option<Heading> {
        let mut plain_headings: Vec<String> = headings.iter().map(|heading| plain(heading)).collect();
        if let Some(best) = self.preferred.iter().find(|best| plain_headings.iter().any(|heading| heading == *best)) {
            plain_headings.iter_mut().filter(|heading| heading != best).for_each(String::clear);
        }
        let (position, unit) = self.names.iter().find_map(|name| {
            let with_unit =
                |(at, heading): (usize, &String)| Some((at, Some(self.units?(heading.strip_prefix(name)?)?)));
            let bare = plain_headings.iter().position(|heading| heading == name).map(|at| (at, None));
            bare.or_else(|| plain_headings.iter().enumerate().find_map(with_unit))
        })?;
        Some(Heading { position, written: headings[position].clone(), unit, holds_numbers: self.units.is_some() })
    }

    /// In a file without a header.
    pub(super) fn at(&self, position: usize) -> Heading {
        Heading {
            position,
            written: format!("column {}", position + 1),
            unit: None,
            holds_numbers: self.units.is_some(),
        }
    }
}

/// In lower case, without spaces or punctuation.
pub fn plain(word: &str) -> String {
    word.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}
