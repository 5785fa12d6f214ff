//! Names as text. What is printed is plain ASCII, whatever bytes the name holds.

use std::fmt::{self, Debug, Display, Write};
use std::str::FromStr;

use super::{Component, Name, NameBuf, tlv};

const DIGEST_LABELS: [(u16, &str); 2] =
    [(Component::IMPLICIT_DIGEST, "sha256digest"), (Component::PARAMETERS_DIGEST, "params-sha256")];

const NUMBER_LABELS: [(u16, &str); 5] = [
    (Component::SEGMENT, "seg"),
    (Component::BYTE_OFFSET, "off"),
    (Component::VERSION, "v"),
    (Component::TIMESTAMP, "t"),
    (Component::SEQUENCE, "seq"),
];

/// Why text is not a name.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("name component {component:?} {fault}")]
pub struct UriError {
    component: String,
    fault: &'static str,
}

impl Display for Component<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (kind, value) = (self.kind(), self.value());
        let label = |table: &[(u16, &'static str)]| table.iter().find(|row| row.0 == kind).map(|row| row.1);
        if let Some(label) = label(&DIGEST_LABELS) {
            write!(f, "{label}=")?;
            return value.iter().try_for_each(|byte| write!(f, "{byte:02x}"));
        }
        // A padded number would come back shorter, and so as another name.
        let number = self.number(kind).filter(|number| tlv::nni_size(*number) == value.len());
        if let (Some(label), Some(number)) = (label(&NUMBER_LABELS), number) {
            return write!(f, "{label}={number}");
        }
        if kind != Component::GENERIC {
            write!(f, "{kind}=")?;
        }
        if only_periods(value) {
            f.write_str("...")?;
        }
        value.iter().try_for_each(|&byte| {
            if byte.is_ascii_alphanumeric() || b"-._~".contains(&byte) {
                f.write_char(byte.into())
            } else {
                write!(f, "%{byte:02X}")
            }
        })
    }
}

impl Display for Name<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let uri: String = self.components().flat_map(|part| ["/".into(), part.to_string()]).collect();
        f.pad(if uri.is_empty() { "/" } else { &uri })
    }
}

impl Display for NameBuf {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Display::fmt(&self.as_name(), f)
    }
}

macro_rules! debug_as_uri {
    ($($type:ty),*) => {$(
        impl Debug for $type {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                Display::fmt(self, f)
            }
        }
    )*};
}
debug_as_uri!(Component<'_>, Name<'_>, NameBuf);

impl FromStr for NameBuf {
    type Err = UriError;

    fn from_str(uri: &str) -> Result<Self, UriError> {
        let mut path = match uri.split_once(':') {
            Some((scheme, rest)) if !scheme.contains('/') => rest,
            _ => uri,
        };
        if let Some(rest) = path.strip_prefix("//") {
            path = rest.split_once('/').map_or("", |(_authority, path)| path);
        } else {
            path = path.strip_prefix('/').unwrap_or(path);
        }
        let mut name = NameBuf::new();
        for text in path.split_terminator('/') {
            push_text(&mut name, text).map_err(|fault| UriError { component: text.into(), fault })?;
        }
        Ok(name)
    }
}

impl serde::Serialize for NameBuf {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> serde::Deserialize<'de> for NameBuf {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
}

fn push_text(name: &mut NameBuf, text: &str) -> Result<(), &'static str> {
    const BAD_DIGEST: &str = "needs a digest of 32 bytes, as 64 hex digits";
    let (label, text) = text.split_once('=').unwrap_or(("8", text));
    let labelled = |table: &[(u16, &str)]| table.iter().find(|row| row.1 == label).map(|row| row.0);
    if let Some(kind) = labelled(&NUMBER_LABELS) {
        name.push_number(kind, decimal(text).ok_or("needs a decimal number without leading zeros")?);
        return Ok(());
    }
    let (kind, value) = if let Some(kind) = labelled(&DIGEST_LABELS) {
        (kind, text.as_bytes().chunks(2).map(hex_byte).collect::<Option<_>>().ok_or(BAD_DIGEST)?)
    } else {
        let kind = decimal(label).and_then(|kind| u16::try_from(kind).ok()).filter(|kind| *kind != 0);
        let kind = kind.ok_or("has an unknown type label; write a literal '=' as %3D")?;
        let mut value = unescape(text.as_bytes());
        if only_periods(&value) {
            let length = value.len().checked_sub(3);
            value.truncate(length.ok_or("is not allowed; write an empty component as '...'")?);
        }
        (kind, value)
    };
    name.push(Component::new(kind, &value).map_err(|_| BAD_DIGEST)?);
    Ok(())
}

fn only_periods(value: &[u8]) -> bool {
    value.iter().all(|byte| *byte == b'.')
}

fn decimal(text: &str) -> Option<u64> {
    text.parse().ok().filter(|number: &u64| number.to_string() == text)
}

fn hex_byte(pair: &[u8]) -> Option<u8> {
    let digit = |at| char::from(*pair.get(at)?).to_digit(16);
    Some((digit(0)? * 16 + digit(1)?) as u8)
}

/// A malformed escape stays literal, as in ndn-cxx.
fn unescape(mut text: &[u8]) -> Vec<u8> {
    let mut value = Vec::with_capacity(text.len());
    while let [first, rest @ ..] = text {
        let escaped = hex_byte(rest).filter(|_| *first == b'%');
        value.push(escaped.unwrap_or(*first));
        text = if escaped.is_some() { &rest[2..] } else { rest };
    }
    value
}
