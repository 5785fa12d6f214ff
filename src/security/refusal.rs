//! Why a packet is not trusted.

use super::date;
use crate::wire::NameBuf;

/// Each reads as the reason after "refused X: ", and names the rule or certificate that failed.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("it has no signature with a time, a nonce and the name of a key")]
    Unsigned,
    #[error("its signature names no key")]
    NoKey,
    #[error("key {0} lacks the privilege")]
    UnknownKey(NameBuf),
    #[error("its signature is wrong")]
    WrongSignature,
    #[error("its timestamp is more than 2 minutes from the router's clock")]
    OutOfTime,
    #[error("it is a replay, or older than the last command of its key")]
    Replayed,
    #[error("its name or its key's has too many components")]
    NameTooLong,
    #[error("no rule covers its name")]
    NoRule,
    #[error("rule \"{rule}\" does not take its kind of signature, {kind}")]
    SignatureType { rule: String, kind: &'static str },
    #[error("rule \"{rule}\" does not let {key} sign it")]
    Signer { rule: String, key: NameBuf },
    /// A certificate of the chain failed in one of the ways above.
    #[error("certificate {0} is refused: {1}")]
    InChain(NameBuf, Box<Refusal>),
    #[error("certificate {0} {1}")]
    BadCertificate(NameBuf, &'static str),
    #[error("certificate {0} expired at {time}", time = date(*.1))]
    Expired(NameBuf, u64),
    #[error("certificate {0} is not valid before {time}", time = date(*.1))]
    NotYetValid(NameBuf, u64),
    #[error("certificate {0} is self-signed, and is not a trust anchor")]
    NoAnchor(NameBuf),
    #[error("its chain of certificates loops at {0}")]
    Loop(NameBuf),
    #[error("its chain of certificates is too long")]
    ChainTooLong,
    #[error("certificate {0} is not a trust anchor, and could not be fetched")]
    Unavailable(NameBuf),
    #[error("too many packets wait for certificates")]
    Busy,
}
