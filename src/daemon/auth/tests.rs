use base64::Engine;
use ring::signature::{Ed25519KeyPair, KeyPair};

use super::*;
use crate::wire::control::{DigestSigner, Signer};
use crate::wire::{DataBuilder, InterestBuilder};

const NOW: u64 = 1_800_000_000_000;

fn name(uri: &str) -> NameBuf {
    uri.parse().unwrap()
}

fn certificate_wire(identity: &str, seed: u8) -> Vec<u8> {
    let pair = Ed25519KeyPair::from_seed_unchecked(&[seed; 32]).unwrap();
    let content = [b"\x30\x2a\x30\x05\x06\x03\x2b\x65\x70\x03\x21\x00", pair.public_key().as_ref()].concat();
    DataBuilder::new(name(&format!("{identity}/KEY/1/self/v=1")).as_name(), &content).content_type(2).to_vec()
}

fn pkcs8(seed: u8) -> Vec<u8> {
    [&b"\x30\x2e\x02\x01\x00\x30\x05\x06\x03\x2b\x65\x70\x04\x22\x04\x20"[..], &[seed; 32]].concat()
}

fn key(identity: &str, seed: u8) -> (Certificate, SigningKey) {
    let certificate = Certificate::parse(&certificate_wire(identity, seed)).unwrap();
    (certificate.clone(), SigningKey::parse(&pkcs8(seed), certificate).unwrap())
}

#[derive(Default)]
struct Gate(Authorization, Authorizer);

impl Gate {
    fn check(&mut self, privilege: Privilege, wire: &[u8]) -> Result<(), Refusal> {
        self.1.check(&self.0, privilege, &Interest::parse(wire).unwrap(), NOW)
    }
}

fn command(signer: &dyn Signer, unix_ms: u64, nonce: u64) -> Vec<u8> {
    SignedCommand::encode(name("/localhost/nfd/m/v/p").as_name(), &[], signer, unix_ms, nonce)
}

#[test]
fn by_default_only_the_rib_wants_a_signature_and_localhop_takes_none() {
    let (mut gate, unsigned) = (Gate::default(), InterestBuilder::new(name("/c").as_name()).to_vec());
    assert_eq!(gate.check(Privilege::Faces, &unsigned), Ok(()));
    assert_eq!(gate.check(Privilege::Rib, &unsigned), Err(Refusal::Unsigned));
    assert!(gate.check(Privilege::LocalhopRib, &command(&DigestSigner, NOW, 1)).is_err());
}

#[test]
fn open_registration_takes_any_order_but_no_replay_and_no_distant_time() {
    let mut gate = Gate::default();
    let mut check = |unix_ms, nonce| gate.check(Privilege::Rib, &command(&DigestSigner, unix_ms, nonce));
    assert_eq!([check(NOW, 1), check(NOW, 2), check(NOW - GRACE_MS, 3)], [Ok(()), Ok(()), Ok(())]);
    assert_eq!(check(NOW, 2), Err(Refusal::Replayed));
    assert_eq!(check(NOW - GRACE_MS - 1, 4), Err(Refusal::OutOfTime));
    assert_eq!(check(NOW + GRACE_MS + 1, 5), Err(Refusal::OutOfTime));
}

#[test]
fn only_the_newest_nonces_are_kept() {
    let events = Arc::new(LimitEvents::default());
    let mut guard = ReplayGuard::new(events.clone());
    let mut is_unseen = |nonce: usize, unix_ms| {
        let (info, nonce) = (DigestSigner.info(), &nonce.to_be_bytes());
        guard.is_unseen(&SignedCommand { info, unix_ms, nonce, message: Vec::new().into(), signature: &[] }, unix_ms)
    };
    assert!((0..=replay::MAX_NONCES).all(|nonce| is_unseen(nonce, NOW)));
    assert_eq!([is_unseen(1, NOW), is_unseen(0, NOW)], [false, true]);
    assert_eq!([is_unseen(1, NOW + GRACE_MS), is_unseen(9, NOW + GRACE_MS)], [true, false]);
    assert_eq!([is_unseen(2, NOW + GRACE_MS + 1), is_unseen(9, NOW + GRACE_MS + 1)], [true, true]);
    assert_eq!(events.total(crate::table::LimitEvent::CommandNonceEvicted), 3, "those too old to matter do not count");
}

#[test]
fn a_key_has_only_its_privileges_and_its_timestamps_must_rise() {
    let ((certificate, operator), (_, impostor)) = (key("/operator", 1), key("/operator", 2));
    let mut gate = Gate::default();
    (gate.0.faces, gate.0.cs) = (Trust::Keys(vec![certificate]), Trust::Keys(Vec::new()));
    // A forgery dated later must not lock the real key out.
    assert_eq!(gate.check(Privilege::Faces, &command(&impostor, NOW + 9, 1)), Err(Refusal::WrongSignature));
    assert_eq!(gate.check(Privilege::Faces, &command(&operator, NOW, 1)), Ok(()));
    assert_eq!(gate.check(Privilege::Faces, &command(&operator, NOW, 2)), Err(Refusal::Replayed));
    assert_eq!(gate.check(Privilege::Faces, &command(&operator, NOW + 1, 3)), Ok(()));
    let unknown = Err(Refusal::UnknownKey(name("/operator/KEY/1")));
    assert_eq!(gate.check(Privilege::Cs, &command(&operator, NOW + 2, 4)), unknown);
    let digest = gate.check(Privilege::Faces, &command(&DigestSigner, NOW + 3, 5)).unwrap_err();
    assert!(digest.is_answered(Privilege::Faces));
}

#[test]
fn a_private_key_must_belong_to_its_certificate() {
    assert!(SigningKey::parse(&pkcs8(2), key("/operator", 1).0).is_none());
}

#[test]
fn a_certificate_loads_however_it_was_saved() {
    let wire = certificate_wire("/operator", 1);
    let digits = base64::engine::general_purpose::STANDARD.encode(&wire);
    let wrapped = format!("{}\r\n{}\r\n\r\n", &digits[..64], &digits[64..]);
    let forms = [
        wire.clone(),
        format!("\u{feff}{wrapped}").into_bytes(),
        format!("\u{feff}{wrapped}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        format!("-----BEGIN NDN CERTIFICATE-----\n{wrapped}-----END NDN CERTIFICATE-----\n").into_bytes(),
    ];
    let file = tempfile::NamedTempFile::new().unwrap();
    for form in forms {
        std::fs::write(&file, form).unwrap();
        assert_eq!(Certificate::load(file.path()).unwrap(), key("/operator", 1).0);
    }
    std::fs::write(&file, &digits[..64]).unwrap();
    assert!(Certificate::load(file.path()).unwrap_err().to_string().contains("not an NDN certificate"));
    for mut padded in [wire, digits.into_bytes()] {
        padded.resize((64 << 10) + 1, b'\n');
        std::fs::write(&file, padded).unwrap();
        assert!(Certificate::load(file.path()).unwrap_err().to_string().contains("larger than the limit"));
    }
}

#[test]
fn a_damaged_certificate_or_key_never_panics() {
    let (wire, certificate) = (certificate_wire("/a", 1), key("/a", 1).0);
    for byte in [0, 1, 0x7F, 0x81, 0x82, 0xFF] {
        for at in 0..wire.len() {
            let damage = |bytes: &[u8]| -> Vec<u8> {
                bytes.iter().enumerate().map(|(index, old)| if index == at { byte } else { *old }).collect()
            };
            let _ = Certificate::parse(&damage(&wire));
            let _ = SigningKey::parse(&damage(&pkcs8(1)), certificate.clone());
        }
    }
}
