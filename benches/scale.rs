//! Time and memory of a real router as its routes, faces and cache grow tenfold: `cargo bench --bench scale`.

#[path = "../tests/support/mod.rs"]
pub mod support;

use std::net::UdpSocket;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use namefwd::wire::control::{ControlParameters, FaceStatus, LOCALHOST_NFD, RibEntry};
use support::{App, Router, data, interest, interest_with, name, wait_until};

fn timed<T>(work: impl FnOnce() -> T) -> (T, Duration) {
    let start = Instant::now();
    (work(), start.elapsed())
}

/// Runs the commands, a few hundred at a time.
fn run_all(app: &mut App, verb: &str, parameters: impl Iterator<Item = ControlParameters>) {
    let mut commands = parameters.map(|parameters| App::signed_command(LOCALHOST_NFD, verb, &parameters));
    while let batch @ [_, ..] = &commands.by_ref().take(256).collect::<Vec<_>>()[..] {
        app.send(&batch.concat());
        batch.iter().for_each(|_| assert_eq!(app.receive().response().code, 200));
    }
}

/// The median time from one command to its answer.
fn latency(app: &mut App, verb: &str, parameters: impl Fn(usize) -> ControlParameters) -> Duration {
    let mut times: Vec<_> = (0..101).map(|index| timed(|| app.must(verb, &parameters(index))).1).collect();
    times.sort();
    times[50]
}

fn prefix(index: usize) -> String {
    format!("/site/{}/host/{index}", index % 1000)
}

/// The time until the first segment of a dataset, for which the router builds all of it.
fn build(app: &mut App, dataset: &str) -> Duration {
    timed(|| app.express(&interest_with(&format!("/localhost/nfd/{dataset}"), |it| it.can_be_prefix(true)))).1
}

/// The slowest of the cache hits that an application gets, one after another, during `work`.
fn slowest_hit_during<T>(router: &Router, work: impl FnOnce() -> T) -> (T, Duration) {
    let (mut consumer, mut producer, is_done) = (router.app(), router.app(), AtomicBool::new(false));
    let face = producer.register("/hit");
    consumer.send(&interest("/hit"));
    producer.receive();
    producer.send(&data("/hit", b""));
    consumer.receive();
    producer.must(
        "rib/unregister",
        &ControlParameters { face_id: Some(face), ..ControlParameters::named(name("/hit").as_name()) },
    );
    std::thread::scope(|scope| {
        let asking = scope.spawn(|| {
            let mut slowest = Duration::ZERO;
            while !is_done.load(Relaxed) {
                slowest = slowest.max(timed(|| consumer.express(&interest("/hit"))).1);
                std::thread::sleep(Duration::from_micros(200));
            }
            slowest
        });
        let result = work();
        is_done.store(true, Relaxed);
        (result, asking.join().unwrap())
    })
}

fn routes(count: usize) {
    let peer = App::new(UdpSocket::bind("127.0.0.1:0").unwrap());
    let mut config = format!("[[face]]\nname = \"up\"\nuri = \"{}\"\n", peer.udp_uri());
    let empty = Router::start(&config).process.memory();
    config.extend((0..count).map(|index| format!("[[route]]\nprefix = \"{}\"\nface = \"up\"\n", prefix(index))));
    let (router, starting) = timed(|| Router::start(&config));
    let (mut admin, memory) = (router.app(), (router.process.memory() - empty) / count as u64);
    let one_more =
        latency(&mut admin, "rib/register", |index| ControlParameters::named(name(&prefix(count + index)).as_name()));
    let (peak, listing) = (router.process.peak_memory() >> 20, build(&mut admin, "rib/list"));
    let face = admin.dataset::<FaceStatus>("faces/list").into_iter().find(|face| face.uri == peer.udp_uri()).unwrap();
    let ((removing, registering), slowest) = slowest_hit_during(&router, || {
        // Its routes are gone by the time that the next command is answered.
        let ((), removing) = timed(|| {
            admin.must("faces/destroy", &ControlParameters::for_face(face.face_id));
            assert_eq!(admin.dataset::<RibEntry>("rib/list").len(), 101);
        });
        let again = (0..count).map(|index| ControlParameters::named(name(&prefix(index)).as_name()));
        (removing, timed(|| run_all(&mut admin, "rib/register", again)).1)
    });
    println!(
        "| {count} | {starting:.2?} | {one_more:.0?} | {listing:.1?} | {removing:.1?} | {registering:.2?} | {slowest:.1?} | {memory} B | {peak} MiB |"
    );
}

fn faces(count: usize) {
    let router = Router::start("");
    let (mut admin, before) = (router.app(), router.process.memory());
    // Every address in 127/8 is this host, and nothing is sent on these faces.
    let port = router.port;
    let face = |index: usize| {
        let uri = Some(format!("udp4://127.1.{}.{}:{port}", index / 250, 1 + index % 250));
        ControlParameters { uri, ..ControlParameters::default() }
    };
    let ((), creating) = timed(|| run_all(&mut admin, "faces/create", (0..count).map(face)));
    let memory = (router.process.memory() - before) / count as u64;
    let one_more = latency(&mut admin, "faces/create", |index| face(count + index));
    let (listing, listed) = (build(&mut admin, "faces/list"), admin.dataset::<FaceStatus>("faces/list"));
    let ids = listed.iter().filter(|face| face.uri.starts_with("udp")).map(|face| face.face_id);
    let ((), destroying) = timed(|| run_all(&mut admin, "faces/destroy", ids.map(ControlParameters::for_face)));
    wait_until("they are gone", || admin.dataset::<FaceStatus>("faces/list").len() == 4);
    println!("| {count} | {creating:.2?} | {one_more:.0?} | {listing:.2?} | {destroying:.2?} | {memory} B |");
}

/// Packets of 100 bytes of content.
fn cache(count: usize) {
    let router = Router::start(&format!("[cache]\ncapacity = {count}\n"));
    let (mut consumer, mut producer, before) = (router.app(), router.app(), router.process.memory());
    producer.register("/site");
    let ((), filling) = timed(|| {
        for batch in (0..count).map(prefix).collect::<Vec<_>>().chunks(256) {
            consumer.send(&batch.iter().flat_map(|uri| interest(uri)).collect::<Vec<_>>());
            batch.iter().for_each(|_| drop(producer.receive()));
            producer.send(&batch.iter().flat_map(|uri| data(uri, &[0; 100])).collect::<Vec<_>>());
            batch.iter().for_each(|_| drop(consumer.receive()));
        }
    });
    let memory = (router.process.memory() - before) / count as u64;
    let mut hits: Vec<_> = (0..101).map(|index| timed(|| consumer.express(&interest(&prefix(index)))).1).collect();
    hits.sort();
    println!("| {count} | {filling:.2?} | {:.0?} | {memory} B |", hits[50]);
}

fn main() {
    // `cargo test --all-targets` runs this too, and should not take long.
    let is_bench = std::env::args().any(|argument| argument == "--bench");
    let sizes = |smallest: usize| (0..if is_bench { 3 } else { 1 }).map(move |power| smallest * 10_usize.pow(power));
    println!(
        "| Routes | Start from a config | One more | List | Remove their face | Register by commands | Slowest hit meanwhile | Memory each | Peak |"
    );
    sizes(10_000).for_each(routes);
    println!("\n| Faces | Create all | One more | List | Destroy all | Memory each |");
    sizes(400).for_each(faces);
    println!("\n| Cached packets | Fill | One hit | Memory each |");
    sizes(10_000).for_each(cache);
}
