//! The public client library and the embedded router, as another crate uses them.

use std::io::Read;
use std::time::Duration;

use namefwd::client::{self, ErrorKind, FetchOptions, PublishOptions, Source, blocking};
use namefwd::policy::{Admission, Descriptor, Factory, Offer};
use namefwd::wire::{DataBuilder, InterestBuilder};
use namefwd::{Registry, router};

use crate::folders::write;
use crate::support::{Process, Router, example, name, noise, run, wait_until};

fn connect(router: &Router) -> blocking::Client {
    blocking::Client::connect_to(router.socket().to_str().unwrap()).unwrap()
}

fn read(client: &blocking::Client, uri: &str, range: impl std::ops::RangeBounds<u64>) -> Vec<u8> {
    let mut content = Vec::new();
    let object = client.fetch(name(uri).as_name(), &FetchOptions::default()).unwrap();
    object.into_reader(range).read_to_end(&mut content).unwrap();
    content
}

fn express(client: &blocking::Client, uri: &str) -> Result<Vec<u8>, ErrorKind> {
    let data = client.express(InterestBuilder::new(name(uri).as_name()).lifetime_ms(60_000));
    data.map(|data| data.content().to_vec()).map_err(|error| error.kind())
}

#[test]
fn the_examples_run() {
    let (Some(files), Some(embedded)) = (example("files"), example("embedded")) else { return };
    let router = Router::start("");
    write(&router, "in", &noise(100_000));
    let mut publisher = Process::spawn(router.client(&files).args(["publish", "/f", "in"]));
    publisher.wait_for("serving /f/v=");
    run(router.client(&files).args(["fetch", "/f", "out"])).success();
    assert!(std::fs::read(router.folder().join("out")).unwrap() == noise(100_000));

    let output = run(&mut router.client(&embedded)).success();
    assert!(output.ends_with("/count/a: request 1\n/count/b: request 2\n/count/a: request 1\n"), "{output}");
}

#[test]
fn one_client_fetches_many_ranges_at_once_over_each_transport() {
    let (router, content) = (Router::start(""), noise(300_000));
    let _producer = router.put("/f", &content);
    for uri in [router.socket().display().to_string(), router.tcp(), router.udp()] {
        let client = blocking::Client::connect_to(&uri).unwrap();
        std::thread::scope(|scope| {
            for range in [0..300_000, 0..300_000, 7_999..8_001, 100_000..250_000, 5..5] {
                let (client, expected) = (&client, &content[range.start as usize..range.end as usize]);
                scope.spawn(move || assert!(read(client, "/f", range) == expected));
            }
        });
    }
}

#[test]
fn each_failure_has_its_kind() {
    let router = Router::start("");
    let (client, server) = (connect(&router), connect(&router));
    let kind = |uri| blocking::Client::connect_to(uri).unwrap_err().kind();
    assert_eq!([kind("/nonexistent/nfd.sock"), kind("nowhere")], [ErrorKind::Disconnected, ErrorKind::InvalidInput]);
    assert_eq!(express(&client, "/a"), Err(ErrorKind::NoRoute));
    assert_eq!(express(&client, &format!("/{}", "a".repeat(9000))), Err(ErrorKind::InvalidInput));

    let mut producer = server.serve(name("/a").as_name()).unwrap();
    for (uri, reply, size) in [("/a/1", "/b", 1), ("/a/2", "/a/2", 9000)] {
        let unanswered = client.express(InterestBuilder::new(name(uri).as_name()).lifetime_ms(50));
        assert_eq!(unanswered.unwrap_err().kind(), ErrorKind::TimedOut);
        let request = producer.next().unwrap().unwrap();
        let wrong = request.reply(DataBuilder::new(name(reply).as_name(), &vec![0; size]));
        assert_eq!(wrong.unwrap_err().kind(), ErrorKind::InvalidInput);
    }
    drop(producer);
    wait_until("the route is withdrawn", || !router.json(&["route"]).to_string().contains("\"/a\""));

    let mut options = FetchOptions::default();
    options.timeout = Duration::MAX;
    assert_eq!(client.fetch(name("/a").as_name(), &options).unwrap_err().kind(), ErrorKind::InvalidInput);
    let _served = server.publish(name("/f").as_name(), Source::new("abc"), &PublishOptions::default()).unwrap();
    let mut reader = client.fetch(name("/f").as_name(), &FetchOptions::default()).unwrap().into_reader(4..);
    assert_eq!(reader.chunk().unwrap_err().kind(), ErrorKind::InvalidInput);
    assert!(reader.chunk().is_err(), "a failed transfer must not look complete");
}

#[test]
fn a_transfer_and_its_publication_outlive_a_restart_of_their_router() {
    let (mut router, content) = (Router::start(""), noise(2_000_000));
    let (consumer, producer) = (connect(&router), connect(&router));
    let _served = producer.publish(name("/f").as_name(), Source::new(content.clone()), &Default::default()).unwrap();
    let mut reader = consumer.fetch(name("/f").as_name(), &FetchOptions::default()).unwrap().into_reader(..);
    let mut fetched = reader.chunk().unwrap().unwrap().to_vec();
    assert!(super::cache_count(&router, "entries") < 100, "a reader that pauses must hold up the transfer");
    router.process.kill();
    wait_until("the client notices", || !consumer.is_connected());
    assert_eq!(express(&consumer, "/f"), Err(ErrorKind::Disconnected));
    router.restart();
    reader.read_to_end(&mut fetched).unwrap();
    assert!(fetched == content);
}

#[test]
fn a_long_stream_is_published_whole() {
    let embedded = router::Router::builder().start().unwrap();
    let [consumer, producer] = [(); 2].map(|()| embedded.blocking_client().unwrap());
    let source = Source::read(std::io::repeat(7).take(64 << 20).chain(&b"the end"[..])).unwrap();
    let _served = producer.publish(name("/f").as_name(), source, &PublishOptions::default()).unwrap();
    assert_eq!(read(&consumer, "/f", (64 << 20) - 1..), b"\x07the end");
}

#[test]
fn an_embedded_router_joins_others_and_frees_its_port_when_dropped() {
    let (outer, content) = (Router::start(""), noise(200_000));
    let _far = outer.put("/far", &content);
    let config = format!(
        "[listen]\ntcp = [\"127.0.0.1:0\"]\n[[face]]\nname = \"up\"\nuri = \"{}\"\n[[route]]\nprefix = \"/far\"\nface = \"up\"",
        outer.tcp()
    );
    let embedded = router::Router::builder().config(config).start().unwrap();
    let (client, uri) = (embedded.blocking_client().unwrap(), embedded.uris()[0].clone());
    let near = client.publish(name("/near").as_name(), Source::new("near"), &PublishOptions::default()).unwrap();
    outer.route("/near", &uri);
    assert!(outer.get("/near") == b"near" && read(&client, "/far", ..) == content);

    drop(embedded);
    assert_eq!(near.failed().kind(), client::ErrorKind::Disconnected);
    std::net::TcpListener::bind(uri.trim_start_matches("tcp4://")).unwrap();
    let error = router::Router::builder().config("[cache]\ncapacty = 1").start().err().unwrap();
    assert!(error.to_string().contains("capacty"), "{error}");
}

#[test]
fn an_embedded_router_caches_by_the_programs_own_policy() {
    struct ShortNames;
    impl Admission for ShortNames {
        fn weight(&mut self, offer: &mut Offer<'_>) -> f64 {
            f64::from(offer.name.len() == 1)
        }
    }
    let registry = Registry::new().admission(Descriptor {
        name: "short-names",
        summary: "Keep names of one component",
        parameters: &[],
        build: |_| Ok(Factory::new(|_| ShortNames)),
    });
    let builder = router::Router::builder().config("[cache]\nadmission = \"short-names\"");
    let embedded = builder.registry(&registry).start().unwrap();
    let [consumer, server] = [(); 2].map(|()| embedded.blocking_client().unwrap());
    let producer = server.serve(name("/a").as_name()).unwrap();
    std::thread::spawn(move || {
        for (number, request) in producer.map_while(Result::ok).enumerate() {
            let name = request.interest().name().to_buf();
            request.reply(DataBuilder::new(name.as_name(), &[number as u8])).unwrap();
        }
    });
    assert_eq!(["/a", "/a/b", "/a", "/a/b"].map(|uri| express(&consumer, uri).unwrap()[0]), [0, 1, 0, 2]);
}

#[test]
fn a_peer_that_hangs_up_without_a_word_is_not_waited_for() {
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let uri = format!("tcp://{}", listener.local_addr().unwrap());
    let mut get = Process::spawn(&mut crate::support::namefwd(&["get", "/f", "--timeout", "1h", "--transport", &uri]));
    drop(listener.accept().unwrap());
    assert_eq!(get.finish().failure(1), "error: the router closed the connection\n");
}
