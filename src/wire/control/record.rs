//! Records: structs whose fields are TLV elements.
//!
//! Fields are written in the order declared, since ndn-cxx reads datasets by position. They are read in any order,
//! unknown ones are skipped, and the last duplicate wins, since that is how it reads commands.

use crate::wire::{Name, NameBuf, WireError, tlv, types};

/// A struct that is encoded as a sequence of elements.
pub trait Record: Default {
    /// The type of the element that holds the fields.
    const TYPE: u32;

    /// Appends the fields, with nothing around them.
    fn encode_fields(&self, out: &mut Vec<u8>);

    /// Reads what [`encode_fields`](Self::encode_fields) writes.
    fn parse_fields(fields: &[u8]) -> Result<Self, WireError>;

    /// The types of the fields that would be written.
    fn present(&self) -> impl Iterator<Item = u32>;

    /// Appends the whole element.
    fn encode(&self, out: &mut Vec<u8>) {
        tlv::put_nested(out, Self::TYPE, |out| self.encode_fields(out));
    }

    /// The whole element.
    fn to_vec(&self) -> Vec<u8> {
        let mut out = Vec::new();
        self.encode(&mut out);
        out
    }

    /// Reads one whole element.
    fn parse(wire: &[u8]) -> Result<Self, WireError> {
        Self::parse_fields(tlv::whole(wire, Self::TYPE)?)
    }

    /// Reads a dataset: any number of whole elements.
    fn parse_all(dataset: &[u8]) -> Result<Vec<Self>, WireError> {
        tlv::elements(dataset).map(|element| Self::parse(element?.wire)).collect()
    }
}

/// What one element holds.
pub(super) trait Value: Sized {
    fn put(&self, kind: u32, out: &mut Vec<u8>);
    fn get(element: tlv::Element<'_>) -> Result<Self, WireError>;
}

/// A field of a record: one value, an optional one, or a list.
pub(super) trait Field {
    const REQUIRED: bool = false;
    fn write(&self, kind: u32, out: &mut Vec<u8>);
    fn read(&mut self, element: tlv::Element<'_>) -> Result<(), WireError>;
    fn is_present(&self) -> bool;
}

impl<T: Value> Field for T {
    const REQUIRED: bool = true;

    fn write(&self, kind: u32, out: &mut Vec<u8>) {
        self.put(kind, out);
    }

    fn read(&mut self, element: tlv::Element<'_>) -> Result<(), WireError> {
        T::get(element).map(|value| *self = value)
    }

    fn is_present(&self) -> bool {
        true
    }
}

impl<T: Value> Field for Option<T> {
    fn write(&self, kind: u32, out: &mut Vec<u8>) {
        self.iter().for_each(|value| value.put(kind, out));
    }

    fn read(&mut self, element: tlv::Element<'_>) -> Result<(), WireError> {
        T::get(element).map(|value| *self = Some(value))
    }

    fn is_present(&self) -> bool {
        self.is_some()
    }
}

impl<T: Value> Field for Vec<T> {
    fn write(&self, kind: u32, out: &mut Vec<u8>) {
        self.iter().for_each(|value| value.put(kind, out));
    }

    fn read(&mut self, element: tlv::Element<'_>) -> Result<(), WireError> {
        T::get(element).map(|value| self.push(value))
    }

    fn is_present(&self) -> bool {
        !self.is_empty()
    }
}

macro_rules! integer_values {
    ($($type:ty),*) => {$(
        impl Value for $type {
            fn put(&self, kind: u32, out: &mut Vec<u8>) {
                tlv::put_nni(out, kind, u64::from(*self));
            }

            fn get(element: tlv::Element<'_>) -> Result<Self, WireError> {
                Self::try_from(element.nni()?).map_err(|_| WireError::BadValue(element.kind))
            }
        }
    )*};
}
integer_values!(u16, u32, u64);

impl Value for String {
    fn put(&self, kind: u32, out: &mut Vec<u8>) {
        tlv::put(out, kind, self.as_bytes());
    }

    fn get(element: tlv::Element<'_>) -> Result<Self, WireError> {
        Ok(String::from_utf8_lossy(element.value).into_owned())
    }
}

/// A field of any type but Name wraps a whole Name element.
impl Value for NameBuf {
    fn put(&self, kind: u32, out: &mut Vec<u8>) {
        match kind {
            types::NAME => self.as_name().encode(out),
            _ => tlv::put_nested(out, kind, |out| self.as_name().encode(out)),
        }
    }

    fn get(element: tlv::Element<'_>) -> Result<Self, WireError> {
        let value = if element.kind == types::NAME { element.value } else { tlv::whole(element.value, types::NAME)? };
        Name::parse(value).map(Name::to_buf)
    }
}

macro_rules! record {
    ($(#[$note:meta])* $name:ident = $type:literal { $($(#[$doc:meta])* $field:ident: $value:ty = $kind:literal,)* }) => {
        $(#[$note])*
        #[derive(Clone, Debug, Default, PartialEq, Eq)]
        pub struct $name {
            $($(#[$doc])* pub $field: $value,)*
        }

        const _: () = {
            use $crate::wire::control::record::{Field, Record, Value};
            use $crate::wire::{WireError, tlv};

            impl Record for $name {
                const TYPE: u32 = $type;

                fn encode_fields(&self, out: &mut Vec<u8>) {
                    $(self.$field.write($kind, out);)*
                }

                fn parse_fields(fields: &[u8]) -> Result<Self, WireError> {
                    let mut record = Self::default();
                    $(let mut $field = <$value as Field>::REQUIRED.then_some(WireError::Missing($kind));)*
                    for element in tlv::elements(fields) {
                        let element = element?;
                        match element.kind {
                            $($kind => {
                                record.$field.read(element)?;
                                $field = None;
                            })*
                            _ => {}
                        }
                    }
                    [$($field),*].into_iter().flatten().next().map_or(Ok(record), Err)
                }

                fn present(&self) -> impl Iterator<Item = u32> {
                    [$(self.$field.is_present().then_some($kind)),*].into_iter().flatten()
                }
            }

            impl Value for $name {
                fn put(&self, _kind: u32, out: &mut Vec<u8>) {
                    self.encode(out);
                }

                fn get(element: tlv::Element<'_>) -> Result<Self, WireError> {
                    Self::parse_fields(element.value)
                }
            }
        };
    };
}

/// The first variant is the default. The text is what `nfdc` prints.
macro_rules! enumeration {
    ($(#[$note:meta])* $name:ident { $($variant:ident = $code:literal $text:literal),* }) => {
        $(#[$note])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
        pub enum $name {
            $(#[serde(rename = $text)] $variant = $code,)*
        }

        impl Default for $name {
            fn default() -> Self {
                [$(Self::$variant),*][0]
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.pad(match self { $(Self::$variant => $text,)* })
            }
        }

        impl record::Value for $name {
            fn put(&self, kind: u32, out: &mut Vec<u8>) {
                $crate::wire::tlv::put_nni(out, kind, *self as u64);
            }

            fn get(element: $crate::wire::tlv::Element<'_>) -> Result<Self, $crate::wire::WireError> {
                match element.nni()? {
                    $($code => Ok(Self::$variant),)*
                    _ => Err($crate::wire::WireError::BadValue(element.kind)),
                }
            }
        }
    };
}
