//! `namefwd put` and `namefwd get`.

use std::fs;
use std::os::unix::fs::{FileExt, MetadataExt, PermissionsExt, chown, symlink};
use std::time::Duration;

use namefwd::wire::{Component, DataBuilder, Interest, NackReason};

use crate::line;
use crate::support::{App, Finished, Process, Router, data, noise, run};

/// Runs `get` against a producer that sends whatever `answer` makes of each Interest.
fn get_from(router: &Router, arguments: &[&str], mut answer: impl FnMut(&mut App, &Interest<'_>)) -> Finished {
    let mut producer = router.app();
    producer.register("/f");
    let mut get = Process::spawn(router.namefwd(&["get"]).args(arguments));
    crate::support::wait_until("get has ended", || {
        while let Some(received) = producer.try_receive(Duration::from_millis(20)) {
            answer(&mut producer, &received.interest());
        }
        !get.is_running()
    });
    get.finish()
}

/// The segment of `/f/v=1` that `interest` asks for, if there are `count` and only the last says so.
fn segment(interest: &Interest<'_>, count: u64) -> Option<(u64, Vec<u8>)> {
    let number =
        interest.name().split_segment().1.or(interest.can_be_prefix().then_some(0)).filter(|it| *it < count)?;
    let (name, content) =
        (crate::support::name("/f/v=1").with_number(Component::SEGMENT, number), format!("{number} "));
    let data = DataBuilder::new(name.as_name(), content.as_bytes());
    Some((number, if number + 1 == count { data.final_segment(number) } else { data }.to_vec()))
}

fn files(router: &Router) -> Vec<String> {
    let names = fs::read_dir(router.folder()).unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap());
    names.filter(|name| name != "router.toml" && !name.starts_with("nfd.sock")).collect()
}

#[test]
fn files_of_every_awkward_size_arrive_whole() {
    let router = Router::start("");
    for size in [0, 1, 7999, 8000, 8001, 1_000_000] {
        let (name, content) = (format!("/size/{size}"), noise(size));
        let _producer = router.put(&name, &content);
        assert!(router.get(&name) == content, "{size} bytes");
    }
    let long = format!("/{}", "n".repeat(2000));
    let _producer = router.put(&long, &noise(20_000));
    assert!(router.get(&long) == noise(20_000));
}

#[test]
fn the_newest_version_is_fetched_and_a_cache_stands_in_for_a_producer_that_has_left() {
    let router = Router::start("");
    let get = |arguments: &[&str]| run(router.namefwd(&["get"]).args(arguments));
    let old = router.put("/f/v=1", b"old");
    assert_eq!((old.stdout().trim(), get(&["/f"]).success().as_str()), ("/f/v=1", "old"));
    drop(old);
    assert_eq!(get(&["/f"]).success(), "old");
    let _new = router.put("/f", b"new");
    crate::support::wait_until("the new version is found", || get(&["/f"]).stdout == "new");
    assert_eq!(get(&["/f/v=1"]).success(), "old");
}

#[test]
fn a_fresh_copy_without_a_producer_earns_a_warning_and_wait_lets_a_new_producer_answer() {
    let router = Router::start("");
    let (old, new) = (router.put("/f/v=1", b"old"), router.folder().join("new"));
    assert_eq!(router.get("/f"), b"old");
    drop(old);
    crate::support::wait_until("the copy is known for one", || {
        run(&mut router.namefwd(&["get", "/f"])).stderr.contains("from a cache")
    });
    assert_eq!(run(&mut router.namefwd(&["get", "/f", "--wait", "--timeout", "300ms"])).success(), "old");

    fs::write(&new, "new").unwrap();
    let mut get = Process::spawn(&mut router.namefwd(&["get", "/f", "--wait"]));
    std::thread::sleep(Duration::from_millis(100));
    let _new = Process::spawn(router.namefwd(&["put", "/f/v=2"]).arg(new));
    assert_eq!(get.finish().success(), "new");
}

#[test]
fn two_versions_that_are_served_at_once_can_each_be_fetched() {
    let router = Router::start("");
    let _producers = [router.put("/f/v=1", b"old"), router.put("/f/v=2", b"new")];
    for (name, content) in [("/f/v=2", "new"), ("/f/v=1", "old")] {
        assert_eq!(run(&mut router.namefwd(&["get", name, "--timeout", "3s"])).success(), content);
    }
}

#[test]
fn the_output_follows_a_link_keeps_its_owner_and_is_appended_to_standard_output() {
    let router = Router::start("");
    let (_producer, path) = (router.put("/f", b"new"), |name| router.folder().join(name));
    symlink("target", path("link")).unwrap();
    run(&mut router.namefwd(&["get", "/f", "-o", "link"])).success();
    assert!(path("link").is_symlink() && fs::read(path("target")).unwrap() == b"new");

    // Without root the owner stays the test's own, and must do so too.
    let _ = chown(path("target"), Some(65534), Some(65534));
    let owner = || fs::metadata(path("target")).map(|metadata| (metadata.uid(), metadata.gid())).unwrap();
    let before = owner();
    run(&mut router.namefwd(&["get", "/f", "-o", "link"])).success();
    assert_eq!(owner(), before);

    let appended = fs::File::options().append(true).open(path("target")).unwrap();
    assert!(router.namefwd(&["get", "/f", "-q", "-o", "/dev/stdout"]).stdout(appended).status().unwrap().success());
    assert_eq!(fs::read(path("target")).unwrap(), b"newnew");
}

#[test]
fn a_stale_copy_comes_with_a_warning_and_an_object_below_the_name_is_not_taken_for_it() {
    let router = Router::start("");
    let stale = |producer: &mut App, interest: &Interest<'_>| match interest.name().len() {
        1 => producer.send(&DataBuilder::new(interest.name(), b"unsegmented").to_vec()),
        _ => producer.send_with(interest.wire(), |headers| headers.nack = Some(NackReason::NoRoute)),
    };
    assert_eq!(get_from(&router, &["/f"], stale).success(), "unsegmented");
    let cached = run(&mut router.namefwd(&["get", "/f"]));
    assert!(cached.stdout == "unsegmented" && cached.stderr.contains("from a cache"), "{cached:?}");
    assert!(run(&mut router.namefwd(&["get", "/f", "--fresh", "--timeout", "300ms"])).failure(1).contains("/f"));

    let _producer = router.put("/folder/file", b"not the folder");
    router.get("/folder/file");
    run(&mut router.namefwd(&["get", "/folder", "--timeout", "300ms"])).failure(1);
}

#[test]
fn losses_nacks_and_an_end_that_only_the_last_segment_names_are_overcome() {
    let router = Router::start("[cache]\ncapacity = 0");
    let mut seen = std::collections::HashSet::new();
    let get = get_from(&router, &["/f/v=1"], |producer, interest| match segment(interest, 300) {
        Some((number, _)) if number % 70 == 5 && seen.insert(number) => {}
        Some((number, _)) if number % 90 == 7 && seen.insert(number) => {
            producer.send_with(interest.wire(), |headers| headers.nack = Some(NackReason::Congestion));
        }
        Some((number, data)) => producer.send_with(&data, |headers| headers.congestion_mark = u64::from(number == 100)),
        None => producer.send(&DataBuilder::new(interest.name(), b"").content_type(3).to_vec()),
    });
    assert!(get.stderr.contains("congestion marks 1") && !get.stderr.contains("retransmissions 0"), "{get:?}");
    assert_eq!(get.success(), (0..300).map(|number| format!("{number} ")).collect::<String>());
}

#[test]
fn a_damaged_segment_in_the_routers_cache_is_replaced() {
    let router = Router::start("");
    let (mut faulty, mut consumer) = (router.app(), router.app());
    faulty.register("/f");
    consumer.send(&crate::support::interest("/f/v=1/seg=1"));
    faulty.receive();
    let mut damaged = data("/f/v=1/seg=1", &[0; 8000]);
    damaged[100] ^= 1;
    faulty.send(&damaged);
    consumer.receive();
    drop(faulty);
    let _producer = router.put("/f/v=1", &noise(20_000));
    assert!(router.get("/f/v=1") == noise(20_000));
}

#[test]
fn a_failed_or_killed_fetch_leaves_the_old_file_and_nothing_else() {
    let router = Router::start("[cache]\ncapacity = 0");
    let path = router.folder().join("out");
    fs::write(&path, "precious").unwrap();
    fs::set_permissions(&path, fs::Permissions::from_mode(0o600)).unwrap();
    let is_untouched = || fs::read(&path).unwrap() == b"precious" && files(&router) == ["out"];

    let damaged = get_from(&router, &["/f/v=1", "-o", "out"], |producer, interest| {
        let Some((number, mut data)) = segment(interest, 50) else { return };
        *data.last_mut().unwrap() ^= u8::from(number == 20);
        producer.send(&data);
    });
    let error = damaged.failure(1);
    assert!(error.contains("seg=20 is damaged") && is_untouched(), "{error} {:?}", files(&router));

    let stalled = get_from(&router, &["/f/v=1", "-o", "new", "--timeout", "500ms"], |producer, interest| {
        segment(interest, 50).filter(|(number, _)| *number < 20).inspect(|(_, data)| producer.send(data));
    });
    assert!(stalled.failure(1).contains("no answer") && is_untouched());

    let mut producer = router.app();
    producer.register("/killed");
    let mut get = Process::spawn(&mut router.namefwd(&["get", "/killed/v=1", "-o", "out"]));
    producer.receive();
    producer.send(&data("/killed/v=1/seg=0", b"part"));
    producer.receive();
    get.kill();
    assert!(is_untouched());

    let _producer = router.put("/whole", b"whole");
    run(&mut router.namefwd(&["get", "/whole", "-o", "out"])).success();
    assert_eq!(
        (fs::read(&path).unwrap(), fs::metadata(&path).unwrap().permissions().mode() & 0o777),
        (b"whole".into(), 0o600)
    );
}

#[test]
fn bad_files_and_names_get_one_line_that_says_why() {
    let router = Router::start("");
    let cases: [(&[&str], i32, &str); 7] = [
        (&["put", "/f", "missing"], 2, "missing"),
        (&["put", "/f", "."], 2, "directory"),
        (&["put", "/f", "router.toml", "--segment-size", "9000"], 2, "at most"),
        (&["get", "/f", "-o", "missing/out"], 2, "missing/out"),
        (&["get", "/f", "-o", "."], 2, "directory"),
        (&["get", "/"], 2, "component"),
        (&["get", "/f", "--timeout", "1s"], 1, "no route to /f"),
    ];
    for (arguments, code, cause) in cases {
        let error = run(&mut router.namefwd(arguments)).failure(code);
        assert!(error.contains(cause) && error.lines().count() == 1, "{arguments:?}: {error}");
    }
}

#[test]
fn put_stops_rather_than_serve_a_large_file_that_has_changed() {
    let router = Router::start("");
    let file = fs::File::create(router.folder().join("large")).unwrap();
    file.set_len(100 << 20).unwrap();
    let mut put = Process::spawn(&mut router.namefwd(&["put", "/f/v=1", "large"]));
    put.wait_for("serving");
    let mut consumer = router.app();
    assert_eq!(consumer.express(&crate::support::interest("/f/v=1/seg=13107")).data().content(), [0; 1600]);
    file.write_all_at(b"more", 100 << 20).unwrap();
    consumer.send(&crate::support::interest("/f/v=1/seg=0"));
    assert!(put.finish().failure(1).contains("changed"));
}

#[test]
fn a_transfer_goes_on_when_the_middle_router_is_killed_and_started_again() {
    let [first, mut middle, last] = line("");
    middle.write_config(&format!(
        "[[face]]\nname = \"up\"\nuri = \"{}\"\n[[route]]\nprefix = \"/\"\nface = \"up\"",
        last.udp()
    ));
    let mut producer = last.app();
    producer.register("/f");
    let mut get = Process::spawn(&mut first.namefwd(&["get", "/f/v=1", "--timeout", "1m"]));
    let mut has_restarted = false;
    crate::support::wait_until("get has ended", || {
        while let Some(received) = producer.try_receive(Duration::from_millis(20)) {
            let Some((number, data)) = segment(&received.interest(), 500) else { continue };
            if number >= 100 && !std::mem::replace(&mut has_restarted, true) {
                middle.restart();
            }
            producer.send(&data);
        }
        !get.is_running()
    });
    assert_eq!(get.finish().success(), (0..500).map(|number| format!("{number} ")).collect::<String>());
}
