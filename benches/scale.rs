//! Time and memory of a real router as its routes and its faces grow tenfold: `cargo bench --bench scale`.

#[path = "../tests/support/mod.rs"]
pub mod support;

use std::net::UdpSocket;
use std::time::{Duration, Instant};

use namefwd::wire::control::{ControlParameters, FaceStatus, LOCALHOST_NFD, RibEntry};
use support::{App, Router, interest_with, name, wait_until};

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
    let (_, removing) = timed(|| admin.must("faces/destroy", &ControlParameters::for_face(face.face_id)));
    assert_eq!(admin.dataset::<RibEntry>("rib/list").len(), 101);
    println!(
        "| {count} | {starting:.2?} | {one_more:.0?} | {listing:.1?} | {removing:.1?} | {memory} B | {peak} MiB |"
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

fn main() {
    // `cargo test --all-targets` runs this too, and should not take long.
    let is_bench = std::env::args().any(|argument| argument == "--bench");
    let sizes = |smallest: usize| (0..if is_bench { 3 } else { 1 }).map(move |power| smallest * 10_usize.pow(power));
    println!("| Routes | Start from a config | One more | List | Remove their face | Memory each | Peak |");
    sizes(10_000).for_each(routes);
    println!("\n| Faces | Create all | One more | List | Destroy all | Memory each |");
    sizes(400).for_each(faces);
}
