//! Between HTTP and NDN: the gateway answers HTTP from NDN, and an origin's files are published from HTTP.

pub mod gateway;
pub mod origin;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, PercentEncode, percent_encode};

/// All but the unreserved characters of RFC 3986.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

/// These bytes as one segment of a URL's path.
fn path_segment(bytes: &[u8]) -> PercentEncode<'_> {
    percent_encode(bytes, ESCAPED)
}
