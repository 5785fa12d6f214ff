//! Nearest-replica routing among real routers. The consumer never retransmits, so a lost chunk fails the test.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

use crate::support::{App, PATIENCE, Router, data, interest, run};

const CHUNKS: usize = 64;
const WINDOW: usize = 8;

/// ```text
/// producer at source - middle - client's router - holder
/// ```
/// The holder has a route of its own to the source, but is on no path of the client's.
struct Network {
    holder: Router,
    consumer: App,
    produced: Arc<AtomicUsize>,
    _others: [Router; 3],
}

fn uri(chunk: usize) -> String {
    format!("/film/v=1/seg={chunk}")
}

/// Each chunk has bytes of its own.
fn published(uri: &str) -> Vec<u8> {
    data(uri, uri.repeat(50).as_bytes())
}

fn fetch(consumer: &mut App, chunks: Range<usize>) {
    for window in chunks.map(uri).collect::<Vec<_>>().chunks(WINDOW) {
        window.iter().for_each(|uri| consumer.send(&interest(uri)));
        let mut got: Vec<_> = window.iter().map(|_| consumer.receive().data().wire().to_vec()).collect();
        let mut expected: Vec<_> = window.iter().map(|uri| published(uri)).collect();
        got.sort();
        expected.sort();
        assert_eq!(got, expected);
    }
}

impl Network {
    /// The radius leaves the source out, so that no race between answers decides a test.
    fn new(strategy: &str, silence_ms: u32, held: Range<usize>) -> Self {
        // Every chunk that the client does not get from the holder shows at the producer.
        let [source, middle, holder] = ["[cache]\ncapacity = 0", "", ""].map(Router::start);
        let client = Router::start(&format!(
            "[forwarding]\nstrategy = \"{strategy}(radius=1, wait=2000, silence={silence_ms})\"\n\
             [[face]]\nname = \"holder\"\nuri = \"{}\"\n",
            holder.udp()
        ));
        for (router, next) in [(&client, &middle), (&middle, &source), (&holder, &source)] {
            router.route("/film", &next.udp());
        }
        let (mut producer, produced) = (source.app(), Arc::new(AtomicUsize::new(0)));
        producer.register("/film");
        let count = produced.clone();
        std::thread::spawn(move || {
            while let Some(request) = producer.try_receive(PATIENCE) {
                count.fetch_add(1, SeqCst);
                producer.send(&published(&request.interest().name().to_string()));
            }
        });
        fetch(&mut holder.app(), held);
        produced.store(0, SeqCst);
        Self { holder, consumer: client.app(), produced, _others: [source, middle, client] }
    }

    fn hits_and_produced(&self) -> (u64, usize) {
        (self.holder.json(&["status"])["cache"]["hits"].as_u64().unwrap(), self.produced.load(SeqCst))
    }
}

#[test]
fn an_off_path_copy_serves_everything_without_troubling_the_producer() {
    for strategy in ["nrr", "nrr-flood"] {
        let mut network = Network::new(strategy, 20_000, 0..CHUNKS);
        fetch(&mut network.consumer, 0..CHUNKS);
        assert_eq!(network.hits_and_produced(), (CHUNKS as u64, 0), "{strategy}");
    }
}

#[test]
fn the_producer_supplies_just_what_a_partial_copy_lacks() {
    let mut network = Network::new("nrr", 20_000, 0..20);
    fetch(&mut network.consumer, 0..CHUNKS);
    assert_eq!(network.hits_and_produced(), (20, CHUNKS - 20));
}

#[test]
fn no_chunk_is_lost_when_the_copy_is_evicted_mid_transfer() {
    let mut network = Network::new("nrr", 20_000, 0..CHUNKS);
    fetch(&mut network.consumer, 0..24);
    run(&mut network.holder.namefwd(&["cache", "erase", "/film"])).success();
    fetch(&mut network.consumer, 24..CHUNKS);
    assert_eq!(network.hits_and_produced(), (24, CHUNKS - 24));
}

#[test]
fn no_chunk_is_lost_when_the_copys_router_is_killed() {
    let mut network = Network::new("nrr", 3000, 0..CHUNKS);
    fetch(&mut network.consumer, 0..24);
    assert_eq!(network.hits_and_produced(), (24, 0));
    network.holder.process.kill();
    fetch(&mut network.consumer, 24..CHUNKS);
    assert_eq!(network.produced.load(SeqCst), CHUNKS - 24);
}
