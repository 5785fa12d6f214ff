//! Signing and checking by ndn-dv's fixed schema: router R signs with a key `R/32=DV/KEY/id`, which an anchor certifies.

use std::sync::Arc;
use std::time::Duration;

use super::names::keys;
use super::output::{Event, Now, Output};
use crate::security::{self, Certificate, Origin, Signed, SigningKey, Validator, Verdict};
use crate::table::{FaceId, LimitEvents, Time};
use crate::wire::control::{DigestSigner, Signer};
use crate::wire::{Data, DataBuilder, Interest, Name, NameBuf, tlv, types};

const SIGNATURE_TIME_BYTES: usize = 10;
const DIGEST_BYTES: usize = 39;

/// This router's key, and the anchors that certify routers.
#[derive(Clone, Debug, PartialEq)]
pub struct Credentials {
    pub(super) key: SigningKey,
    pub(super) anchors: Vec<Certificate>,
}

impl Credentials {
    /// Fails if other routers with these anchors would refuse the key, whatever the date.
    pub fn new(router: Name<'_>, key: SigningKey, anchors: Vec<Certificate>) -> Result<Self, String> {
        let certificate = key.certificate();
        let keys = keys(router);
        if certificate.key_name().parent() != Some(keys.as_name()) {
            let identity = keys.as_name().parent().unwrap_or_default();
            return Err(format!("expected a key of {identity}, not of {}", certificate.identity()));
        }
        if !anchors.iter().any(|anchor| anchor.issued(certificate)) {
            return Err(format!("its certificate {} was not issued by an anchor of routing.trust", certificate.name()));
        }
        Ok(Self { key, anchors })
    }

    pub fn certificate(&self) -> &Certificate {
        self.key.certificate()
    }
}

/// A frame that waits for a certificate.
pub struct Parked {
    pub frame: Vec<u8>,
    locator: NameBuf,
}

/// Without credentials it signs with a digest and checks nothing.
pub struct Trust(Option<(Credentials, Validator<Parked>)>);

impl Trust {
    pub fn new(credentials: Option<Credentials>, limit_events: Arc<LimitEvents>) -> Self {
        Self(credentials.map(|credentials| {
            // A router's key certifies no other.
            let validator = Validator::new(any_key(credentials.anchors.clone()), limit_events).without_intermediates();
            (credentials, validator)
        }))
    }

    pub fn is_signed(&self) -> bool {
        self.0.is_some()
    }

    pub fn credentials(&self) -> Option<&Credentials> {
        self.0.as_ref().map(|(credentials, _)| credentials)
    }

    /// The most that a signature and its SignatureInfo add to a packet.
    pub fn max_signature_size(&self) -> usize {
        SIGNATURE_TIME_BYTES + self.credentials().map_or(DIGEST_BYTES, |it| it.key.max_signature_size())
    }

    /// Takes a new key, if the anchors are the same. Returns whether they are.
    pub fn renew(&mut self, new: &Credentials) -> bool {
        let Some((old, _)) = self.0.as_mut().filter(|(old, _)| old.anchors == new.anchors) else { return false };
        old.clone_from(new);
        true
    }

    /// The time in the signature also makes each heartbeat a new Interest.
    pub fn sign(&self, data: DataBuilder<'_>, unix_ms: u64) -> Vec<u8> {
        let signer = self.credentials().map_or(&DigestSigner as &dyn Signer, |credentials| &credentials.key);
        let mut info = signer.info().to_vec();
        tlv::put_nni(&mut info, types::SIGNATURE_TIME, unix_ms);
        let mut packet = Vec::new();
        data.encode_signed(&info, |message| signer.sign(message), &mut packet);
        packet
    }

    pub fn certificate_for(&self, interest: &Interest<'_>) -> Option<&[u8]> {
        Some(self.credentials()?.key.certificate_for(interest)?.wire())
    }

    /// Whether `router` signed `data`. `None` if `frame`, which holds it, now waits for a certificate from `face`.
    pub fn check(
        &mut self,
        data: &Data<'_>,
        router: Name<'_>,
        frame: &[u8],
        face: FaceId,
        now: Now,
    ) -> Option<Result<(), String>> {
        let Some((_, validator)) = &mut self.0 else { return Some(Ok(())) };
        let signed = Signed::data(data);
        let keys = keys(router);
        let locator = signed.locator().filter(|locator| locator.starts_with(keys.as_name()));
        let Some(locator) = locator.map(Name::to_buf) else {
            return Some(Err(format!("it is not signed by a key under {keys}")));
        };
        let origin = Origin { face: (face != FaceId::CONTENT_STORE).then_some(face.0.into()), host: face.0.into() };
        let verdict = validator.validate(signed, origin, || Parked { frame: frame.to_vec(), locator }, now.unix_ms)?;
        Some(judge(verdict))
    }

    /// Whether `data` is a certificate that was asked for.
    pub fn handle_data(&mut self, data: &Data<'_>, now: Now) -> bool {
        self.0.as_mut().is_some_and(|(_, validator)| validator.handle_data(data, now.unix_ms))
    }

    pub fn handle_nack(&mut self, name: Name<'_>, now: Now) {
        if let Some((_, validator)) = &mut self.0 {
            validator.handle_nack(name, now.unix_ms);
        }
    }

    pub fn handle_timers(&mut self, now: Now) {
        if let Some((_, validator)) = &mut self.0 {
            validator.handle_timers(now.unix_ms);
        }
    }

    pub fn due(&self, now: Now) -> Time {
        let deadline = self.0.as_ref().and_then(|(_, validator)| validator.next_deadline());
        deadline.map_or(Time::MAX, |deadline| now.time + Duration::from_millis(deadline.saturating_sub(now.unix_ms)))
    }

    /// Asks for the certificates that are wanted, and returns the next frame that has its verdict.
    pub fn poll(&mut self, out: &mut Output) -> Option<(Parked, Result<(), String>)> {
        let (_, validator) = self.0.as_mut()?;
        loop {
            match validator.poll()? {
                security::Event::Fetch(fetch) => {
                    // No route leads to a certificate, but one leads to the router that signed the Data.
                    let hints = [fetch.needed_by.as_name()];
                    let face = fetch.face.and_then(|face| face.try_into().ok()).map(FaceId);
                    out.express(fetch.interest().must_be_fresh(true).hints(&hints), face);
                }
                security::Event::Verdict(parked, verdict) => {
                    if verdict.is_err() {
                        out.events.push(Event::BadData(parked.locator.clone()));
                    }
                    return Some((parked, judge(verdict)));
                }
            }
        }
    }
}

/// The validator only follows the chain. Who may sign what is decided in this file, where the router is known.
fn any_key(anchors: Vec<Certificate>) -> security::Trust {
    let locator = "key-locator {\n type name\n name /\n relation is-prefix-of\n}";
    let checker = |kind| format!("checker {{\n type customized\n sig-type {kind}\n {locator}\n}}\n");
    let checkers = ["ecdsa-sha256", "rsa-sha256", "ed25519"].map(checker).concat();
    let rule = format!("rule {{\n id routing\n for data\n {checkers}}}\n");
    security::Trust::from_rules(&rule, anchors).expect("the rule is well-formed")
}

fn judge(verdict: Verdict) -> Result<(), String> {
    verdict.map_err(|refusal| refusal.to_string())?.ok_or("it is signed by no key")?;
    Ok(())
}
