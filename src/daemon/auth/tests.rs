use super::*;
use crate::security::tests::{NOW, key, name};
use crate::wire::InterestBuilder;
use crate::wire::control::{DigestSigner, Signer};

struct Impostor<'a>(&'a dyn Signer);

impl Signer for Impostor<'_> {
    fn info(&self) -> crate::wire::control::SignatureInfo<'_> {
        self.0.info()
    }

    fn sign(&self, message: &[u8]) -> Vec<u8> {
        key("/impostor").sign(message)
    }
}

struct Gate(Authorization, Authorizer<()>);

impl Default for Gate {
    fn default() -> Self {
        let control = crate::pipeline::Forwarder::new(Default::default()).control();
        Self(Authorization::default(), Authorizer::new(&control, &Authorization::default(), NOW))
    }
}

impl Gate {
    fn check(&mut self, privilege: Privilege, wire: &[u8]) -> Result<(), Refusal> {
        self.1.validators.configure(self.0.trusts(), NOW);
        self.1.check(privilege, &Interest::parse(wire).unwrap(), Default::default, NOW).unwrap()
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
fn a_key_has_only_its_privileges_and_its_timestamps_must_rise() {
    let operator = key("/operator");
    let mut gate = Gate::default();
    gate.0.faces = Trust::Keys(vec![operator.certificate().clone()].into());
    gate.0.cs = Trust::NOBODY;
    let impostor = Impostor(&operator);
    // A forgery dated later must not lock the real key out.
    assert_eq!(gate.check(Privilege::Faces, &command(&impostor, NOW + 9, 1)), Err(Refusal::WrongSignature));
    assert_eq!(gate.check(Privilege::Faces, &command(&operator, NOW, 1)), Ok(()));
    assert_eq!(gate.check(Privilege::Faces, &command(&operator, NOW, 2)), Err(Refusal::Replayed));
    assert_eq!(gate.check(Privilege::Faces, &command(&operator, NOW + 1, 3)), Ok(()));
    let unknown = Err(Refusal::UnknownKey(operator.certificate().key_name().to_buf()));
    assert_eq!(gate.check(Privilege::Cs, &command(&operator, NOW + 2, 4)), unknown);
    let digest = gate.check(Privilege::Faces, &command(&DigestSigner, NOW + 3, 5)).unwrap_err();
    assert!(Privilege::Faces.answers(&digest));
}
