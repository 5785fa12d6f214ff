//! Web servers' access logs, in the common or combined format that Apache and nginx write by default:
//!
//! ```text
//! 192.0.2.7 - - [31/May/2024:12:00:00 +0000] "GET /a.png HTTP/1.1" 200 2326 "referrer" "agent"
//! ```

use std::io::Read;

use super::builder::{Builder, Entry};
use crate::text::{FileError, LineBlocks, counted, parse_date};

struct Line<'a> {
    /// Apache's `vhost_combined` has it before the client.
    site: &'a str,
    client: &'a str,
    time: &'a str,
    request: &'a str,
    status: u16,
    bytes: u64,
}

impl<'a> Line<'a> {
    fn parse(line: &'a str) -> Option<Self> {
        let (sender, rest) = line.split_once(" [")?;
        let (time, rest) = rest.split_once("] \"")?;
        // Old servers left quotes in the request as they came, so its end is the first quote before a status.
        let starts_with_status =
            |at: usize| rest.as_bytes().get(at + 2..at + 5).is_some_and(|status| status.iter().all(u8::is_ascii_digit));
        let (end, _) = rest.match_indices("\" ").find(|(at, _)| starts_with_status(*at))?;
        let mut reply = rest[end + 2..].split(' ');
        let status = reply.next()?.parse().ok()?;
        // A reply without a body has `-` for its size.
        let bytes = reply.next().and_then(|bytes| bytes.parse().ok()).unwrap_or(0);
        let mut senders = sender.split(' ');
        let first = senders.next()?;
        let has_site = senders.clone().count() == 3 && first.contains(':');
        let (site, client) = if has_site { (first, senders.next()?) } else { ("", first) };
        Some(Self { site, client, time, request: &rest[..end], status, bytes })
    }

    /// What a successful GET asked for. A cache could not have answered any other request.
    fn target(&self) -> Option<&'a str> {
        let is_success = (200..300).contains(&self.status) || self.status == 304;
        let target = self.request.strip_prefix("GET ").filter(|_| is_success)?;
        Some(target.rsplit_once(" HTTP/").map_or(target, |(target, _)| target))
    }
}

pub(super) fn recognises(start: &[u8]) -> bool {
    // Without its zero bytes, UTF-16 reads as ASCII.
    let start = String::from_utf8_lossy(start).replace('\0', "");
    let mut lines = start.split(['\n', '\r']).filter(|line| !line.is_empty()).take(10);
    lines.any(|line| Line::parse(line).is_some_and(|line| parse_date(line.time, None).is_ok()))
}

pub(super) fn read(mut blocks: LineBlocks<'_, impl Read>, builder: &mut Builder<'_>) -> Result<(), FileError> {
    // Old logs hold whatever bytes clients sent.
    blocks.escapes_bad_bytes = true;
    let file = builder.file;
    let mut clock = Clock::default();
    let mut object = String::new();
    let mut uncacheable = 0;
    let mut malformed = 0;
    let mut first_malformed = None;
    while let Some(block) = blocks.next_block()? {
        for (number, text) in block.lines().filter(|(_, text)| !text.trim().is_empty()) {
            let Some((nanos, line)) = Line::parse(text).and_then(|line| Some((clock.nanos(line.time)?, line))) else {
                malformed += 1;
                first_malformed.get_or_insert(number);
                continue;
            };
            let Some(target) = line.target() else {
                uncacheable += 1;
                continue;
            };
            object.clear();
            object.extend([line.site, target]);
            let entry =
                Entry { object: object.as_bytes(), nanos: Some(nanos), client: Some(line.client), size: line.bytes };
            builder.add(entry).map_err(|cause| FileError::new(file, cause).at_line(number))?;
        }
    }
    if uncacheable > 0 {
        builder
            .note(format!("{} left out, as only a GET with status 2xx or 304 counts", counted(uncacheable, "request")));
    }
    if let Some(number) = first_malformed {
        let fault = |text: String| FileError::new(file, text).at_line(number);
        // A few damaged lines are usual, as where a log was cut or a disk was full.
        if malformed > 1 + (builder.requests() as usize + uncacheable) / 10 {
            return Err(fault(format!(
                "this and {} more lines are not in the common or combined log format",
                malformed - 1
            )));
        }
        builder.notes.push(
            fault(format!("{} in another format left out, of which this is the first", counted(malformed, "line")))
                .to_string(),
        );
    }
    Ok(())
}

/// Remembers the last time, which many lines in a row share.
#[derive(Default)]
struct Clock {
    text: String,
    nanos: Option<i128>,
}

impl Clock {
    fn nanos(&mut self, text: &str) -> Option<i128> {
        if self.text != text {
            text.clone_into(&mut self.text);
            self.nanos = parse_date(text, None).ok();
        }
        self.nanos
    }
}
