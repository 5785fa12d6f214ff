//! Chains, fetches and files. Other modules' tests borrow the helpers at the top.

use std::sync::Arc;

use super::validator::{MAX_VERIFIED, MAX_WAITING};
use super::*;
use crate::table::{LimitEvent, LimitEvents};
use crate::wire::{Data, DataBuilder, NameBuf};

pub const NOW: u64 = 1_800_000_000_000;
pub const ALWAYS: Validity = 0..=u64::MAX;

pub fn name(uri: &str) -> NameBuf {
    uri.parse().unwrap()
}

/// A self-signed key.
pub fn key(identity: &str) -> SigningKey {
    SigningKey::generate(name(identity).as_name(), KeyType::Ecdsa, &ALWAYS, NOW).unwrap()
}

pub fn certify(issuer: &SigningKey, subject: &SigningKey, validity: Validity) -> SigningKey {
    subject.with_chain(issuer.issue(subject.certificate(), &validity, NOW), issuer.chain()).unwrap()
}

pub fn issued(issuer: &SigningKey, identity: &str) -> SigningKey {
    certify(issuer, &key(identity), ALWAYS)
}

pub fn signed_data(key: &SigningKey, uri: &str) -> Vec<u8> {
    let mut wire = Vec::new();
    key.sign_data(DataBuilder::new(name(uri).as_name(), b"content"), &mut wire);
    wire
}

/// A validator on a network that holds some certificates.
struct Rig {
    validator: Validator<usize>,
    events: Arc<LimitEvents>,
    published: Vec<Certificate>,
    fetches: Vec<Fetch>,
    now: u64,
}

impl Rig {
    fn new(root: &SigningKey) -> Self {
        let events = Arc::<LimitEvents>::default();
        let validator = Validator::new(Trust::hierarchical(vec![root.certificate().clone()]), events.clone());
        Self { validator, events, published: Vec::new(), fetches: Vec::new(), now: NOW }
    }

    fn submit(&mut self, wire: &[u8], origin: Origin, token: usize) -> Option<Verdict> {
        self.validator.validate(Signed::data(&Data::parse(wire).unwrap()), origin, || token, self.now)
    }

    /// Answers fetches until nothing waits.
    fn run(&mut self) -> Vec<(usize, Verdict)> {
        let mut verdicts = Vec::new();
        loop {
            match (self.validator.poll(), self.validator.next_deadline()) {
                (Some(Event::Verdict(token, verdict)), _) => verdicts.push((token, verdict)),
                (Some(Event::Fetch(fetch)), _) => {
                    if let Some(found) = self.published.iter().find(|it| it.name().starts_with(fetch.name.as_name())) {
                        self.validator.handle_data(&found.data(), self.now);
                    }
                    self.fetches.push(fetch);
                }
                (None, Some(deadline)) => {
                    self.now = deadline;
                    self.validator.handle_timers(deadline);
                }
                (None, None) => return verdicts,
            }
        }
    }

    fn judge(&mut self, wire: &[u8]) -> Result<(), String> {
        let verdict = self.submit(wire, Origin::default(), 0).unwrap_or_else(|| self.run().remove(0).1);
        verdict.map(drop).map_err(|refusal| refusal.to_string())
    }

    fn judge_key(&mut self, key: &SigningKey) -> Result<(), String> {
        self.published = key.chain().to_vec();
        self.judge(&signed_data(key, &format!("{}/file", key.certificate().identity())))
    }
}

#[test]
fn a_chain_is_fetched_once_for_all_that_wait_and_they_keep_their_order() {
    let root = key("/net");
    let ed25519 = SigningKey::generate(name("/net/site").as_name(), KeyType::Ed25519, &ALWAYS, NOW).unwrap();
    let user = issued(&certify(&root, &ed25519, ALWAYS), "/net/site/user");
    let mut rig = Rig { published: user.chain().to_vec(), ..Rig::new(&root) };
    let wire = signed_data(&user, "/net/site/user/a");
    (0..9).for_each(|token| assert_eq!(rig.submit(&wire, Origin::default(), token), None));
    let passed = Ok(Some(user.certificate().clone()));
    assert_eq!(rig.run(), (0..9).map(|token| (token, passed.clone())).collect::<Vec<_>>());
    assert_eq!((rig.fetches.len(), rig.submit(&wire, Origin::default(), 9)), (2, Some(passed)));
}

#[test]
fn each_fault_of_a_chain_is_named() {
    let root = key("/net");
    let site = issued(&root, "/net/site");
    let (a, b) = (key("/net/loop"), key("/net/loop"));
    let looped = a.with_chain(b.issue(a.certificate(), &ALWAYS, NOW), &[a.issue(b.certificate(), &ALWAYS, NOW)]);
    let deep = |depth| (0..depth).fold(root.clone(), |issuer, _| issued(&issuer, "/net/deep"));
    let expired_site = certify(&root, &key("/net/old"), 0..=NOW - 1000);
    for (key, expected) in [
        (key("/net/stranger"), "is self-signed, and is not a trust anchor"),
        (issued(&key("/net"), "/net/user"), "is self-signed, and is not a trust anchor"),
        (issued(&expired_site, "/net/old/user"), "expired at 2027-01-15T07:59:59Z"),
        (certify(&site, &key("/net/site/user"), NOW + 1000..=u64::MAX), "is not valid before"),
        (issued(&site, "/net/other"), "is refused: rule \"hierarchical\" does not let /net/site/KEY/"),
        (looped.unwrap(), "loops at /net/loop/KEY/"),
        (deep(26), "too long"),
    ] {
        let refusal = Rig::new(&root).judge_key(&key).unwrap_err();
        assert!(refusal.contains(expected), "{refusal}");
    }
    assert_eq!(Rig::new(&root).judge_key(&deep(25)), Ok(()));
    let digest = DataBuilder::new(name("/net/a").as_name(), b"").to_vec();
    assert!(Rig::new(&root).judge(&digest).unwrap_err().contains("kind of signature, sha256"));
}

#[test]
fn no_changed_byte_of_a_packet_or_its_certificate_passes_or_is_remembered() {
    let root = key("/net");
    let user = issued(&root, "/net/user");
    let (wire, mut rig) = (signed_data(&user, "/net/user/a"), Rig::new(&root));
    let changed = |wire: &[u8]| -> Vec<Vec<u8>> {
        let flip = |at| wire.iter().enumerate().map(|(index, byte)| byte ^ u8::from(index == at)).collect();
        (0..wire.len()).map(flip).collect()
    };
    for certificate in changed(user.certificate().wire()).iter().filter_map(|wire| Certificate::parse(wire).ok()) {
        rig.published = vec![certificate];
        assert!(rig.judge(&wire).is_err());
    }
    assert_eq!(rig.judge_key(&user), Ok(()));
    for wire in changed(&wire).iter().filter(|wire| Data::parse(wire).is_ok()) {
        assert!(rig.judge(wire).is_err());
    }
}

#[test]
fn a_key_is_trusted_no_longer_than_its_issuer_or_its_anchor() {
    let root = key("/net");
    let user = issued(&certify(&root, &key("/net/site"), 0..=NOW + 5000), "/net/site/user");
    let mut rig = Rig::new(&root);
    assert_eq!(rig.judge_key(&user), Ok(()));
    rig.now += 6000;
    assert!(rig.judge_key(&user).unwrap_err().contains("expired"));

    let user = issued(&root, "/net/user");
    assert_eq!(rig.judge_key(&user), Ok(()));
    rig.validator.set_trust(Trust::hierarchical(Vec::new()), rig.now);
    assert!(rig.judge_key(&user).is_err());
}

#[test]
fn an_anchor_cannot_pose_as_another_key() {
    use crate::wire::control::{SignatureInfo, Signer};
    let root = key("/net");
    let rule = "rule { id a for data checker { type customized key-locator { type name regex <admin><KEY><>$ } } }";
    let mut rig = Rig::new(&root);
    rig.validator.set_trust(Trust::from_rules(rule, vec![root.certificate().clone()]).unwrap(), NOW);
    let locator = name(&format!("{}/admin/KEY/1", root.certificate().key_name()));
    let (info, mut wire) = (SignatureInfo { key: Some(locator.as_name()), ..root.info() }, Vec::new());
    DataBuilder::new(name("/a").as_name(), b"").encode_signed(&info.to_vec(), |bytes| root.sign(bytes), &mut wire);
    assert!(rig.judge(&wire).unwrap_err().contains("could not be fetched"));
}

#[test]
fn tries_alternate_between_the_senders_face_and_the_routes() {
    let root = key("/net");
    let (user, mut rig) = (issued(&root, "/net/user"), Rig::new(&root));
    rig.submit(&signed_data(&user, "/net/user/a"), Origin { face: Some(7), host: 0 }, 0);
    assert!(matches!(rig.run()[..], [(0, Err(Refusal::Unavailable(_)))]));
    assert_eq!(rig.fetches.iter().map(|fetch| fetch.face).collect::<Vec<_>>(), [Some(7), None, Some(7), None]);
}

#[test]
fn a_flood_from_one_face_or_one_hosts_many_leaves_room_for_others() {
    let root = key("/net");
    let (user, stranger) = (issued(&root, "/net/user"), signed_data(&key("/net/x"), "/net/x/a"));
    for (faces, users_host) in [(1, 1), (u64::MAX, 2)] {
        let mut rig = Rig { published: user.chain().to_vec(), ..Rig::new(&root) };
        for number in 0..3 * MAX_WAITING as u64 {
            rig.submit(&stranger, Origin { face: Some(1 + number % faces), host: 1 }, 0);
            if number == MAX_WAITING as u64 {
                rig.submit(&signed_data(&user, "/net/user/a"), Origin { face: Some(0), host: users_host }, 1);
            }
        }
        assert_eq!(rig.events.total(LimitEvent::ValidationRefused), 2 * MAX_WAITING as u64 + 1);
        assert!(rig.run().contains(&(1, Ok(Some(user.certificate().clone())))));
    }
}

#[test]
fn only_so_many_verified_certificates_are_kept() {
    let root = key("/net");
    let (user, mut rig) = (key("/net/user"), Rig::new(&root));
    for version in 0..MAX_VERIFIED as u64 + 2 {
        let renewed = user.with_chain(root.issue(user.certificate(), &ALWAYS, version), &[]).unwrap();
        assert_eq!(rig.judge_key(&renewed), Ok(()));
    }
    assert_eq!(rig.events.total(LimitEvent::CertificateEvicted), 2);
}

#[test]
fn a_key_file_keeps_the_key_and_its_chain_and_refuses_another_keys_certificate() {
    let (root, file, other) =
        (key("/net"), tempfile::NamedTempFile::new().unwrap(), tempfile::NamedTempFile::new().unwrap());
    std::fs::write(&other, root.certificate().wire()).unwrap();
    for kind in [KeyType::Ecdsa, KeyType::Ed25519] {
        let user = certify(&root, &SigningKey::generate(name("/net/a").as_name(), kind, &ALWAYS, NOW).unwrap(), ALWAYS);
        std::fs::write(&file, user.to_file_text()).unwrap();
        let loaded = SigningKey::load_file(file.path(), None).unwrap();
        assert_eq!((loaded.chain().len(), Rig::new(&root).judge_key(&loaded)), (2, Ok(())));
        assert!(SigningKey::load_file(file.path(), Some(other.path())).is_err());
    }
}

#[test]
fn a_certificate_loads_however_it_was_saved() {
    let certificate = key("/operator").certificate().clone();
    let (wire, digits) = (certificate.wire().to_vec(), files::base64_lines(certificate.wire()));
    let wrapped = digits.replace('\n', "\r\n");
    let forms = [
        wire.clone(),
        format!("\u{feff}{wrapped}").into_bytes(),
        format!("\u{feff}{wrapped}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        format!("-----BEGIN NDN CERTIFICATE-----\n{wrapped}-----END NDN CERTIFICATE-----\n").into_bytes(),
    ];
    let file = tempfile::NamedTempFile::new().unwrap();
    for form in forms {
        std::fs::write(&file, form).unwrap();
        assert_eq!(Certificate::load(file.path()).unwrap(), certificate);
    }
    std::fs::write(&file, &digits[..64]).unwrap();
    assert!(Certificate::load(file.path()).unwrap_err().to_string().contains("not an NDN certificate"));
    for mut padded in [wire, digits.into_bytes()] {
        padded.resize((64 << 10) + 1, b'\n');
        std::fs::write(&file, padded).unwrap();
        assert!(Certificate::load(file.path()).unwrap_err().to_string().contains("larger than the limit"));
    }
}
