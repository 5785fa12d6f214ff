//! One table of rules, names and chains. namefwd must give the listed verdicts, and so must NFD if it is on PATH.
//!
//! All cases share one config: a component after a command's parameters selects the rule of its case.

use namefwd::wire::control::{DigestSigner, LOCALHOP_NFD, SignedCommand, Signer, command_name};
use namefwd::wire::{Component, InterestBuilder, NameBuf};

use crate::authorization::with_new_nonce;
use crate::named;
use crate::support::keys::{Key, unix_ms};
use crate::support::{App, Namespace, Nfd, Router, has_peers, name};

const ANY_KEY: &str = "checker { type customized key-locator { type name regex ^<>*$ } }";

/// Certificates under `/net/closed` need the root itself, and those under `/net/pair` a signer of the same name.
const DATA_RULES: &str = r#"
rule { id closed for data
  filter { type name name /net/closed relation is-prefix-of }
  filter { type name regex ^<net><shut> }
  checker { type customized key-locator { type name name /net relation equal } } }
rule { id pair for data filter { type name regex ^<net><pair><><>+<KEY> }
  checker { type customized key-locator { type name hyper-relation {
    k-regex ^<net><admin>(<>)<KEY><>$ k-expand \\1 h-relation equal p-regex ^<net><pair>(<>) p-expand \\1 } } } }
rule { id lax for data filter { type name regex ^<net><lax> }
  checker { type customized sig-type sha256 } }
rule { id rest for data filter { type name regex ^[<net><rival>]<>*<KEY><>{3}$ } checker { type hierarchical } }
"#;

/// A pattern for the end of a command's name, such an end, and whether it matches.
const FILTERS: &[(&str, &str, bool)] = &[
    ("<a><b>*<c>$", "/a/c", true),
    ("<a><b>+<c>$", "/a/c", false),
    ("<a><b>?<c>", "/a/b/b/c", false),
    ("<a>", "/a/more", true),
    ("<a>$", "/a/more", false),
    ("<a>{2,3}$", "/a/a/a", true),
    ("<a>{2,3}$", "/a/a/a/a", false),
    ("<a>{,1}<b>{2,}$", "/b/b/b", true),
    ("[<a><b>]+$", "/b/a/b", true),
    ("[^<a><b>]$", "/b", false),
    ("[^<a>]<>$", "/c/a", true),
    ("<ab*c>$", "/abbc", true),
    ("<b>$", "/abc", false),
    ("<a|b>$", "/ab", false),
    ("<seg=[0-9]+>$", "/seg=12", true),
    ("<32=DV><%00%FF>$", "/32=DV/%00%FF", true),
    ("<DV>$", "/32=DV", false),
    ("(<a><b>)+<a>$", "/a/b/a/b/a", true),
    ("<>*<a><>$", "/a/a/b/b", false),
];

/// The body of a `key-locator`, the signer's identity, and whether it may sign a command whose name ends in `/x/y`.
const LOCATORS: &[(&str, &str, bool)] = &[
    ("name /net/a relation equal", "/net/a", true),
    ("name /net/a relation equal", "/net/a/b", false),
    ("name /net/a relation is-prefix-of", "/net/a/b", true),
    ("name /net/a relation is-prefix-of", "/net/ab", false),
    ("name /net/a relation is-strict-prefix-of", "/net/a", false),
    ("name /net/a relation IS-STRICT-PREFIX-OF", "/net/a/b", true),
    ("name /net/a/KEY relation is-prefix-of", "/net/a", false),
    ("regex ^<net><op-.*><KEY><>$", "/net/op-1", true),
    ("regex ^<net><op-.*><KEY><>$", "/net/user", false),
    ("regex <admin><KEY>", "/net/deep/admin", true),
];

/// `k-regex`, `h-relation`, `p-regex`, the expansion of both, the signer's identity, and the verdict as above.
const HYPER_RELATIONS: &[(&str, &str, &str, &str, &str, bool)] = &[
    ("^<net>(<>*)<KEY><>$", "equal", "(<x><>)$", r"\\1", "/net/x/y", true),
    ("^<net>(<>*)<KEY><>$", "equal", "(<x><>)$", r"\\1", "/net/x", false),
    ("^<net>(<>*)<KEY><>$", "is-prefix-of", "(<x><>)$", r"\\1", "/net/x", true),
    ("^<net>(<>*)<KEY><>$", "is-strict-prefix-of", "(<x><>)$", r"\\1", "/net/x/y", false),
    ("^<net>(<>)(<>)<KEY>", "equal", "(<>)(<>)$", r"\\2\\1", "/net/x/y", true),
    ("^<net>([<a><y>])+<KEY>", "equal", "(<>)$", r"\\1", "/net/a/y", true),
    ("^<net>(<>*)<>*<KEY>", "equal", "(<x><>)$", r"\\1", "/net/x/y", true),
    ("^<net><user-(.*)><KEY>", "equal", "(<>)$", r"\\1", "/net/user-y", true),
    ("^<other>(<>*)<KEY>", "is-prefix-of", "^(<>*)$", r"\\1", "/net/x", false),
];

type Encode = Box<dyn Fn(&NameBuf) -> Vec<Vec<u8>>>;

struct Case {
    label: String,
    rule: String,
    suffix: String,
    /// The commands to send. The verdict is that on the last; any before it must pass.
    commands: Encode,
    certificates: Vec<Vec<u8>>,
    passes: bool,
}

fn signed(name: &NameBuf, signer: &dyn Signer, offset_ms: i64) -> Vec<u8> {
    SignedCommand::encode(name.as_name(), &[], signer, unix_ms().saturating_add_signed(offset_ms), rand::random())
}

fn old_form(name: &NameBuf, key: &Key) -> Vec<u8> {
    let element = |kind: u8, value: &[u8]| [&[kind, value.len() as u8], value].concat();
    let parts =
        [unix_ms().to_be_bytes().to_vec(), rand::random::<[u8; 8]>().to_vec(), element(22, &key.info().to_vec())];
    let name = parts.iter().map(Component::generic).fold(name.clone(), NameBuf::with);
    let signature = element(23, &key.sign(name.as_name().as_bytes()));
    InterestBuilder::new(name.with(Component::generic(&signature)).as_name()).nonce(rand::random()).to_vec()
}

impl Case {
    fn new(label: &str, key: Key, passes: bool) -> Self {
        Self::sending(label, key, passes, |name, key| vec![signed(name, key, 0)])
    }

    fn sending(label: &str, key: Key, passes: bool, commands: fn(&NameBuf, &Key) -> Vec<Vec<u8>>) -> Self {
        let (rule, certificates) = (format!("}} {ANY_KEY}"), key.chain.clone());
        let commands = Box::new(move |name: &NameBuf| commands(name, &key));
        Self { label: label.into(), rule, suffix: "/x/y".into(), commands, certificates, passes }
    }

    fn with_checkers(self, checkers: &str) -> Self {
        Self { rule: format!("}} {checkers}"), ..self }
    }
}

fn rule_cases(root: &Key) -> Vec<Case> {
    let locator = |body: &str, identity: &str, passes| {
        let checker = format!("checker {{ type customized key-locator {{ type name {body} }} }}");
        Case::new(&format!("{body} for {identity}"), root.issue(identity), passes).with_checkers(&checker)
    };
    let mut cases: Vec<_> = LOCATORS.iter().map(|(body, identity, passes)| locator(body, identity, *passes)).collect();
    for (key, relation, packet, expand, identity, passes) in HYPER_RELATIONS {
        let body = format!("k-regex {key} k-expand {expand} h-relation {relation} p-regex {packet} p-expand {expand}");
        cases.push(locator(&format!("hyper-relation {{ {body} }}"), identity, *passes));
    }
    for (pattern, suffix, passes) in FILTERS {
        let case = Case::new(&format!("{pattern} on {suffix}"), root.issue("/net/a"), *passes);
        cases.push(Case { rule: format!("{pattern} {}", case.rule), suffix: (*suffix).into(), ..case });
    }
    let user = || root.issue("/net/a");
    let rsa = ANY_KEY.replace("customized", "customized sig-type rsa-sha256");
    let digest = |passes| Case::sending("a digest", user(), passes, |name, _| vec![signed(name, &DigestSigner, 0)]);
    cases.extend([
        Case::new("another kind of signature", user(), false).with_checkers(&rsa),
        Case::new("the second checker", user(), true).with_checkers(&format!("{rsa} {ANY_KEY}")),
        Case::new("hierarchical for a command", user(), false).with_checkers("checker { type hierarchical }"),
        digest(false),
        digest(true).with_checkers("checker { type customized sig-type sha256 }"),
    ]);
    cases
}

fn chain_cases(root: &Key) -> Vec<Case> {
    let site = root.issue("/net/site");
    let user = || Key::new("/net/site/user");
    let with_certificate =
        |key: Key, certificate| Key { chain: [vec![certificate], site.chain.clone()].concat(), ..key };
    let (a, b) = (Key::new("/net/loop"), Key::new("/net/loop"));
    let looped =
        Key { chain: vec![b.certify(&a, Key::YEARS).chain.remove(0), a.certify(&b, Key::YEARS).chain.remove(0)], ..a };
    let false_site = Key { locator: site.locator.clone(), chain: site.chain.clone(), ..Key::new("/net/site") };
    let genuine = site.issue("/net/site/user");
    let forger = Key { locator: genuine.locator, chain: genuine.chain, ..user() };
    let (untyped, stale, lax) = (user(), user(), Key::new("/net/lax"));
    let untyped_certificate = untyped.certificate_from(&site, Key::YEARS, |data| data.content_type(0));
    let stale_certificate = stale.certificate_from(&site, Key::YEARS, |data| data.freshness_ms(0));
    let digest_certificate = lax.certificate_from(&DigestSigner, Key::YEARS, |data| data);
    let deep = |depth| (0..depth).fold(root.clone(), |issuer, _| issuer.issue("/net/deep"));
    let closed = root.issue("/net/closed");
    let admin = root.issue("/net/admin/one");
    vec![
        Case::new("the anchor itself", root.clone(), true),
        Case::new("root, site and user", site.issue("/net/site/user"), true),
        Case::new(
            "locators that name certificates",
            site.clone().by_certificate_name().issue("/net/site/u").by_certificate_name(),
            true,
        ),
        Case::new("a self-signed stranger", user(), false),
        Case::new("another root of the same name", Key::new("/net").issue("/net/a"), false),
        Case::new("another root", Key::new("/rival").issue("/rival/a"), false),
        Case::new("expired", site.certify(&user(), (2019, 2020)), false),
        Case::new("not yet valid", site.certify(&user(), (2190, 2200)), false),
        Case::new("an expired issuer", root.certify(&Key::new("/net/old"), (2019, 2020)).issue("/net/old/a"), false),
        Case::new("outside its issuer's name", site.issue("/net/elsewhere"), false),
        Case::new("a certificate that no rule covers", root.issue("/uncovered"), false),
        Case::new("a loop", looped, false),
        Case::new("a forged certificate", false_site.issue("/net/site/user"), false),
        Case::new("a forged command", forger, false),
        Case::new("a missing certificate", Key { chain: Vec::new(), ..site.issue("/net/site/user") }, false),
        Case::new("not of a certificate's content type", with_certificate(untyped, untyped_certificate), false),
        Case::new("a certificate that is never fresh", with_certificate(stale, stale_certificate), false),
        Case::new("a certificate with only a digest", with_certificate(lax, digest_certificate), false),
        Case::new("a chain of 24", deep(24), true),
        Case::new("a chain of 26", deep(26), false),
        Case::new("the first rule allows", closed.clone(), true),
        Case::new("the first rule decides", closed.issue("/net/closed/a"), false),
        Case::new("either filter selects a rule", root.issue("/net/shut").issue("/net/shut/a"), false),
        Case::new("an issuer of the same name", admin.issue("/net/pair/one/a"), true),
        Case::new("an issuer of another name", admin.issue("/net/pair/two/a"), false),
    ]
}

fn command_cases(root: &Key) -> Vec<Case> {
    let case = |label, passes, commands| Case::sending(label, root.issue("/net/a"), passes, commands);
    vec![
        case("the old form", true, |name, key| vec![old_form(name, key)]),
        case("a minute old", true, |name, key| vec![signed(name, key, -60_000)]),
        case("ten minutes old", false, |name, key| vec![signed(name, key, -600_000)]),
        case("ten minutes ahead", false, |name, key| vec![signed(name, key, 600_000)]),
        case("rising times", true, |name, key| vec![signed(name, key, 0), signed(name, key, 1000)]),
        case("falling times", false, |name, key| vec![signed(name, key, 0), signed(name, key, -30_000)]),
        case("a nonce used again", false, |name, key| {
            [0, 1000].map(|later| SignedCommand::encode(name.as_name(), &[], key, unix_ms() + later, 7)).into()
        }),
        case("a replay", false, |name, key| {
            let command = signed(name, key, 0);
            vec![command.clone(), with_new_nonce(&command)]
        }),
    ]
}

fn cases_and_config(folder: &std::path::Path) -> (Vec<Case>, String) {
    let root = Key::new("/net");
    let cases: Vec<_> = [rule_cases, chain_cases, command_cases].iter().flat_map(|group| group(&root)).collect();
    let rules = cases.iter().enumerate().map(|(number, case)| {
        let filter = format!("filter {{ type name regex ^<localhop><nfd><rib><register><><case{number}>");
        let gap = if case.rule.starts_with('}') { " " } else { "" };
        format!("rule {{ id case{number} for interest {filter}{gap}{} }}\n", case.rule)
    });
    let anchor = root.save_certificate(&folder.join("root.cert"));
    // With a cache, NFD would answer a replay with the stored reply.
    let config = format!(
        "tables {{ cs_max_packets 0 }}
         face_system {{ unix {{ path {{unix}} }} }}
         authorizations {{ authorize {{ certfile any privileges {{\n faces\n fib\n strategy-choice\n }} }} }}
         rib {{ localhost_security {{ trust-anchor {{ type any }} }}
           localhop_security {{ {} {DATA_RULES} trust-anchor {{ type file file-name {anchor} }} }} }}",
        rules.collect::<String>()
    );
    (cases, config)
}

fn check(cases: &[Case], mut app: App) {
    let mut wrong = Vec::new();
    for (number, case) in cases.iter().enumerate() {
        let command = command_name(LOCALHOP_NFD, "rib/register", &named("/registered"));
        let name = name(&format!("{command}/case{number}{}", case.suffix));
        let commands = (case.commands)(&name);
        let replies: Vec<_> =
            commands.iter().map(|command| app.command_with_chain(command, &case.certificates)).collect();
        let (last, earlier) = replies.split_last().unwrap();
        if earlier.iter().any(|reply| reply.code != 200) || last.code != if case.passes { 200 } else { 403 } {
            wrong.push(format!("{}: {} {}", case.label, last.code, last.text));
        }
    }
    println!("{} cases, of which {} pass", cases.len(), cases.iter().filter(|case| case.passes).count());
    assert!(wrong.is_empty(), "{wrong:#?}");
}

#[test]
fn namefwd_gives_the_listed_verdicts() {
    let folder = tempfile::tempdir().unwrap();
    let (cases, config) = cases_and_config(folder.path());
    let router = Router::start_from_nfd_conf(None, &config);
    check(&cases, router.app());
}

#[test]
fn nfd_gives_the_listed_verdicts() {
    let Some(namespace) = has_peers(&["nfd", "nfdc"]).then(Namespace::new).flatten() else { return };
    let folder = tempfile::tempdir().unwrap();
    let (cases, config) = cases_and_config(folder.path());
    let nfd = Nfd::start(&namespace, &config);
    check(&cases, nfd.app());
}
