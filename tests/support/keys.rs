//! Keys and certificates for tests, made without the code under test, and a client that signs commands with them.

use std::path::Path;
use std::time::SystemTime;

use namefwd::wire::control::{ControlResponse, SignatureInfo, Signer, signature_type};
use namefwd::wire::{Component, Data, DataBuilder, Interest, NackReason, NameBuf, Packet};
use ring::rand::SystemRandom;
use ring::signature::{ECDSA_P256_SHA256_ASN1_SIGNING as P256, EcdsaKeyPair, KeyPair};

use super::{App, name};

const PUBLIC_KEY_HEADER: &[u8] =
    b"\x30\x59\x30\x13\x06\x07\x2a\x86\x48\xce\x3d\x02\x01\x06\x08\x2a\x86\x48\xce\x3d\x03\x01\x07\x03\x42\x00";

/// An ECDSA key.
#[derive(Clone)]
pub struct Key {
    /// The private key.
    pub pkcs8: Vec<u8>,
    /// `<identity>/KEY/<id>`
    pub name: NameBuf,
    /// What its signatures name.
    pub locator: NameBuf,
    /// Its certificate, and then those of its issuers.
    pub chain: Vec<Vec<u8>>,
}

impl Key {
    /// The years in which a usual certificate is valid.
    pub const YEARS: (u32, u32) = (2020, 2200);

    /// A key with a self-signed certificate.
    pub fn new(identity: &str) -> Self {
        let pkcs8 = EcdsaKeyPair::generate_pkcs8(&P256, &SystemRandom::new()).unwrap().as_ref().to_vec();
        let name = name(identity).with(Component::generic("KEY")).with(Component::generic(&rand::random::<[u8; 8]>()));
        let key = Self { pkcs8, locator: name.clone(), name, chain: Vec::new() };
        key.certify(&key, Self::YEARS)
    }

    /// A new key that this one certifies.
    pub fn issue(&self, identity: &str) -> Self {
        self.certify(&Self::new(identity), Self::YEARS)
    }

    /// `subject` with a certificate from this key, valid from the start of one year to that of another.
    pub fn certify(&self, subject: &Self, years: (u32, u32)) -> Self {
        let chain = [vec![subject.certificate_from(self, years, |data| data)], self.chain.clone()].concat();
        Self { chain, ..subject.clone() }
    }

    /// A certificate of this key by any signer, with the fields that `change` sets.
    pub fn certificate_from(
        &self,
        issuer: &dyn Signer,
        (from, until): (u32, u32),
        change: impl FnOnce(DataBuilder<'_>) -> DataBuilder<'_>,
    ) -> Vec<u8> {
        let date = |kind, year| [&[0xFD, 0, kind, 15], format!("{year}0101T000000").as_bytes()].concat();
        let info = [issuer.info().to_vec(), vec![0xFD, 0, 253, 38], date(254, from), date(255, until)].concat();
        let name = self.name.clone().with(Component::generic("test")).with_number(Component::VERSION, rand::random());
        let content = [PUBLIC_KEY_HEADER, self.pair().public_key().as_ref()].concat();
        let mut wire = Vec::new();
        let data = DataBuilder::new(name.as_name(), &content).content_type(2).freshness_ms(3_600_000);
        change(data).encode_signed(&info, |message| issuer.sign(message), &mut wire);
        wire
    }

    /// The same key, whose signatures name its whole certificate.
    pub fn by_certificate_name(self) -> Self {
        Self { locator: Data::parse(&self.chain[0]).unwrap().name().to_buf(), ..self }
    }

    /// Writes its certificate as ndnsec does, and gives the path.
    pub fn save_certificate(&self, path: &Path) -> String {
        use base64::Engine;
        let lines = self.chain[0].chunks(48).map(|line| base64::engine::general_purpose::STANDARD.encode(line) + "\n");
        std::fs::write(path, lines.collect::<String>()).unwrap();
        path.to_str().unwrap().into()
    }

    /// Signed Data.
    pub fn sign_data(&self, data: DataBuilder<'_>) -> Vec<u8> {
        let mut wire = Vec::new();
        data.encode_signed(&self.info().to_vec(), |message| self.sign(message), &mut wire);
        wire
    }

    fn pair(&self) -> EcdsaKeyPair {
        EcdsaKeyPair::from_pkcs8(&P256, &self.pkcs8, &SystemRandom::new()).unwrap()
    }
}

impl Signer for Key {
    fn info(&self) -> SignatureInfo<'_> {
        SignatureInfo { kind: signature_type::ECDSA, key: Some(self.locator.as_name()) }
    }

    fn sign(&self, message: &[u8]) -> Vec<u8> {
        self.pair().sign(&SystemRandom::new(), message).unwrap().as_ref().to_vec()
    }
}

/// The time of day.
pub fn unix_ms() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap().as_millis() as u64
}

impl App {
    /// Sends a command, and until its reply comes answers Interests with one of `certificates`, or else with a Nack.
    #[track_caller]
    pub fn command_with_chain(&mut self, command: &[u8], certificates: &[Vec<u8>]) -> ControlResponse {
        self.send(command);
        let sent = Interest::parse(command).unwrap();
        loop {
            let received = self.receive();
            match received.frame().packet {
                Packet::Data(data) if sent.matches(&data) => return received.response(),
                Packet::Interest(interest) => self.answer_from(&interest, certificates),
                _ => {}
            }
        }
    }

    /// Answers with the first of `packets` that matches, or else with a Nack.
    pub fn answer_from(&mut self, interest: &Interest<'_>, packets: &[Vec<u8>]) {
        match packets.iter().find(|wire| interest.matches(&Data::parse(wire).unwrap())) {
            Some(packet) => self.send(packet),
            None => self.send_with(interest.wire(), |headers| headers.nack = Some(NackReason::NoRoute)),
        }
    }
}
