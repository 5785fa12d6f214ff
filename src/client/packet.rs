//! A Data packet that owns its bytes.

use bytes::Bytes;

use crate::wire::{Data, Name};

/// A well-formed Data packet. Clones share its bytes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DataPacket(Bytes);

impl DataPacket {
    /// `data` must have been parsed from `frame`.
    pub(super) fn within(frame: &Bytes, data: &Data<'_>) -> Self {
        Self(frame.slice_ref(data.wire()))
    }

    /// A view of all its fields.
    pub fn data(&self) -> Data<'_> {
        Data::parse(&self.0).expect("it was parsed when it came")
    }

    /// Its name.
    pub fn name(&self) -> Name<'_> {
        self.data().name()
    }

    /// Its content, without a copy.
    pub fn content(&self) -> Bytes {
        self.0.slice_ref(self.data().content())
    }

    /// The whole packet, as it was signed.
    pub fn wire(&self) -> &Bytes {
        &self.0
    }
}

/// The frame that answers an Interest for a certificate of `key`'s chain.
pub(super) fn certificate_reply(key: &crate::security::SigningKey, frame: &crate::wire::Frame<'_>) -> Option<Vec<u8>> {
    use crate::wire::{Headers, Packet};
    let Packet::Interest(interest) = &frame.packet else { return None };
    let certificate = key.certificate_for(interest)?;
    let mut reply = Vec::new();
    Headers { pit_token: frame.headers.pit_token, ..Headers::NONE }.encode(certificate.wire(), &mut reply);
    Some(reply)
}
