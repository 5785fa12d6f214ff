//! Dates and times as logs, databases and spreadsheets spell them.

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];
const NANOS_PER_SECOND: i128 = 1_000_000_000;

/// What comes first in a date such as `01/02/2024`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum DateOrder {
    /// The day.
    DayFirst,
    /// The month.
    MonthFirst,
}

/// Why text is not a date.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum DateError {
    /// It is one date with the day first, and another with the month first.
    Ambiguous,
    /// It is none in any known spelling.
    Invalid,
}

/// The parts of a date, in the order in which they are written.
#[derive(Default)]
struct Parts<'a> {
    numbers: Vec<&'a str>,
    month_name: Option<i64>,
    /// `12:00` or `12:00:00`.
    clock: Option<&'a str>,
    fraction: &'a str,
    is_afternoon: Option<bool>,
    minutes_east: i64,
}

/// Nanoseconds since 1970. The time is in UTC unless it ends in an offset.
pub fn parse_date(text: &str, order: Option<DateOrder>) -> Result<i128, DateError> {
    let parts = Parts::split(text).ok_or(DateError::Invalid)?;
    // Dates with dots have the day first wherever they are used.
    let has_dots = text.trim_start_matches(|c: char| c.is_ascii_digit()).starts_with('.');
    let days = parts.days(order.or(has_dots.then_some(DateOrder::DayFirst)))?;
    let seconds = days * 86_400 + parts.seconds_of_day().ok_or(DateError::Invalid)? - parts.minutes_east * 60;
    let digits = parts.fraction.bytes().chain(std::iter::repeat(b'0')).take(9);
    Ok(i128::from(seconds) * NANOS_PER_SECOND + digits.fold(0, |nanos, digit| nanos * 10 + i128::from(digit - b'0')))
}

/// Splits off the characters at the start of `text` that `belongs` accepts.
fn take_while<'a>(text: &mut &'a str, belongs: impl Fn(char) -> bool) -> &'a str {
    let (run, rest) = text.split_at(text.find(|c| !belongs(c)).unwrap_or(text.len()));
    *text = rest;
    run
}

impl<'a> Parts<'a> {
    fn split(mut rest: &'a str) -> Option<Self> {
        let mut parts = Self::default();
        while let Some(first) = rest.chars().next() {
            if first.is_ascii_digit() {
                parts.read_number(&mut rest);
            } else if first.is_alphabetic() {
                parts.read_word(&take_while(&mut rest, char::is_alphabetic).to_lowercase())?;
            } else if matches!(first, '+' | '-') && parts.clock.is_some() {
                rest = &rest[1..];
                let minutes = offset_minutes(take_while(&mut rest, |c| c.is_ascii_digit() || c == ':'))?;
                parts.minutes_east = if first == '-' { -minutes } else { minutes };
            } else if first.is_whitespace() || "-/.,:_[]".contains(first) {
                rest = &rest[first.len_utf8()..];
            } else {
                return None;
            }
        }
        Some(parts)
    }

    fn read_number(&mut self, rest: &mut &'a str) {
        let start = *rest;
        let digits = take_while(rest, |c| c.is_ascii_digit());
        // In Apache's `10/Oct/2000:13:55:36` a colon follows the year too.
        let starts_clock = rest.starts_with(':') && digits.len() <= 2;
        let is_compact_clock = digits.len() == 6 && self.numbers.len() == 3;
        if self.clock.is_none() && (starts_clock || is_compact_clock) {
            *rest = start;
            self.clock = Some(take_while(rest, |c| c.is_ascii_digit() || c == ':'));
            if let Some(after) = rest.strip_prefix(['.', ',']) {
                *rest = after;
                self.fraction = take_while(rest, |c| c.is_ascii_digit());
            }
        } else if digits.len() == 8 && self.numbers.is_empty() {
            self.numbers = vec![&digits[..4], &digits[4..6], &digits[6..]];
        } else {
            self.numbers.push(digits);
        }
    }

    fn read_word(&mut self, word: &str) -> Option<()> {
        let is_short_for = |name: &&str| word.len() >= 3 && name.starts_with(word);
        match word {
            "t" | "z" | "utc" | "gmt" => {}
            "am" | "pm" => self.is_afternoon = Some(word == "pm"),
            _ if WEEKDAYS.iter().any(is_short_for) => {}
            _ => self.month_name = Some(MONTHS.iter().position(is_short_for)? as i64 + 1),
        }
        Some(())
    }

    /// Days since 1970.
    fn days(&self, order: Option<DateOrder>) -> Result<i64, DateError> {
        let numbers: Vec<i64> = self.numbers.iter().map(|digits| digits.parse().unwrap_or(i64::MAX)).collect();
        let is_year_first = self.numbers.first().is_some_and(|digits| digits.len() == 4);
        let days = match (self.month_name, &numbers[..]) {
            (Some(month), &[year, day]) if is_year_first => days_since_1970(year, month, day),
            (Some(month), &[day, year]) => days_since_1970(year, month, day),
            (None, &[year, month, day]) if is_year_first => days_since_1970(year, month, day),
            (None, &[first, second, year]) => {
                let day_first = days_since_1970(year, second, first);
                let month_first = days_since_1970(year, first, second);
                match order {
                    Some(DateOrder::DayFirst) => day_first,
                    Some(DateOrder::MonthFirst) => month_first,
                    None if day_first.is_some() && month_first.is_some() && first != second => {
                        return Err(DateError::Ambiguous);
                    }
                    None => day_first.or(month_first),
                }
            }
            _ => None,
        };
        days.ok_or(DateError::Invalid)
    }

    fn seconds_of_day(&self) -> Option<i64> {
        let Some(clock) = self.clock else { return Some(0) };
        let fields: Vec<&str> =
            if clock.contains(':') { clock.split(':').collect() } else { vec![&clock[..2], &clock[2..4], &clock[4..]] };
        let field = |index: usize, max: i64| {
            fields.get(index).map_or(Some(0), |digits| digits.parse().ok().filter(|value| *value <= max))
        };
        if fields.len() > 3 {
            return None;
        }
        let hour = match self.is_afternoon {
            Some(is_afternoon) => field(0, 12)? % 12 + if is_afternoon { 12 } else { 0 },
            None => field(0, 23)?,
        };
        // A leap second is the 60th.
        Some(hour * 3600 + field(1, 59)? * 60 + field(2, 60)?)
    }
}

/// Reads `05`, `0530` or `05:30`.
fn offset_minutes(text: &str) -> Option<i64> {
    let number = i64::from(text.replace(':', "").parse::<u16>().ok()?);
    let minutes = if text.len() <= 2 { number * 60 } else { number / 100 * 60 + number % 100 };
    (minutes < 24 * 60).then_some(minutes)
}

/// A year of two digits is from 1970 to 2069.
fn days_since_1970(year: i64, month: i64, day: i64) -> Option<i64> {
    let year = match year {
        0..70 => year + 2000,
        70..100 => year + 1900,
        1000..=9999 => year,
        _ => return None,
    };
    let leap_years_before = |year: i64| (year - 1) / 4 - (year - 1) / 100 + (year - 1) / 400;
    let february = 28 + leap_years_before(year + 1) - leap_years_before(year);
    let lengths = [31, february, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
    let month_index = usize::try_from(month - 1).ok()?;
    if !(1..=*lengths.get(month_index)?).contains(&day) {
        return None;
    }
    let days_before_year = (year - 1970) * 365 + leap_years_before(year) - leap_years_before(1970);
    Some(days_before_year + lengths[..month_index].iter().sum::<i64>() + day - 1)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// 2024-05-31 13:05:00 UTC.
    const SECONDS: i128 = 1_717_160_700;

    #[test]
    fn the_usual_spellings_give_the_same_instant() {
        for text in [
            "2024-05-31 13:05:00",
            "2024-05-31T13:05:00Z",
            "2024/5/31 13:05",
            "20240531T130500Z",
            "2024-05-31T18:35:00+05:30",
            "2024-05-31 08:05:00 -05",
            "2024-05-31 13:05:00 UTC",
            "31/May/2024:06:05:00 -0700",
            "Fri, 31 May 2024 13:05:00 GMT",
            "Fri May 31 13:05:00 2024",
            "May 31, 2024 1:05 PM",
            "31-May-24 13:05:00",
            "31.05.2024 13:05:00",
            "31/05/2024 13:05",
            "5/31/24 1:05:00 pm",
        ] {
            assert_eq!(parse_date(text, None), Ok(SECONDS * NANOS_PER_SECOND), "{text}");
        }
        assert_eq!(parse_date("2024-05-31 13:05:00,25", None), Ok(SECONDS * NANOS_PER_SECOND + 250_000_000));
        assert_eq!(parse_date("1970-01-02 12:00:01 AM", None), Ok(86_401 * NANOS_PER_SECOND));
        assert_eq!(parse_date("2000-03-01", None), Ok(951_868_800 * NANOS_PER_SECOND));
    }

    #[test]
    fn a_date_with_two_readings_needs_its_order() {
        assert_eq!(parse_date("01/02/2024", None), Err(DateError::Ambiguous));
        assert_eq!(parse_date("01/02/2024", Some(DateOrder::DayFirst)), parse_date("2024-02-01", None));
        assert_eq!(parse_date("01/02/2024", Some(DateOrder::MonthFirst)), parse_date("2024-01-02", None));
        assert_eq!(parse_date("01.02.2024", None), parse_date("2024-02-01", None));
    }

    #[test]
    fn what_is_no_instant_is_refused() {
        for text in ["2023-02-29", "2024-13-01", "2024-05-31 24:00", "13:05:00", "2024-05-31 13:05 CEST", "soon", ""] {
            assert_eq!(parse_date(text, None), Err(DateError::Invalid), "{text}");
        }
    }
}
