//! Conditional and range requests, as in sections 13 and 14 of RFC 9110.

use std::ops::Range;
use std::time::{Duration, SystemTime};

use httpdate::HttpDate;
use hyper::StatusCode;
use hyper::header::{self, HeaderMap, HeaderName};

use crate::client::Object;

/// An HTTP date has four digits for the year.
const MAX_DATE: Duration = Duration::from_secs(253_402_300_799);

/// What tells one version of an object from another.
pub struct Validators {
    /// A strong entity tag, with its quotes.
    pub tag: Option<String>,
    pub modified: Option<HttpDate>,
}

/// What a request is to get.
#[derive(Debug, PartialEq, Eq)]
pub enum Selection {
    Whole,
    /// Not empty, and within the object.
    Part(Range<u64>),
    Nothing(StatusCode),
}

impl Validators {
    pub fn of(object: &Object) -> Self {
        let version = object.name().last().filter(|_| object.found.is_versioned());
        let is_date = |time: &SystemTime| time.duration_since(SystemTime::UNIX_EPOCH).is_ok_and(|age| age <= MAX_DATE);
        Self {
            tag: version.map(|version| format!("\"{version}\"")),
            modified: object.modified().filter(is_date).map(HttpDate::from),
        }
    }

    /// A range is followed only if `size` is given.
    pub fn select(&self, headers: &HeaderMap, size: Option<u64>) -> Selection {
        let text = |name: HeaderName| headers.get(name)?.to_str().ok();
        let is_newer_than = |name| Some(self.modified? > text(name)?.parse().ok()?);
        let has_changed = self.matches(headers, header::IF_MATCH, false).map(|matches| !matches);
        if has_changed.or_else(|| is_newer_than(header::IF_UNMODIFIED_SINCE)) == Some(true) {
            return Selection::Nothing(StatusCode::PRECONDITION_FAILED);
        }
        let has_changed = self.matches(headers, header::IF_NONE_MATCH, true).map(|matches| !matches);
        if has_changed.or_else(|| is_newer_than(header::IF_MODIFIED_SINCE)) == Some(false) {
            return Selection::Nothing(StatusCode::NOT_MODIFIED);
        }
        let is_current = |validator: &str| {
            self.tag.as_deref() == Some(validator) || validator.parse().is_ok_and(|date| self.modified == Some(date))
        };
        if headers.contains_key(header::IF_RANGE) && !text(header::IF_RANGE).is_some_and(is_current) {
            return Selection::Whole;
        }
        match text(header::RANGE).zip(size).and_then(|(range, size)| parse_range(range, size)) {
            None => Selection::Whole,
            Some(range) if range.is_empty() => Selection::Nothing(StatusCode::RANGE_NOT_SATISFIABLE),
            Some(range) => Selection::Part(range),
        }
    }

    /// Whether a header's list of tags has this one. It is `None` without that header.
    fn matches(&self, headers: &HeaderMap, name: HeaderName, accepts_weak: bool) -> Option<bool> {
        headers.get(&name)?;
        let lists = headers.get_all(name).into_iter().filter_map(|value| value.to_str().ok());
        let mut tags = lists.flat_map(|list| list.split(',')).map(str::trim);
        Some(tags.any(|tag| {
            let tag = tag.strip_prefix("W/").filter(|_| accepts_weak).unwrap_or(tag);
            tag == "*" || self.tag.as_deref() == Some(tag)
        }))
    }
}

/// The bytes of an object that a Range header asks for. It is `None` if the header is to be ignored: one that is
/// malformed, one with several ranges, or any for an empty object.
fn parse_range(header: &str, size: u64) -> Option<Range<u64>> {
    let (unit, range) = header.split_once('=')?;
    if !unit.eq_ignore_ascii_case("bytes") || size == 0 {
        return None;
    }
    let number = |digits: &str| {
        let is_number = !digits.is_empty() && digits.bytes().all(|digit| digit.is_ascii_digit());
        is_number.then(|| digits.parse().unwrap_or(u64::MAX))
    };
    match range.trim().split_once('-')? {
        ("", count) => Some(size.saturating_sub(number(count)?)..size),
        (first, "") => Some(number(first)?..size),
        (first, last) if number(last)? < number(first)? => None,
        (first, last) => Some(number(first)?..number(last)?.saturating_add(1).min(size)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const BEFORE: &str = "Sun, 06 Nov 1994 08:49:36 GMT";
    const THEN: &str = "Sun, 06 Nov 1994 08:49:37 GMT";

    fn select(headers: &[(&'static str, &str)]) -> Selection {
        let headers = headers.iter().map(|(name, value)| (HeaderName::from_static(name), value.parse().unwrap()));
        Validators { tag: Some("\"v=1\"".into()), modified: THEN.parse().ok() }.select(&headers.collect(), Some(100))
    }

    #[test]
    fn a_range_is_cut_to_the_object_refused_or_ignored() {
        let range = |text| select(&[("range", text)]);
        let huge = "bytes=5-99999999999999999999999";
        for (text, part) in [("bytes=0-0", 0..1), ("Bytes=90-", 90..100), ("bytes=-999", 0..100), (huge, 5..100)] {
            assert_eq!(range(text), Selection::Part(part), "{text}");
        }
        for text in ["bytes=100-", "bytes=-0", "bytes=200-300"] {
            assert_eq!(range(text), Selection::Nothing(StatusCode::RANGE_NOT_SATISFIABLE), "{text}");
        }
        for text in ["bytes=5-4", "bytes=0-1,5-6", "lines=1-2", "bytes=-", "bytes=+1-2", ""] {
            assert_eq!(range(text), Selection::Whole, "{text}");
        }
    }

    #[test]
    fn tags_take_precedence_over_dates() {
        let status = |headers: &[_]| match select(headers) {
            Selection::Whole => 200,
            Selection::Part(_) => 206,
            Selection::Nothing(status) => status.as_u16(),
        };
        assert_eq!(status(&[("if-none-match", "\"v=0\", W/\"v=1\"")]), 304);
        assert_eq!(status(&[("if-none-match", "\"v=0\""), ("if-modified-since", THEN)]), 200);
        assert_eq!([THEN, BEFORE, "never"].map(|date| status(&[("if-modified-since", date)])), [304, 200, 200]);
        assert_eq!(["*", "\"v=1\"", "W/\"v=1\""].map(|tag| status(&[("if-match", tag)])), [200, 200, 412]);
        assert_eq!(status(&[("if-match", "*"), ("if-unmodified-since", BEFORE)]), 200);
        assert_eq!([THEN, BEFORE].map(|date| status(&[("if-unmodified-since", date)])), [200, 412]);
        let resumed = |validator| status(&[("range", "bytes=1-"), ("if-range", validator)]);
        assert_eq!(["\"v=1\"", THEN, "W/\"v=1\"", "\"v=0\"", BEFORE].map(resumed), [206, 206, 200, 200, 200]);
    }
}
