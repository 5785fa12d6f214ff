//! `namefwd serve`, `ls`, and `get` of folders, ranges and interrupted files.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};
use std::time::Duration;

use namefwd::wire::{Component, DataBuilder};

use crate::support::{Process, Router, interest, interest_with, name, noise, run, wait_until};

/// Serves the folder `public` in the router's own as `/p`.
pub fn serve(router: &Router, options: &[&str]) -> Process {
    let mut server = Process::spawn(router.namefwd(&["serve", "/p", "public"]).args(options));
    server.wait_for("serving");
    server
}

pub fn write(router: &Router, path: impl AsRef<Path>, content: &[u8]) -> PathBuf {
    let path = router.folder().join(path);
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    fs::write(&path, content).unwrap();
    path
}

/// Every path under `root`, with the bytes of each file.
fn tree(root: &Path) -> BTreeMap<PathBuf, Option<Vec<u8>>> {
    let (mut found, mut folders) = (BTreeMap::new(), vec![root.to_owned()]);
    while let Some(folder) = folders.pop() {
        for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
            found.insert(path.strip_prefix(root).unwrap().to_owned(), fs::read(&path).ok());
            folders.extend(path.is_dir().then_some(path));
        }
    }
    found
}

#[test]
fn a_tree_with_odd_names_is_copied_whole_and_then_only_what_has_changed() {
    let router = Router::start("");
    let long = "n".repeat(255);
    let odd: [&[u8]; 9] =
        [b"...", b"a b\n\x1b[0m", b"\xff\xfe", b"32=ls", b"v=1", b"%2F", b"-r", b"\xfdA", long.as_bytes()];
    for (index, folder) in odd.iter().enumerate() {
        for file in odd {
            let path = Path::new("public").join(OsStr::from_bytes(folder)).join(OsStr::from_bytes(file));
            write(&router, path, &noise(index * 4000));
        }
    }
    fs::create_dir_all(router.folder().join("public/empty/inner")).unwrap();
    let script = write(&router, "public/run", b"#!/bin/sh");
    fs::set_permissions(&script, fs::Permissions::from_mode(0o4755)).unwrap();
    let _server = serve(&router, &[]);
    let (public, copy) = (router.folder().join("public"), router.folder().join("copy"));
    let get = || run(&mut router.namefwd(&["get", "/p", "--recursive", "--continue", "-o", "copy"]));

    assert!(get().stderr.contains("82 files") && tree(&copy) == tree(&public));
    assert_eq!(fs::metadata(copy.join("run")).unwrap().permissions().mode() & 0o7100, 0o100);

    fs::write(&script, "changed").unwrap();
    fs::remove_file(copy.join("v=1/-r")).unwrap();
    let again = get();
    assert!(again.stderr.contains(": 2 files") && again.stderr.contains("80 were already there"), "{again:?}");
    assert!(tree(&copy) == tree(&public));

    let listed = run(&mut router.namefwd(&["ls", "/p/-r"])).success();
    assert!(listed.lines().count() == odd.len() && !listed.contains('\x1b'), "{listed}");
    assert_eq!(run(&mut router.namefwd(&["ls", "/p/empty"])).success(), "inner/\n");
    assert_eq!(router.json(&["ls", "/p/empty"])[0]["name"], "/p/empty/inner");
}

#[test]
fn nothing_outside_the_served_folder_can_be_reached() {
    let router = Router::start("");
    let (secret, public) = (write(&router, "public-not/secret", b"secret"), router.folder().join("public"));
    write(&router, "public/sub/file", b"inside");
    symlink(&secret, public.join("out")).unwrap();
    symlink("../public-not", public.join("up")).unwrap();
    symlink("sub/file", public.join("in")).unwrap();
    symlink(".", public.join("loop")).unwrap();
    run(std::process::Command::new("mkfifo").arg(public.join("pipe"))).success();
    let _server = serve(&router, &[]);

    assert_eq!(run(&mut router.namefwd(&["ls", "/p"])).success(), "in\nsub/\n");
    assert_eq!(router.get("/p/in"), b"inside");
    // In a URI, five dots are the component "..", and three the empty one.
    let absolute = secret.to_str().unwrap().replace('/', "%2F");
    for path in ["out", "up/secret", "...../public-not/secret", "..%2Fpublic-not%2Fsecret", &absolute, ".../in", "pipe"]
    {
        let error = run(&mut router.namefwd(&["get", &format!("/p/{path}")])).failure(1);
        assert!(error.contains("refused"), "{path}: {error}");
    }
    assert!(run(&mut router.namefwd(&["ls", "/p/up"])).failure(1).contains("refused"));
    assert!(run(&mut router.namefwd(&["get", "/p/sub"])).failure(1).contains("is a folder"));
    assert!(run(&mut router.namefwd(&["serve", "/q", "public/in"])).failure(2).contains("as a folder"));
}

#[test]
fn nothing_is_written_outside_the_target() {
    let router = Router::start("");
    let precious = write(&router, "outside/file", b"precious");
    for path in ["public/file", "public/sub/file", "public/good"] {
        write(&router, path, b"new");
    }
    fs::create_dir(router.folder().join("copy")).unwrap();
    symlink(&precious, router.folder().join("copy/file")).unwrap();
    symlink("../outside", router.folder().join("copy/sub")).unwrap();
    let _server = serve(&router, &[]);
    assert!(run(&mut router.namefwd(&["get", "/p", "-r", "-o", "copy"])).failure(1).contains("left out: 2"));
    assert_eq!(fs::read(router.folder().join("copy/good")).unwrap(), b"new");

    let mut liar = router.app();
    liar.register("/liar");
    let mut get = Process::spawn(&mut router.namefwd(&["get", "/liar", "-r", "-o", "copy"]));
    let mut versioned = Vec::new();
    name("/liar/32=ls/v=1").as_name().encode(&mut versioned);
    liar.receive();
    liar.send(&DataBuilder::new(name("/liar/32=ls/32=metadata/v=1/seg=0").as_name(), &versioned).to_vec());
    while liar.receive().interest().can_be_prefix() {}
    liar.send(
        &DataBuilder::new(name("/liar/32=ls/v=1/seg=0").as_name(), b"../outside/file\0").final_segment(0).to_vec(),
    );
    assert!(get.finish().failure(1).contains("cannot be a file's"));
    assert_eq!(fs::read(precious).unwrap(), b"precious");
}

#[test]
fn a_range_is_fetched_without_the_rest() {
    let (router, content) = (Router::start(""), noise(100_000));
    write(&router, "public/f", &content);
    let _server = serve(&router, &["--segment-size", "1000"]);
    for (range, expected, segments) in
        [("999-1000", 999..1001, 2), ("98500-", 98_500..100_000, 2), ("-7", 99_993..100_000, 1)]
    {
        let get = run(&mut router.namefwd(&["get", "/p/f", "--range", range, "-o", "part"]));
        assert!(get.stderr.contains(&format!("segments {segments},")), "{range}: {get:?}");
        assert_eq!(fs::read(router.folder().join("part")).unwrap(), content[expected]);
    }
    assert!(run(&mut router.namefwd(&["get", "/p/f", "--range", "100001-"])).failure(1).contains("only 100000 bytes"));
    run(&mut router.namefwd(&["get", "/p/f", "--range", "5-4"])).failure(2);
}

#[test]
fn an_interrupted_file_is_continued_only_in_the_same_version() {
    let router = Router::start("[cache]\ncapacity = 0");
    let content = noise(40_000);
    // It is served up to its 30th segment, and then the fetch is killed.
    let interrupt = || {
        let mut producer = router.app();
        producer.register("/f");
        let mut get = Process::spawn(&mut router.namefwd(&["get", "/f/v=1", "-c", "-o", "out"]));
        let is_kept = || {
            let mut files = fs::read_dir(router.folder()).unwrap().map(|entry| entry.unwrap().metadata().unwrap());
            files.any(|file| file.len() == 30_000)
        };
        wait_until("a part is kept", || {
            while let Some(received) = producer.try_receive(Duration::from_millis(20)) {
                let interest = received.interest();
                if let Some(number @ ..30) = interest.name().split_segment().1 {
                    let segment = &content[number as usize * 1000..][..1000];
                    producer.send(&DataBuilder::new(interest.name(), segment).final_segment(39).to_vec());
                }
            }
            is_kept()
        });
        get.kill();
        assert!(!router.folder().join("out").exists());
    };
    for (version, bytes, summary) in
        [("/f/v=1", content.clone(), "segments 10,"), ("/f/v=2", vec![7; 40_000], "segments 40,")]
    {
        interrupt();
        write(&router, "in", &bytes);
        let mut put = Process::spawn(&mut router.namefwd(&["put", version, "in", "--segment-size", "1000"]));
        put.wait_for("serving");
        let get = run(&mut router.namefwd(&["get", "/f", "-c", "-o", "out"]));
        assert!(get.stderr.contains(summary) && fs::read(router.folder().join("out")).unwrap() == bytes, "{get:?}");
        fs::remove_file(router.folder().join("out")).unwrap();
        assert!(tree(router.folder()).keys().all(|path| !path.to_string_lossy().starts_with(".namefwd")));
    }
}

#[test]
fn a_version_stays_while_the_file_and_its_segments_do() {
    let router = Router::start("");
    let path = write(&router, "in", b"one");
    let modified = fs::metadata(&path).unwrap().modified().unwrap();
    let version = |options: &[&str]| {
        let mut put = Process::spawn(router.namefwd(&["put", "/f", "in"]).args(options));
        put.wait_for("serving");
        name(put.stdout().trim()).as_name().last().unwrap().number(Component::VERSION).unwrap()
    };
    let first = version(&[]);
    assert_eq!(u128::from(first / 1_000_000), modified.duration_since(std::time::UNIX_EPOCH).unwrap().as_millis());
    assert_eq!(version(&[]), first);
    assert_ne!(version(&["--segment-size", "2"]), first);
    fs::write(&path, b"two").unwrap();
    fs::File::open(&path).unwrap().set_modified(modified).unwrap();
    assert_ne!(version(&[]), first);
}

#[test]
fn a_changed_file_is_never_served_under_its_old_version() {
    let router = Router::start("[cache]\ncapacity = 0");
    write(&router, "public/f", b"old");
    let (_server, mut consumer) = (serve(&router, &[]), router.app());
    let first = consumer.express(&interest_with("/p/f", |it| it.can_be_prefix(true).must_be_fresh(true)));
    assert_eq!(first.data().content(), b"old");
    write(&router, "public/f", b"newer");
    consumer.send(&interest(&first.data().name().to_string()));
    assert_eq!(router.get("/p/f"), b"newer");
    assert_eq!(consumer.try_receive(Duration::from_millis(50)), None);
}

#[test]
fn serve_and_put_outlive_a_restart_of_their_router() {
    let mut router = Router::start("");
    write(&router, "public/f", b"served");
    let mut producers = [serve(&router, &[]), router.put("/f", b"put")];
    router.restart();
    producers.iter_mut().for_each(|producer| producer.wait_for("is back"));
    assert_eq!([router.get("/p/f"), router.get("/f")], [&b"served"[..], b"put"]);
}
