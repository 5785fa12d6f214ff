//! Kinds of value in a TOML config. Each reports its own fault while it is read, so that the error
//! carries its line and key.

use std::fmt::{self, Display};
use std::marker::PhantomData;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::str::FromStr;
use std::time::Duration;

use serde::de::value::{MapAccessDeserializer, SeqAccessDeserializer};
use serde::de::{self, Deserialize, Deserializer, IntoDeserializer, MapAccess, SeqAccess, Visitor};

use crate::pipeline::Unsolicited;

/// Text that `T` parses.
#[derive(Debug, Clone)]
pub struct Parsed<T>(pub T);

impl<'de, T: FromStr<Err: Display>> Deserialize<'de> for Parsed<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Scalar("text in quotes", |text: &str| text.parse().map(Self)))
    }
}

/// A whole number from `MIN` to `MAX`.
#[derive(Debug, Clone, Copy)]
pub struct Integer<const MIN: u64, const MAX: u64>(pub u64);

/// How many of something a router may hold.
pub type Count = Integer<1, { u32::MAX as u64 }>;

impl<const MIN: u64, const MAX: u64> Integer<MIN, MAX> {
    pub fn size(self) -> usize {
        usize::try_from(self.0).unwrap_or(usize::MAX)
    }
}

impl<'de, const MIN: u64, const MAX: u64> Deserialize<'de> for Integer<MIN, MAX> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Scalar("a whole number", |text: &str| whole(text, MIN, MAX).map(Self)))
    }
}

pub fn whole(text: &str, min: u64, max: u64) -> Result<u64, String> {
    let number = text.parse().ok().filter(|number| (min..=max).contains(number));
    number.ok_or_else(|| format!("expected a whole number from {min} to {max}, not `{text}`"))
}

/// `"auto"`, which is `None`, or a whole number from `MIN` to `MAX`.
#[derive(Debug, Clone, Copy)]
pub struct AutoOr<const MIN: u64, const MAX: u64>(pub Option<u64>);

impl<'de, const MIN: u64, const MAX: u64> Deserialize<'de> for AutoOr<MIN, MAX> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Scalar("a whole number or \"auto\"", |text: &str| {
            if text.eq_ignore_ascii_case("auto") {
                return Ok(Self(None));
            }
            let number = whole(text, MIN, MAX).map(|number| Self(Some(number)));
            number.map_err(|_| format!("expected \"auto\" or a whole number from {MIN} to {MAX}, not `{text}`"))
        }))
    }
}

/// A finite number that is not negative.
#[derive(Debug, Clone, Copy)]
pub struct NonNegative(pub f64);

impl<'de> Deserialize<'de> for NonNegative {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Scalar("a number", |text: &str| match text.parse::<f64>() {
            Ok(number) if number.is_finite() && number >= 0.0 => Ok(Self(number)),
            _ => Err(format!("expected a number of 0 or more, such as 10 or 2.5, not `{text}`")),
        }))
    }
}

/// A size in bytes, with or without a unit.
#[derive(Debug, Clone, Copy)]
pub struct Size(pub u64);

impl Size {
    pub fn size(self) -> usize {
        usize::try_from(self.0).unwrap_or(usize::MAX)
    }
}

impl<'de> Deserialize<'de> for Size {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Scalar("a size", |text: &str| match text.parse::<bytesize::ByteSize>() {
            // Anything smaller could not hold one packet.
            Ok(size) if (crate::wire::MAX_FRAME as u64..=1 << 48).contains(&size.0) => Ok(Self(size.0)),
            _ => Err(format!("expected from 8800 bytes to 256 TiB, such as \"64 MiB\" or \"1.5 GB\", not `{text}`")),
        }))
    }
}

/// A length of time with its unit, from `MIN_MS` to `MAX_MS`.
#[derive(Debug, Clone, Copy)]
pub struct Span<const MIN_MS: u64 = 0, const MAX_MS: u64 = { 30 * 24 * 3_600_000 }>(pub Duration);

impl<'de, const MIN_MS: u64, const MAX_MS: u64> Deserialize<'de> for Span<MIN_MS, MAX_MS> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Scalar("a time", |text: &str| {
            let min = Duration::from_millis(MIN_MS);
            let max = Duration::from_millis(MAX_MS);
            // The parser reads a capital M as months, which nobody means here.
            let span = humantime::parse_duration(&text.to_lowercase()).ok().filter(|span| (min..=max).contains(span));
            span.map(Self).ok_or_else(|| {
                let min = humantime::format_duration(min);
                let max = humantime::format_duration(max);
                format!("expected a time from {min} to {max} with its unit, such as \"100 ms\", not `{text}`")
            })
        }))
    }
}

impl FromStr for Unsolicited {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.to_lowercase().as_str() {
            "drop-all" => Ok(Self::DropAll),
            "admit-local" => Ok(Self::AdmitLocal),
            "admit-network" => Ok(Self::AdmitNetwork),
            "admit-all" => Ok(Self::AdmitAll),
            _ => Err(format!("expected one of `drop-all`, `admit-local`, `admit-network`, `admit-all`, not `{text}`")),
        }
    }
}

/// A numeric address to listen on. The port may be left out.
#[derive(Debug, Clone, Copy)]
pub struct Address<const PORT: u16>(pub SocketAddr);

impl<const PORT: u16> FromStr for Address<PORT> {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let numeric = text.to_lowercase().replace("localhost", &Ipv4Addr::LOCALHOST.to_string());
        let without_port = || numeric.trim_matches(['[', ']']).parse::<IpAddr>().map(|ip| (ip, PORT).into());
        numeric.parse().or_else(|_| without_port()).map(Self).map_err(|_| {
            format!("expected a numeric address and port, such as \"0.0.0.0:{PORT}\" or \"[::1]:{PORT}\", not `{text}`")
        })
    }
}

impl<'de, const PORT: u16> Deserialize<'de> for Address<PORT> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Scalar("an address", Self::from_str))
    }
}

/// Hands a string or a number, as text, to a parser.
struct Scalar<F>(&'static str, F);

impl<'de, T, E: Display, F: FnOnce(&str) -> Result<T, E>> Visitor<'de> for Scalar<F> {
    type Value = T;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0)
    }

    fn visit_str<Error: de::Error>(self, text: &str) -> Result<T, Error> {
        (self.1)(text.trim()).map_err(Error::custom)
    }

    fn visit_i64<Error: de::Error>(self, number: i64) -> Result<T, Error> {
        self.visit_str(&number.to_string())
    }

    fn visit_u64<Error: de::Error>(self, number: u64) -> Result<T, Error> {
        self.visit_str(&number.to_string())
    }

    // With its point kept, so that `65.000` is never taken for a count of 65.
    fn visit_f64<Error: de::Error>(self, number: f64) -> Result<T, Error> {
        self.visit_str(&format!("{number:?}"))
    }
}

/// A list, or one item written without brackets.
#[derive(Debug, Clone)]
pub struct List<T>(pub Vec<T>);

impl<T> Default for List<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> List<Parsed<T>> {
    pub fn values(self) -> Vec<T> {
        self.0.into_iter().map(|item| item.0).collect()
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for List<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(ListVisitor(PhantomData)).map(Self)
    }
}

struct ListVisitor<T>(PhantomData<T>);

impl<'de, T: Deserialize<'de>> Visitor<'de> for ListVisitor<T> {
    type Value = Vec<T>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a list, or one item of it")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, items: A) -> Result<Vec<T>, A::Error> {
        Vec::deserialize(SeqAccessDeserializer::new(items))
    }

    fn visit_map<A: MapAccess<'de>>(self, table: A) -> Result<Vec<T>, A::Error> {
        Ok(vec![T::deserialize(MapAccessDeserializer::new(table))?])
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Vec<T>, E> {
        Ok(vec![T::deserialize(text.into_deserializer())?])
    }

    fn visit_i64<E: de::Error>(self, number: i64) -> Result<Vec<T>, E> {
        Ok(vec![T::deserialize(number.into_deserializer())?])
    }
}

/// A table whose only required key may stand for the whole of it.
pub trait HasMainKey {
    const MAIN_KEY: &'static str;
}

/// A table, or just the text of its main key: `"0.0.0.0:6363"` for `{ address = "0.0.0.0:6363" }`.
#[derive(Debug, Clone)]
pub struct Shorthand<T>(pub T);

impl<'de, T: Deserialize<'de> + HasMainKey> Deserialize<'de> for Shorthand<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(ShorthandVisitor(PhantomData)).map(Self)
    }
}

struct ShorthandVisitor<T>(PhantomData<T>);

impl<'de, T: Deserialize<'de> + HasMainKey> Visitor<'de> for ShorthandVisitor<T> {
    type Value = T;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the {0} in quotes, or a table with the key `{0}`", T::MAIN_KEY)
    }

    fn visit_map<A: MapAccess<'de>>(self, table: A) -> Result<T, A::Error> {
        T::deserialize(MapAccessDeserializer::new(table))
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<T, E> {
        T::deserialize(de::value::MapDeserializer::new([(T::MAIN_KEY, text)].into_iter()))
    }
}

/// Overwrites a default with what the file says, if it says anything.
pub fn set<T>(setting: &mut T, written: Option<T>) {
    if let Some(value) = written {
        *setting = value;
    }
}
