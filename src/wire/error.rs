//! Why bytes are not a packet.

/// The fault that a parser found. A number is the TLV type concerned.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum WireError {
    /// An element runs past the end of what holds it.
    #[error("an element is cut short")]
    Truncated,
    /// Bytes follow the packet.
    #[error("bytes follow the packet")]
    TrailingBytes,
    /// A type number is 0 or too large.
    #[error("a type number is out of range")]
    BadType,
    /// An integer is not 1, 2, 4 or 8 bytes long.
    #[error("an integer is not 1, 2, 4 or 8 bytes long")]
    BadInteger,
    /// A required element is absent.
    #[error("element {0} is missing")]
    Missing(u32),
    /// An element that may not be skipped is unknown, repeated or out of order.
    #[error("element {0} is unknown, repeated or out of order")]
    Unexpected(u32),
    /// An element has a length or value that it may not have.
    #[error("element {0} has an invalid value")]
    BadValue(u32),
}
