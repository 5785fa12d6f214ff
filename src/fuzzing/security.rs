//! Name patterns, rules, certificates and ndnsec's database.

use std::sync::{Arc, LazyLock};

use crate::security::files::sqlite::Database;
use crate::security::{Certificate, KeyType, Origin, Pattern, Signed, SigningKey, Trust, Validator};
use crate::wire::{Data, DataBuilder, NameBuf};

const NOW: u64 = 1_800_000_000_000;

/// An anchor, a key that it has certified, and Data signed with that.
static CHAIN: LazyLock<(SigningKey, SigningKey, Vec<u8>)> = LazyLock::new(|| {
    let name = |uri: &str| uri.parse::<NameBuf>().unwrap();
    let key = |uri| SigningKey::generate(name(uri).as_name(), KeyType::Ed25519, &(0..=u64::MAX), NOW).unwrap();
    let (root, user) = (key("/a"), key("/a/b"));
    let user = user.with_chain(root.issue(user.certificate(), &(0..=u64::MAX), NOW), &[]).unwrap();
    let mut data = Vec::new();
    user.sign_data(DataBuilder::new(name("/a/b/c").as_name(), b""), &mut data);
    (root, user, data)
});

pub fn patterns() -> Vec<Vec<u8>> {
    ["^(<>*)<KEY><>{1,3}$\n/a/KEY/1\n\\1<x>", "([^<a><b>]+(<(c)|d>?)){2,}\n/c/c/d/e\n\\3\\2"].map(Vec::from).into()
}

/// Three lines: a pattern, a name and an expansion.
pub fn pattern(input: &[u8]) {
    let text = String::from_utf8_lossy(input);
    let mut lines = text.lines().chain(std::iter::repeat(""));
    let mut line = || lines.next().unwrap_or_default();
    let (Ok(pattern), Ok(name)) = (line().parse::<Pattern>(), line().parse::<NameBuf>()) else { return };
    if let Ok(expansion) = pattern.expansion(line()) {
        assert_eq!(pattern.expand(name.as_name(), &expansion).is_some(), pattern.matches(name.as_name()));
    }
}

pub fn rule_files() -> Vec<Vec<u8>> {
    let hyper = "rule {\nid a\nfor data\nfilter {\ntype name\nregex ^<a>\n}\nchecker {\ntype customized\n\
        sig-type ed25519\nkey-locator {\ntype name\nhyper-relation {\nk-regex ^(<>*)<KEY><>*$\nk-expand \\\\1\n\
        h-relation is-prefix-of\np-regex ^(<>*)$\np-expand \\\\1\n}\n}\n}\n}\n";
    let plain =
        "rule {\nid b\nfor data\nfilter {\ntype name\nname /a\nrelation equal\n}\nchecker {\ntype hierarchical\n}\n}";
    [hyper, plain].map(Vec::from).into()
}

/// No rule lets a key pass without an anchor.
pub fn rules(input: &[u8]) {
    match Trust::from_rules(&String::from_utf8_lossy(input), Vec::new()) {
        Ok(trust) => {
            let signed = Signed::data(&Data::parse(&CHAIN.2).unwrap());
            assert!(!matches!(Validator::<()>::new(trust, Arc::default()).check(&signed, NOW), Some(Ok(_))));
        }
        Err(error) => assert!(!error.to_string().contains(char::is_control)),
    }
}

pub fn certificates() -> Vec<Vec<u8>> {
    vec![CHAIN.1.certificate().wire().to_vec(), CHAIN.0.certificate().wire().to_vec()]
}

/// The input answers the fetch of a certificate. Only what the anchor really signed may pass.
pub fn certificate(input: &[u8]) {
    let (root, user, data) = &*CHAIN;
    let _ = SigningKey::new(input, user.certificate().clone());
    let Ok(answer) = Data::parse(input) else { return };
    if let Ok(certificate) = Certificate::parse(input) {
        let _ = certificate.check_dates(NOW).map_err(|refusal| refusal.to_string());
    }
    let mut validator = Validator::new(Trust::hierarchical(vec![root.certificate().clone()]), Arc::default());
    let signed = Signed::data(&Data::parse(data).unwrap());
    validator.validate(signed.clone(), Origin::default(), || (), NOW);
    validator.handle_data(&answer, NOW);
    if let Some(Ok(_)) = validator.check(&signed, NOW) {
        assert_eq!(answer.signed_bytes(), user.certificate().data().signed_bytes());
    }
}

/// One page of 512 bytes, whose schema has the table `keys` with that same page as its root.
pub fn databases() -> Vec<Vec<u8>> {
    let mut page = vec![0; 512];
    page[..18].copy_from_slice(b"SQLite format 3\0\x02\x00");
    page[100..110].copy_from_slice(&[13, 0, 0, 0, 1, 0, 0, 0, 1, 0]);
    page[256..277].copy_from_slice(b"\x13\x01\x05\x17\x15\x15\x01tablekeyskeys\x01");
    assert_eq!(Database::new(&page).and_then(|file| file.table("keys")).map(|rows| rows.len()), Some(1));
    vec![page]
}

pub fn database(input: &[u8]) {
    if let Some(rows) = Database::new(input).and_then(|file| file.table("keys")) {
        assert!(rows.len() <= input.len());
    }
}
